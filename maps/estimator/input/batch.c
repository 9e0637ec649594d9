#include "maps/estimator/input/batch.h"

#include <string.h>

#include "proto/base/memory.h"

static const double BATCH_S = 0.049, LEAP_S = 0.3;

static void join_reading(struct mfl_reading *sum, const struct mfl_reading *part, double elapsed_s)
{
    sum->lag_s += elapsed_s;
    if (part->frames == 0)
        return;
    double share = part->frames / (sum->frames += part->frames);
    sum->field_ut = vec3_add_scaled(sum->field_ut, vec3_sub(part->field_ut, sum->field_ut), share);
    sum->noise_ut2 = square(1 - share) * sum->noise_ut2 + square(share) * part->noise_ut2;
    sum->lag_s += share * (part->lag_s - sum->lag_s);
}

void mfl_batch_join(struct mfl_batch *sum, const struct mfl_batch *part, const uint8_t *sensors, size_t sensor_count)
{
    sum->aids = sum->elapsed_s > 0 ? sum->aids & part->aids : part->aids;
    sum->end_s = part->end_s;
    sum->still_s = part->still_s;
    sum->leap_ut2 = MFL_MAX(sum->leap_ut2, part->leap_ut2);
    double share = part->elapsed_s / (sum->elapsed_s += part->elapsed_s);
    for (size_t i = 0; i < MFL_INPUTS; i++) {
        struct mfl_aid_reading *a = &sum->aid[i];
        const struct mfl_aid_reading *b = &part->aid[i];
        a->mean = vec3_add_scaled(vec3_scale(a->mean, 1 - share), b->mean, share);
        a->variance = vec3_add_scaled(vec3_scale(a->variance, square(1 - share)), b->variance, square(share));
        a->leap2 = mfl_each_larger(a->leap2, b->leap2);
        a->slope_per_s = vec3_add_scaled(vec3_scale(a->slope_per_s, 1 - share), b->slope_per_s, share);
    }
    for (size_t i = 0; i < sensor_count; i++)
        join_reading(&sum->readings[i], &part->readings[sensors ? sensors[i] : i], part->elapsed_s);
}

void mfl_batch_clear(struct mfl_batch *batch, size_t sensor_count)
{
    *batch = (struct mfl_batch){.readings = batch->readings};
    memset(batch->readings, 0, sensor_count * sizeof *batch->readings);
}

void mfl_queue_init(struct mfl_queue *queue, size_t sensor_count)
{
    struct mfl_reading *readings = mfl_alloc(MFL_QUEUED_BATCHES * sensor_count, sizeof *readings);
    queue->sensor_count = sensor_count;
    for (size_t i = 0; i < MFL_QUEUED_BATCHES; i++)
        queue->batches[i].readings = readings + i * sensor_count;
}

void mfl_queue_release(struct mfl_queue *queue)
{
    free(queue->batches[0].readings);
}

static struct mfl_batch *batch_at(struct mfl_queue *queue, uint64_t number)
{
    return &queue->batches[number % MFL_QUEUED_BATCHES];
}

static void close_batch(struct mfl_queue *queue)
{
    mfl_batch_clear(batch_at(queue, ++queue->open), queue->sensor_count);
}

/* Returns whether there are more to wait for. */
static bool gather_aids(const struct mfl_queue *queue, struct mfl_batch *batch, double now_s)
{
    bool awaited = false;
    for (unsigned i = 0; i < MFL_INPUTS; i++) {
        if (batch->aids >> i & 1)
            continue;
        if (mfl_aid_is_awaited(&queue->aids[i], now_s, batch->end_s))
            awaited = true;
        else if (mfl_aid_read(&queue->aids[i], batch->end_s - batch->elapsed_s, batch->end_s, &batch->aid[i]))
            batch->aids |= 1U << i;
    }
    return awaited;
}

/* Between 0 and 1, by the noise in a first frame. Robots that start together thus end their batches in turn. */
static double phase_of(const struct mfl_observation *observation)
{
    return observation->usable ? fmod(1000 * vec3_norm(observation->field_ut[__builtin_ctzll(observation->usable)]), 1)
                               : 0;
}

void mfl_queue_add(struct mfl_queue *queue, const struct mfl_observation *observation)
{
    if (queue->open == 0 && queue->batches[0].elapsed_s == 0)
        queue->phase_s = BATCH_S * phase_of(observation);
    if (observation->after_gap && batch_at(queue, queue->open)->elapsed_s > 0)
        close_batch(queue);
    struct mfl_batch *batch = batch_at(queue, queue->open);
    batch->end_s = observation->now_s;
    batch->elapsed_s += observation->elapsed_s;
    batch->still_s = observation->still_s;
    if (observation->leap_ut2 >= queue->leap_ut2 || observation->now_s - queue->leap_s > LEAP_S)
        queue->leap_ut2 = observation->leap_ut2, queue->leap_s = observation->now_s;
    batch->leap_ut2 = MFL_MAX(batch->leap_ut2, queue->leap_ut2);
    for (size_t i = 0; i < queue->sensor_count; i++) {
        struct mfl_reading reading = {observation->field_ut[i], observation->noise_ut2[i], 0,
                                      observation->usable >> i & 1};
        join_reading(&batch->readings[i], &reading, observation->elapsed_s);
    }
    if (batch->elapsed_s + observation->elapsed_s / 3 >= BATCH_S + (queue->open == 1 ? queue->phase_s : 0))
        close_batch(queue);
    for (uint64_t number = queue->ready; number < queue->open; number++)
        if (!gather_aids(queue, batch_at(queue, number), observation->now_s) && number == queue->ready)
            queue->ready++;
}
