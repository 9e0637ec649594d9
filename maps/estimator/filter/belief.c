/* Making, starting and reading beliefs. */
#include <string.h>

#include "maps/estimator/filter/inner.h"
#include "maps/estimator/ground.h"
#include "proto/base/memory.h"

static const double SHARED_ERROR = 0.9; /* The rest is a sensor's own, as from its gain. */
static const double APART_M = 0.25;     /* Sensors this far apart see much of the field's shape. */
static const double BODY_LIFT_M = 0.005;
static const double CARRIED_LIFT_M = 0.04; /* A map made from points may have been walked. */
static const double NARROWING = 0.6;       /* The share of the variance that splitting hands to the offsets. */

static double independent_sensors(const struct mfl_rig *rig)
{
    double sum = 0;
    for (size_t i = 0; i < rig->sensor_count; i++) {
        double crowd = 0;
        for (size_t j = 0; j < rig->sensor_count; j++)
            crowd += exp(-square(vec3_distance(rig->sensors[i].position_m, rig->sensors[j].position_m) / APART_M));
        sum += 1 / crowd;
    }
    return sum;
}

bool mfl_rig_is_narrow(const struct mfl_rig *rig)
{
    return independent_sensors(rig) < 2;
}

struct mfl_filter *mfl_filter_create(const struct mfl_rig *rig, uint64_t seed)
{
    struct mfl_filter *filter = mfl_alloc(1, sizeof *filter);
    size_t count = rig->sensor_count, rows = 3 * count;
    *filter = (struct mfl_filter){rig, mfl_kernel(0), mfl_sampler_create(MFL_MOST_SAMPLES, seed), state_of_bias(count)};
    filter->on_ground = rig->motion != MFL_MOTION_FREE;
    filter->speed_axes = rig->motion == MFL_MOTION_DIFFERENTIAL ? 1 : filter->on_ground ? 2 : 3;
    struct vec3 centre_m = {0};
    for (size_t i = 0; i < count; i++)
        centre_m = vec3_add_scaled(centre_m, rig->sensors[i].position_m, 1 / (double)count);
    for (size_t i = 0; i < count; i++)
        filter->radius_m = MFL_MAX(filter->radius_m, vec3_distance(centre_m, rig->sensors[i].position_m));
    filter->independent_sensors = independent_sensors(rig);
    filter->errors = mfl_rig_is_narrow(rig) ? &mfl_narrow_errors
                     : filter->on_ground    ? &mfl_wide_errors
                                            : &mfl_free_errors;
    filter->likeness = mfl_matrix_create(count, count);
    filter->comparison.rows = mfl_alloc(rows, sizeof *filter->comparison.rows);
    filter->comparison.cross = mfl_matrix_create(rows, filter->size);
    filter->comparison.square = mfl_matrix_create(rows, rows);
    filter->comparison.root = mfl_matrix_create(rows, rows);
    filter->trial_square = mfl_matrix_create(rows, rows);
    filter->trial_root = mfl_matrix_create(rows, rows);
    filter->columns = mfl_matrix_create(rows, MFL_ROW_STEP);
    return filter;
}

void mfl_filter_destroy(struct mfl_filter **filter)
{
    struct mfl_filter *f = *filter;
    if (!f)
        return;
    mfl_sampler_destroy(&f->sampler);
    void *blocks[] = {f->likeness.values,          f->comparison.rows,        f->comparison.cross.values,
                      f->comparison.square.values, f->comparison.root.values, f->trial_square.values,
                      f->trial_root.values,        f->columns.values,         f};
    for (size_t i = 0; i < COUNT(blocks); i++)
        free(blocks[i]);
    *filter = NULL;
}

void mfl_filter_suit_map(struct mfl_filter *filter, const struct mfl_map *map)
{
    const struct mfl_map_traits *traits = mfl_map_traits(map);
    const struct mfl_rig *rig = filter->rig;
    filter->clearance_m = mfl_ground_clearance_m(rig, map);
    filter->lift_sigma_m = traits->surface == MFL_SURFACE_BODY ? BODY_LIFT_M : CARRIED_LIFT_M;
    if (filter->error_length_m == filter->errors->lengths * traits->length_m)
        return;
    filter->error_length_m = filter->errors->lengths * traits->length_m;

    for (size_t i = 0; i < rig->sensor_count; i++) {
        double *row = matrix_row(filter->likeness, i);
        for (size_t j = 0; j < rig->sensor_count; j++) {
            double apart_m = vec3_distance(rig->sensors[i].position_m, rig->sensors[j].position_m);
            double likeness = exp(-square(apart_m / filter->error_length_m));
            row[j] = i == j ? 1 : SHARED_ERROR * likeness;
        }
    }
}

bool mfl_filter_is_narrow(const struct mfl_filter *filter)
{
    return filter->errors == &mfl_narrow_errors;
}

struct mfl_belief *mfl_belief_create(const struct mfl_filter *filter)
{
    struct mfl_belief *belief = mfl_alloc(1, sizeof *belief);
    belief->covariance = mfl_matrix_create(matrix_width(filter->size) + 1, filter->size);
    belief->state = matrix_row(belief->covariance, belief->covariance.width);
    return belief;
}

void mfl_belief_destroy(struct mfl_belief **belief)
{
    if (*belief)
        free((*belief)->covariance.values);
    free(*belief);
    *belief = NULL;
}

static size_t numbers_size(const struct mfl_filter *filter)
{
    return (matrix_width(filter->size) + 1) * matrix_width(filter->size) * sizeof(double);
}

void mfl_belief_copy(const struct mfl_filter *filter, struct mfl_belief *to, const struct mfl_belief *from)
{
    memcpy(to, from, offsetof(struct mfl_belief, sensors) + filter->rig->sensor_count * sizeof *to->sensors);
    memcpy(to->covariance.values, from->covariance.values, numbers_size(filter));
}

void mfl_belief_place(const struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map)
{
    double *attitude = belief->state + STATE_ATTITUDE;
    belief->position_m = belief_vector(belief, STATE_POSITION);
    belief->axes = MAT3_IDENTITY;
    if (!filter->on_ground) {
        struct quat turned = quat_mul(quat_exp(vec3_from(attitude)), quat_from_mat3(&belief->rotation));
        belief->rotation = quat_to_mat3(quat_normalized(turned));
        attitude[0] = attitude[1] = attitude[2] = 0;
        return;
    }
    struct vec3 near_m = {belief->position_m.x, belief->position_m.y, belief->floor.height_m};
    mfl_ground_under(map, filter->clearance_m, near_m, &belief->floor);
    belief->position_m.z += belief->floor.height_m;
    attitude[2] = wrap_angle(attitude[2]);
    struct mat3 on_floor = mfl_ground_attitude(&belief->floor, attitude[2]);
    struct mat3 tilt = quat_to_mat3(quat_normalized((struct quat){attitude[0] / 2, attitude[1] / 2, 0, 1}));
    belief->rotation = mat3_mul(&tilt, &on_floor);
    if (filter->speed_axes == 1) {
        belief->axes = on_floor;
    } else {
        belief->axes.m[2][0] = belief->floor.slope_x;
        belief->axes.m[2][1] = belief->floor.slope_y;
    }
}

static void set_vector(struct mfl_belief *belief, size_t state, struct vec3 value, size_t first_axis, size_t end_axis)
{
    for (size_t axis = first_axis; axis < end_axis; axis++)
        belief->state[state + axis] = vec3_at(value, (int)axis);
}

void mfl_belief_start(struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map,
                      const struct mfl_start *start, const struct mfl_prior *prior)
{
    mfl_filter_suit_map(filter, map);
    memset(belief, 0, offsetof(struct mfl_belief, sensors) + filter->rig->sensor_count * sizeof *belief->sensors);
    memset(belief->covariance.values, 0, numbers_size(filter));
    belief->fresh = belief->aided = true;
    belief->any_bias = start->any_bias;
    belief->floor.height_m = start->body.position_m.z;
    belief->rotation = quat_to_mat3(start->body.attitude);
    size_t position_axes = filter->on_ground ? 2 : 3, first_turn = first_turn_axis(filter);
    set_vector(belief, STATE_POSITION, start->body.position_m, 0, position_axes);
    if (filter->on_ground)
        belief->state[STATE_ATTITUDE + 2] = quat_yaw(start->body.attitude);
    mfl_belief_place(filter, belief, map);

    struct mat3 to_axes = mat3_inverse(&belief->axes);
    set_vector(belief, STATE_VELOCITY, mat3_apply(&to_axes, start->velocity_mps), 0, filter->speed_axes);
    set_vector(belief, STATE_TURN_RATE, start->angular_velocity_radps, first_turn, 3);
    for (size_t i = 0; i < filter->rig->sensor_count; i++)
        set_vector(belief, state_of_bias(i), prior->biases_ut[i], 0, 3);
    for (size_t axis = 0; axis < position_axes; axis++)
        *belief_variance(belief, STATE_POSITION + axis) = square(start->sigma_m);
    for (size_t axis = first_turn; axis < 3; axis++)
        *belief_variance(belief, STATE_ATTITUDE + axis) = square(start->sigma_rad);
    mfl_motion_start(filter, belief, prior->speed_sigma_mps);
    mfl_errors_start(filter, belief, prior->bias_sigma_ut > 0 ? prior->bias_sigma_ut : filter->errors->bias_ut);
}

void mfl_belief_describe(const struct mfl_filter *filter, const struct mfl_belief *belief, struct mfl_pose *pose)
{
    pose->has_estimate = true;
    pose->body = (struct transform){belief->position_m, quat_from_mat3(&belief->rotation)};
    pose->velocity_mps = mat3_apply(&belief->axes, belief_vector(belief, STATE_VELOCITY));
    pose->angular_velocity_radps = belief_vector(belief, STATE_TURN_RATE);
    for (size_t i = 0; i < 6; i++)
        for (size_t j = 0; j < 6; j++)
            pose->covariance[i][j] = filter->errors->modesty * matrix_row(belief->covariance, i)[j];
    /* The height follows the floor. */
    double slopes[2] = {belief->floor.slope_x, belief->floor.slope_y};
    for (size_t axis = 0; axis < 2; axis++) {
        for (size_t i = 0; i < 6; i++)
            pose->covariance[2][i] += slopes[axis] * pose->covariance[axis][i];
        for (size_t i = 0; i < 6; i++)
            pose->covariance[i][2] += slopes[axis] * pose->covariance[i][axis];
    }
}

struct mfl_pace mfl_belief_pace(const struct mfl_belief *belief)
{
    struct vec3 velocity_mps = mat3_apply(&belief->axes, belief_vector(belief, STATE_VELOCITY));
    return (struct mfl_pace){mat3_apply_transposed(&belief->rotation, velocity_mps),
                             mat3_apply_transposed(&belief->rotation, belief_vector(belief, STATE_TURN_RATE))};
}

double mfl_belief_sigma_m(const struct mfl_belief *belief)
{
    return sqrt(3 * belief_spread(belief, STATE_POSITION));
}

bool mfl_belief_near(const struct mfl_belief *a, const struct mfl_belief *b, double distance_m)
{
    return mfl_places_alike(a->position_m, &a->rotation, b->position_m, &b->rotation, distance_m);
}

bool mfl_belief_too_wide(const struct mfl_filter *filter, const struct mfl_belief *belief, const struct mfl_map *map)
{
    return mfl_belief_sigma_m(belief) > filter->errors->split_lengths * mfl_map_traits(map)->length_m;
}

void mfl_belief_narrow(struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map, int side)
{
    struct mat3 block;
    for (size_t i = 0; i < 3; i++)
        memcpy(block.m[i], matrix_row(belief->covariance, STATE_POSITION + i), sizeof block.m[i]);
    struct vec3 widest = {0.8, 0.5, 0.33};
    for (int pass = 0; pass < 8; pass++) {
        widest = mat3_apply(&block, widest);
        widest = vec3_scale(widest, 1 / vec3_norm(widest));
    }
    /* How the whole state goes with one standard deviation along that axis. */
    double scale = sqrt(NARROWING / vec3_dot(widest, mat3_apply(&block, widest)));
    struct matrix along = filter->comparison.cross;
    for (size_t j = 0; j < along.width; j++) {
        struct vec3 column = {matrix_row(belief->covariance, 0)[j], matrix_row(belief->covariance, 1)[j],
                              matrix_row(belief->covariance, 2)[j]};
        along.values[j] = scale * vec3_dot(widest, column);
        belief->state[j] += side * M_SQRT2 * along.values[j];
    }
    filter->kernel->gram(belief->covariance.values, along.width, -1, along.values, 1);
    belief->cost += side ? 2 * M_LN2 : M_LN2;
    mfl_belief_place(filter, belief, map);
}
