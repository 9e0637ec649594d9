#include "daemon/estimator/search/finder.h"

#include "daemon/estimator/search/search.h"
#include "proto/base/memory.h"

static const double FIRST_WAIT_S = 0.3;
static const double LEAST_WAIT_S = 0.15;
static const double LONGEST_WAIT_S = 2;
static const double PATIENCE = 0.05;  /* The wait grows by this share of the time spent searching in vain. */
static const double REST_PER_S = 0.6; /* So does the rest after an attempt, in lengths of that attempt. */
static const double MOST_REST = 10;
static const double NEEDED_MARGIN = 15;
static const double NEEDED_EVIDENCE = 4;
static const double CLEAR_MARGIN = 25;  /* Where the biases are in doubt too. */
static const double ANY_BIAS_S = 5;     /* After driving this long in vain, some attempts doubt the calibration. */
static const double ANY_BIAS_M2 = 5000; /* Nearly every place is then a seed, so a larger area cannot be covered. */
static const double ANY_BIAS_EVIDENCE = 36;
static const double EVIDENCE_PER_MISS = 0.7;
static const double MISSES_S = 2, FREE_MISSES_S = 6;
static const double MOST_MISS_EVIDENCE = 10;
static const double WIDE_WINDOW = 25, NARROW_WINDOW = 120; /* Keyframes that usually suffice. */
static const double WIDEST_M = 0.35;
static const double WIDEST_FREE_M = 0.075; /* Any wider, it may be sliding about the field's axis. */
static const double ROAMING_MPS = 2;       /* How fast a region grows. */

void mfl_finder_init(struct mfl_finder *finder, const struct mfl_rig *rig, uint64_t seed)
{
    finder->rig = rig;
    finder->narrow = mfl_rig_is_narrow(rig);
    finder->seed = seed;
    mfl_history_init(&finder->history, rig);
    mfl_finder_restart(finder, NULL);
}

void mfl_finder_restart(struct mfl_finder *finder, const struct mfl_region *region)
{
    mfl_history_clear(&finder->history);
    finder->epoch++;
    finder->attempts = finder->misses = 0;
    finder->wait_s = FIRST_WAIT_S;
    finder->searching_s = finder->moving_s = 0;
    finder->region = region ? *region : (struct mfl_region){{0, 0, NAN}, INFINITY};
    finder->reason = MFL_REASON_UNCONFIRMED;
}

void mfl_finder_observe(struct mfl_finder *finder, const struct mfl_observation *observation)
{
    if (!observation->usable && finder->history.first == finder->history.end && finder->history.batcher.elapsed_s == 0)
        return;
    mfl_history_add(&finder->history, observation);
    finder->wait_s -= observation->elapsed_s;
    finder->searching_s += observation->elapsed_s;
    if (observation->usable && observation->still_s < 1)
        finder->moving_s += observation->elapsed_s;
}

bool mfl_finder_due(const struct mfl_finder *finder)
{
    /* The same readings would give the same answer. */
    bool news = finder->attempts < 8 || finder->moving_s > finder->asked_moving_s;
    return !finder->out && finder->wait_s <= 0 && news && finder->history.end > finder->history.first;
}

/* Attempts start from different keyframes, since any one may be disturbed, or from before the robot was moved. */
static uint64_t choose_first(const struct mfl_finder *finder)
{
    static const double shares[] = {1, 0.5, 0.8, 0.25, 1, 0.65, 0.12, 0.35};
    const struct mfl_history *history = &finder->history;
    double held = (double)(history->end - history->first), enough = finder->narrow ? NARROW_WINDOW : WIDE_WINDOW;
    double length =
        held > 2 * enough && finder->attempts % 2 ? enough : held * shares[finder->attempts % COUNT(shares)];
    uint64_t first = history->end - (uint64_t)MFL_MAX(length, MFL_MIN(held, 5));
    while (first + 1 < history->end && !mfl_history_at(history, first)->batch.usable)
        first++;
    return first;
}

struct mfl_search *mfl_finder_ask(struct mfl_finder *finder, struct mfl_map *map, const struct mfl_report *report)
{
    struct mfl_history *history = &finder->history;
    struct mfl_search *search = mfl_alloc(1, sizeof *search);
    uint64_t first = choose_first(finder);
    search->map = mfl_map_retain(map);
    mfl_history_rig(history, finder->rig, &search->rig);
    for (size_t i = 0; i < search->rig.sensor_count; i++)
        search->biases_ut[i] = report->sensors[history->batcher.sensors[i]].bias_ut;
    double window_s = 0;
    for (uint64_t number = first; number < history->end; number++) {
        search->keyframes[search->keyframe_count++] = *mfl_history_at(history, number);
        window_s += mfl_history_at(history, number)->batch.elapsed_s;
    }
    double area_m2 = (double)mfl_map_tile_count(map) * square(MFL_TILE_CELLS * mfl_map_traits(map)->spacing_m);
    search->any_bias = MFL_MIN(area_m2, M_PI * square(finder->region.radius_m)) < ANY_BIAS_M2 &&
                       finder->moving_s > ANY_BIAS_S && finder->attempts % 3 == 2 && !mfl_rig_is_narrow(&search->rig);
    search->region = finder->region;
    search->region.radius_m += ROAMING_MPS * MFL_MAX(finder->moving_s - window_s, 0);
    search->seed = finder->seed + finder->attempts++;
    search->epoch = finder->epoch;
    search->end = history->end;
    finder->asked_moving_s = finder->moving_s;
    finder->out = true;
    return search;
}

void mfl_search_run(struct mfl_search *search, const struct mfl_executor *executor)
{
    struct mfl_seed *seeds;
    size_t count = mfl_scan(search, executor, &seeds);
    mfl_follow(search, seeds, count, executor);
    free(seeds);
}

void mfl_search_destroy(struct mfl_search **search)
{
    if (!*search)
        return;
    mfl_map_release(&(*search)->map);
    mfl_belief_destroy(&(*search)->best.belief);
    free(*search);
    *search = NULL;
}

static bool convinces(const struct mfl_search *search, bool contested, unsigned misses)
{
    const struct mfl_trust *trust = &search->best.trust;

    if (search->any_bias)
        return search->margin >= CLEAR_MARGIN && trust->evidence > ANY_BIAS_EVIDENCE;

    /* Each attempt is another chance of a false fit, and each miss a sign that the robot is off the map. */
    return trust->evidence >
           NEEDED_EVIDENCE * (contested ? 1.5 : 1) + MFL_MIN(EVIDENCE_PER_MISS * misses, MOST_MISS_EVIDENCE);
}

/* Early ones are more likely due to a passing magnet, or to the many ways in which a free rig can start off wrong. A
 * narrow rig could not gather the further evidence. */
static bool misses_count(const struct mfl_finder *finder)
{
    return finder->moving_s > (finder->rig->motion == MFL_MOTION_FREE ? FREE_MISSES_S : MISSES_S) && !finder->narrow;
}

static bool fits(const struct mfl_lead *lead)
{
    return lead->belief && lead->trust.evidence > 0 && !lead->trust.doubtful && lead->trust.blind_s == 0;
}

/* Through the frames that came while the search ran. */
static void catch_up(struct mfl_history *history, struct mfl_search *search, struct mfl_pose *out)
{
    struct mfl_filter *filter = mfl_filter_create(&search->rig, search->seed);
    mfl_history_flush(history);
    for (uint64_t number = search->end; number < history->end; number++) {
        struct mfl_batch batch = mfl_keyframe_batch(mfl_history_at(history, number));
        mfl_belief_step(filter, search->best.belief, search->map, &batch, mfl_belief_pace(search->best.belief));
        mfl_trust_update(&search->best.trust, filter, search->best.belief, batch.elapsed_s);
    }
    mfl_belief_describe(filter, search->best.belief, out);
    mfl_filter_destroy(&filter);
}

bool mfl_finder_answer(struct mfl_finder *finder, struct mfl_search *search, bool contested, struct mfl_start *out)
{
    const struct mfl_lead *best = &search->best;
    finder->out = false;
    if (search->epoch != finder->epoch || search->end < finder->history.first + 1)
        return false;
    finder->wait_s = MFL_MAX(MFL_MIN(LEAST_WAIT_S + PATIENCE * finder->searching_s, LONGEST_WAIT_S),
                             MFL_MIN(1 + REST_PER_S * finder->searching_s, MOST_REST) * search->work_s);
    enum mfl_reason reason = !fits(best)                      ? MFL_REASON_NO_MATCH
                             : search->margin < NEEDED_MARGIN ? MFL_REASON_AMBIGUOUS
                                                              : MFL_REASON_UNCONFIRMED;
    finder->misses += reason == MFL_REASON_NO_MATCH && misses_count(finder);
    finder->reason = search->any_bias ? finder->reason : reason;
    if (reason != MFL_REASON_UNCONFIRMED || !convinces(search, contested, finder->misses))
        return false;
    struct mfl_pose pose;
    catch_up(&finder->history, search, &pose);
    if (!fits(best) ||
        mfl_belief_sigma_m(best->belief) >
            (search->rig.motion == MFL_MOTION_FREE && !mfl_rig_is_narrow(&search->rig) ? WIDEST_FREE_M : WIDEST_M))
        return false;

    *out = (struct mfl_start){MFL_SOURCE_FOUND,
                              pose.body,
                              pose.velocity_mps,
                              pose.angular_velocity_radps,
                              mfl_belief_sigma_m(best->belief),
                              sqrt(pose.covariance[5][5]),
                              search->any_bias};
    return true;
}
