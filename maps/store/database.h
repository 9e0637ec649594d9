/* The SQLite side of the store: the connection, its transactions, and its errors in a user's words. */
#pragma once

#include <sodium.h>
#include <sqlite3.h>
#include <stdbool.h>
#include <string.h>

#include "maps/store/store.h"

struct mfl_store {
    sqlite3 *db; /* NULL until a file that was left for later is made. */
    char *path;
    bool was_absent;    /* The file was left for later, and goes again if nothing is stored in it. */
    bool holds_signals; /* While it writes. */
};

/* Opens the file, and makes sure that it is one of ours. */
int mfl_db_connect(struct mfl_store *store, enum mfl_store_mode mode, struct mfl_err *err);
/* Closes the file, and removes one that was made in vain. */
void mfl_db_disconnect(struct mfl_store *store);
/* Gives a new file that root made to the owner of its folder, as whom a daemon will run, and opens it to a group that
 * may write there. */
void mfl_db_share_with_folder(int fd, const char *path);
/* Yields -EACCES, and says whose file or folder is in the way and how to mend that. */
int mfl_db_deny(const char *path, bool to_write, struct mfl_err *err);

/* Turns the connection's last error into err, and returns its code. */
int mfl_db_fail(struct mfl_store *store, struct mfl_err *err);
/* Yields -EBADMSG, with the text "PATH is damaged: ...". */
#define mfl_db_damaged(store, err, ...)                                                                                \
    (mfl_err_set(err, __VA_ARGS__), mfl_fail_within(err, -EBADMSG, "%s is damaged", (store)->path))
/* An error's text as a JSON string, which a path that is not UTF-8 could not be. */
json_t *mfl_db_error_json(const struct mfl_err *err);

/* Binds :map and :number, where the statement has them, to ref, which must outlive it. ref may be NULL. */
int mfl_db_prepare(struct mfl_store *store, const char *sql, const struct mfl_map_ref *ref, sqlite3_stmt **out,
                   struct mfl_err *err);
/* 1 for a row, 0 at the end, or a negative errno. */
int mfl_db_step(struct mfl_store *store, sqlite3_stmt *statement, struct mfl_err *err);
/* Runs one statement. *out, unless NULL, takes the first value of its first row, or 0. */
int mfl_db_run(struct mfl_store *store, const char *sql, const struct mfl_map_ref *ref, int64_t *out,
               struct mfl_err *err);

int mfl_db_begin_reading(struct mfl_store *store, struct mfl_err *err);
int mfl_db_begin_writing(struct mfl_store *store, struct mfl_err *err);
/* Commits if result is 0 and rolls back otherwise. Returns result, or why the commit failed. */
int mfl_db_end(struct mfl_store *store, int result, struct mfl_err *err);

/* SQLite itself fills a last page that was cut short with zeros. Needs a transaction that has read something. */
int mfl_db_check_length(struct mfl_store *store, struct mfl_err *err);
/* Has SQLite check the pages and the index of one table, or with NULL of the whole file. */
int mfl_db_check(struct mfl_store *store, const char *table, struct mfl_err *err);

/* BLAKE2b-256, which names tiles and seals records. `b2sum -l 256` gives the same. */

struct mfl_digest {
    uint8_t bytes[32];
};

static inline struct mfl_digest mfl_digest_of(const void *data, size_t size)
{
    struct mfl_digest digest;
    crypto_generichash_blake2b(digest.bytes, sizeof digest.bytes, data, size, NULL, 0);
    return digest;
}

static inline bool mfl_digest_matches(const struct mfl_digest *digest, const void *data, size_t size)
{
    return memcmp(mfl_digest_of(data, size).bytes, digest->bytes, sizeof digest->bytes) == 0;
}

static inline int mfl_digest_compare(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct mfl_digest));
}

static inline char *mfl_digest_hex(const struct mfl_digest *digest, char out[MFL_CHECKSUM_SIZE])
{
    return sodium_bin2hex(out, MFL_CHECKSUM_SIZE, digest->bytes, sizeof digest->bytes);
}

/* SQLite does not notice a changed byte inside a value, so each JSON record is stored beside its digest. */

/* The record in a row that starts with the columns seal and record, or NULL if they disagree. */
json_t *mfl_unseal(sqlite3_stmt *row);
/* Runs an insertion with the record bound to :seal and :record. */
int mfl_insert_sealed(struct mfl_store *store, sqlite3_stmt *insert, const json_t *record, struct mfl_err *err);
