/* Lays one drive over a map. */
#include "maps/heal/heal.h"

#include <string.h>

#include "maps/estimator/estimator.h"
#include "maps/fit/learn/learn.h"
#include "maps/fit/poses/poses.h"
#include "proto/base/statistics.h"

#define LEAST_PATH_M 3
#define SEARCH_S 2     /* Between searches, which would otherwise take most of the time. */
#define TRACKED_M 0.05 /* A tracker's poses are taken to be no better than this, since they jitter. */
#define TRACKED_RAD 0.2
#define GAIN_SIGMA 0.02
#define FAULTY 2.5      /* Times the usual sensor's misfit. */
#define POOR 3          /* Times the misfit to be expected, in the best quarter of a drive. */
#define KEPT_SEGMENTS 3 /* One in so many, since changes are broad. */
#define REPEAT_FRAMES 20

/* ---- Tracking */

/* The survey holds its readings and aids in the body frame already. */
static struct mfl_rig body_rig(const struct mfl_survey *survey)
{
    struct mfl_rig rig = survey->rig;
    rig.ut_per_unit = 1;
    rig.imu.attitude = QUAT_IDENTITY;
    for (struct mfl_sensor *sensor = rig.sensors; sensor < rig.sensors + rig.sensor_count; sensor++) {
        sensor->mounting = QUAT_IDENTITY;
        sensor->gain = MAT3_IDENTITY;
        sensor->bias = (struct vec3){0};
    }
    return rig;
}

static void fill_frame(const struct mfl_survey *survey, size_t index, struct mfl_frame *frame)
{
    const struct mfl_survey_log *log = survey->logs.items;
    frame->t_s = log->times_s.items[index];
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
        mfl_frame_set(frame, sensor, mfl_survey_reading(survey, log, index, sensor));
    if (!log->aids.count)
        return;
    const struct mfl_aids *aids = &log->aids.items[index];
    bool slides = !isnan(aids->sideways_mps);
    frame->odometry =
        (struct mfl_odometry){aids->forward_mps, aids->turn_radps, slides, slides ? aids->sideways_mps : 0};
    frame->has_odometry = !isnan(aids->forward_mps + aids->turn_radps);
    frame->imu = (struct mfl_imu){mfl_aids_rate(aids), vec3_is_finite(mfl_aids_force(aids)), mfl_aids_force(aids)};
    frame->has_imu = vec3_is_finite(frame->imu.rate_radps);
}

/* A tracker may put part of a change down to tilt. The floor knows better. */
static struct transform on_floor(const struct mfl_map *map, struct transform body)
{
    struct mfl_floor floor;
    if (mfl_map_floor(map, body.position_m, &floor)) {
        struct quat tilt = {floor.slope_y, -floor.slope_x, 0,
                            1 + sqrt(1 + square(floor.slope_x) + square(floor.slope_y))};
        body.attitude = quat_mul(quat_normalized(tilt), quat_from_yaw(quat_yaw(body.attitude)));
    }
    return body;
}

/* Returns the share of frames that are tracking, from the first that is. The path gets their poses, and those in doubt
 * that lead from one of them to the next without a jump: that is where the changes are. */
static double track(const struct mfl_survey *survey, struct mfl_map *map, struct mfl_trajectory *path)
{
    struct mfl_rig rig = body_rig(survey);
    struct mfl_tuning tuning = mfl_tuning_default();
    struct mfl_estimator *estimator = mfl_estimator_create(&rig, &tuning, NULL);
    mfl_estimator_use_map(estimator, map, false);
    size_t frames = survey->logs.items->times_s.count, tracking = 0, confirmed = 0, since_found = 0;
    struct mfl_frame frame = {0};
    struct mfl_pose pose = {0};
    double searched_s = INFINITY;
    bool held = false;
    for (size_t index = 0; index < frames; index++) {
        uint32_t resets = pose.resets;
        fill_frame(survey, index, &frame);
        mfl_estimator_step(estimator, &frame, &pose);
        if (fabs(frame.t_s - searched_s) >= SEARCH_S && mfl_estimator_wants_search(estimator)) {
            struct mfl_search *search = mfl_estimator_take_search(estimator);
            mfl_search_run(search, NULL);
            mfl_estimator_finish_search(estimator, &search);
            searched_s = frame.t_s;
        }
        held &= pose.has_estimate && pose.resets == resets;
        if (!held)
            path->count = confirmed;
        held |= pose.state == MFL_TRACKING;
        if (held)
            *MFL_PUSH(path) = (struct mfl_stamped_pose){
                frame.t_s, rig.motion == MFL_MOTION_FREE ? pose.body : on_floor(map, pose.body)};
        if (pose.state == MFL_TRACKING) {
            confirmed = path->count;
            tracking++;
        }
        since_found += tracking > 0;
    }
    path->count = confirmed;
    mfl_trajectory_finish(path);
    mfl_estimator_destroy(&estimator);
    return (double)tracking / (double)MFL_MAX(since_found, 1);
}

double mfl_drive_tracking(const struct mfl_drive *drive, struct mfl_map *map)
{
    struct mfl_trajectory path = {0};
    double share = track(&drive->survey, map, &path);
    mfl_trajectory_free(&path);
    return share;
}

/* ---- Calibration against the map */

static void calibrate(struct mfl_job *job, const struct mfl_map *map)
{
    for (size_t sensor = 0; sensor < job->survey->rig.sensor_count; sensor++) {
        struct mfl_sensor_fit fit = mfl_sensor_fit_to_map(job->survey, sensor, map, GAIN_SIGMA);
        if (fit.readings && !fit.determined_axes)
            mfl_job_fail(job, "the calibration");
        /* A dead axis cannot be undone. Left as it is, its sensor fits poorly and is set aside. */
        if (!(fabs(mat3_determinant(&fit.matrix)) < 5))
            continue;
        struct mfl_correction *correction = &job->survey->logs.items->corrections[sensor];
        correction->gain = mat3_mul(&fit.matrix, &correction->gain);
        correction->bias_ut = mat3_apply(&fit.matrix, vec3_add(correction->bias_ut, fit.centre_ut));
    }
    mfl_job_recut(job);
}

/* ---- What is left over */

/* Of one sensor's differences from the map, or with SIZE_MAX of all that are not faulty: the size per axis that a
 * share of them stay under. NaN if there are none. */
static double misfit_ut(const struct mfl_drive *drive, const struct mfl_job *job, const struct mfl_map *map,
                        size_t sensor, double share)
{
    MFL_ARRAY(double) sizes_ut = {0};
    struct mfl_field field;
    MFL_EACH (segment, &job->segments)
        if ((sensor == SIZE_MAX ? !(drive->faulty >> segment->sensor & 1) : segment->sensor == sensor) &&
            mfl_map_field(map, segment->position_m, &field))
            *MFL_PUSH(&sizes_ut) = vec3_distance(mfl_segment_field(segment), field.field_ut) / sqrt(3);
    double found_ut = isnan(mfl_median(sizes_ut.items, sizes_ut.count))
                          ? NAN
                          : sizes_ut.items[(size_t)(share * (double)sizes_ut.count)];
    free(sizes_ut.items);
    return found_ut;
}

static void find_faulty(struct mfl_drive *drive, const struct mfl_job *job, const struct mfl_map *map)
{
    double usual_ut = fmax(misfit_ut(drive, job, map, SIZE_MAX, 0.25), mfl_map_traits(map)->noise_ut / 2);
    for (size_t sensor = 0; sensor < drive->survey.rig.sensor_count; sensor++) {
        if (misfit_ut(drive, job, map, sensor, 0.25) > FAULTY * usual_ut) {
            drive->faulty |= UINT64_C(1) << sensor;
            drive->survey.noise_shares[sensor] = 1e4;
        }
    }
}

static void keep_residuals(struct mfl_drive *drive, const struct mfl_job *job, const struct mfl_map *map)
{
    for (size_t i = 0; i < job->segments.count; i += KEPT_SEGMENTS) {
        struct mfl_segment segment = job->segments.items[i];
        struct mfl_field field;
        if (drive->faulty >> segment.sensor & 1 || !mfl_map_field(map, segment.position_m, &field))
            continue;
        for (int axis = 0; axis < 3; axis++)
            segment.field_ut[axis] -= (float)vec3_at(field.field_ut, axis);
        *MFL_PUSH(&drive->residuals) = segment;
    }
}

static double length_m(const struct mfl_graph *graph)
{
    double sum_m = 0;
    for (size_t k = 1; k < graph->keyframes.count; k++)
        if (graph->keyframes.items[k].follows)
            sum_m += vec3_distance(mfl_graph_position(graph, k), mfl_graph_position(graph, k - 1));
    return sum_m;
}

void mfl_drive_place(struct mfl_drive *drive, struct mfl_map *map, const struct mfl_job *common)
{
    struct mfl_survey_log *log = drive->survey.logs.items;
    struct mfl_job job = {&drive->survey, .unsolved = common->unsolved};
    drive->tracking = track(&drive->survey, map, &log->trajectory);
    struct mfl_graph graph = mfl_graph_create(&job);
    drive->placed_m = length_m(&graph);
    drive->use = MFL_DRIVE_NOT_FOUND;
    if (drive->placed_m >= LEAST_PATH_M) {
        calibrate(&job, map);
        find_faulty(drive, &job, map);
        graph.noises[MFL_NOISE_POSITION] = (struct mfl_noise){2 * TRACKED_M, TRACKED_M, true};
        graph.noises[MFL_NOISE_HEADING] = (struct mfl_noise){2 * TRACKED_RAD, TRACKED_RAD, true};
        mfl_poses_correct_m(&graph, &(struct mfl_constraints){.given = true, .map = map});
        calibrate(&job, map);
        find_faulty(drive, &job, map);
        drive->misfit_ut = misfit_ut(drive, &job, map, SIZE_MAX, 0.5);
        bool fits = misfit_ut(drive, &job, map, SIZE_MAX, 0.25) < POOR * mfl_map_traits(map)->noise_ut;
        drive->use = fits ? MFL_DRIVE_USED : MFL_DRIVE_POOR_FIT;
        if (fits)
            keep_residuals(drive, &job, map);
    }
    mfl_graph_free(&graph);
    free(job.segments.items);
}

/* Whether the other holds the frames in the middle of this one, at the same time. */
static bool holds_middle_of(const struct mfl_survey *other, const struct mfl_survey *survey)
{
    const struct mfl_survey_log *a = survey->logs.items, *b = other->logs.items;
    size_t first = a->times_s.count / 2, count = MFL_MIN(a->times_s.count - first, REPEAT_FRAMES);
    const double *at_s =
        bsearch(&a->times_s.items[first], b->times_s.items, b->times_s.count, sizeof(double), mfl_compare_doubles);
    size_t frame = at_s ? (size_t)(at_s - b->times_s.items) : b->times_s.count;
    return survey->rig.sensor_count == other->rig.sensor_count && frame + count <= b->times_s.count &&
           !memcmp((const char *)mfl_survey_slot(survey, a, first, 0),
                   (const char *)mfl_survey_slot(other, b, frame, 0),
                   3 * count * survey->rig.sensor_count * sizeof(float));
}

bool mfl_drive_repeats(const struct mfl_drive *drive, const struct mfl_drive *other)
{
    return holds_middle_of(&other->survey, &drive->survey) || holds_middle_of(&drive->survey, &other->survey);
}

void mfl_drive_free(struct mfl_drive *drive)
{
    mfl_survey_free(&drive->survey);
    free(drive->residuals.items);
}
