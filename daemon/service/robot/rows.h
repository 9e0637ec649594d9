/* Turns frames, and aids that came apart from them, into the rows of a log. A frame waits a little for late aids, and
 * then gets the mean of those stamped since the last frame, or else the latest. The caller does the locking. */
#pragma once

#include "daemon/service/robot/queue.h"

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
