/* One step of a belief: predict, then correct by odometry and by the readings. */
#include <string.h>

#include "daemon/estimator/filter/inner.h"
#include "proto/base/memory.h"

static const double ODOMETRY_SPEED_NOISE = 0.004; /* Per root second. */
static const double ODOMETRY_TURN_NOISE = 0.004;
static const double OFF_MAP_COST = 3; /* Per reading, about that of a poor fit. */
static const double DISTURBED_SIGMAS = 5;
static const double PACE_MEMORY = 0.5;
static const double MISFIT_MEMORY_M = 5;
static const double STRAY_SMOOTHING_S = 1.5;
static const double LASTING_S = 8; /* What stays the same on the body through so long a drive is a bias. */

static void combine_rows(const struct mfl_filter *filter, const struct mfl_belief *belief, const struct mfl_row *row,
                         double *out)
{
    const double *rows[COUNT(row->states)];
    for (size_t k = 0; k < row->count; k++)
        rows[k] = matrix_row(belief->covariance, row->states[k]);
    filter->kernel->combine(out, 0, belief->covariance.width, row->slopes, rows, row->count);
}

static void form_covariances(struct mfl_filter *filter, const struct mfl_belief *belief)
{
    struct mfl_comparison *comparison = &filter->comparison;
    for (size_t i = 0; i < comparison->row_count; i++)
        combine_rows(filter, belief, &comparison->rows[i], matrix_row(comparison->cross, i));
    for (size_t j = 0; j < comparison->row_count; j++) {
        const struct mfl_row *row = &comparison->rows[j];
        for (size_t i = j; i < comparison->row_count; i++) {
            const double *cross = matrix_row(comparison->cross, i);
            double sum = i == j ? comparison->noise_ut2[i] : 0;
            for (size_t k = 0; k < row->count; k++)
                sum += row->slopes[k] * cross[row->states[k]];
            matrix_row(comparison->square, i)[j] = sum;
        }
    }
}

/* The Kalman update proper. Gives what it adds to the state. */
static void update(struct mfl_filter *filter, struct mfl_belief *belief, double *shift)
{
    struct mfl_comparison *comparison = &filter->comparison;
    const double *rows[MFL_MAX_ROWS];
    double whitened[MFL_MAX_ROWS];
    for (size_t i = 0; i < comparison->row_count; i++) {
        rows[i] = matrix_row(comparison->cross, i);
        whitened[i] = comparison->residual_ut[i] - comparison->dipole_ut[i];
    }
    mfl_solve_forward(comparison->root, comparison->row_count, whitened);
    mfl_whiten(filter->kernel, comparison->root, comparison->row_count, comparison->cross);
    memset(shift, 0, belief->covariance.width * sizeof *shift);
    filter->kernel->combine(shift, 0, belief->covariance.width, whitened, rows, comparison->row_count);
    for (size_t i = 0; i < filter->size; i++)
        belief->state[i] += shift[i];
    mfl_add_gram(filter->kernel, belief->covariance, filter->size, -1, comparison->cross, comparison->row_count);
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
    comparison->rows[0] = (struct mfl_row){ 6,
        {STATE_VELOCITY, STATE_VELOCITY + 1, STATE_VELOCITY + 2, STATE_ATTITUDE + 2, STATE_ODOMETRY_SCALE, STATE_ODOMETRY_DRIFT},
        {by_velocity.x, by_velocity.y, by_velocity.z, by_turn.z, batch->odometry.speed_mps, 1}};
    comparison->rows[1] = (struct mfl_row){
        5,
        {STATE_TURN_RATE, STATE_TURN_RATE + 1, STATE_TURN_RATE + 2, STATE_ODOMETRY_SCALE + 1, STATE_ODOMETRY_DRIFT + 1},
        {up.x, up.y, up.z, batch->odometry.yaw_rate_radps, 1}};
    comparison->residual_ut[0] = batch->odometry.speed_mps * (1 - x[STATE_ODOMETRY_SCALE]) - x[STATE_ODOMETRY_DRIFT] -
                                 vec3_dot(by_velocity, belief_vector(belief, STATE_VELOCITY));
    comparison->residual_ut[1] = batch->odometry.yaw_rate_radps * (1 - x[STATE_ODOMETRY_SCALE + 1]) -
                                 x[STATE_ODOMETRY_DRIFT + 1] - vec3_dot(up, belief_vector(belief, STATE_TURN_RATE));
    comparison->noise_ut2[0] = square(ODOMETRY_SPEED_NOISE) / batch->elapsed_s;
    comparison->noise_ut2[1] = square(ODOMETRY_TURN_NOISE) / batch->elapsed_s;
    comparison->dipole_ut[0] = comparison->dipole_ut[1] = 0;
    comparison->row_count = 2;
    form_covariances(filter, belief);
    mfl_cholesky(comparison->square, 2, comparison->root);
    update(filter, belief, shift);
}

static void watch_for_bias(struct mfl_belief *belief, size_t i, struct vec3 off_ut, double dt_s)
{
    struct mfl_sensor_belief *sensor = &belief->sensors[i];
    struct vec3 change_ut = vec3_sub(mat3_apply_transposed(&belief->rotation, off_ut), sensor->stray_ut);
    sensor->stray_ut = vec3_add_scaled(sensor->stray_ut, change_ut, dt_s / (STRAY_SMOOTHING_S + dt_s));
    double stray_ut2 = per_axis_square(sensor->stray_ut);
    if (stray_ut2 < 4 * sensor->expected_ut2 || per_axis_square(change_ut) > stray_ut2 / 4)
        sensor->stray_s = 0;
    else if (belief->halted_s == 0)
        sensor->stray_s += dt_s;
    if (sensor->stray_s < LASTING_S)
        return;
    for (size_t axis = 0; axis < 3; axis++)
        *belief_variance(belief, state_of_bias(i) + axis) += stray_ut2;
    sensor->stray_s = 0;
}

static void follow_pace(struct mfl_pace *mean, struct mfl_pace now, double share)
{
    mean->velocity_mps = vec3_add_scaled(mean->velocity_mps, vec3_sub(now.velocity_mps, mean->velocity_mps), share);
    mean->turn_radps = vec3_add_scaled(mean->turn_radps, vec3_sub(now.turn_radps, mean->turn_radps), share);
}

static void assess(const struct mfl_filter *filter, struct mfl_belief *belief, double dt_s)
{
    const struct mfl_comparison *comparison = &filter->comparison;
    struct vec3 offset_ut = belief_vector(belief, STATE_OFFSET);
    
    double share = (double)comparison->sensor_count / (double)filter->rig->sensor_count;
    bool by_shape = filter->independent_sensors * share > 2, first = belief->fresh;
    double log_sum = 0;
 struct vec3 shape = {0};
    struct mfl_pace now = mfl_belief_pace(belief);
    for (size_t k = 0; k < comparison->sensor_count; k++) {
        size_t i = comparison->sensors[k];
        struct mfl_sensor_belief *sensor = &belief->sensors[i];
        struct vec3 error_ut = belief_vector(belief, state_of_error(i)), off_ut = vec3_add(error_ut, offset_ut);
        struct vec3 squares_ut2 = mfl_pooled_squares(by_shape ? error_ut : off_ut);
        double misfit_ut2 = (2 * squares_ut2.x + squares_ut2.z) / 3 + sensor->expected_ut2 / 4;
        log_sum += log(misfit_ut2);
        shape = vec3_add_scaled(shape, squares_ut2, 1 / (misfit_ut2 * (double)comparison->sensor_count));
        off_ut = vec3_add(off_ut, vec3_from(comparison->dipole_ut + 3 * k));
        sensor->misfit_ut2 = per_axis_square(off_ut);
        sensor->disturbed =
            per_axis_square(vec3_sub(off_ut, offset_ut)) > square(DISTURBED_SIGMAS) * sensor->expected_ut2;
        watch_for_bias(belief, i, off_ut, dt_s);
 follow_pace(&sensor->pace, now, first ? 1 : dt_s / (dt_s + PACE_MEMORY * fabs(filter->rig->sensors[i].delay_s)));
    }
    /* A geometric mean, which one wild sensor moves little. */
    belief->fit.misfit_ut2 = exp(log_sum / (double)comparison->sensor_count);
    belief->recent_ut2 = vec3_scale(shape, belief->fit.misfit_ut2);
 belief->lasting_ut2 = vec3_add_scaled(belief->lasting_ut2, vec3_sub(belief->recent_ut2, belief->lasting_ut2), belief->fit.travel_m / (MISFIT_MEMORY_M + belief->fit.travel_m));
    
    belief->fit.by_shape = by_shape;
 belief->fit.readings = MFL_MAX(filter->independent_sensors * share, 1) *
                           (first ? 1 : MFL_MIN(belief->fit.travel_m / (2 * filter->error_length_m), 1));
}

void mfl_belief_step(struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map,
                     const struct mfl_batch *batch, struct mfl_pace pace)
{
    double shift[STATE_MOST], before[STATE_SENSORS];
    mfl_filter_suit_map(filter, map);
    belief->fit.readings = 0;
    if (!mfl_predict(filter, belief, map, batch, pace))
        return;
    bool with_odometry = belief->uses_odometry && batch->has_odometry;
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
    for (size_t i = 0; i < STATE_SENSORS; i++)
        before[i] = *belief_variance(belief, i);
    update(filter, belief, shift);
    mfl_belief_place(filter, belief, map);
    if (!with_odometry)
        mfl_adapt_agility(filter, belief, shift, before, batch->elapsed_s);
    assess(filter, belief, batch->elapsed_s);
    belief->fresh = false;
}
