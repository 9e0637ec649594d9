#include "client/libmfl/api/boundary.h"
#include "client/libmfl/link.h"
#include "client/libmfl/requests.h"

struct mfl_control {
    struct mfl_link link;
    double timeout_s;
    char *reply_json;
};

int mfl_control_open(const char *endpoint, const struct mfl_access *access, double timeout_s, struct mfl_control **out)
{
    struct mfl_err err;
    if (timeout_s == 0 || isnan(timeout_s))
        return mfl_conclude(mfl_fail(&err, -EINVAL, "no command can succeed within a time-out of 0"), &err);
    struct mfl_security security = mfl_security_of(access);
    struct mfl_control *control = mfl_alloc(1, sizeof *control);
    control->timeout_s = timeout_s;
    int status = mfl_link_open(&control->link, MFL_LINK_CONTROL, endpoint, &security, timeout_s, &err);
    if (status < 0)
        free(control);
    else
        *out = control;
    return mfl_conclude(status, &err);
}

void mfl_control_close(struct mfl_control *control)
{
    if (!control)
        return;
    mfl_link_close(&control->link);
    free(control->reply_json);
    free(control);
}

/* Releases the request. */
static int perform(struct mfl_control *control, json_t *request, const char **reply_json)
{
    struct mfl_err err;
    json_t *reply;
    int status = mfl_link_request(&control->link, request, control->timeout_s, &reply, &err);
    if (reply_json) {
        free(control->reply_json);
        *reply_json = control->reply_json = json_dumps(reply, JSON_ENSURE_ASCII);
        if (status == 0 && !control->reply_json)
            status = mfl_fail(&err, -ENOTSUP, "the reply holds binary data, which JSON cannot carry");
    }
    json_decref(request);
    json_decref(reply);
    return mfl_conclude(status, &err);
}

int mfl_set_pose(struct mfl_control *control, const char *robot, const double position_m[3], const double attitude[4])
{
    struct mfl_err err;
    struct transform pose = {vec3_from(position_m), {attitude[0], attitude[1], attitude[2], attitude[3]}};
    if (!isfinite(position_m[0] + position_m[1] + quat_norm(pose.attitude)) || isinf(position_m[2]))
        return mfl_conclude(mfl_fail(&err, -EINVAL, "the pose holds a number that is not finite"), &err);
    json_t *request = mfl_request_new("set_pose", robot);
    mfl_request_add_pose(request, pose);
    return perform(control, request, NULL);
}

int mfl_relocalize(struct mfl_control *control, const char *robot)
{
    return perform(control, mfl_request_new("relocalize", robot), NULL);
}

int mfl_use_map(struct mfl_control *control, const char *robot, const char *map, uint32_t version)
{
    json_t *request = mfl_request_new("use_map", robot);
    mfl_request_add_map(request, map, version);
    return perform(control, request, NULL);
}

int mfl_command(struct mfl_control *control, const char *request_json, const char **reply_json)
{
    struct mfl_err err;
    json_error_t fault;
    json_t *request = json_loads(request_json, 0, &fault);
    if (json_is_object(request))
        return perform(control, request, reply_json);
    mfl_err_set(&err, "the request is not a JSON object: %s", request ? "it is an array" : fault.text);
    json_decref(request);
    if (reply_json)
        *reply_json = NULL;
    return mfl_conclude(-EINVAL, &err);
}
