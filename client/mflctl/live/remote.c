#include "client/mflctl/live/remote.h"

#include "client/mflctl/show.h"

#define CONNECT_S 3.0
#define ANSWER_S 30.0

struct mfl_security remote_security(const struct mfl_args *args)
{
    return (struct mfl_security){.secret_key = mfl_arg(args, "key"),
                                 .authorized_keys = mfl_arg(args, "authorized-keys"),
                                 .server_key = mfl_arg(args, "server-key"),
                                 .insecure = mfl_arg(args, "insecure") != NULL};
}

int remote_init(struct remote *remote, const struct mfl_args *args, struct mfl_err *err)
{
    *remote = (struct remote){remote_security(args), ANSWER_S, .patient = mfl_arg(args, "timeout") != NULL};
    return mfl_arg_number(args, "timeout", 0.001, 86400, &remote->timeout_s, err);
}

int remote_connect(struct remote *remote, enum mfl_link_kind kind, const char *endpoint, struct mfl_err *err)
{
    const char *path = mfl_endpoint_path(endpoint);
    double timeout_s = remote->patient ? remote->timeout_s : path && mfl_ipc_probe(path) < 0 ? 0.001 : CONNECT_S;
    int status = mfl_link_open(&remote->link, kind, endpoint, &remote->security, timeout_s, err);
    if (status == -EPERM)
        mfl_err_set(err, "%s is beyond this machine: give --key and --server-key, or else --insecure", endpoint);
    return status;
}

char *remote_endpoint_among(const struct mfl_endpoints *bound)
{
    const char *chosen = bound->items[0], *port = strrchr(chosen, ':');
    for (size_t i = 0; i < bound->count; i++)
        if (mfl_endpoint_path(bound->items[i]))
            return mfl_strdup(bound->items[i]);
    bool everywhere = strstr(chosen, "//*:") || strstr(chosen, "//0.0.0.0:") || strstr(chosen, "//[::]:");
    return everywhere ? mfl_format("tcp://127.0.0.1%s", port) : mfl_strdup(chosen);
}

int remote_open(struct remote *remote, enum mfl_link_kind kind, const struct mfl_args *args, struct mfl_err *err)
{
    bool control = kind == MFL_LINK_CONTROL;
    const char *given = mfl_arg(args, control ? "control" : "publish"), *config_path = mfl_arg(args, "config");
    int status = remote_init(remote, args, err);
    if (status < 0)
        return status;
    if (given && mfl_endpoint_check(given, MFL_CONNECT, err) < 0)
        return -MFL_EUSAGE;
    if (given || !config_path)
        return remote_connect(remote, kind, given ? given : control ? MFL_DEFAULT_CONTROL : MFL_DEFAULT_PUBLISH, err);

    struct mfl_config *config;
    if ((status = mfl_config_read(config_path, &config, err)) < 0)
        return status;
    char *endpoint = remote_endpoint_among(control ? &config->control : &config->publish);
    mfl_config_free(&config);
    status = remote_connect(remote, kind, endpoint, err);
    free(endpoint);
    return status;
}

void remote_close(struct remote *remote)
{
    mfl_link_close(&remote->link);
    json_decref(remote->reply);
    remote->reply = NULL;
}

int remote_request(struct remote *remote, json_t *request, struct mfl_err *err)
{
    json_decref(remote->reply);
    int status = mfl_link_request(&remote->link, request, remote->timeout_s, &remote->reply, err);
    json_decref(request);
    return status;
}

json_t *remote_failure(const struct remote *remote, int status, const struct mfl_err *err)
{
    if (json_is_false(json_object_get(remote->reply, "ok")))
        return json_copy(remote->reply);
    char message[sizeof err->text];
    return json_pack("{sb s{ss ss}}", "ok", false, "error", "code", mfl_error_code(status), "message",
                     mfl_escape(message, sizeof message, err->text));
}

int remote_finish(struct remote *remote, const struct mfl_args *args, int status, remote_show_fn *show,
                  const struct mfl_err *err)
{
    if (mfl_arg(args, "json") && status < 0 && status != -MFL_EUSAGE) {
        json_t *failure = remote_failure(remote, status, err);
        print_json(failure);
        json_decref(failure);
    } else if (status == 0 && show) {
        (mfl_arg(args, "json") ? print_json : show)(remote->reply);
    }
    remote_close(remote);
    return status;
}

int remote_command(const struct mfl_args *args, json_t *request, remote_show_fn *show, struct mfl_err *err)
{
    struct remote remote;
    int status = remote_open(&remote, MFL_LINK_CONTROL, args, err);
    if (status == 0)
        status = remote_request(&remote, json_incref(request), err);
    json_decref(request);
    return remote_finish(&remote, args, status, show, err);
}
