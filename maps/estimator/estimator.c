/* Keeps time, screens the sensors, runs a method, and has the robot searched for whenever that is not tracking. */
#include "maps/estimator/estimator.h"

#include "maps/estimator/hint.h"
#include "maps/estimator/input/screen.h"
#include "maps/estimator/input/stillness.h"
#include "maps/estimator/input/timeline.h"
#include "maps/estimator/kernel/kernel.h"
#include "maps/estimator/search/finder.h"
#include "proto/base/memory.h"

static const double JUMP_M = 0.3;      /* A start further than this from the last pose counts as a reset. */
static const double WIDE_HINT_M = 0.5; /* A vaguer pose is only a region to search. */
static const double WIDE_HINT_RAD = 0.8;

struct mfl_estimator {
    struct mfl_rig rig;
    struct mfl_tuning tuning;
    const struct mfl_executor *executor;
    const struct mfl_method_table *table;
    void *method;
    struct mfl_map *map;
    bool started; /* The method has a pose to follow. */
    bool ever_started;
    struct mfl_pose pose;
    struct mfl_timeline timeline;
    struct mfl_screen screen;
    struct mfl_stillness stillness;
    struct mfl_observation observation;
    struct mfl_finder finder;
    double odometry_t_s;
    bool has_odometry;
    struct mfl_odometry odometry;
};

struct mfl_estimator *mfl_estimator_create_with(const struct mfl_method_table *table, const struct mfl_rig *rig,
                                                const struct mfl_tuning *tuning, const struct mfl_executor *executor)
{
    struct mfl_estimator *estimator = mfl_alloc(1, sizeof *estimator);
    estimator->rig = *rig;
    estimator->tuning = *tuning;
    estimator->executor = executor;
    estimator->table = table;
    estimator->method = table->create(&estimator->rig, &estimator->tuning, executor);
    estimator->pose.reason = MFL_REASON_NO_MAP;
    mfl_screen_init(&estimator->screen, &estimator->rig);
    mfl_finder_init(&estimator->finder, &estimator->rig, tuning->seed);
    return estimator;
}

struct mfl_estimator *mfl_estimator_create(const struct mfl_rig *rig, const struct mfl_tuning *tuning,
                                           const struct mfl_executor *executor)
{
    return mfl_estimator_create_with(tuning->method == MFL_METHOD_IDF ? &mfl_idf_method : &mfl_tracker_method, rig,
                                     tuning, executor);
}

void mfl_estimator_destroy(struct mfl_estimator **estimator)
{
    if (!*estimator)
        return;
    (*estimator)->table->destroy((*estimator)->method);
    mfl_finder_close_searches(&(*estimator)->finder);
    mfl_map_release(&(*estimator)->map);
    free(*estimator);
    *estimator = NULL;
}

static void forget_pose(struct mfl_estimator *estimator, const struct mfl_region *region)
{
    mfl_finder_restart(&estimator->finder, region);
    estimator->pose = (struct mfl_pose){.state = MFL_SEARCHING,
                                        .reason = estimator->map ? estimator->finder.reason : MFL_REASON_NO_MAP,
                                        .resets = estimator->pose.resets};
    estimator->started = false;
}

static void start_method(struct mfl_estimator *estimator, const struct mfl_start *start)
{
    struct mfl_pose *pose = &estimator->pose;
    bool seamless = start->source == MFL_SOURCE_FOUND && pose->has_estimate &&
                    vec3_distance(pose->body.position_m, start->body.position_m) < JUMP_M;
    pose->resets += estimator->ever_started && !seamless;
    estimator->table->start(estimator->method, estimator->map, start);
    estimator->started = estimator->ever_started = true;
    mfl_finder_restart(&estimator->finder, NULL);
    /* What a stale frame is answered with, until the method has stepped. */
    *pose = (struct mfl_pose){.state = MFL_SEARCHING, .reason = MFL_REASON_UNCONFIRMED, .resets = pose->resets};
}

void mfl_estimator_use_map(struct mfl_estimator *estimator, struct mfl_map *map, bool same_site)
{
    struct mfl_map *old = estimator->map;
    estimator->map = mfl_map_retain(map);
    mfl_finder_close_searches(&estimator->finder);
    if (!same_site || !old || !map)
        forget_pose(estimator, NULL);
    mfl_map_release(&old);
}

static void follow(struct mfl_estimator *estimator)
{
    struct mfl_pose *pose = &estimator->pose;
    uint32_t resets = pose->resets;
    bool was_tracking = pose->state == MFL_TRACKING;
    *pose = (struct mfl_pose){.reason = estimator->map ? estimator->finder.reason : MFL_REASON_NO_MAP};
    if (estimator->started) {
        pose->has_estimate = true;
        estimator->table->step(estimator->method, estimator->map, &estimator->observation, pose);
    } else if (estimator->map && !estimator->observation.usable) {
        pose->reason = MFL_REASON_NO_READINGS;
    }
    pose->resets += resets;
    if (pose->has_estimate && !isfinite(pose->body.position_m.x + pose->body.attitude.w + pose->covariance[0][0]))
        forget_pose(estimator, NULL);
    if (pose->state != MFL_TRACKING && estimator->map && mfl_screen_wrong_unit(&estimator->screen))
        pose->reason = MFL_REASON_WRONG_UNIT;

    if (pose->state != MFL_TRACKING && estimator->map)
        mfl_finder_observe(&estimator->finder, &estimator->observation);
    else if (!was_tracking)
        mfl_finder_restart(&estimator->finder, NULL);
}

enum mfl_step mfl_estimator_step(struct mfl_estimator *estimator, const struct mfl_frame *frame, struct mfl_pose *out)
{
    double elapsed_s;
    enum mfl_step step =
        mfl_timeline_advance(&estimator->timeline, frame, mfl_screen_unbroken(&estimator->screen, frame), &elapsed_s);
    if (step != MFL_STEP_STALE) {
        struct mfl_observation *observation = &estimator->observation;
        mfl_screen_frame(&estimator->screen, frame, elapsed_s, observation);
        if (estimator->has_odometry && fabs(frame->t_s - estimator->odometry_t_s) < 0.3) {
            observation->has_odometry = true;
            observation->odometry = estimator->odometry;
        }
        observation->after_gap = step == MFL_STEP_GAP;
        observation->still_s = mfl_stillness_update(&estimator->stillness, observation);
        follow(estimator);
    }
    *out = estimator->pose;
    out->t_s = frame->t_s;
    out->bound_m = out->has_estimate ? 2.63 * sqrt(out->covariance[0][0] + out->covariance[1][1]) : NAN;
    return step;
}

void mfl_estimator_add_odometry(struct mfl_estimator *estimator, double t_s, const struct mfl_odometry *odometry)
{
    estimator->has_odometry = true;
    estimator->odometry_t_s = t_s;
    estimator->odometry = *odometry;
}

void mfl_estimator_add_imu(struct mfl_estimator *estimator, double t_s, const struct mfl_imu *imu)
{
    (void)estimator, (void)t_s, (void)imu; /* This filter has no use for one. */
}

bool mfl_estimator_has_work(const struct mfl_estimator *estimator)
{
    return estimator->started && estimator->table->has_work && estimator->table->has_work(estimator->method);
}

void mfl_estimator_work(struct mfl_estimator *estimator)
{
    if (mfl_estimator_has_work(estimator))
        estimator->table->work(estimator->method, estimator->map);
}

int mfl_estimator_set_pose(struct mfl_estimator *estimator, const struct mfl_hint *hint, struct mfl_err *err)
{
    struct mfl_start start;
    int status = mfl_hint_to_start(hint, &estimator->rig, estimator->map, &start, err);
    if (status < 0)
        return status;
    if (start.sigma_m > WIDE_HINT_M || start.sigma_rad > WIDE_HINT_RAD)
        forget_pose(estimator, &(struct mfl_region){start.body.position_m, 3 * start.sigma_m + WIDE_HINT_M});
    else
        start_method(estimator, &start);
    return 0;
}

int mfl_estimator_relocalize(struct mfl_estimator *estimator, const struct mfl_region *region, struct mfl_err *err)
{
    int status = mfl_region_check(region, estimator->map, err);
    if (status == 0)
        forget_pose(estimator, region);
    return status;
}

void mfl_estimator_report(const struct mfl_estimator *estimator, struct mfl_report *out)
{
    out->misfit = out->field_change_ut = 0;
    for (size_t i = 0; i < MFL_INPUTS; i++)
        out->inputs[i] = (struct mfl_input_report){0};
    out->field_ut = estimator->screen.size_ut;
    out->hypotheses = estimator->started;
    for (size_t i = 0; i < estimator->rig.sensor_count; i++)
        out->sensors[i] = (struct mfl_sensor_report){estimator->screen.sensors[i].health};
    if (estimator->table->report)
        estimator->table->report(estimator->method, out);
    if (estimator->started)
        return;
    out->misfit = out->field_change_ut = 0;
    out->hypotheses = 0;
    for (size_t i = 0; i < estimator->rig.sensor_count; i++)
        out->sensors[i] = (struct mfl_sensor_report){estimator->screen.sensors[i].health, out->sensors[i].bias_ut};
}

void mfl_estimator_set_biases(struct mfl_estimator *estimator, const struct vec3 *biases_ut)
{
    if (estimator->table->set_biases)
        estimator->table->set_biases(estimator->method, biases_ut);
}

bool mfl_estimator_wants_search(const struct mfl_estimator *estimator)
{
    return estimator->map && mfl_finder_due(&estimator->finder);
}

struct mfl_search *mfl_estimator_take_search(struct mfl_estimator *estimator)
{
    if (!mfl_estimator_wants_search(estimator))
        return NULL;
    struct mfl_report report;
    mfl_estimator_report(estimator, &report);
    return mfl_finder_ask(&estimator->finder, estimator->map, &report);
}

void mfl_estimator_finish_search(struct mfl_estimator *estimator, struct mfl_search **search)
{
    struct mfl_start start;
    if (mfl_finder_answer(&estimator->finder, *search, estimator->map, estimator->pose.state == MFL_DEGRADED, &start))
        start_method(estimator, &start);
    *search = NULL;
}

enum mfl_step mfl_estimator_step_and_search(struct mfl_estimator *estimator, const struct mfl_frame *frame,
                                            struct mfl_pose *out)
{
    enum mfl_step step = mfl_estimator_step(estimator, frame, out);
    struct mfl_search *search = mfl_estimator_take_search(estimator);
    if (search) {
        mfl_search_run(search, estimator->executor);
        mfl_estimator_finish_search(estimator, &search);
    }
    return step;
}

const char *mfl_kernel_name(void)
{
    return mfl_kernel(0)->name;
}
