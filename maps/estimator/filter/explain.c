/* Residuals that are too large have a cause. Each is tried, and the likeliest is allowed for. */
#include <string.h>

#include "maps/estimator/filter/inner.h"
#include "proto/base/memory.h"

/* Costs of supposing each cause, as negative logarithms of how often it comes. */
static const double OUTLIER_COST = 3;
static const double SHIFT_COST = 6;
static const double NEW_DIPOLE_COST = 1;
static const double ODD_BIAS_COST = 4;

static const double CALM_SHARE = 0.8;   /* Of the largest likely sum of squares. Below it no cause is looked for, */
static const double STANDING_OUT = 4;   /* unless one sensor's misfit is this many times the others'. */
static const double JUMP = 6;           /* Over the expected variance. */
static const size_t DIPOLE_SENSORS = 4; /* Fewer cannot tell a magnet from anything else. */

struct explanation {
    double cost;
    double shift_ut2;                   /* Added to the variance of the offset that all sensors share. */
    double sensor_ut2[MFL_MAX_SENSORS]; /* And to that of each sensor's error. */
};

static struct vec3 residual_of(const struct mfl_comparison *comparison, size_t k)
{
    return vec3_from(comparison->residual_ut + 3 * k);
}

static double square_length(struct matrix root, size_t size, const double *residuals, const double *taken_off)
{
    double whitened[MFL_MAX_ROWS], sum = 0;
    for (size_t i = 0; i < size; i++)
        whitened[i] = residuals[i] - taken_off[i];
    mfl_solve_forward(root, size, whitened);
    for (size_t i = 0; i < size; i++)
        sum += square(whitened[i]);
    return sum;
}

static void widen_square(struct matrix square, size_t size, const struct explanation *explanation)
{
    for (size_t i = 0; i < size; i++) {
        matrix_row(square, i)[i] += explanation->sensor_ut2[i / 3];
        for (size_t j = i % 3; j <= i; j += 3)
            matrix_row(square, i)[j] += explanation->shift_ut2;
    }
}

static void begin_trial(struct mfl_filter *filter)
{
    const struct mfl_comparison *comparison = &filter->comparison;
    memcpy(filter->trial_square.values, comparison->square.values,
           comparison->row_count * comparison->square.width * sizeof(double));
}

static double trial_cost(struct mfl_filter *filter, const double *dipole_ut)
{
    const struct mfl_comparison *comparison = &filter->comparison;
    double log_determinant = mfl_cholesky(filter->trial_square, comparison->row_count, filter->trial_root);
    return log_determinant +
           square_length(filter->trial_root, comparison->row_count, comparison->residual_ut, dipole_ut) / 2;
}

static void consider(struct mfl_filter *filter, struct explanation *explanation, struct explanation *best)
{
    begin_trial(filter);
    widen_square(filter->trial_square, filter->comparison.row_count, explanation);
    explanation->cost += trial_cost(filter, filter->comparison.dipole_ut);
    if (explanation->cost < best->cost)
        *best = *explanation;
}

/* Each sensor that the match truncated is off by itself. */
static void consider_outliers(struct mfl_filter *filter, struct explanation *best)
{
    const struct mfl_comparison *comparison = &filter->comparison;
    struct explanation outliers = {0};
    for (size_t k = 0; k < comparison->sensor_count; k++)
        if (comparison->outlier[k]) {
            outliers.sensor_ut2[k] = per_axis_square(residual_of(comparison, k));
            outliers.cost += OUTLIER_COST;
        }
    if (outliers.cost > 0)
        consider(filter, &outliers, best);
}

/* The field has changed for all of them, by much the same. */
static void consider_shift(struct mfl_filter *filter, struct explanation *best)
{
    const struct mfl_comparison *comparison = &filter->comparison;
    struct vec3 mean_ut = {0};
    for (size_t k = 0; k < comparison->sensor_count; k++)
        mean_ut = vec3_add_scaled(mean_ut, residual_of(comparison, k), 1 / (double)comparison->sensor_count);
    struct explanation shift = {SHIFT_COST, per_axis_square(mean_ut)};
    for (size_t k = 0; k < comparison->sensor_count; k++)
        shift.sensor_ut2[k] = per_axis_square(vec3_sub(residual_of(comparison, k), mean_ut)) / 2;
    consider(filter, &shift, best);
}

/* Adds to the variance of three states, which the rows of sensor k see along `axes`. */
static void widen_states(struct mfl_comparison *comparison, struct mfl_belief *belief, size_t state, size_t k,
                         const struct mat3 *axes, double variance)
{
    for (size_t axis = 0; axis < 3; axis++) {
        *belief_variance(belief, state + axis) += state == STATE_OFFSET && k > 0 ? 0 : variance;
        for (size_t row = 0; row < 3; row++)
            matrix_row(comparison->cross, 3 * k + row)[state + axis] += variance * axes->m[row][axis];
    }
}

static void adopt(struct mfl_comparison *comparison, struct mfl_belief *belief, const struct explanation *explanation,
                  bool as_bias)
{
    for (size_t k = 0; k < comparison->sensor_count; k++) {
        size_t i = comparison->sensors[k];
        widen_states(comparison, belief, STATE_OFFSET, k, &MAT3_IDENTITY, explanation->shift_ut2);
        widen_states(comparison, belief, as_bias ? state_of_bias(i) : state_of_error(i), k,
                     as_bias ? &belief->rotation : &MAT3_IDENTITY, explanation->sensor_ut2[k]);
    }
    widen_square(comparison->square, comparison->row_count, explanation);
}

/* Per axis. */
static double allowed_ut2(const struct mfl_comparison *comparison, size_t k)
{
    double sum_ut2 = 0;
    for (size_t row = 3 * k; row < 3 * k + 3; row++)
        sum_ut2 += matrix_row(comparison->square, row)[row] / 3;
    return sum_ut2;
}

/* Whatever a sensor is far off by becomes its bias. Returns how many were. */
static size_t allow_for_biases(struct mfl_comparison *comparison, struct mfl_belief *belief)
{
    struct explanation biases = {0};
    size_t count = 0;
    for (size_t k = 0; k < comparison->sensor_count; k++) {
        double off_ut2 = per_axis_square(residual_of(comparison, k));
        if (off_ut2 > 3 * allowed_ut2(comparison, k)) {
            biases.sensor_ut2[k] = 2 * off_ut2;
            count++;
        }
    }
    adopt(comparison, belief, &biases, true);
    return count;
}

/* The magnet's numbers are taken as unknown afresh in every batch, so nothing of it is learned as a bias. */
static bool adopt_dipole(struct mfl_filter *filter, struct mfl_belief *belief, double *cost)
{
    struct mfl_comparison *comparison = &filter->comparison;
    struct mfl_dipole dipole = belief->dipole;
    double field_ut[MFL_MAX_ROWS];
    mfl_fit_dipole(filter, &belief->rotation, &dipole, field_ut);
    begin_trial(filter);
    for (size_t i = 0; i < comparison->row_count; i++)
        for (size_t j = 0; j <= i; j++)
            for (size_t k = 0; k < MFL_ROW_STEP; k++)
                matrix_row(filter->trial_square, i)[j] +=
                    matrix_row(filter->columns, i)[k] * matrix_row(filter->columns, j)[k];
    double dipole_cost = trial_cost(filter, field_ut) + (belief->dipole.present ? 0 : NEW_DIPOLE_COST);
    if (!(dipole_cost < *cost))
        return false;
    struct matrix square = comparison->square, root = comparison->root;
    comparison->square = filter->trial_square, comparison->root = filter->trial_root;
    filter->trial_square = square, filter->trial_root = root;
    memcpy(comparison->dipole_ut, field_ut, comparison->row_count * sizeof *field_ut);
    belief->dipole = dipole;
    *cost = dipole_cost;
    return true;
}

/* Sensors whose reading is further from what was expected than any motion would take it. */
static size_t count_jumps(const struct mfl_comparison *comparison)
{
    size_t count = 0;
    for (size_t k = 0; k < comparison->sensor_count; k++)
        count += per_axis_square(residual_of(comparison, k)) > JUMP * allowed_ut2(comparison, k);
    return count;
}

/* A magnet that comes slowly passes for the map's error in every single batch. */
static bool one_stands_out(const struct mfl_comparison *comparison, const struct mfl_belief *belief)
{
    for (size_t k = 0; k < comparison->sensor_count && comparison->sensor_count >= DIPOLE_SENSORS; k++) {
        size_t i = comparison->sensors[k];
        struct vec3 off_ut = vec3_add(residual_of(comparison, k), belief_vector(belief, state_of_error(i)));
        if (per_axis_square(off_ut) > STANDING_OUT * (belief->fit.misfit_ut2 + comparison->noise_ut2[3 * k]))
            return true;
    }
    return false;
}

static double factor(struct mfl_comparison *comparison, double *length2)
{
    double log_determinant = mfl_cholesky(comparison->square, comparison->row_count, comparison->root);
    *length2 = square_length(comparison->root, comparison->row_count, comparison->residual_ut, comparison->dipole_ut);
    return log_determinant + *length2 / 2;
}

static double adopt_likeliest(struct mfl_filter *filter, struct mfl_belief *belief, double plain_cost)
{
    struct mfl_comparison *comparison = &filter->comparison;
    size_t jumps = belief->fresh ? 0 : count_jumps(comparison);
    double length2;
    belief->fit.jumped = 3 * jumps > 2 * comparison->sensor_count;
    if (belief->fit.jumped && comparison->sensor_count == jumps && !belief->dipole.present) {
        /* Motors have started, or the robot has been carried off. Only driving on will tell. */
        allow_for_biases(comparison, belief);
        return factor(comparison, &length2);
    }
    struct explanation best = {plain_cost};
    consider_outliers(filter, &best);
    consider_shift(filter, &best);
    if (comparison->sensor_count >= DIPOLE_SENSORS && adopt_dipole(filter, belief, &best.cost)) {
        length2 =
            square_length(comparison->root, comparison->row_count, comparison->residual_ut, comparison->dipole_ut);
        belief->fit.jumped &= length2 > 2 * (double)comparison->row_count;
        return best.cost;
    }
    belief->dipole.present = false;
    if (best.cost < plain_cost) {
        adopt(comparison, belief, &best, false);
        factor(comparison, &length2);
    }
    return best.cost;
}

double mfl_explain(struct mfl_filter *filter, struct mfl_belief *belief)
{
    struct mfl_comparison *comparison = &filter->comparison;
    if (belief->fresh && belief->any_bias)
        belief->odd_biases = allow_for_biases(comparison, belief);
    double length2, cost = factor(comparison, &length2), size = (double)comparison->row_count;
    if (belief->dipole.present || length2 > CALM_SHARE * (size + 2 * sqrt(2 * size)) ||
        one_stands_out(comparison, belief)) {
        cost = adopt_likeliest(filter, belief, cost);
        length2 =
            square_length(comparison->root, comparison->row_count, comparison->residual_ut, comparison->dipole_ut);
    }
    cost += (filter->errors->sharpness - 1) * MFL_MIN(length2, size) / 2;

    return cost + (belief->fresh && belief->odd_biases ? ODD_BIAS_COST : 0);
}
