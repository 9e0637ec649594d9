/* Any text as a version's record, under a seal that fits: what lies behind the checksum. */
#include "maps/store/record.h"
#include "tests/fuzz/store/exercise.h"

static struct mfl_store *store;
static struct mfl_err err;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc, (void)argv;
    close(create_database_file());
    struct mfl_tile **tiles = (struct mfl_tile **)mfl_alloc(1, sizeof *tiles);
    tiles[0] = mfl_tile_create(0, 0, 1, 1);
    struct mfl_map *map = NULL;
    REQUIRE(mfl_map_create(&(struct mfl_map_traits){0.125, 0, 1, 0.25, MFL_SURFACE_BODY}, tiles, 1, &map, &err) == 0);
    REQUIRE(mfl_store_open(database_path, MFL_STORE_CREATE, &store, &err) == 0);
    REQUIRE(sqlite3_exec(store->db, "PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY", NULL, NULL, NULL) == 0);
    REQUIRE(mfl_store_save(store, "hall", map, NULL, NULL, &err) == 0);
    mfl_map_release(&map);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct mfl_digest seal = mfl_digest_of(data, size);
    sqlite3_stmt *update;
    REQUIRE(mfl_db_prepare(store, "UPDATE version SET seal = ?, record = ?", NULL, &update, &err) == 0);
    sqlite3_bind_blob(update, 1, &seal, sizeof seal, SQLITE_STATIC);
    sqlite3_bind_text(update, 2, size ? (const char *)data : "", (int)size, SQLITE_STATIC);
    REQUIRE(mfl_db_step(store, update, &err) == 0);
    sqlite3_finalize(update);
    exercise_store(store);
    return 0;
}
