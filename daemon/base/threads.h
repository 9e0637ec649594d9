/* Starting and waking threads. Like allocation, these end the process when the system has nothing left. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

/* name shows in top and in debuggers, and has 15 characters at most. */
pthread_t thread_start(const char *name, void *(*run)(void *), void *argument);

/* A descriptor that stays readable from a signal until it is cleared. Release with close(). */
int eventfd_create(void);
void eventfd_signal(int wake_fd);
void eventfd_clear(int wake_fd);

/* Calls that other threads leave for one thread to make, in order. */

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

/* A thread that does nothing but run its inbox: the place for work that may block. */
struct inbox_thread;

struct inbox_thread *inbox_thread_start(const char *name);
struct inbox *inbox_of(struct inbox_thread *thread);
/* Has the thread end after the calls posted so far. */
void inbox_thread_close(struct inbox_thread *thread);
/* Waits for that, and clears *thread. If the calls outlast the time-out it returns false, and the thread runs on with
 * all that it uses. */
bool inbox_thread_finish(struct inbox_thread **thread, double timeout_s);
