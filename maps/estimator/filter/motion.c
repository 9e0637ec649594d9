/* How a robot moves between batches. */
#include "maps/estimator/filter/inner.h"
#include "proto/base/memory.h"

static const double UNKNOWN_RATE2 = 1e4;
static const double USUAL_SPEED_S = 10;
static const double MOST_AGILITY = 30;
static const double SURPRISE = 4.5; /* A squared trend past this is a manoeuvre. */
static const double HALTING_S = 0.3;
static const double WAKING_M = 0.01; /* The motion that goes unnoticed at rest. */
static const double WAKING_MPS = 0.2;

/* Of speed and yaw rate alike. */
static const double ODOMETRY_SCALE = 0.03;
static const double ODOMETRY_SCALE_S = 2000;
static const double ODOMETRY_DRIFT = 0.011;
static const double ODOMETRY_DRIFT_S = 5;

static const struct mfl_motion_model *motion_of(const struct mfl_filter *filter, const struct mfl_belief *belief)
{
    if (filter->errors == &mfl_free_errors)
        return &mfl_carried_motion;
    return belief->aided && mfl_filter_is_narrow(filter) ? &mfl_steady_motion : &mfl_agile_motion;
}

static void open_rates(const struct mfl_filter *filter, struct mfl_belief *belief, double speed_sigma_mps)
{
    const struct mfl_motion_model *model = motion_of(filter, belief);
    for (size_t axis = 0; axis < filter->speed_axes; axis++) {
        *belief_variance(belief, STATE_VELOCITY + axis) += square(speed_sigma_mps);
        *belief_variance(belief, STATE_ACCELERATION + axis) +=
            square(model->acceleration_noise) * model->acceleration_s / 2;
    }
    for (size_t axis = first_turn_axis(filter); axis < 3; axis++)
        *belief_variance(belief, STATE_TURN_RATE + axis) += square(model->turn_noise) / 2;
    if (filter->speed_axes == 1) {
        belief->state[STATE_CRUISE] = belief->state[STATE_VELOCITY];
        mfl_covariance_reset(belief->covariance, filter->size, STATE_CRUISE, 0);
        mfl_covariance_shear(belief->covariance, filter->size, STATE_CRUISE, STATE_VELOCITY, 1);
    }
}

void mfl_belief_set_aided(const struct mfl_filter *filter, struct mfl_belief *belief, bool aided)
{
    belief->aided = aided;
    if (!mfl_filter_is_narrow(filter))
        return;
    belief->driving = belief->turning = (struct mfl_agility){1};
    if (!belief->parked)
        open_rates(filter, belief, 0);
}

void mfl_motion_start(const struct mfl_filter *filter, struct mfl_belief *belief, double speed_sigma_mps)
{
    belief->driving = belief->turning = (struct mfl_agility){1};
    belief->usual_speed_mps = MFL_MAX(vec3_norm(belief_vector(belief, STATE_VELOCITY)), speed_sigma_mps / 2);
    open_rates(filter, belief, speed_sigma_mps);
    for (size_t i = 0; i < 2; i++) {
        *belief_variance(belief, STATE_ODOMETRY_SCALE + i) = square(ODOMETRY_SCALE);
        *belief_variance(belief, STATE_ODOMETRY_DRIFT + i) = square(ODOMETRY_DRIFT);
    }
}

void mfl_motion_park(const struct mfl_filter *filter, struct mfl_belief *belief, bool parked)
{
    if (parked && !belief->parked) {
        for (size_t i = STATE_VELOCITY; i < STATE_OFFSET; i++) {
            belief->state[i] = 0;
            mfl_covariance_reset(belief->covariance, filter->size, i, 0);
        }
    } else if (!parked && belief->parked) {
        open_rates(filter, belief, WAKING_MPS);
        for (size_t axis = 0; axis < (filter->on_ground ? 2 : 3); axis++)
            *belief_variance(belief, STATE_POSITION + axis) += square(WAKING_M);
    }
    belief->parked = parked;
}

static void integrate(const struct mfl_filter *filter, struct mfl_belief *belief, size_t to, size_t from, double factor)
{
    belief->state[to] += factor * belief->state[from];
    mfl_covariance_shear(belief->covariance, filter->size, to, from, factor);
}

static double briskness(const struct mfl_agility *agility)
{
    return agility->scale * MFL_MAX(1, vec3_dot(vec3_from(agility->trend), vec3_from(agility->trend)) / SURPRISE);
}

void mfl_motion_drift(const struct mfl_filter *filter, struct mfl_belief *belief, double dt_s,
                      struct mfl_fading *fading)
{
    const struct mfl_motion_model *model = motion_of(filter, belief);
    double driving =
        briskness(&belief->driving) * square(model->base_share + model->usual_speed_share * belief->usual_speed_mps);
    size_t first_turn = first_turn_axis(filter);
    for (size_t axis = 0; axis < filter->speed_axes; axis++) {
        integrate(filter, belief, STATE_VELOCITY + axis, STATE_ACCELERATION + axis,
                  MFL_MIN(dt_s, model->acceleration_s));
        fading->noise[STATE_VELOCITY + axis] = driving * square(model->speed_noise) * dt_s;
    }
    /* A step that is long beside an acceleration holds several, of which the state knows only the last. */
    for (size_t axis = 0; axis < filter->speed_axes && dt_s > model->acceleration_s; axis++)
        fading->noise[STATE_VELOCITY + axis] +=
            driving * square(model->acceleration_noise * model->acceleration_s) * (dt_s - model->acceleration_s);
    fade(fading, STATE_ACCELERATION, filter->speed_axes, exp(-dt_s / model->acceleration_s),
         driving * square(model->acceleration_noise) * model->acceleration_s / 2);
    fade(fading, STATE_TURN_RATE + first_turn, 3 - first_turn, exp(-dt_s / model->turn_s),
         briskness(&belief->turning) * square(model->turn_noise) * model->turn_s / 2);
    if (belief->halted_s > 0) {
        for (size_t axis = 0; axis < filter->speed_axes; axis++)
            fading->kept[STATE_VELOCITY + axis] = 1 / (1 + dt_s / HALTING_S);
    } else if (filter->speed_axes == 1) {
        integrate(filter, belief, STATE_VELOCITY, STATE_CRUISE, dt_s / model->cruise_s);
        fading->kept[STATE_VELOCITY] = 1 / (1 + dt_s / model->cruise_s);
        fading->noise[STATE_CRUISE] = driving * square(model->cruise_noise) * dt_s;
        fading->noise[STATE_VELOCITY] += square(model->turn_slowing_m * belief->state[STATE_TURN_RATE + 2]) * dt_s;
    } else if (model == &mfl_carried_motion) {
        for (size_t axis = 0; axis < 3; axis++)
            fading->kept[STATE_VELOCITY + axis] = 1 / (1 + dt_s / model->cruise_s);
    }
    fade(fading, STATE_ODOMETRY_SCALE, 2, ODOMETRY_SCALE_S / (ODOMETRY_SCALE_S + dt_s), square(ODOMETRY_SCALE));
    fade(fading, STATE_ODOMETRY_DRIFT, 2, ODOMETRY_DRIFT_S / (ODOMETRY_DRIFT_S + dt_s), square(ODOMETRY_DRIFT));
}

/* Odometry is to set these two rates outright. Held to a smooth course, they would make its noise pass for a scale
 * error. */
static void leave_to_odometry(const struct mfl_filter *filter, struct mfl_belief *belief)
{
    struct vec3 forward = mat3_apply_transposed(&belief->axes, mat3_column(&belief->rotation, 0));
    struct vec3 up = mat3_column(&belief->rotation, 2);
    for (size_t i = 0; i < 3; i++)
        for (size_t j = 0; j < 3; j++) {
            if (i < filter->speed_axes && j < filter->speed_axes)
                matrix_row(belief->covariance, STATE_VELOCITY + i)[STATE_VELOCITY + j] +=
                    UNKNOWN_RATE2 * (vec3_at(forward, i) * vec3_at(forward, j));
            if (i >= first_turn_axis(filter) && j >= first_turn_axis(filter))
                matrix_row(belief->covariance, STATE_TURN_RATE + i)[STATE_TURN_RATE + j] +=
                    UNKNOWN_RATE2 * (vec3_at(up, i) * vec3_at(up, j));
        }
}

void mfl_motion_move(const struct mfl_filter *filter, struct mfl_belief *belief, double dt_s, bool with_odometry)
{
    if (with_odometry)
        leave_to_odometry(filter, belief);
    for (size_t axis = first_turn_axis(filter); axis < 3; axis++)
        integrate(filter, belief, STATE_ATTITUDE + axis, STATE_TURN_RATE + axis, dt_s);
    if (filter->speed_axes > 1) {
        for (size_t axis = 0; axis < filter->speed_axes; axis++)
            integrate(filter, belief, STATE_POSITION + axis, STATE_VELOCITY + axis, dt_s);
        return;
    }
    double yaw_rad = belief->state[STATE_ATTITUDE + 2] - belief->state[STATE_TURN_RATE + 2] * dt_s / 2;
    double level_s = dt_s * sqrt(1 - square(belief->axes.m[2][0])), speed_mps = belief->state[STATE_VELOCITY];
    double ahead_s[2] = {cos(yaw_rad) * level_s, sin(yaw_rad) * level_s};
    for (size_t axis = 0; axis < 2; axis++) {
        integrate(filter, belief, STATE_POSITION + axis, STATE_VELOCITY, ahead_s[axis]);
        mfl_covariance_shear(belief->covariance, filter->size, STATE_POSITION + axis, STATE_ATTITUDE + 2,
                             speed_mps * (axis ? ahead_s[0] : -ahead_s[1]));
    }
}

/* A filter with the right process noise makes corrections that are independent. With too little they follow each
 * other in one direction, and with too much they undo each other. */
static double adapted_scale(struct mfl_agility *agility, const struct mfl_motion_model *model,
                            const double *corrections, size_t count, double dt_s)
{
    double kept = model->trend_s / (model->trend_s + dt_s), excess = 0;
    for (size_t axis = 0; axis < count; axis++) {
        double *trend = &agility->trend[axis];
        *trend = kept * *trend + sqrt(1 - square(kept)) * clamp(corrections[axis], -3, 3);
        excess += (MFL_MIN(square(*trend), 9) - model->usual_trend) / (double)count;
    }
    return agility->scale * (1 + clamp(model->adaptation_per_s * dt_s * excess, -0.5, 0.5));
}

void mfl_motion_adapt(const struct mfl_filter *filter, struct mfl_belief *belief, const double *shift,
                      const double *before, double dt_s)
{
    const struct mfl_motion_model *model = motion_of(filter, belief);
    size_t first_turn = first_turn_axis(filter);
    double speed_mps = vec3_norm(belief_vector(belief, STATE_VELOCITY)), corrections[STATE_OFFSET] = {0};
    belief->usual_speed_mps += dt_s / (USUAL_SPEED_S + dt_s) * (speed_mps - belief->usual_speed_mps);
    for (size_t i = STATE_VELOCITY; i < STATE_OFFSET; i++) {
        double expected2 = before[i] - *belief_variance(belief, i);
        corrections[i] = expected2 > 1e-12 ? shift[i] / sqrt(expected2) : 0;
    }
    belief->driving.scale =
        clamp(adapted_scale(&belief->driving, model, corrections + STATE_VELOCITY, filter->speed_axes, dt_s),
              model->least_agility, MOST_AGILITY);
    /* A turn may begin at any time, however long the way has been straight. */
    belief->turning.scale =
        clamp(adapted_scale(&belief->turning, model, corrections + STATE_TURN_RATE + first_turn, 3 - first_turn, dt_s),
              1, MOST_AGILITY);
}
