/* Opens a database, and makes sure that it is one of ours before anything in it is believed. */
#include <fcntl.h>
#include <libgen.h>
#include <sodium.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "maps/store/database.h"
#include "proto/base/interrupt.h"
#include "proto/base/memory.h"

#define APPLICATION_ID 0x4d464c44 /* "MFLD" */
#define FORMAT_VERSION 1
#define LOCK_WAIT_MS 120000
#define LOCK_RETRY_MS 10
#define MAX_ROW_BYTES (96 << 20)

/* Stored files are compared with these texts, so a change to one is a new format version. */
static const char *const tables[] = {
    "CREATE TABLE map (name TEXT PRIMARY KEY, seal BLOB NOT NULL, record TEXT NOT NULL) WITHOUT ROWID",
    ("CREATE TABLE version (map TEXT NOT NULL, number INTEGER NOT NULL, seal BLOB NOT NULL, record TEXT NOT NULL, "
     "tiles BLOB NOT NULL, PRIMARY KEY (map, number))"),
    "CREATE TABLE tile (digest BLOB NOT NULL PRIMARY KEY, data BLOB NOT NULL)",
};

/* The journal stays a rollback journal: a write-ahead log needs write access even to read, and is lost by a copy. */
static const char settings[] = "PRAGMA synchronous = EXTRA; PRAGMA cell_size_check = ON; PRAGMA cache_size = -1024";

/* Returns 1 if a file can be made there. */
static int check_folder(const char *path, struct mfl_err *err)
{
    char *copy = mfl_strdup(path);
    int cause = euidaccess(dirname(copy), W_OK | X_OK) == 0 ? 0 : errno;
    free(copy);
    if (cause == EACCES)
        return mfl_db_deny(path, true, err);
    return cause ? mfl_fail(err, -cause, "cannot make map database %s: %s", path, strerror(cause)) : 1;
}

static int check_path(const char *path, enum mfl_store_mode mode, struct mfl_err *err)
{
    struct stat status;
    if (stat(path, &status) != 0) {
        int cause = errno;
        if (cause == ENOENT && mode >= MFL_STORE_CREATE && *path)
            return check_folder(path, err);
        if (cause == EACCES)
            return mfl_db_deny(path, false, err);
        return mfl_fail(err, -cause, "cannot open map database %s: %s", path, strerror(cause));
    }
    if (!S_ISREG(status.st_mode))
        return mfl_fail(err, -EINVAL, "cannot open map database %s: it is not a regular file", path);
    return 0;
}

static int wait_for_lock(void *context, int attempts)
{
    (void)context;
    return attempts < LOCK_WAIT_MS / LOCK_RETRY_MS && !mfl_interrupt_waits() && sqlite3_sleep(LOCK_RETRY_MS);
}

/* Even readers ask for write access, which SQLite forgoes where there is none: with it they can undo the change
 * that a killed writer left behind. */
static int connect_to_file(struct mfl_store *store, enum mfl_store_mode mode, struct mfl_err *err)
{
    int fd = mode == MFL_STORE_CREATE ? open(store->path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644) : -1;
    if (fd >= 0) {
        mfl_db_share_with_folder(fd, store->path);
        close(fd);
    }
    /* To SQLite, ":memory:" and "file:..." are not paths. */
    char *plain_path = mfl_format("%s%s", store->path[0] == '/' ? "" : "./", store->path);
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | (mode == MFL_STORE_CREATE ? SQLITE_OPEN_CREATE : 0);
    int code = sqlite3_open_v2(plain_path, &store->db, flags, NULL);
    free(plain_path);
    if (code != SQLITE_OK)
        return mfl_db_fail(store, err);

    sqlite3_busy_handler(store->db, wait_for_lock, NULL);
    sqlite3_limit(store->db, SQLITE_LIMIT_LENGTH, MAX_ROW_BYTES);
    sqlite3_db_config(store->db, SQLITE_DBCONFIG_DEFENSIVE, 1, NULL);
    sqlite3_db_config(store->db, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL);
    sqlite3_db_config(store->db, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
    sqlite3_db_config(store->db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
    if (sqlite3_exec(store->db, settings, NULL, NULL, NULL) != SQLITE_OK)
        return mfl_db_fail(store, err);
    return mode == MFL_STORE_READ ? mfl_db_run(store, "PRAGMA query_only = ON", NULL, NULL, err) : 0;
}

/* Blank is an empty file, or one whose creation was cut short. */
static int find_out_if_blank(struct mfl_store *store, bool *blank, struct mfl_err *err)
{
    int64_t objects = 0, id = 0;
    int rc = mfl_db_run(store, "SELECT count(*) FROM sqlite_schema", NULL, &objects, err);
    if (rc == 0)
        rc = mfl_db_run(store, "PRAGMA application_id", NULL, &id, err);
    *blank = objects == 0 && id == 0;
    return rc;
}

static int create_tables(struct mfl_store *store, struct mfl_err *err)
{
    for (size_t i = 0; i < COUNT(tables); i++)
        if (sqlite3_exec(store->db, tables[i], NULL, NULL, NULL) != SQLITE_OK)
            return mfl_db_fail(store, err);
    char sql[96];
    snprintf(sql, sizeof sql, "PRAGMA application_id = %d; PRAGMA user_version = %d", APPLICATION_ID, FORMAT_VERSION);
    return sqlite3_exec(store->db, sql, NULL, NULL, NULL) == SQLITE_OK ? 0 : mfl_db_fail(store, err);
}

static int initialise(struct mfl_store *store, struct mfl_err *err)
{
    if (sqlite3_exec(store->db, "PRAGMA page_size = 8192; PRAGMA auto_vacuum = FULL", NULL, NULL, NULL) != SQLITE_OK)
        return mfl_db_fail(store, err);
    bool blank = false;
    int rc = mfl_db_begin_writing(store, err);
    if (rc == 0) /* Another process may have come first. */
        rc = find_out_if_blank(store, &blank, err);
    if (rc == 0 && blank)
        rc = create_tables(store, err);
    return mfl_db_end(store, rc, err);
}

static int check_identity(struct mfl_store *store, struct mfl_err *err)
{
    int64_t id = 0, format = 0;
    int rc = mfl_db_run(store, "PRAGMA application_id", NULL, &id, err);
    if (rc == 0)
        rc = mfl_db_run(store, "PRAGMA user_version", NULL, &format, err);
    if (rc < 0)
        return rc;
    if (id != APPLICATION_ID)
        return mfl_fail(err, -EBADMSG, "%s is not a map database: its application id is 0x%08x, and mfld's is 0x%08x",
                        store->path, (unsigned)id, APPLICATION_ID);
    if (format > FORMAT_VERSION)
        return mfl_fail(err, -ENOTSUP,
                        "%s has map format %lld, and mfld " MFL_VERSION " reads up to %d: it needs a "
                        "newer mfld",
                        store->path, (long long)format, FORMAT_VERSION);
    return format < 1 ? mfl_db_damaged(store, err, "its format version is %lld", (long long)format) : 0;
}

static int check_tables(struct mfl_store *store, struct mfl_err *err)
{
    sqlite3_stmt *statement;
    int rc = mfl_db_prepare(store, "SELECT 1 FROM sqlite_schema WHERE sql = ?", NULL, &statement, err);
    for (size_t i = 0; rc >= 0 && i < COUNT(tables); i++) {
        sqlite3_reset(statement);
        sqlite3_bind_text(statement, 1, tables[i], -1, SQLITE_STATIC);
        rc = mfl_db_step(store, statement, err);
        if (rc == 0)
            rc = mfl_db_damaged(store, err, "a table is missing or altered");
    }
    sqlite3_finalize(statement);
    return MFL_MIN(rc, 0);
}

static int connect_checked(struct mfl_store *store, enum mfl_store_mode mode, struct mfl_err *err)
{
    bool blank = false;
    int rc = connect_to_file(store, mode, err);
    if (rc == 0)
        rc = find_out_if_blank(store, &blank, err);
    if (rc == 0 && blank)
        rc = mode == MFL_STORE_CREATE ? initialise(store, err)
                                      : mfl_fail(err, -ENOENT, "%s is empty: it holds no maps", store->path);
    if (rc < 0)
        return rc;
    rc = mfl_db_begin_reading(store, err);
    if (rc == 0)
        rc = check_identity(store, err);
    if (rc == 0)
        rc = mfl_db_check_length(store, err);
    if (rc == 0)
        rc = check_tables(store, err);
    return mfl_db_end(store, rc, err);
}

/* Making a file takes several steps, which a signal must not part. */
int mfl_db_connect(struct mfl_store *store, enum mfl_store_mode mode, struct mfl_err *err)
{
    if (mode != MFL_STORE_CREATE)
        return connect_checked(store, mode, err);
    mfl_interrupt_hold();
    int rc = connect_checked(store, mode, err);
    if (mfl_interrupt_waits()) {
        mfl_db_disconnect(store);
        rc = mfl_fail(err, -EINTR, "interrupted");
    }
    mfl_interrupt_release();
    return rc;
}

/* Under the lock no other writer is at work, and one that comes later finds that the file has gone. */
void mfl_db_disconnect(struct mfl_store *store)
{
    struct mfl_err ignored;
    bool blank = false;
    int64_t has_maps = 0;
    if (store->was_absent && store->db && sqlite3_exec(store->db, "BEGIN IMMEDIATE", NULL, NULL, NULL) == SQLITE_OK &&
        find_out_if_blank(store, &blank, &ignored) == 0 &&
        (blank || mfl_db_run(store, "SELECT 1 FROM map", NULL, &has_maps, &ignored) == 0) && !has_maps)
        unlink(store->path);
    sqlite3_close(store->db);
    store->db = NULL;
}

int mfl_store_open(const char *path, enum mfl_store_mode mode, struct mfl_store **out, struct mfl_err *err)
{
    if (sodium_init() < 0)
        return mfl_fail(err, -EIO, "cannot start libsodium");
    int rc = check_path(path, mode, err);
    if (rc < 0)
        return rc;
    struct mfl_store *store = mfl_alloc(1, sizeof *store);
    store->path = mfl_strdup(path);
    store->was_absent = mode == MFL_STORE_CREATE_LATER && rc > 0;
    rc = store->was_absent ? 0 : mfl_db_connect(store, MFL_MIN(mode, MFL_STORE_CREATE), err);
    if (rc < 0)
        mfl_store_close(&store);
    else
        *out = store;
    return rc;
}

void mfl_store_close(struct mfl_store **store)
{
    if (!*store)
        return;
    mfl_db_disconnect(*store);
    free((*store)->path);
    free(*store);
    *store = NULL;
}
