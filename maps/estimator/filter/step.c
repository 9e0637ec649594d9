/* One step of a belief: predict, then correct by odometry and by the readings. */
#include <string.h>

#include "maps/estimator/filter/inner.h"
#include "proto/base/memory.h"

static const double LONGEST_STEP_S = 20;
static const double HALTED_S = 0.3;
static const double HALTED_MPS = 0.1;
static const double NOTICED_UT = 2;
static const double PARKED_S = 3;
static const double ODOMETRY_NOISE = 0.004; /* Of speed and yaw rate, per root second. */
static const double OFF_MAP_COST = 3;       /* Per reading, about that of a poor fit. */

static void apply_fading(const struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_fading *fading)
{
    filter->kernel->scale(belief->covariance.values, filter->size, belief->covariance.width, fading->kept);
    for (size_t i = 0; i < filter->size; i++)
        belief->state[i] *= fading->kept[i];
    for (size_t i = 0; i < STATE_SENSORS; i++)
        *belief_variance(belief, i) += fading->noise[i];
    for (size_t axis = 0; axis < 3; axis++)
        mfl_errors_add(filter, belief, axis, fading->error_sigmas_ut[axis]);
}

/* The noise goes in first, which makes the rates means over the step, as odometry gives them. */
static void predict(struct mfl_filter *filter, struct mfl_belief *belief, struct mfl_pace pace, double dt_s,
                    bool with_odometry)
{
    struct mfl_fading fading;
    for (size_t i = 0; i < belief->covariance.width; i++)
        fading.kept[i] = 1;
    memset(fading.noise, 0, sizeof fading.noise);
    mfl_motion_drift(filter, belief, dt_s, &fading);
    mfl_errors_fade(filter, belief, pace, belief->halted_s > 0 ? 0 : dt_s, &fading);
    apply_fading(filter, belief, &fading);
    mfl_motion_move(filter, belief, dt_s, with_odometry);
}

static double row_times(const struct mfl_row *row, const double *by_state)
{
    double sum = 0;
    for (size_t k = 0; k < row->count; k++)
        sum += row->slopes[k] * by_state[row->states[k]];
    return sum;
}

static void form_covariances(struct mfl_filter *filter, const struct mfl_belief *belief)
{
    struct mfl_comparison *comparison = &filter->comparison;
    for (size_t i = 0; i < comparison->row_count; i++) {
        const struct mfl_row *row = &comparison->rows[i];
        const double *rows[COUNT(row->states)];
        double *cross = matrix_row(comparison->cross, i), *products = matrix_row(comparison->square, i);
        for (size_t k = 0; k < row->count; k++)
            rows[k] = matrix_row(belief->covariance, row->states[k]);
        filter->kernel->combine(cross, 0, belief->covariance.width, row->slopes, rows, row->count);
        for (size_t j = 0; j <= i; j++)
            products[j] = row_times(&comparison->rows[j], cross);
        products[i] += comparison->noise_ut2[i];
    }
}

/* The Kalman update proper. Gives what it adds to the state, and leaves the residuals that remain. */
static void update(struct mfl_filter *filter, struct mfl_belief *belief, double *shift)
{
    struct mfl_comparison *comparison = &filter->comparison;
    const double *rows[MFL_MAX_ROWS];
    double whitened[MFL_MAX_ROWS];
    for (size_t i = 0; i < comparison->row_count; i++) {
        rows[i] = matrix_row(comparison->cross, i);
        whitened[i] = comparison->residual_ut[i] -= comparison->dipole_ut[i];
    }
    mfl_solve_forward(comparison->root, comparison->row_count, whitened);
    mfl_whiten(filter->kernel, comparison->root, comparison->row_count, comparison->cross);
    memset(shift, 0, belief->covariance.width * sizeof *shift);
    filter->kernel->combine(shift, 0, belief->covariance.width, whitened, rows, comparison->row_count);
    for (size_t i = 0; i < filter->size; i++)
        belief->state[i] += shift[i];
    for (size_t i = 0; i < comparison->row_count; i++)
        comparison->residual_ut[i] -= row_times(&comparison->rows[i], shift);
    filter->kernel->gram(belief->covariance.values, belief->covariance.width, -1, comparison->cross.values,
                         comparison->row_count);
}

/* Odometry is left out of the cost, so that beliefs with and without it can be compared. */
static void take_odometry(struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_batch *batch,
                          double *shift)
{
    struct mfl_comparison *comparison = &filter->comparison;
    const double *x = belief->state;
    struct vec3 forward = mat3_column(&belief->rotation, 0);
    struct vec3 up = mat3_column(&belief->rotation, 2);
    struct vec3 by_velocity = mat3_apply_transposed(&belief->axes, forward);
    struct vec3 by_turn = vec3_cross(forward, mat3_apply(&belief->axes, belief_vector(belief, STATE_VELOCITY)));
    /* The scales multiply what was measured: the estimate's own noise would pull them towards zero. */
    comparison->rows[0] =
        (struct mfl_row){6,
                         {STATE_VELOCITY, STATE_VELOCITY + 1, STATE_VELOCITY + 2, STATE_ATTITUDE + 2,
                          STATE_ODOMETRY_SCALE, STATE_ODOMETRY_DRIFT},
                         {by_velocity.x, by_velocity.y, by_velocity.z, by_turn.z, batch->odometry.speed_mps, 1}};
    comparison->rows[1] = (struct mfl_row){
        5,
        {STATE_TURN_RATE, STATE_TURN_RATE + 1, STATE_TURN_RATE + 2, STATE_ODOMETRY_SCALE + 1, STATE_ODOMETRY_DRIFT + 1},
        {up.x, up.y, up.z, batch->odometry.yaw_rate_radps, 1}};
    comparison->residual_ut[0] = batch->odometry.speed_mps * (1 - x[STATE_ODOMETRY_SCALE]) - x[STATE_ODOMETRY_DRIFT] -
                                 vec3_dot(by_velocity, belief_vector(belief, STATE_VELOCITY));
    comparison->residual_ut[1] = batch->odometry.yaw_rate_radps * (1 - x[STATE_ODOMETRY_SCALE + 1]) -
                                 x[STATE_ODOMETRY_DRIFT + 1] - vec3_dot(up, belief_vector(belief, STATE_TURN_RATE));
    comparison->noise_ut2[0] = square(ODOMETRY_NOISE) / batch->elapsed_s;
    comparison->noise_ut2[1] = square(ODOMETRY_NOISE) / batch->elapsed_s;
    comparison->dipole_ut[0] = comparison->dipole_ut[1] = 0;
    comparison->row_count = 2;
    form_covariances(filter, belief);
    mfl_cholesky(comparison->square, 2, comparison->root);
    update(filter, belief, shift);
}

/* Unchanging readings alone could also mean a flat field. A narrow array is slow to believe in a stop, so it is told
 * of one where its speed would have shown. */
static bool has_halted(const struct mfl_filter *filter, const struct mfl_belief *belief, const struct mfl_map *map,
                       double still_s)
{
    double speed_mps = vec3_norm(belief_vector(belief, STATE_VELOCITY));
    double change_ut = speed_mps * still_s * sqrt(belief->fit.contrast_ut2) / mfl_map_traits(map)->length_m;
    return still_s > HALTED_S &&
           (speed_mps < HALTED_MPS || belief->halted_s > 0 || (mfl_filter_is_narrow(filter) && change_ut > NOTICED_UT));
}

void mfl_belief_step(struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map,
                     const struct mfl_batch *batch, struct mfl_pace pace)
{
    double shift[STATE_MOST], before[STATE_OFFSET], dt_s = MFL_MIN(batch->elapsed_s, LONGEST_STEP_S);
    bool with_odometry = belief->aided && batch->has_odometry;
    mfl_filter_suit_map(filter, map);
    mfl_errors_age(filter, belief, dt_s);
    belief->fit.readings = belief->fit.travel_m = 0;
    belief->fit.jumped = false;

    belief->halted_s = has_halted(filter, belief, map, batch->still_s) && batch->usable && !belief->fresh
                           ? belief->halted_s + dt_s
                           : 0;
    mfl_motion_park(filter, belief, belief->halted_s > PARKED_S);
    if (belief->parked)
        return;

    predict(filter, belief, pace, dt_s, with_odometry);
    mfl_belief_place(filter, belief, map);
    if (with_odometry) {
        take_odometry(filter, belief, batch, shift);
        mfl_belief_place(filter, belief, map);
    }
    mfl_compare(filter, belief, map, batch);
    belief->cost += OFF_MAP_COST * (double)belief->fit.off_map;
    if (filter->comparison.sensor_count == 0)
        return;
    form_covariances(filter, belief);
    belief->cost += mfl_explain(filter, belief);
    for (size_t i = 0; i < COUNT(before); i++)
        before[i] = *belief_variance(belief, i);
    update(filter, belief, shift);
    mfl_belief_place(filter, belief, map);

    if (!with_odometry && belief->halted_s == 0)
        mfl_motion_adapt(filter, belief, shift, before, dt_s);
    mfl_errors_learn(filter, belief);
    mfl_assess(filter, belief, map, dt_s);
    belief->fresh = false;
}
