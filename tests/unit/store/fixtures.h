/* Random maps, and short ways to store and compare them. */
#pragma once

#include "tests/unit/scratch.h"

#include <sys/stat.h>

#include "maps/store/store.h"
#include "proto/base/memory.h"
#include "proto/base/random.h"

static struct mfl_err err;

#define assert_ok(call)                                                                                                \
    do {                                                                                                               \
        if ((call) < 0)                                                                                                \
            fail_msg("%s failed: %s", #call, err.text);                                                                \
    } while (0)

#define assert_refused(call, code, words)                                                                              \
    do {                                                                                                               \
        assert_int_equal(call, code);                                                                                  \
        assert_contains(err.text, words);                                                                              \
    } while (0)

#define REF(name, version) (&(struct mfl_map_ref){name, version})

static inline uint32_t below(struct mfl_random *random, size_t limit)
{
    return (uint32_t)(mfl_random_bits(random) % limit);
}

/* Smooth for the most part, with any bits at all here and there. */
static inline struct mfl_tile *random_tile(struct mfl_random *random, int32_t ix, int32_t iy)
{
    uint32_t sheet_count = 1 + below(random, 3);
    struct mfl_tile *tile = mfl_tile_create(ix, iy, sheet_count, below(random, 3));
    int32_t layer = -5;
    for (uint32_t s = 0; s < tile->sheet_count; s++) {
        tile->sheets[s].layer = layer += 1 + (int32_t)below(random, 2);
        for (int j = 0; j < MFL_TILE_NODES; j++)
            for (int i = 0; i < MFL_TILE_NODES; i++) {
                struct mfl_node *node = &tile->sheets[s].nodes[j][i];
                uint64_t bits = mfl_random_bits(random);
                *node = (struct mfl_node){{(int16_t)(9 * i), (int16_t)(-7 * j), (int16_t)(i * j - 3000)}, 20};
                if (below(random, 16) == 0)
                    memcpy(node, &bits, sizeof *node);
            }
    }
    for (uint32_t f = 0; f < tile->floor_count; f++)
        for (int j = 1; j < MFL_FLOOR_NODES; j++)
            tile->floors[f].height_m[j][below(random, MFL_FLOOR_NODES)] = (float)mfl_random_normal(random);
    return tile;
}

/* The first `common` tiles are the same whatever the seed. */
static inline struct mfl_map *random_map(uint64_t seed, size_t count, size_t common)
{
    struct mfl_tile **tiles = (struct mfl_tile **)mfl_alloc(count, sizeof *tiles);
    for (size_t t = 0; t < count; t++) {
        struct mfl_random random = {t + (t < common ? 0 : (seed + 1) << 32)};
        tiles[t] = random_tile(&random, (int32_t)(t % 50) - 2, (int32_t)(t / 50) - 1);
    }
    struct mfl_map *map = NULL;
    assert_ok(
        mfl_map_create(&(struct mfl_map_traits){0.1, 1.0 / 3, 0.7, 0.4, MFL_SURFACE_BODY}, tiles, count, &map, &err));
    return map;
}

static inline void assert_same_map(const struct mfl_map *got, const struct mfl_map *want)
{
    assert_memory_equal(mfl_map_traits(got), mfl_map_traits(want), offsetof(struct mfl_map_traits, surface));
    assert_int_equal(mfl_map_traits(got)->surface, mfl_map_traits(want)->surface);
    assert_int_equal(mfl_map_tile_count(got), mfl_map_tile_count(want));
    for (size_t t = 0; t < mfl_map_tile_count(want); t++) {
        const struct mfl_tile *a = mfl_map_tile(got, t), *b = mfl_map_tile(want, t);
        assert_memory_equal(a, b, offsetof(struct mfl_tile, sheets));
        assert_memory_equal(a->sheets, b->sheets, b->sheet_count * sizeof *b->sheets);
        assert_memory_equal(a->floors, b->floors, b->floor_count * sizeof *b->floors);
    }
}

static inline struct mfl_store *open_store(const char *path)
{
    struct mfl_store *store = NULL;
    assert_ok(mfl_store_open(path, MFL_STORE_CREATE, &store, &err));
    return store;
}

static inline void save_to(const char *path, const char *name, const struct mfl_map *map)
{
    struct mfl_store *store = open_store(path);
    assert_ok(mfl_store_save(store, name, map, NULL, NULL, &err));
    mfl_store_close(&store);
}

/* Returns why the version does not load, or 0 if it loads as `want`. Anything else fails the test. */
static inline int load_as(const char *path, const char *ref, const struct mfl_map *want)
{
    struct mfl_map *map = NULL;
    int rc = mfl_store_load_from(path, ref, &map, NULL, &err);
    if (rc == 0)
        assert_same_map(map, want);
    mfl_map_release(&map);
    return rc;
}

static inline bool verifies(const char *path)
{
    struct mfl_store *store = NULL;
    json_auto_t *findings = NULL;
    if (mfl_store_open(path, MFL_STORE_READ, &store, &err) == 0)
        assert_ok(mfl_store_verify(store, NULL, &findings, &err));
    mfl_store_close(&store);
    return json_is_true(json_object_get(findings, "ok"));
}

static inline size_t file_size(const char *path)
{
    struct stat status;
    assert_int_equal(stat(path, &status), 0);
    return (size_t)status.st_size;
}

/* Release with free(bytes). */
struct image {
    uint8_t *bytes;
    size_t size;
};

static inline struct image read_image(const char *path)
{
    struct image image = {mfl_alloc(file_size(path), 1), file_size(path)};
    FILE *file = fopen(path, "rb");
    assert_int_equal(fread(image.bytes, 1, image.size, file), image.size);
    fclose(file);
    return image;
}

/* As a new file: emptying an old one makes some file systems wait for the disk. */
static inline void write_image(const char *path, struct image image)
{
    unlink(path);
    FILE *file = fopen(path, "wb");
    assert_int_equal(fwrite(image.bytes, 1, image.size, file), image.size);
    assert_int_equal(fclose(file), 0);
}
