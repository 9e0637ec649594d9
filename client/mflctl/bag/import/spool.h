/* Samples put aside on disk and read back in order of time. A bag may hold its topics in any order and be larger
 * than memory, so merging them cannot wait in memory for the slowest. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "proto/base/error.h"
#include "proto/frame.h"

struct spool;

struct sample {
    int64_t t_us;
    union {
        struct vec3 field;
        struct motion {
            struct vec3 linear, angular; /* A twist; or an IMU's specific force and turn rates. */
        } motion;
        struct transform pose;
    };
};

/* One quantity over time. All zero, it only counts; given a spool by series_keep, it stores its samples too. */
struct series {
    uint64_t count;
    int64_t first_us, last_us, latest_us; /* Its span, and the time of the sample added last. */
    uint64_t repeats;                     /* Samples left out because their time was taken. */
    int64_t step_back_us;                 /* The longest. */
    struct spool *spool;
    int id;
    size_t value_size;
};

/* Reads a series forwards. */
struct track {
    struct sample before, after; /* Around the time last sought: at or before it, and after it. */
    bool has_before, has_after;
    int64_t usual_step_us;
    int64_t max_gap_us; /* A longer step between two samples is a gap in the series. */
    struct spool *spool;
    struct sqlite3_stmt *rows;
};

/* A spool keeps its first failure, after which it stores and gives nothing. spool_check reports it. */
struct spool *spool_create(void);
int spool_check(const struct spool *spool, struct mfl_err *err);
void spool_destroy(struct spool **spool);

void series_keep(struct series *series, struct spool *spool, size_t value_size);
void series_add(struct series *series, const struct sample *sample);

/* Stands before the first sample. */
struct track track_open(const struct series *series);
void track_close(struct track *track); /* Harmless on a track that is all zero. */
/* Moves on to t. Returns whether the series covers it; its value is then *share of the way from before to after. */
bool track_seek(struct track *track, int64_t t_us, double *share);
