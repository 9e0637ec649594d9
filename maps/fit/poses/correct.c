/* The joint solve. */
#include "maps/fit/poses/poses.h"

#include "proto/base/statistics.h"

#define MOST_STEPS 6
#define SETTLED_M 0.025 /* A step this short leaves a few millimetres to go. */
#define NOISE_ROUNDS 4
#define CONFLICT 8 /* Times the usual patch's roughness. */
#define ERROR_DRAWS 8
#define WIDE_M 0.2

/* Whether an array is wide enough for one sensor to pass measurably later than another, which shows the scale. */
static bool is_wide(const struct mfl_rig *rig)
{
    for (size_t i = 0; i < rig->sensor_count; i++)
        for (size_t j = 0; j < i; j++)
            if (hypot(rig->sensors[i].position_m.x - rig->sensors[j].position_m.x,
                      rig->sensors[i].position_m.y - rig->sensors[j].position_m.y) > WIDE_M)
                return true;
    return false;
}

/* The last of a log's keyframes that is not after a time, or else its first. */
static size_t keyframe_at(const struct mfl_graph *graph, size_t log, double t_s)
{
    size_t low = 0, high = graph->keyframes.count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        const struct mfl_graph_keyframe *keyframe = &graph->keyframes.items[middle];
        if (keyframe->log < log || (keyframe->log == log && (keyframe->t_s <= t_s || keyframe[-1].log < log)))
            low = middle;
        else
            high = middle;
    }
    return low;
}

static void add_anchor(const struct mfl_graph *graph, const struct mfl_anchor *anchor, struct mfl_system *system)
{
    size_t k = keyframe_at(graph, anchor->log, anchor->t_s);
    const double *written = graph->keyframes.items[k].written, *pose = mfl_graph_pose(graph, k);
    struct transform body;
    if (!mfl_trajectory_at(&graph->job->survey->logs.items[anchor->log].trajectory, anchor->t_s, &body))
        return;
    struct vec3 arm_m = mfl_yawed(vec3_sub(body.position_m, (struct vec3){written[MFL_X], written[MFL_Y]}),
                                  pose[MFL_YAW] - written[MFL_YAW]);
    for (int axis = MFL_X; axis <= MFL_Y; axis++)
        mfl_system_add_row(
            system, (struct mfl_system_row){NULL,
                                            pose[axis] + vec3_at(arm_m, axis) - vec3_at(anchor->position_m, axis),
                                            anchor->sigma_m,
                                            {{mfl_graph_unknown(graph, k, axis), 1},
                                             {mfl_graph_unknown(graph, k, MFL_YAW), axis ? arm_m.x : -arm_m.y}}});
}

static void add_rows(struct mfl_graph *graph, const struct mfl_constraints *constraints, struct mfl_system *system)
{
    bool tied = constraints->given || constraints->anchor_count;
    mfl_motion_add_odometry(graph, tied || is_wide(&graph->job->survey->rig), system);
    (constraints->given ? mfl_motion_add_given : mfl_motion_add_compass)(graph, system);
    for (size_t i = 0; i < constraints->anchor_count; i++)
        add_anchor(graph, &constraints->anchors[i], system);
    if (!tied)
        mfl_motion_add_pin(graph, 0, system);
}

static double distance_from_m(const struct mfl_graph *graph, size_t keyframe, const double *pose)
{
    return vec3_distance(mfl_graph_position(graph, keyframe), (struct vec3){pose[MFL_X], pose[MFL_Y], pose[MFL_Z]});
}

static double posterior_sigma_m(const struct mfl_graph *graph, const struct mfl_system *system)
{
    double *errors = mfl_system_draw_errors(system, ERROR_DRAWS), sum_m2 = 0;
    for (size_t k = 0; k < graph->keyframes.count; k++)
        for (int axis = MFL_X; axis <= MFL_Y; axis++)
            for (size_t draw = 0; draw < ERROR_DRAWS; draw++)
                sum_m2 += square(errors[(size_t)mfl_graph_unknown(graph, k, axis) * ERROR_DRAWS + draw]);
    free(errors);
    return sqrt(sum_m2 / (2 * ERROR_DRAWS * (double)graph->keyframes.count));
}

static void find_conflicts(struct mfl_graph *graph, const struct mfl_partition *partition)
{
    double *ranked = mfl_alloc(partition->ends.count, sizeof *ranked), worst = 0;
    graph->patches = graph->conflicts = 0;
    for (size_t i = 0; i < partition->ends.count; i++)
        if (partition->roughnesses[i] > 0)
            ranked[graph->patches++] = partition->roughnesses[i];
    double limit = CONFLICT * mfl_median(ranked, graph->patches);
    free(ranked);
    for (size_t i = 0; i < partition->ends.count; i++) {
        graph->conflicts += partition->roughnesses[i] > limit;
        if (partition->roughnesses[i] > worst) {
            worst = partition->roughnesses[i];
            graph->worst_conflict =
                graph->samples.items[partition->samples.items[partition->ends.items[i] - 1]].keyframe;
        }
    }
}

double mfl_poses_correct_m(struct mfl_graph *graph, const struct mfl_constraints *constraints)
{
    struct mfl_partition partitions[2] = {0};
    mfl_graph_measure(graph);
    if (constraints->overlaps)
        partitions[0] = mfl_partition_by_place(graph);
    partitions[0].aligned = constraints->aligned;
    if (constraints->map || !constraints->overlaps)
        partitions[1] = mfl_partition_by_time(graph, constraints->map);
    double moved_m = INFINITY, sum_m2 = 0;
    for (int n = 0; n < MOST_STEPS && moved_m > SETTLED_M && graph->keyframes.count; n++) {
        struct mfl_system *system = mfl_system_create(graph->size);
        add_rows(graph, constraints, system);
        for (int kind = MFL_NOISE_FORWARD; kind <= MFL_NOISE_GYRO && !n && constraints->given && constraints->overlaps;
             kind++)
            mfl_system_guess_noise(system, &graph->noises[kind]);
        for (size_t i = 0; i < COUNT(partitions); i++)
            mfl_partition_add(graph, &partitions[i], system);
        const double *step = mfl_system_solve(system, NOISE_ROUNDS);
        moved_m = step ? mfl_graph_advance_m(graph, step) : 0;
        if (!step)
            mfl_job_fail(graph->job, "the poses");
        else if (constraints->given)
            graph->sigma_m = posterior_sigma_m(graph, system);
        mfl_system_destroy(&system);
    }
    find_conflicts(graph, &partitions[0]);
    for (size_t i = 0; i < COUNT(partitions); i++)
        mfl_partition_free(&partitions[i]);
    for (size_t k = 0; k < graph->keyframes.count; k++)
        sum_m2 += square(distance_from_m(graph, k, graph->keyframes.items[k].written)) / (double)graph->keyframes.count;
    mfl_graph_write(graph);
    return sqrt(sum_m2);
}

struct mfl_pose_errors mfl_poses_compare(const struct mfl_graph *graph)
{
    struct mfl_pose_errors errors = {0};
    double share = 1 / (double)graph->keyframes.count, sum_m2 = 0, sum_rad2 = 0;
    for (size_t k = 0; k < graph->keyframes.count; k++) {
        const double *given = graph->keyframes.items[k].given;
        double distance_m = distance_from_m(graph, k, given);
        sum_m2 += share * square(distance_m);
        sum_rad2 += share * square(mfl_graph_pose(graph, k)[MFL_YAW] - given[MFL_YAW]);
        if (distance_m > errors.largest_m)
            errors = (struct mfl_pose_errors){.largest_m = distance_m, .largest_at_m = mfl_graph_position(graph, k)};
    }
    errors.rms_m = sqrt(sum_m2);
    errors.heading_rms_rad = sqrt(sum_rad2);
    /* The estimated noise goes by quick changes. A correction that is larger than it shows slow ones too. */
    errors.left_m = graph->sigma_m * fmax(1, errors.rms_m / M_SQRT2 / graph->noises[MFL_NOISE_POSITION].scale);
    errors.conflicts = graph->conflicts;
    if (graph->conflicts) {
        errors.conflict_share = (double)graph->conflicts / (double)graph->patches;
        errors.conflict_at_m = mfl_graph_position(graph, graph->worst_conflict);
    }
    return errors;
}
