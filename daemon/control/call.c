#include "daemon/control/call.h"

#include <string.h>

#include "daemon/base/log.h"
#include "proto/base/memory.h"
#include "proto/wire/document.h"

/* Ending a call: its line in the log, and its reply. */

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
    mfl_map_release(&call->loaded.map);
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

/* The keys of a request. */

#define MAX_COUNT 0x1p53

static int refuse(const struct call *call, const char *key, enum need need, const char *expected, struct mfl_err *err)
{
    if (value_at(call->request, key))
        return mfl_fail(err, -EPROTO, "'%s' must be %s", key, expected);
    return need == REQUIRED ? mfl_fail(err, -EPROTO, "'%s' is missing; it must be %s", key, expected) : 0;
}

int read_text(const struct call *call, const char *key, enum need need, const char **out, struct mfl_err *err)
{
    const char *text = json_string_value(value_at(call->request, key));
    if (!text)
        return refuse(call, key, need, "a string", err);
    *out = text;
    return 0;
}

int read_switch(const struct call *call, const char *key, bool *out, struct mfl_err *err)
{
    const json_t *value = value_at(call->request, key);
    if (!json_is_boolean(value))
        return refuse(call, key, OPTIONAL, "true or false", err);
    *out = json_is_true(value);
    return 0;
}

int read_positive(const struct call *call, const char *key, enum need need, double *out, struct mfl_err *err)
{
    const json_t *value = value_at(call->request, key);
    if (!json_is_number(value))
        return refuse(call, key, need, "a number", err);
    if (json_number_value(value) <= 0)
        return mfl_fail(err, -EINVAL, "'%s' must be above 0", key);
    *out = json_number_value(value);
    return 0;
}

int read_count(const struct call *call, const char *key, enum need need, size_t *out, struct mfl_err *err)
{
    const json_t *value = value_at(call->request, key);
    double number = json_number_value(value);
    if (!json_is_number(value) || number < 0 || number != floor(number))
        return refuse(call, key, need, "a whole number, not negative", err);
    *out = (size_t)fmin(number, fmin(MAX_COUNT, (double)(SIZE_MAX / 2)));
    return 0;
}

int read_place(const struct call *call, struct vec3 *out_m, struct mfl_err *err)
{
    if (!value_read_place(value_at(call->request, "p"), out_m))
        return refuse(call, "p", REQUIRED, "[x, y, z] or [x, y]", err);
    return 0;
}

int read_hint(const struct call *call, struct mfl_hint *out, struct mfl_err *err)
{
    *out = (struct mfl_hint){0};
    int code = read_place(call, &out->body.position_m, err);
    if (!code && !value_read_quat(value_at(call->request, "q"), &out->body.attitude))
        code = refuse(call, "q", REQUIRED, "[x, y, z, w]", err);
    if (!code)
        code = read_positive(call, "sigma_m", OPTIONAL, &out->sigma_m, err);
    return code ? code : read_positive(call, "sigma_rad", OPTIONAL, &out->sigma_rad, err);
}

int read_map_ref(const struct call *call, struct mfl_map_ref *out, struct mfl_err *err)
{
    const char *name = "";
    size_t version = 0;
    int code = read_text(call, "map", REQUIRED, &name, err);
    if (!code)
        code = mfl_name_check("map", name, err);
    if (!code)
        code = read_count(call, "version", OPTIONAL, &version, err);
    if (code)
        return code;
    if (value_at(call->request, "version") && (version < 1 || version > MFL_MAX_MAP_VERSION))
        return mfl_fail(err, -EINVAL, "'version' must be from 1 to %d", MFL_MAX_MAP_VERSION);
    *out = mfl_map_ref_to(name, (int)version);
    return 0;
}

int read_member(const struct call *call, struct member **out, struct mfl_err *err)
{
    const struct fleet *fleet = &call->service->fleet;
    struct mfl_nearest nearest = {.typed = fleet->count == 1 ? fleet->members[0].config->name : NULL};
    int code = read_text(call, "robot", OPTIONAL, &nearest.typed, err);
    if (code)
        return code;
    if (!fleet->count)
        return mfl_fail(err, -ENOENT, "there is no robot; add a [robot NAME] section to %s", fleet->config->path);
    if (!nearest.typed)
        return mfl_fail(err, -EPROTO, "there are %zu robots, such as %s; name one", fleet->count,
                        fleet->members[0].config->name);
    code = mfl_name_check("robot", nearest.typed, err);
    if (code || (*out = fleet_find(fleet, nearest.typed)))
        return code;
    for (size_t i = 0; i < fleet->count; i++)
        mfl_nearest_offer(&nearest, fleet->members[i].config->name);
    if (nearest.best)
        return mfl_fail(err, -ENOENT, "there is no robot %s; did you mean %s?", nearest.typed, nearest.best);
    return mfl_fail(err, -ENOENT, "there is no robot %s", nearest.typed);
}

int call_address(struct call *call, struct member **member, struct mfl_err *err)
{
    int code = read_member(call, member, err);
    if (code)
        return code;
    memcpy(call->robot_name, (*member)->config->name, sizeof call->robot_name);
    value_put(call->reply, "robot", value_text(call->robot_name));
    return 0;
}
