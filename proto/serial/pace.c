#include "proto/serial/pace.h"

#include "proto/base/memory.h"
#include "proto/geometry.h"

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
