#include "maps/estimator/search/history.h"

#include "maps/estimator/evidence.h"
#include "proto/base/memory.h"

static const double KEYFRAME_S = 0.09, RESTING_S = MFL_STILL_S;

void mfl_history_init(struct mfl_history *history, const struct mfl_rig *rig)
{
    double apart_m[MFL_MAX_SENSORS] = {0}; /* From the nearest one chosen; negative once chosen itself. */
    for (size_t next = 0; history->sensor_count < MFL_MIN(rig->sensor_count, MFL_SEARCH_SENSORS);) {
        struct vec3 chosen_m = rig->sensors[next].position_m;
        history->sensors[history->sensor_count++] = (uint8_t)next;
        apart_m[next] = -1;
        for (size_t i = 0; i < rig->sensor_count; i++) {
            double distance_m = vec3_distance(chosen_m, rig->sensors[i].position_m);
            if (apart_m[i] >= 0 && (history->sensor_count == 1 || distance_m < apart_m[i]))
                apart_m[i] = distance_m;
            next = apart_m[i] > apart_m[next] ? i : next;
        }
    }
}

void mfl_history_rig(const struct mfl_history *history, const struct mfl_rig *rig, struct mfl_rig *out)
{
    *out = *rig;
    out->sensor_count = history->sensor_count;
    for (size_t i = 0; i < out->sensor_count; i++)
        out->sensors[i] = rig->sensors[history->sensors[i]];
}

void mfl_history_add(struct mfl_history *history, const struct mfl_batch *batch)
{
    history->end_s = batch->end_s;
    if (batch->still_s > RESTING_S && history->end > history->first)
        return;
    if (batch->elapsed_s > KEYFRAME_S)
        mfl_history_flush(history);
    mfl_batch_join(mfl_keyframe_batch(&history->open), batch, history->sensors, history->sensor_count);
    if (history->open.batch.elapsed_s > KEYFRAME_S)
        mfl_history_flush(history);
}

void mfl_history_flush(struct mfl_history *history)
{
    if (history->open.batch.elapsed_s == 0)
        return;
    if (history->end > history->first || !mfl_keyframe_is_blind(&history->open))
        *mfl_history_at(history, history->end++) = history->open;
    history->open = (struct mfl_keyframe){0};
    history->first += history->end - history->first > MFL_HISTORY_LENGTH;
}

void mfl_history_clear(struct mfl_history *history)
{
    history->open = (struct mfl_keyframe){0};
    history->first = history->end;
}

/* The mean over the sensors of what no turn on the level changes: the field's level size, and its vertical part. */
static struct vec3 invariants_ut(const struct mfl_history *history, uint64_t number)
{
    const struct mfl_reading *readings = history->keyframes[number % MFL_HISTORY_LENGTH].readings;
    struct vec3 sum_ut = {0};
    double count = 0;
    for (const struct mfl_reading *reading = readings; reading < readings + history->sensor_count; reading++) {
        sum_ut =
            vec3_add(sum_ut, (struct vec3){hypot(reading->field_ut.x, reading->field_ut.y), 0, reading->field_ut.z});
        count += reading->frames > 0;
    }
    return vec3_scale(sum_ut, 1 / count);
}

uint64_t mfl_history_most_unusual(const struct mfl_history *history, uint64_t from, uint64_t end)
{
    struct vec3 usual_ut = {0};
    double count = 0, most_ut = 0;
    for (uint64_t number = history->first; number < history->end; number++)
        if (vec3_is_finite(invariants_ut(history, number)))
            usual_ut = vec3_add_scaled(usual_ut, vec3_sub(invariants_ut(history, number), usual_ut), 1 / ++count);
    uint64_t chosen = from;
    for (uint64_t number = from; number < end; number++) {
        double off_ut = vec3_distance(invariants_ut(history, number), usual_ut);
        if (off_ut > most_ut)
            most_ut = off_ut, chosen = number;
    }
    return chosen;
}
