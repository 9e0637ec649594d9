/* Loops whose parts run side by side. */
#pragma once

#include <stddef.h>

typedef void mfl_part_fn(void *job, size_t index);

/* Calls part(job, 0 .. count - 1) on up to so many threads, this one among them, and returns when all parts have. They
 * begin in order. A thread that cannot be started leaves its share to the others. */
void mfl_parallel_for(size_t threads, size_t count, mfl_part_fn *part, void *job);

/* The same for a computation that is lent threads, as the estimator is by the daemon. */
struct mfl_executor {
    /* Calls part(job, 0 .. count - 1), in any order and on any threads, and returns when all have. */
    void (*run)(void *self, size_t count, mfl_part_fn *part, void *job);
    void *self;
};

/* With no executor the parts run here, in order. */
static inline void mfl_execute(const struct mfl_executor *executor, size_t count, mfl_part_fn *part, void *job)
{
    if (executor && count > 1) {
        executor->run(executor->self, count, part, job);
        return;
    }
    for (size_t i = 0; i < count; i++)
        part(job, i);
}
