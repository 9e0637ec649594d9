/* Finds a request's command, checks who may give it, logs it and replies. */
#include <string.h>

#include "daemon/service/control/command.h"
#include "daemon/service/threads/log.h"
#include "proto/base/memory.h"
#include "proto/wire/document.h"

#define CALL_GOES_ON 1
#define MAX_REQUEST_BYTES (2 * TRANSFER_CHUNK_BYTES)

static const struct command *const tables[] = {daemon_commands, robot_commands, map_commands};

static const char *error_code(int code)
{
    static const struct {
        int number;
        const char *word;
    } codes[] = {
        {EPROTO, "bad_request"}, {ENOSYS, "unknown_command"}, {EKEYREJECTED, "denied"},
        {ENOENT, "not_found"},   {EINVAL, "invalid"},         {ERANGE, "invalid"},
        {EBADMSG, "damaged"},    {EFBIG, "too_large"},        {EMSGSIZE, "too_large"},
        {EBUSY, "busy"},         {ENOSPC, "no_space"},        {EDQUOT, "no_space"},
    };
    for (size_t i = 0; i < COUNT(codes); i++)
        if (codes[i].number == -code)
            return codes[i].word;
    return "failed";
}

/* Only the keys that have an effect, so that padding cannot push them out of the line. */
static char *describe_arguments(const struct call *call)
{
    static const char *const keys[] = {"map",      "version",   "map_version", "p",         "q",
                                       "sigma_m",  "sigma_rad", "radius_m",    "max_bytes", "stop",
                                       "activate", "size",      "stretch"};
    json_auto_t *shown = json_object();
    for (size_t i = 0; i < COUNT(keys); i++) {
        json_t *value = json_object_get(call->reply, keys[i]);
        json_object_set(shown, keys[i], value ? value : json_object_get(call->request, keys[i]));
    }
    return json_object_size(shown) ? json_dumps(shown, JSON_COMPACT | JSON_REAL_PRECISION(6)) : NULL;
}

static void log_call(const struct call *call, int code, const struct mfl_err *err)
{
    static struct log_limit refusals;
    if (!code && !call->command->logged)
        return;
    const char *name = call->command ? call->command->name : "a request", *sender = call->peer.description;
    const char *robot = *call->robot_name ? call->robot_name : NULL;
    if (code) {
        log_say((struct log_entry){LOG_WARNING, "command", robot, error_code(code), sender, &refusals},
                "refused %s from %s: %s", name, sender, err->text);
        return;
    }
    char *arguments = describe_arguments(call);
    log_say((struct log_entry){LOG_NOTICE, "command", robot, name, sender}, "%s from %s%s%s", name, sender,
            arguments ? ": " : "", arguments ? arguments : "");
    free(arguments);
}

void call_finish(void *context, int code, const struct mfl_err *err)
{
    struct call *call = context;
    struct service *service = call->service;
    service->calls_out--;
    service->denied_requests += code == -EKEYREJECTED;
    service->bad_requests += code == -EPROTO || code == -ENOSYS || code == -EMSGSIZE;
    log_call(call, code, err);
    if (code) {
        json_decref(call->reply);
        call->reply = json_pack("{sb s{ss so}}", "ok", false, "error", "code", error_code(code), "message",
                                value_text(err->text));
    }
    call->caller.answer(call->caller.context, call->reply);
    library_return(&call->map);
    json_decref(call->request);
    json_decref(call->reply);
    free(call->database);
    free(call->recordings_dir);
    free(call);
}

void call_reply_map(struct call *call, const struct mfl_map_ref *ref)
{
    value_put(call->reply, "map", value_text(ref->name));
    value_put(call->reply, "map_version", json_integer(ref->version));
}

static int find_command(struct call *call, struct mfl_err *err)
{
    struct mfl_nearest nearest = {0};
    int code = read_text(call, "cmd", REQUIRED, &nearest.typed, err);
    if (code)
        return code;
    if (mfl_name_check("command", nearest.typed, err))
        return mfl_fail(err, -ENOSYS, "there is no such command");
    for (size_t i = 0; i < COUNT(tables); i++) {
        for (const struct command *command = tables[i]; command->name; command++) {
            if (strcmp(command->name, nearest.typed) == 0) {
                call->command = command;
                return 0;
            }
            mfl_nearest_offer(&nearest, command->name);
        }
    }
    if (nearest.best)
        return mfl_fail(err, -ENOSYS, "there is no command '%s'; did you mean '%s'?", nearest.typed, nearest.best);
    return mfl_fail(err, -ENOSYS, "there is no command '%s'", nearest.typed);
}

static bool is_slow(const struct command *command)
{
    return command->work || command->done;
}

static int carry_out(struct call *call, struct mfl_err *err)
{
    const struct command *command = call->command;
    const struct mfl_config *config = call->service->config;
    call->database = mfl_strdup(config->database);
    call->recordings_dir = mfl_strdup(config->recordings_dir);
    call->max_map_bytes = config->max_map_bytes;
    call->max_recording_bytes = config->max_recording_bytes;
    int code = command->begin ? command->begin(call, err) : 0;
    if (code || !is_slow(command))
        return code;
    done_fn *done = command->done ? command->done : call_finish;
    if (command->work)
        chores_post(call->service->fleet.chores, command->lane, command->work, done, call);
    else
        done(call, 0, err);
    return CALL_GOES_ON;
}

static int run(struct call *call, struct mfl_bytes request, struct mfl_err *err)
{
    if (call->peer.role == MFL_ROLE_NONE)
        return mfl_fail(err, -EKEYREJECTED, "this key is not in the daemon's list of authorized keys");
    if (request.size > MAX_REQUEST_BYTES)
        return mfl_fail(err, -EMSGSIZE, "a request may have %d bytes at most", MAX_REQUEST_BYTES);
    int code = mfl_document_decode(request, MFL_MAX_REQUEST_VALUES, &call->request, err);
    if (code)
        return code == -EMSGSIZE ? code : -EPROTO;
    code = find_command(call, err);
    if (code)
        return code;
    if (call->peer.role < call->command->role)
        return mfl_fail(err, -EKEYREJECTED, "%s needs an operator's key, and this one is read-only",
                        call->command->name);
    if (call->service->calls_out > MAX_CALLS && is_slow(call->command))
        return mfl_fail(err, -EBUSY, "%d commands are under way already; try again later", MAX_CALLS);
    return carry_out(call, err);
}

static struct call *begin(struct service *service, const struct mfl_peer *peer, struct caller caller)
{
    struct call *call = mfl_alloc(1, sizeof *call);
    *call = (struct call){service, .peer = *peer, .caller = caller, .reply = json_pack("{sb}", "ok", true)};
    service->calls_out++;
    return call;
}

void call_take(struct service *service, struct mfl_bytes request, const struct mfl_peer *peer, struct caller caller)
{
    struct call *call = begin(service, peer, caller);
    struct mfl_err err;
    int code = run(call, request, &err);
    if (code != CALL_GOES_ON)
        call_finish(call, code, &err);
}

void call_refuse(struct service *service, const char *why, const struct mfl_peer *peer, struct caller caller)
{
    struct mfl_err err;
    mfl_err_set(&err, "%s", why);
    call_finish(begin(service, peer, caller), -EPROTO, &err);
}
