/* What a few of the sensors have read since the pose came into doubt: all that a search goes by. */
#pragma once

#include "maps/estimator/input/batch.h"

enum { MFL_SEARCH_SENSORS = 8, MFL_HISTORY_LENGTH = 256 };

struct mfl_keyframe {
    struct mfl_batch batch; /* But for its pointer, which a copy would leave stale. */
    struct mfl_reading readings[MFL_SEARCH_SENSORS];
};

struct mfl_history {
    struct mfl_batcher batcher;
    uint64_t first, end; /* Keyframes are numbered for good; these are the ones that are held. */
    struct mfl_keyframe keyframes[MFL_HISTORY_LENGTH];
};

/* Chooses sensors that lie far apart. The history must come zeroed. */
void mfl_history_init(struct mfl_history *history, const struct mfl_rig *rig);
/* The rig with only those sensors. */
void mfl_history_rig(const struct mfl_history *history, const struct mfl_rig *rig, struct mfl_rig *out);
void mfl_history_add(struct mfl_history *history, const struct mfl_observation *observation);
/* Makes a keyframe of what has come since the last, if anything has. */
void mfl_history_flush(struct mfl_history *history);
void mfl_history_clear(struct mfl_history *history);
/* Of these keyframes, the one whose field is least like the rest of the history, as a rig on a floor sees it. */
uint64_t mfl_history_most_unusual(const struct mfl_history *history, uint64_t from, uint64_t end);

static inline const struct mfl_keyframe *mfl_history_at(const struct mfl_history *history, uint64_t number)
{
    return &history->keyframes[number % MFL_HISTORY_LENGTH];
}

static inline struct mfl_batch mfl_keyframe_batch(const struct mfl_keyframe *keyframe)
{
    struct mfl_batch batch = keyframe->batch;
    batch.readings = keyframe->readings;
    return batch;
}
