/* Algorithm 1 of Shen et al., "IDF-MFL" (arXiv 2411.06182). docs/estimator.md explains what is marked "added". */
#include "maps/estimator/ground.h"
#include "maps/estimator/match.h"
#include "maps/estimator/method.h"
#include "proto/base/memory.h"

static const double SPREAD_PERIOD_S = 0.01;                   /* The spreads are stated for frames this far apart. */
static const double LONGEST_STEP_S = 0.5;                     /* A longer gap is not coasted through. */
static const double VELOCITY_SETTLING_S = 0.25;               /* Added. */
static const double MEMORY_S = 0.3;                           /* Of the misfit that decides the state. */
static const double DOUBTFUL_SHARE = 0.45, LOST_SHARE = 0.75; /* Of the cost with every sensor an outlier. */

struct idf {
    const struct mfl_rig *rig;
    const struct mfl_tuning *tuning;
    const struct mfl_executor *executor;
    struct mfl_sampler *sampler;
    struct transform body;
    struct vec3 velocity_mps, angular_velocity_radps;
    double cost_share, misfit_ut2, slope_ut2_per_m2; /* Recent means. */
};

static void *create(const struct mfl_rig *rig, const struct mfl_tuning *tuning, const struct mfl_executor *executor)
{
    struct idf *idf = mfl_alloc(1, sizeof *idf);
    *idf = (struct idf){rig, tuning, executor, mfl_sampler_create(tuning->idf.samples, tuning->seed)};
    return idf;
}

static void destroy(void *method)
{
    struct idf *idf = method;
    mfl_sampler_destroy(&idf->sampler);
    free(idf);
}

static void start(void *method, const struct mfl_map *map, const struct mfl_start *from)
{
    struct idf *idf = method;
    idf->body = from->body;
    idf->velocity_mps = from->velocity_mps;
    idf->angular_velocity_radps = from->angular_velocity_radps;
    idf->cost_share = from->source == MFL_SOURCE_SAVED ? LOST_SHARE : 0;
    idf->misfit_ut2 = square(mfl_map_traits(map)->noise_ut);
    idf->slope_ut2_per_m2 = idf->misfit_ut2 / square(from->sigma_m);
}

static void move(struct idf *idf, const struct mfl_map *map, struct vec3 shift_m, struct vec3 turn_rad)
{
    idf->body.position_m = vec3_add(idf->body.position_m, shift_m);
    idf->body.attitude = quat_normalized(quat_mul(quat_exp(turn_rad), idf->body.attitude));
    if (idf->rig->motion != MFL_MOTION_FREE)
        idf->body = mfl_ground_settle(idf->rig, map, idf->body);
}

/* The controls (a, w) as the shift a dt^2 / 2 and the turn w dt that they cause. */
static struct mfl_cloud control_cloud(const struct idf *idf, double dt_s)
{
    /* Added: at other rates the spreads scale so that the cloud widens as much per second. */
    double scale = sqrt(dt_s / SPREAD_PERIOD_S);
    float shift_m = (float)(idf->tuning->idf.acceleration_mps2 * square(SPREAD_PERIOD_S) / 2 * scale);
    float turn_rad = (float)(idf->tuning->idf.turn_rate_radps * SPREAD_PERIOD_S * scale);
    struct mfl_cloud cloud = {.count = idf->tuning->idf.samples};
    cloud.spread[0][0] = cloud.spread[1][1] = shift_m;
    cloud.spread[5][5] = turn_rad;
    if (idf->rig->motion == MFL_MOTION_FREE) {
        cloud.spread[2][2] = shift_m;
        cloud.spread[3][3] = cloud.spread[4][4] = turn_rad;
    }
    return cloud;
}

static size_t fit_patches(const struct idf *idf, const struct mfl_map *map, const struct mfl_observation *observation,
                          const struct mfl_cloud *cloud, struct mfl_patch *patches)
{
    struct mat3 rotation = quat_to_mat3(idf->body.attitude);
    struct vec3 spread_m = {cloud->spread[0][0], cloud->spread[1][1], cloud->spread[2][2]};
    size_t count = 0;
    for (size_t i = 0; i < idf->rig->sensor_count; i++) {
        struct vec3 arm_m = mat3_apply(&rotation, idf->rig->sensors[i].position_m);
        struct mfl_patch *patch = &patches[count];
        double sigma_ut;
        if (!(observation->usable >> i & 1) ||
            !mfl_patch_fit(map, vec3_add(idf->body.position_m, arm_m), spread_m, patch, &sigma_ut))
            continue;
        mfl_patch_aim(patch, arm_m, mat3_apply(&rotation, observation->field_ut[i]));
        patch->weight = (float)(1 / idf->tuning->idf.lambda_ut2);
        patch->ceiling = (float)square(idf->tuning->idf.outlier_ut) * patch->weight;
        count++;
    }
    return count;
}

/* Added: the paper has neither a state nor a covariance, so both are judged from how well the sensors have fitted. */
static void judge_fit(struct idf *idf, const struct mfl_patch *patches, size_t count, double cost, double dt_s)
{
    double share = MFL_MIN(dt_s / MEMORY_S, 1), slope2 = 0;
    idf->cost_share += share * ((count ? cost / ((double)count * patches[0].ceiling) : 1) - idf->cost_share);
    if (count == 0)
        return;
    for (size_t i = 0; i < count; i++)
        for (int c = 0; c < 3; c++)
            slope2 += (square(patches[i].field_ut[1][c]) + square(patches[i].field_ut[2][c])) / 2;
    idf->misfit_ut2 += share * (cost * idf->tuning->idf.lambda_ut2 / (double)count - idf->misfit_ut2);
    idf->slope_ut2_per_m2 += share * (slope2 / (double)count - idf->slope_ut2_per_m2);
}

static void describe(const struct idf *idf, const struct mfl_map *map, struct mfl_pose *pose)
{
    pose->state = idf->cost_share < DOUBTFUL_SHARE ? MFL_TRACKING
                  : idf->cost_share < LOST_SHARE   ? MFL_DEGRADED
                                                   : MFL_LOST;
    pose->reason = pose->state == MFL_TRACKING ? MFL_REASON_GOOD_FIT : MFL_REASON_POOR_FIT;
    pose->body = idf->body;
    pose->velocity_mps = idf->velocity_mps;
    pose->angular_velocity_radps = idf->angular_velocity_radps;
    /* The shift, and the turn of a level field of 20 uT, that would explain the misfit. */
    double misfit_ut2 = (idf->misfit_ut2 + square(mfl_map_traits(map)->noise_ut)) / 3;
    for (int axis = 0; axis < 3; axis++) {
        pose->covariance[axis][axis] = misfit_ut2 / (idf->slope_ut2_per_m2 + 1e-3);
        pose->covariance[3 + axis][3 + axis] = misfit_ut2 / square(20);
    }
}

static void step(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose)
{
    struct idf *idf = method;
    double dt_s = MFL_MIN(observation->elapsed_s, LONGEST_STEP_S), height_m = idf->body.position_m.z;
    move(idf, map, vec3_scale(idf->velocity_mps, dt_s), vec3_scale(idf->angular_velocity_radps, dt_s));

    struct mfl_patch patches[MFL_MAX_SENSORS];
    struct mfl_cloud cloud = control_cloud(idf, dt_s);
    size_t count = fit_patches(idf, map, observation, &cloud, patches);
    double mean[MFL_POSE_AXES], cost = mfl_match(idf->sampler, &cloud, patches, count, idf->executor, mean);
    move(idf, map, vec3_from(mean), vec3_from(mean + 3));

    /* Added: in the paper v += a dt, which is twice the shift per frame and rings without end. */
    double gain_per_s = 1 / (VELOCITY_SETTLING_S + dt_s), kept = count ? 1 : 1 - dt_s * gain_per_s;
    idf->velocity_mps = vec3_add_scaled(vec3_scale(idf->velocity_mps, kept), vec3_from(mean), gain_per_s);
    idf->angular_velocity_radps =
        vec3_add_scaled(vec3_scale(idf->angular_velocity_radps, kept), vec3_from(mean + 3), gain_per_s);
    if (idf->rig->motion != MFL_MOTION_FREE)
        idf->velocity_mps.z += ((idf->body.position_m.z - height_m) - idf->velocity_mps.z * dt_s) * gain_per_s;

    judge_fit(idf, patches, count, cost, dt_s);
    describe(idf, map, pose);
    if (count == 0 && pose->state != MFL_TRACKING)
        pose->reason = observation->usable ? MFL_REASON_OFF_MAP : MFL_REASON_NO_READINGS;
}

const struct mfl_method_table mfl_idf_method = {create, destroy, start, step};
