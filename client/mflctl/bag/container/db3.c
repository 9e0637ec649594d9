/* rosbag2's SQLite files. Columns are chosen by name, since each release of ROS 2 has added some. */
#include "client/mflctl/bag/container/reader.h"

#include <ctype.h>
#include <fcntl.h>
#include <sqlite3.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/base/interrupt.h"
#include "proto/cli/cli.h"

#define WAL_HEADER_BYTES 32
#define WAL_FRAME_HEADER_BYTES 24

struct db3 {
    struct reader *reader;
    sqlite3 *db;
    int fd;
    uint8_t header[100];
    bool has_wal, is_cut_short;
    uint64_t last_id; /* Of the messages given so far. */
};

static int failure(sqlite3 *db, struct mfl_err *err)
{
    if (sqlite3_errcode(db) == SQLITE_ERROR)
        return mfl_fail(err, -EINVAL, "it is an SQLite database, but not a ROS 2 bag: %s", sqlite3_errmsg(db));
    return mfl_fail(err, sqlite3_errcode(db) == SQLITE_CORRUPT ? -EBADMSG : -EIO, "%s", sqlite3_errmsg(db));
}

static uint64_t header_uint(const uint8_t *header, size_t at, size_t size)
{
    return cursor_big_uint(&(struct cursor){header + at, size}, size);
}

/* A transaction's last frame says how large the database has become. */
static bool ends_with_commit(int fd, uint64_t size)
{
    uint8_t header[WAL_HEADER_BYTES];
    if (pread(fd, header, sizeof header, 0) != sizeof header)
        return false;
    uint64_t frame_bytes = WAL_FRAME_HEADER_BYTES + header_uint(header, 8, 4);
    return size == WAL_HEADER_BYTES ||
           ((size - WAL_HEADER_BYTES) % frame_bytes == 0 && pread(fd, header, 8, (off_t)(size - frame_bytes)) == 8 &&
            header_uint(header, 4, 4));
}

/* The write-ahead log holds a killed recorder's last messages. It lies beside the real file, not beside a link. */
static int find_wal(struct db3 *bag, const char *real_path, struct mfl_err *err)
{
    const char *path = bag->reader->path;
    char *wal = mfl_format("%s-wal", real_path), *stray = mfl_format("%s-wal", path);
    char *metadata = mfl_format("%.*smetadata.yaml", (int)(basename(real_path) - real_path), real_path);
    struct stat info;
    int rc = 0, fd = open(wal, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd >= 0) {
        bag->has_wal = fstat(fd, &info) == 0 && info.st_size > 0;
        bag->is_cut_short |= bag->has_wal && !ends_with_commit(fd, (uint64_t)info.st_size);
        close(fd);
    } else if (errno != ENOENT && errno != ENAMETOOLONG) {
        rc = mfl_fail(err, -EACCES, "its last messages are in %s: %s", wal, strerror(errno));
    } else if (stat(stray, &info) == 0 && info.st_size > 0) {
        rc = mfl_fail(err, -EINVAL, "its last messages are in %s, which must lie beside %s", stray, real_path);
    } else if (bag->header[18] == 2 && access(metadata, F_OK) < 0) {
        mfl_warn("%s was recorded with a write-ahead log, and neither that nor metadata.yaml is beside it; if the "
                 "recorder was killed, its last messages are missing: they are in %s-wal",
                 path, basename(real_path));
    }
    free(wal);
    free(stray);
    free(metadata);
    return rc;
}

/* Either way the bag is only read, and no file is made beside it: a connection that claims the database for itself
 * keeps the log's index in memory. */
static int open_bag(struct db3 *bag, const char *path)
{
    sqlite3_str *uri = sqlite3_str_new(NULL);
    sqlite3_str_appendall(uri, "file:");
    for (const unsigned char *c = (const unsigned char *)path; *c; c++)
        sqlite3_str_appendf(uri, isalnum(*c) ? "%c" : "%%%02x", *c);
    sqlite3_str_appendall(uri, bag->has_wal ? "?vfs=unix-none" : "?immutable=1");
    char *text = sqlite3_str_finish(uri);
    int rc = sqlite3_open_v2(text, &bag->db, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI | SQLITE_OPEN_NOMUTEX, NULL);
    sqlite3_free(text);
    if (rc != SQLITE_OK)
        return rc;
    sqlite3_limit(bag->db, SQLITE_LIMIT_LENGTH, BAG_MAX_RECORD_BYTES);
    sqlite3_db_config(bag->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    sqlite3_db_config(bag->db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL); /* A view could run for ever. */
    /* The last makes SQLite open a file that is shorter than its header says. */
    return sqlite3_exec(bag->db,
                        "PRAGMA locking_mode = EXCLUSIVE; PRAGMA trusted_schema = OFF; PRAGMA writable_schema = ON",
                        NULL, NULL, NULL);
}

static int open_in_place(struct db3 *bag, struct mfl_err *err)
{
    char *real_path = realpath(bag->reader->path, NULL);
    bag->fd = real_path ? open(real_path, O_RDONLY | O_CLOEXEC) : -1;
    int rc = bag->fd < 0 ? mfl_fail(err, -EIO, "%s", strerror(errno)) : find_wal(bag, real_path, err);
    if (rc == 0 && open_bag(bag, real_path) != SQLITE_OK)
        rc = failure(bag->db, err);
    free(real_path);
    return rc;
}

static int copy_all(struct source *source, int fd, const char *folder, struct mfl_err *err)
{
    int ready;
    while ((ready = source_ready(source, err)) > 0) {
        ssize_t written = write(fd, source->block + source->at, (size_t)ready);
        if (written < 0)
            return mfl_fail(err, -EIO, "cannot unpack it in %s: %s; set TMPDIR to a folder with room", folder,
                            strerror(errno));
        source->at += (size_t)written;
    }
    return ready;
}

/* SQLite can read only a file, and only by its name. */
static int open_copy(struct db3 *bag, struct source *source, struct mfl_err *err)
{
    const char *folder = getenv("TMPDIR");
    folder = folder && *folder ? folder : "/var/tmp";
    char *path = mfl_format("%s/mflctl-XXXXXX", folder);
    mfl_interrupt_hold();
    bag->fd = mkostemp(path, O_CLOEXEC);
    int rc = bag->fd < 0 ? mfl_fail(err, -EIO, "cannot unpack it in %s: %s; set TMPDIR", folder, strerror(errno)) : 0;
    mfl_interrupt_removes(path);
    mfl_interrupt_release();
    if (rc == 0)
        rc = copy_all(source, bag->fd, folder, err);
    bag->is_cut_short = rc == -ENODATA;
    if (rc == 0 || bag->is_cut_short)
        rc = open_bag(bag, path) == SQLITE_OK ? 0 : failure(bag->db, err);
    unlink(path);
    mfl_interrupt_forgets(path);
    free(path);
    return rc;
}

/* The header is written when a transaction ends, so it gives another size after one that did not. */
static bool has_stated_size(const struct db3 *bag)
{
    struct stat info;
    return fstat(bag->fd, &info) == 0 &&
           (uint64_t)info.st_size == header_uint(bag->header, 28, 4) * db3_page_size(bag->header);
}

static struct cursor column_bytes(sqlite3_stmt *row, int column)
{
    const uint8_t *bytes = sqlite3_column_blob(row, column);
    return bytes ? (struct cursor){bytes, (size_t)sqlite3_column_bytes(row, column)} : cursor_of_text("");
}

static int take_topic(struct db3 *bag, sqlite3_stmt *row, struct mfl_err *err)
{
    /* Only bags from ROS 2 Iron on have this table. */
    static const char query[] = "SELECT encoded_message_definition FROM message_definitions WHERE topic_type = ?";
    sqlite3_stmt *found = NULL;
    bool is_defined = sqlite3_prepare_v2(bag->db, query, -1, &found, NULL) == SQLITE_OK &&
                      sqlite3_bind_value(found, 1, sqlite3_column_value(row, 2)) == SQLITE_OK &&
                      sqlite3_step(found) == SQLITE_ROW;
    int rc = reader_declare(bag->reader, sqlite3_column_int64(row, 0), column_bytes(row, 1), column_bytes(row, 2),
                            column_bytes(row, 3), is_defined ? column_bytes(found, 0) : cursor_of_text(""), err);
    sqlite3_finalize(found);
    return rc;
}

static int take_message(struct db3 *bag, sqlite3_stmt *row, struct mfl_err *err)
{
    bag->last_id = (uint64_t)sqlite3_column_int64(row, 3);
    return reader_deliver(bag->reader, sqlite3_column_int64(row, 0), sqlite3_column_int64(row, 1), column_bytes(row, 2),
                          err);
}

static int each_row(struct db3 *bag, const char *sql, int (*take)(struct db3 *, sqlite3_stmt *, struct mfl_err *),
                    struct mfl_err *err)
{
    sqlite3_stmt *row;
    if (sqlite3_prepare_v2(bag->db, sql, -1, &row, NULL) != SQLITE_OK)
        return failure(bag->db, err);
    int rc = 0;
    for (int step; rc == 0 && (step = sqlite3_step(row)) != SQLITE_DONE;)
        rc = step == SQLITE_ROW ? take(bag, row, err) : failure(bag->db, err);
    sqlite3_finalize(row);
    return rc;
}

static int query_messages(struct db3 *bag, struct mfl_err *err)
{
    const struct reader *reader = bag->reader;
    sqlite3_str *query = sqlite3_str_new(NULL);
    sqlite3_str_appendall(query, "SELECT topic_id, timestamp, CASE WHEN topic_id IN (NULL");
    for (size_t i = 0; i < reader->channels.count; i++) {
        if (reader->channels.items[i].interest.wants_data)
            sqlite3_str_appendf(query, ", %lld", (long long)reader->channels.items[i].id);
    }
    sqlite3_str_appendall(query, ") THEN data END, rowid FROM messages NOT INDEXED");
    char *sql = sqlite3_str_finish(query);
    int rc = each_row(bag, sql, take_message, err);
    sqlite3_free(sql);
    return rc;
}

static int read_messages(struct db3 *bag, struct mfl_err *err)
{
    int rc = bag->has_wal || has_stated_size(bag) ? query_messages(bag, err) : -EBADMSG;
    if (rc == -EBADMSG)
        return db3_salvage(bag->reader, bag->fd, bag->last_id, err);
    return rc == 0 && bag->is_cut_short ? -ENODATA : rc;
}

int db3_read(struct reader *reader, struct source *source, bool is_plain_file, struct mfl_err *err)
{
    struct db3 bag = {reader, .fd = -1};
    memcpy(bag.header, source->block, MFL_MIN(source->size, sizeof bag.header));
    int rc = is_plain_file ? open_in_place(&bag, err) : open_copy(&bag, source, err);
    if (rc == 0)
        rc = each_row(&bag, "SELECT id, name, type, serialization_format FROM topics", take_topic, err);
    if (rc == 0)
        rc = read_messages(&bag, err);
    sqlite3_close(bag.db);
    if (bag.fd >= 0)
        close(bag.fd);
    return rc;
}
