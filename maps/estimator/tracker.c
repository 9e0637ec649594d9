/* The default method: a mixture of Kalman filters around the paper's match, and the judgement of what it is worth. */
#include <string.h>

#include "maps/estimator/filter/mixture.h"
#include "maps/estimator/filter/trust.h"
#include "proto/base/memory.h"

static const double BATCH_S = 0.04;
static const double NEAR_FRAME_S = 0.013; /* A batch may wait this long for the next frame. */
static const double JUMP_M = 0.3;         /* Beyond what the uncertainty explains. */

static const double UNKNOWN_SPEED_MPS = 0.7; /* These three are standard deviations. */
static const double GUESSED_SPEED_MPS = 0.33;
static const double FOUND_SPEED_MPS = 0.2;
static const double GUESSED_SPEEDS_MPS[] = {0, 0.6, 1.2, -0.6};
static const double KNOWN_BIAS_UT = 0.25;
static const double UNMOVED_M = 0.1, UNMOVED_MISFIT = 1.4, UNMOVED_S = 0.2;
static const double ROUGH_HINT = 5; /* A user's pose may be this many times further off than it claims. */
static const double ROUGH_HINT_COST = 3;

static const double CONFIRMED_EVIDENCE = 3;
static const double MOST_EVIDENCE = 8; /* However long all went well, this much is soon spent. */
static const double LOST_EVIDENCE = -4;
static const double PROBATION_SHARE = 0.45; /* Of the evidence that a wide array gathers with new biases. */
static const double SAFE_RISK_M = 0.5;
static const double RISK_S = 1; /* A risk is slow to fade, so that the state does not flicker. */
static const double LOST_SIGMA_M = 2;
static const double DOUBTFUL_RIVALS = 0.05;
static const double BLIND_S = 0.3;
static const double LOST_BLIND_M = 2;
static const double CHANGE_OVER_MISFIT = 50; /* A shared offset this much larger, in squares, blames the map. */
static const double SETTLED_BIAS_S = 2;      /* Biases are kept only once the pose has held for this long after. */

struct tracker {
    const struct mfl_rig *rig;
    struct mfl_batcher batcher;
    struct mfl_mixture mixture;
    struct mfl_trust trust;
    struct mfl_start start;
    bool confirmed, on_probation, biases_known;
    bool put_off;   /* A batch is complete, and has yet to be taken. */
    double batch_s; /* The length of the next. */
    double risk_m;  /* How far off the position may well be. */
    double held_s;  /* Tracking, since the recent biases were noted. */
    struct vec3 biases_ut[MFL_MAX_SENSORS], recent_biases_ut[MFL_MAX_SENSORS];
    struct mfl_pose pose; /* At the end of the last batch. */
};

static void *create(const struct mfl_rig *rig, const struct mfl_tuning *tuning, const struct mfl_executor *executor)
{
    (void)executor;
    struct tracker *tracker = mfl_alloc(1, sizeof *tracker);
    tracker->rig = rig;
    tracker->batcher.sensor_count = rig->sensor_count;
    for (size_t i = 0; i < rig->sensor_count; i++)
        tracker->batcher.sensors[i] = (uint8_t)i;
    mfl_mixture_init(&tracker->mixture, rig, tuning->seed);
    return tracker;
}

static void destroy(void *method)
{
    struct tracker *tracker = method;
    mfl_mixture_free(&tracker->mixture);
    free(tracker);
}

static void set_biases(void *method, const struct vec3 *biases_ut)
{
    struct tracker *tracker = method;
    memcpy(tracker->biases_ut, biases_ut, tracker->rig->sensor_count * sizeof *biases_ut);
    for (size_t i = 0; i < tracker->rig->sensor_count; i++)
        tracker->biases_known |= vec3_norm(biases_ut[i]) > 0;
}

static void add_start(struct tracker *tracker, const struct mfl_map *map, const struct mfl_start *start,
                      double speed_sigma_mps, double cost)
{
    struct mfl_belief *belief = mfl_mixture_add(&tracker->mixture);
    if (!belief)
        return;
    /* Loose biases would let a saved pose fit anywhere. */
    double bias_sigma_ut = start->source == MFL_SOURCE_SAVED && tracker->biases_known ? KNOWN_BIAS_UT : 0;
    mfl_belief_start(tracker->mixture.filter, belief, map, start,
                     &(struct mfl_prior){speed_sigma_mps, tracker->biases_ut, bias_sigma_ut});
    belief->cost = cost;
}

/* A pose from outside comes without a speed, and may be further off than it claims. */
static void add_guesses(struct tracker *tracker, const struct mfl_map *map, const struct mfl_start *from)
{
    /* A narrow array cannot find its speed from afar before it has lost its place. */
    bool narrow = mfl_filter_is_narrow(tracker->mixture.filter);
    struct mfl_start guess = *from;
    for (size_t i = 0; i < (narrow ? COUNT(GUESSED_SPEEDS_MPS) : 1); i++) {
        guess.velocity_mps = quat_rotate(from->body.attitude, (struct vec3){GUESSED_SPEEDS_MPS[i]});
        add_start(tracker, map, &guess, narrow ? GUESSED_SPEED_MPS : UNKNOWN_SPEED_MPS, i > 0);
    }
    guess = (struct mfl_start){from->source, from->body, .sigma_m = from->sigma_m * ROUGH_HINT,
                               .sigma_rad = MFL_MIN(from->sigma_rad * ROUGH_HINT, 1)};
    if (from->source == MFL_SOURCE_GIVEN)
        add_start(tracker, map, &guess, UNKNOWN_SPEED_MPS, ROUGH_HINT_COST);
}

static void start(void *method, const struct mfl_map *map, const struct mfl_start *from)
{
    struct tracker *tracker = method;
    struct mfl_reading stale[MFL_MAX_SENSORS];
    if (tracker->batcher.elapsed_s > 0)
        mfl_batcher_take(&tracker->batcher, stale);
    mfl_mixture_clear(&tracker->mixture);
    if (from->source == MFL_SOURCE_FOUND)
        add_start(tracker, map, from, FOUND_SPEED_MPS, 0);
    else
        add_guesses(tracker, map, from);
    tracker->confirmed = from->source != MFL_SOURCE_SAVED;
    tracker->trust = (struct mfl_trust){tracker->confirmed ? CONFIRMED_EVIDENCE : 0, .usual = tracker->trust.usual};
    tracker->start = *from;
    tracker->put_off = false;
    tracker->on_probation = false;
    tracker->held_s = tracker->risk_m = 0;
    tracker->pose = (struct mfl_pose){0};
}

static void keep_biases(struct tracker *tracker, double dt_s)
{
    if (tracker->pose.state != MFL_TRACKING) {
        tracker->held_s = 0;
        return;
    }
    if (tracker->held_s > SETTLED_BIAS_S) {
        set_biases(tracker, tracker->recent_biases_ut);
        tracker->held_s = 0;
    }
    for (size_t i = 0; i < tracker->rig->sensor_count && tracker->held_s == 0; i++)
        tracker->recent_biases_ut[i] = vec3_from(tracker->mixture.beliefs[0]->state + state_of_bias(i));
    tracker->held_s += dt_s;
}

/* A robot that waits for `tracking` before it moves would otherwise wait for ever. */
static bool stands_where_saved(const struct tracker *tracker)
{
    const struct mfl_belief *best = tracker->mixture.beliefs[0];
    return tracker->start.source == MFL_SOURCE_SAVED && tracker->biases_known && best->halted_s > UNMOVED_S &&
           best->fit.sensors > 0 && tracker->trust.evidence > LOST_EVIDENCE / 4 &&
           tracker->trust.misfit < UNMOVED_MISFIT && best->fit.change_ut < 3 * sqrt(best->fit.expected_ut2) &&
           vec3_distance(best->position_m, tracker->start.body.position_m) < UNMOVED_M;
}

static void weigh_evidence(struct tracker *tracker, bool first, double dt_s)
{
    struct mfl_trust *trust = &tracker->trust;
    const struct mfl_belief *best = tracker->mixture.beliefs[0];

    double before = trust->evidence;
    mfl_trust_update(trust, tracker->mixture.filter, best, dt_s);
    if (tracker->on_probation && trust->evidence > before)
        trust->evidence = before + PROBATION_SHARE * (trust->evidence - before);

    if (stands_where_saved(tracker))
        trust->evidence = MFL_MAX(trust->evidence, CONFIRMED_EVIDENCE);
    /* New biases on most sensors would explain any place for a while. */
    if (best->fit.jumped ||
        (first && tracker->start.source == MFL_SOURCE_GIVEN && 2 * best->odd_biases > best->fit.sensors)) {
        trust->evidence = MFL_MIN(trust->evidence, LOST_EVIDENCE / 2);
        tracker->on_probation = !mfl_filter_is_narrow(tracker->mixture.filter);
    }

    if (trust->blind_m > LOST_BLIND_M || mfl_belief_sigma_m(best) > LOST_SIGMA_M)
        trust->evidence = 2 * LOST_EVIDENCE;
    trust->evidence = clamp(trust->evidence, 2 * LOST_EVIDENCE, MOST_EVIDENCE);
    if (trust->evidence <= 0 || trust->evidence >= CONFIRMED_EVIDENCE)
        tracker->confirmed = trust->evidence > 0;
    tracker->on_probation &= !tracker->confirmed;
    trust->proven = tracker->confirmed || (trust->proven && !tracker->on_probation && trust->blind_m <= LOST_BLIND_M);
}

static void weigh_risk(struct tracker *tracker, double dt_s)
{
    const struct mfl_belief *best = tracker->mixture.beliefs[0];
    double(*covariance)[6] = tracker->pose.covariance;
    double risk_m = sqrt(covariance[0][0] + covariance[1][1] + covariance[2][2]) *
                    mfl_trust_risk(&tracker->trust, tracker->mixture.filter, best);
    tracker->risk_m = clamp(risk_m, tracker->risk_m * RISK_S / (RISK_S + dt_s), 1.5 * SAFE_RISK_M);
}

static enum mfl_reason find_reason(const struct tracker *tracker, double rivals)
{
    const struct mfl_belief *best = tracker->mixture.beliefs[0];
    const struct mfl_trust *trust = &tracker->trust;
    if (trust->blind_s > BLIND_S || best->fresh)
        return best->fit.off_map ? MFL_REASON_OFF_MAP : MFL_REASON_NO_READINGS;
    if (trust->doubtful || trust->evidence < 0) {
        bool shared = square(best->fit.change_ut) > CHANGE_OVER_MISFIT * best->fit.misfit_ut2;
        return shared && tracker->confirmed && !mfl_filter_is_narrow(tracker->mixture.filter) ? MFL_REASON_FIELD_CHANGED
                                                                                              : MFL_REASON_POOR_FIT;
    }
    if (!tracker->confirmed)
        return MFL_REASON_UNCONFIRMED;
    if (rivals > DOUBTFUL_RIVALS)
        return MFL_REASON_AMBIGUOUS;
    if (tracker->risk_m > SAFE_RISK_M)
        return MFL_REASON_UNCERTAIN;
    return MFL_REASON_GOOD_FIT;
}

static void take_batch(struct tracker *tracker, const struct mfl_map *map)
{
    struct mfl_reading readings[MFL_MAX_SENSORS];
    struct mfl_batch batch = mfl_batcher_take(&tracker->batcher, readings);
    struct mfl_pose *pose = &tracker->pose;
    struct vec3 expected_m = vec3_add_scaled(pose->body.position_m, pose->velocity_mps, batch.elapsed_s);
    double allowed_m = JUMP_M + 4 * mfl_belief_sigma_m(tracker->mixture.beliefs[0]);
    bool had_estimate = pose->has_estimate, first = tracker->mixture.beliefs[0]->fresh;

    mfl_mixture_step(&tracker->mixture, map, &batch);
    double rivals = mfl_mixture_describe(&tracker->mixture, pose);

    pose->resets = had_estimate && vec3_distance(expected_m, pose->body.position_m) > allowed_m;
    weigh_evidence(tracker, first, batch.elapsed_s);
    weigh_risk(tracker, batch.elapsed_s);
    pose->reason = find_reason(tracker, rivals);
    pose->state = pose->reason == MFL_REASON_GOOD_FIT       ? MFL_TRACKING
                  : tracker->trust.evidence > LOST_EVIDENCE ? MFL_DEGRADED
                                                            : MFL_LOST;
    keep_biases(tracker, batch.elapsed_s);
    tracker->put_off = false;
    /* A fleet that starts together would otherwise end all its batches at once. The place stands in for chance, so that
     * a replay repeats. */
    tracker->batch_s = BATCH_S * (had_estimate ? 1 : fmod(1e3 * vec3_norm(pose->body.position_m), 1));
}

static bool has_work(const void *method)
{
    return ((const struct tracker *)method)->put_off;
}

static void work(void *method, const struct mfl_map *map)
{
    if (has_work(method))
        take_batch(method, map);
}

/* Where the next frame is near, a batch is left until this one has been answered. */
static void step(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose)
{
    struct tracker *tracker = method;
    work(tracker, map);
    mfl_batcher_add(&tracker->batcher, observation);
    tracker->put_off = mfl_batcher_due(&tracker->batcher, observation, tracker->batch_s);
    if (!tracker->pose.has_estimate || (tracker->put_off && observation->elapsed_s > NEAR_FRAME_S))
        take_batch(tracker, map);
    *pose = tracker->pose;
    tracker->pose.resets = 0;
    double ahead_s = tracker->batcher.elapsed_s;
    pose->body.position_m = vec3_add_scaled(pose->body.position_m, pose->velocity_mps, ahead_s);
    pose->body.attitude = quat_mul(quat_exp(vec3_scale(pose->angular_velocity_radps, ahead_s)), pose->body.attitude);
}

static void report(const void *method, struct mfl_report *out)
{
    const struct tracker *tracker = method;
    for (size_t i = 0; i < tracker->rig->sensor_count; i++)
        out->sensors[i].bias_ut = tracker->biases_ut[i];
    if (tracker->mixture.count == 0)
        return;
    const struct mfl_belief *best = tracker->mixture.beliefs[0];
    out->misfit = tracker->trust.misfit;
    out->field_change_ut = best->fit.change_ut;
    out->hypotheses = tracker->mixture.count;
    for (size_t i = 0; i < tracker->rig->sensor_count; i++) {
        out->sensors[i].misfit_ut = sqrt(best->sensors[i].misfit_ut2);
        if (out->sensors[i].health == MFL_SENSOR_OK && best->sensors[i].disturbed && tracker->pose.state != MFL_LOST)
            out->sensors[i].health = MFL_SENSOR_DISTURBED;
    }
}

const struct mfl_method_table mfl_tracker_method = {create, destroy, start, step, report, set_biases, has_work, work};
