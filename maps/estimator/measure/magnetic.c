#include "maps/estimator/measure/magnetic.h"

#include "maps/estimator/match.h"
#include "maps/estimator/motion.h"

static const double FIRST_LENGTHS = 0.5;  /* The first sight is wholly new, as after this much travel. */
static const double LEAST_NOISE_UT = 0.1; /* No map is believed to be better. */

double mfl_bias_variance_ut2(const struct mfl_model *model, double sigma_ut)
{
    return square(sigma_ut) + square(mfl_map_traits(model->map)->noise_ut);
}

void mfl_magnetic_start(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, const struct mfl_prior *prior)
{
    for (size_t i = 0; i < model->rig->sensor_count; i++)
        for (int axis = 0; axis < 3; axis++) {
            size_t state = mfl_bias_state(model, i) + (size_t)axis;
            hypothesis->state.mean[state] = prior->biases_ut ? (float)vec3_at(prior->biases_ut[i], axis) : 0;
            *mfl_variance(&hypothesis->state, state) = (float)mfl_bias_variance_ut2(model, prior->bias_sigma_ut);
        }
}

void mfl_magnetic_fade(const struct mfl_model *model, const struct mfl_stride *stride, float *kept)
{
    for (size_t axis = 0; axis < 3; axis++) {
        kept[model->offset + axis] = (float)stride->offset_kept;
        for (size_t i = 0; i < model->rig->sensor_count; i++)
            kept[mfl_error_state(model, i) + axis] = (float)stride->errors_kept;
    }
}

/* The map around a sensor, made linear over the spread of its place. */
struct tangent {
    struct mfl_field field;
    struct mat3 gradient_ut_per_m;
    double bend_ut2[3]; /* The variance of what that leaves out. */
};

static bool linearise(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis, struct vec3 place_m,
                      struct tangent *out)
{
    static const int pairs[6][2] = {{0, 0}, {1, 1}, {2, 2}, {0, 1}, {0, 2}, {1, 2}};
    struct mfl_matrix covariance = hypothesis->state.covariance;
    double spread_m2[6];
    for (int k = 0; k < 6; k++)
        spread_m2[k] = mfl_matrix_row(covariance, (size_t)pairs[k][0])[pairs[k][1]];
    out->bend_ut2[0] = out->bend_ut2[1] = out->bend_ut2[2] = 0;
    if (spread_m2[0] + spread_m2[1] + spread_m2[2] < square(0.1 * model->length_m))
        return mfl_map_gradient(model->map, place_m, &out->field, &out->gradient_ut_per_m);

    struct mfl_patch patch;
    struct vec3 spread_m = {sqrt(spread_m2[0]), sqrt(spread_m2[1]), model->on_ground ? 0 : sqrt(spread_m2[2])};
    if (!mfl_patch_fit(model->map, place_m, spread_m, &patch, &out->field.sigma_ut))
        return false;
    double field_ut[3];
    for (int c = 0; c < 3; c++) {
        field_ut[c] = patch.field_ut[MFL_PATCH_CONSTANT][c];
        for (int axis = 0; axis < 3; axis++)
            out->gradient_ut_per_m.m[c][axis] = patch.field_ut[MFL_PATCH_SLOPE + axis][c];
        for (int k = 0; k < 6; k++) {
            double curve = patch.field_ut[MFL_PATCH_CURVE + k][c];
            field_ut[c] += curve * spread_m2[k];
            out->bend_ut2[c] +=
                square(curve) * (spread_m2[pairs[k][0]] * spread_m2[pairs[k][1]] + square(spread_m2[k]));
        }
    }
    out->field.field_ut = vec3_from(field_ut);
    return true;
}

/* What the sensors' rows share, and what they add up to. */
struct sighting {
    struct mfl_rates rates;
    struct transform pose;
    double lag_s; /* For which the next two hold. */
    struct vec3 then_m;
    struct mat3 rotation;
    double map_ut2[MFL_MAX_SENSORS]; /* 0 where the map was not looked at. */
    struct vec3 field_ut[MFL_MAX_SENSORS];
    double slope2, guessed_ut2, rough_share, levelling;
    struct vec3 rough_ut2;
};

static void look_back(struct sighting *sighting, const struct mfl_hypothesis *hypothesis, double lag_s,
                      double elapsed_s)
{
    if (lag_s == sighting->lag_s)
        return;
    const struct mfl_rates *rates = &sighting->rates;
    double earlier_s = MFL_MAX(lag_s - elapsed_s, 0); /* Before the batch, where the turn rate was another. */
    struct vec3 turn_rad = vec3_add_scaled(vec3_scale(rates->turn_radps, -lag_s), hypothesis->turn_radps2,
                                           earlier_s * (earlier_s + elapsed_s) / 2);
    sighting->lag_s = lag_s;
    sighting->rotation = quat_to_mat3(quat_mul(quat_exp(turn_rad), sighting->pose.attitude));
    sighting->then_m = vec3_add_scaled(
        sighting->pose.position_m, vec3_add_scaled(rates->velocity_mps, rates->acceleration_mps2, -lag_s / 2), -lag_s);
}

static void add_rows(const struct mfl_model *model, struct mfl_filter *filter, const struct mfl_hypothesis *hypothesis,
                     const struct sighting *sighting, size_t i, const struct mfl_reading *reading, struct vec3 arm_m,
                     const struct tangent *map)
{
    const struct mfl_rates *rates = &sighting->rates;
    size_t bias = mfl_bias_state(model, i), error = mfl_error_state(model, i);
    struct vec3 seen_ut =
        mat3_apply(&sighting->rotation, vec3_sub(reading->field_ut, mfl_state_vector(hypothesis, bias)));
    struct vec3 expected_ut = vec3_add(map->field.field_ut, vec3_add(mfl_state_vector(hypothesis, error),
                                                                     mfl_state_vector(hypothesis, model->offset)));
    double turn2 = *mfl_variance(&hypothesis->state, MFL_ATTITUDE + 2);
    for (int c = 0; c < 3; c++) {
        struct vec3 gradient = vec3_from(map->gradient_ut_per_m.m[c]), unit = {c == 0, c == 1, c == 2};
        /* Of the map's field alone. With the errors in it, their every change would seem to say something of the
         * heading. */
        struct vec3 by_turn = vec3_add(vec3_cross(arm_m, gradient), vec3_cross(unit, map->field.field_ut));

        double swing_ut = c < 2 && model->on_ground ? turn2 * vec3_at(expected_ut, c) : 0;
        struct mfl_row *row =
            mfl_filter_row(filter, vec3_at(seen_ut, c) - vec3_at(expected_ut, c),
                           reading->noise_ut2 + sighting->rough_share * sighting->map_ut2[i] +
                               vec3_at(sighting->rough_ut2, c) + map->bend_ut2[c] + square(swing_ut) / 2);
        mfl_row_add(row, MFL_POSITION, gradient.x + gradient.z * hypothesis->floor.slope_x);
        mfl_row_add(row, MFL_POSITION + 1, gradient.y + gradient.z * hypothesis->floor.slope_y);
        mfl_row_add(row, MFL_POSITION + 2, gradient.z);
        for (size_t axis = 0; axis < 3; axis++) {
            mfl_row_add(row, MFL_ATTITUDE + axis, vec3_at(by_turn, (int)axis));
            mfl_row_add(row, bias + axis, sighting->rotation.m[c][axis]);
        }
        for (size_t k = 0; k < model->speed_axes; k++)
            mfl_row_add(row, MFL_VELOCITY + k,
                        -sighting->lag_s * vec3_dot(gradient, mat3_column(&rates->axes, (int)k)));
        for (size_t axis = model->first_turn_axis; axis < 3; axis++)
            mfl_row_add(row, model->turn_rate + axis - model->first_turn_axis,
                        -sighting->lag_s * vec3_at(by_turn, (int)axis));
        mfl_row_add(row, model->offset + (size_t)c, 1);
        mfl_row_add(row, error + (size_t)c, 1);
    }
}

static void compare(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                    const struct mfl_batch *batch, struct sighting *sighting, struct mfl_comparison *comparison)
{
    double sum_ut2 = 0, usual_noise_ut2 = square(MFL_MAX(mfl_map_traits(model->map)->noise_ut, LEAST_NOISE_UT));
    filter->row_count = comparison->count = hypothesis->off_map = 0;
    for (size_t i = 0; i < model->rig->sensor_count; i++) {
        const struct mfl_sensor *sensor = &model->rig->sensors[i];
        const struct mfl_reading *reading = &batch->readings[i];
        struct tangent map;
        sighting->map_ut2[i] = 0;
        if (reading->frames == 0)
            continue;
        look_back(sighting, hypothesis, reading->lag_s + sensor->delay_s, batch->elapsed_s);
        struct vec3 arm_m = mat3_apply(&sighting->rotation, sensor->position_m);
        if (!linearise(model, hypothesis, vec3_add(sighting->then_m, arm_m), &map)) {
            hypothesis->off_map++;
            continue;
        }
        sighting->map_ut2[i] = square(map.field.sigma_ut) + MFL_MAX(square(sensor->noise_ut), usual_noise_ut2);
        sighting->slope2 += mfl_level_slope2(&map.gradient_ut_per_m);
        sum_ut2 += sighting->map_ut2[i];
        sighting->guessed_ut2 += square(map.field.sigma_ut);
        sighting->map_ut2[i] *= sighting->levelling;
        add_rows(model, filter, hypothesis, sighting, i, reading, arm_m, &map);
        sighting->field_ut[comparison->count] = map.field.field_ut;
        comparison->sensors[comparison->count] = (uint8_t)i;
        comparison->arms_m[comparison->count++] = arm_m;
    }
    hypothesis->sensors = comparison->count;
    if (comparison->count)
        hypothesis->map_ut2 = sum_ut2 / (double)comparison->count;
}

/* Steel that stands on the floor changes the level components most, so they are kept apart from the vertical. */
static struct vec3 pooled_squares(struct vec3 v)
{
    double level = (square(v.x) + square(v.y)) / 2;
    return (struct vec3){level, level, square(v.z)};
}

/* A change in the field differs from sensor to sensor, the more the larger it is and the faster it has been varying. */
static double gradient_ut2(const struct mfl_parameters *p, const struct mfl_hypothesis *hypothesis, double offset_ut2)
{
    return p->offset_error_share * offset_ut2 + p->varying_error_share * hypothesis->evidence.unexplained_ut2;
}

/* Makes up for what has faded. The variance that the errors tend to follows their own recent size, as in GARCH. */
static void renew_errors(const struct mfl_model *model, struct mfl_hypothesis *hypothesis,
                         const struct mfl_stride *stride, const double *map_ut2, double guessed_ut2)
{
    const struct mfl_parameters *p = model->parameters;
    size_t count = model->rig->sensor_count;
    double errors_new = hypothesis->compared ? 1 - square(stride->errors_kept) : 1;
    double offset_new = hypothesis->compared ? 1 - square(stride->offset_kept) : 1;
    struct vec3 offset_ut2 = pooled_squares(mfl_state_vector(hypothesis, model->offset));

    for (int axis = 0; axis < 3; axis++) {
        float sigmas_ut[MFL_MAX_SENSORS];
        double lesser = axis < 2 ? 1 : p->vertical_share, share = lesser * p->error_share;
        double change_ut2 = hypothesis->mode.changed * lesser *
                            (p->change_share * hypothesis->evidence.contrast_ut2 + square(p->least_change));
        double recent_ut2 = p->recent_share * vec3_at(hypothesis->recent_ut2, axis) +
                            gradient_ut2(p, hypothesis, vec3_at(offset_ut2, axis) + change_ut2);
        for (size_t i = 0; i < count; i++) {
            double own_ut2 = vec3_at(pooled_squares(mfl_state_vector(hypothesis, mfl_error_state(model, i))), axis);
            double excess_ut2 = MFL_MAX(own_ut2 - vec3_at(hypothesis->recent_ut2, axis), 0);
            double stated_ut2 = map_ut2[i] > 0 ? map_ut2[i] : hypothesis->map_ut2;
            sigmas_ut[i] = sqrtf((float)(errors_new * (share * stated_ut2 + p->guessed_error_share * guessed_ut2 +
                                                       recent_ut2 + p->recent_share * excess_ut2)));
            *mfl_variance(&hypothesis->state, mfl_bias_state(model, i) + (size_t)axis) +=
                (float)(square(p->bias_drift) * stride->batch->elapsed_s);
        }
        for (size_t i = 0; i < count; i++) {
            float *row = mfl_matrix_row(hypothesis->state.covariance, mfl_error_state(model, i) + (size_t)axis);
            for (size_t j = 0; j < count; j++)
                row[mfl_error_state(model, j) + (size_t)axis] +=
                    model->likeness[i * count + j] * (sigmas_ut[i] * sigmas_ut[j]);
        }
        *mfl_variance(&hypothesis->state, model->offset + (size_t)axis) +=
            (float)(offset_new *
                    (p->offset_share * hypothesis->map_ut2 + change_ut2 + p->recent_share * vec3_at(offset_ut2, axis)));
    }
}

/* A harmonic mean of sorts, which one wild sensor moves little. */
static struct vec3 typical_errors_ut2(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis,
                                      const struct mfl_comparison *comparison)
{
    struct vec3 sum_ut2 = {0};
    double weights = 0;
    for (size_t k = 0; k < comparison->count; k++) {
        struct vec3 error_ut = mfl_state_vector(hypothesis, mfl_error_state(model, comparison->sensors[k]));
        double weight = 1 / (per_axis_square(error_ut) + 3 * (hypothesis->map_ut2 + hypothesis->recent_ut2.x));
        sum_ut2 = vec3_add_scaled(sum_ut2, pooled_squares(error_ut), weight);
        weights += weight;
    }
    return vec3_scale(sum_ut2, 1 / weights);
}

static void begin_sighting(struct sighting *sighting, const struct mfl_model *model,
                           const struct mfl_hypothesis *hypothesis, const struct mfl_stride *stride)
{
    sighting->rates = mfl_motion_rates(model, hypothesis);
    sighting->pose = mfl_hypothesis_pose(hypothesis);
    sighting->lag_s = NAN;
    sighting->slope2 = sighting->guessed_ut2 = 0;
    sighting->rough_share = stride->habits.roughness * model->parameters->rough_share /
                            (1 + (hypothesis->compared ? stride->travel_m / model->length_m : FIRST_LENGTHS) /
                                     model->parameters->rough_length);
    /* None has less noise than the likely ones, or the best-surveyed lanes would win where the field says little. */
    sighting->levelling = hypothesis->compared ? MFL_MAX(stride->habits.map_ut2 / hypothesis->map_ut2, 1) : 1;
    struct vec3 offset_ut2 = pooled_squares(mfl_state_vector(hypothesis, model->offset));
    double level_ut2 = gradient_ut2(model->parameters, hypothesis, offset_ut2.x);
    struct vec3 changed_ut2 =
        vec3_add(hypothesis->recent_ut2,
                 (struct vec3){level_ut2, level_ut2, gradient_ut2(model->parameters, hypothesis, offset_ut2.z)});
    sighting->rough_ut2 = vec3_scale(changed_ut2, model->parameters->recent_rough_share * sighting->rough_share /
                                                      stride->habits.roughness);
}

double mfl_magnetic_update(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                           const struct mfl_stride *stride)
{
    const struct mfl_batch *batch = stride->batch;
    struct mfl_comparison comparison;
    struct sighting sighting;
    hypothesis->nis = 0;
    begin_sighting(&sighting, model, hypothesis, stride);
    compare(model, filter, hypothesis, batch, &sighting, &comparison);
    double guessed_ut2 = sighting.guessed_ut2 / (double)MFL_MAX(comparison.count, 1);
    if (hypothesis->compared || comparison.count)
        renew_errors(model, hypothesis, stride, sighting.map_ut2,
                     guessed_ut2 + mfl_others_share(model) * (sighting.levelling - 1) * hypothesis->map_ut2);
    struct mfl_sight sight;
    mfl_sight_begin(&sight, hypothesis, stride, comparison.count);
    if (comparison.count == 0) {
        mfl_evidence_add(&hypothesis->evidence, model->parameters, model->length_m, &sight);
        return 0;
    }
    comparison.rotation = sighting.rotation;
    mfl_filter_innovate(filter, &hypothesis->state);
    sight.field_ut = sighting.field_ut;
    sight.guessed_ut2 = guessed_ut2;
    sight.slope2 = sighting.slope2 / (double)comparison.count;
    sight.map_ut2 = hypothesis->map_ut2;
    if (!hypothesis->compared)
        mfl_sight_first(&sight, model, filter, hypothesis);

    double cost = mfl_explain(model, filter, hypothesis, &comparison, stride);
    mfl_sight_finish(&sight, model, filter, hypothesis, &comparison, batch->aids);
    mfl_hypothesis_inject(model, hypothesis);
    hypothesis->compared = true;
    hypothesis->recent_ut2 = typical_errors_ut2(model, hypothesis, &comparison);
    mfl_evidence_add(&hypothesis->evidence, model->parameters, model->length_m, &sight);
    return cost;
}

void mfl_magnetic_drift(const struct mfl_model *model, struct mfl_hypothesis *hypothesis, size_t sensor,
                        struct vec3 drift_ut)
{
    for (int axis = 0; axis < 3; axis++) {
        size_t state = mfl_bias_state(model, sensor) + (size_t)axis;
        hypothesis->state.mean[state] += (float)vec3_at(drift_ut, axis);
        *mfl_variance(&hypothesis->state, state) += (float)per_axis_square(drift_ut);
    }
}
