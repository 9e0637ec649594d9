/* Calls that other threads leave for one thread to make, in order. */
#pragma once

#include <stdbool.h>

typedef void call_fn(void *argument);

struct inbox;

struct inbox *inbox_create(void);
void inbox_destroy(struct inbox **inbox); /* Makes the calls that are left. */

void inbox_post(struct inbox *inbox, call_fn *call, void *argument);
/* The same, but returns once the call has been made. Not for the inbox's own thread. */
void inbox_call(struct inbox *inbox, call_fn *call, void *argument);

/* For the owner: run the inbox when its descriptor is readable. */
int inbox_fd(const struct inbox *inbox);
void inbox_run(struct inbox *inbox);

/* A lane is a thread that does nothing but run its inbox: the place for work that may block. */
struct lane;

struct lane *lane_start(const char *name);
struct inbox *lane_inbox(struct lane *lane);
/* Has the lane end after the calls posted so far. */
void lane_close(struct lane *lane);
/* Waits for that, and clears *lane. If the calls outlast the time-out it returns false, and the lane runs on with all
 * that it uses. */
bool lane_finish(struct lane **lane, double timeout_s);
