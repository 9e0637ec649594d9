#include "daemon/service/threads/pool.h"

#include <sched.h>
#include <stdatomic.h>
#include <stdint.h>

#include "daemon/service/threads/thread.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"

/* The longest that a search gives way between two parts. Without a limit, an overloaded fleet would stay lost. */
#define GIVE_WAY_S 0.004

struct line {
    struct task *first, *last;
};

/* One call of an executor. It lives on the caller's stack. */
struct spread {
    mfl_part_fn *part;
    void *job;
    size_t count, claimed, finished;
    bool background;
    struct spread *next;
};

struct worker {
    struct pool *pool;
    pthread_t thread;
    bool asleep;
    uint64_t pieces, pieces_at_check; /* Turns and parts begun. */
};

struct pool {
    struct mfl_executor executor, background_executor;
    size_t worker_count;
    struct worker *workers;
    atomic_bool stopping;

    pthread_mutex_t lock; /* Guards the rest, the workers' fields and the spreads. */
    pthread_cond_t work_came, part_finished;
    struct line urgent, background;
    struct spread *spreads;
    bool background_running, closing;
};

static void line_push(struct line *line, struct task *task)
{
    task->next = NULL;
    *(line->first ? &line->last->next : &line->first) = task;
    line->last = task;
}

static void count_piece(struct pool *pool)
{
    for (size_t i = 0; i < pool->worker_count; i++)
        if (pthread_equal(pool->workers[i].thread, pthread_self()))
            pool->workers[i].pieces++;
}

/* This and the like are called with the lock, and drop it while they work. */
static void run_turn(struct pool *pool, struct line *line)
{
    struct task *task = line->first;
    line->first = task->next;
    count_piece(pool);
    pthread_mutex_unlock(&pool->lock);
    bool again = task->run(task);
    pthread_mutex_lock(&pool->lock);
    if (again)
        line_push(line, task);
}

static void run_part(struct pool *pool, struct spread *spread)
{
    size_t index = spread->claimed++;
    count_piece(pool);
    pthread_mutex_unlock(&pool->lock);
    if (!(spread->background && pool->stopping))
        spread->part(spread->job, index);
    if (spread->background)
        sched_yield(); /* Or the threads that own the sockets wait out a whole time slice behind it. */
    pthread_mutex_lock(&pool->lock);
    if (++spread->finished == spread->count)
        pthread_cond_broadcast(&pool->part_finished);
}

static void give_way(struct pool *pool)
{
    double until_s = mfl_monotonic_s() + GIVE_WAY_S;
    while (pool->urgent.first && !pool->stopping && mfl_monotonic_s() < until_s)
        run_turn(pool, &pool->urgent);
}

static void run_spread(struct pool *pool, struct spread *spread)
{
    pthread_mutex_lock(&pool->lock);
    struct spread **link = &pool->spreads;
    while (spread->background && *link) /* Last, so that helpers see a frame's parts first. */
        link = &(*link)->next;
    spread->next = *link;
    *link = spread;
    pthread_cond_broadcast(&pool->work_came);

    while (spread->claimed < spread->count) {
        run_part(pool, spread);
        if (spread->background)
            give_way(pool);
    }
    while (spread->finished < spread->count)
        pthread_cond_wait(&pool->part_finished, &pool->lock);

    for (link = &pool->spreads; *link != spread;)
        link = &(*link)->next;
    *link = spread->next;
    pthread_mutex_unlock(&pool->lock);
}

static void execute(void *pool, size_t count, mfl_part_fn *part, void *job)
{
    run_spread(pool, &(struct spread){.part = part, .job = job, .count = count});
}

static void execute_in_background(void *pool, size_t count, mfl_part_fn *part, void *job)
{
    run_spread(pool, &(struct spread){.part = part, .job = job, .count = count, .background = true});
}

static bool find_work(struct pool *pool)
{
    if (pool->background.first && !pool->background_running) {
        pool->background_running = true;
        give_way(pool);
        run_turn(pool, &pool->background);
        pool->background_running = false;
        return true;
    }
    if (pool->urgent.first) {
        run_turn(pool, &pool->urgent);
        return true;
    }
    for (struct spread *spread = pool->spreads; spread; spread = spread->next) {
        if (spread->claimed < spread->count) {
            run_part(pool, spread);
            return true;
        }
    }
    return false;
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct pool *pool = worker->pool;
    pthread_mutex_lock(&pool->lock);
    for (;;) {
        worker->asleep = false;
        if (find_work(pool))
            continue;
        if (pool->closing)
            break;
        worker->asleep = true;
        pthread_cond_wait(&pool->work_came, &pool->lock);
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

static size_t core_count(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (size_t)CPU_COUNT(&cores) : 1;
}

struct pool *pool_create(size_t workers)
{
    struct pool *pool = mfl_alloc(1, sizeof *pool);
    *pool = (struct pool){
        .executor = {execute, pool},
        .background_executor = {execute_in_background, pool},
        .worker_count = workers ? workers : core_count(),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .work_came = PTHREAD_COND_INITIALIZER,
        .part_finished = PTHREAD_COND_INITIALIZER,
    };
    pool->workers = mfl_alloc(pool->worker_count, sizeof *pool->workers);
    pthread_mutex_lock(&pool->lock);
    for (struct worker *worker = pool->workers; worker < pool->workers + pool->worker_count; worker++) {
        *worker = (struct worker){.pool = pool, .asleep = true};
        worker->thread = thread_start("mfld-worker", work, worker);
    }
    pthread_mutex_unlock(&pool->lock);
    return pool;
}

void pool_stop(struct pool *pool)
{
    pool->stopping = true;
}

bool pool_is_stopping(const struct pool *pool)
{
    return pool->stopping;
}

void pool_destroy(struct pool **pool)
{
    struct pool *self = *pool;
    if (!self)
        return;
    pool_stop(self);
    pthread_mutex_lock(&self->lock);
    self->closing = true;
    pthread_cond_broadcast(&self->work_came);
    pthread_mutex_unlock(&self->lock);
    for (size_t i = 0; i < self->worker_count; i++)
        pthread_join(self->workers[i].thread, NULL);
    free(self->workers);
    free(self);
    *pool = NULL;
}

size_t pool_size(const struct pool *pool)
{
    return pool->worker_count;
}

static void submit(struct pool *pool, struct line *line, struct task *const *tasks, size_t count)
{
    pthread_mutex_lock(&pool->lock);
    for (size_t i = 0; i < count; i++)
        line_push(line, tasks[i]);
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < MFL_MIN(count, pool->worker_count); i++)
        pthread_cond_signal(&pool->work_came);
}

void pool_submit(struct pool *pool, struct task *const *tasks, size_t count)
{
    submit(pool, &pool->urgent, tasks, count);
}

void pool_submit_background(struct pool *pool, struct task *task)
{
    submit(pool, &pool->background, &task, 1);
}

const struct mfl_executor *pool_executor(const struct pool *pool)
{
    return &pool->executor;
}

const struct mfl_executor *pool_background_executor(const struct pool *pool)
{
    return &pool->background_executor;
}

bool pool_is_advancing(struct pool *pool)
{
    bool any_moved = false, any_stuck = false;
    pthread_mutex_lock(&pool->lock);
    for (struct worker *worker = pool->workers; worker < pool->workers + pool->worker_count; worker++) {
        bool moved = worker->pieces != worker->pieces_at_check;
        worker->pieces_at_check = worker->pieces;
        any_moved |= moved;
        any_stuck |= !moved && !worker->asleep;
    }
    bool neglected = !any_moved && (pool->urgent.first || pool->background.first);
    pthread_mutex_unlock(&pool->lock);
    return !any_stuck && !neglected;
}
