/* Seeds are followed in waves, best first, and each is dropped once it falls far behind the best of earlier waves.
 * Within a wave they know nothing of each other, so the threads' order does not matter. */
#include <string.h>

#include "maps/estimator/search/search.h"
#include "proto/base/memory.h"

/* How well a seed is known. */
static const double SEED_STEPS = 0.7; /* Of the scan's grid. */
static const double SPEED_SIGMA_MPS = 0.7;
static const double NARROW_MPS = 0.4; /* A narrow array needs a guess at its speed. */
static const double NARROW_SIGMA_MPS = 0.4;
static const double HEADING_SIGMA_RAD = 0.15;

static const double HOPELESS_COST = 25; /* Behind the best. */
static const double HOPELESS_EVIDENCE = -4;
static const double SAME_TRACK_M = 0.05;      /* This near the best, a seed has nothing to add. */
static const double MOST_WORK_S = 0.48;       /* With the scan. */
static const double STEP_S = 4e-6;            /* A filter's step, */
static const double STEP_PER_SENSOR_S = 2e-6; /* roughly. */

enum { LANES = 4, MOST_PER_LANE = 8, FEWEST_SEEDS = 32 };
enum { MAGNET_STEPS = 3 }; /* A step that fits a magnet is worth so many. */

struct waypoint {
    struct vec3 position_m;
    struct mat3 rotation;
    double cost;
};

struct end {
    struct mfl_seed seed;
    struct waypoint at;
};

struct track {
    struct mfl_lead lead;
    bool whole;
    struct waypoint waypoints[MFL_HISTORY_LENGTH];
};

struct lane {
    struct mfl_filter *filter;
    struct track *trial, *best;
    const struct mfl_seed *seeds; /* Every LANES-th one from here is this lane's. */
    size_t seed_count, steps;
    MFL_ARRAY(struct end) ends;
};

struct following {
    const struct mfl_search *search;
    struct track *leader;
    struct lane lanes[LANES];
};

static double final_cost(const struct track *track)
{
    return track->whole ? track->lead.belief->cost : INFINITY;
}

static bool outdone(const struct waypoint *own, const struct track *by, size_t k)
{
    const struct waypoint *other = &by->waypoints[k];
    return by->whole &&
           (own->cost > other->cost + HOPELESS_COST ||
            (k > 1 && own->cost > other->cost - 2 &&
             mfl_places_alike(own->position_m, &own->rotation, other->position_m, &other->rotation, SAME_TRACK_M)));
}

void mfl_lead_step(struct mfl_lead *lead, struct mfl_filter *filter, const struct mfl_map *map,
                   const struct mfl_batch *batch)
{
    mfl_belief_step(filter, lead->belief, map, batch, mfl_belief_pace(lead->belief));
    mfl_trust_update(&lead->trust, filter, lead->belief, batch->elapsed_s);
    lead->costs[lead->end++ % MFL_HISTORY_LENGTH] = (float)lead->belief->cost;
}

static bool follow_seed(const struct following *following, struct lane *lane, const struct mfl_seed *seed)
{
    const struct mfl_search *search = following->search;
    struct mfl_lead *lead = &lane->trial->lead;
    struct mfl_start start = {MFL_SOURCE_FOUND, seed->body, .sigma_m = mfl_scan_step_m(search->map) * SEED_STEPS,
                              .sigma_rad = HEADING_SIGMA_RAD * (search->any_bias ? 2.5 : 1)};
    bool narrow = mfl_filter_is_narrow(lane->filter) && search->rig.motion == MFL_MOTION_DIFFERENTIAL;
    start.velocity_mps = quat_rotate(seed->body.attitude, (struct vec3){narrow ? NARROW_MPS : 0});
    mfl_belief_start(
        lane->filter, lead->belief, search->map, &start,
        &(struct mfl_prior){narrow ? NARROW_SIGMA_MPS : SPEED_SIGMA_MPS, search->biases_ut, search->bias_sigma_ut});
    lead->trust = (struct mfl_trust){0};
    lead->end = mfl_search_first(search);
    for (size_t k = 0; k < search->keyframe_count; k++) {
        struct mfl_batch batch = mfl_keyframe_batch(&search->keyframes[k]);
        if (k == 0) /* The seed is where this one was taken. */
            batch.elapsed_s = MFL_MIN(batch.elapsed_s / 2, 0.1);
        mfl_lead_step(lead, lane->filter, search->map, &batch);
        lane->steps += lead->belief->dipole.present ? MAGNET_STEPS : 1;
        struct waypoint *own = &lane->trial->waypoints[k];
        *own = (struct waypoint){lead->belief->position_m, lead->belief->rotation, lead->belief->cost};
        if (!(lead->trust.evidence > HOPELESS_EVIDENCE) || lead->trust.blind_s > 1 || !isfinite(own->cost) ||
            outdone(own, following->leader, k) || outdone(own, lane->best, k))
            return false;
    }
    *MFL_PUSH(&lane->ends) = (struct end){*seed, lane->trial->waypoints[search->keyframe_count - 1]};
    return true;
}

static void keep_better(struct track **best, struct track **other)
{
    struct track *was = *best;
    if (final_cost(*other) < final_cost(was))
        *best = *other, *other = was;
    (*other)->whole = false;
}

static void follow_lane(void *context, size_t index)
{
    struct following *following = context;
    struct lane *lane = &following->lanes[index];
    for (size_t i = index; i < lane->seed_count; i += LANES) {
        lane->trial->whole = follow_seed(following, lane, &lane->seeds[i]);
        keep_better(&lane->best, &lane->trial);
    }
}

static struct track *track_create(const struct mfl_filter *filter)
{
    struct track *track = mfl_alloc(1, sizeof *track);
    track->lead.belief = mfl_belief_create(filter);
    return track;
}

static void track_destroy(struct track *track)
{
    mfl_belief_destroy(&track->lead.belief);
    free(track);
}

/* Also makes the seeds of those that came near the best the search's only ones. */
static void judge_ends(const struct following *following, struct mfl_search *search)
{
    const struct mfl_belief *best = following->leader->lead.belief;
    double same_m = MFL_MAX(MFL_SAME_PLACE_M, 2 * mfl_belief_sigma_m(best));
    search->margin = HOPELESS_COST;
    for (const struct lane *lane = following->lanes; lane < following->lanes + LANES; lane++)
        for (size_t i = 0; i < lane->ends.count; i++) {
            const struct end *end = &lane->ends.items[i];
            double behind = end->at.cost - best->cost;
            if (!mfl_places_alike(end->at.position_m, &end->at.rotation, best->position_m, &best->rotation, same_m))
                search->margin = MFL_MIN(search->margin, behind);
            if (behind < HOPELESS_COST)
                search->seeds.items[search->seeds.count++] = (struct mfl_seed){end->seed.body, behind};
        }
    qsort(search->seeds.items, search->seeds.count, sizeof *search->seeds.items, mfl_seeds_by_cost);
}

void mfl_follow(struct mfl_search *search, const struct mfl_executor *executor)
{
    const struct mfl_seed *seeds = search->seeds.items;
    size_t seed_count = search->seeds.count;
    struct following following = {search};
    for (struct lane *lane = following.lanes; lane < following.lanes + LANES; lane++) {
        lane->filter = mfl_filter_create(&search->rig, search->seed);
        lane->trial = track_create(lane->filter);
        lane->best = track_create(lane->filter);
    }
    following.leader = track_create(following.lanes[0].filter);

    size_t done = 0;
    while (done < seed_count && (done < FEWEST_SEEDS || search->work_s < MOST_WORK_S)) {
        size_t count = MFL_MIN(seed_count - done, (size_t)clamp((double)done / 2, LANES, LANES * MOST_PER_LANE));
        for (struct lane *lane = following.lanes; lane < following.lanes + LANES; lane++)
            lane->seeds = seeds + done, lane->seed_count = count, lane->steps = 0;
        mfl_execute(executor, LANES, follow_lane, &following);
        for (struct lane *lane = following.lanes; lane < following.lanes + LANES; lane++) {
            keep_better(&following.leader, &lane->best);
            search->work_s += (double)lane->steps * (STEP_S + STEP_PER_SENSOR_S * (double)search->rig.sensor_count);
        }
        done += count;
    }
    search->seeds.count = 0;
    if (following.leader->whole) {
        judge_ends(&following, search);
        search->best = following.leader->lead;
        following.leader->lead.belief = NULL;
    }
    track_destroy(following.leader);
    for (struct lane *lane = following.lanes; lane < following.lanes + LANES; lane++) {
        track_destroy(lane->trial);
        track_destroy(lane->best);
        mfl_filter_destroy(&lane->filter);
        free(lane->ends.items);
    }
}
