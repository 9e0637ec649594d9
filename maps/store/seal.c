#include "maps/store/seal.h"

#include "maps/store/digest.h"

#define MAX_RECORD_BYTES (4 << 20)

json_t *mfl_unseal(sqlite3_stmt *row)
{
    const struct mfl_digest *seal = sqlite3_column_blob(row, 0);
    const char *text = sqlite3_column_blob(row, 1);
    size_t size = (size_t)sqlite3_column_bytes(row, 1);
    if (sqlite3_column_bytes(row, 0) != sizeof *seal || !text || size > MAX_RECORD_BYTES ||
        !mfl_digest_matches(seal, text, size))
        return NULL;
    return json_loadb(text, size, 0, NULL);
}

int mfl_insert_sealed(struct mfl_store *store, sqlite3_stmt *insert, const json_t *record, struct mfl_err *err)
{
    char *text = json_dumps(record, JSON_COMPACT);
    size_t size = text ? strlen(text) : SIZE_MAX;
    if (size > MAX_RECORD_BYTES) {
        free(text);
        return mfl_fail(err, -EFBIG, "a version's inputs, parameters and report may take %d MiB at most",
                        MAX_RECORD_BYTES >> 20);
    }
    struct mfl_digest seal = mfl_digest_of(text, size);
    sqlite3_bind_blob(insert, sqlite3_bind_parameter_index(insert, ":seal"), &seal, sizeof seal, SQLITE_TRANSIENT);
    sqlite3_bind_text(insert, sqlite3_bind_parameter_index(insert, ":record"), text, (int)size, free);
    return mfl_db_step(store, insert, err);
}
