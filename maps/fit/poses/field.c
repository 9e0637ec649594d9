/* The pose graph's blocks from the field. */
#include "maps/fit/poses/graph.h"

#include <cblas.h>
#include <string.h>

#include "proto/base/statistics.h"

#define SEGMENTS_PER_SAMPLE 2 /* What a sample is worth; its segments' errors are not quite independent. */
#define PASS_GAP 4            /* Keyframes of one patch that are further apart than this are separate passes. */
#define STOREY_STRETCH 3      /* Heights count this many times when patches are cut, which parts storeys first. */
#define TRUST 0.7             /* No prior is quite true. */
#define GAP_M 1.2
#define LEAST_SAMPLES 8
#define BATCH 256
/* The prior's error of a pass is mostly one of pose, which is an unknown here. Counted twice, it makes an array's
 * sensors seem further apart than they are, and so the path shorter. */
#define ALIGNED_PASS_SHARE 0.2

/* How a field differs from its map: by the map's own error, and by steel that has moved, which stands further off. */
#define MAP_ERROR_LENGTH_M 0.35
#define CHANGE_LENGTH_M 1.0
#define LEAST_CHANGE_UT 0.1

/* ---- Patches */

struct site {
    struct vec3 place_m;
    double key;
    uint32_t sample;
};

/* A patch costs the cube of its samples, and the sparse solve about the square of its keyframes. */
static size_t most_samples(const struct mfl_graph *graph)
{
    return MFL_MIN(50 + 10 * graph->job->survey->rig.sensor_count, 110);
}

static int compare_sites(const void *first, const void *second)
{
    const struct site *a = first, *b = second;
    int order = mfl_compare_doubles(&a->key, &b->key);
    return order ? order : (a->sample > b->sample) - (a->sample < b->sample);
}

/* Cuts run at ever different angles, so that none parts two lanes all along their length. */
static struct vec3 longest_direction(const struct site *sites, size_t count)
{
    struct vec3 best = {0};
    double longest_m = -1;
    for (int i = 0; i < 3; i++) {
        struct vec3 direction =
            i == 2 ? (struct vec3){0, 0, STOREY_STRETCH} : mfl_yawed((struct vec3){1 - i, i}, 2.4 * sites[0].sample);
        double low_m = INFINITY, high_m = -INFINITY;
        for (size_t k = 0; k < count; k++) {
            low_m = fmin(low_m, vec3_dot(sites[k].place_m, direction));
            high_m = fmax(high_m, vec3_dot(sites[k].place_m, direction));
        }
        if (high_m - low_m > longest_m) {
            longest_m = high_m - low_m;
            best = direction;
        }
    }
    return best;
}

/* Sites with a gap between them, as across a rack, say little of each other. In one patch they would tie two aisles
 * all along their length, which fills the sparse solve's factor. */
static void add_connected_patches(struct site *sites, size_t count, struct mfl_partition *partition)
{
    for (size_t first = 0, end; first < count; first = end) {
        end = first + 1;
        for (size_t reached = first; reached < end; reached++) {
            for (size_t k = end; k < count; k++) {
                struct site site = sites[k];
                if (vec3_distance(site.place_m, sites[reached].place_m) < GAP_M) {
                    sites[k] = sites[end];
                    sites[end++] = site;
                }
            }
        }
        if (end - first < LEAST_SAMPLES)
            continue;
        qsort(sites + first, end - first, sizeof *sites, compare_sites);
        for (size_t k = first; k < end; k++)
            *MFL_PUSH(&partition->samples) = sites[k].sample;
        *MFL_PUSH(&partition->ends) = partition->samples.count;
    }
}

static void split(struct site *sites, size_t count, size_t most, struct mfl_partition *partition)
{
    size_t parts = (count + most - 1) / most;
    struct vec3 direction = parts > 1 ? longest_direction(sites, count) : (struct vec3){0};
    for (size_t k = 0; k < count; k++)
        sites[k].key = vec3_dot(sites[k].place_m, direction);
    qsort(sites, count, sizeof *sites, compare_sites);
    if (parts > 1) {
        size_t half = count * (parts / 2) / parts;
        split(sites, half, most, partition);
        split(sites + half, count - half, most, partition);
        return;
    }
    add_connected_patches(sites, count, partition);
}

struct mfl_partition mfl_partition_by_place(const struct mfl_graph *graph)
{
    struct mfl_partition partition = {0};
    struct site *sites = mfl_alloc(graph->samples.count, sizeof *sites);
    for (uint32_t i = 0; i < graph->samples.count; i++)
        sites[i] = (struct site){mfl_graph_place(graph, &graph->samples.items[i]), .sample = i};
    if (graph->samples.count)
        split(sites, graph->samples.count, most_samples(graph), &partition);
    free(sites);
    partition.roughnesses = mfl_alloc(partition.ends.count, sizeof(double));
    return partition;
}

struct mfl_partition mfl_partition_by_time(const struct mfl_graph *graph, const struct mfl_map *map)
{
    struct mfl_partition partition = {.map = map};
    size_t most = MFL_MIN(20 * graph->job->survey->rig.sensor_count, 80), held = 0;
    for (size_t k = 0; k < graph->keyframes.count; k++) {
        const struct mfl_graph_keyframe *keyframe = &graph->keyframes.items[k];
        for (size_t i = 0; i < keyframe->sample_count; i++, held++)
            *MFL_PUSH(&partition.samples) = (uint32_t)(keyframe->first_sample + i);
        if (held && (held >= most || k + 1 == graph->keyframes.count || !keyframe[1].follows)) {
            *MFL_PUSH(&partition.ends) = partition.samples.count;
            held = 0;
        }
    }
    partition.roughnesses = mfl_alloc(partition.ends.count, sizeof(double));
    return partition;
}

void mfl_partition_free(struct mfl_partition *partition)
{
    free(partition->samples.items);
    free(partition->ends.items);
    free(partition->roughnesses);
    *partition = (struct mfl_partition){0};
}

struct mfl_bins mfl_partition_bins(const struct mfl_graph *graph, const struct mfl_partition *partition, size_t patch)
{
    struct mfl_bins bins = {0};
    size_t pass = 0;
    const struct mfl_sample *last = NULL;
    for (size_t i = patch ? partition->ends.items[patch - 1] : 0; i < partition->ends.items[patch]; i++) {
        const struct mfl_sample *sample = &graph->samples.items[partition->samples.items[i]];
        pass += last && sample->keyframe > last->keyframe + PASS_GAP;
        last = sample;
        struct mfl_bin *bin = MFL_PUSH(&bins);
        *bin = (struct mfl_bin){mfl_graph_place(graph, sample),
                                mfl_graph_field(graph, sample),
                                .weight = SEGMENTS_PER_SAMPLE *
                                          (partition->map ? 1 : graph->keyframes.items[sample->keyframe].weight) /
                                          graph->job->survey->noise_shares[sample->sensor],
                                .pass = pass,
                                .first = partition->samples.items[i],
                                .count = 1};
        bin->pass_shares[pass % MFL_PASS_SLOTS] = 1;
    }
    return bins;
}

/* ---- One patch's block */

struct block {
    MFL_ARRAY(int) unknowns;
    double *products; /* Of the whitened Jacobian with itself, */
    double *gradient;
};

struct linearisation {
    const struct mfl_graph *graph;
    struct mfl_partition *partition;
    size_t first;
    struct block blocks[BATCH];
};

/* Turns the bins that are on the map into their differences from it, and drops the rest. Returns the prior for those
 * differences, and gives the map's gradient at each. */
static struct mfl_gp_prior subtract_map(const struct mfl_map *map, struct mfl_bins *bins, struct mat3 *gradients)
{
    double noise_ut = mfl_map_traits(map)->noise_ut, map_ut2 = 0, sum_ut2 = 0;
    struct vec3 sum_ut = {0};
    size_t kept = 0;
    for (size_t i = 0; i < bins->count; i++) {
        struct mfl_bin bin = bins->items[i];
        struct mfl_field field;
        if (!mfl_map_gradient(map, bin.position_m, &field, &gradients[kept]))
            continue;
        bin.field_ut = vec3_sub(bin.field_ut, field.field_ut);
        bin.weight = 1 / (1 / bin.weight + square(field.sigma_ut / noise_ut));
        bins->items[kept++] = bin;
        map_ut2 += square(field.sigma_ut);
        sum_ut = vec3_add(sum_ut, bin.field_ut);
        sum_ut2 += vec3_dot(bin.field_ut, bin.field_ut);
    }
    bins->count = kept;
    double n = (double)MFL_MAX(kept, 1), spread_ut2 = (sum_ut2 - vec3_dot(sum_ut, sum_ut) / n) / (3 * n);
    double change_ut = sqrt(fmax(2 * (spread_ut2 - square(noise_ut)), square(LEAST_CHANGE_UT)));
    return (struct mfl_gp_prior){
        {{sqrt(map_ut2 / n), MAP_ERROR_LENGTH_M}, {change_ut, CHANGE_LENGTH_M}}, 0.6 * noise_ut, noise_ut / 2};
}

static size_t column_of(struct block *block, int first_unknown, int count)
{
    for (size_t i = 0; i < block->unknowns.count; i++)
        if (block->unknowns.items[i] == first_unknown)
            return i;
    for (int i = 0; i < count; i++)
        *MFL_PUSH(&block->unknowns) = first_unknown + i;
    return block->unknowns.count - (size_t)count;
}

static void put(float *columns, size_t bin_count, size_t column, size_t bin, struct vec3 value)
{
    for (int axis = 0; axis < 3; axis++)
        columns[(3 * column + axis) * bin_count + bin] = (float)vec3_at(value, axis);
}

static struct vec3 turning(struct vec3 v)
{
    return (struct vec3){-v.y, v.x, 0};
}

/* A patch that is not tied to a map fits as well when it is moved or turned whole. If it is enlarged, array and all,
 * only the prior's length is changed, which is no evidence on the poses. So these are unknowns of its own. */
enum { PATCH_SCALE = MFL_AXES, PATCH_UNKNOWNS };

/* The Jacobian of reading less field: columns for the block's unknowns, the patch's own, and last the bins' values.
 * Also starts the gradient with the determinant's part. Release with free(). */
static float *jacobian(const struct mfl_graph *graph, const struct mfl_bins *bins, struct vec3 centre_m,
                       const struct mat3 *gradients, const struct vec3 *determinant_gradients, struct block *block)
{
    size_t n = bins->count;
    size_t(*firsts)[2] = mfl_alloc(n, sizeof *firsts);
    for (size_t i = 0; i < n; i++) {
        size_t k = graph->samples.items[bins->items[i].first].keyframe;
        firsts[i][0] = column_of(block, mfl_graph_unknown(graph, k, 0), graph->axes);
        firsts[i][1] = column_of(block, mfl_graph_parameter(graph, graph->keyframes.items[k].log, MFL_BIAS_UT), 3);
    }
    size_t own = block->unknowns.count;
    float *columns = mfl_alloc(3 * n * (own + PATCH_UNKNOWNS + 1), sizeof *columns);
    block->gradient = mfl_alloc(own + PATCH_UNKNOWNS, sizeof(double));
    for (size_t i = 0; i < n; i++) {
        const struct mfl_sample *sample = &graph->samples.items[bins->items[i].first];
        for (int whole = 0; whole < 2; whole++) {
            struct vec3 arm_m =
                vec3_sub(bins->items[i].position_m, whole ? centre_m : mfl_graph_position(graph, sample->keyframe));
            const struct vec3 moves_m[PATCH_UNKNOWNS] = {{1, 0, 0}, {0, 1, 0}, turning(arm_m), {0, 0, 1}, arm_m};
            for (int axis = 0; axis < (whole ? PATCH_UNKNOWNS : graph->axes); axis++) {
                size_t column = (whole ? own : firsts[i][0]) + axis;
                struct vec3 reading_ut = axis == MFL_YAW ? turning(mfl_graph_field(graph, sample)) : (struct vec3){0};
                put(columns, n, column, i, vec3_sub(reading_ut, mat3_apply(&gradients[i], moves_m[axis])));
                block->gradient[column] += vec3_dot(determinant_gradients[i], moves_m[axis]);
            }
        }
        struct mat3 attitude = quat_to_mat3(mfl_graph_attitude(graph, sample->keyframe));
        for (int axis = 0; axis < 3; axis++)
            put(columns, n, firsts[i][1] + axis, i, vec3_scale(mat3_column(&attitude, axis), -1));
        put(columns, n, own + PATCH_UNKNOWNS, i, bins->items[i].field_ut);
    }
    free(firsts);
    return columns;
}

/* Takes the last of `count` unknowns out of a quadratic form, by the Schur complement. */
static void eliminate_last(double *hessian, int stride, int count, double *gradient)
{
    int last = count - 1;
    const double *column = hessian + (size_t)last * stride;
    double inverse = 1 / (column[last] + 1e-6);
    cblas_daxpy(last, -gradient[last] * inverse, column, 1, gradient, 1);
    cblas_dsyr(CblasColMajor, CblasUpper, last, -inverse, column, 1, hessian, stride);
}

/* Returns the patch's roughness. Each patch has a scale of its own, so one that is disturbed counts for little. */
static double fill_block(const struct mfl_graph *graph, const struct mfl_partition *partition, struct mfl_bins *bins,
                         struct mat3 *gradients, struct block *block)
{
    const struct mfl_map *map = partition->map;
    struct mfl_gp_prior prior = map ? subtract_map(map, bins, gradients) : graph->job->prior;
    prior.pass_ut *= partition->aligned ? ALIGNED_PASS_SHARE : 1;
    if (bins->count < 3)
        return NAN;
    struct mfl_gp gp = mfl_job_fit_gp(graph->job, &prior, bins);
    struct vec3 *determinant_gradients = mfl_alloc(bins->count, sizeof *determinant_gradients);
    mfl_gp_differentiate(&gp, bins, graph->axes - 1, gradients, map ? NULL : determinant_gradients);
    float *columns = jacobian(graph, bins, gp.origin_m, gradients, determinant_gradients, block);
    int kept = (int)block->unknowns.count, count = kept + PATCH_UNKNOWNS, rows = gp.size;
    mfl_gp_whiten(&gp, columns, (size_t)count + 1);
    double *whitened = mfl_alloc((size_t)rows * (count + 1), sizeof *whitened);
    for (int i = 0; i < rows * (count + 1); i++)
        whitened[i] = columns[i];
    double roughness = (gp.misfit + 1) / (rows - 2), weight = TRUST / fmax(roughness, map ? 1 : 0.1);
    block->products = mfl_alloc((size_t)count * count, sizeof(double));
    cblas_dsyrk(CblasColMajor, CblasUpper, CblasTrans, count, rows, weight, whitened, rows, 0, block->products, count);
    cblas_dgemv(CblasColMajor, CblasTrans, rows, count, weight, whitened, rows, whitened + (size_t)rows * count, 1,
                weight * roughness, block->gradient, 1);
    for (int left = count; left > kept && !map; left--)
        eliminate_last(block->products, count, left, block->gradient);
    for (size_t j = 1; j < (size_t)kept; j++)
        memmove(block->products + j * kept, block->products + j * count, kept * sizeof(double));
    free(whitened);
    free(columns);
    free(determinant_gradients);
    mfl_gp_free(&gp);
    return roughness;
}

static void linearise_patch(void *context, size_t index)
{
    struct linearisation *work = context;
    struct mfl_partition *partition = work->partition;
    struct mfl_bins bins = mfl_partition_bins(work->graph, partition, work->first + index);
    struct mat3 *gradients = mfl_alloc(bins.count, sizeof *gradients);
    partition->roughnesses[work->first + index] =
        fill_block(work->graph, partition, &bins, gradients, &work->blocks[index]);
    free(gradients);
    free(bins.items);
}

void mfl_partition_add(const struct mfl_graph *graph, struct mfl_partition *partition, struct mfl_system *system)
{
    struct linearisation work = {graph, partition};
    for (; work.first < partition->ends.count; work.first += BATCH) {
        size_t count = MFL_MIN(partition->ends.count - work.first, BATCH);
        mfl_job_parallel_for(graph->job, NULL, count, linearise_patch, &work);
        for (struct block *block = work.blocks; block < work.blocks + count; block++) {
            mfl_system_add_block(system, block->unknowns.items, block->unknowns.count, block->products,
                                 block->gradient);
            free(block->unknowns.items);
            free(block->products);
            free(block->gradient);
            *block = (struct block){0};
        }
        mfl_job_progress(graph->job, "poses", work.first + count, partition->ends.count);
    }
}
