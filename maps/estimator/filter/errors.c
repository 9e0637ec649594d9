/* All that makes readings differ from the map: how it changes along the way, and how large it has lately been. */
#include "maps/estimator/filter/inner.h"
#include "proto/base/memory.h"

static const double TURN_TRAVEL_M = 0.1; /* Per radian: errors of gain and mounting turn with the body. */
static const double LEAST_PACE_MPS = 0.1;
static const double OWN_SHARE = 0.2;     /* Of a sensor's own error squared, as a sign of more to come. */
static const double LASTING_SHARE = 0.2; /* Likewise of the mean over the last */
static const double LASTING_M = 5;
static const double POOLING = 0.07;
static const double OFFSET_UT = 0.08;
static const double OFFSET_LENGTH_M = 2;
static const double CHANGE_UT = 1.3; /* Where steel has been moved. */
static const double CHANGE_LENGTH_M = 1.5;
static const double ASTRAY_M = 0.08;
static const double ASTRAY_RAD = 0.05;
static const double BIAS_NOISE = 0.005;                     /* uT per root second. */
static const double BUMP_M = 0.5;                           /* The length of a floor's unevenness. */
static const double RAMP_LIFT_M = 0.1, RAMP_TILT_RAD = 0.2; /* What a ramp adds to it, per unit of slope. */
static const double SLIP_NOISE = 0.005;                     /* Metres per root metre. */

/* Squares by axis. Steel that stands on the floor changes the level components far more than the vertical one, so the
 * two are kept nearly apart. */
static struct vec3 pooled_squares(struct vec3 v)
{
    double all = POOLING * per_axis_square(v), level = all + (1 - POOLING) * (square(v.x) + square(v.y)) / 2;
    return (struct vec3){level, level, all + (1 - POOLING) * square(v.z)};
}

void mfl_errors_start(const struct mfl_filter *filter, struct mfl_belief *belief, double bias_sigma_ut)
{
    if (filter->on_ground) {
        *belief_variance(belief, STATE_POSITION + 2) = square(filter->lift_sigma_m);
        for (size_t axis = 0; axis < 2; axis++)
            *belief_variance(belief, STATE_ATTITUDE + axis) = square(filter->errors->tilt_rad);
    }
    for (size_t axis = 0; axis < 3; axis++) {
        *belief_variance(belief, STATE_OFFSET + axis) = square(OFFSET_UT);
        for (size_t i = 0; i < filter->rig->sensor_count; i++)
            *belief_variance(belief, state_of_bias(i) + axis) = square(bias_sigma_ut);
    }
}

void mfl_errors_add(const struct mfl_filter *filter, struct mfl_belief *belief, size_t axis, const double *sigmas_ut)
{
    for (size_t i = 0; i < filter->rig->sensor_count; i++)
        for (size_t j = 0; j < filter->rig->sensor_count; j++)
            matrix_row(belief->covariance, state_of_error(i) + axis)[state_of_error(j) + axis] +=
                matrix_row(filter->likeness, i)[j] * (sigmas_ut[i] * sigmas_ut[j]);
}

void mfl_errors_first_sight(const struct mfl_filter *filter, struct mfl_belief *belief)
{
    double sigmas_ut[MFL_MAX_SENSORS];
    belief->lasting_ut2 = vec3_scale((struct vec3){1, 1, 1}, belief->fit.expected_ut2);
    for (size_t i = 0; i < filter->rig->sensor_count; i++) {
        double *expected_ut2 = &belief->sensors[i].expected_ut2;
        *expected_ut2 = *expected_ut2 > 0 ? *expected_ut2 : belief->fit.expected_ut2;
        sigmas_ut[i] = sqrt(*expected_ut2);
    }
    for (size_t axis = 0; axis < 3; axis++)
        mfl_errors_add(filter, belief, axis, sigmas_ut);
}

void mfl_belief_suppose_change(const struct mfl_filter *filter, struct mfl_belief *belief)
{
    for (size_t axis = 0; axis < 3; axis++) {
        *belief_variance(belief, STATE_OFFSET + axis) += square(CHANGE_UT);
        *belief_variance(belief, STATE_POSITION + axis) += axis < 2 || !filter->on_ground ? square(ASTRAY_M) : 0;
        *belief_variance(belief, STATE_ATTITUDE + axis) += axis == 2 || !filter->on_ground ? square(ASTRAY_RAD) : 0;
    }
    belief->changed_m = CHANGE_LENGTH_M;
}

void mfl_errors_age(const struct mfl_filter *filter, struct mfl_belief *belief, double dt_s)
{
    for (size_t i = 0; i < filter->rig->sensor_count; i++)
        for (size_t axis = 0; axis < 3; axis++)
            *belief_variance(belief, state_of_bias(i) + axis) += square(BIAS_NOISE) * dt_s;
}

static void fade_under_sensor(const struct mfl_filter *filter, const struct mfl_belief *belief, size_t i,
                              double travel_m, struct mfl_fading *fading)
{
    const struct mfl_error_model *model = filter->errors;
    double kept = exp(-travel_m / filter->error_length_m);
    struct vec3 lasting_ut2 = vec3_scale((struct vec3){model->level_share, model->level_share, model->vertical_share},
                                         belief->sensors[i].expected_ut2);
    lasting_ut2 = vec3_add_scaled(lasting_ut2, belief->recent_ut2, model->recent_share);
    lasting_ut2 = vec3_add_scaled(lasting_ut2, belief->lasting_ut2, LASTING_SHARE);
    lasting_ut2 = vec3_add_scaled(lasting_ut2, pooled_squares(belief_vector(belief, state_of_error(i))), OWN_SHARE);
    for (int axis = 0; axis < 3; axis++) {
        fading->error_sigmas_ut[axis][i] = sqrt((1 - square(kept)) * vec3_at(lasting_ut2, axis));
        fading->kept[state_of_error(i) + axis] = kept;
    }
}

void mfl_errors_fade(const struct mfl_filter *filter, struct mfl_belief *belief, struct mfl_pace pace, double dt_s,
                     struct mfl_fading *fading)
{
    const struct mfl_rig *rig = filter->rig;
    double more2 = square(TURN_TRAVEL_M) * vec3_dot(pace.turn_radps, pace.turn_radps) + square(LEAST_PACE_MPS);
    for (size_t i = 0; i < rig->sensor_count; i++) {
        struct vec3 moving_mps = vec3_add(pace.velocity_mps, vec3_cross(pace.turn_radps, rig->sensors[i].position_m));
        double travel_m = sqrt(vec3_dot(moving_mps, moving_mps) + more2) * dt_s;
        fade_under_sensor(filter, belief, i, travel_m, fading);
        belief->fit.travel_m += travel_m / (double)rig->sensor_count;
    }
    double travel_m = sqrt(vec3_dot(pace.velocity_mps, pace.velocity_mps) + more2) * dt_s;
    double kept = exp(-travel_m / OFFSET_LENGTH_M);
    struct vec3 offset_ut2 =
        vec3_scale(pooled_squares(belief_vector(belief, STATE_OFFSET)), filter->errors->offset_share);
    double usual_ut2 = square(belief->changed_m > 0 ? CHANGE_UT : OFFSET_UT);
    belief->changed_m = MFL_MAX(belief->changed_m - travel_m, 0);
    fade(fading, STATE_OFFSET, 2, kept, usual_ut2 + offset_ut2.x);
    fade(fading, STATE_OFFSET + 2, 1, kept, usual_ut2 + offset_ut2.z);
    if (!filter->on_ground)
        return;
    double slope2 = square(belief->floor.slope_x) + square(belief->floor.slope_y);
    kept = exp(-travel_m / BUMP_M);
    fade(fading, STATE_POSITION + 2, 1, kept, square(filter->lift_sigma_m) + slope2 * square(RAMP_LIFT_M));
    fade(fading, STATE_ATTITUDE, 2, kept, square(filter->errors->tilt_rad) + slope2 * square(RAMP_TILT_RAD));
    fading->noise[STATE_POSITION] = fading->noise[STATE_POSITION + 1] = square(SLIP_NOISE) * travel_m;
}

/* The size is a geometric mean, which one wild sensor moves little. */
void mfl_errors_learn(const struct mfl_filter *filter, struct mfl_belief *belief)
{
    const struct mfl_comparison *comparison = &filter->comparison;
    struct vec3 shape = {0};
    double product = 1, count = (double)comparison->sensor_count;
    for (size_t k = 0; k < comparison->sensor_count; k++) {
        size_t i = comparison->sensors[k];
        struct vec3 squares_ut2 = pooled_squares(belief_vector(belief, state_of_error(i)));
        double size_ut2 = (2 * squares_ut2.x + squares_ut2.z) / 3 + belief->sensors[i].expected_ut2 / 4;
        product *= MFL_MIN(size_ut2, 1e4);
        shape = vec3_add_scaled(shape, squares_ut2, 1 / (size_ut2 * count));
    }
    belief->recent_ut2 = vec3_scale(shape, pow(product, 1 / count));
    belief->lasting_ut2 = vec3_add_scaled(belief->lasting_ut2, vec3_sub(belief->recent_ut2, belief->lasting_ut2),
                                          belief->fit.travel_m / (LASTING_M + belief->fit.travel_m));
}
