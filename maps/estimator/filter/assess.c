/* How well the corrected belief fits, for the whole array and for each sensor. */
#include "maps/estimator/filter/inner.h"
#include "proto/base/memory.h"

static const double SMOOTHING_S = 0.1;
static const double SHARED_PART = 0.7; /* Of what all sensors of a wide array are off by, this is forgiven. */
static const double FIRST_SIGHT = 0.3; /* Of a reading: the biases take up most of it. */
static const double CHANGE_SHARE = 0.3;
static const double FLOOR_SHARE = 0.25;
static const double DISTURBED_SIGMAS = 6;
static const double STRAY_SMOOTHING_S = 1.5;
static const double LASTING_S = 8; /* What stays the same on the body through so long a drive is a bias. */

static void watch_for_bias(struct mfl_belief *belief, size_t i, struct vec3 off_ut, double dt_s)
{
    struct mfl_sensor_belief *sensor = &belief->sensors[i];
    struct vec3 change_ut = vec3_sub(mat3_apply_transposed(&belief->rotation, off_ut), sensor->stray_ut);
    sensor->stray_ut = vec3_add_scaled(sensor->stray_ut, change_ut, dt_s / (STRAY_SMOOTHING_S + dt_s));
    double stray_ut2 = per_axis_square(sensor->stray_ut);
    if (stray_ut2 < 4 * sensor->expected_ut2 || per_axis_square(change_ut) > stray_ut2 / 4)
        sensor->stray_s = 0;
    else if (belief->halted_s == 0)
        sensor->stray_s += dt_s;
    if (sensor->stray_s < LASTING_S)
        return;
    for (size_t axis = 0; axis < 3; axis++)
        *belief_variance(belief, state_of_bias(i) + axis) += stray_ut2;
    sensor->stray_s = 0;
}

static void follow_pace(struct mfl_pace *mean, struct mfl_pace now, double share)
{
    mean->velocity_mps = vec3_add_scaled(mean->velocity_mps, vec3_sub(now.velocity_mps, mean->velocity_mps), share);
    mean->turn_radps = vec3_add_scaled(mean->turn_radps, vec3_sub(now.turn_radps, mean->turn_radps), share);
}

/* Returns how many are disturbed. */
static size_t assess_sensors(const struct mfl_filter *filter, struct mfl_belief *belief, double dt_s)
{
    const struct mfl_comparison *comparison = &filter->comparison;
    struct mfl_pace now = mfl_belief_pace(belief);
    size_t disturbed = 0;
    belief->fit.magnet_ut = 0;
    for (size_t k = 0; k < comparison->sensor_count; k++) {
        size_t i = comparison->sensors[k];
        struct mfl_sensor_belief *sensor = &belief->sensors[i];
        struct vec3 off_ut =
            vec3_add(belief_vector(belief, state_of_error(i)), vec3_from(comparison->residual_ut + 3 * k));
        struct vec3 dipole_ut = vec3_from(comparison->dipole_ut + 3 * k);
        sensor->off_ut = vec3_add_scaled(sensor->off_ut, vec3_sub(off_ut, sensor->off_ut),
                                         belief->fresh ? 1 : dt_s / (SMOOTHING_S + dt_s));

        belief->fit.magnet_ut = MFL_MAX(belief->fit.magnet_ut, vec3_norm(dipole_ut));
        off_ut = vec3_add(sensor->off_ut, dipole_ut);
        sensor->disturbed =
            per_axis_square(off_ut) > square(DISTURBED_SIGMAS) * sensor->expected_ut2 / (sensor->disturbed ? 4 : 1);
        off_ut = vec3_add(off_ut, belief_vector(belief, STATE_OFFSET));
        disturbed += sensor->disturbed;
        sensor->misfit_ut2 = per_axis_square(off_ut);
        watch_for_bias(belief, i, off_ut, dt_s);
        follow_pace(&sensor->pace, now, belief->fresh ? 1 : dt_s / (dt_s + fabs(filter->rig->sensors[i].delay_s) / 2));
    }
    return disturbed;
}

void mfl_assess(const struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map, double dt_s)
{
    const struct mfl_comparison *comparison = &filter->comparison;
    struct mfl_fit *fit = &belief->fit;
    /* A few disturbed sensors say nothing of the pose. Many do. */
    bool only_sound = 3 * assess_sensors(filter, belief, dt_s) <= comparison->sensor_count;
    const struct mfl_sensor_belief *judges[MFL_MAX_SENSORS];
    size_t judge_count = 0;
    struct vec3 mean_ut = {0}, offset_ut = belief_vector(belief, STATE_OFFSET);
    for (size_t k = 0; k < comparison->sensor_count; k++) {
        judges[judge_count] = &belief->sensors[comparison->sensors[k]];
        if (!only_sound || !judges[judge_count]->disturbed)
            mean_ut = vec3_add(mean_ut, judges[judge_count++]->off_ut);
    }
    double count = (double)judge_count, level = 1, vertical = 1;
    mean_ut = vec3_scale(mean_ut, 1 / count);

    /* A wide array knows a place by the shape of its field, whatever is added to all of it. */
    bool by_shape = !mfl_filter_is_narrow(filter) && comparison->sensor_count > 2;
    struct vec3 added_ut = by_shape ? vec3_scale(mean_ut, -SHARED_PART) : offset_ut;
    for (size_t k = 0; k < judge_count; k++) {
        const struct mfl_sensor_belief *sensor = judges[k];
        struct vec3 off_ut = vec3_add(sensor->off_ut, added_ut);
        level *= MFL_MIN((square(off_ut.x) + square(off_ut.y)) / 2 + FLOOR_SHARE * sensor->expected_ut2, 1e4);
        vertical *= MFL_MIN(square(off_ut.z) + FLOOR_SHARE * sensor->expected_ut2, 1e4);
    }
    fit->misfit_ut2 = pow(level, 0.5 / count) * pow(vertical, 0.5 / count);
    fit->shared_ut2 = per_axis_square(mean_ut);
    fit->change_ut = vec3_norm(vec3_add(mean_ut, offset_ut));
    fit->whole_ut2 = fit->misfit_ut2 + (by_shape ? CHANGE_SHARE * square(fit->change_ut) / 3 : 0);
    fit->readings = MFL_MAX(filter->independent_sensors * count / (double)filter->rig->sensor_count, 1) *
                    (belief->fresh ? FIRST_SIGHT : MFL_MIN(fit->travel_m / mfl_map_traits(map)->length_m, 1));
}
