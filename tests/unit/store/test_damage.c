/* Whatever happens to the file, a version loads as it was stored or is refused with the reason. */
#include "tests/unit/store/fixtures.h"

#include "maps/store/database.h"
#include "maps/store/packing.h"
#include "maps/store/record.h"

/* Returns whether anything was refused. */
static bool check_whole_or_refused(struct mfl_map *const maps[2])
{
    static const char *const refs[] = {"hall@1", "hall@2", "hall"};
    bool refused = false;
    for (size_t i = 0; i < COUNT(refs); i++) {
        int rc = load_as("hurt.db", refs[i], maps[i > 0]);
        if (rc < 0) {
            assert_contains(err.text, "hurt.db");
            if (rc != -EBADMSG && rc != -ENOTSUP)
                fail_msg("%s is refused, but not as damaged: %s", refs[i], err.text);
            refused = true;
        }
    }
    assert_false(refused && verifies("hurt.db"));
    return refused;
}

static struct image store_two_versions(struct mfl_map *maps[2])
{
    for (int i = 0; i < 2; i++)
        save_to("maps.db", "hall", maps[i] = random_map(i, 3, 1));
    return read_image("maps.db");
}

static void release(struct image image, struct mfl_map *maps[2])
{
    free(image.bytes);
    mfl_map_release(&maps[0]);
    mfl_map_release(&maps[1]);
}

/* Every byte of the file's header, the start of each page and a seeded share of the rest; all with EVERY_BYTE set. */
static void a_flipped_bit_never_gives_a_wrong_field(void **state)
{
    (void)state;
    struct mfl_map *maps[2];
    struct image image = store_two_versions(maps);
    struct mfl_random random = {1};
    size_t tried = 0, refused = 0;
    for (size_t at = 0; at < image.size; at++) {
        if (!getenv("EVERY_BYTE") && at >= 120 && at % 8192 >= 20 && below(&random, image.bytes[at] ? 16 : 400) > 0)
            continue;
        uint8_t bit = (uint8_t)(1 << below(&random, 8));
        image.bytes[at] ^= bit;
        write_image("hurt.db", image);
        image.bytes[at] ^= bit;
        tried++;
        refused += check_whole_or_refused(maps);
    }
    print_message("%zu of %zu flips were refused, and the others changed nothing\n", refused, tried);
    assert_true(refused > 300);
    release(image, maps);
}

static void a_truncated_file_is_called_so(void **state)
{
    (void)state;
    struct mfl_map *maps[2];
    struct image image = store_two_versions(maps);
    /* To SQLite a file of one byte is empty, and it is refused as that. */
    for (size_t size = 2; size < image.size; size += size < 128 ? 9 : 512 - size % 512) {
        write_image("hurt.db", (struct image){image.bytes, size});
        assert_true(check_whole_or_refused(maps));
        assert_contains(err.text, size < 24 && strstr(err.text, "header") ? "header" : "truncated");
    }
    write_image("hurt.db", (struct image){image.bytes, image.size - 1});
    assert_true(check_whole_or_refused(maps));
    assert_contains(err.text, "truncated");
    release(image, maps);
}

static void run_sql(const char *sql)
{
    sqlite3 *db;
    assert_int_equal(sqlite3_open("maps.db", &db), SQLITE_OK);
    assert_int_equal(sqlite3_exec(db, sql, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(db);
}

static void damage_stays_within_the_version_that_has_it(void **state)
{
    (void)state;
    struct mfl_map *maps[2];
    struct image image = store_two_versions(maps);
    struct mfl_store *store = open_store("maps.db");
    assert_ok(mfl_store_export(store, REF("hall", 2), "spare.mflmap", NULL, &err));
    run_sql("UPDATE tile SET data = (SELECT data FROM tile WHERE rowid = 1) WHERE rowid = 5");
    assert_refused(load_as("maps.db", "hall", NULL), -EBADMSG, "tile 3 of 3 fails its checksum");
    assert_ok(load_as("maps.db", "hall@1", maps[0]));
    assert_ok(mfl_store_activate(store, REF("hall", 1), &err));
    assert_refused(mfl_store_activate(store, REF("hall", 2), &err), -EBADMSG, "tile 3 of 3");
    assert_refused(mfl_store_export(store, REF("hall", 2), "spare.mflmap", NULL, &err), -EBADMSG, "tile 3 of 3");

    assert_ok(mfl_store_import(store, "spare.mflmap", NULL, NULL, &err));
    assert_ok(load_as("maps.db", "hall@2", maps[1]));
    assert_true(verifies("maps.db"));
    mfl_store_close(&store);
    release(image, maps);
}

static void a_map_large_enough_for_threads_loads_and_names_its_damage(void **state)
{
    (void)state;
    struct mfl_map *map = random_map(1, 3100, 0);
    save_to("maps.db", "hall", map);
    assert_ok(load_as("maps.db", "hall", map));
    run_sql("DELETE FROM tile WHERE rowid = 2000");
    assert_refused(load_as("maps.db", "hall", map), -EBADMSG, "tile 2000 of 3100 is missing");
    mfl_map_release(&map);
}

/* With a seal that fits, as a faulty writer would leave it. */
static void rewrite_record(const char *key, json_int_t value)
{
    struct mfl_store *store = open_store("maps.db");
    struct mfl_record record;
    sqlite3_stmt *update;
    assert_ok(mfl_record_read(store, REF("hall", 2), &record, &err));
    json_object_set_new(record.json, key, json_integer(value));
    assert_ok(mfl_db_prepare(store, "UPDATE version SET seal = :seal, record = :record WHERE number = 2", NULL, &update,
                             &err));
    assert_ok(mfl_insert_sealed(store, update, record.json, &err));
    sqlite3_finalize(update);
    mfl_record_release(&record);
    mfl_store_close(&store);
}

static void absurd_sizes_in_a_record_are_refused(void **state)
{
    (void)state;
    static const struct {
        const char *key;
        json_int_t value;
        const char *words;
    } cases[] = {
        {"tiles", INT64_MAX, "impossible size"},      {"tiles", -1, "impossible size"},
        {"tiles", 2000000, "wrong length"},           {"packed_bytes", INT64_MAX, "impossible size"},
        {"packed_bytes", 8000000000, "fall short"},   {"packed_bytes", 0, "past the declared size"},
        {"created", INT64_MAX, "malformed"},          {"traits", 1, "malformed"},
        {"version", 1, "belongs to another version"},
    };
    struct mfl_map *maps[2];
    struct image image = store_two_versions(maps);
    for (size_t i = 0; i < COUNT(cases); i++) {
        write_image("maps.db", image);
        rewrite_record(cases[i].key, cases[i].value);
        assert_refused(load_as("maps.db", "hall", NULL), -EBADMSG, cases[i].words);
    }
    release(image, maps);
}

static void absurd_sizes_in_a_tile_are_refused_before_any_allocation(void **state)
{
    (void)state;
    struct mfl_map *maps[2];
    struct image image = store_two_versions(maps);
    /* The header of a Zstandard frame that promises a terabyte. */
    run_sql("UPDATE tile SET data = x'28b52ffde00000000000010000010000' WHERE rowid = 1");
    assert_refused(load_as("maps.db", "hall", NULL), -EBADMSG, "tile 1 of 3 cannot be decompressed");

    struct mfl_blocks blocks = {0};
    for (int count_at = 8; count_at <= 12; count_at += 4) {
        uint8_t packed[MFL_PACKED_HEADER_BYTES + MFL_PACKED_SHEET_BYTES] = {[8] = 1};
        memset(packed + count_at, 0xff, 4);
        assert_null(mfl_unpack_tile(packed, sizeof packed, &blocks));
    }
    assert_null(blocks.next);
    release(image, maps);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_flipped_bit_never_gives_a_wrong_field),
        scratch_test(a_truncated_file_is_called_so),
        scratch_test(damage_stays_within_the_version_that_has_it),
        scratch_test(a_map_large_enough_for_threads_loads_and_names_its_damage),
        scratch_test(absurd_sizes_in_a_record_are_refused),
        scratch_test(absurd_sizes_in_a_tile_are_refused_before_any_allocation),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
