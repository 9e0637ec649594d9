#include "maps/estimator/search/history.h"

#include "proto/base/memory.h"

static const double KEYFRAME_S = 0.1;
static const double STILL_KEYFRAME_S = 1; /* A long rest should not push the way there out. */

void mfl_history_init(struct mfl_history *history, const struct mfl_rig *rig)
{
    struct mfl_batcher *batcher = &history->batcher;
    double apart_m[MFL_MAX_SENSORS] = {0}; /* From the nearest one chosen; negative once chosen itself. */
    for (size_t next = 0; batcher->sensor_count < MFL_MIN(rig->sensor_count, MFL_SEARCH_SENSORS);) {
        struct vec3 chosen_m = rig->sensors[next].position_m;
        batcher->sensors[batcher->sensor_count++] = (uint8_t)next;
        apart_m[next] = -1;
        for (size_t i = 0; i < rig->sensor_count; i++) {
            double distance_m = vec3_distance(chosen_m, rig->sensors[i].position_m);
            if (apart_m[i] >= 0 && (batcher->sensor_count == 1 || distance_m < apart_m[i]))
                apart_m[i] = distance_m;
            next = apart_m[i] > apart_m[next] ? i : next;
        }
    }
}

void mfl_history_rig(const struct mfl_history *history, const struct mfl_rig *rig, struct mfl_rig *out)
{
    out->motion = rig->motion;
    out->ut_per_unit = rig->ut_per_unit;
    out->sensor_count = history->batcher.sensor_count;
    for (size_t i = 0; i < out->sensor_count; i++)
        out->sensors[i] = rig->sensors[history->batcher.sensors[i]];
}

void mfl_history_add(struct mfl_history *history, const struct mfl_observation *observation)
{
    if (observation->after_gap || (observation->still_s == 0 && history->batcher.still_s > STILL_KEYFRAME_S))
        mfl_history_flush(history);
    mfl_batcher_add(&history->batcher, observation);
    bool still = observation->still_s > STILL_KEYFRAME_S;
    if (mfl_batcher_due(&history->batcher, observation, still ? STILL_KEYFRAME_S : KEYFRAME_S))
        mfl_history_flush(history);
}

void mfl_history_flush(struct mfl_history *history)
{
    if (history->batcher.elapsed_s == 0)
        return;
    struct mfl_keyframe *keyframe = &history->keyframes[history->end++ % MFL_HISTORY_LENGTH];
    keyframe->batch = mfl_batcher_take(&history->batcher, keyframe->readings);
    history->first += history->end - history->first > MFL_HISTORY_LENGTH;
}

void mfl_history_clear(struct mfl_history *history)
{
    mfl_history_flush(history);
    history->first = history->end;
}

/* The mean over the sensors of what no turn on the level changes: the field's level size, and its vertical part. */
static struct vec3 invariants_ut(const struct mfl_keyframe *keyframe)
{
    struct vec3 sum_ut = {0};
    for (uint64_t left = keyframe->batch.usable; left; left &= left - 1) {
        struct vec3 field_ut = keyframe->readings[__builtin_ctzll(left)].field_ut;
        sum_ut = vec3_add(sum_ut, (struct vec3){hypot(field_ut.x, field_ut.y), 0, field_ut.z});
    }
    return vec3_scale(sum_ut, 1.0 / __builtin_popcountll(keyframe->batch.usable));
}

uint64_t mfl_history_most_unusual(const struct mfl_history *history, uint64_t from, uint64_t end)
{
    struct vec3 usual_ut = {0};
    double count = 0, most_ut = 0;
    for (uint64_t number = history->first; number < history->end; number++)
        if (mfl_history_at(history, number)->batch.usable)
            usual_ut = vec3_add_scaled(usual_ut, vec3_sub(invariants_ut(mfl_history_at(history, number)), usual_ut),
                                       1 / ++count);
    uint64_t chosen = from;
    for (uint64_t number = from; number < end; number++) {
        const struct mfl_keyframe *keyframe = mfl_history_at(history, number);
        double off_ut = keyframe->batch.usable ? vec3_distance(invariants_ut(keyframe), usual_ut) : 0;
        if (off_ut > most_ut)
            most_ut = off_ut, chosen = number;
    }
    return chosen;
}
