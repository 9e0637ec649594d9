#include "tests/bench/accuracy/baselines/baseline.h"

#include <string.h>

#include "maps/estimator/ground.h"
#include "proto/base/memory.h"

#define DOUBT_MEMORY_S 1.5
#define LOST_DOUBT 0.7

void *baseline_create(size_t size, const struct mfl_rig *rig)
{
    struct baseline *baseline = mfl_alloc(1, size);
    *baseline = (struct baseline){
        .rig = rig,
        .slack_ut2 = square(baseline_setting("slack_ut")),
        .bias_per_m = baseline_setting("bias_per_m"),
        .outlier2 = square(baseline_setting("outlier_sigmas")),
        .contradiction2 = square(baseline_setting("lost_sigmas")),
    };
    return baseline;
}

void baseline_start(struct baseline *baseline, const struct mfl_map *map, const struct mfl_start *start)
{
    baseline->map = map;
    baseline->clearance_m = mfl_ground_clearance_m(baseline->rig, map);
    baseline->spot = (struct spot){start->body.position_m, quat_yaw(start->body.attitude)};
    baseline->concluded_m = start->body.position_m;
    baseline->doubt = 0;
    memset(baseline->bias_ut, 0, sizeof baseline->bias_ut); /* They may have been learned at a wrong place. */
}

struct stance baseline_stand(const struct baseline *baseline, struct spot spot)
{
    struct mfl_floor floor;
    mfl_ground_under(baseline->map, baseline->clearance_m, spot.position_m, &floor);
    spot.position_m.z = floor.height_m;
    return (struct stance){spot.position_m, mfl_ground_attitude(&floor, spot.yaw_rad)};
}

bool baseline_sight(const struct baseline *baseline, const struct stance *stance,
                    const struct mfl_observation *observation, size_t sensor, struct sighting *out,
                    struct mat3 *gradient_ut_per_m)
{
    if (!(observation->usable >> sensor & 1))
        return false;
    const struct mfl_sensor *mounted = &baseline->rig->sensors[sensor];
    out->arm_m = mat3_apply(&stance->attitude, mounted->position_m);
    out->seen_ut = baseline_seen(baseline, stance, observation, sensor);
    struct vec3 place_m = vec3_add(stance->position_m, out->arm_m);
    struct mfl_field field;
    if (gradient_ut_per_m ? !mfl_map_gradient(baseline->map, place_m, &field, gradient_ut_per_m)
                          : !mfl_map_field(baseline->map, place_m, &field))
        return false;
    double noise_ut = mounted->noise_ut > 0 ? mounted->noise_ut : mfl_map_traits(baseline->map)->noise_ut;
    out->mapped_ut = field.field_ut;
    out->variance_ut2 = square(field.sigma_ut) + square(noise_ut) + baseline->slack_ut2;
    return true;
}

void baseline_conclude(struct baseline *baseline, const struct mfl_observation *observation, struct mfl_pose *pose)
{
    struct stance stance = baseline_stand(baseline, baseline->spot);
    baseline->spot.position_m = stance.position_m;
    double usable = __builtin_popcountll(observation->usable), agreeing = 0;
    double gain = fmin(baseline->bias_per_m * vec3_distance(stance.position_m, baseline->concluded_m), 1);
    baseline->concluded_m = stance.position_m;
    for (size_t i = 0; i < baseline->rig->sensor_count; i++) {
        struct sighting s;
        if (!baseline_sight(baseline, &stance, observation, i, &s, NULL))
            continue;
        agreeing += sighting_misfit2(&s) < baseline->contradiction2;
        struct vec3 misfit_ut = mat3_apply_transposed(&stance.attitude, vec3_sub(s.seen_ut, s.mapped_ut));
        baseline->bias_ut[i] =
            vec3_add_scaled(baseline->bias_ut[i], misfit_ut, gain / (1 + sighting_misfit2(&s) / baseline->outlier2));
    }
    if (usable > 0 && baseline->doubt <= LOST_DOUBT) /* Once lost, it stays so until it is started again. */
        baseline->doubt += fmin(observation->elapsed_s / DOUBT_MEMORY_S, 1) * (1 - agreeing / usable - baseline->doubt);

    bool lost = baseline->doubt > LOST_DOUBT;
    pose->state = lost ? MFL_LOST : MFL_TRACKING;
    pose->reason = lost ? MFL_REASON_POOR_FIT : MFL_REASON_GOOD_FIT;
    pose->has_estimate = true;
    pose->body = (struct transform){stance.position_m, quat_from_mat3(&stance.attitude)};
}
