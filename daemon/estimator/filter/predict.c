/* How the state moves on between batches, and how fast what is known of it fades. */
#include "daemon/estimator/filter/inner.h"
#include "proto/base/memory.h"

/* Motion. The noises are per root second, at an agility of 1. */
static const double SPEED_NOISE = 0.035;
static const double ACCELERATION_NOISE = 0.9;
static const double ACCELERATION_S = 0.3;
static const double TURN_NOISE = 1;
static const double TURN_S = 1.8;
static const double SLIP_NOISE = 0.005; /* Metres per root metre. */
static const double TILT_RAD = 0.008;
static const double BUMP_M = 0.5; /* The length of a floor's unevenness. */
static const double UNKNOWN_RATE2 = 1e4;
static const double USUAL_TREND = 0.5;
static const double LONGEST_STEP_S = 5;
static const double TREND_S = 1.2;
static const double ADAPTATION_PER_S = 0.3;
static const double FIRST_AGILITY = 0.7;
static const double LEAST_TURNING = 0.8;
static const double CRUISE_S = 3;
static const double CRUISE_NOISE = 0.008;
static const double TURN_SLOWING = 0.6;
static const double LEAST_AGILITY = 0.05;
static const double MOST_AGILITY = 20;
static const double SURPRISE = 6; /* A squared trend past this is a manoeuvre. */

/* Rest. */
static const double HALTED_S = 0.3;
static const double PARKED_S = 3;
static const double HALTED_MPS = 0.1;
static const double WAKING_M = 0.01; /* The motion that goes unnoticed. */
static const double WAKING_MPS = 0.2;

/* What readings differ by. */
static const double TURN_TRAVEL_M = 0.1; /* Per radian: errors of gain and mounting turn with the body. */
static const double OWN_EXCESS = 0.2;    /* A large error is a sign of more to come, here and nearby. */
static const double SHARED_EXCESS = 0.9;
static const double LASTING_EXCESS = 0.25;
static const double LEAST_PACE_MPS = 0.1;
static const double ERROR_SCALE = 0.45;
static const double OFFSET_UT = 0.06;
static const double TURN_POWER = 0.5;
static const double FIRST_LEVEL = 1;
static const double SLOW_MPS = 0.15;
static const double USUAL_SPEED_S = 10;
static const double MISFIT_CAUTION = 0.2;
static const double LEVEL_SCALE = 0.6;
static const double POOLING = 0.08;

static const double OFFSET_EXCESS = 0.5;
static const double OFFSET_LENGTH_M = 1.5;
static const double BIAS_NOISE = 0.005; /* uT per root second. */
static const double ODOMETRY_SCALE = 0.03;
static const double ODOMETRY_DRIFT_RADPS = 0.01;
static const double ODOMETRY_S = 2000;
static const double ODOMETRY_DRIFT_MPS = 0.012;
static const double ODOMETRY_DRIFT_S = 5;

struct vec3 mfl_pooled_squares(struct vec3 v)
{
    double all = POOLING / (1 + POOLING) * per_axis_square(v), level = all + (square(v.x) + square(v.y)) / 2 / (1 + POOLING);
    return (struct vec3){level, level, all + square(v.z) / (1 + POOLING)};
}

static size_t first_turn_axis(const struct mfl_filter *filter)
{
    return filter->on_ground ? 2 : 0;
}

static void open_motion(const struct mfl_filter *filter, struct mfl_belief *belief, double speed_sigma_mps)
{
    for (size_t axis = 0; axis < filter->speed_axes; axis++) {
        *belief_variance(belief, STATE_VELOCITY + axis) += square(speed_sigma_mps);
        *belief_variance(belief, STATE_ACCELERATION + axis) += square(ACCELERATION_NOISE) * ACCELERATION_S / 2;
    }
    if (filter->speed_axes == 1) {
        belief->state[STATE_CRUISE] = belief->state[STATE_VELOCITY];
        mfl_covariance_shear(belief->covariance, filter->size, STATE_CRUISE, STATE_VELOCITY, 1);
    }
    for (size_t axis = first_turn_axis(filter); axis < 3; axis++)
        *belief_variance(belief, STATE_TURN_RATE + axis) += square(TURN_NOISE) / 2;
}

void mfl_predict_start(const struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_prior *prior)
{
    belief->driving.scale = FIRST_AGILITY;
 belief->turning.scale = 1;
 belief->usual_speed_mps = MFL_MAX(vec3_norm(belief_vector(belief, STATE_VELOCITY)), prior->speed_sigma_mps / 2);
    open_motion(filter, belief, prior->speed_sigma_mps);
    if (filter->on_ground) {
        *belief_variance(belief, STATE_POSITION + 2) = square(filter->lift_sigma_m);
        *belief_variance(belief, STATE_ATTITUDE) = *belief_variance(belief, STATE_ATTITUDE + 1) = square(TILT_RAD);
    }
    for (size_t axis = 0; axis < 3; axis++) {
        *belief_variance(belief, STATE_OFFSET + axis) = square(OFFSET_UT);
        for (size_t i = 0; i < filter->rig->sensor_count; i++)
            *belief_variance(belief, state_of_bias(i) + axis) = square(prior->bias_sigma_ut);
    }
    *belief_variance(belief, STATE_ODOMETRY_SCALE) = square(ODOMETRY_SCALE);
    *belief_variance(belief, STATE_ODOMETRY_SCALE + 1) = square(ODOMETRY_SCALE);
    *belief_variance(belief, STATE_ODOMETRY_DRIFT) = square(ODOMETRY_DRIFT_MPS);
*belief_variance(belief, STATE_ODOMETRY_DRIFT + 1) = square(ODOMETRY_DRIFT_RADPS);
}

static void add_error_noise(const struct mfl_filter *filter, struct mfl_belief *belief, size_t axis, const double *sigmas_ut)
{
    for (size_t i = 0; i < filter->rig->sensor_count; i++)
        for (size_t j = 0; j < filter->rig->sensor_count; j++)
 matrix_row(belief->covariance, state_of_error(i) + axis)[state_of_error(j) + axis] += matrix_row(filter->likeness, i)[j] * (sigmas_ut[i] * sigmas_ut[j]);
}

void mfl_predict_first_errors(const struct mfl_filter *filter, struct mfl_belief *belief)
{
    double sigmas_ut[MFL_MAX_SENSORS];
 belief->lasting_ut2 = vec3_scale((struct vec3){1, 1, 1}, FIRST_LEVEL * belief->fit.expected_ut2);
    for (size_t i = 0; i < filter->rig->sensor_count; i++) {
        double *expected_ut2 = &belief->sensors[i].expected_ut2;
        *expected_ut2 = *expected_ut2 > 0 ? *expected_ut2 : belief->fit.expected_ut2;
        sigmas_ut[i] = sqrt(*expected_ut2);
    }
    for (size_t axis = 0; axis < 3; axis++)
 add_error_noise(filter, belief, axis, sigmas_ut);
}

/* States that fade towards zero, while noise keeps their variance up. */
struct fading {
    double kept[STATE_MOST];
    double noise[STATE_SENSORS];
    double error_sigmas_ut[3][MFL_MAX_SENSORS];
};

static void fade(struct fading *fading, size_t state, size_t count, double kept, double lasting_variance)
{
    for (size_t i = state; i < state + count; i++) {
        fading->kept[i] = kept;
        fading->noise[i] = (1 - square(kept)) * lasting_variance;
    }
}

static double briskness(const struct mfl_agility *agility)
{
    return agility->scale * MFL_MAX(1, vec3_dot(vec3_from(agility->trend), vec3_from(agility->trend)) / SURPRISE);
}

static void fade_motion(const struct mfl_filter *filter, const struct mfl_belief *belief, double dt_s,
                        struct fading *fading)
{
    double driving = briskness(&belief->driving) * square(SLOW_MPS + belief->usual_speed_mps), turning = briskness(&belief->turning) * pow(SLOW_MPS + belief->usual_speed_mps, -2 * TURN_POWER);
    size_t first_turn = first_turn_axis(filter);
    fade(fading, STATE_ACCELERATION, filter->speed_axes, exp(-dt_s / ACCELERATION_S),
         driving * square(ACCELERATION_NOISE) * ACCELERATION_S / 2);
    fade(fading, STATE_TURN_RATE + first_turn, 3 - first_turn, exp(-dt_s / TURN_S),
         turning * square(TURN_NOISE) * TURN_S / 2);
    for (size_t axis = 0; axis < filter->speed_axes; axis++)
        fading->noise[STATE_VELOCITY + axis] = driving * square(SPEED_NOISE) * dt_s;
    if (filter->speed_axes == 1) {
        fading->kept[STATE_VELOCITY] = 1 / (1 + dt_s / CRUISE_S);
        fading->noise[STATE_CRUISE] = driving * square(CRUISE_NOISE) * dt_s;
        fading->noise[STATE_VELOCITY] += square(TURN_SLOWING * belief->state[STATE_CRUISE] * belief->state[STATE_TURN_RATE + 2]) * dt_s;
    }
    double drift_kept = ODOMETRY_DRIFT_S / (ODOMETRY_DRIFT_S + dt_s);
    fade(fading, STATE_ODOMETRY_SCALE, 2, ODOMETRY_S / (ODOMETRY_S + dt_s), square(ODOMETRY_SCALE));
    fade(fading, STATE_ODOMETRY_DRIFT, 1, drift_kept, square(ODOMETRY_DRIFT_MPS));
    fade(fading, STATE_ODOMETRY_DRIFT + 1, 1, drift_kept, square(ODOMETRY_DRIFT_RADPS));
}

/* These fade with the distance that the sensors cover, so a robot at rest learns nothing new of them. */
static void fade_errors(const struct mfl_filter *filter, struct mfl_belief *belief, struct mfl_pace pace, double dt_s, struct fading *fading)
{
    const struct mfl_rig *rig = filter->rig;
    struct vec3 velocity_mps = pace.velocity_mps, turn_radps = pace.turn_radps;
    double shared2 = square(TURN_TRAVEL_M) * vec3_dot(turn_radps, turn_radps) + square(LEAST_PACE_MPS);
    struct vec3 excess_ut2 = vec3_add_scaled(vec3_scale(belief->recent_ut2, SHARED_EXCESS), belief->lasting_ut2, LASTING_EXCESS);

    belief->fit.travel_m = 0;
    for (size_t i = 0; i < rig->sensor_count; i++) {
        
        struct vec3 moving_mps = vec3_add(velocity_mps, vec3_cross(turn_radps, rig->sensors[i].position_m));
        double travel_m = sqrt(vec3_dot(moving_mps, moving_mps) + shared2) * dt_s;
        double kept = exp(-travel_m / filter->error_length_m);
        struct vec3 own_ut2 = vec3_add_scaled(excess_ut2, mfl_pooled_squares(belief_vector(belief, state_of_error(i))), OWN_EXCESS);
        for (int axis = 0; axis < 3; axis++) {
            double lasting_ut2 = (axis < 2 ? LEVEL_SCALE : ERROR_SCALE) * belief->sensors[i].expected_ut2 + vec3_at(own_ut2, axis);
            fading->error_sigmas_ut[axis][i] = sqrt((1 - square(kept)) * lasting_ut2);
            fading->kept[state_of_error(i) + axis] = kept;
        }
        belief->fit.travel_m += vec3_norm(moving_mps) * dt_s / (double)rig->sensor_count;
    }
    double travel_m = sqrt(vec3_dot(velocity_mps, velocity_mps) + shared2) * dt_s;
    struct vec3 offset_ut2 = vec3_scale(mfl_pooled_squares(belief_vector(belief, STATE_OFFSET)), OFFSET_EXCESS);
    double offset_kept = exp(-travel_m / OFFSET_LENGTH_M);
    fade(fading, STATE_OFFSET, 2, offset_kept, square(OFFSET_UT)  + offset_ut2.x);
    fade(fading, STATE_OFFSET + 2, 1, offset_kept, square(OFFSET_UT)  + offset_ut2.z);
    if (filter->on_ground) {
        double kept = exp(-travel_m / BUMP_M), slope2 = square(belief->floor.slope_x) + square(belief->floor.slope_y);
        fade(fading, STATE_POSITION + 2, 1, kept, square(filter->lift_sigma_m) + slope2 * square(0.1));
        fade(fading, STATE_ATTITUDE, 2, kept, square(TILT_RAD) + slope2 * square(0.2));
        fading->noise[STATE_POSITION] = fading->noise[STATE_POSITION + 1] = square(SLIP_NOISE) * travel_m;
    }
}

static void apply_fading(const struct mfl_filter *filter, struct mfl_belief *belief, const struct fading *fading)
{
    filter->kernel->scale(belief->covariance.values, filter->size, belief->covariance.width, fading->kept);
    for (size_t i = 0; i < filter->size; i++)
        belief->state[i] *= fading->kept[i];
    for (size_t i = 0; i < STATE_SENSORS; i++)
        *belief_variance(belief, i) += fading->noise[i];
    for (size_t axis = 0; axis < 3; axis++)
 add_error_noise(filter, belief, axis, fading->error_sigmas_ut[axis]);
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
                matrix_row(belief->covariance, STATE_VELOCITY + i)[STATE_VELOCITY + j] += UNKNOWN_RATE2 * (vec3_at(forward, i) * vec3_at(forward, j));
            if (i >= first_turn_axis(filter) && j >= first_turn_axis(filter))
                matrix_row(belief->covariance, STATE_TURN_RATE + i)[STATE_TURN_RATE + j] += UNKNOWN_RATE2 * (vec3_at(up, i) * vec3_at(up, j));
        }
}

static void integrate(const struct mfl_filter *filter, struct mfl_belief *belief, size_t to, size_t from, double factor)
{
    belief->state[to] += factor * belief->state[from];
    mfl_covariance_shear(belief->covariance, filter->size, to, from, factor);
}

static void move(const struct mfl_filter *filter, struct mfl_belief *belief, double dt_s)
{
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

static void set_parked(const struct mfl_filter *filter, struct mfl_belief *belief, bool parked)
{
    if (parked && !belief->parked) {
        for (size_t i = STATE_VELOCITY; i < STATE_OFFSET; i++) {
            belief->state[i] = 0;
            mfl_covariance_reset(belief->covariance, filter->size, i, 0);
        }
    } else if (!parked && belief->parked) {
        open_motion(filter, belief, WAKING_MPS);
        for (size_t axis = 0; axis < (filter->on_ground ? 2 : 3); axis++)
            *belief_variance(belief, STATE_POSITION + axis) += square(WAKING_M);
    }
    belief->parked = parked;
}

bool mfl_predict(struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map,
                 const struct mfl_batch *batch, struct mfl_pace pace)
{
    double dt_s = MFL_MIN(batch->elapsed_s, LONGEST_STEP_S);
    for (size_t i = 0; i < filter->rig->sensor_count; i++)
        for (size_t axis = 0; axis < 3; axis++)
            *belief_variance(belief, state_of_bias(i) + axis) += square(BIAS_NOISE) * dt_s;

    /* Unchanging readings alone could also mean a flat field. */
    bool halted = batch->still_s > HALTED_S && vec3_norm(belief_vector(belief, STATE_VELOCITY)) < HALTED_MPS;
    belief->halted_s = halted && batch->usable && !belief->fresh ? belief->halted_s + dt_s : 0;
    set_parked(filter, belief, belief->halted_s > PARKED_S);
    belief->fit.travel_m = 0;
    if (belief->parked)
        return false;

    for (size_t axis = 0; axis < filter->speed_axes; axis++)
        integrate(filter, belief, STATE_VELOCITY + axis, STATE_ACCELERATION + axis, MFL_MIN(dt_s, ACCELERATION_S));
    if (filter->speed_axes == 1)
        integrate(filter, belief, STATE_VELOCITY, STATE_CRUISE, dt_s / CRUISE_S);
    struct fading fading;
    for (size_t i = 0; i < belief->covariance.width; i++)
        fading.kept[i] = 1;
    for (size_t i = 0; i < STATE_SENSORS; i++)
        fading.noise[i] = 0;
    fade_motion(filter, belief, dt_s, &fading);
    fade_errors(filter, belief, pace, halted ? 0 : dt_s, &fading);
    /* The noise goes in first, which makes the rates means over the step, as odometry gives them. */
    apply_fading(filter, belief, &fading);
 if (belief->uses_odometry && batch->has_odometry)
 leave_to_odometry(filter, belief);
    move(filter, belief, dt_s);
    mfl_belief_place(filter, belief, map);
    return true;
}

/* A filter with the right process noise makes corrections that are independent. With too little they follow each
 * other in one direction, and with too much they undo each other. */
static void adapt(struct mfl_agility *agility, const struct mfl_belief *belief, size_t state, size_t count,
                  const double *shift, const double *before, double dt_s)
{
    double kept = TREND_S / (TREND_S + dt_s), excess = 0;
 /* Where the map fits badly, corrections say more about it than about the motion. */
 double doubt = 1 + MISFIT_CAUTION * MFL_MAX(belief->fit.misfit_ut2 / belief->fit.expected_ut2 - 1, 0);
    for (size_t axis = 0; axis < count; axis++) {
        double expected2 = before[state + axis] - *belief_variance(belief, state + axis);
        double correction = expected2 > 1e-12 ? clamp(shift[state + axis] / sqrt(expected2 * doubt), -3, 3) : 0;
        double *trend = &agility->trend[axis];
        *trend = kept * *trend + sqrt(1 - square(kept)) * correction;
 excess += MFL_MIN(square(*trend), 9) - USUAL_TREND;
    }
    double change = ADAPTATION_PER_S * dt_s * excess / (double)count;
    agility->scale = clamp(agility->scale * (1 + clamp(change, -0.5, 0.5)), LEAST_AGILITY, MOST_AGILITY);
}

void mfl_adapt_agility(const struct mfl_filter *filter, struct mfl_belief *belief, const double *shift,
                       const double *before, double dt_s)
{
    size_t first_turn = first_turn_axis(filter);
    if (belief->halted_s > 0)
        return;
    double speed_mps = vec3_norm(belief_vector(belief, STATE_VELOCITY));
    belief->usual_speed_mps += dt_s / (USUAL_SPEED_S + dt_s) * (speed_mps - belief->usual_speed_mps);
    adapt(&belief->driving, belief, STATE_VELOCITY, filter->speed_axes, shift, before, dt_s);
    adapt(&belief->turning, belief, STATE_TURN_RATE + first_turn, 3 - first_turn, shift, before, dt_s);
 belief->turning.scale = MFL_MAX(belief->turning.scale, LEAST_TURNING);
}
