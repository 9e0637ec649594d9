/* The table of versions. */
#include "maps/store/record.h"

#include <endian.h>

#include "maps/store/database.h"
#include "maps/store/packing.h"
#include "maps/store/tiles.h"

#define LAST_SECOND_OF_9999 253402300799

/* Names and numbers alike are stored, so neither may change. */
static const char *const surface_names[] = {"none", "body", "sensors"};
_Static_assert(MFL_SURFACE_NONE == 0 && MFL_SURFACE_BODY == 1 && MFL_SURFACE_SENSORS == 2, "checksums hold these");

static void checksum_of(const struct mfl_map_traits *traits, const struct mfl_digest *tiles, size_t tile_count,
                        char out[MFL_CHECKSUM_SIZE])
{
    const double numbers[] = {traits->spacing_m, traits->z_origin_m, traits->length_m, traits->noise_ut,
                              traits->surface};
    struct {
        uint64_t numbers[COUNT(numbers)];
        struct mfl_digest tiles;
    } content = {.tiles = mfl_digest_of(tiles, tile_count * sizeof *tiles)};
    memcpy(content.numbers, numbers, sizeof numbers);
    for (size_t i = 0; i < COUNT(numbers); i++)
        content.numbers[i] = htole64(content.numbers[i]);
    struct mfl_digest digest = mfl_digest_of(&content, sizeof content);
    mfl_digest_hex(&digest, out);
}

static bool parse_traits(json_t *json, struct mfl_map_traits *out)
{
    const char *surface;
    out->frame_sigma_m = 0;
    if (json_unpack(json, "{sF sF sF sF ss s?F}", "spacing_m", &out->spacing_m, "z_origin_m", &out->z_origin_m,
                    "length_m", &out->length_m, "noise_ut", &out->noise_ut, "surface", &surface, "frame_sigma_m",
                    &out->frame_sigma_m) != 0)
        return false;
    for (size_t i = 0; i < COUNT(surface_names); i++)
        if (strcmp(surface, surface_names[i]) == 0) {
            out->surface = (enum mfl_surface)i;
            return true;
        }
    return false;
}

/* Fills record from its JSON and the row's list of tiles. Returns what is wrong with them, or NULL. */
static const char *parse_record(sqlite3_stmt *row, struct mfl_record *record)
{
    struct mfl_version *version = &record->version;
    const char *name, *checksum, *note;
    json_int_t number, parent, created_s, tile_count, packed_bytes;
    double area_m2;
    json_t *traits;
    record->json = mfl_unseal(row);
    if (!record->json)
        return "its record fails its checksum";
    if (json_unpack(record->json, "{ss sI sI sI ss ss sI sI sF so}", "name", &name, "version", &number, "parent",
                    &parent, "created", &created_s, "note", &note, "checksum", &checksum, "tiles", &tile_count,
                    "packed_bytes", &packed_bytes, "area_m2", &area_m2, "traits", &traits) != 0 ||
        !parse_traits(traits, &version->traits) || parent < 0 || parent > MFL_MAX_MAP_VERSION || created_s < 0 ||
        created_s > LAST_SECOND_OF_9999 || strlen(note) > MFL_STORE_MAX_NOTE)
        return "its record is malformed";
    if (strcmp(name, version->ref.name) != 0 || number != version->ref.version)
        return "its record belongs to another version";
    if ((uint64_t)tile_count > MFL_STORE_MAX_TILES || (uint64_t)packed_bytes > MFL_STORE_MAX_BYTES)
        return "its record declares an impossible size";

    const void *tiles = sqlite3_column_blob(row, 2);
    if ((size_t)sqlite3_column_bytes(row, 2) != (size_t)tile_count * sizeof *record->tiles)
        return "its list of tiles has the wrong length";
    version->parent = (int)parent;
    version->created_s = created_s;
    version->tile_count = (size_t)tile_count;
    record->packed_bytes = (uint64_t)packed_bytes;
    record->tiles = mfl_alloc(version->tile_count, sizeof *record->tiles);
    if (tiles)
        memcpy(record->tiles, tiles, version->tile_count * sizeof *record->tiles);
    checksum_of(&version->traits, record->tiles, version->tile_count, version->checksum);
    return strcmp(checksum, version->checksum) == 0 ? NULL : "its list of tiles fails its checksum";
}

static int read_row(struct mfl_store *store, struct mfl_record *record, struct mfl_err *err)
{
    const struct mfl_map_ref *ref = &record->version.ref;
    sqlite3_stmt *select;
    int rc = mfl_db_prepare(store, "SELECT seal, record, tiles FROM version WHERE map = :map AND number = :number", ref,
                            &select, err);
    if (rc < 0)
        return rc;
    rc = mfl_db_step(store, select, err);
    const char *flaw = rc > 0 ? parse_record(select, record) : NULL;
    sqlite3_finalize(select);
    if (rc == 0 && record->version.active)
        flaw = "this version is active but missing";
    else if (rc == 0)
        return mfl_record_explain_absence(store, ref, err);
    if (flaw)
        rc = mfl_db_damaged(store, err, "%s", flaw);
    return rc < 0 ? mfl_fail_within(err, rc, "map %s@%d", ref->name, ref->version) : 0;
}

int mfl_record_read(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_record *out, struct mfl_err *err)
{
    *out = (struct mfl_record){.version.ref = *ref};
    struct mfl_head head = {0};
    int rc = mfl_name_check("map", ref->name, err);
    if (rc == 0) /* A version asked for by number does not depend on the head. */
        rc = (ref->version ? mfl_head_recover : mfl_head_read)(store, ref->name, &head, err);
    if (rc < 0)
        return rc;
    if (ref->version == 0 && head.active == 0)
        return mfl_record_explain_absence(store, ref, err);
    out->version.ref.version = ref->version ? ref->version : head.active;
    out->version.active = out->version.ref.version == head.active;
    return read_row(store, out, err);
}

void mfl_record_release(struct mfl_record *record)
{
    json_decref(record->json);
    free(record->tiles);
    *record = (struct mfl_record){0};
}

int mfl_record_load(struct mfl_store *store, const struct mfl_record *record, struct mfl_map **out, struct mfl_err *err)
{
    const struct mfl_version *version = &record->version;
    struct mfl_tile **tiles = (struct mfl_tile **)mfl_alloc(version->tile_count, sizeof(struct mfl_tile *));
    struct mfl_map *checked = NULL;
    int rc = mfl_tiles_get(store, record->tiles, version->tile_count, record->packed_bytes, tiles, err);
    if (rc < 0)
        free((void *)tiles);
    else if (mfl_map_create(&version->traits, tiles, version->tile_count, out ? out : &checked, err) < 0)
        rc = mfl_fail_within(err, -EBADMSG, "%s is damaged", store->path);
    mfl_map_release(&checked);
    return rc < 0 ? mfl_fail_within(err, rc, "map %s@%d", version->ref.name, version->ref.version) : 0;
}

/* Each unbroken run of known nodes, one above the other, is one storey's worth of area. */
static size_t count_surveyed_nodes(const struct mfl_tile *tile)
{
    size_t count = 0;
    for (uint32_t s = 0; s < tile->sheet_count; s++) {
        const struct mfl_sheet *sheet = &tile->sheets[s];
        const struct mfl_sheet *below = s > 0 && sheet[-1].layer == sheet->layer - 1 ? sheet - 1 : NULL;
        for (int j = 0; j < MFL_TILE_CELLS; j++)
            for (int i = 0; i < MFL_TILE_CELLS; i++)
                count += sheet->nodes[j][i].sigma != MFL_NODE_UNKNOWN &&
                         (!below || below->nodes[j][i].sigma == MFL_NODE_UNKNOWN);
    }
    return count;
}

static json_t *compose_record(const struct mfl_map_ref *ref, const struct mfl_map *map, const struct mfl_digest *tiles,
                              uint64_t packed_bytes)
{
    const struct mfl_map_traits *traits = mfl_map_traits(map);
    struct mfl_box box = mfl_map_bounds(map);
    size_t tile_count = mfl_map_tile_count(map), nodes = 0;
    for (size_t i = 0; i < tile_count; i++)
        nodes += count_surveyed_nodes(mfl_map_tile(map, i));
    char checksum[MFL_CHECKSUM_SIZE];
    checksum_of(traits, tiles, tile_count, checksum);
    return json_pack("{ss si ss sI sI sf s{sf sf sf sf ss sf} s{s[fff] s[fff]}}", "name", ref->name, "version",
                     ref->version, "checksum", checksum, "tiles", (json_int_t)tile_count, "packed_bytes",
                     (json_int_t)packed_bytes, "area_m2", (double)nodes * square(traits->spacing_m), "traits",
                     "spacing_m", traits->spacing_m, "z_origin_m", traits->z_origin_m, "length_m", traits->length_m,
                     "noise_ut", traits->noise_ut, "surface", surface_names[traits->surface], "frame_sigma_m",
                     traits->frame_sigma_m, "bounds", "low_m", box.low_m.x, box.low_m.y, box.low_m.z, "high_m",
                     box.high_m.x, box.high_m.y, box.high_m.z);
}

static int insert_row(struct mfl_store *store, const struct mfl_map_ref *ref, const json_t *json,
                      const struct mfl_digest *tiles, size_t tile_count, struct mfl_err *err)
{
    sqlite3_stmt *insert;
    int rc =
        mfl_db_prepare(store, "REPLACE INTO version VALUES (:map, :number, :seal, :record, ?5)", ref, &insert, err);
    if (rc < 0)
        return rc;
    sqlite3_bind_blob64(insert, 5, tiles, tile_count * sizeof *tiles, SQLITE_STATIC);
    rc = mfl_insert_sealed(store, insert, json, err);
    sqlite3_finalize(insert);
    return rc;
}

int mfl_record_write(struct mfl_store *store, const struct mfl_map_ref *ref, const struct mfl_map *map, json_t *story,
                     struct mfl_err *err)
{
    size_t tile_count = mfl_map_tile_count(map);
    uint64_t packed_bytes = 0;
    for (size_t i = 0; i < tile_count; i++)
        packed_bytes += mfl_packed_size(mfl_map_tile(map, i));
    if (tile_count > MFL_STORE_MAX_TILES || packed_bytes > MFL_STORE_MAX_BYTES)
        return mfl_fail(err, -EFBIG, "a stored map may have %d tiles and %d GiB at most", MFL_STORE_MAX_TILES,
                        (int)(MFL_STORE_MAX_BYTES >> 30));

    struct mfl_digest *tiles = mfl_alloc(tile_count, sizeof *tiles);
    int rc = mfl_tiles_put(store, map, tiles, err);
    json_auto_t *json = rc == 0 ? compose_record(ref, map, tiles, packed_bytes) : NULL;
    if (rc == 0 && json_object_update_missing(json, story) != 0)
        rc = mfl_fail(err, -EINVAL, "a map needs finite dimensions to be stored");
    if (rc == 0)
        rc = insert_row(store, ref, json, tiles, tile_count, err);
    free(tiles);
    return rc;
}

int mfl_record_list(struct mfl_store *store, const char *name, mfl_ref_list *refs, struct mfl_err *err)
{
    sqlite3_stmt *select;
    int rc = mfl_db_prepare(store, "SELECT map, number FROM version ORDER BY map, number", NULL, &select, err);
    while (rc >= 0 && (rc = mfl_db_step(store, select, err)) > 0) {
        const char *map = (const char *)sqlite3_column_text(select, 0);
        int64_t number = sqlite3_column_int64(select, 1);
        if (!map || mfl_name_check("map", map, err) < 0 || number < 1 || number > MFL_MAX_MAP_VERSION) {
            rc = mfl_db_damaged(store, err, "a version has an impossible name or number");
        } else if (!name || strcmp(map, name) == 0) {
            *MFL_PUSH(refs) = mfl_map_ref_to(map, (int)number);
        }
    }
    sqlite3_finalize(select);
    return rc;
}

/* What there is instead: the numbers of this map's versions or, if it has none, the names of the maps. */
static int list_alternatives(struct mfl_store *store, const struct mfl_map_ref *ref, bool *has_map, char *out,
                             size_t size, struct mfl_err *err)
{
    mfl_ref_list refs = {0};
    int rc = mfl_record_list(store, ref->name, &refs, err);
    *has_map = refs.count > 0;
    if (rc == 0 && !*has_map)
        rc = mfl_record_list(store, NULL, &refs, err);
    snprintf(out, size, "none");
    for (size_t i = 0, used = 0; i < refs.count && used < size; i++) {
        const struct mfl_map_ref *other = &refs.items[i];
        if (*has_map)
            used += (size_t)snprintf(out + used, size - used, "%s%d", i ? ", " : "", other->version);
        else if (i == 0 || strcmp(other->name, other[-1].name) != 0)
            used += (size_t)snprintf(out + used, size - used, "%s%s", i ? ", " : "", other->name);
    }
    free(refs.items);
    return rc;
}

int mfl_record_explain_absence(struct mfl_store *store, const struct mfl_map_ref *ref, struct mfl_err *err)
{
    char others[400];
    bool has_map = false;
    int rc = mfl_db_check(store, "version", err);
    if (rc == 0)
        rc = list_alternatives(store, ref, &has_map, others, sizeof others, err);
    if (rc < 0)
        return rc;
    if (has_map)
        return mfl_fail(err, -ENOENT, "%s has no version %d of map %s; it has %s", store->path, ref->version, ref->name,
                        others);
    return mfl_fail(err, -ENOENT, "%s has no map named %s; it has %s", store->path, ref->name, others);
}
