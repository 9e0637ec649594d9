/* Lays an update over its parent. */
#include "maps/fit/grid/grid.h"

#define CHANGE_SIGMAS 2.0 /* Per axis. From here on a difference starts to count as a change. */
#define LEAST_SHARE 0.05  /* A node in which the fresh map would have less is left as it was. */
/* A fresh node loses its say between these multiples of a reading's noise. So the re-survey fades out before its
 * edge, and leaves no step. */
#define FADE_FROM 1.5
#define FADE_TO 3.0
#define HIGHEST_SENSOR_M 2.0

struct merging {
    const struct mfl_map_traits *traits;
    double noise_ut;
    size_t changed_nodes;
};

/* Returns whether the field there has changed. */
static bool merge_node(struct mfl_node *node, struct mfl_node fresh, double noise_ut)
{
    if (fresh.sigma == MFL_NODE_UNKNOWN)
        return false;
    if (node->sigma == MFL_NODE_UNKNOWN) {
        *node = fresh;
        return false;
    }
    struct vec3 difference_ut = vec3_sub(mfl_node_field(fresh), mfl_node_field(*node));
    double old_ut2 = square(node->sigma * MFL_NODE_UT), new_ut2 = square(fresh.sigma * MFL_NODE_UT);
    double excess = vec3_dot(difference_ut, difference_ut) / 3 / (old_ut2 + new_ut2) / square(CHANGE_SIGMAS);
    /* What the field may have moved by since the parent was made. */
    double change_ut2 = excess > 1 ? square(CHANGE_SIGMAS) * (square(excess) - 1) * (old_ut2 + new_ut2) : 0;
    double say = clamp((FADE_TO - sqrt(fmax(new_ut2 - old_ut2, 0)) / noise_ut) / (FADE_TO - FADE_FROM), 0, 1);
    double share = say * (old_ut2 + change_ut2) / (old_ut2 + change_ut2 + new_ut2);
    if (share < LEAST_SHARE)
        return false;
    double doubt_ut2 = old_ut2 + fmin(change_ut2, vec3_dot(difference_ut, difference_ut) / 3);
    *node = mfl_node_from(vec3_add_scaled(mfl_node_field(*node), difference_ut, share),
                          sqrt(square(1 - share) * doubt_ut2 + square(share) * new_ut2));
    return excess > 1 && vec3_norm(difference_ut) > 3 * noise_ut;
}

typedef MFL_ARRAY(struct mfl_sheet) sheet_list;

static sheet_list merged_sheets(const struct mfl_tile *old, const struct mfl_tile *fresh, struct merging *merging)
{
    sheet_list sheets = {0};
    bool changed[MFL_TILE_NODES][MFL_TILE_NODES] = {0};
    for (uint32_t o = 0, f = 0; o < old->sheet_count || f < fresh->sheet_count;) {
        int32_t old_layer = o < old->sheet_count ? old->sheets[o].layer : INT32_MAX;
        int32_t fresh_layer = f < fresh->sheet_count ? fresh->sheets[f].layer : INT32_MAX;
        struct mfl_sheet *sheet = MFL_PUSH(&sheets);
        *sheet = old_layer <= fresh_layer ? old->sheets[o++] : fresh->sheets[f++];
        if (old_layer != fresh_layer)
            continue;
        for (int j = 0; j < MFL_TILE_NODES; j++)
            for (int i = 0; i < MFL_TILE_NODES; i++)
                changed[j][i] |= merge_node(&sheet->nodes[j][i], fresh->sheets[f].nodes[j][i], merging->noise_ut);
        f++;
    }
    for (int j = 0; j < MFL_TILE_CELLS; j++)
        for (int i = 0; i < MFL_TILE_CELLS; i++)
            merging->changed_nodes += changed[j][i];
    return sheets;
}

/* Whether two patches are one storey, judged where they come closest to each other. */
static bool same_storey(const struct mfl_floor_patch *a, const struct mfl_floor_patch *b)
{
    enum { SIDE = MFL_FLOOR_NODES };
    int nearest = INT32_MAX;
    bool same = false;
    for (int m = 0; m < SIDE * SIDE; m++) {
        for (int n = 0; n < SIDE * SIDE; n++) {
            float step_m = a->height_m[m / SIDE][m % SIDE] - b->height_m[n / SIDE][n % SIDE];
            int apart = abs(m / SIDE - n / SIDE) + abs(m % SIDE - n % SIDE);
            if (!isnan(step_m) && apart < nearest) {
                nearest = apart;
                same = fabsf(step_m) < MFL_STOREY_GAP_M;
            }
        }
    }
    return same;
}

typedef MFL_ARRAY(struct mfl_floor_patch) floor_list;

/* How much a map's word counts for a node of its floor: the better it knows the field over it, the nearer it drove. */
static double floor_weight(const struct mfl_map_traits *traits, const struct mfl_tile *tile, int i, int j,
                           double height_m)
{
    enum { STRIDE = MFL_TILE_CELLS / MFL_FLOOR_CELLS };
    double least = INT16_MAX;
    for (const struct mfl_sheet *sheet = tile->sheets; sheet < tile->sheets + tile->sheet_count; sheet++) {
        double above_m = traits->z_origin_m + sheet->layer * traits->spacing_m - height_m;
        int16_t sigma = sheet->nodes[STRIDE * j][STRIDE * i].sigma;
        if (sigma != MFL_NODE_UNKNOWN && above_m > -MFL_STOREY_GAP_M / 2 && above_m < HIGHEST_SENSOR_M)
            least = fmin(least, sigma + 1);
    }
    return 1 / square(square(least));
}

static void merge_patch(const struct mfl_map_traits *traits, const struct mfl_tile *old, const struct mfl_tile *fresh,
                        struct mfl_floor_patch *patch, const struct mfl_floor_patch *over)
{
    for (int j = 0; j < MFL_FLOOR_NODES; j++) {
        for (int i = 0; i < MFL_FLOOR_NODES; i++) {
            float *height_m = &patch->height_m[j][i], over_m = over->height_m[j][i];
            if (isnan(*height_m) || isnan(over_m)) {
                *height_m = isnan(over_m) ? *height_m : over_m;
                continue;
            }
            double odds = floor_weight(traits, fresh, i, j, over_m) / floor_weight(traits, old, i, j, *height_m);
            if (odds > LEAST_SHARE)
                *height_m += (float)(odds / (1 + odds)) * (over_m - *height_m);
        }
    }
}

static floor_list merged_floors(const struct mfl_map_traits *traits, const struct mfl_tile *old,
                                const struct mfl_tile *fresh)
{
    floor_list floors = {0};
    for (uint32_t o = 0; o < old->floor_count; o++)
        *MFL_PUSH(&floors) = old->floors[o];
    for (const struct mfl_floor_patch *patch = fresh->floors; patch < fresh->floors + fresh->floor_count; patch++) {
        uint32_t o = 0;
        while (o < old->floor_count && !same_storey(&old->floors[o], patch))
            o++;
        if (o < old->floor_count)
            merge_patch(traits, old, fresh, &floors.items[o], patch);
        else
            *MFL_PUSH(&floors) = *patch;
    }
    return floors;
}

static struct mfl_tile *merged_tile(const struct mfl_tile *old, const struct mfl_tile *fresh, struct merging *merging)
{
    sheet_list sheets = merged_sheets(old, fresh, merging);
    floor_list floors = merged_floors(merging->traits, old, fresh);
    struct mfl_tile *tile =
        mfl_tile_copy(&(struct mfl_tile){old->ix, old->iy, (uint32_t)sheets.count, (uint32_t)floors.count, sheets.items,
                                         floors.count ? floors.items : old->floors});
    free(sheets.items);
    free(floors.items);
    return tile;
}

int mfl_merge_maps(const struct mfl_map *parent, const struct mfl_map *fresh, struct mfl_map **out,
                   struct mfl_merge_summary *summary, struct mfl_err *err)
{
    struct merging merging = {mfl_map_traits(parent), fmax(mfl_map_traits(fresh)->noise_ut, MFL_NODE_UT)};
    struct mfl_tile **tiles = mfl_alloc(mfl_map_tile_count(parent) + mfl_map_tile_count(fresh), sizeof *tiles);
    *summary = (struct mfl_merge_summary){0};
    for (size_t i = 0; i < mfl_map_tile_count(parent); i++) {
        const struct mfl_tile *old = mfl_map_tile(parent, i), *over = mfl_map_find_tile(fresh, old->ix, old->iy);
        tiles[summary->tiles++] = over ? merged_tile(old, over, &merging) : mfl_tile_copy(old);
        summary->untouched_tiles += !over;
    }
    for (size_t i = 0; i < mfl_map_tile_count(fresh); i++) {
        const struct mfl_tile *added = mfl_map_tile(fresh, i);
        if (!mfl_map_find_tile(parent, added->ix, added->iy))
            tiles[summary->tiles++] = mfl_tile_copy(added);
    }
    summary->changed_m2 = (double)merging.changed_nodes * square(mfl_map_traits(parent)->spacing_m);
    return mfl_map_create(mfl_map_traits(parent), tiles, summary->tiles, out, err);
}
