/* A log, with its trajectory and rig, as the bag that a robot would have recorded. */
#include "client/mflctl/bag/export/exporter.h"

#include <ctype.h>
#include <unistd.h>

#include "proto/file/log.h"
#include "proto/file/trajectory.h"

#define IMU_FRAME "mfld_imu" /* Not "imu", which may well be a magnetometer's name. */

struct log_export {
    struct exporter *exporter;
    const struct mfl_rig *rig;
    struct outlet sensors[MFL_MAX_SENSORS], odometry, imu, tf, tf_static;
    bool has_imu;
    char topics[MFL_MAX_SENSORS][MFL_NAME_SIZE + sizeof "/mag/_"];
    struct mfl_trajectory trajectory;
    size_t poses_sent;
};

/* A word of a ROS 2 topic holds no '-' or '.', and starts with no digit. */
static void name_topics(struct log_export *export)
{
    for (size_t i = 0; i < export->rig->sensor_count; i++) {
        const char *name = export->rig->sensors[i].name;
        char *topic = export->topics[i];
        snprintf(topic, sizeof export->topics[i], "/mag/%s%s", isdigit((unsigned char)*name) ? "_" : "", name);
        for (char *c = strpbrk(topic, "-."); c; c = strpbrk(c, "-."))
            *c = '_';
        export->sensors[i] = (struct outlet){topic, &ros_magnetic_field};
    }
}

static void send_rig(struct log_export *export, int64_t t_ns)
{
    const struct mfl_rig *rig = export->rig;
    struct ros_sample *mounts = mfl_alloc(rig->sensor_count + 1, sizeof *mounts);
    for (size_t i = 0; i <= rig->sensor_count; i++) {
        bool is_imu = i == rig->sensor_count;
        mounts[i].stamp_ns = t_ns;
        mounts[i].pose = is_imu ? (struct transform){rig->imu.position_m, mfl_rig_imu_mounting(rig)}
                                : (struct transform){rig->sensors[i].position_m, rig->sensors[i].mounting};
        snprintf(mounts[i].frame, BAG_NAME_SIZE, "%s", export->exporter->body);
        snprintf(mounts[i].child, BAG_NAME_SIZE, "%s", is_imu ? IMU_FRAME : rig->sensors[i].name);
    }
    exporter_send(export->exporter, &export->tf_static, mounts, rig->sensor_count + export->has_imu, NULL);
    free(mounts);
}

static int send_poses_until(struct log_export *export, double t_s, struct mfl_err *err)
{
    for (; export->poses_sent < export->trajectory.count; export->poses_sent++) {
        const struct mfl_stamped_pose *pose = &export->trajectory.items[export->poses_sent];
        struct ros_sample sample;
        if (pose->t_s > t_s)
            break;
        int rc = exporter_sample(export->exporter, pose->t_s, &sample, err);
        if (rc < 0)
            return rc;
        sample.pose = pose->body;
        exporter_send(export->exporter, &export->tf, &sample, 1, NULL);
    }
    return 0;
}

static int send_frame(struct log_export *export, const struct mfl_frame *frame, struct mfl_err *err)
{
    struct ros_sample sample;
    int rc = send_poses_until(export, frame->t_s, err);
    if (rc == 0)
        rc = exporter_sample(export->exporter, frame->t_s, &sample, err);
    if (rc != 0)
        return rc;
    if (!export->tf_static.channel)
        send_rig(export, sample.stamp_ns);
    for (size_t i = 0; i < export->rig->sensor_count; i++) {
        if (!mfl_frame_has(frame, i))
            continue;
        snprintf(sample.frame, sizeof sample.frame, "%s", export->rig->sensors[i].name);
        sample.vector = vec3_scale(frame->readings[i], export->rig->ut_per_unit * 1e-6);
        exporter_send(export->exporter, &export->sensors[i], &sample, 1, NULL);
    }
    if (frame->has_odometry) {
        snprintf(sample.frame, sizeof sample.frame, "%s", export->exporter->body);
        sample.velocity_mps.x = frame->odometry.speed_mps;
        sample.velocity_mps.y = frame->odometry.sideways_mps;
        sample.angular_velocity_radps.z = frame->odometry.yaw_rate_radps;
        exporter_send(export->exporter, &export->odometry, &sample, 1, NULL);
    }
    if (frame->has_imu) {
        snprintf(sample.frame, sizeof sample.frame, IMU_FRAME);
        sample.angular_velocity_radps = frame->imu.rate_radps;
        sample.force_mps2 = frame->imu.has_force ? frame->imu.force_mps2 : (struct vec3){NAN, NAN, NAN};
        exporter_send(export->exporter, &export->imu, &sample, 1, NULL);
    }
    return 0;
}

int export_log(struct exporter *exporter, const char *path, const struct mfl_rig *rig, struct mfl_err *err)
{
    struct log_export export = {
        .exporter = exporter,
        .rig = rig,
        .odometry = {"/wheel_twist", &ros_twist},
        .imu = {"/imu/data", &ros_imu},
        .tf = {"/tf", &ros_tf},
        .tf_static = {"/tf_static", &ros_tf, .latched = true},
    };
    name_topics(&export);
    char *trajectory_path = mfl_trajectory_path_for(path);
    int rc = access(trajectory_path, F_OK) == 0 ? mfl_trajectory_read(trajectory_path, &export.trajectory, err) : 0;
    free(trajectory_path);

    struct mfl_log *log = NULL;
    struct mfl_frame frame;
    if (rc == 0)
        rc = mfl_log_open(path, rig, MFL_LOG_ALL, &log, err);
    export.has_imu = rc == 0 && mfl_log_has_imu(log);
    while (rc == 0 && (rc = mfl_log_next(log, &frame, err)) > 0)
        rc = send_frame(&export, &frame, err);
    if (rc == 0)
        rc = send_poses_until(&export, INFINITY, err);
    mfl_log_close(&log);
    mfl_trajectory_free(&export.trajectory);
    return rc;
}
