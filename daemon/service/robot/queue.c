#include "daemon/service/robot/queue.h"

#include <string.h>

#include "proto/base/memory.h"

#define FIRST_CAPACITY 4

struct queue queue_of_frames(size_t sensor_count, size_t limit)
{
    return (struct queue){offsetof(struct mfl_frame, readings) + sensor_count * sizeof(struct vec3), limit};
}

struct queue queue_of_aids(void)
{
    return (struct queue){sizeof(struct aid), QUEUE_AIDS};
}

void queue_clear(struct queue *queue)
{
    free(queue->items);
    *queue = (struct queue){queue->item_bytes, queue->limit};
}

static char *item_at(const struct queue *queue, size_t place)
{
    return queue->items + (queue->first + place) % queue->capacity * queue->item_bytes;
}

static void grow(struct queue *queue)
{
    size_t capacity = MFL_MIN(MFL_MAX(2 * queue->capacity, FIRST_CAPACITY), queue->limit);
    char *items = mfl_realloc(NULL, capacity, queue->item_bytes);
    for (size_t i = 0; i < queue->capacity; i++)
        memcpy(items + i * queue->item_bytes, item_at(queue, i), queue->item_bytes);
    free(queue->items);
    queue->items = items;
    queue->capacity = capacity;
    queue->first = 0;
}

bool queue_push(struct queue *queue, const void *item)
{
    bool had_room = queue->count < queue->limit;
    if (!had_room)
        queue_pop(queue, NULL);
    else if (queue->count == queue->capacity)
        grow(queue);
    memcpy(item_at(queue, queue->count++), item, queue->item_bytes);
    return had_room;
}

const void *queue_front(const struct queue *queue)
{
    return queue->count ? item_at(queue, 0) : NULL;
}

bool queue_pop(struct queue *queue, void *out)
{
    if (!queue->count)
        return false;
    if (out)
        memcpy(out, item_at(queue, 0), queue->item_bytes);
    queue->count--;
    queue->first = queue->count ? (queue->first + 1) % queue->capacity : 0;
    return true;
}

size_t queue_drop_older(struct queue *frames, double arrival_s)
{
    size_t dropped = 0;
    while (frames->count > 1 && ((const struct mfl_frame *)queue_front(frames))->arrival_s < arrival_s)
        dropped += queue_pop(frames, NULL);
    return dropped;
}
