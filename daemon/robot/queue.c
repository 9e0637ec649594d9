#include "daemon/robot/queue.h"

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

#define LATEST_AID_S 0.3
#define AID_LASTS_S 0.25 /* Further from a frame's time than this, an aid says nothing of it. */

struct rows rows_start(size_t sensor_count)
{
    struct aid_column empty = {queue_of_aids(), {.t_s = NAN}};
    return (struct rows){queue_of_frames(sensor_count, QUEUE_AIDS), NAN, empty, empty};
}

void rows_clear(struct rows *rows)
{
    queue_clear(&rows->frames);
    queue_clear(&rows->odometry.waiting);
    queue_clear(&rows->imu.waiting);
}

bool rows_add_frame(struct rows *rows, const struct mfl_frame *frame)
{
    rows->newest_t_s = frame->t_s;
    return queue_push(&rows->frames, frame);
}

void rows_add_aid(struct rows *rows, const struct aid *aid)
{
    queue_push(aid->is_imu ? &rows->imu.waiting : &rows->odometry.waiting, aid);
}

static double towards(double mean, double next, double share)
{
    return mean + share * (next - mean);
}

static struct vec3 towards_vec3(struct vec3 mean, struct vec3 next, double share)
{
    return vec3_add(mean, vec3_scale(vec3_sub(next, mean), share));
}

/* What only some of the samples have is left out. */
static void blend(struct aid *mean, const struct aid *next, double share)
{
    mean->t_s = next->t_s;
    if (next->is_imu) {
        mean->imu.rate_radps = towards_vec3(mean->imu.rate_radps, next->imu.rate_radps, share);
        mean->imu.force_mps2 = towards_vec3(mean->imu.force_mps2, next->imu.force_mps2, share);
        mean->imu.has_force &= next->imu.has_force;
    } else {
        struct mfl_odometry *odometry = &mean->odometry;
        odometry->speed_mps = towards(odometry->speed_mps, next->odometry.speed_mps, share);
        odometry->yaw_rate_radps = towards(odometry->yaw_rate_radps, next->odometry.yaw_rate_radps, share);
        odometry->sideways_mps = towards(odometry->sideways_mps, next->odometry.sideways_mps, share);
        odometry->has_sideways &= next->odometry.has_sideways;
    }
}

/* Arrivals settle it where a clock has stepped, or the aid has a clock of its own. */
static bool is_due(const struct aid *aid, const struct mfl_frame *frame)
{
    if (aid->t_s > frame->t_s)
        return aid->t_s > frame->t_s + AID_LASTS_S && aid->arrival_s < frame->arrival_s - LATEST_AID_S;
    return aid->t_s >= frame->t_s - AID_LASTS_S || aid->arrival_s <= frame->arrival_s;
}

/* Whether the column then holds something for this frame. */
static bool advance_to(struct aid_column *column, const struct mfl_frame *frame)
{
    size_t count = 0;
    for (const struct aid *aid; (aid = queue_front(&column->waiting)) && is_due(aid, frame);) {
        bool near = fabs(frame->t_s - aid->t_s) <= AID_LASTS_S;
        if (near && count++)
            blend(&column->held, aid, 1 / (double)count);
        else if (near)
            column->held = *aid;
        queue_pop(&column->waiting, NULL);
    }
    return fabs(frame->t_s - column->held.t_s) <= AID_LASTS_S;
}

bool rows_next(struct rows *rows, double now_s, struct mfl_frame *out)
{
    const struct mfl_frame *oldest = queue_front(&rows->frames);
    if (!oldest || fmax(now_s - oldest->arrival_s, rows->newest_t_s - oldest->t_s) <= LATEST_AID_S)
        return false;
    queue_pop(&rows->frames, out);
    if (advance_to(&rows->odometry, out) && !out->has_odometry) {
        out->has_odometry = true;
        out->odometry = rows->odometry.held.odometry;
    }
    if (advance_to(&rows->imu, out) && !out->has_imu) {
        out->has_imu = true;
        out->imu = rows->imu.held.imu;
    }
    return true;
}
