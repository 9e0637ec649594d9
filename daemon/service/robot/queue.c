#include "daemon/service/robot/queue.h"

#include <string.h>

#include "proto/base/memory.h"

/* A slot holds the time of arrival, then the start of a struct mfl_frame. */
static char *slot(const struct frame_queue *queue, size_t place)
{
    return queue->slots + (queue->first + place) % QUEUE_FRAMES * (sizeof(double) + queue->frame_bytes);
}

void queue_init(struct frame_queue *queue, size_t sensor_count)
{
    size_t frame_bytes = offsetof(struct mfl_frame, readings) + sensor_count * sizeof(struct vec3);
    *queue = (struct frame_queue){
        .frame_bytes = frame_bytes,
        .slots = mfl_realloc(NULL, QUEUE_FRAMES, sizeof(double) + frame_bytes), /* Zeroing would touch it all. */
    };
}

void queue_free(struct frame_queue *queue)
{
    free(queue->slots);
    *queue = (struct frame_queue){0};
}

static void drop_first(struct frame_queue *queue)
{
    queue->count--;
    queue->first = queue->count ? (queue->first + 1) % QUEUE_FRAMES : 0;
}

bool queue_push(struct frame_queue *queue, const struct mfl_frame *frame, double arrival_s)
{
    bool had_room = queue->count < QUEUE_FRAMES;
    if (!had_room)
        drop_first(queue);
    char *last = slot(queue, queue->count++);
    memcpy(last, &arrival_s, sizeof arrival_s);
    memcpy(last + sizeof arrival_s, frame, queue->frame_bytes);
    return had_room;
}

bool queue_pop(struct frame_queue *queue, struct mfl_frame *out)
{
    if (!queue->count)
        return false;
    memcpy(out, slot(queue, 0) + sizeof(double), queue->frame_bytes);
    drop_first(queue);
    return true;
}

size_t queue_drop_older(struct frame_queue *queue, double arrival_s)
{
    size_t dropped = 0;
    for (; queue->count > 1; dropped++) {
        double first_s;
        memcpy(&first_s, slot(queue, 0), sizeof first_s);
        if (first_s >= arrival_s)
            break;
        drop_first(queue);
    }
    return dropped;
}
