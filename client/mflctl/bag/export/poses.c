/* The estimator's poses, for a viewer or for rosbag2 to play. */
#include "client/mflctl/bag/export/exporter.h"

#include "proto/file/poses.h"

struct pose_outlets {
    struct outlet state, pose, odometry, tf;
};

static void send_pose(struct exporter *exporter, struct pose_outlets *outlets, const struct mfl_pose *pose,
                      struct ros_sample *sample)
{
    double covariance[36];
    for (size_t i = 0; i < COUNT(covariance); i++)
        covariance[i] = isfinite(pose->covariance[i / 6][i % 6]) ? pose->covariance[i / 6][i % 6] : 0;
    /* ROS gives an Odometry's twist in the body's frame. */
    struct quat to_body = quat_inverse(pose->body.attitude);
    sample->pose = pose->body;
    sample->velocity_mps = quat_rotate(to_body, pose->velocity_mps);
    sample->angular_velocity_radps = quat_rotate(to_body, pose->angular_velocity_radps);

    exporter_send(exporter, &outlets->tf, sample, 1, NULL);
    exporter_send(exporter, &outlets->pose, sample, 1, covariance);
    if (vec3_is_finite(sample->velocity_mps) && vec3_is_finite(sample->angular_velocity_radps))
        exporter_send(exporter, &outlets->odometry, sample, 1, covariance);
}

int export_poses(struct exporter *exporter, const char *path, struct mfl_err *err)
{
    struct pose_outlets outlets = {
        {"/mfld/state", &ros_string},
        {"/mfld/pose", &ros_pose_with_covariance},
        {"/mfld/odometry", &ros_odometry},
        {"/tf", &ros_tf},
    };
    struct mfl_poses *poses;
    struct mfl_pose pose;
    struct ros_sample sample;
    int rc = mfl_poses_open(path, &poses, err);
    if (rc < 0)
        return rc;
    while ((rc = mfl_poses_next(poses, &pose, err)) > 0 &&
           (rc = exporter_sample(exporter, pose.t_s, &sample, err)) == 0) {
        exporter_send_string(exporter, &outlets.state, sample.stamp_ns, mfl_state_name(pose.state));
        if (pose.has_estimate && pose.state != MFL_LOST)
            send_pose(exporter, &outlets, &pose, &sample);
    }
    mfl_poses_close(&poses);
    return rc;
}
