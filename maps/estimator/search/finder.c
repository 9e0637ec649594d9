#include "maps/estimator/search/finder.h"

#include "maps/estimator/search/search.h"

static const double FOLLOW_UP_S = 0.15;
static const double REST_PER_S = 0.3,
                    MOST_REST = 10; /* After a vain attempt, in lengths of it: more as time goes on. */
static const double DOUBTING_S = 4; /* After driving this long in vain, some attempts doubt the biases and the aids. */
static const double ANY_BIAS_UT = 6;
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
    mfl_search_destroy(&finder->open);
}

void mfl_finder_restart(struct mfl_finder *finder, const struct mfl_region *region)
{
    mfl_finder_give_up(finder);
    mfl_history_clear(&finder->history);
    finder->epoch++;
    finder->attempts = 0;
    finder->begun = finder->asked = finder->history.end;
    finder->wait_s = 2 * FOLLOW_UP_S;
    finder->moving_s = 0;
    finder->region = region ? *region : (struct mfl_region){{0, 0, NAN}, INFINITY};
    finder->reason = MFL_REASON_UNCONFIRMED;
}

void mfl_finder_observe(struct mfl_finder *finder, const struct mfl_batch *batch)
{
    mfl_history_add(&finder->history, batch);
    if (finder->history.end == finder->history.first)
        return;
    finder->wait_s -= batch->elapsed_s;
    finder->moving_s += batch->still_s < MFL_STILL_S ? batch->elapsed_s : 0;
}

bool mfl_finder_due(const struct mfl_finder *finder)
{
    return !finder->out && finder->wait_s <= 0 && finder->history.end > finder->asked;
}

/* Each attempt starts later than the last, whose keyframe may have been disturbed, or from before the robot was moved.
 */
static uint64_t choose_first(struct mfl_finder *finder, bool vast)
{
    struct mfl_history *history = &finder->history;
    uint64_t first = finder->attempts ? (finder->begun + history->end) / 2 : history->first;
    first = MFL_MAX(first, history->end - MFL_MIN(history->end - history->first, LONGEST_LOOK_BACK));
    if (vast && finder->setup.rig->motion != MFL_MOTION_FREE)
        return mfl_history_most_unusual(history, first, history->end);
    while (first + 1 < history->end && mfl_keyframe_is_blind(mfl_history_at(history, first)))
        first++;
    return first;
}

static struct mfl_search *new_attempt(struct mfl_finder *finder, struct mfl_map *map, const struct mfl_report *report)
{
    const struct mfl_parameters *p = finder->setup.parameters;
    struct mfl_history *history = &finder->history;
    struct mfl_search *search = mfl_alloc(1, sizeof *search);
    search->map = mfl_map_retain(map);
    search->parameters = *p;
    search->epoch = finder->epoch;
    mfl_history_rig(history, finder->setup.rig, &search->rig);
    search->region = finder->region;
    search->region.radius_m += finder->attempts ? ROAMING_MPS * finder->moving_s : 0;
    double area_m2 = mfl_search_area_m2(search);
    search->end = finder->begun = choose_first(finder, area_m2 > VAST_M2);
    /* Each vain attempt is one more chance for a wrong place, and makes it likelier that the robot is off the map. */
    search->doubt =
        mfl_search_doubt(p, area_m2, mfl_map_traits(map)->length_m) + p->vain_doubt * log(1 + finder->attempts);

    unsigned turn = finder->moving_s > DOUBTING_S ? finder->attempts % 4 : 0;
    bool any_bias = turn == 3 && area_m2 <= VAST_M2;
    for (size_t i = 0; i < search->rig.sensor_count && turn % 2 == 0; i++)
        search->biases_ut[i] = report->sensors[history->sensors[i]].bias_ut;
    search->bias_sigma_ut = any_bias ? ANY_BIAS_UT : p->bias;
    search->doubt *= any_bias ? 1.8 : 1;
    for (unsigned i = 0; i < MFL_INPUTS; i++)
        search->set_aside |= (unsigned)(turn == 2 || report->inputs[i].health == MFL_INPUT_SET_ASIDE) << i;
    finder->attempts++;
    return search;
}

struct mfl_search *mfl_finder_ask(struct mfl_finder *finder, struct mfl_map *map, const struct mfl_report *report)
{
    if (finder->open && finder->open->end < finder->history.first)
        mfl_finder_give_up(finder);
    struct mfl_search *search = finder->open ? finder->open : new_attempt(finder, map, report);
    mfl_search_extend(search, &finder->history);
    finder->open = NULL;
    finder->out = true;
    finder->asked = finder->history.end;
    return search;
}

/* A place is handed over once it is confirmed and has no rival, even if it is too vague to drive on. */
static bool convinces(struct mfl_finder *finder, double now_s, struct mfl_start *out)
{
    const struct mfl_posterior *posterior = &finder->open->posterior;
    struct mfl_estimate estimate;
    struct mfl_pose pose;
    mfl_estimate_from(posterior, mfl_tracking_capacity(posterior->model), finder->history.end_s, &estimate);
    mfl_estimate_pose(&estimate, now_s, finder->setup.tuning->alert_limit_m, &pose);
    finder->reason = estimate.findings.rivalled ? MFL_REASON_AMBIGUOUS : MFL_REASON_UNCONFIRMED;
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
    finder->out = false;
    if (search->epoch != finder->epoch || search->map != map || search->end < finder->history.first) {
        mfl_search_destroy(&search);
        return false;
    }
    finder->open = search;
    finder->wait_s = FOLLOW_UP_S;
    if (mfl_search_has_promise(search) && convinces(finder, now_s, out)) {
        /* Few hypotheses are left by now, so catching up is quick. */
        mfl_history_flush(&finder->history);
        mfl_search_extend(search, &finder->history);
        mfl_search_run(search, NULL);
        if (mfl_search_has_promise(search) && convinces(finder, now_s, out))
            return true;
    }
    if (!mfl_search_has_promise(search)) {
        finder->reason = MFL_REASON_NO_MATCH;
        finder->wait_s += MFL_MIN(REST_PER_S * finder->moving_s, MOST_REST) * search->work_s;
        mfl_finder_give_up(finder);
    }
    return false;
}
