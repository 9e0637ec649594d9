#include "maps/store/database.h"

#include <string.h>

#include "proto/base/interrupt.h"
#include "proto/base/memory.h"

/* How much shorter the file is than its header says. Reads through SQLite's descriptor, because closing another
 * would drop every lock that this process holds on the file. */
static int64_t missing_bytes(struct mfl_store *store)
{
    sqlite3_file *file = NULL;
    uint8_t header[32];
    sqlite3_int64 size;
    sqlite3_file_control(store->db, "main", SQLITE_FCNTL_FILE_POINTER, (void *)&file);
    if (!file || !file->pMethods || file->pMethods->xFileSize(file, &size) != SQLITE_OK)
        return 0;
    if (file->pMethods->xRead(file, header, sizeof header, 0) != SQLITE_OK)
        return (int64_t)sizeof header - size;
    int64_t page_bytes = header[16] << 8 | header[17];
    int64_t pages = (int64_t)header[28] << 24 | header[29] << 16 | header[30] << 8 | header[31];
    return pages * page_bytes - size;
}

int mfl_db_check_length(struct mfl_store *store, struct mfl_err *err)
{
    int64_t missing = missing_bytes(store);
    return missing > 0 ? mfl_db_damaged(store, err, "it is truncated, by %lld bytes at least", (long long)missing) : 0;
}

static int fail_as_damaged(struct mfl_store *store, struct mfl_err *err)
{
    char cause[256];
    mfl_escape(cause, sizeof cause, sqlite3_errmsg(store->db));
    return mfl_db_check_length(store, err) < 0 ? -EBADMSG : mfl_db_damaged(store, err, "%s", cause);
}

int mfl_db_fail(struct mfl_store *store, struct mfl_err *err)
{
    int code = sqlite3_extended_errcode(store->db), cause = sqlite3_system_errno(store->db);
    if (code == SQLITE_READONLY_ROLLBACK)
        return mfl_fail(err, -EACCES,
                        "%s holds an interrupted change; run `mflctl map verify` on it as a user who may "
                        "write there",
                        store->path);
    switch (code & 0xff) {
    case SQLITE_FULL:
        return mfl_fail(err, -ENOSPC, "cannot write %s: the disk is full", store->path);
    case SQLITE_READONLY:
        return mfl_db_deny(store->path, true, err);
    case SQLITE_BUSY:
        return mfl_fail(err, -EBUSY, "%s stays locked by another program", store->path);
    case SQLITE_NOTADB:
        return mfl_fail(err, -EBADMSG, "%s is not a map database, or its header is damaged", store->path);
    case SQLITE_NOMEM:
        return mfl_fail(err, -ENOMEM, "out of memory while using %s", store->path);
    case SQLITE_CANTOPEN:
    case SQLITE_IOERR:
        if (cause == EACCES)
            return mfl_db_deny(store->path, false, err);
        /* SQLite tries to read what it could not make, and so loses the cause. */
        if (cause == ENOENT && code == SQLITE_CANTOPEN)
            return mfl_fail(err, -EIO, "cannot write %s: failed to make it or its journal; is the disk full?",
                            store->path);
        return mfl_fail(err, cause == ENOSPC || cause == EDQUOT ? -ENOSPC : -EIO, "cannot use %s: %s", store->path,
                        cause ? strerror(cause) : sqlite3_errmsg(store->db));
    default: /* The statements are fixed and sound, so whatever else goes wrong is the file's fault. */
        return fail_as_damaged(store, err);
    }
}

json_t *mfl_db_error_json(const struct mfl_err *err)
{
    char text[sizeof err->text];
    return json_string(mfl_escape(text, sizeof text, err->text));
}

int mfl_db_prepare(struct mfl_store *store, const char *sql, const struct mfl_map_ref *ref, sqlite3_stmt **out,
                   struct mfl_err *err)
{
    if (sqlite3_prepare_v2(store->db, sql, -1, out, NULL) != SQLITE_OK)
        return mfl_db_fail(store, err);
    int map = sqlite3_bind_parameter_index(*out, ":map"), number = sqlite3_bind_parameter_index(*out, ":number");
    if (ref && map)
        sqlite3_bind_text(*out, map, ref->name, -1, SQLITE_STATIC);
    if (ref && number)
        sqlite3_bind_int(*out, number, ref->version);
    return 0;
}

int mfl_db_step(struct mfl_store *store, sqlite3_stmt *statement, struct mfl_err *err)
{
    int code = sqlite3_step(statement);
    return code == SQLITE_ROW ? 1 : code == SQLITE_DONE ? 0 : mfl_db_fail(store, err);
}

int mfl_db_run(struct mfl_store *store, const char *sql, const struct mfl_map_ref *ref, int64_t *out,
               struct mfl_err *err)
{
    sqlite3_stmt *statement;
    int rc = mfl_db_prepare(store, sql, ref, &statement, err);
    if (rc < 0)
        return rc;
    rc = mfl_db_step(store, statement, err);
    if (out)
        *out = rc > 0 ? sqlite3_column_int64(statement, 0) : 0;
    sqlite3_finalize(statement);
    return MFL_MIN(rc, 0);
}

int mfl_db_begin_reading(struct mfl_store *store, struct mfl_err *err)
{
    int rc = store->db ? 0 : mfl_db_connect(store, MFL_STORE_CREATE, err);
    return rc < 0 ? rc : mfl_db_run(store, "BEGIN", NULL, NULL, err);
}

/* At once, since a reader that turned into a writer would fail rather than wait its turn. */
int mfl_db_begin_writing(struct mfl_store *store, struct mfl_err *err)
{
    int rc = store->db ? 0 : mfl_db_connect(store, MFL_STORE_CREATE, err);
    if (rc < 0)
        return rc;
    mfl_interrupt_hold();
    store->holds_signals = true;
    return mfl_db_run(store, "BEGIN IMMEDIATE", NULL, NULL, err);
}

/* Deleting the journal is what commits. SQLite then syncs the folder and trims the file, and either may yet fail. */
static int commit(struct mfl_store *store, struct mfl_err *err)
{
    if (sqlite3_exec(store->db, "COMMIT", NULL, NULL, NULL) == SQLITE_OK)
        return 0;
    int code = sqlite3_extended_errcode(store->db), rc = mfl_db_fail(store, err);
    if (code == SQLITE_IOERR_DIR_FSYNC || code == SQLITE_IOERR_TRUNCATE)
        mfl_err_prefix(err, "the change may have been stored all the same, which `mflctl map list` shows");
    return rc;
}

int mfl_db_end(struct mfl_store *store, int result, struct mfl_err *err)
{
    if (!store->db)
        return result;
    if (result == 0 && store->holds_signals && mfl_interrupt_waits())
        result = mfl_fail(err, -EINTR, "interrupted");
    /* A reader has nothing to commit, and must be able to finish after it has met damage. */
    if (result == 0 && sqlite3_txn_state(store->db, NULL) == SQLITE_TXN_WRITE)
        result = commit(store, err);
    if (!sqlite3_get_autocommit(store->db))
        sqlite3_exec(store->db, "ROLLBACK", NULL, NULL, NULL);
    /* After a failed write SQLite leaves the undoing to the next read, which might come from a user who cannot. */
    if (result < 0)
        sqlite3_exec(store->db, "PRAGMA user_version", NULL, NULL, NULL);
    if (store->holds_signals && mfl_interrupt_waits())
        mfl_db_disconnect(store);
    if (store->holds_signals)
        mfl_interrupt_release();
    store->holds_signals = false;
    return result;
}

int mfl_db_check(struct mfl_store *store, const char *table, struct mfl_err *err)
{
    char sql[64], finding[256];
    snprintf(sql, sizeof sql, "PRAGMA integrity_check(%s)", table ? table : "1");
    sqlite3_stmt *statement;
    int rc = mfl_db_prepare(store, sql, NULL, &statement, err);
    if (rc < 0)
        return rc;
    rc = mfl_db_step(store, statement, err);
    const char *text = rc > 0 ? (const char *)sqlite3_column_text(statement, 0) : NULL;
    if (text && strcmp(text, "ok") != 0) {
        const char *last_line = strrchr(text, '\n');
        rc = mfl_db_damaged(store, err, "%s", mfl_escape(finding, sizeof finding, last_line ? last_line + 1 : text));
    }
    sqlite3_finalize(statement);
    return MFL_MIN(rc, 0);
}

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
