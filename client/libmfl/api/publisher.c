#include "client/libmfl/api/boundary.h"
#include "client/libmfl/feed.h"

struct mfl_publisher {
    struct mfl_feed feed;
};

int mfl_publisher_open(const char *endpoint, const struct mfl_access *access, struct mfl_publisher **out)
{
    struct mfl_err err;
    struct mfl_security security = mfl_security_of(access);
    struct mfl_publisher *publisher = mfl_alloc(1, sizeof *publisher);
    int status = mfl_feed_open(&publisher->feed, endpoint, &security, &err);
    if (status < 0)
        free(publisher);
    else
        *out = publisher;
    return mfl_conclude(status, &err);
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
    return mfl_conclude(status, &err);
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
        return mfl_conclude(status, &err);

    struct mfl_frame frame = {.t_s = t_s};
    for (size_t i = 0; i < sensor_count; i++)
        mfl_frame_set(&frame, i, vec3_from(readings + 3 * i));
    return mfl_conclude(mfl_feed_send_frame(&publisher->feed, robot, &frame, sensor_count, &err), &err);
}

static int publish_odometry(struct mfl_publisher *publisher, const char *robot, double t_s,
                            struct mfl_odometry odometry)
{
    struct mfl_err err;
    int status = check_robot(robot, &err);
    if (!isfinite(t_s + odometry.speed_mps + odometry.yaw_rate_radps + odometry.sideways_mps))
        status = mfl_fail(&err, -EINVAL, "the odometry holds a number that is not finite");
    if (status < 0)
        return mfl_conclude(status, &err);

    struct mfl_packet packet;
    mfl_odom_encode(&packet, robot, t_s, odometry);
    return mfl_conclude(mfl_feed_send(&publisher->feed, &packet, &err), &err);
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
        return mfl_conclude(status, &err);

    struct mfl_packet packet;
    mfl_imu_encode(&packet, robot, t_s, imu);
    return mfl_conclude(mfl_feed_send(&publisher->feed, &packet, &err), &err);
}
