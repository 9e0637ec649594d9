/* Frames waiting, oldest first. It stores only the sensors in use, and touches only as much memory as its longest
 * backlog needed. The caller does the locking. */
#pragma once

#include "proto/frame.h"

#define QUEUE_FRAMES 1024

struct frame_queue {
    size_t frame_bytes, first, count;
    char *slots;
};

void queue_init(struct frame_queue *queue, size_t sensor_count);
void queue_free(struct frame_queue *queue);

/* False if the oldest frame had to go to make room. */
bool queue_push(struct frame_queue *queue, const struct mfl_frame *frame, double arrival_s);
bool queue_pop(struct frame_queue *queue, struct mfl_frame *out);
/* Drops the frames that arrived before then, but never the newest. Returns how many. */
size_t queue_drop_older(struct frame_queue *queue, double arrival_s);
