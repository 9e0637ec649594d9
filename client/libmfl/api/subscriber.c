#include "client/libmfl/api/boundary.h"
#include "client/libmfl/link.h"
#include "proto/wire/bus.h"

struct mfl_subscriber {
    struct mfl_link link;
    struct mfl_message message;
    struct mfl_pose_message decoded;
    struct mfl_fix fix; /* Its strings point into the two above. */
};

int mfl_subscriber_open(const char *endpoint, const char *robot, const struct mfl_access *access, double timeout_s,
                        struct mfl_subscriber **out)
{
    struct mfl_err err;
    if (robot && mfl_name_check("robot", robot, &err) < 0)
        return mfl_conclude(-EINVAL, &err);
    struct mfl_security security = mfl_security_of(access);
    struct mfl_subscriber *subscriber = mfl_alloc(1, sizeof *subscriber);
    int status = mfl_link_open(&subscriber->link, MFL_LINK_BUS, endpoint, &security, timeout_s, &err);
    if (status < 0) {
        free(subscriber);
        return mfl_conclude(status, &err);
    }
    mfl_socket_subscribe(&subscriber->link.socket, MFL_TOPIC_POSE, robot);
    mfl_link_await_address(&subscriber->link);
    *out = subscriber;
    return 0;
}

void mfl_subscriber_close(struct mfl_subscriber *subscriber)
{
    if (subscriber)
        mfl_link_close(&subscriber->link);
    free(subscriber);
}

static struct mfl_fix fix_of(const char *robot, const struct mfl_pose_message *message)
{
    static const enum mfl_fix_state states[] = {[MFL_SEARCHING] = MFL_FIX_SEARCHING,
                                                [MFL_TRACKING] = MFL_FIX_TRACKING,
                                                [MFL_DEGRADED] = MFL_FIX_DEGRADED,
                                                [MFL_LOST] = MFL_FIX_LOST};
    const struct mfl_pose *pose = &message->pose;
    double known = pose->has_estimate ? 1 : NAN;
    struct quat q = pose->body.attitude;
    struct mfl_fix fix = {
        .robot = robot,
        .map = message->map,
        .map_version = message->map_version,
        .resets = pose->resets,
        .seq = message->seq,
        .t_s = pose->t_s,
        .state = states[pose->state],
        .state_name = mfl_state_name(pose->state),
        .reason = message->reason,
        .has_estimate = pose->has_estimate,
        .attitude = {known * q.x, known * q.y, known * q.z, known * q.w},
        .bound_m = known * pose->bound_m,
    };
    for (int axis = 0; axis < 3; axis++) {
        fix.position_m[axis] = known * vec3_at(pose->body.position_m, axis);
        fix.velocity_mps[axis] = known * vec3_at(pose->velocity_mps, axis);
        fix.angular_velocity_radps[axis] = known * vec3_at(pose->angular_velocity_radps, axis);
    }
    for (int row = 0; row < 6; row++)
        for (int column = 0; column < 6; column++)
            fix.covariance[row][column] = known * pose->covariance[row][column];
    return fix;
}

static int receive_fix(struct mfl_subscriber *subscriber, double timeout_s, bool newest, const struct mfl_fix **fix)
{
    struct mfl_err err;
    int status = mfl_link_next(&subscriber->link, timeout_s, &subscriber->message, &err);
    while (status == 0 && newest && mfl_socket_wait(&subscriber->link.socket, ZMQ_POLLIN, 0) == 0)
        status = mfl_link_next(&subscriber->link, timeout_s, &subscriber->message, &err);
    if (status == 0)
        status = mfl_pose_decode(subscriber->message.payload, &subscriber->decoded, &err);
    if (status == 0) {
        subscriber->fix = fix_of(subscriber->message.robot, &subscriber->decoded);
        *fix = &subscriber->fix;
    }
    return mfl_conclude(status, &err);
}

int mfl_subscriber_next(struct mfl_subscriber *subscriber, double timeout_s, const struct mfl_fix **fix)
{
    return receive_fix(subscriber, timeout_s, false, fix);
}

int mfl_subscriber_latest(struct mfl_subscriber *subscriber, double timeout_s, const struct mfl_fix **fix)
{
    return receive_fix(subscriber, timeout_s, true, fix);
}
