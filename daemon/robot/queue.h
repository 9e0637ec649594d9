/* Items of one size, oldest first. It takes only as much memory as its longest backlog needed. The caller does the
 * locking. */
#pragma once

#include "proto/frame.h"

#define QUEUE_FRAMES 1024
#define QUEUE_AIDS 4096

struct queue {
    size_t item_bytes, limit, capacity, first, count;
    char *items;
};

/* Odometry or an IMU's sample that came apart from the frames. */
struct aid {
    double t_s, arrival_s;
    bool is_imu;
    union {
        struct mfl_odometry odometry;
        struct mfl_imu imu;
    };
};

/* Of frames it stores only the sensors in use. */
struct queue queue_of_frames(size_t sensor_count, size_t limit);
struct queue queue_of_aids(void);
void queue_clear(struct queue *queue); /* Also gives its memory back. */

/* False if the oldest item had to go to make room. */
bool queue_push(struct queue *queue, const void *item);
/* The oldest item, which holds until the next push; or NULL. */
const void *queue_front(const struct queue *queue);
/* False if it is empty. out may be NULL. */
bool queue_pop(struct queue *queue, void *out);
/* Drops the frames that arrived before then, but never the newest. Returns how many. */
size_t queue_drop_older(struct queue *frames, double arrival_s);

/* Turns frames, and aids that came apart from them, into the rows of a log. A frame waits a little for late aids, and
 * then gets the mean of those stamped since the last frame, or else the latest. The caller does the locking. */

struct rows {
    struct queue frames;
    double newest_t_s;
    struct aid_column {
        struct queue waiting;
        struct aid held;
    } odometry, imu;
};

struct rows rows_start(size_t sensor_count);
void rows_clear(struct rows *rows);

/* False if the oldest frame had to go to make room. */
bool rows_add_frame(struct rows *rows, const struct mfl_frame *frame);
void rows_add_aid(struct rows *rows, const struct aid *aid);
/* False if no frame has waited long enough by now_s, on the clock of arrivals. INFINITY gives all that are left. */
bool rows_next(struct rows *rows, double now_s, struct mfl_frame *out);
