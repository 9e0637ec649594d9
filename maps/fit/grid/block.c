#include "maps/fit/grid/block.h"

#include <string.h>

#include "maps/fit/grid/local.h"
#include "maps/fit/grid/sigma.h"
#include "maps/fit/survey/squares.h"
#include "proto/base/statistics.h"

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

static void fit_storey(const struct mfl_job *job, struct mfl_block *block, struct mfl_selection strokes)
{
    struct layers layers = layers_near(job, block, &strokes);
    if (!layers.count)
        return;
    add_layers(block, &layers);
    struct mfl_block part = *block; /* A view of these layers alone. */
    part.nodes = mfl_block_node(block, 0, 0, layers.first);
    part.low_layer += layers.first;
    part.layer_count = layers.count;
    bool any = false;
    for (size_t i = 0; i < strokes.count; i++)
        any |= mark_known(job, &part, strokes.items[i]->position_m);
    if (!any)
        return;
    struct mfl_gp gp = mfl_local_fit(job, &strokes, core_of(job, block), &block->outliers);
    predict_field(job, &part, &gp);
    sharpen(job, &part, gp.spread_m2);
    mfl_sigma_fill(job, &part, &strokes, &gp);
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
