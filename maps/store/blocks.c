#include "maps/store/blocks.h"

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

struct mfl_tile *mfl_blocks_new_tile(struct mfl_blocks *blocks, uint32_t sheet_count, uint32_t floor_count)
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
