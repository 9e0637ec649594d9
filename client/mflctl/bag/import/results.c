#include "client/mflctl/bag/import/selection.h"

#include <fnmatch.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/base/interrupt.h"
#include "proto/cli/cli.h"
#include "proto/file/output.h"
#include "proto/file/rig.h"
#include "proto/file/trajectory.h"

enum { LOG, TRAJECTORY, RIG, FILE_COUNT };

struct results {
    const struct request *request;
    struct selection selection;
    struct series frames;
    struct mfl_output files[FILE_COUNT];
    char *summaries[FILE_COUNT]; /* Of the files that were written. */
};

static double seconds(int64_t t_us)
{
    return (double)t_us * 1e-6;
}

static int write_log(struct results *results, struct mfl_err *err)
{
    const struct request *request = results->request;
    const struct selection *selection = &results->selection;
    struct chain twist_frame = {0};
    int rc = selection->odometry ? chain_find_twist_frame(selection, &twist_frame, err) : 0;
    if (rc == 0 && selection->imu && mfl_rig_find_sensor(&selection->rig, "gyro") >= 0)
        rc = mfl_fail(err, -EINVAL, "a magnetometer named gyro leaves no columns for the IMU; write --mag NAME=TOPIC");
    if (rc == 0)
        rc = mfl_output_open(&results->files[LOG], request->log_path, err);
    if (rc < 0)
        return rc;
    struct series frames = results->frames = merge_into_log(selection, &twist_frame, results->files[LOG].stream);
    size_t sensors = selection->rig.sensor_count;
    results->summaries[LOG] =
        mfl_format("%s: %" PRIu64 " frames of %zu sensor%s%s%s over %.1f s", request->log_path, frames.count, sensors,
                   sensors == 1 ? "" : "s", selection->odometry ? " and odometry" : "",
                   selection->imu ? " and an IMU" : "", seconds(frames.last_us - frames.first_us));
    return 0;
}

/* Rounded, and never to minus zero. */
static struct vec3 as_shown(struct vec3 v, double steps)
{
    return (struct vec3){round(v.x * steps) / steps + 0.0, round(v.y * steps) / steps + 0.0,
                         round(v.z * steps) / steps + 0.0};
}

/* Its readings stay in its own frame, so the rig must say how that is turned. */
static void place_imu(struct selection *selection, bool writes_rig)
{
    const char *frame = selection->imu->frame;
    struct transform *pose = &selection->rig.imu;
    if (*frame && !tf_rigid_pose(selection->tree, selection->body, frame, pose)) {
        mfl_warn("tf does not fix '%s' to '%s'; unless the IMU has the body's axes, give the rig an [imu] section",
                 frame, selection->body);
    } else if (*frame && !writes_rig && vec3_norm(quat_log(pose->attitude)) + vec3_norm(pose->position_m) > 1e-3) {
        struct vec3 p = as_shown(pose->position_m, 1e4);
        struct vec3 rpy_deg = as_shown(vec3_scale(quat_to_rpy(pose->attitude), 1 / RAD_PER_DEG), 1e2);
        mfl_warn(
            "by tf, the rig should have a section [imu] with position = %.4f %.4f %.4f and rpy_deg = %.2f %.2f %.2f",
            p.x, p.y, p.z, rpy_deg.x, rpy_deg.y, rpy_deg.z);
    }
}

static int check_poses(const struct series *poses, const struct series *frames, struct mfl_err *err)
{
    if (poses->count == 0)
        return mfl_fail(err, -ENODATA,
                        "the transforms that lead to the body share no stretch of time; if their clocks "
                        "differ, add --time received");
    if (frames->count && (poses->first_us > frames->last_us || frames->first_us > poses->last_us))
        return mfl_fail(err, -EINVAL,
                        "the readings are stamped %.1f to %.1f s and the poses %.1f to %.1f s; if their "
                        "clocks differ, add --time received",
                        seconds(frames->first_us), seconds(frames->last_us), seconds(poses->first_us),
                        seconds(poses->last_us));
    return 0;
}

static int write_trajectory(struct results *results, const char *path, struct mfl_err *err)
{
    struct chain chain;
    int rc = chain_find(&results->selection, results->request->world, &chain, err);
    if (rc == 0)
        rc = mfl_output_open(&results->files[TRAJECTORY], path, err);
    if (rc < 0)
        return rc;
    bool is_csv = fnmatch("*.csv", path, FNM_CASEFOLD) == 0;
    FILE *stream = results->files[TRAJECTORY].stream;
    fputs(is_csv ? "t,x,y,z,qx,qy,qz,qw\n" : "", stream);
    struct series poses = chain_write(&chain, is_csv ? ',' : ' ', stream);
    char *frames = *chain.world ? mfl_format(" of %s in %s", results->selection.body, chain.world) : mfl_strdup("");
    results->summaries[TRAJECTORY] = mfl_format("%s: %" PRIu64 " poses%s over %.1f s", path, poses.count, frames,
                                                seconds(poses.last_us - poses.first_us));
    free(frames);
    return check_poses(&poses, &results->frames, err);
}

static int write_rig(struct results *results, const char *path, struct mfl_err *err)
{
    struct selection *selection = &results->selection;
    struct stat info;
    if (stat(path, &info) == 0 && S_ISREG(info.st_mode)) {
        mfl_warn("%s is left as it is, since it may hold a calibration; remove it to get a new one", path);
        return 0;
    }
    int rc = mfl_output_open(&results->files[RIG], path, err);
    if (rc < 0)
        return rc;
    size_t placed = 0;
    for (size_t i = 0; i < selection->rig.sensor_count; i++) {
        struct mfl_sensor *sensor = &selection->rig.sensors[i];
        struct transform pose;
        if (tf_rigid_pose(selection->tree, selection->body, selection->sensors[i]->frame, &pose)) {
            sensor->position_m = pose.position_m;
            sensor->mounting = pose.attitude;
            placed++;
        } else {
            mfl_warn("tf does not fix '%s' to '%s'; write the position and rpy_deg of sensor %s into %s",
                     selection->sensors[i]->frame, selection->body, sensor->name, path);
        }
    }
    mfl_rig_write(results->files[RIG].stream, &selection->rig);
    results->summaries[RIG] =
        mfl_format("%s: %s motion; %zu of %zu sensors placed on %s by tf", path, mfl_motion_name(selection->rig.motion),
                   placed, selection->rig.sensor_count, selection->body);
    return 0;
}

static int write_files(struct results *results, struct mfl_err *err)
{
    const struct request *request = results->request;
    int rc = request->sensor_count ? write_log(results, err) : 0;
    if (rc == 0 && request->poses) {
        char *path = request->sensor_count ? mfl_trajectory_path_for(request->log_path) : mfl_strdup(request->log_path);
        rc = write_trajectory(results, path, err);
        free(path);
    }
    if (rc == 0 && results->selection.imu)
        place_imu(&results->selection, request->rig_path && access(request->rig_path, F_OK) < 0);
    return rc == 0 && request->rig_path ? write_rig(results, request->rig_path, err) : rc;
}

int results_write(const struct contents *contents, struct mfl_err *err)
{
    struct results results = {contents->request};
    int rc = selection_make(contents, &results.selection, err);
    if (rc == 0)
        rc = review_topics(contents, &results.selection, err);
    if (rc == 0)
        rc = write_files(&results, err);
    if (spool_check(contents->spool, err) < 0)
        rc = -EIO;
    for (size_t i = 0; i < FILE_COUNT && rc == 0; i++)
        rc = results.summaries[i] ? mfl_output_flush(&results.files[i], err) : 0;
    mfl_interrupt_hold();
    for (size_t i = 0; i < FILE_COUNT; i++) {
        if (rc == 0 && results.summaries[i] && (rc = mfl_output_commit(&results.files[i], err)) == 0) {
            mfl_print_escaped(stderr, results.summaries[i]);
            fputc('\n', stderr);
        }
        mfl_output_discard(&results.files[i]);
        free(results.summaries[i]);
    }
    mfl_interrupt_release();
    return rc;
}
