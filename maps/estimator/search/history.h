/* What a few of the sensors have read since the pose came into doubt: all that a search goes by. */
#pragma once

#include "maps/estimator/input/batch.h"

enum { MFL_SEARCH_SENSORS = 8, MFL_HISTORY_LENGTH = 128 };

/* A few batches together. */
struct mfl_keyframe {
    struct mfl_batch batch; /* But for its pointer, which a copy would leave stale. */
    struct mfl_reading readings[MFL_SEARCH_SENSORS];
};

struct mfl_history {
    size_t sensor_count;
    uint8_t sensors[MFL_SEARCH_SENSORS]; /* Which of the rig's each reading is of. */
    uint64_t first, end;                 /* Keyframes are numbered for good; these are the ones that are held. */
    double end_s;                        /* Of the last batch that was offered. */
    struct mfl_keyframe open, keyframes[MFL_HISTORY_LENGTH];
};

/* Chooses sensors that lie far apart. The history must come zeroed. */
void mfl_history_init(struct mfl_history *history, const struct mfl_rig *rig);
/* The rig with only those sensors. */
void mfl_history_rig(const struct mfl_history *history, const struct mfl_rig *rig, struct mfl_rig *out);
/* Leaves out all but the start of a rest, which would push the way there out and add nothing. */
void mfl_history_add(struct mfl_history *history, const struct mfl_batch *batch);
/* Makes a keyframe of what has come since the last, if anything has. */
void mfl_history_flush(struct mfl_history *history);
void mfl_history_clear(struct mfl_history *history);
/* Of these keyframes, the one whose field is least like the rest of the history, as a rig on a floor sees it. */
uint64_t mfl_history_most_unusual(const struct mfl_history *history, uint64_t from, uint64_t end);

static inline struct mfl_keyframe *mfl_history_at(struct mfl_history *history, uint64_t number)
{
    return &history->keyframes[number % MFL_HISTORY_LENGTH];
}

static inline struct mfl_batch *mfl_keyframe_batch(struct mfl_keyframe *keyframe)
{
    keyframe->batch.readings = keyframe->readings;
    return &keyframe->batch;
}

static inline bool mfl_keyframe_is_blind(const struct mfl_keyframe *keyframe)
{
    for (size_t i = 0; i < MFL_SEARCH_SENSORS; i++)
        if (keyframe->readings[i].frames > 0)
            return false;
    return true;
}
