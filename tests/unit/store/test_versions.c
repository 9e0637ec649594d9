#include "tests/unit/store/fixtures.h"

static void random_maps_come_back_bit_for_bit(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 12; seed++) {
        struct mfl_map *map = random_map(seed, 1 + seed * seed, 0);
        save_to("maps.db", "hall", map);
        assert_ok(load_as("maps.db", "hall", map));
        mfl_map_release(&map);
    }
}

/* Checksums are compared between machines and releases, so this number may never change. */
static void a_checksum_depends_on_the_map_alone(void **state)
{
    (void)state;
    struct mfl_tile **tiles = (struct mfl_tile **)mfl_alloc(1, sizeof *tiles);
    tiles[0] = mfl_tile_create(-1, 2, 1, 1);
    tiles[0]->sheets[0].nodes[3][4] = (struct mfl_node){{1, -2, 300}, 4};
    tiles[0]->floors[0].height_m[1][2] = 0.25F;
    tiles[0]->floors[0].height_m[2][1] = -NAN; /* As x86 makes them; ARM's have no sign. */
    struct mfl_map *map = NULL;
    assert_ok(mfl_map_create(&(struct mfl_map_traits){0.125, 0.5, 1, 0.25, MFL_SURFACE_BODY}, tiles, 1, &map, &err));
    struct mfl_store *store = open_store("maps.db");
    struct mfl_version version;
    for (int i = 0; i < 2; i++) {
        assert_ok(
            mfl_store_save(store, i ? "a" : "b", map, &(struct mfl_provenance){.note = i ? "x" : "y"}, &version, &err));
        assert_string_equal(version.checksum, "205b39b82e2cee65b0031f4c56bbfac5e1a1ac5e7ee33b011877cc5261daa78d");
    }
    mfl_store_close(&store);
    mfl_map_release(&map);
}

static void versions_share_the_tiles_they_have_in_common(void **state)
{
    (void)state;
    struct mfl_map *first = random_map(1, 300, 290), *second = random_map(2, 300, 290);
    save_to("maps.db", "hall", first);
    size_t alone = file_size("maps.db");
    save_to("maps.db", "hall", second);
    assert_true(file_size("maps.db") < alone + alone / 6);

    struct mfl_store *store = open_store("maps.db");
    json_auto_t *described = NULL;
    assert_ok(mfl_store_describe(store, REF("hall", 2), &described, &err));
    assert_int_equal(json_integer_value(json_object_get(described, "shared_tiles")), 290);
    assert_ok(mfl_store_remove(store, REF("hall", 1), &err));
    assert_ok(load_as("maps.db", "hall", second));
    assert_ok(mfl_store_remove_map(store, "hall", &err));
    assert_true(file_size("maps.db") < alone / 4);
    mfl_store_close(&store);
    mfl_map_release(&first);
    mfl_map_release(&second);
}

enum { MAPS = 5, STEPS = 80 };

/* What a database of one name should hold. */
struct model {
    struct mfl_map *maps[MAPS];
    const struct mfl_map *versions[STEPS + 2];
    int active, last;
};

static void take_random_step(struct mfl_store *store, struct model *model, struct mfl_random *random)
{
    int number = model->last + 1 - (int)below(random, MFL_MIN(5, model->last + 1));
    int absent = model->versions[number] ? 0 : -ENOENT;
    struct mfl_provenance provenance = {.keep_active = below(random, 3) == 0};
    struct mfl_version saved;
    switch (below(random, 4)) {
    case 0:
        assert_int_equal(mfl_store_activate(store, REF("hall", number), &err), absent);
        model->active = absent ? model->active : number;
        break;
    case 1:
        assert_int_equal(mfl_store_remove(store, REF("hall", number), &err), number == model->active ? -EBUSY : absent);
        model->versions[number] = number == model->active ? model->versions[number] : NULL;
        break;
    default:
        model->versions[++model->last] = model->maps[below(random, MAPS)];
        assert_ok(mfl_store_save(store, "hall", model->versions[model->last], &provenance, &saved, &err));
        assert_int_equal(saved.ref.version, model->last);
        model->active = provenance.keep_active && model->active ? model->active : model->last;
    }
}

static void any_series_of_changes_matches_a_simple_model(void **state)
{
    (void)state;
    struct model model = {0};
    struct mfl_random random = {7};
    struct mfl_store *store = open_store("maps.db");
    for (size_t m = 0; m < MAPS; m++)
        model.maps[m] = random_map(m, 5, m);
    for (int step = 0; step < STEPS; step++) {
        take_random_step(store, &model, &random);
        assert_int_equal(load_as("maps.db", "hall", model.versions[model.active]), model.active ? 0 : -ENOENT);
        for (int number = 1; number <= model.last && step % 8 == 7; number++) {
            char ref[32];
            snprintf(ref, sizeof ref, "hall@%d", number);
            assert_int_equal(load_as("maps.db", ref, model.versions[number]), model.versions[number] ? 0 : -ENOENT);
        }
    }
    assert_true(verifies("maps.db"));
    mfl_store_close(&store);
    for (size_t m = 0; m < MAPS; m++)
        mfl_map_release(&model.maps[m]);
}

static void an_export_does_not_depend_on_its_database(void **state)
{
    (void)state;
    struct mfl_map *map = random_map(1, 9, 4), *other = random_map(2, 30, 4);
    save_to("here.db", "hall", map);
    save_to("there.db", "yard", other);
    struct mfl_store *here = open_store("here.db"), *there = open_store("there.db");
    assert_ok(mfl_store_export(here, REF("hall", 0), "first.mflmap", NULL, &err));
    assert_ok(mfl_store_import(there, "first.mflmap", NULL, NULL, &err));
    assert_ok(mfl_store_export(there, REF("hall", 0), "second.mflmap", NULL, &err));
    struct image first = read_image("first.mflmap"), second = read_image("second.mflmap");
    assert_int_equal(first.size, second.size);
    assert_memory_equal(first.bytes, second.bytes, first.size);
    assert_ok(load_as("second.mflmap", "hall@1", map));

    assert_refused(mfl_store_import(there, "first.mflmap", &(struct mfl_import){.max_bytes = 1000}, NULL, &err), -EFBIG,
                   "limit");
    free(first.bytes);
    free(second.bytes);
    mfl_store_close(&here);
    mfl_store_close(&there);
    mfl_map_release(&map);
    mfl_map_release(&other);
}

static void a_bad_story_stores_nothing(void **state)
{
    (void)state;
    struct mfl_map *map = random_map(1, 1, 0);
    struct mfl_store *store = open_store("maps.db");
    char long_note[MFL_STORE_MAX_NOTE + 2] = "";
    memset(long_note, 'x', MFL_STORE_MAX_NOTE + 1);
#define SAVE_WITH(...) mfl_store_save(store, "hall", map, &(struct mfl_provenance){__VA_ARGS__}, NULL, &err)
    assert_refused(SAVE_WITH(.note = long_note), -EINVAL, "4096 bytes");
    assert_refused(SAVE_WITH(.note = "\xff"), -EINVAL, "UTF-8");
    assert_refused(SAVE_WITH(.inputs = "{"), -EINVAL, "inputs must be JSON");
    assert_refused(SAVE_WITH(.parent = 3), -ENOENT, "no map named hall");
    assert_true(mfl_store_save(store, "hall'; --", map, NULL, NULL, &err) < 0);
    assert_refused(load_as("maps.db", "hall", map), -ENOENT, "it has none");
    mfl_store_close(&store);
    mfl_map_release(&map);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(random_maps_come_back_bit_for_bit),
        scratch_test(a_checksum_depends_on_the_map_alone),
        scratch_test(versions_share_the_tiles_they_have_in_common),
        scratch_test(any_series_of_changes_matches_a_simple_model),
        scratch_test(an_export_does_not_depend_on_its_database),
        scratch_test(a_bad_story_stores_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
