#include "client/mflctl/bag/import/spool.h"

#include <sqlite3.h>
#include <string.h>

#include "proto/base/memory.h"
#include "proto/base/statistics.h"

#define STEPS_TO_JUDGE 1000

struct spool {
    sqlite3 *db;
    sqlite3_stmt *insert;
    int series_count;
    int failure;
};

static bool succeeded(struct spool *spool, int rc)
{
    if (!spool->failure && rc != SQLITE_OK && rc != SQLITE_ROW && rc != SQLITE_DONE)
        spool->failure = rc;
    return !spool->failure;
}

struct spool *spool_create(void)
{
    /* A database without a name is a temporary file that SQLite unlinks at once. */
    static const char schema[] = "PRAGMA temp_store = FILE; PRAGMA journal_mode = OFF; PRAGMA cache_size = -2048;"
                                 "CREATE TABLE sample (series, t, value, PRIMARY KEY (series, t)) WITHOUT ROWID; BEGIN";
    static const char insert[] = "INSERT OR IGNORE INTO sample VALUES (?, ?, ?)";
    struct spool *spool = mfl_alloc(1, sizeof *spool);
    if (succeeded(spool, sqlite3_open_v2("", &spool->db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL)) &&
        succeeded(spool, sqlite3_exec(spool->db, schema, NULL, NULL, NULL)))
        succeeded(spool, sqlite3_prepare_v2(spool->db, insert, -1, &spool->insert, NULL));
    return spool;
}

int spool_check(const struct spool *spool, struct mfl_err *err)
{
    if (!spool->failure)
        return 0;
    return mfl_fail(err, -EIO, "cannot use a temporary file: %s; set TMPDIR to a folder with room",
                    sqlite3_errstr(spool->failure));
}

void spool_destroy(struct spool **spool)
{
    if (!*spool)
        return;
    sqlite3_finalize((*spool)->insert);
    sqlite3_close((*spool)->db);
    free(*spool);
    *spool = NULL;
}

void series_keep(struct series *series, struct spool *spool, size_t value_size)
{
    series->spool = spool;
    series->id = ++spool->series_count;
    series->value_size = value_size;
}

/* False if the series has a sample of that time. */
static bool store(const struct series *series, const struct sample *sample)
{
    struct spool *spool = series->spool;
    if (spool->failure)
        return true;
    sqlite3_bind_int(spool->insert, 1, series->id);
    sqlite3_bind_int64(spool->insert, 2, sample->t_us);
    sqlite3_bind_blob(spool->insert, 3, &sample->pose, (int)series->value_size, SQLITE_STATIC);
    succeeded(spool, sqlite3_step(spool->insert));
    sqlite3_reset(spool->insert);
    return sqlite3_changes(spool->db) > 0;
}

void series_add(struct series *series, const struct sample *sample)
{
    int64_t t_us = sample->t_us;
    if (series->count == 0)
        series->first_us = series->last_us = series->latest_us = t_us;
    series->step_back_us = MFL_MAX(series->step_back_us, series->latest_us - t_us);
    series->first_us = MFL_MIN(series->first_us, t_us);
    series->last_us = MFL_MAX(series->last_us, t_us);
    series->latest_us = t_us;
    if (!series->spool || store(series, sample))
        series->count++;
    else
        series->repeats++;
}

static void advance(struct track *track)
{
    track->before = track->after;
    track->has_before = track->has_after;
    int rc = track->spool->failure ? SQLITE_DONE : sqlite3_step(track->rows);
    track->has_after = succeeded(track->spool, rc) && rc == SQLITE_ROW;
    if (track->has_after) {
        track->after.t_us = sqlite3_column_int64(track->rows, 0);
        memcpy(&track->after.pose, sqlite3_column_blob(track->rows, 1), (size_t)sqlite3_column_bytes(track->rows, 1));
    }
}

static void rewind_track(struct track *track)
{
    sqlite3_reset(track->rows);
    track->has_after = false;
    advance(track);
}

/* The 90th percentile. The median would be next to nothing for a driver that stamps its messages in bursts. */
static int64_t usual_step_us(struct track *track)
{
    double steps_us[STEPS_TO_JUDGE];
    size_t count = 0;
    for (rewind_track(track); track->has_after && count < STEPS_TO_JUDGE; advance(track)) {
        if (track->has_before)
            steps_us[count++] = (double)(track->after.t_us - track->before.t_us);
    }
    qsort(steps_us, count, sizeof *steps_us, mfl_compare_doubles);
    return count ? (int64_t)steps_us[(count - 1) * 9 / 10] : 0;
}

struct track track_open(const struct series *series)
{
    static const char query[] = "SELECT t, value FROM sample WHERE series = ? ORDER BY t";
    struct track track = {.spool = series->spool};
    if (succeeded(track.spool, sqlite3_prepare_v2(track.spool->db, query, -1, &track.rows, NULL)))
        sqlite3_bind_int(track.rows, 1, series->id);
    track.usual_step_us = usual_step_us(&track);
    track.max_gap_us = track.usual_step_us * 7 / 2; /* Two samples in a row may be lost. */
    rewind_track(&track);
    return track;
}

void track_close(struct track *track)
{
    sqlite3_finalize(track->rows);
    track->rows = NULL;
}

bool track_seek(struct track *track, int64_t t_us, double *share)
{
    while (track->has_after && track->after.t_us <= t_us)
        advance(track);
    *share = 0;
    if (!track->has_before || track->before.t_us == t_us)
        return track->has_before;
    int64_t step_us = track->after.t_us - track->before.t_us;
    if (!track->has_after || step_us > track->max_gap_us)
        return false;
    *share = (double)(t_us - track->before.t_us) / (double)step_us;
    return true;
}
