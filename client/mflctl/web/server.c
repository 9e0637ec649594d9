#include "client/mflctl/web/server.h"

#include <microhttpd.h>
#include <string.h>
#include <unistd.h>

#include "proto/base/clock.h"
#include "proto/base/memory.h"
#include "proto/base/text.h"

#define MOST_CONNECTIONS 256
#define MOST_CONNECTIONS_OF_A_PEER 128
#define MOST_HEADER_BYTES 8192
#define MOST_BODY_BYTES 4096
#define MOST_FILE_BYTES (4 << 20)
#define REQUEST_S 10 /* For a whole request to arrive, and for a reply to make any progress. */
#define ADDRESS_SIZE 64

static const char *const fixed_headers[][2] = {
    {"Content-Security-Policy", "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
                                "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"},
    {"X-Content-Type-Options", "nosniff"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
    {"Cross-Origin-Opener-Policy", "same-origin"},
    {"Referrer-Policy", "same-origin"},
};

/* The library's own time-out is for silence alone, which a byte now and then gets round. */
struct slot {
    bool used;
    int fd;
    double due_s;
};

struct server {
    struct MHD_Daemon *daemon;
    web_handler_fn *handler;
    void *context;
    char host[NI_MAXHOST], *certificate, *key;
    struct guard guard;
    struct mfl_err complaint; /* The library's last, while it starts. */
    pthread_mutex_t lock;     /* Guards the rest. */
    bool started;
    struct slot slots[2 * MOST_CONNECTIONS];
};

struct exchange {
    struct web_request request;
    char peer[ADDRESS_SIZE], body[MOST_BODY_BYTES];
};

struct refusal {
    unsigned status;
    const char *code, *message;
};

int web_read_file(const char *path, char **out, size_t *size, struct mfl_err *err)
{
    FILE *file = fopen(path, "rbe");
    char *text = mfl_alloc(MOST_FILE_BYTES + 1, 1);
    size_t length = file ? fread(text, 1, MOST_FILE_BYTES, file) : 0;
    int cause = !file || ferror(file) ? errno : length == MOST_FILE_BYTES ? EFBIG : 0;
    if (file)
        fclose(file);
    *out = mfl_realloc(text, length + 1, 1);
    if (size)
        *size = length;
    return cause ? mfl_fail(err, -cause, "cannot read %s: %s", path, strerror(cause)) : 0;
}

void web_reply_json(struct web_reply *reply, json_t *value)
{
    reply->type = "application/json";
    json_dumpf(value, reply->body, JSON_COMPACT | JSON_ENSURE_ASCII);
    json_decref(value);
}

void web_reply_error(struct web_reply *reply, unsigned status, const char *code, const char *message)
{
    char text[sizeof(struct mfl_err)];
    reply->status = status;
    web_reply_json(reply, json_pack("{sb s{ss ss}}", "ok", false, "error", "code", code, "message",
                                    mfl_escape(text, sizeof text, message)));
}

/* An IPv4 address that came to an IPv6 socket is given as IPv4. Returns the port. */
static int name_address(int fd, bool of_peer, char out[ADDRESS_SIZE])
{
    static const char mapped[] = "::ffff:";
    struct sockaddr_in6 storage = {0}; /* The port lies at the same place in both families. */
    struct sockaddr *address = (struct sockaddr *)&storage;
    socklen_t size = sizeof storage;
    if ((of_peer ? getpeername(fd, address, &size) : getsockname(fd, address, &size)) < 0 ||
        getnameinfo(address, size, out, ADDRESS_SIZE, NULL, 0, NI_NUMERICHOST) != 0)
        snprintf(out, ADDRESS_SIZE, "(gone)");
    if (strncmp(out, mapped, strlen(mapped)) == 0 && strchr(out, '.'))
        memmove(out, out + strlen(mapped), strlen(out) - strlen(mapped) + 1);
    return ntohs(storage.sin6_port);
}

static int fd_of(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
}

static void set_due(struct server *server, struct MHD_Connection *connection, double due_s)
{
    struct slot *slot = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    pthread_mutex_lock(&server->lock);
    if (slot)
        slot->due_s = due_s;
    pthread_mutex_unlock(&server->lock);
}

static void on_connection(void *self, struct MHD_Connection *connection, void **socket_context,
                          enum MHD_ConnectionNotificationCode code)
{
    struct server *server = self;
    pthread_mutex_lock(&server->lock);
    if (code == MHD_CONNECTION_NOTIFY_CLOSED && *socket_context)
        *(struct slot *)*socket_context = (struct slot){0};
    for (size_t i = 0; code == MHD_CONNECTION_NOTIFY_STARTED && i < COUNT(server->slots); i++)
        if (!server->slots[i].used) {
            server->slots[i] = (struct slot){true, fd_of(connection), mfl_deadline_s(REQUEST_S)};
            *socket_context = &server->slots[i];
            break;
        }
    pthread_mutex_unlock(&server->lock);
}

void server_sweep(struct server *server)
{
    double now_s = mfl_monotonic_s();
    pthread_mutex_lock(&server->lock);
    for (struct slot *slot = server->slots; slot < server->slots + COUNT(server->slots); slot++)
        if (slot->used && slot->due_s < now_s) {
            shutdown(slot->fd, SHUT_RDWR);
            slot->due_s = INFINITY;
        }
    pthread_mutex_unlock(&server->lock);
}

static void on_completion(void *self, struct MHD_Connection *connection, void **exchange,
                          enum MHD_RequestTerminationCode code)
{
    (void)code;
    free(*exchange);
    *exchange = NULL;
    set_due(self, connection, mfl_deadline_s(REQUEST_S));
}

static const char *header(struct MHD_Connection *connection, const char *name)
{
    return MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
}

/* Judges a request by its headers, before any of its body is read. A status of 0 lets it in. */
static struct refusal judge(struct guard *guard, struct MHD_Connection *connection, const char *method,
                            struct web_request *request)
{
    const char *host = header(connection, "Host"), *length = header(connection, "Content-Length");
    const char *site = header(connection, "Sec-Fetch-Site");
    char reached_at[ADDRESS_SIZE];
    name_address(fd_of(connection), false, reached_at);
    if (!guard_knows_host(guard, host, reached_at))
        return (struct refusal){403, "denied", "the console does not go by that Host; --host adds a name"};
    /* A link from elsewhere may lead to the page, and to nothing else. */
    bool from_elsewhere = site && strcmp(site, "same-origin") != 0 && strcmp(site, "none") != 0;
    if (!guard_knows_origin(guard, header(connection, "Origin"), host) ||
        (from_elsewhere && strcmp(request->path, "/") != 0))
        return (struct refusal){403, "denied", "the request comes from a foreign Origin"};
    if (!guard_allows_request(guard, request->peer))
        return (struct refusal){429, "busy", "too many requests from this address"};
    if (MHD_get_connection_info(connection, MHD_CONNECTION_INFO_REQUEST_HEADER_SIZE)->header_size > MOST_HEADER_BYTES)
        return (struct refusal){431, "too_large", "the path and the headers may have 8,192 bytes"};
    if (header(connection, "Transfer-Encoding"))
        return (struct refusal){411, "bad_request", "a body needs a Content-Length"};
    if (length && strtod(length, NULL) > MOST_BODY_BYTES)
        return (struct refusal){413, "too_large", "a body may have 4,096 bytes"};

    request->role = guard_role(guard, header(connection, "Authorization"));
    if (!request->post)
        return strcmp(method, "GET") == 0 || strcmp(method, "HEAD") == 0
                   ? (struct refusal){0}
                   : (struct refusal){405, "bad_request", "the methods are GET, HEAD and POST"};
    if (!request->takes_commands)
        return (struct refusal){403, "denied", "this console is read-only; start it with --token-file"};
    if (request->role != WEB_OPERATOR)
        return (struct refusal){401, "denied", "a command needs the operator's token"};
    if (!guard_allows_command(guard))
        return (struct refusal){429, "busy", "too many commands"};
    return (struct refusal){0};
}

static enum MHD_Result respond(struct server *server, struct MHD_Connection *connection,
                               const struct web_request *request, struct refusal refusal)
{
    char *body;
    size_t size;
    struct web_reply reply = {200, "text/plain", open_memstream(&body, &size)};
    if (!reply.body)
        return MHD_NO;
    set_due(server, connection, INFINITY);
    if (refusal.status)
        web_reply_error(&reply, refusal.status, refusal.code, refusal.message);
    else
        server->handler(server->context, request, &reply);
    fclose(reply.body);

    struct MHD_Response *response = MHD_create_response_from_buffer(size, body, MHD_RESPMEM_MUST_FREE);
    if (!response) {
        free(body);
        return MHD_NO;
    }
    for (size_t i = 0; i < COUNT(fixed_headers); i++)
        MHD_add_response_header(response, fixed_headers[i][0], fixed_headers[i][1]);
    MHD_add_response_header(response, "Content-Type", reply.type);
    MHD_add_response_header(response, "Cache-Control", reply.lasting ? "private, max-age=86400" : "no-store");
    if (reply.status == 401)
        MHD_add_response_header(response, "WWW-Authenticate", "Bearer");
    if (reply.status == 405)
        MHD_add_response_header(response, "Allow", "GET, HEAD, POST");
    if (reply.status == 429)
        MHD_add_response_header(response, "Retry-After", "1");
    enum MHD_Result result = MHD_queue_response(connection, reply.status, response);
    MHD_destroy_response(response);
    return result;
}

/* Called after the headers, for each part of the body, and at its end. */
static enum MHD_Result on_request(void *self, struct MHD_Connection *connection, const char *path, const char *method,
                                  const char *version, const char *data, size_t *size, void **state)
{
    (void)version;
    struct server *server = self;
    struct exchange *exchange = *state;
    if (!exchange) {
        exchange = *state = mfl_alloc(1, sizeof *exchange);
        name_address(fd_of(connection), true, exchange->peer);
        exchange->request = (struct web_request){strcmp(method, "POST") == 0, path, exchange->peer,
                                                 .takes_commands = server->guard.operator_token.set, exchange->body};
        struct refusal refusal = judge(&server->guard, connection, method, &exchange->request);
        if (refusal.status && guard_allows_log_line(&server->guard))
            mfl_warn("refused %.8s %.100s from %s: %s", method, path, exchange->peer, refusal.message);
        return refusal.status ? respond(server, connection, NULL, refusal) : MHD_YES;
    }
    struct web_request *request = &exchange->request;
    if (*size == 0)
        return respond(server, connection, request, (struct refusal){0});
    if (*size > MOST_BODY_BYTES - request->body_size)
        return MHD_NO;
    memcpy(exchange->body + request->body_size, data, *size);
    request->body_size += *size;
    *size = 0;
    return MHD_YES;
}

/* Once it runs, the library complains of nothing but what clients do. */
__attribute__((format(printf, 2, 0))) static void on_complaint(void *self, const char *format, va_list args)
{
    struct server *server = self;
    pthread_mutex_lock(&server->lock);
    if (!server->started && !*server->complaint.text) {
        vsnprintf(server->complaint.text, sizeof server->complaint.text, format, args);
        server->complaint.text[strcspn(server->complaint.text, "\n")] = '\0';
    }
    pthread_mutex_unlock(&server->lock);
}

/* Returns the socket. Nothing is bound unless the guard agrees. */
static int open_listener(struct server *server, const struct mfl_args *args, struct mfl_err *err)
{
    const char *wanted = mfl_arg(args, "listen") ? mfl_arg(args, "listen") : WEB_DEFAULT_LISTEN, *port;
    if (!split_host_port(wanted, server->host, &port) || !*port || strtod(port, NULL) > UINT16_MAX)
        return mfl_fail(err, -MFL_EUSAGE, "--listen is HOST:PORT, as in %s or [::1]:7080, not '%s'", WEB_DEFAULT_LISTEN,
                        wanted);
    const char *host = strcmp(server->host, "*") == 0           ? "0.0.0.0"
                       : strcmp(server->host, "localhost") == 0 ? "127.0.0.1"
                                                                : server->host;
    struct addrinfo *found;
    int cause = getaddrinfo(host, port, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (cause)
        return mfl_fail(err, -ENOENT, "cannot listen on %s: %s", wanted, gai_strerror(cause));
    char numeric[ADDRESS_SIZE] = "";
    getnameinfo(found->ai_addr, found->ai_addrlen, numeric, sizeof numeric, NULL, 0, NI_NUMERICHOST);
    int status = guard_init(&server->guard, args, server->host, is_loopback_address(numeric), err);
    int fd = status < 0 ? -1 : socket(found->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (status == 0 && (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) < 0 ||
                        bind(fd, found->ai_addr, found->ai_addrlen) < 0 || listen(fd, SOMAXCONN) < 0))
        status = mfl_fail(err, -EIO, "cannot listen on %s: %s; --listen names another place", wanted, strerror(errno));
    freeaddrinfo(found);
    if (status < 0 && fd >= 0)
        close(fd);
    return status < 0 ? status : fd;
}

static int serve_on(struct server *server, int fd, struct mfl_err *err)
{
    bool tls = server->guard.tls;
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, fd},
        {MHD_OPTION_CONNECTION_LIMIT, MOST_CONNECTIONS},
        {MHD_OPTION_PER_IP_CONNECTION_LIMIT, MOST_CONNECTIONS_OF_A_PEER},
        {MHD_OPTION_CONNECTION_TIMEOUT, REQUEST_S},
        {MHD_OPTION_NOTIFY_CONNECTION, (intptr_t)on_connection, server},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)on_completion, server},
        {tls ? MHD_OPTION_HTTPS_MEM_CERT : MHD_OPTION_END, 0, server->certificate},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, server->key},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2"},
        {MHD_OPTION_END},
    };
    unsigned flags = MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC | MHD_USE_ERROR_LOG;
    server->daemon =
        MHD_start_daemon(flags | (tls ? MHD_USE_TLS : 0), 0, NULL, NULL, on_request, server, MHD_OPTION_EXTERNAL_LOGGER,
                         on_complaint, server, MHD_OPTION_ARRAY, options, MHD_OPTION_END);
    pthread_mutex_lock(&server->lock);
    server->started = true;
    pthread_mutex_unlock(&server->lock);
    if (server->daemon)
        return 0;
    return mfl_fail(err, -EINVAL, "cannot serve%s: %s",
                    tls ? " with that certificate and key, which must be a pair in PEM with no passphrase" : "",
                    server->complaint.text);
}

int server_start(const struct mfl_args *args, web_handler_fn *handler, void *context, struct server **out,
                 struct mfl_err *err)
{
    struct server *server = *out = mfl_alloc(1, sizeof *server);
    server->handler = handler;
    server->context = context;
    pthread_mutex_init(&server->lock, NULL);
    const char *certificate = mfl_arg(args, "tls-cert"), *key = mfl_arg(args, "tls-key");
    int status = certificate ? web_read_file(certificate, &server->certificate, NULL, err) : 0;
    if (status == 0 && key)
        status = web_read_file(key, &server->key, NULL, err);
    int fd = status < 0 ? status : open_listener(server, args, err);
    if (fd < 0)
        return fd;
    char address[ADDRESS_SIZE];
    int port = name_address(fd, false, address);
    if ((status = serve_on(server, fd, err)) < 0)
        return status;
    bool v6 = strchr(address, ':');
    printf("The console is at %s://%s%s%s:%d/ (%s)\n", server->guard.tls ? "https" : "http", v6 ? "[" : "", address,
           v6 ? "]" : "", port, server->guard.operator_token.set ? "commands need the token" : "read-only");
    fflush(stdout);
    return 0;
}

void server_stop(struct server *server)
{
    if (!server)
        return;
    if (server->daemon)
        MHD_stop_daemon(server->daemon);
    free(server->certificate);
    free(server->key);
    free(server);
}
