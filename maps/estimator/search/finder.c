#include "maps/estimator/search/finder.h"

#include "maps/estimator/search/search.h"

static const double FOLLOW_UP_S = 0.16;
/* A vain attempt is followed by a rest. As a share of the time that has been driven in vain, it delays a fix little;
 * as a multiple of the attempt's work, it leaves a robot that is off the map a small share of a core. */
static const double TRUSTING_REST = 0.15, DOUBTING_REST = 0.7, MOST_REST = 150;
static const double DOUBTING_S = 3, VAIN_S = 0.6;
static const double ANY_BIAS_UT = 6, ANY_BIAS_DOUBT = 1.8;
static const double TRUSTING_BYTES = 10e6, DOUBTING_BYTES = 30e6;
static const double VAST_M2 = 5000;  /* Here an ordinary keyframe fits more places than can be followed. */
static const double ROAMING_MPS = 2; /* How fast a region grows. */
enum { LONGEST_LOOK_BACK = 40 };     /* Keyframes. */

void mfl_finder_init(struct mfl_finder *finder, const struct mfl_setup *setup)
{
    finder->setup = *setup;
    mfl_history_init(&finder->history, setup->rig);
    mfl_finder_restart(finder, NULL);
}

void mfl_finder_give_up(struct mfl_finder *finder)
{
    mfl_search_destroy(&finder->trusting.open);
    mfl_search_destroy(&finder->doubting.open);
}

void mfl_finder_restart(struct mfl_finder *finder, const struct mfl_region *region)
{
    mfl_finder_give_up(finder);
    mfl_history_clear(&finder->history);
    finder->epoch++;
    finder->trusting = finder->doubting =
        (struct mfl_attempts){.begun = finder->history.end, .asked = finder->history.end, .wait_s = 2 * FOLLOW_UP_S};
    finder->moving_s = 0;
    finder->faded = false;
    finder->region = region ? *region : (struct mfl_region){{0, 0, NAN}, INFINITY};
    finder->reason = MFL_REASON_UNCONFIRMED;
}

void mfl_finder_observe(struct mfl_finder *finder, const struct mfl_batch *batch)
{
    mfl_history_add(&finder->history, batch);
    if (finder->history.end == finder->history.first)
        return;
    finder->moving_s += batch->still_s < MFL_STILL_S ? batch->elapsed_s : 0;
    finder->trusting.wait_s -= batch->elapsed_s;
    /* A first attempt that has lasted so long is most likely on the right track. */
    if (finder->moving_s > DOUBTING_S && finder->trusting.count > 1)
        finder->doubting.wait_s -= batch->elapsed_s;
}

static bool is_due(const struct mfl_finder *finder, const struct mfl_attempts *attempts)
{
    return attempts->wait_s <= 0 && finder->history.end > attempts->asked;
}

bool mfl_finder_due(const struct mfl_finder *finder)
{
    return !finder->out && (is_due(finder, &finder->trusting) || is_due(finder, &finder->doubting));
}

/* Each attempt starts later than the last, whose keyframe may have been disturbed, or from before the robot was moved.
 */
static uint64_t choose_first(struct mfl_finder *finder, const struct mfl_attempts *attempts, bool vast)
{
    struct mfl_history *history = &finder->history;
    uint64_t first = attempts->count ? (attempts->begun + history->end) / 2 : history->first;
    first = MFL_MAX(first, history->end - MFL_MIN(history->end - history->first, LONGEST_LOOK_BACK));
    if (vast && finder->setup.rig->motion != MFL_MOTION_FREE)
        return mfl_history_most_unusual(history, first, history->end);
    while (first + 1 < history->end && mfl_keyframe_is_blind(mfl_history_at(history, first)))
        first++;
    return first;
}

/* Takes turns: without the aids and the biases that were learned, and with biases of any size. */
static void doubt(struct mfl_search *search, unsigned turn, bool has_trust)
{
    for (size_t i = 0; i < search->rig.sensor_count; i++)
        search->biases_ut[i] = (struct vec3){0};
    search->most_bytes = DOUBTING_BYTES;
    search->set_aside |= has_trust && turn % 3 == 1 ? ~0U : 0;
    if (mfl_search_area_m2(search) <= VAST_M2 && (!has_trust || turn % 3 == 2)) {
        search->bias_sigma_ut = ANY_BIAS_UT;
        search->doubt *= ANY_BIAS_DOUBT;
    }
}

static struct mfl_search *new_attempt(struct mfl_finder *finder, struct mfl_attempts *attempts, struct mfl_map *map,
                                      const struct mfl_report *report)
{
    const struct mfl_parameters *p = finder->setup.parameters;
    struct mfl_history *history = &finder->history;
    struct mfl_search *search = mfl_alloc(1, sizeof *search);
    search->map = mfl_map_retain(map);
    search->parameters = *p;
    search->epoch = finder->epoch;
    search->most_bytes = TRUSTING_BYTES;
    search->bias_sigma_ut = p->bias;
    mfl_history_rig(history, finder->setup.rig, &search->rig);
    search->region = finder->region;
    search->region.radius_m += finder->trusting.count ? ROAMING_MPS * finder->moving_s : 0;
    double area_m2 = mfl_search_area_m2(search);
    search->end = attempts->begun = choose_first(finder, attempts, area_m2 > VAST_M2);
    /* Driving in vain gives wrong places more chances, and makes it likelier that the robot is off the map. */
    double vain_s = finder->trusting.count ? finder->moving_s : 0;
    search->doubt = mfl_search_doubt(p, area_m2, mfl_map_traits(map)->length_m) +
                    p->vain_doubt * log1p(vain_s / VAIN_S) + finder->faded * p->step_doubt;

    bool has_trust = false;
    for (size_t i = 0; i < search->rig.sensor_count; i++) {
        search->biases_ut[i] = report->sensors[history->sensors[i]].bias_ut;
        has_trust |= vec3_norm(search->biases_ut[i]) > 2 * p->bias;
    }
    for (unsigned i = 0; i < MFL_INPUTS; i++) {
        search->set_aside |= (unsigned)(report->inputs[i].health == MFL_INPUT_SET_ASIDE) << i;
        has_trust |= i != MFL_CLOCK && report->inputs[i].health == MFL_INPUT_OK;
    }
    if (attempts == &finder->doubting)
        doubt(search, attempts->count, has_trust);
    attempts->count++;
    return search;
}

struct mfl_search *mfl_finder_ask(struct mfl_finder *finder, struct mfl_map *map, const struct mfl_report *report)
{
    bool doubting = is_due(finder, &finder->doubting) &&
                    (!is_due(finder, &finder->trusting) || finder->doubting.asked < finder->trusting.asked);
    struct mfl_attempts *attempts = finder->out = doubting ? &finder->doubting : &finder->trusting;
    if (attempts->open && attempts->open->end < finder->history.first)
        mfl_search_destroy(&attempts->open);
    struct mfl_search *search = attempts->open ? attempts->open : new_attempt(finder, attempts, map, report);
    mfl_search_extend(search, &finder->history);
    attempts->open = NULL;
    attempts->asked = finder->history.end;
    return search;
}

/* A place is handed over once it is confirmed and has no rival, even if it is too vague to drive on. */
static bool convinces(const struct mfl_finder *finder, const struct mfl_search *search, double now_s,
                      enum mfl_reason *reason, struct mfl_start *out)
{
    const struct mfl_posterior *posterior = &search->posterior;
    struct mfl_estimate estimate;
    struct mfl_pose pose;
    *reason = MFL_REASON_NO_MATCH;
    if (!mfl_search_has_promise(search))
        return false;
    mfl_estimate_from(posterior, mfl_tracking_capacity(posterior->model), finder->history.end_s,
                      finder->setup.tuning->alert_limit_m, &estimate);
    mfl_estimate_pose(&estimate, now_s, 0, finder->setup.tuning->alert_limit_m, &pose);
    *reason = estimate.findings.rivalled ? MFL_REASON_AMBIGUOUS : MFL_REASON_UNCONFIRMED;
    *out = (struct mfl_start){MFL_SOURCE_FOUND,
                              pose.body,
                              pose.velocity_mps,
                              pose.angular_velocity_radps,
                              sqrt(pose.covariance[0][0] + pose.covariance[1][1]),
                              sqrt(pose.covariance[5][5]),
                              finder->history.end_s,
                              posterior,
                              finder->history.sensors};
    return isfinite(pose.bound_m) && !estimate.findings.rivalled;
}

bool mfl_finder_answer(struct mfl_finder *finder, struct mfl_search *search, const struct mfl_map *map, double now_s,
                       struct mfl_start *out)
{
    struct mfl_attempts *attempts = finder->out;
    enum mfl_reason reason;
    finder->out = NULL;
    if (search->epoch != finder->epoch || search->map != map || search->end < finder->history.first) {
        mfl_search_destroy(&search);
        return false;
    }
    attempts->open = search;
    attempts->wait_s = FOLLOW_UP_S;
    if (convinces(finder, search, now_s, &reason, out)) {
        /* Few hypotheses are left by now, so catching up is quick. */
        mfl_history_flush(&finder->history);
        if (search->end < finder->history.first) /* That pushed its next keyframe out. */
            return false;
        mfl_search_extend(search, &finder->history);
        mfl_search_run(search, NULL);
        if (convinces(finder, search, now_s, &reason, out))
            return true;
    }
    finder->reason = attempts == &finder->trusting ? reason : finder->reason;
    if (reason == MFL_REASON_NO_MATCH) {
        double share = attempts == &finder->doubting ? DOUBTING_REST : TRUSTING_REST;
        attempts->wait_s = MFL_MAX(MFL_MIN(share * finder->moving_s, MOST_REST * search->work_s), FOLLOW_UP_S);
        mfl_search_destroy(&attempts->open);
    }
    return false;
}
