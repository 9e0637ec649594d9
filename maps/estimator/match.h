/* The paper's matching step, for idf.c: sample poses, cost each against the map with outliers
 * truncated, and take the weighted mean. */
#pragma once

#include "maps/estimator/kernel/kernel.h"
#include "maps/field/map.h"
#include "proto/base/parallel.h"
#include "proto/base/random.h"

/* The map to second order around a sensor, true on average over shifts of about spread_m along each axis. An axis
 * with a spread far below the map's spacing gets the slope alone. Sets only patch->field_ut. False off the map. */
bool mfl_patch_fit(const struct mfl_map *map, struct vec3 sensor_m, struct vec3 spread_m, struct mfl_patch *patch,
                   double *sigma_ut);
void mfl_patch_aim(struct mfl_patch *patch, struct vec3 arm_m, struct vec3 seen_ut);
/* The patch's field at a shift from its centre. gradient_ut_per_m may be NULL. */
struct vec3 mfl_patch_field(const struct mfl_patch *patch, struct vec3 shift_m, struct mat3 *gradient_ut_per_m);

struct mfl_sampler;

struct mfl_sampler *mfl_sampler_create(size_t most_samples, uint64_t seed);
void mfl_sampler_destroy(struct mfl_sampler **sampler);

/* Draws cloud->count samples with cloud->spread and gives their weighted mean: a shift, then a turn. The result does
 * not depend on the executor, which may be NULL. */
void mfl_match(struct mfl_sampler *sampler, struct mfl_cloud *cloud, const struct mfl_patch *patches,
               size_t patch_count, const struct mfl_executor *executor, double mean[MFL_POSE_AXES]);
