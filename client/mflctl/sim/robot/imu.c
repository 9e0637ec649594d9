#include "client/mflctl/sim/robot/robot.h"

#include "client/mflctl/sim/site/chance.h"

#define GRAVITY_MPS2 9.81
#define MOUNTING_ERROR_RAD (0.3 * RAD_PER_DEG)
#define SHAKE_PER_MPS 4.0 /* The floor shakes a moving robot: noise grows by this many times its own at rest. */

/* RMS per axis, in rad/s or m/s^2. Noise is for a second's mean, and the bias wanders by `walk` in a second. */
static const struct grade {
    double bias, scale, noise, walk;
} gyro_grade = {0.005, 0.005, 2e-4, 3e-5}, accel_grade = {0.06, 0.005, 2e-3, 4e-4};

static struct sim_triad draw_triad(struct mfl_random *random, const struct grade *grade)
{
    struct vec3 bias = sim_normal_vec3(random, grade->bias);
    return (struct sim_triad){bias, sim_normal_vec3(random, grade->scale)};
}

void sim_imu_init(struct sim_imu *imu, enum sim_imu_kind kind, const struct mfl_rig *rig, uint64_t seed)
{
    *imu = (struct sim_imu){.kind = kind, .random = sim_random(seed, SIM_FOR_IMU)};
    struct quat askew = quat_exp(sim_normal_vec3(&imu->random, MOUNTING_ERROR_RAD));
    imu->mounting = (struct transform){rig->imu.position_m, quat_mul(mfl_rig_imu_mounting(rig), askew)};
    imu->gyro = draw_triad(&imu->random, &gyro_grade);
    imu->accel = draw_triad(&imu->random, &accel_grade);
}

static struct vec3 measure(struct mfl_random *random, struct sim_triad *triad, const struct grade *grade,
                           struct vec3 truth, double speed_mps, double step_s)
{
    triad->bias = vec3_add(triad->bias, sim_normal_vec3(random, grade->walk * sqrt(step_s)));
    struct vec3 noise = sim_normal_vec3(random, grade->noise * (1 + SHAKE_PER_MPS * speed_mps) / sqrt(step_s));
    struct vec3 stretch = {truth.x * triad->scale.x, truth.y * triad->scale.y, truth.z * triad->scale.z};
    return sim_quantise_vec3(vec3_add(vec3_add(truth, stretch), vec3_add(triad->bias, noise)), 1e4);
}

struct mfl_imu sim_imu_read(struct sim_imu *imu, struct transform body, struct transform soon, double step_s)
{
    struct transform now = transform_mul(body, imu->mounting);
    struct vec3 velocity_mps =
        vec3_scale(vec3_sub(transform_point(soon, imu->mounting.position_m), now.position_m), 1 / SIM_IMU_INSTANT_S);
    if (!imu->has_last) {
        imu->last_attitude = now.attitude;
        imu->last_velocity_mps = velocity_mps;
    }
    struct vec3 turn_rad = quat_log(quat_mul(quat_inverse(imu->last_attitude), now.attitude));
    struct quat midway = quat_mul(imu->last_attitude, quat_exp(vec3_scale(turn_rad, 0.5)));
    struct vec3 force_mps2 =
        vec3_add_scaled((struct vec3){0, 0, GRAVITY_MPS2}, vec3_sub(velocity_mps, imu->last_velocity_mps), 1 / step_s);
    imu->has_last = true;
    imu->last_attitude = now.attitude;
    imu->last_velocity_mps = velocity_mps;

    double speed_mps = vec3_norm(velocity_mps);
    struct mfl_imu reading = {.has_force = imu->kind == SIM_IMU_FULL};
    reading.rate_radps =
        measure(&imu->random, &imu->gyro, &gyro_grade, vec3_scale(turn_rad, 1 / step_s), speed_mps, step_s);
    reading.force_mps2 = measure(&imu->random, &imu->accel, &accel_grade, quat_rotate(quat_inverse(midway), force_mps2),
                                 speed_mps, step_s);
    return reading;
}
