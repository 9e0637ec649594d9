/* Keeps time, screens the sensors, runs a method, and has the robot searched for whenever its pose is not confirmed. */
#include "maps/estimator/estimator.h"

#include "maps/estimator/hint.h"
#include "maps/estimator/input/screen.h"
#include "maps/estimator/input/stillness.h"
#include "maps/estimator/input/timeline.h"
#include "maps/estimator/kernel/kernel.h"
#include "maps/estimator/measure/aids.h"
#include "maps/estimator/search/finder.h"
#include "proto/base/memory.h"

static const double JUMP_M = 0.3;      /* A start further than this from the last pose counts as a reset. */
static const double WIDE_HINT_M = 0.5; /* A vaguer pose is only a region to search. */
static const double WIDE_HINT_RAD = 0.8;
static const double PUT_OFF_S = 0.0126; /* With frames this close, a batch can wait for the next. */
static const double WILDEST = 1e4;      /* An aid in a wrong unit is still within this, and can be named. */

struct mfl_estimator {
    struct mfl_rig rig;
    struct mfl_tuning tuning;
    struct mfl_parameters parameters;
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
    struct mfl_queue queue;
    uint64_t previewed; /* The queue's open batch, when the method last saw it. */
    unsigned set_aside;
};

struct mfl_estimator *mfl_estimator_create_with(const struct mfl_method_table *table, const struct mfl_rig *rig,
                                                const struct mfl_tuning *tuning,
                                                const struct mfl_parameters *parameters,
                                                const struct mfl_executor *executor)
{
    struct mfl_estimator *estimator = mfl_alloc(1, sizeof *estimator);
    estimator->rig = *rig;
    estimator->tuning = *tuning;
    estimator->executor = executor;
    estimator->table = table;
    estimator->parameters = *parameters;
    struct mfl_setup setup = {&estimator->rig, &estimator->tuning, &estimator->parameters, executor};
    estimator->method = table->create(&setup);
    estimator->pose = (struct mfl_pose){.reason = MFL_REASON_NO_MAP, .bound_m = NAN};
    mfl_screen_init(&estimator->screen, &estimator->rig);
    mfl_queue_init(&estimator->queue, rig->sensor_count);
    mfl_finder_init(&estimator->finder, &setup);
    return estimator;
}

struct mfl_estimator *mfl_estimator_create(const struct mfl_rig *rig, const struct mfl_tuning *tuning,
                                           const struct mfl_executor *executor)
{
    struct mfl_parameters parameters;
    mfl_parameters_default(&parameters);
    return mfl_estimator_create_with(tuning->method == MFL_METHOD_IDF ? &mfl_idf_method : &mfl_tracker_method, rig,
                                     tuning, &parameters, executor);
}

void mfl_estimator_destroy(struct mfl_estimator **estimator)
{
    if (!*estimator)
        return;
    (*estimator)->table->destroy((*estimator)->method);
    mfl_finder_give_up(&(*estimator)->finder);
    mfl_queue_release(&(*estimator)->queue);
    mfl_map_release(&(*estimator)->map);
    free(*estimator);
    *estimator = NULL;
}

static void forget_pose(struct mfl_estimator *estimator, const struct mfl_region *region)
{
    mfl_finder_restart(&estimator->finder, region);
    estimator->pose = (struct mfl_pose){.state = MFL_SEARCHING,
                                        .reason = estimator->map ? estimator->finder.reason : MFL_REASON_NO_MAP,
                                        .resets = estimator->pose.resets,
                                        .bound_m = NAN};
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
    estimator->previewed = estimator->queue.ready;
    mfl_finder_restart(&estimator->finder, NULL);
    /* What a stale frame is answered with, until the method has stepped. */
    *pose = (struct mfl_pose){
        .state = MFL_SEARCHING, .reason = MFL_REASON_UNCONFIRMED, .resets = pose->resets, .bound_m = NAN};
}

void mfl_estimator_use_map(struct mfl_estimator *estimator, struct mfl_map *map, bool same_site)
{
    struct mfl_map *old = estimator->map;
    estimator->map = mfl_map_retain(map);
    mfl_finder_give_up(&estimator->finder);
    if (!same_site || !old || !map)
        forget_pose(estimator, NULL);
    mfl_map_release(&old);
}

bool mfl_estimator_has_work(const struct mfl_estimator *estimator)
{
    return estimator->queue.first < estimator->queue.ready || estimator->previewed < estimator->queue.open;
}

void mfl_estimator_work(struct mfl_estimator *estimator)
{
    struct mfl_queue *queue = &estimator->queue;
    if (!mfl_estimator_has_work(estimator))
        return;
    if (estimator->started && estimator->table->take)
        estimator->set_aside = estimator->table->take(estimator->method, estimator->map, queue);
    for (; queue->first < queue->ready; queue->first++)
        if (estimator->pose.state != MFL_TRACKING && estimator->map)
            mfl_finder_observe(&estimator->finder, mfl_queue_at(queue, queue->first));
    estimator->previewed = queue->open;
}

static void follow(struct mfl_estimator *estimator)
{
    struct mfl_pose *pose = &estimator->pose;
    uint32_t resets = pose->resets;
    bool was_tracking = pose->state == MFL_TRACKING;
    *pose = (struct mfl_pose){.reason = estimator->map ? estimator->finder.reason : MFL_REASON_NO_MAP, .bound_m = NAN};
    if (estimator->started) {
        pose->has_estimate = true;
        estimator->table->step(estimator->method, estimator->map, &estimator->observation, pose);
    } else if (estimator->map && !estimator->observation.usable) {
        pose->reason = MFL_REASON_NO_READINGS;
    }
    pose->resets += resets;
    if (estimator->started &&
        !(pose->has_estimate && isfinite(pose->body.position_m.x + pose->body.attitude.w + pose->covariance[0][0])))
        forget_pose(estimator, NULL);
    if (pose->state != MFL_TRACKING && estimator->map && mfl_screen_wrong_unit(&estimator->screen))
        pose->reason = MFL_REASON_WRONG_UNIT;
    if (pose->state == MFL_TRACKING && !was_tracking)
        mfl_finder_restart(&estimator->finder, NULL);
    if (was_tracking && pose->state != MFL_TRACKING)
        estimator->finder.faded =
            estimator->started && pose->reason != MFL_REASON_UNCONFIRMED && pose->reason != MFL_REASON_NO_READINGS;
}

static void add_aid(struct mfl_estimator *estimator, enum mfl_input input, double t_s, struct vec3 value)
{
    if (estimator->timeline.frame_count)
        mfl_aid_add(&estimator->queue.aids[input], estimator->timeline.now_s,
                    mfl_timeline_place(&estimator->timeline, t_s), value);
}

void mfl_estimator_add_odometry(struct mfl_estimator *estimator, double t_s, const struct mfl_odometry *odometry)
{
    struct vec3 rates = {odometry->speed_mps, odometry->has_sideways ? odometry->sideways_mps : 0,
                         odometry->yaw_rate_radps};
    if (estimator->rig.motion != MFL_MOTION_FREE && vec3_norm(rates) < WILDEST)
        add_aid(estimator, MFL_ODOMETRY, t_s, (struct vec3){rates.x, odometry->has_sideways ? rates.y : NAN, rates.z});
}

void mfl_estimator_add_imu(struct mfl_estimator *estimator, double t_s, const struct mfl_imu *imu)
{
    struct quat mounting = mfl_rig_imu_mounting(&estimator->rig);
    if (vec3_norm(imu->rate_radps) < WILDEST)
        add_aid(estimator, MFL_GYROSCOPE, t_s, quat_rotate(mounting, imu->rate_radps));
    if (imu->has_force && vec3_norm(imu->force_mps2) < WILDEST)
        add_aid(estimator, MFL_ACCELEROMETER, t_s, quat_rotate(mounting, imu->force_mps2));
}

static void observe(struct mfl_estimator *estimator, const struct mfl_frame *frame)
{
    struct mfl_observation *observation = &estimator->observation;
    if (frame->has_odometry)
        mfl_estimator_add_odometry(estimator, frame->t_s, &frame->odometry);
    if (frame->has_imu)
        mfl_estimator_add_imu(estimator, frame->t_s, &frame->imu);
    observation->now_s = estimator->timeline.now_s;
    const struct vec3 *wheels = mfl_aid_latest(&estimator->queue.aids[MFL_ODOMETRY], observation->now_s);
    observation->has_odometry = wheels && !(estimator->set_aside >> MFL_ODOMETRY & 1);
    if (wheels)
        observation->odometry = (struct mfl_odometry){wheels->x, wheels->z, !isnan(wheels->y), wheels->y};
    mfl_screen_frame(&estimator->screen, frame, observation);
    observation->still_s = mfl_stillness_update(&estimator->stillness, observation);
    mfl_queue_add(&estimator->queue, observation);
}

enum mfl_step mfl_estimator_step(struct mfl_estimator *estimator, const struct mfl_frame *frame, struct mfl_pose *out)
{
    struct mfl_observation *observation = &estimator->observation;
    mfl_estimator_work(estimator);
    enum mfl_step step = mfl_timeline_advance(&estimator->timeline, frame,
                                              mfl_screen_unbroken(&estimator->screen, frame), &observation->elapsed_s);
    if (step != MFL_STEP_STALE) {
        observation->after_gap = step == MFL_STEP_GAP;
        observe(estimator, frame);
        if (observation->elapsed_s > PUT_OFF_S)
            mfl_estimator_work(estimator);
        follow(estimator);
    }
    *out = estimator->pose;
    out->t_s = frame->t_s;
    mfl_judge_clock(mfl_timeline_report(&estimator->timeline).fault, out);
    return step;
}

int mfl_estimator_set_pose(struct mfl_estimator *estimator, const struct mfl_hint *hint, struct mfl_err *err)
{
    struct mfl_start start;
    int status = mfl_hint_to_start(hint, &estimator->rig, estimator->map, &start, err);
    if (status < 0)
        return status;
    mfl_estimator_work(estimator);
    start.now_s = estimator->timeline.now_s;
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

static struct mfl_input_report report_aid(const struct mfl_estimator *estimator, const struct mfl_aid_model *model)
{
    const struct mfl_aid *aid = &estimator->queue.aids[model->input];
    if (mfl_aid_is_silent(aid, estimator->timeline.now_s))
        return (struct mfl_input_report){aid->heard ? MFL_INPUT_SILENT : MFL_INPUT_ABSENT};
    if (aid->off_clock && !mfl_aid_latest(aid, estimator->timeline.now_s))
        return (struct mfl_input_report){MFL_INPUT_SET_ASIDE, .fault = model->off_clock};
    return (struct mfl_input_report){MFL_INPUT_OK};
}

void mfl_estimator_report(const struct mfl_estimator *estimator, struct mfl_report *out)
{
    out->misfit = out->field_change_ut = 0;
    out->inputs[MFL_CLOCK] = mfl_timeline_report(&estimator->timeline);
    for (const struct mfl_aid_model *const *model = mfl_aid_models; *model; model++)
        out->inputs[(*model)->input] = report_aid(estimator, *model);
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
    return estimator->map && !isfinite(estimator->pose.bound_m) && estimator->pose.state != MFL_TRACKING &&
           mfl_finder_due(&estimator->finder);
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
    if (mfl_finder_answer(&estimator->finder, *search, estimator->map, estimator->timeline.now_s, &start))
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
