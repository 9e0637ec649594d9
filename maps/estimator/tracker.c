/* The default method: the posterior, stepped through each batch once its aids have come, and standing still while the
 * robot does. */
#include <string.h>

#include "maps/estimator/estimate.h"
#include "maps/estimator/measure/aids.h"
#include "maps/estimator/measure/magnetic.h"
#include "maps/estimator/method.h"

static const double JUMP_M = 0.3, ROUGH_HINT = 5;
static const double CONFIRMING_M = 2;          /* The drive after which biases are worth keeping. */
static const double STRAY_UT = 2, STRAY_S = 8; /* A bias that leaps further is a disturbance, until it has lasted. */
static const double PARKING_S = 2, PARKING_MPS = 0.12;
static const double NOTICED_UT = 0.3,
                    MOST_HIDDEN_M = 0.3; /* The change that ends a rest, and the way that it may take. */
static const double JUDGING_LENGTHS = 3; /* A wider estimate cannot tell a good aid from a bad one. */
static const double DRIFT_S = 3, MOST_DRIFT_UT = 12;
static const double FINE_MISFIT = 0.15; /* Of the map's variance, what is reported as a misfit of 1. */
static const double MISFIT_S = 0.3, DISTURBED = 10;

struct sensor {
    struct vec3 bias_ut;             /* Confirmed by driving. */
    struct vec3 parked_ut, drift_ut; /* Its reading when the robot parked, and the slow change since. */
    double stray_s;
    double misfit_ut2, own_ut2; /* Recent, per axis: with the offset that all share, and without. */
};

struct tracker {
    struct mfl_setup setup;
    struct mfl_model model;
    struct mfl_posterior posterior;
    struct mfl_hypothesis *preview; /* The likeliest, taken on through the batches that await their aids. */
    double t_s;                     /* Of the posterior. */
    struct mfl_estimate estimate;
    bool has_biases, settled; /* Settled: they are this hypothesis's own, so any news of them is a disturbance. */
    bool parked, jumped;
    double hidden_m; /* How far it may go before a parked robot notices. */
    double held_m;   /* The last bound, while it may shrink only slowly. */
    unsigned set_aside;
    struct mfl_aid_health aids[MFL_INPUTS];
    struct sensor sensors[MFL_MAX_SENSORS];
};

static void *create(const struct mfl_setup *setup)
{
    struct tracker *tracker = mfl_alloc(1, sizeof *tracker);
    tracker->setup = *setup;
    mfl_model_init(&tracker->model, setup->rig, setup->parameters);
    mfl_posterior_init(&tracker->posterior, &tracker->model, mfl_tracking_capacity(&tracker->model));
    mfl_posterior_reserve(&tracker->posterior);
    tracker->preview = mfl_hypothesis_create(&tracker->model);
    return tracker;
}

static void destroy(void *method)
{
    struct tracker *tracker = method;
    free(tracker->preview);
    mfl_posterior_release(&tracker->posterior);
    mfl_model_release(&tracker->model);
    free(tracker);
}

static void start(void *method, const struct mfl_map *map, const struct mfl_start *from)
{
    struct tracker *tracker = method;
    const struct mfl_parameters *p = tracker->setup.parameters;
    struct mfl_posterior *posterior = &tracker->posterior;
    struct vec3 biases_ut[MFL_MAX_SENSORS];
    for (size_t i = 0; i < tracker->setup.rig->sensor_count; i++)
        biases_ut[i] = tracker->sensors[i].bias_ut;
    bool saved = from->source == MFL_SOURCE_SAVED;
    struct mfl_prior prior = {from->body,      from->sigma_m, from->sigma_rad,
                              p->usual_speed,  biases_ut,     saved && tracker->has_biases ? p->learned_bias : p->bias,
                              p->hint_evidence};
    mfl_model_use_map(&tracker->model, map);
    posterior->count = 0;
    posterior->habits = from->posterior ? from->posterior->habits
                                        : (struct mfl_habits){p->usual_speed, .roughness = sqrt(p->first_misfit)};
    posterior->aids = from->posterior ? from->posterior->aids : ~0U;
    for (size_t i = 0; i < (from->posterior ? MFL_MIN(from->posterior->count, posterior->capacity) : 1); i++) {
        struct mfl_hypothesis *hypothesis = mfl_posterior_add(posterior);
        mfl_hypothesis_start(&tracker->model, hypothesis, &prior);
        hypothesis->mode.aids = posterior->aids;
        if (saved)
            mfl_evidence_doubt(&hypothesis->evidence, p->saved_doubt, from->body.position_m, tracker->model.length_m);
        if (from->posterior)
            mfl_hypothesis_adopt(&tracker->model, hypothesis, from->posterior->model, from->posterior->hypotheses[i],
                                 from->sensors);
    }
    if (from->source == MFL_SOURCE_GIVEN) {
        /* Hints are at times rougher than they say, and aids wrong from the start, but too seldom to widen the bound.
         */
        struct mfl_hypothesis *rough = mfl_posterior_add(posterior);
        prior.sigma_m *= ROUGH_HINT;
        prior.sigma_rad *= ROUGH_HINT;
        prior.evidence = -p->step_doubt;
        mfl_hypothesis_start(&tracker->model, rough, &prior);
        rough->cost = 1 - log(MFL_RISK);
    }
    tracker->t_s = from->now_s;
    tracker->held_m = 0;
    tracker->parked = tracker->jumped = tracker->settled = false;
    mfl_estimate_from(posterior, posterior->count, tracker->t_s, tracker->setup.tuning->alert_limit_m,
                      &tracker->estimate);
}

static void park(struct tracker *tracker, const struct mfl_batch *batch)
{
    const struct mfl_hypothesis *best = tracker->posterior.hypotheses[0];
    double slope_ut_per_m = sqrt(3 * best->evidence.contrast_ut2) / tracker->model.length_m;
    tracker->parked = true;
    tracker->hidden_m =
        batch->aids & best->mode.aids & 1U << MFL_ODOMETRY ? 0 : MFL_MIN(NOTICED_UT / slope_ut_per_m, MOST_HIDDEN_M);
    for (size_t i = 0; i < tracker->setup.rig->sensor_count; i++)
        tracker->sensors[i].parked_ut = tracker->sensors[i].drift_ut = (struct vec3){NAN};
    for (size_t i = 0; i < tracker->posterior.count; i++)
        memset(tracker->posterior.hypotheses[i]->state.mean + MFL_VELOCITY, 0,
               (tracker->model.offset - MFL_VELOCITY) * sizeof(float));
}

/* Whatever changes slowly under a parked robot is its biases. False once they have changed more than warmth explains.
 */
static bool follow_drift(struct tracker *tracker, const struct mfl_batch *batch)
{
    bool credible = true;
    for (size_t i = 0; i < tracker->setup.rig->sensor_count; i++) {
        struct sensor *sensor = &tracker->sensors[i];
        struct vec3 field_ut = batch->readings[i].field_ut;
        if (batch->readings[i].frames == 0)
            continue;
        if (isnan(sensor->parked_ut.x))
            sensor->parked_ut = field_ut, sensor->drift_ut = (struct vec3){0};
        double resting_s = batch->still_s - PARKING_S,
               share = batch->elapsed_s / (MFL_MIN(resting_s, DRIFT_S) + batch->elapsed_s);
        struct vec3 *mean_ut = resting_s < DRIFT_S ? &sensor->parked_ut : &sensor->drift_ut;
        *mean_ut = vec3_add_scaled(*mean_ut, vec3_sub(field_ut, vec3_add(sensor->parked_ut, sensor->drift_ut)), share);
        credible &= vec3_norm(sensor->drift_ut) < MOST_DRIFT_UT;
    }
    return credible;
}

static void doubt_all(struct tracker *tracker, double doubt)
{
    for (size_t k = 0; k < tracker->posterior.count; k++) {
        struct mfl_hypothesis *hypothesis = tracker->posterior.hypotheses[k];
        mfl_evidence_doubt(&hypothesis->evidence, doubt, hypothesis->body.position_m, tracker->model.length_m);
    }
}

static void wake(struct tracker *tracker, bool credible)
{
    tracker->parked = false;
    for (size_t k = 0; k < tracker->posterior.count; k++) {
        struct mfl_hypothesis *hypothesis = tracker->posterior.hypotheses[k];
        mfl_motion_wake(&tracker->model, hypothesis, tracker->hidden_m);
        for (size_t i = 0; i < tracker->setup.rig->sensor_count; i++)
            if (!isnan(tracker->sensors[i].drift_ut.x))
                mfl_magnetic_drift(&tracker->model, hypothesis, i, tracker->sensors[i].drift_ut);
    }
    if (!credible)
        doubt_all(tracker, tracker->setup.parameters->step_doubt);
}

static bool shows_rest(const struct tracker *tracker, const struct mfl_batch *batch)
{
    bool seen = false;
    for (size_t i = 0; i < tracker->setup.rig->sensor_count; i++)
        seen |= batch->readings[i].frames > 0;
    return seen && batch->still_s > PARKING_S && batch->elapsed_s < PARKING_S;
}

static void watch_inputs(struct tracker *tracker, const struct mfl_batch *batch)
{
    const struct mfl_model *model = &tracker->model;
    const struct mfl_hypothesis *best = tracker->posterior.hypotheses[0];
    bool confirmed = mfl_is_confirmed(&best->evidence) && best->sensors > 0 &&
                     tracker->estimate.findings.bound_m < JUDGING_LENGTHS * model->length_m;
    tracker->set_aside =
        mfl_aids_judge(tracker->aids, model, &tracker->posterior.filter, confirmed ? best : NULL, batch);
    bool driven = best->evidence.driven_m > CONFIRMING_M && best->evidence.sum > model->parameters->most_evidence / 2;
    double share = batch->elapsed_s / (MISFIT_S + batch->elapsed_s);
    tracker->has_biases |= driven;
    for (size_t i = 0; i < model->rig->sensor_count; i++) {
        struct sensor *sensor = &tracker->sensors[i];
        struct vec3 own_ut = mfl_state_vector(best, mfl_error_state(model, i));
        if (best->dipole.present)
            own_ut =
                vec3_add(own_ut, quat_rotate(best->body.attitude,
                                             mfl_dipole_field_ut(&best->dipole, model->rig->sensors[i].position_m)));
        struct vec3 news_ut = vec3_sub(mfl_state_vector(best, mfl_bias_state(model, i)), sensor->bias_ut);
        own_ut = vec3_add_scaled(own_ut, quat_rotate(best->body.attitude, news_ut), tracker->settled);
        sensor->own_ut2 += share * (per_axis_square(own_ut) - sensor->own_ut2);
        sensor->misfit_ut2 +=
            share * (per_axis_square(vec3_add(own_ut, mfl_state_vector(best, model->offset))) - sensor->misfit_ut2);
        sensor->stray_s = tracker->settled && vec3_norm(news_ut) > STRAY_UT ? sensor->stray_s + batch->elapsed_s : 0;
        if (driven && (sensor->stray_s == 0 || sensor->stray_s > STRAY_S))
            sensor->bias_ut = vec3_add(sensor->bias_ut, news_ut);
    }
    tracker->settled = driven || (tracker->settled && best->evidence.sum >= 0);
}

static void take_batch(struct tracker *tracker, struct mfl_batch batch)
{
    if (batch.end_s <= tracker->t_s)
        return;
    batch.elapsed_s = MFL_MIN(batch.elapsed_s, batch.end_s - tracker->t_s); /* Less for the first after a hint. */
    tracker->t_s = batch.end_s;
    bool resting = shows_rest(tracker, &batch);
    if (tracker->parked && resting && follow_drift(tracker, &batch))
        return;
    if (tracker->parked)
        wake(tracker, !resting);
    mfl_posterior_step(&tracker->posterior, &batch, tracker->set_aside, NULL);
    if (tracker->posterior.count == 0)
        return;
    watch_inputs(tracker, &batch);
    const struct mfl_hypothesis *best = tracker->posterior.hypotheses[0];
    if (resting && best->compared && best->stepped_s == 0 &&
        vec3_norm(mfl_motion_rates(&tracker->model, best).velocity_mps) < PARKING_MPS)
        park(tracker, &batch);
}

/* Late aids must not delay the pose, nor the news that it is wrong. */
static void preview(struct tracker *tracker, const struct mfl_queue *queue)
{
    struct mfl_posterior one = {&tracker->model, .count = 1, .hypotheses = &tracker->preview};
    struct mfl_estimate settled = tracker->estimate, alone;
    double t_s = tracker->t_s;
    mfl_hypothesis_copy(&tracker->model, tracker->preview, tracker->posterior.hypotheses[0]);
    mfl_estimate_from(&one, 1, t_s, tracker->setup.tuning->alert_limit_m, &alone);
    if (tracker->parked)
        mfl_motion_wake(&tracker->model, tracker->preview, tracker->hidden_m);
    for (uint64_t number = queue->ready; number < queue->open; number++) {
        struct mfl_batch batch = *mfl_queue_at(queue, number);
        if (batch.end_s <= t_s)
            continue;
        batch.elapsed_s = MFL_MIN(batch.elapsed_s, batch.end_s - t_s);
        t_s = batch.end_s;
        struct mfl_stride stride = mfl_stride_of(
            &tracker->model, &batch, mfl_motion_pace_mps(&tracker->model, tracker->preview), tracker->posterior.habits);
        mfl_hypothesis_step(&tracker->model, &tracker->posterior.filter, tracker->preview, &stride);
    }
    mfl_estimate_from(&one, 1, t_s, tracker->setup.tuning->alert_limit_m, &tracker->estimate);
    tracker->estimate.findings.bound_m += MFL_MAX(settled.findings.bound_m - alone.findings.bound_m, 0) +
                                          vec3_distance(settled.body.position_m, alone.body.position_m);
    tracker->estimate.findings.rivalled = settled.findings.rivalled;
}

static unsigned take(void *method, const struct mfl_map *map, const struct mfl_queue *queue)
{
    struct tracker *tracker = method;
    struct mfl_estimate last = tracker->estimate;
    double last_s = tracker->t_s;
    mfl_model_use_map(&tracker->model, map);
    for (uint64_t number = queue->first; number < queue->ready && tracker->posterior.count; number++)
        take_batch(tracker, *mfl_queue_at(queue, number));
    if (tracker->posterior.count == 0)
        return tracker->set_aside;
    mfl_estimate_from(&tracker->posterior, tracker->posterior.count, tracker->t_s, tracker->setup.tuning->alert_limit_m,
                      &tracker->estimate);
    if (mfl_is_adrift(tracker->setup.parameters, tracker->estimate.findings.bound_m, tracker->model.length_m,
                      tracker->setup.tuning->alert_limit_m))
        doubt_all(tracker, tracker->setup.parameters->saved_doubt);
    double *bound_m = &tracker->estimate.findings.bound_m;
    const struct mfl_hypothesis *best = tracker->posterior.hypotheses[0];
    if (best->compared && (tracker->posterior.aids >> MFL_ODOMETRY & 1 || best->evidence.sight < 0))
        tracker->held_m = *bound_m =
            fmax(*bound_m, mfl_held_bound_m(tracker->setup.parameters, tracker->model.length_m, tracker->held_m,
                                            vec3_norm(last.velocity_mps), tracker->t_s - last_s));
    else
        tracker->held_m = 0;
    *bound_m += tracker->parked ? tracker->hidden_m : 0;
    if (queue->ready < queue->open && !(tracker->parked && shows_rest(tracker, mfl_queue_at(queue, queue->open - 1))))
        preview(tracker, queue);
    struct vec3 expected_m = vec3_add_scaled(last.body.position_m, last.velocity_mps, tracker->estimate.t_s - last.t_s);
    tracker->jumped |= vec3_distance(expected_m, tracker->estimate.body.position_m) > JUMP_M;
    return tracker->set_aside;
}

static void step(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose)
{
    struct tracker *tracker = method;
    mfl_estimate_pose(&tracker->estimate, observation->now_s, mfl_map_traits(map)->frame_sigma_m,
                      tracker->setup.tuning->alert_limit_m, pose);
    pose->has_estimate = tracker->posterior.count > 0;
    pose->resets = tracker->jumped;
    tracker->jumped = false;
}

static void report(const void *method, struct mfl_report *out)
{
    const struct tracker *tracker = method;
    const struct mfl_hypothesis *best = tracker->posterior.count ? tracker->posterior.hypotheses[0] : NULL;
    for (size_t i = 0; i < MFL_INPUTS; i++)
        if (i != MFL_CLOCK && out->inputs[i].health == MFL_INPUT_OK)
            out->inputs[i] = (struct mfl_input_report){tracker->aids[i].fault ? MFL_INPUT_SET_ASIDE : MFL_INPUT_OK,
                                                       mfl_aid_test_ratio(&tracker->aids[i]), tracker->aids[i].fault};
    for (size_t i = 0; i < tracker->setup.rig->sensor_count; i++) {
        const struct sensor *sensor = &tracker->sensors[i];
        out->sensors[i].bias_ut = sensor->bias_ut;
        out->sensors[i].misfit_ut = sqrt(sensor->misfit_ut2);
        if (best && out->sensors[i].health == MFL_SENSOR_OK &&
            sensor->own_ut2 > DISTURBED * (best->map_ut2 + best->recent_ut2.x))
            out->sensors[i].health = MFL_SENSOR_DISTURBED;
    }
    out->hypotheses = tracker->posterior.count;
    /* An array can tell a wrong pose from an offset that all its sensors share. */
    out->misfit = best && best->sensors ? (best->sensors > 2 ? best->evidence.spread_ut2 : best->evidence.shared_ut2) /
                                              (FINE_MISFIT * best->map_ut2)
                                        : 0;
    out->field_change_ut = best ? sqrt(3 * best->evidence.shared_ut2) : 0;
}

static void set_biases(void *method, const struct vec3 *biases_ut)
{
    struct tracker *tracker = method;
    tracker->has_biases = false;
    for (size_t i = 0; i < tracker->setup.rig->sensor_count; i++) {
        tracker->sensors[i].bias_ut = biases_ut[i];
        tracker->has_biases |= vec3_norm(biases_ut[i]) > 0;
    }
}

const struct mfl_method_table mfl_tracker_method = {create, destroy, start, step, report, set_biases, take};
