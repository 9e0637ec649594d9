/* The daemon's log: the journal under systemd, otherwise stderr. A thread of its own does the writing, so a slow
 * reader holds nobody up. Text is escaped here. Safe on any thread between log_start and log_finish. */
#pragma once

#include <stdbool.h>
#include <stdio.h>
#include <syslog.h>

/* Lets a burst of lines through, then a trickle, and counts the rest. Starts all zero. */
struct log_limit {
    double clear_at_s; /* When the lines so far will have been forgiven. */
    unsigned long suppressed;
};

struct log_entry {
    int priority;                        /* LOG_INFO and the like. */
    const char *event;                   /* The journal's MFLD_EVENT. */
    const char *robot, *reason, *sender; /* MFLD_ROBOT, MFLD_REASON and MFLD_SENDER; each may be NULL. */
    struct log_limit *limit;             /* NULL for a line that must not be left out. */
};

/* Lines go to the stream, or with their fields to the journal if the stream leads there. */
void log_start(FILE *stream);
/* Writes what is waiting. False if the reader would not take it in time. */
bool log_finish(double timeout_s);

__attribute__((format(printf, 2, 3))) void log_say(struct log_entry entry, const char *format, ...);

/* What the daemon tells systemd. Without systemd these do nothing. For the main thread. */

void notify_still_starting(void);
void notify_ready(void);
void notify_reloading(void);
void notify_stopping(void);
/* The line that `systemctl status` shows. It is sent only when it changes. */
void notify_status(const char *line);

/* How often to feed the watchdog; infinite where there is none. */
double notify_watchdog_period_s(void);
void notify_alive(void);
