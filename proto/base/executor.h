/* Lets a computation spread over threads that it does not own. */
#pragma once

#include <stddef.h>

typedef void mfl_part_fn(void *job, size_t index);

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
