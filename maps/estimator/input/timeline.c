#include "maps/estimator/input/timeline.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/base/random.h"

static const double FIRST_PERIOD_S = 0.01;
static const double GAP_S = 0.25;
static const double LATE_S = 1;           /* Frames may be this late; further back, the clock has stepped. */
static const double LONGEST_GAP_S = 3600; /* Likewise forwards. */
static const unsigned STEP_FRAMES = 3;    /* One stray stamp is not a new clock. */

static uint32_t digest(const struct mfl_frame *frame)
{
    double parts[2] = {frame->t_s, frame->present ? frame->readings[__builtin_ctzll(frame->present)].x : 0};
    uint64_t bits[2];
    memcpy(bits, parts, sizeof bits);
    return (uint32_t)mfl_random_bits(&(struct mfl_random){bits[0] * 31 + bits[1]});
}

static bool is_repeat(const struct mfl_timeline *timeline, const struct mfl_frame *frame)
{
    uint32_t wanted = digest(frame);
    for (size_t i = 0; i < COUNT(timeline->seen); i++)
        if (timeline->seen[i] == wanted)
            return true;
    return false;
}

static bool stepped_back(struct mfl_timeline *timeline, const struct mfl_frame *frame)
{
    if (is_repeat(timeline, frame))
        return false;
    double advance_s = frame->t_s - timeline->behind.last_s;
    if (timeline->behind.count == 0 || advance_s <= 0 || advance_s > LATE_S) {
        timeline->behind.first_s = frame->t_s;
        timeline->behind.count = 0;
    }
    timeline->behind.last_s = frame->t_s;
    return ++timeline->behind.count >= STEP_FRAMES &&
           (timeline->last_s - frame->t_s > LATE_S || frame->t_s - timeline->behind.first_s > GAP_S);
}

enum mfl_step mfl_timeline_advance(struct mfl_timeline *timeline, const struct mfl_frame *frame, bool unbroken,
                                   double *elapsed_s)
{
    enum mfl_step step = MFL_STEP_DONE;
    double dt_s = frame->t_s - timeline->last_s;
    if (!isfinite(frame->t_s))
        return MFL_STEP_STALE;
    if (timeline->frame_count == 0) {
        dt_s = timeline->period_s = FIRST_PERIOD_S;
    } else if (dt_s <= 0) {
        if (!stepped_back(timeline, frame))
            return MFL_STEP_STALE;
        step = MFL_STEP_CLOCK_JUMP;
        dt_s = frame->t_s - timeline->behind.first_s + timeline->period_s;
    } else if (dt_s > LONGEST_GAP_S || (unbroken && dt_s > MFL_MAX(10 * timeline->period_s, 2 * LATE_S))) {
        /* If the field is as it was, either the clock stepped or the robot stood still: no motion was missed. */
        step = MFL_STEP_CLOCK_JUMP;
        dt_s = timeline->period_s;
    } else {
        if (dt_s > MFL_MAX(5 * timeline->period_s, GAP_S))
            step = MFL_STEP_GAP;
        double share = MFL_MAX(1 / (double)timeline->frame_count, 0.02);
        timeline->period_s += share * (MFL_MIN(dt_s, 3 * timeline->period_s + 0.1) - timeline->period_s);
    }
    timeline->seen[timeline->frame_count++ % COUNT(timeline->seen)] = digest(frame);
    timeline->last_s = frame->t_s;
    timeline->behind.count = 0;
    *elapsed_s = dt_s;
    return step;
}
