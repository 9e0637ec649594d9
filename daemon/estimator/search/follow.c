/* Seeds are followed in waves, best first, and each is dropped once it falls far behind the best of earlier waves.
 * Within a wave they know nothing of each other, so the threads' order does not matter. */
#include <string.h>

#include "daemon/estimator/search/search.h"
#include "proto/base/memory.h"

/* How well a seed is known. */
static const double SEED_STEPS = 0.7; /* Of the scan's grid. */
static const double SPEED_SIGMA_MPS = 0.7;
static const double NARROW_MPS = 0.4; /* A narrow array needs a guess at its speed. */
static const double NARROW_SIGMA_MPS = 0.4;
static const double HEADING_SIGMA_RAD = 0.15;

static const double HOPELESS_COST = 25; /* Behind the best. */
static const double HOPELESS_EVIDENCE = -4;
static const double SAME_TRACK_M = 0.05; /* This near the best, a seed has nothing to add. */
static const double SAME_PLACE_M = 0.45; /* And this near at the end, it is no rival. */
static const double MOST_WORK_S = 0.6;
static const double STEP_S = 1.5e-6;          /* A filter's step, */
static const double STEP_PER_SENSOR_S = 1e-6; /* roughly. */

enum { LANES = 4, MOST_PER_LANE = 8 };

struct waypoint {
    struct vec3 position_m;
    struct mat3 rotation;
    double cost;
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
    MFL_ARRAY(struct waypoint) ends;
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

static bool follow_seed(const struct following *following, struct lane *lane, const struct mfl_seed *seed)
{
    const struct mfl_search *search = following->search;
    struct mfl_lead *lead = &lane->trial->lead;
    struct mfl_start start = {MFL_SOURCE_FOUND, seed->body, .sigma_m = mfl_scan_step_m(search->map) * SEED_STEPS,
                              .sigma_rad = HEADING_SIGMA_RAD * (search->any_bias ? 2.5 : 1)};
    bool narrow = mfl_filter_is_narrow(lane->filter) && search->rig.motion == MFL_MOTION_DIFFERENTIAL;
    start.velocity_mps = quat_rotate(seed->body.attitude, (struct vec3){narrow ? NARROW_MPS : 0});
    mfl_belief_start(lane->filter, lead->belief, search->map, &start,
                     &(struct mfl_prior){narrow ? NARROW_SIGMA_MPS : SPEED_SIGMA_MPS, search->biases_ut,
                                         mfl_search_bias_ut(search)});
    lead->trust = (struct mfl_trust){0};
    for (size_t k = 0; k < search->keyframe_count; k++) {
        struct mfl_batch batch = mfl_keyframe_batch(&search->keyframes[k]);
        if (k == 0) /* The seed is where this one was taken. */
            batch.elapsed_s = MFL_MIN(batch.elapsed_s / 2, 0.1);
        mfl_belief_step(lane->filter, lead->belief, search->map, &batch, mfl_belief_pace(lead->belief));
        mfl_trust_update(&lead->trust, lane->filter, lead->belief, batch.elapsed_s);
        lane->steps++;
        struct waypoint *own = &lane->trial->waypoints[k];
        *own = (struct waypoint){lead->belief->position_m, lead->belief->rotation, lead->belief->cost};
        if (!(lead->trust.evidence > HOPELESS_EVIDENCE) || lead->trust.blind_s > 1 || !isfinite(own->cost) ||
            outdone(own, following->leader, k) || outdone(own, lane->best, k))
            return false;
    }
    *MFL_PUSH(&lane->ends) = lane->trial->waypoints[search->keyframe_count - 1];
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

static double margin_over_others(const struct following *following)
{
    const struct mfl_belief *best = following->leader->lead.belief;
    double margin = HOPELESS_COST, same_m = MFL_MAX(SAME_PLACE_M, 2 * mfl_belief_sigma_m(best));
    for (const struct lane *lane = following->lanes; lane < following->lanes + LANES; lane++)
        for (const struct waypoint *end = lane->ends.items; end && end < lane->ends.items + lane->ends.count; end++)
            if (!mfl_places_alike(end->position_m, &end->rotation, best->position_m, &best->rotation, same_m))
                margin = MFL_MIN(margin, end->cost - best->cost);
    return margin;
}

void mfl_follow(struct mfl_search *search, const struct mfl_seed *seeds, size_t seed_count,
                const struct mfl_executor *executor)
{
    struct following following = {search};
    for (struct lane *lane = following.lanes; lane < following.lanes + LANES; lane++) {
        lane->filter = mfl_filter_create(&search->rig, search->seed);
        lane->trial = track_create(lane->filter);
        lane->best = track_create(lane->filter);
    }
    following.leader = track_create(following.lanes[0].filter);

    size_t done = 0;
    while (done < seed_count && search->work_s < MOST_WORK_S) {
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
    if (following.leader->whole) {
        search->margin = margin_over_others(&following);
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
