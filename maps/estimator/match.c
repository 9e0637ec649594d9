#include "maps/estimator/match.h"

#include <string.h>

#include "proto/base/memory.h"

enum { CONSTANT = MFL_PATCH_CONSTANT, SLOPE = MFL_PATCH_SLOPE, CURVE = MFL_PATCH_CURVE, TWIST = MFL_PATCH_TWIST };

static void set_term(struct mfl_patch *patch, int term, struct vec3 value)
{
    patch->field_ut[term][0] = (float)value.x;
    patch->field_ut[term][1] = (float)value.y;
    patch->field_ut[term][2] = (float)value.z;
}

static struct vec3 get_term(const struct mfl_patch *patch, int term)
{
    return (struct vec3){patch->field_ut[term][0], patch->field_ut[term][1], patch->field_ut[term][2]};
}

static int twist_term(int a, int b)
{
    return TWIST + a + b - 1;
}

/* Slope and curvature along one axis from the field on either side, and its twists from the slopes there. */
static void fit_axis(const struct mfl_map *map, struct vec3 sensor_m, int axis, double reach_m, struct mfl_patch *patch)
{
    struct vec3 step_m = {axis == 0 ? reach_m : 0, axis == 1 ? reach_m : 0, axis == 2 ? reach_m : 0};
    struct mfl_field ahead, behind;
    struct mat3 slope_ahead, slope_behind;
    if (!mfl_map_gradient(map, vec3_add(sensor_m, step_m), &ahead, &slope_ahead) ||
        !mfl_map_gradient(map, vec3_sub(sensor_m, step_m), &behind, &slope_behind))
        return;
    struct vec3 bulge_ut = vec3_add_scaled(vec3_add(ahead.field_ut, behind.field_ut), get_term(patch, CONSTANT), -2);
    double per_span = 0.5 / reach_m;
    set_term(patch, SLOPE + axis, vec3_scale(vec3_sub(ahead.field_ut, behind.field_ut), per_span));
    set_term(patch, CURVE + axis, vec3_scale(bulge_ut, per_span / reach_m));
    for (int other = axis + 1; other < 3; other++)
        for (int c = 0; c < 3; c++)
            patch->field_ut[twist_term(axis, other)][c] =
                (float)((slope_ahead.m[c][other] - slope_behind.m[c][other]) * per_span);
}

bool mfl_patch_fit(const struct mfl_map *map, struct vec3 sensor_m, struct vec3 spread_m, struct mfl_patch *patch,
                   double *sigma_ut)
{
    struct mfl_field centre;
    struct mat3 slope;
    if (!mfl_map_gradient(map, sensor_m, &centre, &slope))
        return false;
    *sigma_ut = centre.sigma_ut;
    memset(patch->field_ut, 0, sizeof patch->field_ut);
    set_term(patch, CONSTANT, centre.field_ut);
    for (int axis = 0; axis < 3; axis++) {
        set_term(patch, SLOPE + axis, (struct vec3){slope.m[0][axis], slope.m[1][axis], slope.m[2][axis]});
        /* At the root of three spreads, three points integrate a Gaussian best. */
        double reach_m = sqrt(3) * vec3_at(spread_m, axis);
        if (reach_m > mfl_map_traits(map)->spacing_m / 2)
            fit_axis(map, sensor_m, axis, reach_m, patch);
    }
    return true;
}

void mfl_patch_aim(struct mfl_patch *patch, struct vec3 arm_m, struct vec3 seen_ut)
{
    for (int axis = 0; axis < 3; axis++) {
        patch->arm_m[axis] = (float)vec3_at(arm_m, axis);
        patch->seen_ut[axis] = (float)vec3_at(seen_ut, axis);
    }
}

struct vec3 mfl_patch_field(const struct mfl_patch *patch, struct vec3 shift_m, struct mat3 *gradient_ut_per_m)
{
    const float(*term)[3] = patch->field_ut;
    double x = shift_m.x, y = shift_m.y, z = shift_m.z, field_ut[3];
    for (int c = 0; c < 3; c++) {
        /* What the second-order terms add to each slope. */
        double bend[3] = {2 * x * term[CURVE][c] + y * term[TWIST][c] + z * term[TWIST + 1][c],
                          2 * y * term[CURVE + 1][c] + x * term[TWIST][c] + z * term[TWIST + 2][c],
                          2 * z * term[CURVE + 2][c] + x * term[TWIST + 1][c] + y * term[TWIST + 2][c]};
        field_ut[c] = term[CONSTANT][c] + x * (term[SLOPE][c] + bend[0] / 2) + y * (term[SLOPE + 1][c] + bend[1] / 2) +
                      z * (term[SLOPE + 2][c] + bend[2] / 2);
        for (int axis = 0; gradient_ut_per_m && axis < 3; axis++)
            gradient_ut_per_m->m[c][axis] = term[SLOPE + axis][c] + bend[axis];
    }
    return vec3_from(field_ut);
}

/* Samples in one part of a cloud: enough work to be worth handing to another thread. */
enum { PART = 2048 };

/* Making normal numbers would cost more than the kernel, so each cloud reads a pool from fresh random places. */
struct mfl_sampler {
    const struct mfl_kernel *kernel;
    struct mfl_random random;
    size_t pool_size, lane_size;
    float *pool;
    struct mfl_tally *tallies;
};

struct mfl_sampler *mfl_sampler_create(size_t most_samples, uint64_t seed)
{
    struct mfl_sampler *sampler = mfl_alloc(1, sizeof *sampler);
    *sampler = (struct mfl_sampler){.kernel = mfl_kernel(0), .random = {seed}, .lane_size = most_samples / 4 + 64};
    sampler->pool_size = MFL_POSE_AXES * sampler->lane_size + most_samples;
    sampler->pool = mfl_alloc(sampler->pool_size, sizeof *sampler->pool);
    sampler->tallies = mfl_alloc(most_samples / PART + 1, sizeof *sampler->tallies);
    /* In opposite pairs, so that a cloud which the map cannot tell apart has a mean of zero. */
    for (size_t i = 0; i + 1 < sampler->pool_size; i += 2) {
        sampler->pool[i] = (float)mfl_random_normal(&sampler->random);
        sampler->pool[i + 1] = -sampler->pool[i];
    }
    return sampler;
}

void mfl_sampler_destroy(struct mfl_sampler **sampler)
{
    if (!*sampler)
        return;
    free((*sampler)->pool);
    free((*sampler)->tallies);
    free(*sampler);
    *sampler = NULL;
}

struct match_job {
    struct mfl_sampler *sampler;
    const struct mfl_cloud *cloud;
    const struct mfl_patch *patches;
    size_t patch_count;
};

static void match_part(void *context, size_t index)
{
    const struct match_job *job = context;
    struct mfl_cloud part = *job->cloud;
    part.count = MFL_MIN(part.count - index * PART, PART);
    for (int axis = 0; axis < MFL_POSE_AXES; axis++)
        part.draws[axis] += index * PART;
    _Alignas(64) float costs[PART];
    job->sampler->kernel->cost(&part, job->patches, job->patch_count, costs);
    job->sampler->tallies[index] = job->sampler->kernel->tally(&part, costs);
}

void mfl_match(struct mfl_sampler *sampler, struct mfl_cloud *cloud, const struct mfl_patch *patches,
               size_t patch_count, const struct mfl_executor *executor, double mean[MFL_POSE_AXES])
{
    for (size_t axis = 0; axis < MFL_POSE_AXES; axis++) {
        size_t start = axis * sampler->lane_size + mfl_random_bits(&sampler->random) % (sampler->lane_size - 1);
        cloud->draws[axis] = sampler->pool + (start & ~(size_t)1);
    }
    size_t parts = (cloud->count + PART - 1) / PART;
    mfl_execute(executor, parts, match_part, &(struct match_job){sampler, cloud, patches, patch_count});

    double least = INFINITY, weight = 0, draws[MFL_POSE_AXES] = {0};
    for (size_t i = 0; i < parts; i++)
        least = MFL_MIN(least, sampler->tallies[i].least_cost);
    for (const struct mfl_tally *tally = sampler->tallies; tally < sampler->tallies + parts; tally++) {
        double scale = parts > 1 ? exp(least - tally->least_cost) : 1;
        weight += scale * tally->weight;
        for (int axis = 0; axis < MFL_POSE_AXES; axis++)
            draws[axis] += scale * tally->draws[axis];
    }
    for (int axis = 0; axis < MFL_POSE_AXES; axis++) {
        mean[axis] = 0;
        for (int k = 0; k < MFL_POSE_AXES; k++)
            mean[axis] += cloud->spread[axis][k] * draws[k] / weight;
    }
}
