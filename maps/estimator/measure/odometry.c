/* Wheels: the speed forward and to the left and the yaw rate, each with an error of scale and one that drifts. */
#include "maps/estimator/measure/aids.h"
#include "maps/estimator/motion.h"

enum { FORWARD, YAW, SIDEWAYS }; /* The rows. */
enum { SCALE, DRIFT };           /* The states of each. */

static const double SCALE_S = 1000;
static const double ROLLING = 0.05; /* In m/s and rad/s together. Wheels that stand do not drift. */
static const double FASTEST_MPS = 12, FASTEST_RADPS = 12;
static const char IN_DEGREES[] = "the odometry's yaw rate seems to be in degrees, not radians, a second";
static const double LEAST_NOISE = 0.002, MOST_SLIP = 2, LEAST_HALF_TRACK_M = 0.25;

static void declare(struct mfl_model *model)
{
    const struct mfl_parameters *p = model->parameters;
    if (!model->on_ground)
        return;
    for (size_t row = FORWARD; row <= (model->speed_axes == 1 ? YAW : SIDEWAYS); row++) {
        mfl_model_declare(model, p->wheel_scale, SCALE_S);
        mfl_model_declare(model, p->wheel_drift, p->wheel_drift_time);
    }
}

static size_t state_of(const struct mfl_model *model, size_t row, size_t error)
{
    return model->aid[MFL_ODOMETRY] + 2 * row + error;
}

struct channel {
    double measured, variance, estimated;
};

/* Begins a row, and returns the slope of what is measured by the true rate. */
static double begin_row(const struct mfl_model *model, struct mfl_filter *filter,
                        const struct mfl_hypothesis *hypothesis, const struct mfl_batch *batch, struct channel channel)
{
    size_t scale = state_of(model, filter->row_count, SCALE), drift = state_of(model, filter->row_count, DRIFT);
    const float *mean = hypothesis->state.mean;
    struct vec3 rates = batch->aid[MFL_ODOMETRY].mean;
    double rolling = MFL_MIN((fabs(rates.x) + fabs(rates.z) + (isnan(rates.y) ? 0 : fabs(rates.y))) / ROLLING, 1);
    double gain = 1 + mean[scale], noise2 = square(model->parameters->wheel_noise * channel.estimated);
    struct mfl_row *row = mfl_filter_row(filter, channel.measured - gain * channel.estimated - rolling * mean[drift],
                                         channel.variance + noise2 / batch->elapsed_s + square(LEAST_NOISE));
    mfl_row_add(row, scale, channel.estimated);
    mfl_row_add(row, drift, rolling);
    return gain;
}

/* The speed along one of the body's axes, half way through the batch. */
static void measure_speed(const struct mfl_model *model, struct mfl_filter *filter,
                          const struct mfl_hypothesis *hypothesis, const struct mfl_batch *batch,
                          struct channel channel, struct vec3 body_axis)
{
    struct mfl_rates rates = mfl_motion_rates(model, hypothesis);
    double back_s = batch->elapsed_s / 2;
    struct vec3 axis = quat_rotate(hypothesis->body.attitude, body_axis);
    axis = vec3_add_scaled(axis, vec3_cross(rates.turn_radps, axis), -back_s);
    struct vec3 velocity_mps = vec3_add_scaled(rates.velocity_mps, rates.acceleration_mps2, -back_s);
    channel.estimated = vec3_dot(axis, velocity_mps);
    double gain = begin_row(model, filter, hypothesis, batch, channel);
    struct mfl_row *row = &filter->rows[filter->row_count - 1];
    for (size_t k = 0; k < model->speed_axes; k++) {
        double slope = gain * vec3_dot(axis, mat3_column(&rates.axes, (int)k));
        mfl_row_add(row, MFL_VELOCITY + k, slope);
        mfl_row_add(row, model->acceleration + k, -slope * back_s);
    }
    if (model->speed_axes > 1)
        mfl_row_add(row, MFL_ATTITUDE + 2, gain * vec3_cross(axis, velocity_mps).z);
}

static void measure(const struct mfl_model *model, struct mfl_filter *filter, const struct mfl_hypothesis *hypothesis,
                    const struct mfl_batch *batch, double measured[3])
{
    const struct mfl_aid_reading *wheels = &batch->aid[MFL_ODOMETRY];
    /* Most of what makes wheels look noisy is real motion, or counts that even out. */
    double share = model->parameters->wheel_roughness;
    measured[FORWARD] = wheels->mean.x;
    measure_speed(model, filter, hypothesis, batch, (struct channel){measured[FORWARD], share * wheels->variance.x},
                  (struct vec3){1, 0, 0});
    measured[YAW] = wheels->mean.z;
    struct channel yaw = {measured[YAW], share * wheels->variance.z, hypothesis->state.mean[model->turn_rate]};
    mfl_row_add(&filter->rows[YAW], model->turn_rate, begin_row(model, filter, hypothesis, batch, yaw));
    if (model->speed_axes == 1)
        return;
    /* Where none is given, the robot most likely has none to speak of, and a second of it is one guess. */
    bool given = !isnan(wheels->mean.y);
    measured[SIDEWAYS] = given ? wheels->mean.y : 0;
    double variance = given ? share * wheels->variance.y : square(model->parameters->sideways_speed) / batch->elapsed_s;
    measure_speed(model, filter, hypothesis, batch, (struct channel){measured[SIDEWAYS], variance},
                  (struct vec3){0, 1, 0});
}

/* For the rows that no IMU checks. Held against a mere guess at how robots move, the wheels' scale would become
 * whatever makes the drive smoothest, so it is left to the field. And the filter soon follows wheels that leap, as they
 * do when they slip, so it must doubt them by as much. */
static void prepare(const struct mfl_model *model, const struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                    const struct mfl_batch *batch)
{
    struct vec3 leap2 = batch->aid[MFL_ODOMETRY].leap2;
    /* A robot may well jerk round. A wheel that slips changes the speed too. */
    const double leaps2[] = {
        [FORWARD] = leap2.x, [YAW] = MFL_MIN(leap2.z, leap2.x / square(LEAST_HALF_TRACK_M)), [SIDEWAYS] = leap2.y};
    for (size_t row = FORWARD; row <= SIDEWAYS && row < filter->row_count; row++) {
        if ((batch->aids & hypothesis->mode.aids) >> (row == YAW ? MFL_GYROSCOPE : MFL_ACCELEROMETER) & 1)
            continue;
        size_t errors[2] = {state_of(model, row, SCALE), state_of(model, row, DRIFT)};
        mfl_widen(&hypothesis->state, errors[DRIFT], 1,
                  square(model->parameters->slip_doubt) * MFL_MIN(leaps2[row], square(MOST_SLIP)));
        mfl_filter_decouple(&hypothesis->state, &filter->rows[row], errors,
                            row == YAW ? model->turn_rate : MFL_VELOCITY, row == YAW ? 1 : model->speed_axes);
    }
}

static const char *absurdity(const struct mfl_model *model, struct vec3 rates)
{
    (void)model;
    if (fabs(rates.x) > FASTEST_MPS || fabs(rates.y) > FASTEST_MPS)
        return "the odometry's speed is beyond any robot's: it seems to be in mm/s or cm/s, not m/s";
    return fabs(rates.z) > FASTEST_RADPS ? IN_DEGREES : NULL;
}

const struct mfl_aid_model mfl_odometry_model = {
    MFL_ODOMETRY,
    declare,
    measure,
    prepare,
    absurdity,
    .slips = true,
    .least_signal = 0.1,
    .disagrees =
        "the odometry disagrees with the motion that the field shows; check its axes, its clock and the wheels",
    .off_clock = "the odometry's stamps are not on the frames' clock",
    .faults =
        (const struct mfl_aid_slip[]){
            {-1,
             "the odometry's sign seems reversed: speeds are forward and to the left, and the yaw rate anticlockwise"},
            {1 / RAD_PER_DEG, IN_DEGREES},
            {3.6, "the odometry's speed seems to be in km/h or feet a second, not m/s"},
            {100, "the odometry's speed seems to be in cm/s, not m/s"},
            {0},
        },
};
