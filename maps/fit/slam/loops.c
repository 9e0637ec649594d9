#include "maps/fit/slam/loops.h"

#define SUBMAP_KEYFRAMES 16
#define MOST_STEPS 12
#define SETTLED_M 0.02
#define CLOSURE_SCALE 9 /* Of Cauchy's loss, on a closure's squared error in sigmas. */
#define REFUSED_ERROR 36

/* Standard deviations of a pair's offset. */
#define TIED_M 0.12
#define FIRST_LIMIT_M 0.6
#define LAST_LIMIT_M 20 /* After this, anything goes: logs that are not yet joined. */
#define LOOSE_M 0.7
#define WINDOW_SIGMAS 3.5
#define WINDOW_M 0.3
#define WIDEST_RAD 0.32
#define STOREY_M 1.2
#define OTHER_LOG_UT 5 /* Of vertical bias. */
/* A round ties some hundreds of metres, on from what is tied already. So a large site takes many, and after the first
 * few they reach further, and keep the instruments' noise as it has been found. */
#define MOST_ROUNDS 400
#define FIRST_ROUNDS 10
#define LATER_LIMIT_M 1.0

/* Matches vote for and against each other within so many submaps along the path. */
#define VOTING_SUBMAPS 3
#define AGREE_M 0.3
#define AGREE_SIGMAS 2.5
#define AGREE_RAD 0.04
#define SUPPORT_M 1.0   /* A looser agreement could be that of neighbouring racks. */
#define LEAST_SUPPORT 8 /* Log-likelihood ratios, summed over the voters. */
#define LOOSE_SUPPORT 25
#define RIVAL_SHARE 0.6

/* What was found when two submaps were last compared. */
struct pair {
    size_t reference;
    struct mfl_window window;
    mfl_match_list matches;
    bool closed;
};

/* A match that is within its pair's present doubt. */
struct candidate {
    struct pair *pair;
    struct mfl_closure closure;
    struct vec3 shift; /* Of the query in the map frame: x, y and yaw. */
    double sigma_m, support;
    struct mfl_drift drift;
    bool seconded; /* By another query. */
};

struct search {
    struct mfl_loops *loops;
    double limit_m;
    struct query {
        MFL_ARRAY(struct pair) pairs; /* By reference. */
        MFL_ARRAY(struct candidate) candidates;
    } * queries;
    struct vec3 *places_m; /* Of the submaps in this round, side by side: most pairs are plainly too far apart. */
};

static struct mfl_pose2 pose_of(const struct mfl_loops *loops, size_t submap)
{
    return mfl_pose2_of(loops->graph, loops->submaps.items[submap].middle);
}

/* ---- The graph */

static struct vec3 closure_error(const struct mfl_loops *loops, const struct mfl_closure *closure)
{
    struct mfl_pose2 now = mfl_pose2_between(pose_of(loops, closure->reference), pose_of(loops, closure->query));
    struct vec3 error = vec3_sub(now.position_m, closure->match.pose.position_m);
    error.z = wrap_angle(now.yaw_rad - closure->match.pose.yaw_rad);
    return mat3_apply(&closure->match.whitening, error);
}

static void add_closure(const struct mfl_loops *loops, const struct mfl_closure *closure, struct mfl_system *system)
{
    struct mfl_pose2 from = pose_of(loops, closure->reference);
    struct vec3 error = closure_error(loops, closure),
                offset_m = mfl_pose2_between(from, pose_of(loops, closure->query)).position_m;
    int a = mfl_graph_unknown(loops->graph, loops->submaps.items[closure->reference].middle, 0);
    int b = mfl_graph_unknown(loops->graph, loops->submaps.items[closure->query].middle, 0);
    for (int i = 0; i < 3; i++) {
        struct vec3 row = vec3_from(closure->match.whitening.m[i]), turned = mfl_yawed(row, from.yaw_rad);
        mfl_system_add_row(system,
                           (struct mfl_system_row){NULL,
                                                   vec3_at(error, i),
                                                   sqrt(1 + vec3_dot(error, error) / CLOSURE_SCALE),
                                                   {{a + MFL_X, -turned.x},
                                                    {a + MFL_Y, -turned.y},
                                                    {a + MFL_YAW, row.x * offset_m.y - row.y * offset_m.x - row.z},
                                                    {b + MFL_X, turned.x},
                                                    {b + MFL_Y, turned.y},
                                                    {b + MFL_YAW, row.z}}});
    }
}

static void draw_drifts(struct mfl_loops *loops, const struct mfl_system *system)
{
    double *errors = mfl_system_draw_errors(system, MFL_ERROR_DRAWS);
    for (size_t s = 0; s < loops->submaps.count; s++) {
        const double *x =
            errors + (size_t)mfl_graph_unknown(loops->graph, loops->submaps.items[s].middle, 0) * MFL_ERROR_DRAWS;
        for (int draw = 0; draw < MFL_ERROR_DRAWS; draw++)
            loops->drifts[s].draws[draw] =
                (struct vec3){x[draw], x[MFL_Y * MFL_ERROR_DRAWS + draw], x[MFL_YAW * MFL_ERROR_DRAWS + draw]};
    }
    free(errors);
}

static void solve(struct mfl_loops *loops)
{
    struct mfl_graph *graph = loops->graph;
    for (int n = 1, done = false; !done; n++) {
        struct mfl_system *system = mfl_system_create(graph->size);
        mfl_motion_add_odometry(graph, false, system);
        mfl_motion_add_compass(graph, system);
        mfl_motion_add_pin(graph, 0, system);
        for (size_t i = 0; i < loops->closures.count; i++)
            if (!loops->closures.items[i].refused)
                add_closure(loops, &loops->closures.items[i], system);
        const double *step = mfl_system_solve(system, 1);
        done = !step || mfl_graph_advance_m(graph, step) < SETTLED_M || n == MOST_STEPS;
        if (!step)
            mfl_job_fail(graph->job, "the loops");
        else if (done)
            draw_drifts(loops, system);
        mfl_system_destroy(&system);
    }
}

/* Returns whether it found any. */
static bool refuse_contradicted(struct mfl_loops *loops)
{
    bool any = false;
    MFL_EACH (closure, &loops->closures)
        if (!closure->refused && square(vec3_norm(closure_error(loops, closure))) > REFUSED_ERROR)
            any = closure->refused = true;
    return any;
}

/* What a shift and turn at one place make of another that is rigidly joined to it. */
static struct vec3 carried(struct vec3 shift, struct vec3 arm_m)
{
    return (struct vec3){shift.x - shift.z * arm_m.y, shift.y + shift.z * arm_m.x, shift.z};
}

/* The second's drift, less what the first's makes of it at that arm's length. Returns its RMS size on the level. */
static double drift_between_m(const struct mfl_drift *from, const struct mfl_drift *to, struct vec3 arm_m,
                              struct mfl_drift *out)
{
    double sum_m2 = 0;
    for (int draw = 0; draw < MFL_ERROR_DRAWS; draw++) {
        out->draws[draw] = vec3_sub(to->draws[draw], carried(from->draws[draw], arm_m));
        sum_m2 += square(out->draws[draw].x) + square(out->draws[draw].y);
    }
    return sqrt(sum_m2 / MFL_ERROR_DRAWS);
}

static struct vec3 arm_between_m(const struct mfl_loops *loops, size_t from, size_t to)
{
    return vec3_sub(pose_of(loops, to).position_m, pose_of(loops, from).position_m);
}

double mfl_loops_sigma_m(const struct mfl_loops *loops, size_t reference, size_t query)
{
    struct mfl_drift drift;
    return drift_between_m(&loops->drifts[reference], &loops->drifts[query], arm_between_m(loops, reference, query),
                           &drift);
}

/* ---- Candidates */

/* False if the two cannot overlap, or are tied already, or are too loose for this round. */
static bool open_window(const struct search *search, struct candidate *candidate, struct mfl_window *window)
{
    const struct mfl_loops *loops = search->loops;
    size_t a = candidate->closure.reference, b = candidate->closure.query;
    const struct mfl_submap *reference = &loops->submaps.items[a], *query = &loops->submaps.items[b];
    const struct mfl_graph_keyframe *from = &loops->graph->keyframes.items[reference->middle],
                                    *to = &loops->graph->keyframes.items[query->middle];
    struct vec3 arm_m = arm_between_m(loops, a, b);
    double gap_m = vec3_norm(arm_m) - reference->radius_m - query->radius_m, sum_rad2 = 0;
    if (gap_m > WINDOW_SIGMAS * 2 * search->limit_m || !reference->cells || !query->cells ||
        (from->log == to->log && fabs(from->written[MFL_Z] - to->written[MFL_Z]) > STOREY_M))
        return false;
    candidate->sigma_m = drift_between_m(&loops->drifts[a], &loops->drifts[b], arm_m, &candidate->drift);
    double radius_m = WINDOW_M + WINDOW_SIGMAS * candidate->sigma_m;
    /* Those somewhat beyond the limit are wanted as rivals. */
    if (!(candidate->sigma_m > TIED_M && candidate->sigma_m < 2 * search->limit_m && gap_m < radius_m))
        return false;
    for (int draw = 0; draw < MFL_ERROR_DRAWS; draw++)
        sum_rad2 += square(candidate->drift.draws[draw].z) / MFL_ERROR_DRAWS;
    *window = (struct mfl_window){mfl_pose2_between(pose_of(loops, a), pose_of(loops, b)), radius_m,
                                  fmin(2 * sqrt(sum_rad2), WIDEST_RAD), from->log == to->log ? 0 : OTHER_LOG_UT};
    return true;
}

static bool covers(const struct mfl_window *wide, const struct mfl_window *window)
{
    return vec3_distance(wide->centre.position_m, window->centre.position_m) + window->radius_m / 2 < wide->radius_m &&
           fabs(wrap_angle(wide->centre.yaw_rad - window->centre.yaw_rad)) < wide->yaw_rad + AGREE_RAD;
}

static void compare_pairs(const struct search *search, size_t index)
{
    struct query *query = &search->queries[index], old = *query;
    const struct mfl_submap *submaps = search->loops->submaps.items;
    double reach_m = WINDOW_SIGMAS * 2 * search->limit_m + 2 * SUBMAP_KEYFRAMES * MFL_KEYFRAME_M;
    query->pairs.items = NULL;
    query->pairs.count = query->pairs.capacity = 0;
    for (size_t reference = 0, next = 0; reference < index; reference++) {
        bool known = next < old.pairs.count && old.pairs.items[next].reference == reference;
        struct vec3 arm_m = vec3_sub(search->places_m[reference], search->places_m[index]);
        if (!known && vec3_dot(arm_m, arm_m) > square(reach_m))
            continue;
        struct pair pair = known ? old.pairs.items[next++] : (struct pair){reference};
        struct candidate candidate;
        struct mfl_window window;
        candidate.closure = (struct mfl_closure){reference, index};
        if (!pair.closed && open_window(search, &candidate, &window) && !covers(&pair.window, &window)) {
            free(pair.matches.items);
            pair = (struct pair){reference, window, mfl_submaps_match(&submaps[reference], &submaps[index], &window)};
            known = true;
        }
        if (known)
            *MFL_PUSH(&query->pairs) = pair;
    }
    free(old.pairs.items);
}

static void find_candidates(void *context, size_t index)
{
    const struct search *search = context;
    struct query *query = &search->queries[index];
    compare_pairs(search, index);
    query->candidates.count = 0;
    MFL_EACH (pair, &query->pairs) {
        struct candidate candidate = {pair, {pair->reference, index}};
        struct mfl_window window;
        for (size_t i = 0; i < pair->matches.count && !pair->closed && open_window(search, &candidate, &window); i++) {
            const struct mfl_match *match = &pair->matches.items[i];
            candidate.shift = mfl_yawed(vec3_sub(match->pose.position_m, window.centre.position_m),
                                        pose_of(search->loops, pair->reference).yaw_rad);
            candidate.closure.match = *match;
            candidate.closure.drift_m = vec3_norm(candidate.shift);
            candidate.shift.z = wrap_angle(match->pose.yaw_rad - window.centre.yaw_rad);
            if (candidate.closure.drift_m < window.radius_m)
                *MFL_PUSH(&query->candidates) = candidate;
        }
    }
}

/* ---- Voting */

enum relation { UNRELATED, SUPPORTS, OPPOSES };

/* If one is right, it foretells the other's shift, but for how far the two pairs may have drifted apart. */
static enum relation relation_of(const struct mfl_loops *loops, const struct candidate *one,
                                 const struct candidate *other)
{
    if (one->pair == other->pair)
        return one == other ? SUPPORTS : OPPOSES;
    struct vec3 arm_m = arm_between_m(loops, one->closure.query, other->closure.query);
    struct vec3 miss = vec3_sub(other->shift, carried(one->shift, arm_m));
    struct mfl_drift drift;
    double allowed_m = AGREE_M + AGREE_SIGMAS * drift_between_m(&one->drift, &other->drift, arm_m, &drift) +
                       AGREE_RAD * vec3_norm(arm_m);
    return hypot(miss.x, miss.y) > allowed_m                                ? OPPOSES
           : hypot(miss.x, miss.y) < SUPPORT_M && allowed_m < 2 * SUPPORT_M ? SUPPORTS
                                                                            : UNRELATED;
}

static void voters_of(const struct search *search, size_t index, size_t *first, size_t *end)
{
    *first = index > VOTING_SUBMAPS ? index - VOTING_SUBMAPS : 0;
    *end = MFL_MIN(index + VOTING_SUBMAPS + 1, search->loops->submaps.count);
}

/* Each query gives its best match that agrees. */
static void gather_support(void *context, size_t index)
{
    const struct search *search = context;
    size_t first, end;
    voters_of(search, index, &first, &end);
    for (size_t i = 0; i < search->queries[index].candidates.count; i++) {
        struct candidate *one = &search->queries[index].candidates.items[i];
        one->support = -square(one->closure.drift_m) / (2 * square(one->sigma_m) + square(WINDOW_M));
        for (size_t voter = first; voter < end; voter++) {
            double best = 0;
            for (size_t k = 0; k < search->queries[voter].candidates.count; k++) {
                const struct candidate *other = &search->queries[voter].candidates.items[k];
                if (other->closure.match.log_ratio > best && relation_of(search->loops, one, other) == SUPPORTS)
                    best = other->closure.match.log_ratio;
            }
            one->support += best;
            one->seconded |= voter != index && best > LEAST_SUPPORT / 2.0;
        }
    }
}

static bool wins(const struct search *search, const struct candidate *one)
{
    bool loose = one->sigma_m > LOOSE_M;
    /* The odds of a chance match grow with the area in doubt. */
    double needed = loose ? LOOSE_SUPPORT + 2 * log(one->sigma_m / LOOSE_M) : LEAST_SUPPORT;
    if (one->sigma_m > search->limit_m || one->closure.match.log_ratio < LEAST_SUPPORT / 2.0 || one->support < needed ||
        (loose && !one->seconded))
        return false;
    size_t first, end;
    voters_of(search, one->closure.query, &first, &end);
    for (size_t voter = first; voter < end; voter++) {
        for (size_t k = 0; k < search->queries[voter].candidates.count; k++) {
            const struct candidate *other = &search->queries[voter].candidates.items[k];
            if (other->support > RIVAL_SHARE * one->support && relation_of(search->loops, one, other) == OPPOSES)
                return false;
        }
    }
    return true;
}

/* Returns whether it closed any. */
static bool run_round(struct search *search)
{
    struct mfl_loops *loops = search->loops;
    size_t before = loops->closures.count;
    for (size_t s = 0; s < loops->submaps.count; s++)
        search->places_m[s] = pose_of(loops, s).position_m;
    mfl_job_parallel_for(loops->graph->job, "loops", loops->submaps.count, find_candidates, search);
    mfl_job_parallel_for(loops->graph->job, NULL, loops->submaps.count, gather_support, search);
    for (const struct query *query = search->queries; query < search->queries + loops->submaps.count; query++) {
        MFL_EACH (one, &query->candidates) {
            if (wins(search, one)) {
                one->pair->closed = true;
                *MFL_PUSH(&loops->closures) = one->closure;
            }
        }
    }
    return loops->closures.count > before;
}

/* ---- The whole */

static void build_submap(void *context, size_t index)
{
    struct mfl_loops *loops = context;
    mfl_submap_build(loops->graph, &loops->submaps.items[index]);
}

static void cut_submaps(struct mfl_loops *loops)
{
    const struct mfl_graph *graph = loops->graph;
    for (size_t first = 0, end; first < graph->keyframes.count; first = end) {
        for (end = first + 1;
             end < MFL_MIN(graph->keyframes.count, first + SUBMAP_KEYFRAMES) && graph->keyframes.items[end].follows;
             end++)
            ;
        *MFL_PUSH(&loops->submaps) = (struct mfl_submap){first, end, (first + end) / 2};
    }
    loops->drifts = mfl_alloc(loops->submaps.count, sizeof *loops->drifts);
}

struct mfl_loops mfl_loops_close(struct mfl_graph *graph)
{
    struct mfl_loops loops = {graph};
    cut_submaps(&loops);
    solve(&loops);
    mfl_job_parallel_for(graph->job, "submaps", loops.submaps.count, build_submap, &loops);
    struct search search = {&loops, FIRST_LIMIT_M, mfl_alloc(loops.submaps.count, sizeof *search.queries),
                            mfl_alloc(loops.submaps.count, sizeof *search.places_m)};
    for (int round = 0; round < MOST_ROUNDS; round++) {
        if (round == FIRST_ROUNDS) {
            search.limit_m = fmax(search.limit_m, LATER_LIMIT_M);
            for (int kind = 0; kind < MFL_NOISES; kind++)
                graph->noises[kind].least = 0;
        }
        if (run_round(&search)) {
            do
                solve(&loops);
            while (refuse_contradicted(&loops));
        } else if (isinf(search.limit_m)) {
            break;
        } else {
            search.limit_m = search.limit_m > LAST_LIMIT_M ? INFINITY : 3 * search.limit_m;
        }
    }
    for (struct query *query = search.queries; query < search.queries + loops.submaps.count; query++) {
        for (size_t i = 0; i < query->pairs.count; i++)
            free(query->pairs.items[i].matches.items);
        free(query->pairs.items);
        free(query->candidates.items);
    }
    free(search.queries);
    free(search.places_m);
    return loops;
}

void mfl_loops_free(struct mfl_loops *loops)
{
    for (size_t i = 0; i < loops->submaps.count; i++)
        mfl_submap_free(&loops->submaps.items[i]);
    free(loops->submaps.items);
    free(loops->drifts);
    free(loops->closures.items);
}
