/* The gyroscope and the accelerometer, each with a bias. On a floor only the rate about the vertical and the force
 * along the floor are used: the rest is bumps. Their readings are already in the body's axes. */
#include "maps/estimator/measure/aids.h"
#include "maps/estimator/motion.h"

static const double GRAVITY_MPS2 = 9.81;
static const char IN_DEGREES[] = "the IMU's gyroscope seems to be in degrees, not radians, a second";
static const double BIAS_S = 3000;
static const double LEAST_NOISE_RADPS = 0.001;

/* The body's axes in the map frame, half way through the batch. */
static struct mat3 middle_axes(const struct mfl_hypothesis *hypothesis, const struct mfl_rates *rates, double elapsed_s)
{
    return quat_to_mat3(
        quat_mul(quat_exp(vec3_scale(rates->turn_radps, -elapsed_s / 2)), mfl_hypothesis_pose(hypothesis).attitude));
}

static void add_vector(struct mfl_row *row, size_t state, struct vec3 slopes, size_t first_axis)
{
    for (size_t axis = first_axis; axis < 3; axis++)
        mfl_row_add(row, state + axis - first_axis, vec3_at(slopes, (int)axis));
}

static void declare_gyroscope(struct mfl_model *model)
{
    for (size_t axis = model->first_turn_axis; axis < 3; axis++)
        mfl_model_declare(model, model->parameters->gyroscope_bias, BIAS_S);
}

static void measure_rate(const struct mfl_model *model, struct mfl_filter *filter,
                         const struct mfl_hypothesis *hypothesis, const struct mfl_batch *batch, double measured[3])
{
    const struct mfl_aid_reading *reading = &batch->aid[MFL_GYROSCOPE];
    struct mfl_rates rates = mfl_motion_rates(model, hypothesis);
    struct mat3 axes = middle_axes(hypothesis, &rates, batch->elapsed_s);
    double noise2 = square(model->parameters->gyroscope_noise * vec3_norm(reading->mean)) / batch->elapsed_s +
                    square(LEAST_NOISE_RADPS);
    for (size_t k = 0; k < 3 - model->first_turn_axis; k++) {
        int axis = (int)(model->first_turn_axis + k);
        size_t bias = model->aid[MFL_GYROSCOPE] + k;
        struct vec3 along = model->on_ground ? (struct vec3){0, 0, 1} : mat3_column(&axes, axis);
        measured[k] = model->on_ground ? mat3_apply(&axes, reading->mean).z : vec3_at(reading->mean, axis);
        struct mfl_row *row =
            mfl_filter_row(filter, measured[k] - vec3_dot(along, rates.turn_radps) - hypothesis->state.mean[bias],
                           vec3_at(reading->variance, axis) + noise2);
        mfl_row_add(row, bias, 1);
        add_vector(row, model->turn_rate, along, model->first_turn_axis);
        add_vector(row, MFL_ATTITUDE, vec3_cross(along, rates.turn_radps), 0);
    }
}

static void declare_accelerometer(struct mfl_model *model)
{
    for (size_t axis = 0; axis < (model->on_ground ? 2 : 3); axis++)
        mfl_model_declare(model, model->parameters->accelerometer_bias, BIAS_S);
}

/* What the body's origin feels, where the IMU sits off it. A gyroscope that is set aside has no say in that. */
static struct vec3 force_at_origin(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis,
                                   const struct mfl_batch *batch)
{
    if (!(hypothesis->mode.aids >> MFL_GYROSCOPE & 1))
        return batch->aid[MFL_ACCELEROMETER].mean;
    const struct mfl_aid_reading *turn = &batch->aid[MFL_GYROSCOPE];
    struct vec3 arm_m = model->rig->imu.position_m;
    struct vec3 swing_mps2 =
        vec3_add(vec3_cross(turn->slope_per_s, arm_m), vec3_cross(turn->mean, vec3_cross(turn->mean, arm_m)));
    return vec3_sub(batch->aid[MFL_ACCELEROMETER].mean, swing_mps2);
}

static void measure_force(const struct mfl_model *model, struct mfl_filter *filter,
                          const struct mfl_hypothesis *hypothesis, const struct mfl_batch *batch, double measured[3])
{
    struct mfl_rates rates = mfl_motion_rates(model, hypothesis);
    struct mat3 axes = middle_axes(hypothesis, &rates, batch->elapsed_s);
    struct vec3 felt_mps2 = force_at_origin(model, hypothesis, batch), gravity_mps2 = {0, 0, GRAVITY_MPS2};
    bool steered = model->speed_axes == 1; /* Its acceleration is along the body's axes, and turns with them. */
    struct vec3 fixed_mps2 = steered ? gravity_mps2 : vec3_add(rates.acceleration_mps2, gravity_mps2);
    const float *mean = hypothesis->state.mean;
    double speed_mps = mean[MFL_VELOCITY] - mean[model->acceleration] * batch->elapsed_s / 2;
    double own_mps2[3] = {steered ? mean[model->acceleration] : 0, steered ? speed_mps * rates.turn_radps.z : 0};
    for (int axis = 0; axis < (model->on_ground ? 2 : 3); axis++) {
        size_t bias = model->aid[MFL_ACCELEROMETER] + (size_t)axis;
        struct vec3 along = mat3_column(&axes, axis);
        measured[axis] = vec3_at(felt_mps2, axis);
        struct mfl_row *row =
            mfl_filter_row(filter, measured[axis] - vec3_dot(along, fixed_mps2) - own_mps2[axis] - mean[bias],
                           vec3_at(batch->aid[MFL_ACCELEROMETER].variance, axis) +
                               square(model->parameters->accelerometer_noise) / batch->elapsed_s);
        mfl_row_add(row, bias, 1);
        add_vector(row, MFL_ATTITUDE, vec3_cross(along, fixed_mps2), 0);
        if (steered) {
            mfl_row_add(row, axis == 0 ? model->acceleration : MFL_VELOCITY, axis == 0 ? 1 : rates.turn_radps.z);
            mfl_row_add(row, model->turn_rate, axis == 0 ? 0 : speed_mps);
        }
        for (size_t k = 0; !steered && k < model->speed_axes; k++)
            mfl_row_add(row, model->acceleration + k, vec3_dot(along, mat3_column(&rates.axes, (int)k)));
    }
}

static const char *absurd_rate(const struct mfl_model *model, struct vec3 rate_radps)
{
    return vec3_norm(rate_radps) > (model->on_ground ? 12 : 35) ? IN_DEGREES : NULL;
}

static const char *absurd_force(const struct mfl_model *model, struct vec3 force_mps2)
{
    double gravities = vec3_norm(force_mps2) / GRAVITY_MPS2;
    if (gravities < 0.3)
        return "the IMU's accelerometer feels too little gravity: it seems to be in g, or to have had gravity taken "
               "off";
    if (gravities > 5)
        return "the IMU's accelerometer feels too much gravity to be in m/s^2";
    if (model->on_ground && force_mps2.z < 0.6 * vec3_norm(force_mps2))
        return "the IMU's accelerometer does not feel gravity from below; check its sign, and its mounting in the rig";
    return NULL;
}

const struct mfl_aid_model mfl_gyroscope_model = {
    MFL_GYROSCOPE,
    declare_gyroscope,
    measure_rate,
    .absurdity = absurd_rate,
    .least_signal = 0.1,
    .disagrees = "the IMU's gyroscope disagrees with the turns that the field shows; check its mounting and its clock",
    .off_clock = "the IMU's stamps are not on the frames' clock",
    .faults =
        (const struct mfl_aid_slip[]){
            {-1, "the IMU's gyroscope seems to turn the wrong way; check its sign, and its mounting in the rig"},
            {1 / RAD_PER_DEG, IN_DEGREES},
            {0},
        },
};

const struct mfl_aid_model mfl_accelerometer_model = {
    MFL_ACCELEROMETER,
    declare_accelerometer,
    measure_force,
    .absurdity = absurd_force,
    .least_signal = 0.2,
    .disagrees =
        "the IMU's accelerometer disagrees with the motion that the field shows; check its mounting and its clock",
    .off_clock = "the IMU's stamps are not on the frames' clock",
    .faults =
        (const struct mfl_aid_slip[]){
            {-1, "the IMU's accelerometer seems to be reversed; check its sign, and its mounting in the rig"},

            {0},
        },
};
