#include "maps/fit/slam/slam.h"

#include "maps/fit/learn/learn.h"
#include "maps/fit/slam/loops.h"
#include "maps/fit/slam/reckon.h"

#define LEAST_KEYFRAMES 8
#define PRIOR_PATCHES 32
#define SPEED_ROUNDS 3 /* Each is held to the last one's speeds, and the first to rough ones. */
#define LISTED_APART_M 8
#define NEAR_M 6    /* Places this close should agree to within */
#define WEAK_M 0.25 /* this. */
#define LEAST_BASE_M 1.0
#define WORST_SCALE 0.15

/* Before the loops are closed, each pass can only speak for itself. */
static void learn_prior(struct mfl_job *job, const struct mfl_graph *graph, const struct mfl_gp_prior *given)
{
    struct mfl_partition passes = mfl_partition_by_time(graph, NULL);
    struct mfl_bins patches[PRIOR_PATCHES];
    size_t count = MFL_MIN(passes.ends.count, PRIOR_PATCHES);
    for (size_t i = 0; i < count; i++)
        patches[i] = mfl_partition_bins(graph, &passes, i * passes.ends.count / count);
    job->prior.over_floor = true;
    mfl_prior_learn_from(job, given, patches, count);
    for (size_t i = 0; i < count; i++)
        free(patches[i].items);
    mfl_partition_free(&passes);
}

static void move_trajectory(struct mfl_trajectory *trajectory, struct transform frame, double scale)
{
    MFL_EACH (pose, trajectory) {
        pose->body.position_m = vec3_scale(pose->body.position_m, scale);
        pose->body = transform_mul(frame, pose->body);
    }
}

static const struct mfl_graph_keyframe *middle_of(const struct mfl_loops *loops, size_t submap)
{
    return &loops->graph->keyframes.items[loops->submaps.items[submap].middle];
}

/* Every log's heights start at zero. This lifts each onto those that it is tied to, and drops any that is not tied to
 * the first. */
static void join_logs(const struct mfl_loops *loops)
{
    struct mfl_survey *survey = loops->graph->job->survey;
    double *lifts_m = mfl_alloc(survey->logs.count, sizeof *lifts_m);
    for (size_t log = 1; log < survey->logs.count; log++)
        lifts_m[log] = NAN;
    for (size_t i = 0; i < loops->closures.count; i++) {
        const struct mfl_closure *closure = &loops->closures.items[i];
        const struct mfl_graph_keyframe *a = middle_of(loops, closure->reference),
                                        *b = middle_of(loops, closure->query);
        if (closure->refused || isnan(lifts_m[a->log]) == isnan(lifts_m[b->log]))
            continue;
        const struct mfl_graph_keyframe *placed = isnan(lifts_m[a->log]) ? b : a, *other = placed == a ? b : a;
        lifts_m[other->log] = lifts_m[placed->log] + placed->written[MFL_Z] - other->written[MFL_Z];
        i = SIZE_MAX; /* An earlier closure may lead on from the log that has just been placed. */
    }
    for (size_t log = 1; log < survey->logs.count; log++) {
        struct mfl_trajectory *trajectory = &survey->logs.items[log].trajectory;
        if (isnan(lifts_m[log]))
            mfl_trajectory_free(trajectory);
        move_trajectory(trajectory, (struct transform){{0, 0, lifts_m[log]}, QUAT_IDENTITY}, 1);
    }
    free(lifts_m);
}

/* ---- The report */

static bool is_joined(const struct mfl_loops *loops, size_t submap)
{
    return loops->graph->job->survey->logs.items[middle_of(loops, submap)->log].trajectory.count;
}

static struct vec3 place_of(const struct mfl_loops *loops, size_t submap)
{
    return mfl_graph_position(loops->graph, loops->submaps.items[submap].middle);
}

struct link {
    size_t from, to; /* Submaps. */
    double size_m;
};

typedef MFL_ARRAY(struct link) link_list;

static struct mfl_tie tie_of(const struct mfl_loops *loops, struct link link)
{
    const struct mfl_graph_keyframe *a = middle_of(loops, link.from), *b = middle_of(loops, link.to);
    return (struct mfl_tie){{{a->log, a->t_s}, {b->log, b->t_s}}, link.size_m};
}

/* The largest links that lie well apart. Uses up the list, and returns how many it wrote. */
static size_t pick_ties(const struct mfl_loops *loops, link_list *links, struct mfl_tie ties[MFL_LISTED_LOOPS])
{
    size_t count = 0;
    for (; links->count && count < MFL_LISTED_LOOPS; count++) {
        struct link best = links->items[0];
        for (size_t i = 1; i < links->count; i++)
            best = links->items[i].size_m > best.size_m ? links->items[i] : best;
        ties[count] = tie_of(loops, best);
        size_t kept = 0;
        for (size_t i = 0; i < links->count; i++)
            if (vec3_distance(place_of(loops, links->items[i].to), place_of(loops, best.to)) > LISTED_APART_M)
                links->items[kept++] = links->items[i];
        links->count = kept;
    }
    free(links->items);
    return count;
}

static void describe(const struct mfl_loops *loops, struct mfl_slam_report *report)
{
    link_list closed = {0}, weak = {0};
    bool *tied = mfl_alloc(loops->submaps.count, sizeof *tied);
    MFL_EACH (closure, &loops->closures) {
        report->refused += closure->refused;
        if (closure->refused || !is_joined(loops, closure->query))
            continue;
        report->closures++;
        tied[closure->reference] = tied[closure->query] = true;
        if (middle_of(loops, closure->reference)->log == middle_of(loops, closure->query)->log)
            *MFL_PUSH(&closed) = (struct link){closure->reference, closure->query, closure->drift_m};
    }
    for (size_t to = 0; to < loops->submaps.count; to++) {
        if (!is_joined(loops, to))
            continue;
        const struct mfl_submap *submap = &loops->submaps.items[to];
        for (size_t k = submap->first; k < submap->end; k++) {
            double step_m =
                loops->graph->keyframes.items[k].follows
                    ? vec3_distance(mfl_graph_position(loops->graph, k), mfl_graph_position(loops->graph, k - 1))
                    : 0;
            report->path_m += step_m;
            report->untied_m += tied[to] ? 0 : step_m;
        }
        if (mfl_loops_sigma_m(loops, 0, to) >= report->loosest.size_m)
            report->loosest = tie_of(loops, (struct link){0, to, mfl_loops_sigma_m(loops, 0, to)});
        for (size_t from = 0; from < to; from++) {
            struct vec3 apart_m = vec3_sub(place_of(loops, from), place_of(loops, to));
            if (vec3_norm(apart_m) < NEAR_M && fabs(apart_m.z) < MFL_STOREY_GAP_M && is_joined(loops, from) &&
                mfl_loops_sigma_m(loops, from, to) > WEAK_M * fmax(1, vec3_norm(apart_m) / 3))
                *MFL_PUSH(&weak) = (struct link){from, to, mfl_loops_sigma_m(loops, from, to)};
        }
    }
    free(tied);
    report->loop_count = pick_ties(loops, &closed, report->loops);
    report->weak_count = pick_ties(loops, &weak, report->weak);
}

/* ---- Solving */

/* The speed that an array's gradient shows is rough. Sensors that pass one place in turn tell it well. */
static void refine_speeds(struct mfl_graph *graph)
{
    const struct mfl_job *job = graph->job;
    mfl_poses_correct_m(graph, &(struct mfl_constraints){0});
    for (size_t log = 0; log < job->survey->logs.count; log++)
        if (job->survey->logs.items[log].speeds_inferred)
            mfl_reckon_adopt_speeds(job->survey, &job->survey->logs.items[log]);
    mfl_graph_free(graph);
    *graph = mfl_graph_create(job);
}

static int check_length(const struct mfl_graph *graph, struct mfl_err *err)
{
    size_t count = graph->keyframes.count;
    if (count < LEAST_KEYFRAMES || graph->keyframes.items[LEAST_KEYFRAMES - 1].log != 0)
        return mfl_fail(err, -ENODATA, "%s: by its odometry the robot hardly moves; are speeds in m/s?",
                        graph->job->survey->logs.items->path);
    if (count > MFL_MOST_KEYFRAMES)
        return mfl_fail(err, -E2BIG,
                        "with no poses, a survey may have %d keyframes, or about 25 km of path, and this has %zu; "
                        "solve it in parts with --known and --poses-out, and build the map from those poses",
                        MFL_MOST_KEYFRAMES, count);
    return 0;
}

int mfl_slam_solve(struct mfl_job *job, const struct mfl_gp_prior *given, struct mfl_slam_report *report,
                   struct mfl_err *err)
{
    struct mfl_survey *survey = job->survey;
    if (survey->rig.motion == MFL_MOTION_FREE)
        return mfl_fail(err, -EINVAL, "a free rig needs poses; only one that rides on a floor can do without");
    bool any_inferred = false;
    for (size_t log = 0; log < survey->logs.count; log++) {
        int status = mfl_reckon(survey, &survey->logs.items[log], job->trust_rig, err);
        if (status)
            return status;
        any_inferred |= survey->logs.items[log].speeds_inferred;
    }
    struct mfl_graph graph = mfl_graph_create(job);
    int status = check_length(&graph, err);
    if (status) {
        mfl_graph_free(&graph);
        return status;
    }
    learn_prior(job, &graph, given);
    for (int round = 0; any_inferred && round < SPEED_ROUNDS; round++)
        refine_speeds(&graph);
    struct mfl_loops loops = mfl_loops_close(&graph);
    mfl_graph_write(&graph);
    join_logs(&loops);
    describe(&loops, report);
    mfl_loops_free(&loops);
    mfl_graph_free(&graph);
    return 0;
}

/* ---- The frame */

static bool place_at(const struct mfl_survey *survey, const struct mfl_anchor *anchor, struct vec3 *out)
{
    struct transform body = {0};
    bool found = mfl_trajectory_at(&survey->logs.items[anchor->log].trajectory, anchor->t_s, &body);
    *out = body.position_m;
    return found;
}

int mfl_slam_align(struct mfl_survey *survey, const struct mfl_anchor *anchors, size_t count, struct mfl_err *err)
{
    struct vec3 own_m = {0}, known_m = {0}, place_m;
    double used = 0, along_m2 = 0, across_m2 = 0, spread_m2 = 0, lift_m = 0, lifted = 0;
    for (size_t i = 0; i < count; i++) {
        if (!place_at(survey, &anchors[i], &place_m))
            continue;
        own_m = vec3_add(own_m, place_m);
        known_m = vec3_add(known_m, anchors[i].position_m);
        used++;
        lift_m += isnan(anchors[i].position_m.z) ? 0 : anchors[i].position_m.z - place_m.z;
        lifted += !isnan(anchors[i].position_m.z);
    }
    own_m = vec3_scale(own_m, 1 / fmax(used, 1));
    known_m = vec3_scale(known_m, 1 / fmax(used, 1));
    for (size_t i = 0; i < count; i++) {
        if (!place_at(survey, &anchors[i], &place_m))
            continue;
        struct vec3 a = vec3_sub(place_m, own_m), b = vec3_sub(anchors[i].position_m, known_m);
        along_m2 += a.x * b.x + a.y * b.y;
        across_m2 += a.x * b.y - a.y * b.x;
        spread_m2 += a.x * a.x + a.y * a.y;
    }
    if (4 * spread_m2 <= used * square(LEAST_BASE_M))
        return mfl_fail(err, -EINVAL,
                        "the known places must be two or more, over a metre apart, and in logs that join");
    double scale = hypot(along_m2, across_m2) / spread_m2, yaw_rad = atan2(across_m2, along_m2);
    if (fabs(scale - 1) > WORST_SCALE)
        return mfl_fail(
            err, -ERANGE,
            "the known places lie %.3g times as far apart as the drive has them; check their times and unit", scale);
    struct transform frame = {vec3_sub(known_m, mfl_yawed(vec3_scale(own_m, scale), yaw_rad)), quat_from_yaw(yaw_rad)};
    frame.position_m.z = lift_m / fmax(lifted, 1);
    for (size_t log = 0; log < survey->logs.count; log++)
        move_trajectory(&survey->logs.items[log].trajectory, frame, scale);
    return 0;
}

double mfl_slam_anchor_misfit_m(const struct mfl_survey *survey, const struct mfl_anchor *anchors, size_t count)
{
    double largest_m = 0;
    struct vec3 place_m;
    for (const struct mfl_anchor *anchor = anchors; count && anchor < anchors + count; anchor++)
        if (place_at(survey, anchor, &place_m))
            largest_m = fmax(largest_m, hypot(place_m.x - anchor->position_m.x, place_m.y - anchor->position_m.y));
    return largest_m;
}

struct transform mfl_slam_start_at_origin(struct mfl_survey *survey)
{
    struct transform start = survey->logs.items->trajectory.items->body;
    start.attitude = quat_from_yaw(quat_yaw(start.attitude));
    for (size_t log = 0; log < survey->logs.count; log++)
        move_trajectory(&survey->logs.items[log].trajectory, transform_inverse(start), 1);
    return transform_inverse(start);
}
