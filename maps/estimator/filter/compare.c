/* Readings against the map: the paper's sampled match finds where to look and which sensors to doubt, and the
 * comparison is made linear there. */
#include <string.h>

#include "maps/estimator/filter/inner.h"
#include "proto/base/memory.h"

static const double CEILING = 8; /* What an outlier costs: a misfit of four standard deviations. */
static const double NOISE_FLOOR_UT = 0.05;
static const double LEAST_ERROR_UT = 0.1;
static const double STAMP_JITTER_S = 0.003;
static const double ROUGH_S = 0.03;           /* The batch for which rough errors are stated. */
static const double SAMPLES_PER_LENGTH = 400; /* For a cloud as wide as the field's length. */

/* A sensor's reading and the map around it, at the predicted pose. */
struct sight {
    size_t sensor;
    double lag_s;
    struct vec3 arm_m, seen_ut;
};

static double expected_error_ut2(const struct mfl_filter *filter, const struct mfl_map *map, size_t sensor,
                                 double map_sigma_ut, double jitter_ut2)
{
    double noise_ut = filter->rig->sensors[sensor].noise_ut;
    noise_ut = noise_ut > 0 ? noise_ut : mfl_map_traits(map)->noise_ut;
    return square(map_sigma_ut) + MFL_MAX(square(noise_ut) - jitter_ut2, square(LEAST_ERROR_UT));
}

/* The mean square of each component's slope along each level axis. */
static double level_slope2(const struct mfl_patch *patch)
{
    double sum = 0;
    for (int c = 0; c < 3; c++)
        sum += square(patch->field_ut[MFL_PATCH_SLOPE][c]) + square(patch->field_ut[MFL_PATCH_SLOPE + 1][c]);
    return sum / 6;
}

static size_t look(struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map,
                   const struct mfl_batch *batch, struct sight *sights, struct mfl_patch *patches)
{
    struct mfl_pace now = mfl_belief_pace(belief);
    struct vec3 spread_m = {sqrt(*belief_variance(belief, STATE_POSITION)),
                            sqrt(*belief_variance(belief, STATE_POSITION + 1)),
                            sqrt(*belief_variance(belief, STATE_POSITION + 2))};
    size_t count = 0;
    double expected_ut2 = 0, slope2 = 0;
    for (uint64_t left = batch->usable; left; left &= left - 1) {
        size_t i = (size_t)__builtin_ctzll(left);
        const struct mfl_reading *reading = &batch->readings[i];
        /* A late sensor saw the field from where the robot was then. */
        const struct mfl_pace *then = &belief->sensors[i].pace;
        double delay_s = filter->rig->sensors[i].delay_s, past_s = MFL_MAX(delay_s - batch->elapsed_s, 0);
        double lag_s = reading->lag_s + delay_s - past_s, sigma_ut;
        struct vec3 moved_m = mat3_apply(
            &belief->rotation, vec3_add_scaled(vec3_scale(now.velocity_mps, lag_s), then->velocity_mps, past_s));
        struct vec3 turned_rad =
            mat3_apply(&belief->rotation, vec3_add_scaled(vec3_scale(now.turn_radps, lag_s), then->turn_radps, past_s));
        struct vec3 arm_m = mat3_apply(&belief->rotation, filter->rig->sensors[i].position_m);
        struct vec3 seen_ut =
            mat3_apply(&belief->rotation, vec3_sub(reading->field_ut, belief_vector(belief, state_of_bias(i))));
        struct quat back = quat_normalized((struct quat){turned_rad.x, turned_rad.y, turned_rad.z, -2});
        arm_m = quat_rotate(back, arm_m);
        seen_ut = quat_rotate(back, seen_ut);
        struct vec3 sensor_m = vec3_sub(vec3_add(belief->position_m, arm_m), moved_m);
        if (!mfl_patch_fit(map, sensor_m, spread_m, &patches[count], &sigma_ut))
            continue;
        struct vec3 error_ut = vec3_add(belief_vector(belief, state_of_error(i)), belief_vector(belief, STATE_OFFSET));
        mfl_patch_aim(&patches[count], arm_m, vec3_sub(seen_ut, error_ut));
        double own_slope2 = level_slope2(&patches[count]);
        sights[count++] = (struct sight){i, lag_s, arm_m, seen_ut};
        belief->sensors[i].expected_ut2 = expected_error_ut2(filter, map, i, sigma_ut, reading->jitter_ut2) +
                                          square(filter->errors->survey_m) * own_slope2;
        expected_ut2 += belief->sensors[i].expected_ut2;
        slope2 += own_slope2;
    }
    belief->fit.sensors = count;
    belief->fit.off_map = (size_t)__builtin_popcountll(batch->usable) - count;
    if (count) {
        belief->fit.expected_ut2 = expected_ut2 / (double)count;
        belief->fit.contrast_ut2 = slope2 / (double)count * square(mfl_map_traits(map)->length_m);
    }
    return count;
}

/* Many samples where there is doubt, and few where there is none. */
static struct mfl_cloud pose_cloud(const struct mfl_belief *belief, const struct mfl_map *map)
{
    double root_values[MFL_POSE_AXES * MFL_ROW_STEP];
    struct matrix root = {root_values, MFL_ROW_STEP};
    mfl_cholesky(belief->covariance, MFL_POSE_AXES, root);
    double wanted = SAMPLES_PER_LENGTH * mfl_belief_sigma_m(belief) / mfl_map_traits(map)->length_m;
    struct mfl_cloud cloud = {.count = (size_t)clamp(wanted, 32, MFL_MOST_SAMPLES) / 16 * 16};
    for (size_t i = 0; i < MFL_POSE_AXES; i++)
        for (size_t k = 0; k <= i; k++)
            cloud.spread[i][k] = (float)matrix_row(root, i)[k];
    for (size_t k = 0; k < 2; k++)
        cloud.spread[2][k] +=
            (float)(belief->floor.slope_x * cloud.spread[0][k] + belief->floor.slope_y * cloud.spread[1][k]);
    return cloud;
}

static void add_slope(struct mfl_row *row, const struct mfl_belief *belief, size_t state, double slope)
{
    row->states[row->count] = state;
    row->slopes[row->count] = slope;
    row->count += *belief_variance(belief, state) > 0;
}

static void add_slopes(struct mfl_row *row, const struct mfl_belief *belief, size_t state, struct vec3 slopes)
{
    add_slope(row, belief, state, slopes.x);
    add_slope(row, belief, state + 1, slopes.y);
    add_slope(row, belief, state + 2, slopes.z);
}

/* What the map's curvature adds to a residual's variance, since a straight line cannot follow it. */
static double bend_ut2(const struct mfl_belief *belief, const struct mfl_patch *patch, int axis)
{
    double sum_ut2 = 0;
    for (int along = 0; along < 3; along++)
        sum_ut2 += 2 * square(patch->field_ut[MFL_PATCH_CURVE + along][axis] * *belief_variance(belief, along));
    return sum_ut2;
}

static double white_noise_ut2(const struct mfl_error_model *model, const struct mfl_belief *belief,
                              const struct mfl_batch *batch, size_t i, int axis)
{
    double rough_ut2 = model->rough_share * belief->sensors[i].expected_ut2 +
                       model->recent_rough_share * vec3_at(belief->recent_ut2, axis);
    return batch->readings[i].noise_ut2 + square(NOISE_FLOOR_UT) +
           rough_ut2 * ROUGH_S / MFL_MAX(batch->elapsed_s, 0.01);
}

static void add_sensor(struct mfl_filter *filter, const struct mfl_belief *belief, const struct sight *sight,
                       const struct mfl_patch *patch, struct vec3 shift_m, struct vec3 turn_rad,
                       const struct mfl_batch *batch)
{
    struct mfl_comparison *comparison = &filter->comparison;
    struct mat3 gradient;
    struct vec3 moved_m = vec3_add(shift_m, vec3_cross(turn_rad, sight->arm_m));
    struct vec3 map_ut = mfl_patch_field(patch, moved_m, &gradient);
    struct vec3 error_ut =
        vec3_add(belief_vector(belief, state_of_error(sight->sensor)), belief_vector(belief, STATE_OFFSET));
    struct vec3 unexplained_ut = vec3_sub(vec3_sub(sight->seen_ut, error_ut), map_ut);
    struct vec3 matched_ut = vec3_add(unexplained_ut, vec3_cross(turn_rad, sight->seen_ut));
    /* The filter wants it at the predicted pose, along the slope at the matched one. */
    struct vec3 residual_ut = vec3_add(unexplained_ut, mat3_apply(&gradient, moved_m));

    size_t index = comparison->sensor_count++;
    comparison->sensors[index] = (uint8_t)sight->sensor;
    comparison->arm_m[index] = sight->arm_m;
    comparison->outlier[index] = patch->weight * vec3_dot(matched_ut, matched_ut) > patch->ceiling;
    struct vec3 velocity = belief_vector(belief, STATE_VELOCITY), turn_radps = belief_vector(belief, STATE_TURN_RATE);
    for (int axis = 0; axis < 3; axis++) {
        struct vec3 by_shift = vec3_from(gradient.m[axis]);
        struct vec3 by_turn = slope_by_turn(by_shift, sight->arm_m, sight->seen_ut, axis);
        struct vec3 by_velocity = mat3_apply_transposed(&belief->axes, by_shift);
        struct mfl_row *row = &comparison->rows[comparison->row_count];
        row->count = 0;
        add_slopes(row, belief, STATE_POSITION,
                   vec3_add_scaled(by_shift, (struct vec3){belief->floor.slope_x, belief->floor.slope_y}, by_shift.z));
        add_slopes(row, belief, STATE_ATTITUDE, by_turn);
        add_slopes(row, belief, STATE_VELOCITY, vec3_scale(by_velocity, -sight->lag_s));
        add_slopes(row, belief, STATE_TURN_RATE, vec3_scale(by_turn, -sight->lag_s));
        add_slopes(row, belief, state_of_bias(sight->sensor), vec3_from(belief->rotation.m[axis]));
        add_slope(row, belief, state_of_error(sight->sensor) + axis, 1);
        add_slope(row, belief, STATE_OFFSET + axis, 1);
        double change_ut_per_s = vec3_dot(by_velocity, velocity) + vec3_dot(by_turn, turn_radps);

        comparison->residual_ut[comparison->row_count] = vec3_at(residual_ut, axis);
        comparison->dipole_ut[comparison->row_count] = 0;
        comparison->noise_ut2[comparison->row_count++] =
            white_noise_ut2(filter->errors, belief, batch, sight->sensor, axis) +
            square(STAMP_JITTER_S * change_ut_per_s) + bend_ut2(belief, patch, axis);
    }
}

void mfl_compare(struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map,
                 const struct mfl_batch *batch)
{
    struct mfl_comparison *comparison = &filter->comparison;
    struct sight sights[MFL_MAX_SENSORS];
    struct mfl_patch patches[MFL_MAX_SENSORS];
    size_t count = look(filter, belief, map, batch, sights, patches);
    comparison->sensor_count = comparison->row_count = 0;

    if (count == 0)
        return;
    if (belief->fresh)
        mfl_errors_first_sight(filter, belief);

    for (size_t k = 0; k < count; k++) {
        size_t i = sights[k].sensor;
        double variance_ut2 = belief_spread(belief, state_of_error(i)) +
                              white_noise_ut2(filter->errors, belief, batch, i, 0) +
                              (belief->fresh ? belief_spread(belief, state_of_bias(i)) : 0);
        patches[k].weight = (float)(0.5 / variance_ut2);
        patches[k].ceiling = (float)CEILING;
    }
    struct mfl_cloud cloud = pose_cloud(belief, map);
    double matched[MFL_POSE_AXES];
    mfl_match(filter->sampler, &cloud, patches, count, NULL, matched);
    if (!mfl_filter_is_narrow(filter)) /* Its three numbers would be fitted exactly, map error and all. */
        mfl_refine_match(filter->kernel, &cloud, patches, count, matched);
    for (size_t k = 0; k < count; k++)
        add_sensor(filter, belief, &sights[k], &patches[k], vec3_from(matched), vec3_from(matched + 3), batch);
}
