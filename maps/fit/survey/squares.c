#include "maps/fit/survey/segments.h"

#include "proto/base/statistics.h"

struct mfl_square mfl_square_at(struct vec3 place_m)
{
    return (struct mfl_square){(int32_t)floor(place_m.x / MFL_SQUARE_M), (int32_t)floor(place_m.y / MFL_SQUARE_M),
                               place_m};
}

static int order(const struct mfl_square *square, int32_t column, int32_t row)
{
    return square->row != row ? square->row - row : square->column - column;
}

static int compare_squares(const void *first, const void *second)
{
    const struct mfl_square *a = first, *b = second;
    int across = order(a, b->column, b->row);
    return across ? across : mfl_compare_doubles(&a->mean_m.z, &b->mean_m.z);
}

void mfl_squares_merge(struct mfl_squares *squares)
{
    struct mfl_square *items = squares->items;
    size_t kept = 0;
    if (squares->count)
        qsort(items, squares->count, sizeof *items, compare_squares);
    for (size_t first = 0, end; first < squares->count; first = end) {
        struct mfl_square merged = items[first];
        struct vec3 offset_m = {0};
        for (end = first + 1; end < squares->count && !order(&items[end], merged.column, merged.row) &&
                              items[end].mean_m.z - items[end - 1].mean_m.z < MFL_STOREY_GAP_M;
             end++)
            offset_m = vec3_add(offset_m, vec3_sub(items[end].mean_m, merged.mean_m));
        merged.depth_m = items[end - 1].mean_m.z - merged.mean_m.z;
        merged.mean_m = vec3_add_scaled(merged.mean_m, offset_m, 1 / (double)(end - first));
        items[kept++] = merged;
    }
    squares->count = kept;
}

/* One row of segments at a time, so that there never is a square for each of them. */
struct mfl_squares mfl_squares_of_segments(const struct mfl_segments *segments)
{
    struct mfl_squares squares = {0}, row = {0};
    for (size_t i = 0; i < segments->count; i++) {
        const struct mfl_segment *segment = &segments->items[i];
        if (segment->reading_count)
            *MFL_PUSH(&row) = mfl_square_at(segment->position_m);
        if (i + 1 < segments->count && mfl_segment_row(segment[1].position_m) == mfl_segment_row(segment->position_m))
            continue;
        mfl_squares_merge(&row);
        for (size_t k = 0; k < row.count; k++)
            *MFL_PUSH(&squares) = row.items[k];
        row.count = 0;
    }
    free(row.items);
    return squares;
}

size_t mfl_squares_seek(const struct mfl_squares *squares, int32_t column, int32_t row)
{
    size_t low = 0, high = squares->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (order(&squares->items[middle], column, row) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

const struct mfl_square *mfl_squares_find(const struct mfl_squares *squares, int32_t column, int32_t row, double z_m)
{
    for (size_t i = mfl_squares_seek(squares, column, row);
         i < squares->count && !order(&squares->items[i], column, row); i++)
        if (fabs(squares->items[i].mean_m.z - z_m) < MFL_STOREY_GAP_M)
            return &squares->items[i];
    return NULL;
}
