#include "client/mflctl/eval/evaluation.h"

#include "proto/base/memory.h"
#include "proto/base/statistics.h"
#include "proto/file/poses.h"

#define ELLIPSE_SIGMAS 2.4477 /* In two dimensions, 95 % of a Gaussian lies within this many. */
#define DIFFERENCE_S 0.05     /* True velocity is taken from this long before to this long after. */

static const struct vec3 nowhere = {NAN, NAN, NAN};

/* One-sided at the ends of the trajectory and of its pauses. */
static struct vec3 true_velocity(const struct mfl_trajectory *truth, double t_s, struct transform now)
{
    struct transform before, after;
    bool has_before = mfl_trajectory_at(truth, t_s - DIFFERENCE_S, &before);
    bool has_after = mfl_trajectory_at(truth, t_s + DIFFERENCE_S, &after);
    if (!has_before && !has_after)
        return nowhere;
    struct vec3 moved_m = vec3_sub((has_after ? after : now).position_m, (has_before ? before : now).position_m);
    return vec3_scale(moved_m, 1 / (DIFFERENCE_S * (has_before + has_after)));
}

static void compare_covariance(const struct mfl_pose *pose, struct vec3 error_m, struct mfl_pose_error *out)
{
    double xx = pose->covariance[0][0], xy = pose->covariance[0][1], yy = pose->covariance[1][1];
    double determinant = xx * yy - xy * xy;
    out->claimed_m = sqrt(xx + yy);
    out->ellipse_m = ELLIPSE_SIGMAS * sqrt((xx + yy) / 2 + hypot((xx - yy) / 2, xy));
    if (determinant > 0 && xx > 0)
        out->mahalanobis =
            sqrt((yy * square(error_m.x) - 2 * xy * error_m.x * error_m.y + xx * square(error_m.y)) / determinant);
    else /* A covariance with no area covers nothing. */
        out->mahalanobis = isnan(determinant + error_m.x) ? NAN : INFINITY;
}

void mfl_evaluation_add(struct mfl_evaluation *evaluation, const struct mfl_trajectory *truth,
                        const struct mfl_pose *pose)
{
    struct transform body;
    bool has_truth = mfl_trajectory_at(truth, pose->t_s, &body);
    struct vec3 true_velocity_mps = has_truth ? true_velocity(truth, pose->t_s, body) : nowhere;
    struct vec3 velocity_mps = pose->has_estimate ? pose->velocity_mps : nowhere;
    struct mfl_pose_error c = {
        .t_s = pose->t_s,
        .state = pose->state,
        .position_m = pose->has_estimate ? pose->body.position_m : nowhere,
        .true_position_m = has_truth ? body.position_m : nowhere,
        .heading_error_deg = NAN,
        .velocity_error_mps = vec3_distance(velocity_mps, true_velocity_mps),
        .speed_mps = vec3_norm(velocity_mps),
        .true_speed_mps = vec3_norm(true_velocity_mps),
        .claimed_m = NAN,
        .ellipse_m = NAN,
        .mahalanobis = NAN,
    };
    struct vec3 error_m = vec3_sub(c.position_m, c.true_position_m);
    c.error_m = vec3_norm(error_m);
    c.horizontal_error_m = hypot(error_m.x, error_m.y);
    if (pose->has_estimate)
        compare_covariance(pose, error_m, &c);
    /* The yaw between the two attitudes, which unlike either one's own stays defined when the body points up. */
    if (pose->has_estimate && has_truth)
        c.heading_error_deg = quat_yaw(quat_mul(pose->body.attitude, quat_inverse(body.attitude))) / RAD_PER_DEG;
    *MFL_PUSH(evaluation) = c;
}

static int check_overlap(const struct mfl_evaluation *evaluation, const struct mfl_trajectory *truth,
                         const char *poses_path, struct mfl_err *err)
{
    if (evaluation->count == 0)
        return mfl_fail(err, -EINVAL, "%s holds no poses", poses_path);
    for (size_t i = 0; i < evaluation->count; i++)
        if (vec3_is_finite(evaluation->items[i].true_position_m))
            return 0;
    return mfl_fail(err, -ERANGE,
                    "the truth covers no pose of %s: the poses run from %.3f to %.3f s, and the truth from "
                    "%.3f to %.3f s",
                    poses_path, evaluation->items[0].t_s, evaluation->items[evaluation->count - 1].t_s,
                    truth->items[0].t_s, truth->items[truth->count - 1].t_s);
}

int mfl_evaluation_read(struct mfl_evaluation *evaluation, const struct mfl_trajectory *truth, const char *poses_path,
                        struct mfl_err *err)
{
    struct mfl_poses *poses = NULL;
    struct mfl_pose pose;
    int rc = mfl_poses_open(poses_path, &poses, err);
    while (rc >= 0 && (rc = mfl_poses_next(poses, &pose, err)) > 0)
        mfl_evaluation_add(evaluation, truth, &pose);
    mfl_poses_close(&poses);
    return rc < 0 ? rc : check_overlap(evaluation, truth, poses_path, err);
}

typedef MFL_ARRAY(double) value_list;

static void add_known(value_list *values, double value)
{
    if (!isnan(value))
        *MFL_PUSH(values) = fabs(value);
}

/* Releases the values. */
static struct mfl_spread spread_of(value_list *values)
{
    struct mfl_spread spread = {values->count, NAN, NAN, NAN, NAN};
    if (values->count > 0) {
        double squares = 0;
        for (size_t i = 0; i < values->count; i++)
            squares += square(values->items[i]);
        qsort(values->items, values->count, sizeof *values->items, mfl_compare_doubles);
        spread.rms = sqrt(squares / (double)values->count);
        spread.median = mfl_quantile(values->items, values->count, 0.5);
        spread.p95 = mfl_quantile(values->items, values->count, 0.95);
        spread.worst = values->items[values->count - 1];
    }
    free(values->items);
    return spread;
}

static void measure_errors(const struct mfl_evaluation *evaluation, struct mfl_metrics *metrics)
{
    value_list position = {0}, horizontal = {0}, heading = {0}, velocity = {0}, speed = {0};
    for (size_t i = 0; i < evaluation->count; i++) {
        const struct mfl_pose_error *c = &evaluation->items[i];
        add_known(&position, c->error_m);
        add_known(&horizontal, c->horizontal_error_m);
        add_known(&heading, c->heading_error_deg);
        add_known(&velocity, c->velocity_error_mps);
        add_known(&speed, c->speed_mps - c->true_speed_mps);
    }
    metrics->position_m = spread_of(&position);
    metrics->horizontal_m = spread_of(&horizontal);
    metrics->heading_deg = spread_of(&heading);
    metrics->velocity_mps = spread_of(&velocity);
    metrics->speed_mps = spread_of(&speed);
}

static void measure_honesty(const struct mfl_evaluation *evaluation, struct mfl_metrics *metrics)
{
    value_list position = {0};
    double misled = 0, claims = 0, inside = 0, claimed_m2 = 0, actual_m2 = 0;
    for (size_t i = 0; i < evaluation->count; i++) {
        const struct mfl_pose_error *c = &evaluation->items[i];
        if (c->state != MFL_TRACKING)
            continue;
        add_known(&position, c->error_m);
        misled += c->error_m > MFL_MISLED_M;
        if (isnan(c->mahalanobis))
            continue;
        claims++;
        inside += c->mahalanobis <= ELLIPSE_SIGMAS;
        claimed_m2 += square(c->claimed_m);
        actual_m2 += square(c->horizontal_error_m);
    }
    metrics->tracking_position_m = spread_of(&position);
    metrics->misled_share = misled / (double)evaluation->count;
    metrics->in_ellipse_share = claims > 0 ? inside / claims : NAN;
    metrics->claimed_over_actual = actual_m2 > 0 ? sqrt(claimed_m2 / actual_m2) : NAN;
}

static void measure_course(const struct mfl_evaluation *evaluation, struct mfl_metrics *metrics)
{
    size_t states[MFL_STATE_COUNT] = {0};
    for (size_t i = 0; i < evaluation->count; i++) {
        const struct mfl_pose_error *c = &evaluation->items[i], *last = i > 0 ? c - 1 : c;
        double step_m = vec3_distance(c->true_position_m, last->true_position_m);
        metrics->distance_m += isnan(step_m) ? 0 : step_m;
        metrics->duration_s += fmax(c->t_s - last->t_s, 0);
        metrics->without_estimate += !vec3_is_finite(c->position_m);
        metrics->without_truth += !vec3_is_finite(c->true_position_m);
        if (states[c->state]++ == 0 && c->state == MFL_TRACKING) {
            metrics->first_tracking_s = metrics->duration_s;
            metrics->first_tracking_m = metrics->distance_m;
        }
    }
    for (int state = 0; state < MFL_STATE_COUNT; state++)
        metrics->state_share[state] = (double)states[state] / (double)evaluation->count;
}

struct mfl_metrics mfl_metrics_of(const struct mfl_evaluation *evaluation)
{
    struct mfl_metrics metrics = {.poses = evaluation->count, .first_tracking_s = NAN, .first_tracking_m = NAN};
    measure_course(evaluation, &metrics);
    measure_errors(evaluation, &metrics);
    measure_honesty(evaluation, &metrics);
    return metrics;
}
