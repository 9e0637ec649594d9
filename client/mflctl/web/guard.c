#include "client/mflctl/web/guard.h"

#include <arpa/inet.h>
#include <math.h>
#include <sodium.h>
#include <string.h>
#include <sys/stat.h>

#include "proto/base/clock.h"
#include "proto/file/lines.h"

#define LEAST_TOKEN_BYTES 16
#define MOST_TOKEN_BYTES 256

struct rate {
    double per_s, burst;
};

static const struct rate REQUESTS = {300, 600}, COMMANDS = {5, 20}, LOG_LINES = {1, 20};

/* Tokens are kept and compared as digests, so the time that it takes tells nothing of them. */
static struct web_token token_from(const char *text)
{
    struct web_token token = {true};
    crypto_hash_sha256(token.digest, (const unsigned char *)text, strlen(text));
    return token;
}

static bool token_matches(const struct web_token *own, const struct web_token *offered)
{
    return own->set && sodium_memcmp(own->digest, offered->digest, sizeof own->digest) == 0;
}

static int read_token(const char *path, struct web_token *out, struct mfl_err *err)
{
    struct mfl_lines *lines = NULL;
    struct mfl_line line;
    const char *text = "";
    int status = path ? mfl_lines_open(path, &lines, err) : 0;
    if (!path || status < 0)
        return status;
    while (!*text && (status = mfl_lines_next(lines, &line, err)) > 0)
        text = mfl_trim(line.text);
    size_t length = 0;
    while (text[length] > ' ' && text[length] <= '~')
        length++;
    if (status >= 0 && (text[length] || length < LEAST_TOKEN_BYTES || length > MOST_TOKEN_BYTES))
        status = mfl_fail(err, -EINVAL,
                          "%s must hold a token of %d to %d ASCII characters with no blank, such as "
                          "'openssl rand -hex 16' prints",
                          path, LEAST_TOKEN_BYTES, MOST_TOKEN_BYTES);
    if (status >= 0)
        *out = token_from(text);
    mfl_lines_close(&lines);
    struct stat info;
    if (status >= 0 && stat(path, &info) == 0 && S_ISREG(info.st_mode) && info.st_mode & S_IROTH)
        mfl_warn("every user of this machine can read the token in %s; chmod 600 it", path);
    return status < 0 ? status : 0;
}

int guard_init(struct guard *guard, const struct mfl_args *args, const char *listen_host, bool loopback,
               struct mfl_err *err)
{
    *guard = (struct guard){args, listen_host, mfl_arg(args, "tls-cert"), .lock = PTHREAD_MUTEX_INITIALIZER};
    if (guard->tls != (mfl_arg(args, "tls-key") != NULL))
        return mfl_fail(err, -MFL_EUSAGE, "--tls-cert and --tls-key go together");
    int status = read_token(mfl_arg(args, "token-file"), &guard->operator_token, err);
    if (status == 0)
        status = read_token(mfl_arg(args, "viewer-token-file"), &guard->viewer_token, err);
    if (status < 0)
        return status;
    if (guard->viewer_token.set && token_matches(&guard->operator_token, &guard->viewer_token))
        return mfl_fail(err, -EINVAL, "the viewer's token is the operator's; give each its own");
    bool insecure = mfl_arg(args, "insecure"), has_token = guard->operator_token.set || guard->viewer_token.set;
    bool secured = guard->tls && has_token;
    if (!loopback && !secured && !insecure)
        return mfl_fail(err, -MFL_EUSAGE,
                        "%s is beyond this machine: give --tls-cert, --tls-key and --token-file, or else --insecure",
                        listen_host);
    guard->open_to_view = !guard->viewer_token.set && (loopback || !secured);
    return 0;
}

bool split_host_port(const char *text, char host[NI_MAXHOST], const char **port)
{
    bool bracketed = *text == '[';
    size_t length = strcspn(text += bracketed, bracketed ? "]" : ":");
    if (length == 0 || length >= NI_MAXHOST || (bracketed && !text[length]))
        return false;
    memcpy(host, text, length);
    host[length] = '\0';
    const char *rest = text + length + bracketed;
    *port = rest + (*rest == ':');
    return (!*rest || *rest == ':') && !(*port)[strspn(*port, "0123456789")];
}

bool is_loopback_address(const char *numeric)
{
    struct in_addr v4;
    return inet_pton(AF_INET, numeric, &v4) == 1 ? ntohl(v4.s_addr) >> 24 == IN_LOOPBACKNET
                                                 : strcmp(numeric, "::1") == 0;
}

/* Any port will do, as behind a tunnel. It is by the name that a foreign page comes here, once it resolves so. */
bool guard_knows_host(const struct guard *guard, const char *host, const char *reached_at)
{
    char name[NI_MAXHOST];
    const char *port, *other;
    if (!host || !split_host_port(host, name, &port))
        return false;
    for (size_t i = 0; (other = mfl_arg_nth(guard->args, "host", i)); i++)
        if (strcasecmp(name, other) == 0)
            return true;
    if (is_loopback_address(reached_at) && (strcasecmp(name, "localhost") == 0 || is_loopback_address(name)))
        return true;
    return strcasecmp(name, reached_at) == 0 || strcasecmp(name, guard->listen_host) == 0;
}

/* https also without TLS of its own, for a proxy in front may have it. */
bool guard_knows_origin(const struct guard *guard, const char *origin, const char *host)
{
    if (!origin)
        return true;
    if (strncmp(origin, "https://", strlen("https://")) == 0)
        return strcasecmp(origin + strlen("https://"), host) == 0;
    return !guard->tls && strncmp(origin, "http://", strlen("http://")) == 0 &&
           strcasecmp(origin + strlen("http://"), host) == 0;
}

enum web_role guard_role(const struct guard *guard, const char *authorization)
{
    static const char scheme[] = "Bearer ";
    if (!authorization || strncasecmp(authorization, scheme, strlen(scheme)) != 0)
        return guard->open_to_view ? WEB_VIEWER : WEB_STRANGER;
    struct web_token offered = token_from(authorization + strlen(scheme));
    return token_matches(&guard->operator_token, &offered) ? WEB_OPERATOR
           : token_matches(&guard->viewer_token, &offered) ? WEB_VIEWER
                                                           : WEB_STRANGER;
}

static bool spend(struct guard *guard, struct rate_bucket *bucket, struct rate rate)
{
    pthread_mutex_lock(&guard->lock);
    double now_s = mfl_monotonic_s(), spent = fmax(0, bucket->spent - rate.per_s * (now_s - bucket->at_s));
    bool allowed = spent + 1 <= rate.burst;
    *bucket = (struct rate_bucket){spent + allowed, now_s};
    pthread_mutex_unlock(&guard->lock);
    return allowed;
}

bool guard_allows_request(struct guard *guard, const char *peer)
{
    size_t hash = 0;
    for (; *peer; peer++)
        hash = (hash * 31 + (unsigned char)*peer) % GUARD_BUCKETS;
    return spend(guard, &guard->requests[hash], REQUESTS);
}

bool guard_allows_command(struct guard *guard)
{
    return spend(guard, &guard->commands, COMMANDS);
}

bool guard_allows_log_line(struct guard *guard)
{
    return spend(guard, &guard->log_lines, LOG_LINES);
}
