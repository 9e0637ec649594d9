#include "maps/fit/grid/block.h"

#include <string.h>

#include "proto/base/statistics.h"

/* ---- The process, without outliers */

#define BINS_PER_M 100 /* Of the box's side. More cost much and gain nothing. */
#define MOST_BINS_IN_VOLUME 300
#define LEAST_MARGIN_M 0.5 /* Rather than see less of its surroundings, a box takes coarser bins. */
#define OUTLIER_SIGMAS 5   /* Of a segment's error. */
#define POSITION_DOUBT_M 0.03
#define OUTLIER_ROUNDS 8

static struct mfl_bins pooled_near(const struct mfl_job *job, struct mfl_selection *segments, struct mfl_box box)
{
    double side_m = box.high_m.x - box.low_m.x;
    size_t most =
        job->traits.surface == MFL_SURFACE_NONE ? MOST_BINS_IN_VOLUME : (size_t)(BINS_PER_M * fmax(side_m, 2));
    for (int coarser = 0;; coarser++) {
        struct mfl_bins bins =
            mfl_bins_pool(segments, job->survey->noise_shares, mfl_job_bin_m(job) * pow(1.2, coarser), MFL_POOL_ALL);
        if (mfl_bins_keep_nearest(&bins, box, most) >= LEAST_MARGIN_M && bins.count)
            return bins;
        free(bins.items);
    }
}

/* The RMS length of a segment's error. */
static double expected_ut(const struct mfl_job *job, const struct mfl_segment *segment)
{
    return sqrt(
        3 * (square(job->prior.segment_ut) * job->survey->noise_shares[segment->sensor] + square(job->prior.pass_ut)));
}

/* How far the field changes within the doubt about where a reading was taken. */
static double slack_ut(const struct mfl_gp *gp, struct vec3 place_m)
{
    struct vec3 field_ut = mfl_gp_field(gp, place_m);
    struct vec3 east_ut = mfl_gp_field(gp, vec3_add(place_m, (struct vec3){POSITION_DOUBT_M, 0, 0}));
    struct vec3 north_ut = mfl_gp_field(gp, vec3_add(place_m, (struct vec3){0, POSITION_DOUBT_M, 0}));
    return hypot(vec3_distance(east_ut, field_ut), vec3_distance(north_ut, field_ut));
}

/* For each segment, its error over the most that could be expected. Those in no bin get 0. Release with free(). */
static double *excesses(const struct mfl_job *job, const struct mfl_selection *segments, const struct mfl_bins *bins,
                        const struct mfl_gp *gp)
{
    double *found = mfl_alloc(segments->count, sizeof *found), *middles = mfl_alloc(bins->count, sizeof *middles);
    for (size_t b = 0; b < bins->count; b++) {
        const struct mfl_bin *bin = &bins->items[b];
        for (size_t i = bin->first; i < bin->first + bin->count; i++) {
            const struct mfl_segment *segment = segments->items[i];
            found[i] = vec3_distance(mfl_gp_field(gp, segment->position_m), mfl_segment_field(segment)) /
                       expected_ut(job, segment);
        }
        middles[b] = found[bin->first + bin->count / 2];
    }
    /* Where all segments fit worse than the prior says, it is the prior that is wrong. */
    double limit = OUTLIER_SIGMAS * fmax(1, mfl_median(middles, bins->count));
    for (size_t i = 0; i < segments->count; i++) {
        const struct mfl_segment *segment = segments->items[i];
        found[i] /= limit + (found[i] > limit ? 2 * slack_ut(gp, segment->position_m) / expected_ut(job, segment) : 0);
    }
    free(middles);
    return found;
}

static bool holds(struct mfl_box box, struct vec3 p)
{
    return mfl_box_distance(box, p) == 0 && p.x < box.high_m.x && p.y < box.high_m.y && p.z < box.high_m.z;
}

/* An outlier drags the fit away from good segments around it, so only the worst go at a time. Returns whether any did.
 */
static bool drop_worst(struct mfl_selection *segments, const double *excess, struct mfl_box box,
                       struct mfl_selection *outliers)
{
    double limit = 1;
    for (size_t i = 0; i < segments->count; i++)
        limit = fmax(limit, excess[i] / 2);
    size_t count = segments->count, kept = 0;
    for (size_t i = 0; i < count; i++)
        kept += excess[i] <= limit;
    if (kept == count || 2 * kept < count)
        return false;
    segments->count = 0;
    for (size_t i = 0; i < count; i++) {
        if (excess[i] <= limit)
            segments->items[segments->count++] = segments->items[i];
        else if (holds(box, segments->items[i]->position_m))
            *MFL_PUSH(outliers) = segments->items[i];
    }
    return true;
}

/* The Gaussian process for a box, on the segments nearest to it, less those that it finds to be outliers. Takes at
 * least one segment, and changes the selection. Outliers within the box are added to `outliers`. */
static struct mfl_gp fit_process(const struct mfl_job *job, struct mfl_selection *segments, struct mfl_box box,
                                 struct mfl_selection *outliers)
{
    for (int round = 0;; round++) {
        struct mfl_bins bins = pooled_near(job, segments, box);
        struct mfl_gp gp = mfl_job_fit_gp(job, &job->prior, &bins);
        double *excess = excesses(job, segments, &bins, &gp);
        bool again = round < OUTLIER_ROUNDS && drop_worst(segments, excess, box, outliers);
        free(excess);
        free(bins.items);
        if (!again)
            return gp;
        mfl_gp_free(&gp);
    }
}

/* ---- Its uncertainty at the nodes */

#define WIDEST (MFL_TILE_CELLS + 1 + 2 * MFL_BLOCK_SKIRT)

/* How a node is interpolated along one axis: through three coarse places, since the variance grows with the square of
 * the distance from a pass. */
struct stencil {
    int first;
    float weights[3];
};

struct coarse_layer {
    int step;
    struct stencil stencils[WIDEST];
    int entries[WIDEST][WIDEST]; /* [row][column]: one more than the place's index, or 0 where none is needed. */
};

/* The variance has fine detail only in the layers that the sensors ran through. */
static int choose_step(const struct mfl_job *job, const struct mfl_selection *segments, double z_m)
{
    if (job->traits.surface == MFL_SURFACE_NONE)
        return 3;
    for (size_t i = 0; i < segments->count; i++)
        if (fabs(segments->items[i]->position_m.z - z_m) < 0.6 * job->traits.spacing_m)
            return 2;
    return 4;
}

static void set_stencils(struct coarse_layer *coarse, int width)
{
    int step = coarse->step, last = (width - 1) / step;
    for (int node = 0; node < width; node++) {
        int middle = MFL_MIN(MFL_MAX((node + step / 2) / step, 1), last - 1);
        float t = (float)node / (float)step - (float)middle;
        coarse->stencils[node] = (struct stencil){middle - 1, {t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2}};
    }
}

static void list_places(const struct mfl_job *job, const struct mfl_block *block, int layer,
                        struct coarse_layer *coarse, struct mfl_places *places)
{
    int width = mfl_block_width(block), step = coarse->step;
    for (int row = 0; row < width; row++) {
        for (int column = 0; column < width; column++) {
            bool known = mfl_block_node(block, column, row, layer)->sigma != MFL_NODE_UNKNOWN;
            for (int k = 0; k < 9 && known; k++) {
                int i = coarse->stencils[column].first + k % 3, j = coarse->stencils[row].first + k / 3;
                if (!coarse->entries[j][i]) {
                    *MFL_PUSH(places) = mfl_block_place(job, block, i * step, j * step, layer);
                    coarse->entries[j][i] = (int)places->count;
                }
            }
        }
    }
}

static float interpolate_ut2(const struct coarse_layer *coarse, const float *variances_ut2, int column, int row)
{
    struct stencil x = coarse->stencils[column], y = coarse->stencils[row];
    float sum_ut2 = 0, least_ut2 = INFINITY;
    for (int j = 0; j < 3; j++) {
        for (int i = 0; i < 3; i++) {
            float variance_ut2 = variances_ut2[coarse->entries[y.first + j][x.first + i] - 1];
            sum_ut2 += x.weights[i] * y.weights[j] * variance_ut2;
            least_ut2 = MFL_MIN(least_ut2, variance_ut2);
        }
    }
    return MFL_MAX(sum_ut2, 0.7F * least_ut2); /* A parabola may overshoot. */
}

/* Sets the sigma of a block's known nodes. The variance costs far more than the field, so it is found on a coarser
 * grid in each layer, and interpolated. */
static void fill_sigmas(const struct mfl_job *job, const struct mfl_block *block, const struct mfl_selection *segments,
                        const struct mfl_gp *gp)
{
    int width = mfl_block_width(block);
    struct coarse_layer *layers = mfl_alloc((size_t)block->layer_count, sizeof *layers);
    struct mfl_places places = {0};
    for (int layer = 0; layer < block->layer_count; layer++) {
        layers[layer].step = choose_step(job, segments, mfl_block_place(job, block, 0, 0, layer).z);
        set_stencils(&layers[layer], width);
        list_places(job, block, layer, &layers[layer], &places);
    }
    float *variances_ut2 = mfl_alloc(places.count, sizeof *variances_ut2);
    mfl_gp_variances(gp, places.items, places.count, variances_ut2);
    for (size_t i = 0; i < places.count; i++)
        variances_ut2[i] *= (float)mfl_gp_roughness(gp, places.items[i]);
    for (int layer = 0; layer < block->layer_count; layer++) {
        for (int row = 0; row < width; row++) {
            for (int column = 0; column < width; column++) {
                struct mfl_node *node = mfl_block_node(block, column, row, layer);
                if (node->sigma != MFL_NODE_UNKNOWN)
                    *node = mfl_node_from(mfl_node_field(*node),
                                          sqrtf(interpolate_ut2(&layers[layer], variances_ut2, column, row)));
            }
        }
    }
    free(variances_ut2);
    free(places.items);
    free(layers);
}

/* ---- The block */

#define MARGIN_M 1.4   /* Bins beyond this say little about the block. */
#define HEADROOM_M 0.1 /* For sensors mounted higher or lower than the survey's. */
#define VOLUME_HEADROOM_M 0.3

struct vec3 mfl_block_reach_m(const struct mfl_job *job)
{
    double sideways_m = clamp(1.5 * job->traits.length_m, 0.6, 1.2) + job->traits.spacing_m;
    double headroom_m = job->traits.surface == MFL_SURFACE_NONE ? VOLUME_HEADROOM_M : HEADROOM_M;
    return (struct vec3){sideways_m, sideways_m, headroom_m + job->traits.spacing_m};
}

double mfl_block_share(const struct mfl_block *block, int axis, int32_t node)
{
    int32_t depth = MFL_MIN(node - block->corner[axis], block->corner[axis] + block->cells - node);
    double rise = clamp(0.5 + depth / (2.0 * (MFL_BLOCK_SKIRT + 1)), 0, 1);
    return rise * rise * (3 - 2 * rise);
}

static struct mfl_box core_of(const struct mfl_job *job, const struct mfl_block *block)
{
    double spacing_m = job->traits.spacing_m, side_m = block->cells * spacing_m;
    struct vec3 low_m = {block->corner[0] * spacing_m, block->corner[1] * spacing_m,
                         job->traits.z_origin_m + block->corner[2] * spacing_m};
    return (struct mfl_box){low_m, vec3_add(low_m, (struct vec3){side_m, side_m, side_m})};
}

/* Some of a block's layers, counted from the lowest that it holds. */
struct layers {
    int first, count;
};

/* Of the block's layers, those within reach of some segments, which are ordered by height. */
static struct layers layers_near(const struct mfl_job *job, const struct mfl_block *block,
                                 const struct mfl_selection *segments)
{
    double spacing_m = job->traits.spacing_m, reach_m = mfl_block_reach_m(job).z;
    double low_m = segments->items[0]->position_m.z - job->traits.z_origin_m - reach_m;
    double high_m = segments->items[segments->count - 1]->position_m.z - job->traits.z_origin_m + reach_m;
    int low = (int)fmax(ceil(low_m / spacing_m), block->corner[2] - MFL_BLOCK_SKIRT);
    int high = (int)fmin(floor(high_m / spacing_m), block->corner[2] + block->cells + MFL_BLOCK_SKIRT);
    return (struct layers){low - block->low_layer, MFL_MAX(high - low + 1, 0)};
}

/* Makes the block hold these layers too, all unknown. They lie above those that it has. */
static void add_layers(struct mfl_block *block, struct layers *layers)
{
    if (!block->layer_count) {
        block->low_layer += layers->first;
        layers->first = 0;
    }
    size_t sheet = (size_t)mfl_block_width(block) * mfl_block_width(block), had = sheet * block->layer_count;
    block->layer_count = layers->first + layers->count;
    block->nodes = mfl_realloc(block->nodes, sheet * block->layer_count, sizeof *block->nodes);
    for (size_t i = had; i < sheet * block->layer_count; i++)
        block->nodes[i] = (struct mfl_node){.sigma = MFL_NODE_UNKNOWN};
}

/* Marks the nodes in an upright cylinder around a segment as known. Returns whether there were any. */
static bool mark_known(const struct mfl_job *job, struct mfl_block *block, struct vec3 position_m)
{
    double per_m = 1 / job->traits.spacing_m, last = mfl_block_width(block) - 1;
    struct vec3 at = vec3_scale(vec3_sub(position_m, mfl_block_place(job, block, 0, 0, 0)), per_m);
    struct vec3 reach = vec3_scale(mfl_block_reach_m(job), per_m);
    int low = (int)ceil(fmax(at.z - reach.z, 0)), high = (int)floor(fmin(at.z + reach.z, block->layer_count - 1));
    int last_row = (int)floor(fmin(at.y + reach.y, last));
    bool any = false;
    for (int row = (int)ceil(fmax(at.y - reach.y, 0)); row <= last_row; row++) {
        double half = sqrt(fmax(square(reach.x) - square(row - at.y), 0));
        int left = (int)ceil(fmax(at.x - half, 0)), right = (int)floor(fmin(at.x + half, last));
        any |= left <= right && low <= high;
        for (int layer = low; layer <= high; layer++)
            for (int column = left; column <= right; column++)
                mfl_block_node(block, column, row, layer)->sigma = 0;
    }
    return any;
}

static void predict_field(const struct mfl_job *job, const struct mfl_block *block, const struct mfl_gp *gp)
{
    int width = mfl_block_width(block);
    for (int layer = 0; layer < block->layer_count; layer++) {
        for (int row = 0; row < width; row++) {
            for (int column = 0; column < width; column++) {
                struct mfl_node *node = mfl_block_node(block, column, row, layer);
                if (node->sigma != MFL_NODE_UNKNOWN)
                    *node = mfl_node_from(mfl_gp_field(gp, mfl_block_place(job, block, column, row, layer)), 0);
            }
        }
    }
}

/* Pooling has blurred the field, and interpolating between nodes will blur it again. This takes both out in advance,
 * by the field's second differences. */
static void sharpen(const struct mfl_job *job, struct mfl_block *block, double spread_m2)
{
    int width = mfl_block_width(block), count = block->layer_count * width * width;
    const int strides[3] = {1, width, width * width}, sizes[3] = {width, width, block->layer_count};
    double amount = 1.0 / 12 + spread_m2 / 2 / square(job->traits.spacing_m);
    struct mfl_node *blurred = mfl_alloc((size_t)count, sizeof *blurred);
    memcpy(blurred, block->nodes, count * sizeof *blurred);
    for (int n = 0; n < count; n++) {
        if (blurred[n].sigma == MFL_NODE_UNKNOWN)
            continue;
        struct vec3 here_ut = mfl_node_field(blurred[n]), bend_ut = {0};
        for (int axis = 0; axis < (job->traits.surface == MFL_SURFACE_NONE ? 3 : 2); axis++) {
            int at = n / strides[axis] % sizes[axis];
            if (at == 0 || at == sizes[axis] - 1)
                continue;
            struct mfl_node before = blurred[n - strides[axis]], after = blurred[n + strides[axis]];
            if (before.sigma != MFL_NODE_UNKNOWN && after.sigma != MFL_NODE_UNKNOWN)
                bend_ut = vec3_add(
                    bend_ut, vec3_add_scaled(vec3_add(mfl_node_field(before), mfl_node_field(after)), here_ut, -2));
        }
        block->nodes[n] = mfl_node_from(vec3_add_scaled(here_ut, bend_ut, -amount), blurred[n].sigma * MFL_NODE_UT);
    }
    free(blurred);
}

static void fit_storey(const struct mfl_job *job, struct mfl_block *block, struct mfl_selection segments)
{
    struct layers layers = layers_near(job, block, &segments);
    if (!layers.count)
        return;
    add_layers(block, &layers);
    struct mfl_block part = *block; /* A view of these layers alone. */
    part.nodes = mfl_block_node(block, 0, 0, layers.first);
    part.low_layer += layers.first;
    part.layer_count = layers.count;
    bool any = false;
    for (size_t i = 0; i < segments.count; i++)
        any |= mark_known(job, &part, segments.items[i]->position_m);
    if (!any)
        return;
    struct mfl_gp gp = fit_process(job, &segments, core_of(job, block), &block->outliers);
    predict_field(job, &part, &gp);
    sharpen(job, &part, gp.spread_m2);
    fill_sigmas(job, &part, &segments, &gp);
    mfl_gp_free(&gp);
}

static int compare_heights(const void *first, const void *second)
{
    const struct mfl_segment *a = *(struct mfl_segment *const *)first, *b = *(struct mfl_segment *const *)second;
    int order = mfl_compare_doubles(&a->position_m.z, &b->position_m.z);
    return order ? order : (a > b) - (a < b);
}

void mfl_block_fit(const struct mfl_job *job, struct mfl_block *block)
{
    struct mfl_box around = mfl_box_grown(core_of(job, block), (struct vec3){MARGIN_M, MARGIN_M, MARGIN_M / 2});
    struct mfl_selection segments = mfl_segments_within(&job->segments, around);
    if (segments.count)
        qsort(segments.items, segments.count, sizeof *segments.items, compare_heights);
    /* Storeys have floors of their own, and so processes of their own. */
    double gap_m = fmax(MFL_STOREY_GAP_M, 2 * mfl_block_reach_m(job).z + job->traits.spacing_m);
    for (size_t first = 0, end; first < segments.count; first = end) {
        end = first + 1;
        while (end < segments.count &&
               segments.items[end]->position_m.z - segments.items[end - 1]->position_m.z < gap_m)
            end++;
        fit_storey(job, block, (struct mfl_selection){segments.items + first, end - first});
    }
    free(segments.items);
}
