/* Reads a survey's files, and refuses those whose units or clocks cannot be right. */
#include "maps/fit/survey/survey.h"

#include <string.h>

#include "maps/estimator/input/screen.h"
#include "proto/base/statistics.h"
#include "proto/file/log.h"
#include "proto/file/units.h"

#define SIZE_SAMPLES 1000
#define SIZE_STRIDE 37
#define FASTEST_MPS 30
#define FASTEST_RADPS 40
#define HARDEST_MPS2 200
#define STALE_AID_S 0.5
/* No site spans more in latitude and longitude, and no field changes much within as many metres. */
#define DEGREES_SPAN 0.05
#define CHANGE_UT 2

static void add_frame(const struct mfl_rig *rig, const struct mfl_frame *frame, struct mfl_survey_log *log)
{
    *MFL_PUSH(&log->times_s) = frame->t_s;
    for (size_t sensor = 0; sensor < rig->sensor_count; sensor++) {
        struct vec3 field_ut = mfl_frame_has(frame, sensor) ? mfl_rig_field_ut(rig, sensor, frame->readings[sensor])
                                                            : (struct vec3){NAN, NAN, NAN};
        for (int axis = 0; axis < 3; axis++)
            *MFL_PUSH(&log->readings_ut) = (float)clamp(vec3_at(field_ut, axis), -1e30, 1e30);
    }
}

/* The last word from each aid stands until it is stale. */
struct aid_holder {
    struct mfl_aids aids;
    double odometry_s, imu_s;
};

/* What no robot does is a fault of the instrument. */
static float within(double value, double limit)
{
    return fabs(value) < limit ? (float)value : NAN;
}

static struct mfl_aids held_aids(const struct mfl_rig *rig, const struct mfl_frame *frame, struct aid_holder *holder)
{
    struct mfl_aids *aids = &holder->aids;
    const struct mfl_odometry *wheels = &frame->odometry;
    if (frame->has_odometry || fabs(frame->t_s - holder->odometry_s) > STALE_AID_S) {
        holder->odometry_s = frame->has_odometry ? frame->t_s : INFINITY;
        aids->forward_mps = frame->has_odometry ? within(wheels->speed_mps, FASTEST_MPS) : NAN;
        aids->turn_radps = frame->has_odometry ? within(wheels->yaw_rate_radps, FASTEST_RADPS) : NAN;
        aids->sideways_mps =
            frame->has_odometry && wheels->has_sideways ? within(wheels->sideways_mps, FASTEST_MPS) : NAN;
    }
    if (frame->has_imu || fabs(frame->t_s - holder->imu_s) > STALE_AID_S) {
        holder->imu_s = frame->has_imu ? frame->t_s : INFINITY;
        struct vec3 rate_radps = quat_rotate(mfl_rig_imu_mounting(rig), frame->imu.rate_radps);
        struct vec3 force_mps2 = quat_rotate(mfl_rig_imu_mounting(rig), frame->imu.force_mps2);
        for (int axis = 0; axis < 3; axis++) {
            aids->rate_radps[axis] = frame->has_imu ? within(vec3_at(rate_radps, axis), FASTEST_RADPS) : NAN;
            aids->force_mps2[axis] =
                frame->has_imu && frame->imu.has_force ? within(vec3_at(force_mps2, axis), HARDEST_MPS2) : NAN;
        }
    }
    return *aids;
}

/* Of one sensor's readings: one in every few. */
struct size_sample {
    size_t seen;
    MFL_ARRAY(double) sizes_ut;
};

static void sample_sizes(const struct mfl_rig *rig, const struct mfl_frame *frame, struct size_sample *samples)
{
    for (size_t sensor = 0; sensor < rig->sensor_count; sensor++) {
        struct size_sample *sample = &samples[sensor];
        if (mfl_frame_has(frame, sensor) && vec3_norm(frame->readings[sensor]) > 0 && sample->seen++ % SIZE_STRIDE == 0)
            *MFL_PUSH(&sample->sizes_ut) = mfl_rig_reading_size_ut(rig, sensor, frame->readings[sensor]);
    }
}

static int check_units(const struct mfl_rig *rig, const struct size_sample *samples, const char *path,
                       struct mfl_err *err)
{
    for (size_t sensor = 0; sensor < rig->sensor_count; sensor++) {
        const struct size_sample *sample = &samples[sensor];
        int status = sample->sizes_ut.count
                         ? mfl_check_rig_unit(rig, mfl_median(sample->sizes_ut.items, sample->sizes_ut.count), err)
                         : 0;
        if (status)
            return mfl_fail_within(err, status, "%s: sensor %s", path, rig->sensors[sensor].name);
    }
    return 0;
}

static int read_frames(struct mfl_survey *survey, struct mfl_survey_log *log, struct mfl_log *file, struct mfl_err *err)
{
    struct mfl_frame frame;
    struct size_sample samples[MFL_MAX_SENSORS] = {0};
    struct aid_holder holder = {.odometry_s = INFINITY, .imu_s = INFINITY};
    struct mfl_screen screen;
    mfl_screen_init(&screen, &survey->rig);
    int status;
    while ((status = mfl_log_next(file, &frame, err)) > 0) {
        add_frame(&survey->rig, &frame, log);
        if (mfl_log_aids(file))
            *MFL_PUSH(&log->aids) = held_aids(&survey->rig, &frame, &holder);
        if (!survey->uncalibrated) {
            sample_sizes(&survey->rig, &frame, samples);
            mfl_survey_screen_frame(survey, log, &screen, &frame);
        }
    }
    if (!status)
        status = check_units(&survey->rig, samples, log->path, err);
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
        free(samples[sensor].sizes_ut.items);
    return status;
}

static int check_overlap(const struct mfl_survey_log *log, const char *trajectory_path, struct mfl_err *err)
{
    double first_s = INFINITY, last_s = -INFINITY;
    for (size_t frame = 0; frame < log->times_s.count; frame++) {
        double t_s = log->times_s.items[frame];
        struct transform body;
        if (mfl_trajectory_at(&log->trajectory, t_s, &body))
            return 0;
        first_s = fmin(first_s, t_s);
        last_s = fmax(last_s, t_s);
    }
    const struct mfl_trajectory *poses = &log->trajectory;
    return mfl_fail(err, -EINVAL,
                    "no frame has a pose: %s spans %.3f to %.3f s and %s spans %.3f to %.3f s; are they on one clock?",
                    log->path, first_s, last_s, trajectory_path, poses->items[0].t_s,
                    poses->items[poses->count - 1].t_s);
}

static int check_speed(const struct mfl_trajectory *trajectory, const char *path, struct mfl_err *err)
{
    size_t fast = 0;
    for (const struct mfl_stamped_pose *pose = trajectory->items + 1; pose < trajectory->items + trajectory->count;
         pose++)
        fast +=
            vec3_distance(pose->body.position_m, pose[-1].body.position_m) > FASTEST_MPS * (pose->t_s - pose[-1].t_s);
    if (4 * fast <= trajectory->count)
        return 0;
    return mfl_fail(err, -ERANGE, "%s: the body moves at over %d m/s; are the positions in metres?", path, FASTEST_MPS);
}

static int check_position(struct vec3 position_m, const char *path, struct mfl_err *err)
{
    if (fmax(fmax(fabs(position_m.x), fabs(position_m.y)), fabs(position_m.z)) < MFL_SURVEY_MAX_COORDINATE_M)
        return 0;
    return mfl_fail(err, -ERANGE, "%s: position %g %g %g is over %.0f km from the origin; move the origin nearer", path,
                    position_m.x, position_m.y, position_m.z, MFL_SURVEY_MAX_COORDINATE_M / 1000);
}

/* Takes places and the size of the field at each. */
static int check_not_degrees(const struct vec3 *places_m, double *sizes_ut, size_t count, const char *path,
                             struct mfl_err *err)
{
    double span = 0;
    for (size_t i = 0; i < count; i++)
        span = fmax(span, hypot(places_m[i].x - places_m[0].x, places_m[i].y - places_m[0].y));
    qsort(sizes_ut, count, sizeof *sizes_ut, mfl_compare_doubles);
    if (!(span > 0 && span < DEGREES_SPAN) || fmax(fabs(places_m[0].x), fabs(places_m[0].y)) > 360 ||
        hypot(places_m[0].x, places_m[0].y) < 1 || sizes_ut[count - 1 - count / 20] - sizes_ut[count / 20] < CHANGE_UT)
        return 0;
    return mfl_fail(err, -ERANGE,
                    "%s: the field changes, but x and y stay within %.2g of %.4f %.4f; are they latitude and "
                    "longitude? Project them to metres",
                    path, span, places_m[0].x, places_m[0].y);
}

static int check_poses_not_degrees(const struct mfl_survey *survey, const struct mfl_survey_log *log,
                                   struct mfl_err *err)
{
    struct vec3 places_m[SIZE_SAMPLES];
    double sizes_ut[SIZE_SAMPLES];
    size_t count = 0;
    struct transform body;
    for (size_t frame = 0; frame < log->times_s.count; frame += log->times_s.count / SIZE_SAMPLES + 1) {
        sizes_ut[count] = vec3_norm(mfl_survey_reading(survey, log, frame, 0));
        if (sizes_ut[count] > 0 && mfl_trajectory_at(&log->trajectory, log->times_s.items[frame], &body))
            places_m[count++] = body.position_m;
    }
    return check_not_degrees(places_m, sizes_ut, count, log->trajectory_path, err);
}

static int check_trajectory(const struct mfl_survey *survey, struct mfl_survey_log *log, struct mfl_err *err)
{
    const char *path = log->trajectory_path;
    int status = check_speed(&log->trajectory, path, err);
    if (!status && mfl_glitches_w_first(survey, log))
        status = mfl_fail(err, -EINVAL, "%s:%zu: the quaternions seem to have w first; the order is qx qy qz qw", path,
                          log->trajectory.items[0].line);
    if (!status)
        mfl_glitches_remove(log);
    for (size_t i = 0; !status && i < log->trajectory.count; i++)
        status = check_position(log->trajectory.items[i].body.position_m, path, err);
    if (!status)
        status = check_overlap(log, path, err);
    return status ? status : check_poses_not_degrees(survey, log, err);
}

int mfl_survey_add_log(struct mfl_survey *survey, const char *log_path, const char *trajectory_path,
                       struct mfl_err *err)
{
    if ((survey->logs.count + 1) * survey->rig.sensor_count > MFL_SURVEY_MAX_CHANNELS)
        return mfl_fail(err, -E2BIG, "a survey with this rig has at most %zu logs; add the others with map update",
                        MFL_SURVEY_MAX_CHANNELS / survey->rig.sensor_count);
    struct mfl_survey_log *log = MFL_PUSH(&survey->logs);
    *log = (struct mfl_survey_log){mfl_strdup(log_path), trajectory_path ? mfl_strdup(trajectory_path) : NULL};
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++) {
        log->corrections[sensor] =
            (struct mfl_correction){.gain = MAT3_IDENTITY, .delay_s = survey->rig.sensors[sensor].delay_s};
        survey->noise_shares[sensor] = 1;
    }
    struct mfl_log *file = NULL;
    int status = mfl_log_open(log_path, &survey->rig, survey->without_aids ? 0 : MFL_LOG_ALL, &file, err);
    if (!status && trajectory_path)
        status = mfl_trajectory_read(trajectory_path, &log->trajectory, err);
    if (!status)
        status = read_frames(survey, log, file, err);
    mfl_log_close(&file);
    if (!status && trajectory_path)
        status = check_trajectory(survey, log, err);
    if (!status && !survey->uncalibrated)
        mfl_survey_screen_spikes(survey, log);
    return status;
}

static int check_points(const struct mfl_points *points, const char *path, struct mfl_err *err)
{
    struct vec3 places_m[SIZE_SAMPLES];
    double sizes_ut[SIZE_SAMPLES];
    size_t count = MFL_MIN(points->count, SIZE_SAMPLES);
    for (size_t k = 0; k < count; k++) {
        places_m[k] = points->items[k * points->count / count].position_m;
        sizes_ut[k] = vec3_norm(points->items[k * points->count / count].field_ut);
    }
    int status = mfl_check_field_size(mfl_median(sizes_ut, count), 1, err);
    if (status)
        return mfl_fail_within(err, status, "%s", path);
    status = check_not_degrees(places_m, sizes_ut, count, path, err);
    for (size_t i = 0; !status && i < points->count; i++)
        status = check_position(points->items[i].position_m, path, err);
    return status;
}

int mfl_survey_add_points(struct mfl_survey *survey, const char *path, struct mfl_err *err)
{
    struct mfl_points points;
    int status = mfl_points_read(path, &points, err);
    if (status)
        return status;
    status = check_points(&points, path, err);
    struct mfl_reading_counts *tally = &survey->tallies[0];
    tally->given += points.count + points.missing;
    tally->missing += points.missing;
    for (size_t i = 0; !status && i < points.count; i++) {
        if (mfl_field_is_plausible(points.items[i].field_ut))
            *MFL_PUSH(&survey->points) = points.items[i];
        else
            tally->absurd++;
    }
    survey->noise_shares[0] = 1;
    free(points.items);
    return status;
}

void mfl_survey_free(struct mfl_survey *survey)
{
    for (size_t i = 0; i < survey->logs.count; i++) {
        struct mfl_survey_log *log = &survey->logs.items[i];
        free(log->path);
        free(log->trajectory_path);
        free(log->aids.items);
        free(log->glitches.items);
        free(log->times_s.items);
        free(log->readings_ut.items);
        mfl_trajectory_free(&log->trajectory);
    }
    free(survey->logs.items);
    free(survey->points.items);
    memset(survey, 0, sizeof *survey);
}
