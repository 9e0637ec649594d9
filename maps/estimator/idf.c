/* Algorithm 1 of Shen et al., "IDF-MFL" (arXiv 2411.06182). docs/estimator.md explains what is marked "added". */
#include "maps/estimator/ground.h"
#include "maps/estimator/integrity.h"
#include "maps/estimator/match.h"
#include "maps/estimator/method.h"
#include "proto/base/memory.h"

static const double SPREAD_PERIOD_S = 0.01; /* The spreads are stated for frames this far apart. */
static const double LONGEST_STEP_S = 0.5;   /* A longer gap is not coasted through. */
static const double MISFIT_S = 0.1;         /* Over which the frames' noise is averaged out of the misfit. */

struct idf {
    struct mfl_setup setup;
    struct mfl_sampler *sampler;
    struct transform body;
    struct vec3 velocity_mps, angular_velocity_radps;
    bool compared;
    struct mfl_evidence evidence;
    double
        least_slope2; /* Of the map, in (uT/m)^2 for each component, along the level way in which it changes least. */
    struct vec3 biases_ut[MFL_MAX_SENSORS], misfits_ut[MFL_MAX_SENSORS]; /* In the body frame, and in the map's. */
};

/* The map around each sensor that has a reading and is on it. */
struct patches {
    size_t count;
    uint8_t sensors[MFL_MAX_SENSORS];
    struct mfl_patch items[MFL_MAX_SENSORS];
    double map_ut2;
};

static void *create(const struct mfl_setup *setup)
{
    struct idf *idf = mfl_alloc(1, sizeof *idf);
    idf->setup = *setup;
    idf->sampler = mfl_sampler_create(setup->tuning->idf.samples, setup->tuning->seed);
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
    const struct mfl_parameters *p = idf->setup.parameters;
    (void)map;
    *idf = (struct idf){idf->setup, idf->sampler, from->body, from->velocity_mps, from->angular_velocity_radps};
    idf->evidence.sum = from->source == MFL_SOURCE_SAVED ? -p->saved_doubt : p->hint_evidence;
}

static void move(struct idf *idf, const struct mfl_map *map, struct vec3 shift_m, struct vec3 turn_rad)
{
    idf->body.position_m = vec3_add(idf->body.position_m, shift_m);
    idf->body.attitude = quat_normalized(quat_mul(quat_exp(turn_rad), idf->body.attitude));
    if (idf->setup.rig->motion != MFL_MOTION_FREE)
        idf->body = mfl_ground_settle(idf->setup.rig, map, idf->body);
}

/* The controls (a, w) as the shift a dt^2 / 2 and the turn w dt that they cause, shaped by the drive train. */
static struct mfl_cloud control_cloud(const struct idf *idf, double dt_s)
{
    const struct mfl_tuning *tuning = idf->setup.tuning;
    /* Added: at other rates the spreads scale so that the cloud widens as much per second. */
    double scale = sqrt(dt_s / SPREAD_PERIOD_S),
           shift_m = tuning->idf.acceleration_mps2 * square(SPREAD_PERIOD_S) / 2 * scale;
    double across_m =
        shift_m * (idf->setup.rig->motion == MFL_MOTION_DIFFERENTIAL ? idf->setup.parameters->idf_sideways : 1);
    double yaw_rad = quat_yaw(idf->body.attitude), c = cos(yaw_rad), s = sin(yaw_rad);
    struct mfl_cloud cloud = {.count = tuning->idf.samples,
                              .spread = {{c * shift_m, -s * across_m}, {s * shift_m, c * across_m}}};
    cloud.spread[5][5] = (float)(tuning->idf.turn_rate_radps * SPREAD_PERIOD_S * scale);
    if (idf->setup.rig->motion == MFL_MOTION_FREE) {
        cloud.spread[2][2] = (float)shift_m;
        cloud.spread[3][3] = cloud.spread[4][4] = cloud.spread[5][5];
    }
    return cloud;
}

static void fit_patches(const struct idf *idf, const struct mfl_map *map, const struct mfl_observation *observation,
                        const struct mfl_cloud *cloud, struct patches *out)
{
    const struct mfl_rig *rig = idf->setup.rig;
    struct mat3 rotation = quat_to_mat3(idf->body.attitude);
    struct vec3 spread_m = {hypotf(cloud->spread[0][0], cloud->spread[0][1]),
                            hypotf(cloud->spread[1][0], cloud->spread[1][1]), cloud->spread[2][2]};
    out->count = out->map_ut2 = 0;
    for (size_t i = 0; i < rig->sensor_count; i++) {
        struct vec3 arm_m = mat3_apply(&rotation, rig->sensors[i].position_m);
        struct mfl_patch *patch = &out->items[out->count];
        double sigma_ut;
        if (!(observation->usable >> i & 1) ||
            !mfl_patch_fit(map, vec3_add(idf->body.position_m, arm_m), spread_m, patch, &sigma_ut))
            continue;
        mfl_patch_aim(patch, arm_m, mat3_apply(&rotation, vec3_sub(observation->field_ut[i], idf->biases_ut[i])));
        patch->weight = (float)(1 / idf->setup.tuning->idf.lambda_ut2);
        patch->ceiling = (float)square(idf->setup.tuning->idf.outlier_ut) * patch->weight;
        out->sensors[out->count++] = (uint8_t)i;
        out->map_ut2 += (square(sigma_ut) - out->map_ut2) / (double)out->count;
    }
}

/* Added: biases take up a share of what is left of each reading, and the rest goes to the test of integrity. */
static void learn(struct idf *idf, const struct mfl_map *map, const struct mfl_observation *observation,
                  const struct patches *patches, double dt_s)
{
    const struct mfl_parameters *p = idf->setup.parameters;
    struct vec3 fields_ut[MFL_MAX_SENSORS];
    double xx = 0, xy = 0, yy = 0;
    struct mfl_sight sight = {patches->count,
                              vec3_norm(idf->velocity_mps) * dt_s,
                              observation->elapsed_s,
                              observation->still_s > MFL_STILL_S,
                              .freedoms = idf->setup.rig->motion == MFL_MOTION_FREE ? 6 : 3,
                              .field_ut = fields_ut,
                              .place_m = idf->body.position_m};
    for (size_t k = 0; k < patches->count; k++) {
        const struct mfl_patch *patch = &patches->items[k];
        size_t i = patches->sensors[k];
        struct mat3 gradient;
        fields_ut[k] = mfl_patch_field(patch, (struct vec3){0}, &gradient);
        struct vec3 off_ut =
            vec3_sub((struct vec3){patch->seen_ut[0], patch->seen_ut[1], patch->seen_ut[2]}, fields_ut[k]);
        sight.misfit_ut[k] = idf->misfits_ut[i] = vec3_add_scaled(
            idf->misfits_ut[i], vec3_sub(off_ut, idf->misfits_ut[i]), idf->compared ? dt_s / (MISFIT_S + dt_s) : 1);
        sight.slope2 += mfl_level_slope2(&gradient) / (double)patches->count;
        struct vec3 along_x = mat3_column(&gradient, 0), along_y = mat3_column(&gradient, 1);
        xx += vec3_dot(along_x, along_x), xy += vec3_dot(along_x, along_y), yy += vec3_dot(along_y, along_y);
        if (vec3_norm(off_ut) < idf->setup.tuning->idf.outlier_ut && idf->evidence.sum >= 0)
            idf->biases_ut[i] =
                vec3_add_scaled(idf->biases_ut[i], quat_rotate(quat_inverse(idf->body.attitude), off_ut),
                                p->idf_bias_rate * sight.travel_m);
    }
    if (patches->count)
        idf->least_slope2 = (xx + yy - hypot(xx - yy, 2 * xy)) / (6 * (double)patches->count);
    /* The biases are unknown at first, and then less so. */
    sight.map_ut2 = patches->map_ut2 + square(mfl_map_traits(map)->noise_ut) +
                    square(p->bias) * exp(-2 * p->idf_bias_rate * idf->evidence.driven_m);
    if (!idf->compared && sight.count)
        mfl_evidence_begin(&idf->evidence, p, mfl_map_traits(map)->length_m, &sight);
    idf->compared |= sight.count > 0;
    mfl_evidence_add(&idf->evidence, p, mfl_map_traits(map)->length_m, &sight);
}

/* Added: the paper has no covariance. This is the shift, and the turn, that would explain the misfit. */
static void describe(const struct idf *idf, const struct mfl_map *map, bool off_map, struct mfl_pose *pose)
{
    const struct mfl_evidence *evidence = &idf->evidence;
    double length_m = mfl_map_traits(map)->length_m;
    double misfit_ut2 = evidence->shared_ut2 + evidence->spread_ut2 + square(mfl_map_traits(map)->noise_ut);
    double variance_m2 = mfl_survey_variance_m2(idf->setup.parameters, length_m) +
                         idf->setup.parameters->idf_doubt * misfit_ut2 /
                             (MFL_MIN(2 * idf->least_slope2, evidence->contrast_ut2 / square(length_m)) + 1e-3);
    pose->body = idf->body;
    pose->velocity_mps = idf->velocity_mps;
    pose->angular_velocity_radps = idf->angular_velocity_radps;
    for (int axis = 0; axis < 3; axis++) {
        pose->covariance[axis][axis] = variance_m2;
        pose->covariance[3 + axis][3 + axis] = misfit_ut2 / square(MFL_LEVEL_FIELD_UT);
    }
    struct mfl_findings findings = {*evidence,
                                    mfl_bound_m(idf->setup.parameters, length_m, idf->setup.tuning->alert_limit_m,
                                                &(struct mfl_component){1, 0, variance_m2}, 1),
                                    .stepped = !idf->compared, .off_map = off_map};
    mfl_judge(idf->setup.tuning->alert_limit_m, &findings, pose);
}

static void step(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose)
{
    struct idf *idf = method;
    double dt_s = MFL_MIN(observation->elapsed_s, LONGEST_STEP_S), height_m = idf->body.position_m.z;
    struct vec3 turn_rad = vec3_scale(idf->angular_velocity_radps, dt_s);
    move(idf, map, vec3_scale(idf->velocity_mps, dt_s), turn_rad);
    if (observation->elapsed_s > LONGEST_STEP_S)
        mfl_evidence_doubt(&idf->evidence, idf->setup.parameters->step_doubt, idf->body.position_m,
                           mfl_map_traits(map)->length_m);

    struct patches patches;
    struct mfl_cloud cloud = control_cloud(idf, dt_s);
    double mean[MFL_POSE_AXES];
    fit_patches(idf, map, observation, &cloud, &patches);
    mfl_match(idf->sampler, &cloud, patches.items, patches.count, idf->setup.executor, mean);
    move(idf, map, vec3_from(mean), vec3_from(mean + 3));

    /* Added: in the paper v += a dt, which is twice the shift per frame and rings without end. */
    double gain_per_s = 1 / (idf->setup.parameters->idf_settling + dt_s),
           kept = patches.count ? 1 : 1 - dt_s * gain_per_s;
    idf->velocity_mps = vec3_add_scaled(vec3_scale(idf->velocity_mps, kept), vec3_from(mean), gain_per_s);
    idf->angular_velocity_radps =
        vec3_add_scaled(vec3_scale(idf->angular_velocity_radps, kept), vec3_from(mean + 3), gain_per_s);
    if (idf->setup.rig->motion == MFL_MOTION_DIFFERENTIAL) {
        struct vec3 nose = quat_rotate(idf->body.attitude, (struct vec3){1, 0, 0});
        idf->velocity_mps = vec3_scale(nose, vec3_dot(nose, idf->velocity_mps));
    } else if (idf->setup.rig->motion == MFL_MOTION_PLANAR) {
        idf->velocity_mps.z += ((idf->body.position_m.z - height_m) - idf->velocity_mps.z * dt_s) * gain_per_s;
    }
    learn(idf, map, observation, &patches, dt_s);
    describe(idf, map, observation->usable != 0, pose);
}

const struct mfl_method_table mfl_idf_method = {create, destroy, start, step};
