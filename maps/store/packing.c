#include "maps/store/packing.h"

#include <endian.h>
#include <string.h>
#include <sys/mman.h>

#include "proto/base/memory.h"

#define BLOCK_BYTES ((size_t)32 << 20) /* From this size on, glibc always gives a block back to the system. */
#define HUGE_PAGE_BYTES ((size_t)2 << 20)

static void ask_for_huge_pages(uint8_t *start, size_t size)
{
    size_t skipped = -(uintptr_t)start % HUGE_PAGE_BYTES;
    if (size >= skipped + HUGE_PAGE_BYTES) /* Where they are refused, small ones do. */
        madvise(start + skipped, (size - skipped) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES, MADV_HUGEPAGE);
}

/* Its sheets and floors are not initialised. */
static struct mfl_tile *new_tile(struct mfl_blocks *blocks, uint32_t sheet_count, uint32_t floor_count)
{
    size_t size = sheet_count * sizeof(struct mfl_sheet) + floor_count * sizeof(struct mfl_floor_patch);
    struct mfl_tile *tile;
    if (blocks->next && size <= blocks->room) {
        tile = mfl_alloc(1, sizeof *tile);
    } else {
        blocks->room = MFL_MAX(size, MFL_MIN(blocks->expected_bytes, BLOCK_BYTES));
        tile = mfl_realloc(NULL, 1, sizeof *tile + blocks->room);
        blocks->next = (uint8_t *)(tile + 1);
        ask_for_huge_pages(blocks->next, blocks->room);
    }
    *tile = (struct mfl_tile){.sheet_count = sheet_count, .floor_count = floor_count, .sheets = (void *)blocks->next};
    tile->floors = (struct mfl_floor_patch *)(tile->sheets + sheet_count);
    blocks->next += size;
    blocks->room -= size;
    blocks->expected_bytes -= MFL_MIN(size, blocks->expected_bytes);
    return tile;
}

enum {
    NODE_VALUES = 4,
    ROW_VALUES = NODE_VALUES * MFL_TILE_NODES,
    SHEET_VALUES = ROW_VALUES * MFL_TILE_NODES,
};

_Static_assert(sizeof(((struct mfl_sheet *)0)->nodes) == 2 * (size_t)SHEET_VALUES, "nodes have no padding");
_Static_assert(MFL_TILE_NODES == 17 && MFL_FLOOR_NODES == 9, "stored tiles have this shape for good");

/* Processors differ in the NaN that they make. */
#define NO_HEIGHT_BITS 0x7fc00000u

static void put_u32(uint8_t **at, uint32_t value)
{
    value = htole32(value);
    memcpy(*at, &value, sizeof value);
    *at += sizeof value;
}

static uint32_t take_u32(const uint8_t **at)
{
    uint32_t value;
    memcpy(&value, *at, sizeof value);
    *at += sizeof value;
    return le32toh(value);
}

/* The field is smooth, so differences along both axes are small. Folding their signs leaves the high bytes nearly
 * all zero, and these are kept apart from the low ones. */
static void pack_nodes(const struct mfl_sheet *sheet, uint8_t *low, uint8_t *high)
{
    uint16_t values[SHEET_VALUES];
    memcpy(values, sheet->nodes, sizeof values);
    for (int k = SHEET_VALUES - 1; k >= ROW_VALUES; k--)
        values[k] -= values[k - ROW_VALUES];
    for (int k = SHEET_VALUES - 1; k >= NODE_VALUES; k--)
        values[k] -= values[k - NODE_VALUES];
    for (int k = 0; k < SHEET_VALUES; k++) {
        uint16_t folded = (uint16_t)(values[k] << 1 ^ -(values[k] >> 15));
        low[k] = (uint8_t)folded;
        high[k] = (uint8_t)(folded >> 8);
    }
}

static void unpack_nodes(const uint8_t *low, const uint8_t *high, struct mfl_sheet *sheet)
{
    uint16_t values[SHEET_VALUES];
    for (int k = 0; k < SHEET_VALUES; k++) {
        uint16_t folded = (uint16_t)(low[k] | high[k] << 8);
        values[k] = (uint16_t)(folded >> 1 ^ -(folded & 1));
    }
    for (int k = NODE_VALUES; k < SHEET_VALUES; k++)
        values[k] += values[k - NODE_VALUES];
    for (int k = ROW_VALUES; k < SHEET_VALUES; k++)
        values[k] += values[k - ROW_VALUES];
    memcpy(sheet->nodes, values, sizeof values);
}

static void pack_floor(const struct mfl_floor_patch *floor, uint8_t **at)
{
    for (int j = 0; j < MFL_FLOOR_NODES; j++)
        for (int i = 0; i < MFL_FLOOR_NODES; i++) {
            uint32_t bits = NO_HEIGHT_BITS;
            if (isfinite(floor->height_m[j][i]))
                memcpy(&bits, &floor->height_m[j][i], sizeof bits);
            put_u32(at, bits);
        }
}

static void unpack_floor(const uint8_t **at, struct mfl_floor_patch *floor)
{
    for (int j = 0; j < MFL_FLOOR_NODES; j++)
        for (int i = 0; i < MFL_FLOOR_NODES; i++) {
            uint32_t bits = take_u32(at);
            float height_m;
            memcpy(&height_m, &bits, sizeof bits);
            floor->height_m[j][i] = isfinite(height_m) ? height_m : NAN;
        }
}

static uint64_t size_for(uint64_t sheet_count, uint64_t floor_count)
{
    return MFL_PACKED_HEADER_BYTES + sheet_count * MFL_PACKED_SHEET_BYTES +
           floor_count * (uint64_t)MFL_PACKED_FLOOR_BYTES;
}

size_t mfl_packed_size(const struct mfl_tile *tile)
{
    return size_for(tile->sheet_count, tile->floor_count);
}

void mfl_pack_tile(const struct mfl_tile *tile, uint8_t *out)
{
    put_u32(&out, (uint32_t)tile->ix);
    put_u32(&out, (uint32_t)tile->iy);
    put_u32(&out, tile->sheet_count);
    put_u32(&out, tile->floor_count);
    for (size_t s = 0; s < tile->sheet_count; s++)
        put_u32(&out, (uint32_t)tile->sheets[s].layer);
    for (size_t f = 0; f < tile->floor_count; f++)
        pack_floor(&tile->floors[f], &out);
    for (size_t s = 0; s < tile->sheet_count; s++)
        pack_nodes(&tile->sheets[s], out + s * SHEET_VALUES, out + (tile->sheet_count + s) * SHEET_VALUES);
}

struct mfl_tile *mfl_unpack_tile(const uint8_t *bytes, size_t size, struct mfl_blocks *blocks)
{
    if (size < MFL_PACKED_HEADER_BYTES)
        return NULL;
    int32_t ix = (int32_t)take_u32(&bytes);
    int32_t iy = (int32_t)take_u32(&bytes);
    uint32_t sheet_count = take_u32(&bytes);
    uint32_t floor_count = take_u32(&bytes);
    if (size != size_for(sheet_count, floor_count))
        return NULL;

    struct mfl_tile *tile = new_tile(blocks, sheet_count, floor_count);
    tile->ix = ix;
    tile->iy = iy;
    for (size_t s = 0; s < sheet_count; s++)
        tile->sheets[s].layer = (int32_t)take_u32(&bytes);
    for (size_t f = 0; f < floor_count; f++)
        unpack_floor(&bytes, &tile->floors[f]);
    for (size_t s = 0; s < sheet_count; s++)
        unpack_nodes(bytes + s * SHEET_VALUES, bytes + (sheet_count + s) * SHEET_VALUES, &tile->sheets[s]);
    return tile;
}
