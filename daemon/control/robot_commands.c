/* The commands for one robot. */
#include "daemon/control/call.h"

static int set_pose(struct call *call, struct mfl_err *err)
{
    struct member *member = NULL;
    int code = call_address(call, &member, err);
    if (!code)
        code = read_hint(call, &call->hint, err);
    return code ? code : robot_set_pose(member->robot, &call->hint, err);
}

static int relocalize(struct call *call, struct mfl_err *err)
{
    struct member *member = NULL;
    struct mfl_region region = {0};
    bool has_region = value_at(call->request, "p") || value_at(call->request, "radius_m");
    int code = call_address(call, &member, err);
    if (!code && has_region)
        code = read_place(call, &region.centre_m, err);
    if (!code && has_region)
        code = read_positive(call, "radius_m", REQUIRED, &region.radius_m, err);
    return code ? code : robot_relocalize(member->robot, has_region ? &region : NULL, err);
}

static int load_map(void *context, struct mfl_err *err)
{
    struct call *call = context;
    return map_cache_load(call->service->fleet.maps, call->database, &call->ref, &call->loaded, err);
}

static void use_loaded_map(void *context, int code, const struct mfl_err *err)
{
    struct call *call = context;
    if (code) {
        call_finish(call, code, err);
        return;
    }
    call_reply_map(call, &call->loaded.version.ref);
    struct map_choice choice = {call->robot_name, &call->ref, &call->loaded, call->has_hint ? &call->hint : NULL};
    fleet_choose_map(&call->service->fleet, choice, (struct waiter){call_finish, call});
}

static int read_use_map(struct call *call, struct mfl_err *err)
{
    struct member *member = NULL;
    call->has_hint = value_at(call->request, "p") || value_at(call->request, "q");
    int code = call_address(call, &member, err);
    if (!code)
        code = read_map_ref(call, &call->ref, err);
    return code || !call->has_hint ? code : read_hint(call, &call->hint, err);
}

static int record(void *context, struct mfl_err *err)
{
    struct call *call = context;
    int code = 0;
    if (call->stop)
        robot_stop_recording(call->robot);
    else
        code = robot_start_recording(call->robot, call->recordings_dir, call->max_recording_bytes, err);
    value_put(call->reply, "recording", robot_recording_status(call->robot));
    return code;
}

static int read_record(struct call *call, struct mfl_err *err)
{
    const struct mfl_config *config = call->service->config;
    struct member *member = NULL;
    int code = call_address(call, &member, err);
    if (!code)
        code = read_switch(call, "stop", &call->stop, err);
    if (!code)
        code = read_count(call, "max_bytes", OPTIONAL, &call->max_recording_bytes, err);
    if (code)
        return code;
    if (call->max_recording_bytes > config->max_recording_bytes)
        return mfl_fail(err, -EFBIG, "a recording may have %zu bytes at most; max_recording_mb sets that",
                        config->max_recording_bytes);
    call->robot = member->robot;
    return 0;
}

const struct command robot_commands[] = {
    {"set_pose", MFL_ROLE_OPERATOR, .logged = true, .begin = set_pose},
    {"relocalize", MFL_ROLE_OPERATOR, .logged = true, .begin = relocalize},
    {"use_map", MFL_ROLE_OPERATOR, .logged = true, read_use_map, THREAD_MAPS, load_map, use_loaded_map},
    {"record", MFL_ROLE_OPERATOR, .logged = true, read_record, THREAD_DISK, record},
    {0},
};
