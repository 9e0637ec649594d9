#include "proto/base/parallel.h"

#include <pthread.h>
#include <stdatomic.h>

#include "proto/base/memory.h"

struct loop {
    mfl_part_fn *part;
    void *job;
    size_t count;
    atomic_size_t next;
};

static void *run_parts(void *argument)
{
    struct loop *loop = argument;
    for (size_t index; (index = loop->next++) < loop->count;)
        loop->part(loop->job, index);
    return NULL;
}

void mfl_parallel_for(size_t threads, size_t count, mfl_part_fn *part, void *job)
{
    struct loop loop = {part, job, count};
    size_t wanted = MFL_MIN(threads, count), started = 0;
    pthread_t *helpers = mfl_alloc(wanted + 1, sizeof *helpers);
    while (started + 1 < wanted && pthread_create(&helpers[started], NULL, run_parts, &loop) == 0)
        started++;
    run_parts(&loop);
    while (started)
        pthread_join(helpers[--started], NULL);
    free(helpers);
}
