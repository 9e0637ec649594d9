/* rosbag2's SQLite files. Columns are chosen by name, since each release of ROS 2 has added some. */
#include "client/mflctl/bag/container/reader.h"

#include <ctype.h>
#include <sqlite3.h>
#include <stdio.h>
#include <sys/stat.h>

static int failure(sqlite3 *db, struct mfl_err *err)
{
    if (sqlite3_errcode(db) == SQLITE_ERROR)
        return mfl_fail(err, -EINVAL, "it is an SQLite database, but not a ROS 2 bag: %s", sqlite3_errmsg(db));
    return mfl_fail(err, sqlite3_errcode(db) == SQLITE_CORRUPT ? -EBADMSG : -EIO, "%s", sqlite3_errmsg(db));
}

/* Opening a bag as immutable works on read-only media and leaves no files beside it, but would miss the messages in
 * the write-ahead log of a recorder that was killed. */
static int open_bag(const char *path, sqlite3 **db)
{
    char *wal_path = mfl_format("%s-wal", path);
    struct stat wal;
    bool has_wal = stat(wal_path, &wal) == 0 && wal.st_size > 0;
    free(wal_path);

    sqlite3_str *uri = sqlite3_str_new(NULL);
    sqlite3_str_appendall(uri, "file:");
    for (const unsigned char *c = (const unsigned char *)path; *c; c++)
        sqlite3_str_appendf(uri, isalnum(*c) ? "%c" : "%%%02x", *c);
    sqlite3_str_appendall(uri, has_wal ? "" : "?immutable=1");
    char *text = sqlite3_str_finish(uri);
    int rc = sqlite3_open_v2(text, db, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI | SQLITE_OPEN_NOMUTEX, NULL);
    sqlite3_free(text);
    if (rc != SQLITE_OK)
        return rc;
    sqlite3_limit(*db, SQLITE_LIMIT_LENGTH, BAG_MAX_RECORD_BYTES);
    sqlite3_db_config(*db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL); /* A view could run for ever. */
    /* The second makes SQLite open a file that is shorter than its header says. */
    return sqlite3_exec(*db, "PRAGMA trusted_schema = OFF; PRAGMA writable_schema = ON", NULL, NULL, NULL);
}

static bool is_cut_short(const char *path)
{
    uint8_t header[32];
    struct stat info;
    FILE *file = fopen(path, "rbe");
    bool known = file && fread(header, sizeof header, 1, file) == 1 && fstat(fileno(file), &info) == 0;
    if (file)
        fclose(file);
    if (!known)
        return true;
    uint64_t page_size = header[16] << 8 | header[17] << 16, pages = 0;
    for (size_t i = 28; i < 32; i++)
        pages = pages << 8 | header[i];
    return (uint64_t)info.st_size < pages * page_size;
}

static struct cursor column_bytes(sqlite3_stmt *row, int column)
{
    const uint8_t *bytes = sqlite3_column_blob(row, column);
    return bytes ? (struct cursor){bytes, (size_t)sqlite3_column_bytes(row, column)} : cursor_of_text("");
}

static int take_topic(struct reader *reader, sqlite3_stmt *row, struct mfl_err *err)
{
    return reader_declare(reader, sqlite3_column_int64(row, 0), column_bytes(row, 1), column_bytes(row, 2),
                          column_bytes(row, 3), err);
}

static int take_message(struct reader *reader, sqlite3_stmt *row, struct mfl_err *err)
{
    return reader_deliver(reader, sqlite3_column_int64(row, 0), sqlite3_column_int64(row, 1), column_bytes(row, 2),
                          err);
}

static int each_row(struct reader *reader, sqlite3 *db, const char *sql,
                    int (*take)(struct reader *, sqlite3_stmt *, struct mfl_err *), struct mfl_err *err)
{
    sqlite3_stmt *row;
    if (sqlite3_prepare_v2(db, sql, -1, &row, NULL) != SQLITE_OK)
        return failure(db, err);
    int rc = 0;
    for (int step; rc == 0 && (step = sqlite3_step(row)) != SQLITE_DONE;)
        rc = step == SQLITE_ROW ? take(reader, row, err) : failure(db, err);
    sqlite3_finalize(row);
    return rc;
}

/* SQLite reads what is missing of a page as zeros, so the last row that it still finds may be a partial one. */
static long long count_whole_messages(sqlite3 *db)
{
    sqlite3_stmt *row;
    long long count = 0;
    sqlite3_prepare_v2(db, "SELECT topic_id FROM messages NOT INDEXED", -1, &row, NULL);
    while (sqlite3_step(row) == SQLITE_ROW && sqlite3_column_type(row, 0) == SQLITE_INTEGER)
        count++;
    sqlite3_finalize(row);
    return MFL_MAX(count - 1, 0);
}

static int read_messages(struct reader *reader, sqlite3 *db, long long limit, struct mfl_err *err)
{
    sqlite3_str *query = sqlite3_str_new(NULL);
    sqlite3_str_appendall(query, "SELECT topic_id, timestamp, CASE WHEN topic_id IN (NULL");
    for (size_t i = 0; i < reader->channels.count; i++) {
        if (reader->channels.items[i].interest.wants_data)
            sqlite3_str_appendf(query, ", %lld", (long long)reader->channels.items[i].id);
    }
    sqlite3_str_appendf(query, ") THEN data END FROM messages NOT INDEXED LIMIT %lld", limit);
    char *sql = sqlite3_str_finish(query);
    int rc = each_row(reader, db, sql, take_message, err);
    sqlite3_free(sql);
    return rc;
}

int db3_read(struct reader *reader, const char *path, struct mfl_err *err)
{
    sqlite3 *db;
    bool cut_short = is_cut_short(path);
    int rc = open_bag(path, &db) == SQLITE_OK ? 0 : failure(db, err);
    if (rc == 0)
        rc = each_row(reader, db, "SELECT id, name, type, serialization_format FROM topics", take_topic, err);
    if (rc == 0)
        rc = read_messages(reader, db, cut_short ? count_whole_messages(db) : -1, err);
    sqlite3_close(db);
    return cut_short && (rc == 0 || rc == -EBADMSG) ? -ENODATA : rc;
}
