#include "maps/fit/grid/block.h"

#include <string.h>

#include "maps/fit/grid/local.h"
#include "maps/fit/survey/squares.h"
#include "proto/base/median.h"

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

static int16_t quantised(double value_ut)
{
    return (int16_t)lrint(clamp(value_ut / MFL_NODE_UT, -INT16_MAX, INT16_MAX));
}

struct mfl_node mfl_node_from(struct vec3 field_ut, double sigma_ut)
{
    return (struct mfl_node){{quantised(field_ut.x), quantised(field_ut.y), quantised(field_ut.z)},
                             quantised(fmax(sigma_ut, MFL_NODE_UT))};
}

/* Columns and rows count from the skirt's edge, layers from the lowest that is held. */
static struct vec3 node_place(const struct mfl_job *job, const struct mfl_block *block, int column, int row, int layer)
{
    double spacing_m = job->traits.spacing_m;
    return (struct vec3){(block->corner[0] - MFL_BLOCK_SKIRT + column) * spacing_m,
                         (block->corner[1] - MFL_BLOCK_SKIRT + row) * spacing_m,
                         job->traits.z_origin_m + (block->low_layer + layer) * spacing_m};
}

static struct mfl_node *node_at(const struct mfl_block *block, int column, int row, int layer)
{
    int width = mfl_block_width(block);
    return &block->nodes[(layer * width + row) * width + column];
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

/* Of the block's layers, those within reach of some strokes, which are ordered by height. */
static struct layers layers_near(const struct mfl_job *job, const struct mfl_block *block,
                                 const struct mfl_selection *strokes)
{
    double spacing_m = job->traits.spacing_m, reach_m = mfl_block_reach_m(job).z;
    double low_m = strokes->items[0]->position_m.z - job->traits.z_origin_m - reach_m;
    double high_m = strokes->items[strokes->count - 1]->position_m.z - job->traits.z_origin_m + reach_m;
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

/* Marks the nodes in an upright cylinder around a stroke as known. Returns whether there were any. */
static bool mark_known(const struct mfl_job *job, struct mfl_block *block, struct vec3 position_m)
{
    double per_m = 1 / job->traits.spacing_m, last = mfl_block_width(block) - 1;
    struct vec3 at = vec3_scale(vec3_sub(position_m, node_place(job, block, 0, 0, 0)), per_m);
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
                node_at(block, column, row, layer)->sigma = 0;
    }
    return any;
}

/* The variance costs far more than the field, so it is found on a coarser grid in each layer and interpolated. */
struct coarse_layer {
    int step, side;
    size_t first; /* Of its places, among those of all layers. */
};

/* The variance has fine detail only in the layers that the sensors ran through. */
static int coarse_step(const struct mfl_job *job, const struct mfl_selection *strokes, double z_m)
{
    if (job->traits.surface == MFL_SURFACE_NONE)
        return 3;
    for (size_t i = 0; i < strokes->count; i++)
        if (fabs(strokes->items[i]->position_m.z - z_m) < 0.6 * job->traits.spacing_m)
            return 2;
    return 4;
}

/* Through the nearest three by three places, since the variance grows with the square of the distance from a pass. */
static double coarse_variance(struct coarse_layer coarse, const float *variances_ut2, int column, int row)
{
    int middle[2];
    double weights[2][3], sum_ut2 = 0, least_ut2 = INFINITY;
    for (int axis = 0; axis < 2; axis++) {
        int node = axis ? row : column;
        middle[axis] = MFL_MIN(MFL_MAX((node + coarse.step / 2) / coarse.step, 1), coarse.side - 2);
        double t = (double)node / coarse.step - middle[axis];
        weights[axis][0] = t * (t - 1) / 2, weights[axis][1] = 1 - t * t, weights[axis][2] = t * (t + 1) / 2;
    }
    const float *corner = variances_ut2 + coarse.first + (middle[1] - 1) * coarse.side + middle[0] - 1;
    for (int j = 0; j < 3; j++) {
        for (int i = 0; i < 3; i++) {
            sum_ut2 += weights[0][i] * weights[1][j] * corner[j * coarse.side + i];
            least_ut2 = MFL_MIN(least_ut2, corner[j * coarse.side + i]);
        }
    }
    return MFL_MAX(sum_ut2, 0.7 * least_ut2);
}

static void predict_nodes(const struct mfl_job *job, struct mfl_block *block, const struct mfl_selection *strokes,
                          const struct mfl_gp *gp)
{
    int width = mfl_block_width(block);
    struct coarse_layer *layers = mfl_alloc((size_t)block->layer_count, sizeof *layers);
    struct mfl_places places = {0};
    for (int layer = 0; layer < block->layer_count; layer++) {
        int step = coarse_step(job, strokes, node_place(job, block, 0, 0, layer).z), side = (width - 1) / step + 1;
        layers[layer] = (struct coarse_layer){step, side, places.count};
        for (int n = 0; n < side * side; n++)
            *MFL_PUSH(&places) = node_place(job, block, n % side * step, n / side * step, layer);
    }
    float *variances_ut2 = mfl_alloc(places.count, sizeof *variances_ut2);
    mfl_gp_variances(gp, places.items, places.count, variances_ut2);
    for (size_t i = 0; i < places.count; i++)
        variances_ut2[i] *= (float)mfl_gp_roughness(gp, places.items[i]);
    for (int n = 0; n < block->layer_count * width * width; n++) {
        int column = n % width, row = n / width % width, layer = n / width / width;
        if (block->nodes[n].sigma != MFL_NODE_UNKNOWN)
            block->nodes[n] = mfl_node_from(mfl_gp_field(gp, node_place(job, block, column, row, layer)),
                                            sqrt(coarse_variance(layers[layer], variances_ut2, column, row)));
    }
    free(variances_ut2);
    free(places.items);
    free(layers);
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

static void fit_storey(const struct mfl_job *job, struct mfl_block *block, struct mfl_selection strokes)
{
    struct layers layers = layers_near(job, block, &strokes);
    if (!layers.count)
        return;
    add_layers(block, &layers);
    struct mfl_block part = *block; /* A view of these layers alone. */
    part.nodes = node_at(block, 0, 0, layers.first);
    part.low_layer += layers.first;
    part.layer_count = layers.count;
    bool any = false;
    for (size_t i = 0; i < strokes.count; i++)
        any |= mark_known(job, &part, strokes.items[i]->position_m);
    if (!any)
        return;
    struct mfl_gp gp = mfl_local_fit(job, &strokes, core_of(job, block), &block->outliers);
    predict_nodes(job, &part, &strokes, &gp);
    sharpen(job, &part, gp.spread_m2);
    mfl_gp_free(&gp);
}

static int compare_heights(const void *first, const void *second)
{
    const struct mfl_stroke *a = *(struct mfl_stroke *const *)first, *b = *(struct mfl_stroke *const *)second;
    int order = mfl_compare_doubles(&a->position_m.z, &b->position_m.z);
    return order ? order : (a > b) - (a < b);
}

void mfl_block_fit(const struct mfl_job *job, struct mfl_block *block)
{
    struct mfl_box around = mfl_box_grown(core_of(job, block), (struct vec3){MARGIN_M, MARGIN_M, MARGIN_M / 2});
    struct mfl_selection strokes = mfl_strokes_within(&job->strokes, around);
    if (strokes.count)
        qsort(strokes.items, strokes.count, sizeof *strokes.items, compare_heights);
    /* Storeys have floors of their own, and so processes of their own. */
    double gap_m = fmax(MFL_STOREY_GAP_M, 2 * mfl_block_reach_m(job).z + job->traits.spacing_m);
    for (size_t first = 0, end; first < strokes.count; first = end) {
        end = first + 1;
        while (end < strokes.count && strokes.items[end]->position_m.z - strokes.items[end - 1]->position_m.z < gap_m)
            end++;
        fit_storey(job, block, (struct mfl_selection){strokes.items + first, end - first});
    }
    free(strokes.items);
}
