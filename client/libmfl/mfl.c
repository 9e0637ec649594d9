#include "client/libmfl/mfl.h"

#include "client/libmfl/feed.h"
#include "client/libmfl/link.h"
#include "proto/wire/bus.h"

static _Thread_local struct mfl_err last_error;

const char *mfl_last_error(void)
{
    return last_error.text;
}

/* Keeps a failure's text for mfl_last_error, and returns status. */
static int conclude(int status, const struct mfl_err *err)
{
    if (status < 0)
        mfl_escape(last_error.text, sizeof last_error.text, err->text);
    return status;
}

static struct mfl_security security_of(const struct mfl_access *access)
{
    if (!access)
        return (struct mfl_security){0};
    return (struct mfl_security){.secret_key = access->secret_key,
                                 .authorized_keys = access->authorized_keys,
                                 .server_key = access->server_key,
                                 .insecure = access->insecure};
}

struct mfl_publisher {
    struct mfl_feed feed;
};

int mfl_publisher_open(const char *endpoint, const struct mfl_access *access, struct mfl_publisher **out)
{
    struct mfl_err err;
    struct mfl_security security = security_of(access);
    struct mfl_publisher *publisher = mfl_alloc(1, sizeof *publisher);
    int status = mfl_feed_open(&publisher->feed, endpoint, &security, &err);
    if (status < 0)
        free(publisher);
    else
        *out = publisher;
    return conclude(status, &err);
}

void mfl_publisher_close(struct mfl_publisher *publisher)
{
    if (publisher)
        mfl_feed_close(&publisher->feed);
    free(publisher);
}

static int check_robot(const char *robot, struct mfl_err *err)
{
    return mfl_name_check("robot", robot ? robot : "", err) < 0 ? -EINVAL : 0;
}

int mfl_publisher_wait(struct mfl_publisher *publisher, const char *robot, double timeout_s)
{
    struct mfl_err err;
    int status = check_robot(robot, &err);
    if (status == 0)
        status = mfl_feed_wait(&publisher->feed, MFL_TOPIC_MAG, robot, timeout_s, &err);
    return conclude(status, &err);
}

int mfl_publish_frame(struct mfl_publisher *publisher, const char *robot, double t_s, const double *readings,
                      size_t sensor_count)
{
    struct mfl_err err;
    int status = check_robot(robot, &err);
    if (sensor_count == 0 || sensor_count > MFL_MAX_SENSORS)
        status = mfl_fail(&err, -EINVAL, "a frame has 1 to %d sensors, not %zu", MFL_MAX_SENSORS, sensor_count);
    if (!isfinite(t_s))
        status = mfl_fail(&err, -EINVAL, "the frame's time is not finite");
    if (status < 0)
        return conclude(status, &err);

    struct mfl_frame frame = {.t_s = t_s};
    for (size_t i = 0; i < sensor_count; i++)
        mfl_frame_set(&frame, i, vec3_from(readings + 3 * i));
    return conclude(mfl_feed_send_frame(&publisher->feed, robot, &frame, sensor_count, &err), &err);
}

static int publish_odometry(struct mfl_publisher *publisher, const char *robot, double t_s,
                            struct mfl_odometry odometry)
{
    struct mfl_err err;
    int status = check_robot(robot, &err);
    if (!isfinite(t_s + odometry.speed_mps + odometry.yaw_rate_radps + odometry.sideways_mps))
        status = mfl_fail(&err, -EINVAL, "the odometry holds a number that is not finite");
    if (status < 0)
        return conclude(status, &err);

    struct mfl_packet packet;
    mfl_odom_encode(&packet, robot, t_s, odometry);
    return conclude(mfl_feed_send(&publisher->feed, &packet, &err), &err);
}

int mfl_publish_odometry(struct mfl_publisher *publisher, const char *robot, double t_s, double speed_mps,
                         double yaw_rate_radps)
{
    return publish_odometry(publisher, robot, t_s, (struct mfl_odometry){speed_mps, yaw_rate_radps});
}

int mfl_publish_planar_odometry(struct mfl_publisher *publisher, const char *robot, double t_s, double speed_mps,
                                double yaw_rate_radps, double sideways_mps)
{
    return publish_odometry(publisher, robot, t_s,
                            (struct mfl_odometry){speed_mps, yaw_rate_radps, true, sideways_mps});
}

int mfl_publish_imu(struct mfl_publisher *publisher, const char *robot, double t_s, const double rate_radps[3],
                    const double force_mps2[3])
{
    struct mfl_err err;
    struct mfl_imu imu = {vec3_from(rate_radps), force_mps2 != NULL};
    if (force_mps2)
        imu.force_mps2 = vec3_from(force_mps2);
    int status = check_robot(robot, &err);
    if (!isfinite(t_s) || !vec3_is_finite(imu.rate_radps) || !vec3_is_finite(imu.force_mps2))
        status = mfl_fail(&err, -EINVAL, "the IMU's reading holds a number that is not finite");
    if (status < 0)
        return conclude(status, &err);

    struct mfl_packet packet;
    mfl_imu_encode(&packet, robot, t_s, imu);
    return conclude(mfl_feed_send(&publisher->feed, &packet, &err), &err);
}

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
        return conclude(-EINVAL, &err);
    struct mfl_security security = security_of(access);
    struct mfl_subscriber *subscriber = mfl_alloc(1, sizeof *subscriber);
    int status = mfl_link_open(&subscriber->link, MFL_LINK_BUS, endpoint, &security, timeout_s, &err);
    if (status < 0) {
        free(subscriber);
        return conclude(status, &err);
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
    return conclude(status, &err);
}

int mfl_subscriber_next(struct mfl_subscriber *subscriber, double timeout_s, const struct mfl_fix **fix)
{
    return receive_fix(subscriber, timeout_s, false, fix);
}

int mfl_subscriber_latest(struct mfl_subscriber *subscriber, double timeout_s, const struct mfl_fix **fix)
{
    return receive_fix(subscriber, timeout_s, true, fix);
}

struct mfl_control {
    struct mfl_link link;
    double timeout_s;
    char *reply_json;
};

int mfl_control_open(const char *endpoint, const struct mfl_access *access, double timeout_s, struct mfl_control **out)
{
    struct mfl_err err;
    if (timeout_s == 0 || isnan(timeout_s))
        return conclude(mfl_fail(&err, -EINVAL, "no command can succeed within a time-out of 0"), &err);
    struct mfl_security security = security_of(access);
    struct mfl_control *control = mfl_alloc(1, sizeof *control);
    control->timeout_s = timeout_s;
    int status = mfl_link_open(&control->link, MFL_LINK_CONTROL, endpoint, &security, timeout_s, &err);
    if (status < 0)
        free(control);
    else
        *out = control;
    return conclude(status, &err);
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
    return conclude(status, &err);
}

int mfl_set_pose(struct mfl_control *control, const char *robot, const double position_m[3], const double attitude[4])
{
    struct mfl_err err;
    struct transform pose = {vec3_from(position_m), {attitude[0], attitude[1], attitude[2], attitude[3]}};
    if (!isfinite(position_m[0] + position_m[1] + quat_norm(pose.attitude)) || isinf(position_m[2]))
        return conclude(mfl_fail(&err, -EINVAL, "the pose holds a number that is not finite"), &err);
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
    return conclude(-EINVAL, &err);
}
