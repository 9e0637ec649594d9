#include "maps/estimator/input/timeline.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/base/random.h"

static const double FIRST_PERIOD_S = 0.01;
static const double SHORTEST_PERIOD_S = 3e-4, LONGEST_PERIOD_S = 2;
static const double GAP_S = 0.25;
static const double LATE_S = 1;           /* Frames may be this late; further back, the clock has stepped. */
static const double LONGEST_GAP_S = 3600; /* Likewise forwards. */
static const unsigned STEP_FRAMES = 3;    /* One stray stamp is not a new clock. */
static const double SUSPICIOUS_S = 0.28, MOST_SUSPICION_S = 1.5;
static const double LEAP_S = 0.1; /* The suspicion that one leap of the stamps earns. */

static uint32_t digest(const struct mfl_frame *frame)
{
    struct vec3 reading = frame->present ? frame->readings[__builtin_ctzll(frame->present)] : (struct vec3){0};
    double parts[2] = {frame->t_s, reading.x + M_PI * reading.y + M_E * reading.z};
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
    double advance_s = frame->t_s - timeline->behind.last_s;
    if (timeline->behind.count == 0 || !(advance_s > 0 && advance_s <= LATE_S)) {
        timeline->behind.first_s = frame->t_s;
        timeline->behind.count = 0;
    }
    timeline->behind.last_s = frame->t_s;
    return ++timeline->behind.count >= STEP_FRAMES &&
           (timeline->last_s - frame->t_s > LATE_S || frame->t_s - timeline->behind.first_s > GAP_S);
}

/* What the stamp says, if it is taken at its word. */
static enum mfl_step read_stamp(struct mfl_timeline *timeline, const struct mfl_frame *frame, bool unbroken,
                                double *elapsed_s)
{
    *elapsed_s = frame->t_s - timeline->last_s;
    if (!isfinite(frame->t_s))
        return MFL_STEP_STALE;
    if (timeline->frame_count == 0) {
        *elapsed_s = timeline->period_s;
        return MFL_STEP_DONE;
    }
    if (*elapsed_s <= 0) {
        if (!stepped_back(timeline, frame))
            return MFL_STEP_STALE;
        *elapsed_s = frame->t_s - timeline->behind.first_s + timeline->period_s;
        timeline->suspicion_s -= timeline->fault ? 0 : *elapsed_s; /* The step accounts for that time after all. */
        return MFL_STEP_CLOCK_JUMP;
    }
    if (*elapsed_s > LONGEST_GAP_S || (unbroken && *elapsed_s > MFL_MAX(10 * timeline->period_s, 2 * LATE_S))) {
        /* If the field is as it was, either the clock stepped or the robot stood still: no motion was missed. */
        *elapsed_s = timeline->period_s;
        return MFL_STEP_CLOCK_JUMP;
    }
    return *elapsed_s > MFL_MAX(5 * timeline->period_s, GAP_S) ? MFL_STEP_GAP : MFL_STEP_DONE;
}

/* Stamps that advance evenly, but far too fast for seconds, are in the unit that gives frames a usual rate. */
static const char *diagnose(double stride, double last_stride, double *period_s)
{
    static const char *const units[] = {"the frames' stamps seem to be in milliseconds, not seconds",
                                        "the frames' stamps seem to be in microseconds, not seconds",
                                        "the frames' stamps seem to be in nanoseconds, not seconds"};
    if (stride == 0 && last_stride == 0)
        return "the frames' stamps stand still, so their clock does not say when they were taken";
    if (stride > 0.5 && last_stride > 0.5 && stride < 10 * last_stride && last_stride < 10 * stride)
        for (size_t i = 0; i < COUNT(units); i++)
            if ((stride /= 1000) < 0.5) {
                *period_s = stride;
                return units[i];
            }
    return "the frames' stamps do not advance steadily in seconds, so their clock cannot be believed";
}

/* Frames whose stamps account for no time raise the suspicion by the time that they must have taken. */
static void judge_stamp(struct mfl_timeline *timeline, enum mfl_step step, double stride_s, double waited_s)
{
    bool leap = step == MFL_STEP_CLOCK_JUMP || stride_s >= LONGEST_PERIOD_S ||
                (stride_s > 0.9 && waited_s > 0 && stride_s > 100 * waited_s);
    if (leap || step == MFL_STEP_STALE || (timeline->frame_count && stride_s < SHORTEST_PERIOD_S && stride_s > 0)) {
        bool rate_known = timeline->frame_count > STEP_FRAMES;
        timeline->suspicion_s += leap || !rate_known ? LEAP_S : timeline->period_s;
        timeline->untimed++;
        double period_s = timeline->period_s;
        const char *fault = diagnose(stride_s, timeline->stride_s, &period_s);
        if (timeline->suspicion_s > SUSPICIOUS_S) {
            timeline->fault =
                timeline->fault && timeline->suspicion_s >= MOST_SUSPICION_S && period_s == timeline->period_s
                    ? timeline->fault
                    : fault;
            timeline->period_s = period_s;
        }
    } else {
        timeline->suspicion_s -= timeline->fault ? timeline->period_s : 2 * MFL_MIN(stride_s, GAP_S);
        if (timeline->frame_count && stride_s > 0) {
            double share = MFL_MAX(1 / (double)timeline->frame_count, 0.02),
                   period_s = stride_s / (1 + timeline->untimed);
            timeline->period_s += share * (clamp(period_s, 1e-3, 3 * timeline->period_s + 0.1) - timeline->period_s);
        }
        timeline->untimed = 0;
    }
    timeline->suspicion_s = clamp(timeline->suspicion_s, 0, MOST_SUSPICION_S);
    timeline->fault = timeline->suspicion_s > 0 ? timeline->fault : NULL;
}

enum mfl_step mfl_timeline_advance(struct mfl_timeline *timeline, const struct mfl_frame *frame, bool unbroken,
                                   double *elapsed_s)
{
    if (timeline->period_s == 0)
        timeline->period_s = FIRST_PERIOD_S;
    bool repeat = !(frame->t_s > timeline->last_s) && is_repeat(timeline, frame);
    timeline->repeated_s =
        repeat ? timeline->repeated_s + (timeline->frame_count > STEP_FRAMES ? timeline->period_s : LEAP_S) : 0;
    if (repeat)
        return MFL_STEP_STALE;
    double stride_s = timeline->frame_count ? frame->t_s - timeline->previous_s : 0;
    double waited_s = timeline->arrival_s > 0 ? frame->arrival_s - timeline->arrival_s : 0;
    enum mfl_step step = read_stamp(timeline, frame, unbroken, elapsed_s);
    judge_stamp(timeline, step, stride_s, waited_s);
    timeline->previous_s = frame->t_s;
    timeline->stride_s = stride_s;
    timeline->arrival_s = frame->arrival_s;
    if (timeline->fault) {
        /* The pose is no longer vouched for, but following it saves a search once the clock is mended. */
        *elapsed_s = waited_s > 0 ? clamp(waited_s, timeline->period_s / 2, GAP_S) : timeline->period_s;
        step = MFL_STEP_DONE;
    }
    if (step == MFL_STEP_STALE)
        return step;
    timeline->seen[timeline->frame_count++ % COUNT(timeline->seen)] = digest(frame);
    timeline->last_s = isfinite(frame->t_s) ? frame->t_s : timeline->last_s;
    timeline->now_s += *elapsed_s;
    timeline->behind.count = 0;
    return step;
}

double mfl_timeline_place(const struct mfl_timeline *timeline, double t_s)
{
    return timeline->now_s + (timeline->fault ? 0 : t_s - timeline->last_s);
}

struct mfl_input_report mfl_timeline_report(const struct mfl_timeline *timeline)
{
    if (timeline->repeated_s > SUSPICIOUS_S && !timeline->fault)
        return (struct mfl_input_report){MFL_INPUT_SET_ASIDE, timeline->repeated_s / SUSPICIOUS_S,
                                         "the same frames keep coming again, stamps and all"};
    enum mfl_input_health health = timeline->fault         ? MFL_INPUT_SET_ASIDE
                                   : timeline->frame_count ? MFL_INPUT_OK
                                                           : MFL_INPUT_ABSENT;
    return (struct mfl_input_report){health, timeline->suspicion_s / SUSPICIOUS_S, timeline->fault};
}
