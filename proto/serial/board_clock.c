#include "proto/serial/board_clock.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/geometry.h"

#define BIN_S 0.5
#define BINS_TO_FIT 4
#define MAX_RATE_ERROR 0.05 /* Beyond even an uncalibrated RC oscillator. */
#define JUMP_S 0.25
#define STEER_S 1.0
#define MAX_STEER 0.005

struct mfl_board_clock mfl_board_clock_start(double wrap_s)
{
    return (struct mfl_board_clock){.wrap_s = wrap_s, .rate = 1};
}

static double lateness_s(const struct mfl_board_clock *clock, struct mfl_clock_point point)
{
    return point.host_s - clock->anchor.host_s - clock->rate * (point.board_s - clock->anchor.board_s);
}

/* Of all lines under the points, the highest at the window's middle is the lowest chord across that middle. */
static void fit_line(struct mfl_board_clock *clock)
{
    const struct mfl_clock_point *points = clock->promptest, *end = points + clock->count;
    double middle_s = (points->board_s + end[-1].board_s) / 2, lowest_s = INFINITY;
    for (const struct mfl_clock_point *a = points; a < end && a->board_s < middle_s; a++) {
        for (const struct mfl_clock_point *b = end - 1; b > a && b->board_s >= middle_s; b--) {
            double rate = (b->host_s - a->host_s) / (b->board_s - a->board_s);
            double height_s = a->host_s + rate * (middle_s - a->board_s);
            if (height_s < lowest_s && fabs(rate - 1) <= MAX_RATE_ERROR) {
                lowest_s = height_s;
                clock->rate = rate;
                clock->anchor = *a;
            }
        }
    }
}

static void remember(struct mfl_board_clock *clock, struct mfl_clock_point point)
{
    if (point.host_s - clock->bin_start_s >= BIN_S) {
        if (clock->count >= BINS_TO_FIT)
            fit_line(clock);
        if (clock->count == MFL_CLOCK_WINDOW)
            memmove(clock->promptest, clock->promptest + 1, --clock->count * sizeof point);
        clock->promptest[clock->count++] = point;
        clock->bin_start_s = point.host_s;
    }
    struct mfl_clock_point *best = &clock->promptest[clock->count - 1];
    if (lateness_s(clock, point) < lateness_s(clock, *best))
        *best = point;
    if (lateness_s(clock, point) < 0)
        clock->anchor = point;
}

/* Frames held up by a stall come in a burst that catches up. If they stay late, the board's clock has paused. */
static bool stays_late(const struct mfl_board_clock *clock)
{
    if (clock->count < BINS_TO_FIT)
        return false;
    for (size_t i = clock->count - BINS_TO_FIT; i < clock->count; i++) {
        if (lateness_s(clock, clock->promptest[i]) < JUMP_S)
            return false;
    }
    return true;
}

static void begin(struct mfl_board_clock *clock, double arrival_s)
{
    clock->promptest[0] = clock->anchor = clock->mapped = (struct mfl_clock_point){0, arrival_s};
    clock->count = 1;
    clock->bin_start_s = arrival_s;
}

static void advance(struct mfl_board_clock *clock, double step_s, double arrival_s)
{
    struct mfl_clock_point *mapped = &clock->mapped;
    mapped->board_s += step_s;
    remember(clock, (struct mfl_clock_point){mapped->board_s, arrival_s});
    mapped->host_s += clock->rate * step_s;
    double steer = clamp(-lateness_s(clock, *mapped) / fmax(STEER_S, step_s), -MAX_STEER, MAX_STEER);
    mapped->host_s = fmin(mapped->host_s + steer * step_s, arrival_s);
}

double mfl_board_clock_map(struct mfl_board_clock *clock, double stamp_s, double arrival_s, bool *jumped)
{
    double step_s = remainder(stamp_s - clock->stamp_s, clock->wrap_s);
    struct mfl_clock_point point = {clock->mapped.board_s + step_s, arrival_s};
    bool in_step = step_s >= 0 && lateness_s(clock, point) > -JUMP_S && !stays_late(clock);
    *jumped = clock->count > 0 && !in_step;
    if (clock->count > 0 && in_step)
        advance(clock, step_s, arrival_s);
    else
        begin(clock, arrival_s);
    clock->stamp_s = stamp_s;
    return clock->mapped.host_s;
}

#define WINDOW_S 0.15
#define TOLERANCE 0.1
#define MOST_LOST_S 0.25 /* A slow clock makes the robot seem to stand, so it must be caught soon. */
#define MOST_GAINED_S 1.0
#define RECOVERY_S 2.0

struct mfl_pace mfl_pace_start(double tick_s, double wrap_s)
{
    return (struct mfl_pace){.tick_s = tick_s, .wrap_s = wrap_s};
}

static const char *name_fault(double rate, double tick_s)
{
#define SO "; frames are timed by their arrival"
    static const struct {
        double tick_s;
        const char *fault;
    } units[] = {
        {1, "the board's clock counts seconds, which is not the unit expected" SO},
        {1e-3, "the board's clock counts milliseconds, which is not the unit expected" SO},
        {1e-6, "the board's clock counts microseconds, which is not the unit expected" SO},
        {1e-9, "the board's clock counts nanoseconds, which is not the unit expected" SO},
    };
    if (rate <= 0)
        return rate < 0 ? "the board's clock runs backwards" SO : "the board's clock stands still" SO;
    for (size_t i = 0; i < COUNT(units); i++)
        if (units[i].tick_s != tick_s && fabs(log10(tick_s / rate / units[i].tick_s)) < 0.5)
            return units[i].fault;
    return rate < 1 ? "the board's clock runs slow" SO : "the board's clock runs fast" SO;
}

/* No window counts for more than its length, so one step of either clock is never enough. */
static void close_window(struct mfl_pace *pace)
{
    double host_s = pace->last.host_s - pace->mark.host_s, board_s = pace->last.board_s - pace->mark.board_s;
    double rate = board_s / host_s, gained_s = clamp(board_s - host_s, -WINDOW_S, WINDOW_S);
    pace->mark = pace->last;
    if (fabs(rate - 1) <= TOLERANCE)
        pace->gained_s = 0;
    else
        pace->gained_s = gained_s + (pace->gained_s * gained_s > 0 ? pace->gained_s : 0);

    pace->steady_s = fabs(pace->gained_s) < WINDOW_S / 2 ? pace->steady_s + host_s : 0;
    if (pace->steady_s >= RECOVERY_S)
        pace->fault = NULL;
    else if (!pace->fault && (pace->gained_s < -MOST_LOST_S || pace->gained_s > MOST_GAINED_S))
        pace->fault = name_fault(rate, pace->tick_s);
}

void mfl_pace_observe(struct mfl_pace *pace, double stamp_s, double arrival_s)
{
    /* A window ends with the last frame of a read, which is the one that has waited least. */
    if (pace->started && arrival_s > pace->last.host_s && pace->last.host_s - pace->mark.host_s >= WINDOW_S)
        close_window(pace);
    pace->last.board_s += pace->started ? remainder(stamp_s - pace->stamp_s, pace->wrap_s) : 0;
    pace->last.host_s = arrival_s;
    pace->stamp_s = stamp_s;
    if (!pace->started || pace->mark.host_s == arrival_s)
        pace->mark = pace->last;
    pace->started = true;
}
