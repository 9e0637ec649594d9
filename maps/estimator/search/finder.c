#include "maps/estimator/search/finder.h"

#include "maps/estimator/search/search.h"

static const double LEAST_WAIT_S = 0.5; /* Between new attempts. */
static const double LONGEST_WAIT_S = 2;
static const double PATIENCE = 0.05;  /* The wait grows by this share of the time spent searching in vain. */
static const double REST_PER_S = 0.3; /* So does the rest after an attempt, in lengths of that attempt. */
static const double MOST_REST = 10;
static const double FOLLOW_UP_S = 0.1, FOLLOW_UP_PER_SEED_S = 0.001, LONGEST_FOLLOW_UP_S = 0.5;
static const double USUAL_S = 2.5;    /* The drive that a fix takes. */
static const double FREE_USUAL_S = 6; /* A free rig has many more ways to start off wrong. */
static const double ANY_BIAS_S = 5;   /* After driving this long in vain, some attempts doubt the calibration. */
static const double LEARNED_BIAS_UT = 0.3, USUAL_BIAS_UT = 0.7, ANY_BIAS_UT = 6;
static const double VAST_M2 = 5000; /* Here an ordinary keyframe fits more places than can be followed. */
static const double WIDE_WINDOW = 25, NARROW_WINDOW = 120; /* Keyframes that usually suffice. */
static const double ROAMING_MPS = 2;                       /* How fast a region grows. */

enum { LEAST_WINDOW = 6 };

void mfl_finder_init(struct mfl_finder *finder, const struct mfl_rig *rig, uint64_t seed)
{
    finder->rig = rig;
    finder->narrow = mfl_rig_is_narrow(rig);
    finder->seed = seed;
    mfl_history_init(&finder->history, rig);
    mfl_finder_restart(finder, NULL);
}

static struct mfl_search *take_open(struct mfl_finder *finder, size_t index)
{
    struct mfl_search *search = finder->open[index];
    for (size_t i = index; i < MFL_OPEN_SEARCHES; i++)
        finder->open[i] = finder->open[i + 1];
    finder->open[MFL_OPEN_SEARCHES] = NULL;
    return search;
}

static void close_search(struct mfl_finder *finder, size_t index)
{
    struct mfl_search *search = take_open(finder, index);
    mfl_search_destroy(&search);
}

static void keep_open(struct mfl_finder *finder, struct mfl_search *search)
{
    size_t count = 0, weakest = 0;
    for (; finder->open[count]; count++)
        if (finder->open[count]->best.trust.evidence < finder->open[weakest]->best.trust.evidence)
            weakest = count;
    finder->open[count] = search;
    if (count == MFL_OPEN_SEARCHES)
        close_search(finder, weakest);
}

void mfl_finder_close_searches(struct mfl_finder *finder)
{
    while (finder->open[0])
        close_search(finder, 0);
}

void mfl_finder_restart(struct mfl_finder *finder, const struct mfl_region *region)
{
    mfl_finder_close_searches(finder);
    mfl_history_clear(&finder->history);
    finder->epoch++;
    finder->has_news = true;
    finder->attempts = finder->misses = 0;
    finder->wait_s = LEAST_WAIT_S;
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
    finder->follow_up_wait_s -= observation->elapsed_s;
    finder->searching_s += observation->elapsed_s;
    finder->has_news |= observation->usable && observation->still_s == 0;
    if (observation->usable && observation->still_s < 1)
        finder->moving_s += observation->elapsed_s;
}

bool mfl_finder_due(const struct mfl_finder *finder)
{
    return !finder->out && finder->has_news && finder->history.end > finder->history.first &&
           (finder->wait_s <= 0 || (finder->open[0] && finder->follow_up_wait_s <= 0));
}

/* Attempts start from different keyframes, since any one may be disturbed, or from before the robot was moved. */
static uint64_t choose_first(const struct mfl_finder *finder, bool vast)
{
    static const double shares[] = {1, 0.5, 0.8, 0.25, 1, 0.65, 0.12, 0.35};
    const struct mfl_history *history = &finder->history;
    if (vast && !finder->narrow && finder->rig->motion != MFL_MOTION_FREE &&
        history->end > history->first + LEAST_WINDOW)
        return mfl_history_most_unusual(history,
                                        MFL_MAX(finder->attempted_end, history->first + LEAST_WINDOW) - LEAST_WINDOW,
                                        history->end - LEAST_WINDOW);
    double held = (double)(history->end - history->first), enough = finder->narrow ? NARROW_WINDOW : WIDE_WINDOW;
    double length =
        held > 2 * enough && finder->attempts % 2 ? enough : held * shares[finder->attempts % COUNT(shares)];
    uint64_t first = history->end - (uint64_t)MFL_MAX(length, MFL_MIN(held, LEAST_WINDOW));
    while (first + 1 < history->end && !mfl_history_at(history, first)->batch.usable)
        first++;
    return first;
}

static struct mfl_search *new_attempt(struct mfl_finder *finder, struct mfl_map *map, const struct mfl_report *report)
{
    struct mfl_history *history = &finder->history;
    struct mfl_search *search = mfl_alloc(1, sizeof *search);
    search->map = mfl_map_retain(map);
    mfl_history_rig(history, finder->rig, &search->rig);
    bool learned = false;
    for (size_t i = 0; i < search->rig.sensor_count; i++) {
        search->biases_ut[i] = report->sensors[history->batcher.sensors[i]].bias_ut;
        learned |= vec3_norm(search->biases_ut[i]) > 0;
    }
    search->region = finder->region;
    bool vast = mfl_search_area_m2(search) > VAST_M2;
    search->end = choose_first(finder, vast);
    double window_s = mfl_search_extend(search, history);
    bool doubt_biases = finder->moving_s > ANY_BIAS_S && finder->attempts % 3 == 2;
    search->any_bias = doubt_biases && !vast && !finder->narrow;
    search->bias_sigma_ut = search->any_bias                              ? ANY_BIAS_UT
                            : learned && !doubt_biases && !finder->narrow ? LEARNED_BIAS_UT
                                                                          : USUAL_BIAS_UT;
    search->region.radius_m += ROAMING_MPS * MFL_MAX(finder->moving_s - window_s, 0);
    search->seed = finder->seed + finder->attempts++;
    search->epoch = finder->epoch;
    finder->attempted_end = history->end;
    return search;
}

/* The open attempts take turns, for as long as the history reaches back to their start. */
static struct mfl_search *follow_up(struct mfl_finder *finder)
{
    while (finder->open[0] && mfl_search_first(finder->open[0]) < finder->history.first)
        close_search(finder, 0);
    struct mfl_search *search = take_open(finder, 0);
    if (search) {
        mfl_search_extend(search, &finder->history);
        search->followed_up = true;
    }
    return search;
}

struct mfl_search *mfl_finder_ask(struct mfl_finder *finder, struct mfl_map *map, const struct mfl_report *report)
{
    struct mfl_search *search = finder->wait_s > 0 ? follow_up(finder) : new_attempt(finder, map, report);
    finder->out = search != NULL;
    finder->has_news = !finder->out;
    return search;
}

static double late_s(const struct mfl_finder *finder)
{
    return MFL_MAX(finder->moving_s - (finder->rig->motion == MFL_MOTION_FREE ? FREE_USUAL_S : USUAL_S), 0);
}

static void note_outcome(struct mfl_finder *finder, const struct mfl_search *search)
{
    double rest_s = MFL_MIN(1 + REST_PER_S * finder->searching_s, MOST_REST) * search->work_s;
    finder->follow_up_wait_s =
        MFL_MIN(FOLLOW_UP_S + FOLLOW_UP_PER_SEED_S * (double)search->seeds.count, LONGEST_FOLLOW_UP_S);
    if (search->followed_up) {
        finder->follow_up_wait_s += rest_s;
        return;
    }
    finder->wait_s = MFL_MAX(MFL_MIN(LEAST_WAIT_S + PATIENCE * finder->searching_s, LONGEST_WAIT_S), rest_s);
    finder->misses += mfl_search_reason(search) == MFL_REASON_NO_MATCH && late_s(finder) > 0;
    if (!search->any_bias)
        finder->reason = mfl_search_reason(search);
}

bool mfl_finder_answer(struct mfl_finder *finder, struct mfl_search *search, const struct mfl_map *map, bool contested,
                       struct mfl_start *out)
{
    bool current = search->epoch == finder->epoch && search->end > finder->history.first, found = false;
    finder->out = false;
    if (current) {
        note_outcome(finder, search);
        found = mfl_search_convinces(
            search, &(struct mfl_hearing){&finder->history, finder->open, late_s(finder), finder->misses, contested},
            out);
    }
    if (current && !found && search->map == map && mfl_search_has_promise(search))
        keep_open(finder, search);
    else
        mfl_search_destroy(&search);
    return found;
}
