#include "maps/estimator/motion.h"

#include "maps/estimator/ground.h"

static const double LOOK_BACK_S = 0.15;
/* Where an aid measures a rate, the model must not argue: it expects so many times the brisk one. */
static const double MEASURED_LATITUDE = 4;

struct mfl_rates mfl_motion_rates(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis)
{
    struct mfl_rates rates = {MAT3_IDENTITY};
    if (model->speed_axes == 1)
        rates.axes = quat_to_mat3(hypothesis->body.attitude);
    for (int k = 0; model->on_ground && k < 2; k++)
        rates.axes.m[2][k] =
            rates.axes.m[0][k] * hypothesis->floor.slope_x + rates.axes.m[1][k] * hypothesis->floor.slope_y;
    const float *mean = hypothesis->state.mean;
    for (size_t k = 0; k < model->speed_axes; k++) {
        struct vec3 axis = mat3_column(&rates.axes, (int)k);
        rates.velocity_mps = vec3_add_scaled(rates.velocity_mps, axis, mean[MFL_VELOCITY + k]);
        rates.acceleration_mps2 = vec3_add_scaled(rates.acceleration_mps2, axis, mean[model->acceleration + k]);
    }
    rates.turn_radps =
        model->on_ground ? (struct vec3){0, 0, mean[model->turn_rate]} : mfl_state_vector(hypothesis, model->turn_rate);
    if (model->speed_axes == 1)
        rates.acceleration_mps2 = vec3_add(rates.acceleration_mps2, vec3_cross(rates.turn_radps, rates.velocity_mps));
    if (model->on_ground)
        rates.acceleration_mps2.z = rates.acceleration_mps2.x * hypothesis->floor.slope_x +
                                    rates.acceleration_mps2.y * hypothesis->floor.slope_y;
    return rates;
}

static double squared_length(const struct mfl_hypothesis *hypothesis, size_t first, size_t count)
{
    double sum = 0;
    for (size_t i = first; i < first + count; i++)
        sum += square(hypothesis->state.mean[i]);
    return sum;
}

static double squared_pace(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis)
{
    double arm_m2 = square(model->radius_m) + square(model->parameters->turning_arm);
    return squared_length(hypothesis, MFL_VELOCITY, model->speed_axes) +
           arm_m2 * squared_length(hypothesis, model->turn_rate, 3 - model->first_turn_axis);
}

double mfl_motion_pace_mps(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis)
{
    return sqrt(squared_pace(model, hypothesis) + *mfl_variance(&hypothesis->state, MFL_VELOCITY));
}

double mfl_motion_cost_per_s(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis,
                             const struct mfl_stride *stride)
{
    const struct mfl_parameters *p = model->parameters;
    double backwards_mps = model->speed_axes == 1 ? MFL_MAX(-hypothesis->state.mean[MFL_VELOCITY], 0) : 0;
    double haste = sqrt(squared_pace(model, hypothesis)) / stride->habits.cruise_mps - 1;
    double haste_cost = haste > 0 ? p->speeding_cost : stride->batch->still_s < MFL_STILL_S ? p->stalling_cost : 0;
    return haste_cost * square(haste) + p->reversing_cost * backwards_mps / stride->habits.cruise_mps;
}

static void widen_bumps(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, double share)
{
    const struct mfl_parameters *p = model->parameters;
    double ramp2 = square(p->ramp_doubt) * (square(hypothesis->floor.slope_x) + square(hypothesis->floor.slope_y));
    mfl_widen(&hypothesis->state, MFL_POSITION + 2, 1, share * (square(p->bump_height * model->length_m) + ramp2));
    mfl_widen(&hypothesis->state, MFL_ATTITUDE, 2, share * (square(p->bump_tilt) + ramp2));
}

static void widen_rates(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, double sigma_mps)
{
    const struct mfl_parameters *p = model->parameters;
    mfl_widen(&hypothesis->state, MFL_VELOCITY, model->speed_axes, square(sigma_mps));
    mfl_widen(&hypothesis->state, model->acceleration, model->speed_axes, square(p->brisk_acceleration));
    mfl_widen(&hypothesis->state, model->turn_rate, 3 - model->first_turn_axis, square(p->calm_turn_rate));
}

void mfl_motion_start(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, const struct mfl_prior *prior)
{
    mfl_widen(&hypothesis->state, MFL_POSITION, model->on_ground ? 2 : 3, square(prior->sigma_m));
    mfl_widen(&hypothesis->state, MFL_ATTITUDE + model->first_turn_axis, 3 - model->first_turn_axis,
              square(prior->sigma_rad));
    widen_rates(model, hypothesis, prior->sigma_mps);
    if (!model->on_ground)
        return;
    mfl_ground_under(model->map, model->clearance_m, hypothesis->body.position_m, &hypothesis->floor);
    widen_bumps(model, hypothesis, 1);
}

void mfl_motion_wake(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, double hidden_m)
{
    struct mfl_rates rates = mfl_motion_rates(model, hypothesis);
    for (size_t k = 0; k < model->speed_axes; k++)
        for (size_t i = 0; i < (model->on_ground ? 2 : 3); i++)
            for (size_t j = 0; j < (model->on_ground ? 2 : 3); j++)
                mfl_matrix_row(hypothesis->state.covariance, i)[j] +=
                    (float)(square(hidden_m) * (rates.axes.m[i][k] * rates.axes.m[j][k]));
    widen_rates(model, hypothesis, sqrt(2 * model->parameters->brisk_acceleration * (hidden_m + 0.01)));
}

void mfl_motion_fade(const struct mfl_model *model, const struct mfl_stride *stride, float *kept)
{
    double dt_s = stride->batch->elapsed_s;
    float acceleration = expf((float)(-dt_s / model->parameters->acceleration_time));
    float turn = expf((float)(-dt_s / model->parameters->turn_time));
    for (size_t i = model->acceleration; i < model->offset; i++)
        kept[i] = i < model->turn_rate ? acceleration : turn;
    for (size_t i = MFL_POSITION + 2; model->on_ground && i < MFL_ATTITUDE + 2; i++)
        kept[i] = (float)stride->bumps_kept;
}

void mfl_motion_renew(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, const struct mfl_stride *stride,
                      const float *kept)
{
    const struct mfl_parameters *p = model->parameters;
    unsigned aids = hypothesis->mode.aids & stride->batch->aids;
    double acceleration = (hypothesis->mode.calm ? p->calm_acceleration : p->brisk_acceleration) *
                          (stride->habits.cruise_mps + 2 * p->least_pace) / p->usual_speed;
    double turn = hypothesis->mode.calm ? p->calm_turn_rate : p->brisk_turn_rate;
    if (aids & 1U << MFL_ACCELEROMETER)
        acceleration = MEASURED_LATITUDE * p->brisk_acceleration;
    if (aids & (1U << MFL_GYROSCOPE | 1U << MFL_ODOMETRY))
        turn = MEASURED_LATITUDE * p->brisk_turn_rate;
    mfl_widen(&hypothesis->state, model->acceleration, model->speed_axes,
              (1 - square(kept[model->acceleration])) * square(acceleration));
    mfl_widen(&hypothesis->state, model->turn_rate, 3 - model->first_turn_axis,
              (1 - square(kept[model->turn_rate])) * square(turn));
    mfl_widen(&hypothesis->state, MFL_POSITION, model->on_ground ? 2 : 3,
              square(p->skid) * model->length_m * stride->travel_m);
    if (model->on_ground)
        widen_bumps(model, hypothesis, 1 - square(stride->bumps_kept));
}

/* The Jacobian of one step, which shifts the body by shift_m. */
static void propagate(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                      const struct mat3 *axes, struct vec3 shift_m, double dt_s)
{
    filter->row_count = 0;
    for (size_t i = 0; i < model->acceleration; i++)
        mfl_row_add(mfl_filter_row(filter, 0, 0), i, 1);
    struct mfl_row *rows = filter->rows;
    for (size_t k = 0; k < model->speed_axes; k++) {
        mfl_row_add(&rows[MFL_VELOCITY + k], model->acceleration + k, dt_s);
        for (size_t i = 0; i < (model->on_ground ? 2 : 3); i++) {
            mfl_row_add(&rows[i], MFL_VELOCITY + k, axes->m[i][k] * dt_s);
            mfl_row_add(&rows[i], model->acceleration + k, axes->m[i][k] * dt_s * dt_s / 2);
        }
    }
    for (size_t i = 0; model->speed_axes == 1 && i < 2; i++) {
        double swing_m = i == 0 ? -shift_m.y : shift_m.x;
        mfl_row_add(&rows[i], MFL_ATTITUDE + 2, swing_m);
        mfl_row_add(&rows[i], model->turn_rate, swing_m * dt_s / 2);
    }
    for (size_t axis = model->first_turn_axis; axis < 3; axis++)
        mfl_row_add(&rows[MFL_ATTITUDE + axis], model->turn_rate + axis - model->first_turn_axis, dt_s);
    mfl_filter_propagate(filter, &hypothesis->state);
}

void mfl_motion_predict(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                        const struct mfl_stride *stride)
{
    double dt_s = stride->batch->elapsed_s;
    struct mfl_rates rates = mfl_motion_rates(model, hypothesis);
    struct vec3 shift_m = vec3_scale(vec3_add_scaled(rates.velocity_mps, rates.acceleration_mps2, dt_s / 2), dt_s);
    propagate(model, filter, hypothesis, &rates.axes, shift_m, dt_s);
    for (size_t k = 0; k < model->speed_axes; k++)
        hypothesis->state.mean[MFL_VELOCITY + k] += (float)dt_s * hypothesis->state.mean[model->acceleration + k];
    struct transform *body = &hypothesis->body;
    body->position_m = vec3_add(body->position_m, shift_m);
    body->attitude = quat_mul(quat_exp(vec3_scale(rates.turn_radps, dt_s)), body->attitude);
    if (!model->on_ground)
        return;
    mfl_ground_under(model->map, model->clearance_m, body->position_m, &hypothesis->floor);
    struct mat3 attitude = mfl_ground_attitude(&hypothesis->floor, quat_yaw(body->attitude));
    body->position_m.z = hypothesis->floor.height_m;
    body->attitude = quat_from_mat3(&attitude);
}

void mfl_motion_look_back(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, double elapsed_s)
{
    struct vec3 now_radps = model->on_ground ? (struct vec3){0, 0, hypothesis->state.mean[model->turn_rate]}
                                             : mfl_state_vector(hypothesis, model->turn_rate);
    hypothesis->turn_radps2 = vec3_scale(vec3_sub(now_radps, hypothesis->turn_radps), 1 / (LOOK_BACK_S + elapsed_s));
    hypothesis->turn_radps = vec3_add_scaled(hypothesis->turn_radps, hypothesis->turn_radps2, elapsed_s);
}
