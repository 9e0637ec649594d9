#include "maps/draw/layer.h"

#define HEADINGS 3
#define STOP_SPACING_M 0.5 /* A map's error stays much the same over this, so closer readings tell nothing new. */
#define VAGUE_M 10.0       /* The error where the field tells nothing. */

struct mfl_accuracy_probe mfl_accuracy_probe_for(const struct mfl_map *map, const struct mfl_rig *rig)
{
    struct mfl_accuracy_probe probe = {map, rig->motion != MFL_MOTION_FREE, rig->sensor_count};
    for (size_t s = 0; s < rig->sensor_count; s++) {
        const struct mfl_sensor *sensor = &rig->sensors[s];
        probe.sensors[s].position_m = vec3_sub(sensor->position_m, (struct vec3){0, 0, mfl_mean_sensor_height_m(rig)});
        probe.sensors[s].noise_ut = fmax(fmax(sensor->noise_ut, mfl_map_traits(map)->noise_ut), MFL_NODE_UT);
        for (size_t other = 0; other < rig->sensor_count; other++)
            probe.sensors[s].crowding +=
                exp(-square(vec3_distance(sensor->position_m, rig->sensors[other].position_m) / STOP_SPACING_M));
    }
    return probe;
}

/* Fisher's information on a shift of the rig and on a small turn of it, in blocks. */
struct information {
    struct mat3 shift, mixed, turn;
};

static void add_outer_product(struct mat3 *sum, struct vec3 a, struct vec3 b, double weight)
{
    for (int row = 0; row < 3; row++)
        for (int column = 0; column < 3; column++)
            sum->m[row][column] += weight * vec3_at(a, row) * vec3_at(b, column);
}

static void add_reading(const struct mfl_accuracy_probe *probe, size_t sensor, struct vec3 point_m, struct vec3 arm_m,
                        struct information *sum)
{
    static const struct mat3 unit = {{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
    struct mfl_field field;
    struct mat3 gradient;
    if (!mfl_map_gradient(probe->map, vec3_add(point_m, arm_m), &field, &gradient))
        return;
    double weight =
        1 / (square(probe->sensors[sensor].noise_ut) + probe->sensors[sensor].crowding * square(field.sigma_ut));
    for (int axis = 0; axis < 3; axis++) {
        /* A turn swings the sensor through the field, and turns the field the other way in its frame. */
        struct vec3 by_shift = vec3_from(gradient.m[axis]);
        struct vec3 by_turn =
            vec3_sub(vec3_cross(arm_m, by_shift), vec3_cross(field.field_ut, vec3_from(unit.m[axis])));
        add_outer_product(&sum->shift, by_shift, by_shift, weight);
        add_outer_product(&sum->mixed, by_shift, by_turn, weight);
        add_outer_product(&sum->turn, by_turn, by_turn, weight);
    }
}

static double position_variance(struct information *sum)
{
    struct mat3 turn_covariance = mat3_inverse(&sum->turn), back = mat3_transposed(&sum->mixed);
    struct mat3 half = mat3_mul(&sum->mixed, &turn_covariance), spent_on_turn = mat3_mul(&half, &back);
    for (int row = 0; row < 3; row++)
        for (int column = 0; column < 3; column++)
            sum->shift.m[row][column] -= spent_on_turn.m[row][column];
    struct mat3 covariance = mat3_inverse(&sum->shift);
    return covariance.m[0][0] + covariance.m[1][1] + covariance.m[2][2];
}

double mfl_expected_error_m(const struct mfl_accuracy_probe *probe, struct vec3 point_m)
{
    /* The floor settles height, roll and pitch. */
    double vague = 2 / square(VAGUE_M), settled = probe->grounded ? 1e10 : vague, variance_m2 = 0;
    for (int heading = 0; heading < HEADINGS; heading++) {
        struct quat attitude = quat_from_yaw(heading * M_PI / HEADINGS);
        struct information sum = {.shift = {{{vague}, {0, vague}, {0, 0, settled}}},
                                  .turn = {{{settled}, {0, settled}, {0, 0, vague}}}};
        for (int stop = -1; stop <= 1; stop++)
            for (size_t s = 0; s < probe->sensor_count; s++) {
                struct vec3 arm_m = vec3_add(probe->sensors[s].position_m, (struct vec3){stop * STOP_SPACING_M, 0, 0});
                add_reading(probe, s, point_m, quat_rotate(attitude, arm_m), &sum);
            }
        variance_m2 += position_variance(&sum) / HEADINGS;
    }
    return sqrt(variance_m2);
}
