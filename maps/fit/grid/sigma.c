#include "maps/fit/grid/sigma.h"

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
static int choose_step(const struct mfl_job *job, const struct mfl_selection *strokes, double z_m)
{
    if (job->traits.surface == MFL_SURFACE_NONE)
        return 3;
    for (size_t i = 0; i < strokes->count; i++)
        if (fabs(strokes->items[i]->position_m.z - z_m) < 0.6 * job->traits.spacing_m)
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

void mfl_sigma_fill(const struct mfl_job *job, const struct mfl_block *block, const struct mfl_selection *strokes,
                    const struct mfl_gp *gp)
{
    int width = mfl_block_width(block);
    struct coarse_layer *layers = mfl_alloc((size_t)block->layer_count, sizeof *layers);
    struct mfl_places places = {0};
    for (int layer = 0; layer < block->layer_count; layer++) {
        layers[layer].step = choose_step(job, strokes, mfl_block_place(job, block, 0, 0, layer).z);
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
