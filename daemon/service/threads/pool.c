#include "daemon/service/threads/pool.h"

#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdint.h>
#include <unistd.h>

#include "daemon/service/threads/thread.h"
#include "proto/base/memory.h"

/* Threads that a frame passes then go first. On a busy core a search still gets half a share: with much less, frames
 * that come fast would outrun it, and the robot would stay lost. */
#define SEARCH_NICENESS 3

/* One call of an executor. It lives on the caller's stack. */
struct spread {
    mfl_part_fn *part;
    void *job;
    size_t count, claimed, finished;
    struct spread *next;
};

struct worker {
    struct crew *crew;
    pthread_t thread;
    bool asleep;
    uint64_t pieces, pieces_at_check; /* Turns and parts begun. */
};

/* Threads of one priority, and their work. */
struct crew {
    struct mfl_executor executor;
    struct pool *pool;
    bool background;
    struct worker *workers;
    _Atomic(struct task *) incoming; /* Newest first. */
    sem_t work_came;

    pthread_mutex_t lock; /* Guards the rest, the workers' fields and the spreads. */
    pthread_cond_t part_finished;
    struct task *first, *last;
    struct spread *spreads;
    bool closing;
};

struct pool {
    size_t worker_count; /* In each crew. */
    atomic_bool stopping;
    struct crew urgent, background;
};

static _Thread_local bool is_worker;

static void wake(struct crew *crew, size_t count)
{
    int pending = 0;
    sem_getvalue(&crew->work_came, &pending);
    for (size_t i = 0; i < count && (size_t)pending + i < crew->pool->worker_count; i++)
        sem_post(&crew->work_came);
}

static void line_up(struct crew *crew, struct task *task)
{
    task->next = NULL;
    *(crew->first ? &crew->last->next : &crew->first) = task;
    crew->last = task;
}

static void line_up_incoming(struct crew *crew)
{
    struct task *newest = atomic_exchange(&crew->incoming, NULL), *oldest = NULL;
    if (!newest)
        return;
    for (struct task *task = newest, *older; task; task = older) {
        older = task->next;
        task->next = oldest;
        oldest = task;
    }
    *(crew->first ? &crew->last->next : &crew->first) = oldest;
    crew->last = newest;
}

static void count_piece(struct crew *crew)
{
    for (size_t i = 0; i < crew->pool->worker_count; i++)
        if (pthread_equal(crew->workers[i].thread, pthread_self()))
            crew->workers[i].pieces++;
}

/* This and the like are called with the lock, and drop it while they work. */
static void run_turn(struct crew *crew)
{
    struct task *task = crew->first;
    crew->first = task->next;
    count_piece(crew);
    pthread_mutex_unlock(&crew->lock);
    bool again = task->run(task);
    pthread_mutex_lock(&crew->lock);
    line_up_incoming(crew);
    if (again)
        line_up(crew, task);
}

static void run_part(struct crew *crew, struct spread *spread)
{
    size_t index = spread->claimed++;
    count_piece(crew);
    pthread_mutex_unlock(&crew->lock);
    if (!(crew->background && crew->pool->stopping))
        spread->part(spread->job, index);
    pthread_mutex_lock(&crew->lock);
    if (++spread->finished == spread->count)
        pthread_cond_broadcast(&crew->part_finished);
}

static void execute(void *context, size_t count, mfl_part_fn *part, void *job)
{
    struct crew *crew = context;
    pthread_mutex_lock(&crew->lock);
    struct spread spread = {part, job, count, .next = crew->spreads}, **link = &crew->spreads;
    crew->spreads = &spread;
    wake(crew, count);
    while (spread.claimed < count)
        run_part(crew, &spread);
    while (spread.finished < count)
        pthread_cond_wait(&crew->part_finished, &crew->lock);
    while (*link != &spread)
        link = &(*link)->next;
    *link = spread.next;
    pthread_mutex_unlock(&crew->lock);
}

static bool find_work(struct crew *crew)
{
    line_up_incoming(crew);
    if (crew->first) {
        run_turn(crew);
        return true;
    }
    for (struct spread *spread = crew->spreads; spread; spread = spread->next) {
        if (spread->claimed < spread->count) {
            run_part(crew, spread);
            return true;
        }
    }
    return false;
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct crew *crew = worker->crew;
    is_worker = true;
    if (crew->background) {
        int niceness = nice(SEARCH_NICENESS); /* On Linux, of this thread alone. A refusal only costs some delay. */
        (void)niceness;
    }
    pthread_mutex_lock(&crew->lock);
    for (;;) {
        worker->asleep = false;
        if (find_work(crew))
            continue;
        if (crew->closing)
            break;
        worker->asleep = true;
        pthread_mutex_unlock(&crew->lock);
        sem_wait(&crew->work_came);
        pthread_mutex_lock(&crew->lock);
    }
    pthread_mutex_unlock(&crew->lock);
    return NULL;
}

static size_t core_count(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (size_t)CPU_COUNT(&cores) : 1;
}

static void start_crew(struct pool *pool, struct crew *crew, const char *name)
{
    *crew = (struct crew){
        .executor = {execute, crew},
        .pool = pool,
        .background = crew == &pool->background,
        .workers = mfl_alloc(pool->worker_count, sizeof *crew->workers),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .part_finished = PTHREAD_COND_INITIALIZER,
    };
    sem_init(&crew->work_came, 0, 0);
    pthread_mutex_lock(&crew->lock);
    for (struct worker *worker = crew->workers; worker < crew->workers + pool->worker_count; worker++) {
        *worker = (struct worker){.crew = crew, .asleep = true};
        worker->thread = thread_start(name, work, worker);
    }
    pthread_mutex_unlock(&crew->lock);
}

struct pool *pool_create(size_t workers)
{
    struct pool *pool = mfl_alloc(1, sizeof *pool);
    pool->worker_count = workers ? workers : core_count();
    start_crew(pool, &pool->urgent, "mfld-worker");
    start_crew(pool, &pool->background, "mfld-search");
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

static void finish_crew(struct crew *crew)
{
    pthread_mutex_lock(&crew->lock);
    crew->closing = true;
    pthread_mutex_unlock(&crew->lock);
    for (size_t i = 0; i < crew->pool->worker_count; i++)
        sem_post(&crew->work_came);
    for (size_t i = 0; i < crew->pool->worker_count; i++)
        pthread_join(crew->workers[i].thread, NULL);
}

void pool_destroy(struct pool **pool)
{
    if (!*pool)
        return;
    pool_stop(*pool);
    struct crew *background = &(*pool)->background;
    finish_crew(background); /* First, since its tasks may be waiting for the other. */
    finish_crew(&(*pool)->urgent);
    for (line_up_incoming(background); background->first; line_up_incoming(background)) {
        struct task *late = background->first;
        background->first = late->next;
        while (late->run(late))
            continue;
    }
    free(background->workers);
    free((*pool)->urgent.workers);
    free(*pool);
    *pool = NULL;
}

size_t pool_size(const struct pool *pool)
{
    return pool->worker_count;
}

static void submit(struct crew *crew, struct task *const *tasks, size_t count)
{
    if (!count)
        return;
    for (size_t i = 1; i < count; i++)
        tasks[i]->next = tasks[i - 1];
    struct task *older = crew->incoming;
    do
        tasks[0]->next = older;
    while (!atomic_compare_exchange_weak(&crew->incoming, &older, tasks[count - 1]));
    wake(crew, count);
}

void pool_submit(struct pool *pool, struct task *const *tasks, size_t count)
{
    submit(&pool->urgent, tasks, count);
}

void pool_submit_background(struct pool *pool, struct task *task)
{
    submit(&pool->background, &task, 1);
}

struct errand {
    struct task task;
    void (*call)(void *argument);
    void *argument;
    sem_t done;
};

static bool run_errand(struct task *task)
{
    struct errand *errand = (struct errand *)task;
    errand->call(errand->argument);
    sem_post(&errand->done);
    return false;
}

void pool_call(struct pool *pool, void (*call)(void *argument), void *argument)
{
    if (pool->stopping) { /* The urgent threads may have ended, and no frame waits any more. */
        call(argument);
        return;
    }
    struct errand errand = {{run_errand}, call, argument};
    sem_init(&errand.done, 0, 0);
    pool_submit(pool, (struct task *[]){&errand.task}, 1);
    while (sem_wait(&errand.done) != 0)
        continue;
    sem_destroy(&errand.done);
}

bool pool_owns_this_thread(void)
{
    return is_worker;
}

const struct mfl_executor *pool_executor(const struct pool *pool)
{
    return &pool->urgent.executor;
}

const struct mfl_executor *pool_background_executor(const struct pool *pool)
{
    return &pool->background.executor;
}

static bool is_advancing(struct crew *crew)
{
    bool any_moved = false, any_stuck = false;
    pthread_mutex_lock(&crew->lock);
    for (struct worker *worker = crew->workers; worker < crew->workers + crew->pool->worker_count; worker++) {
        bool moved = worker->pieces != worker->pieces_at_check;
        worker->pieces_at_check = worker->pieces;
        any_moved |= moved;
        any_stuck |= !moved && !worker->asleep;
    }
    bool neglected = !any_moved && (crew->first || crew->incoming);
    pthread_mutex_unlock(&crew->lock);
    return !any_stuck && !neglected;
}

bool pool_is_advancing(struct pool *pool)
{
    bool urgent = is_advancing(&pool->urgent), background = is_advancing(&pool->background);
    return urgent && background;
}
