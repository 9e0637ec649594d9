#include "maps/fit/model/gp.h"

#include "proto/base/statistics.h"

#define KEY_SIZE 5

struct entry {
    int32_t key[KEY_SIZE];
    size_t pass;
    struct mfl_segment *segment;
};

static int compare_legs(const void *first, const void *second)
{
    const struct mfl_segment *a = *(struct mfl_segment *const *)first, *b = *(struct mfl_segment *const *)second;
    return a->leg != b->leg ? (a->leg > b->leg) - (a->leg < b->leg) : (a > b) - (a < b);
}

static int compare_keys(const struct entry *a, const struct entry *b)
{
    for (int k = 0; k < KEY_SIZE; k++)
        if (a->key[k] != b->key[k])
            return a->key[k] < b->key[k] ? -1 : 1;
    return 0;
}

static int compare_entries(const void *first, const void *second)
{
    const struct entry *a = first, *b = second;
    int order = compare_keys(a, b);
    return order ? order : (a->segment > b->segment) - (a->segment < b->segment);
}

static struct entry *sorted_entries(struct mfl_selection *selection, double side_m, enum mfl_pooling pooling)
{
    qsort(selection->items, selection->count, sizeof *selection->items, compare_legs);
    /* Cubes are centred on the mean height, so that they do not split a flat floor's readings in two. */
    double height_m = 0;
    for (size_t i = 0; i < selection->count; i++)
        height_m += selection->items[i]->position_m.z / (double)selection->count;
    struct entry *entries = mfl_alloc(selection->count, sizeof *entries);
    for (size_t i = 0, pass = 0; i < selection->count; i++) {
        struct mfl_segment *segment = selection->items[i];
        pass += i && segment->leg > selection->items[i - 1]->leg + 1;
        struct vec3 p = segment->position_m;
        entries[i] =
            (struct entry){{pooling == MFL_POOL_ALL ? 0 : (int32_t)pass,
                            pooling == MFL_POOL_EACH_SENSOR ? segment->sensor : 0, (int32_t)floor(p.x / side_m),
                            (int32_t)floor(p.y / side_m), (int32_t)floor((p.z - height_m) / side_m + 0.5)},
                           pass,
                           segment};
    }
    qsort(entries, selection->count, sizeof *entries, compare_entries);
    return entries;
}

static struct mfl_bin pooled(const struct entry *entries, size_t first, size_t end, const double *noise_shares)
{
    struct mfl_bin bin = {.pass = entries[first].pass, .first = first, .count = end - first};
    for (size_t i = first; i < end; i++)
        bin.weight += 1 / noise_shares[entries[i].segment->sensor];
    for (size_t i = first; i < end; i++) {
        const struct mfl_segment *segment = entries[i].segment;
        double share = 1 / noise_shares[segment->sensor] / bin.weight;
        bin.position_m = vec3_add_scaled(bin.position_m, segment->position_m, share);
        bin.field_ut = vec3_add_scaled(bin.field_ut, mfl_segment_field(segment), share);
        bin.pass_shares[entries[i].pass % MFL_PASS_SLOTS] += (float)share;
    }
    for (size_t i = first; i < end; i++) {
        struct vec3 d = vec3_sub(entries[i].segment->position_m, bin.position_m);
        double own_m2 = square(MFL_SEGMENT_M) / 12 * (1 - 1 / square(entries[i].segment->reading_count));
        bin.spread_m2 += (d.x * d.x + d.y * d.y + own_m2) / 2 / (double)bin.count;
    }
    return bin;
}

struct mfl_bins mfl_bins_pool(struct mfl_selection *selection, const double *noise_shares, double side_m,
                              enum mfl_pooling pooling)
{
    struct mfl_bins bins = {0};
    if (!selection->count)
        return bins;
    struct entry *entries = sorted_entries(selection, side_m, pooling);
    for (size_t first = 0, end; first < selection->count; first = end) {
        for (end = first; end < selection->count && !compare_keys(&entries[first], &entries[end]); end++)
            selection->items[end] = entries[end].segment;
        *MFL_PUSH(&bins) = pooled(entries, first, end, noise_shares);
    }
    free(entries);
    return bins;
}

double mfl_bins_keep_nearest(struct mfl_bins *bins, struct mfl_box box, size_t most)
{
    if (bins->count <= most)
        return INFINITY;
    double *distances_m = mfl_alloc(bins->count, sizeof *distances_m);
    for (size_t i = 0; i < bins->count; i++)
        distances_m[i] = mfl_box_distance(box, bins->items[i].position_m);
    qsort(distances_m, bins->count, sizeof *distances_m, mfl_compare_doubles);
    double limit_m = distances_m[most];
    free(distances_m);
    size_t kept = 0;
    for (size_t i = 0; i < bins->count; i++)
        if (mfl_box_distance(box, bins->items[i].position_m) < limit_m)
            bins->items[kept++] = bins->items[i];
    bins->count = kept;
    return limit_m;
}
