#include "daemon/estimator/search/history.h"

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
