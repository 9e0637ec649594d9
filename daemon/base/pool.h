/* The workers. Urgent tasks (robots with frames) take turns on one set of threads. Background tasks (searches) have as
 * many threads again, of a lower priority, so frames go first. Handing a task over takes no lock, so a thread
 * that the kernel has put aside holds up none of a higher priority. */
#pragma once

#include <stdbool.h>

#include "proto/base/parallel.h"

/* Lives in whatever it works on, and is submitted again only once it has returned false. */
struct task {
    bool (*run)(struct task *task); /* True asks for another turn, after the others have had theirs. */
    bool can_wait; /* Set with that: the next turn only works ahead, so for a moment those that come later go first. */
    double due_s;  /* The pool's own, like the link. */
    struct task *next;
};

struct pool;

/* With 0, one worker for each core that the process may use. */
struct pool *pool_create(size_t workers);
/* From now on the parts of background tasks are skipped, so those should give up. */
void pool_stop(struct pool *pool);
bool pool_is_stopping(const struct pool *pool);
/* Stops, and waits until every task has run. */
void pool_destroy(struct pool **pool);
size_t pool_size(const struct pool *pool);

void pool_submit(struct pool *pool, struct task *const *tasks, size_t count);
void pool_submit_background(struct pool *pool, struct task *task);
/* For a background task: has an urgent thread make the call, and waits for it. That is how such a task reaches what
 * frames need too, whose locks it must never hold. */
void pool_call(struct pool *pool, void (*call)(void *argument), void *argument);
bool pool_owns_this_thread(void);

/* For use on any thread: idle workers lend a hand, and the caller does nothing but these parts. */
const struct mfl_executor *pool_executor(const struct pool *pool);
/* Likewise, for use in a background task. */
const struct mfl_executor *pool_background_executor(const struct pool *pool);

/* False if, since the last call, a worker was stuck in one piece of work or tasks waited with nobody taking any. */
bool pool_is_advancing(struct pool *pool);
