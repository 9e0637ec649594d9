#include "daemon/base/pool.h"

#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "daemon/base/threads.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"

/* Threads that a frame passes then go first. On a busy core a search still gets half a share: with much less, frames
 * that come fast would outrun it, and the robot would stay lost. */
#define SEARCH_NICENESS 3
/* From Linux 6.12 on, a thread that wakes need not wait for the turn of one whose time slice is longer than its own. */
#define SEARCH_SLICE_NS 10000000

/* About the time to a robot's next frame, by when what it put off must be done. */
#define CAN_WAIT_S 0.01

/* While more urgent tasks than this are in line, a search pauses before each of its parts, but not for ever. */
#define CROWD 16
#define PAUSE_US 1000
#define MAX_PAUSES 10

/* Oldest first. */
struct line {
    struct task *first, *last;
};

/* One call of an executor. It lives on the caller's stack. */
struct loop {
    mfl_part_fn *part;
    void *job;
    size_t count, claimed, finished;
    struct loop *next;
};

struct worker {
    struct group *group;
    pthread_t thread;
    bool asleep;
    uint64_t pieces, pieces_at_check; /* Turns and parts begun. */
};

/* Threads of one priority, and their work. */
struct group {
    struct mfl_executor executor;
    struct pool *pool;
    bool background;
    struct worker *workers;
    _Atomic(struct task *) incoming; /* Newest first. */
    sem_t work_came;
    atomic_size_t in_line;

    pthread_mutex_t lock; /* Guards the rest, the workers' fields and the loops. */
    pthread_cond_t part_finished;
    struct line prompt, patient;
    struct loop *loops;
    bool closing;
};

struct pool {
    size_t worker_count; /* In each group. */
    atomic_bool stopping;
    struct group urgent, background;
};

static _Thread_local bool is_worker;

static void wake(struct group *group, size_t count)
{
    int pending = 0;
    sem_getvalue(&group->work_came, &pending);
    for (size_t i = 0; i < count && (size_t)pending + i < group->pool->worker_count; i++)
        sem_post(&group->work_came);
}

static void line_up(struct line *line, struct task *task)
{
    task->next = NULL;
    *(line->first ? &line->last->next : &line->first) = task;
    line->last = task;
}

static void line_up_incoming(struct group *group)
{
    struct task *oldest = NULL;
    for (struct task *task = group->incoming ? atomic_exchange(&group->incoming, NULL) : NULL, *older; task;
         task = older) {
        older = task->next;
        task->next = oldest;
        oldest = task;
    }
    for (struct task *task = oldest, *newer; task; task = newer) {
        newer = task->next;
        line_up(&group->prompt, task);
    }
}

/* The one that is due first, or NULL. */
static struct task *take_task(struct group *group)
{
    line_up_incoming(group);
    struct line *line = &group->prompt, *other = &group->patient;
    if (other->first && (!line->first || other->first->due_s <= line->first->due_s))
        line = other;
    struct task *task = line->first;
    if (task) {
        line->first = task->next;
        group->in_line--;
    }
    return task;
}

static void count_piece(struct group *group)
{
    for (size_t i = 0; i < group->pool->worker_count; i++)
        if (pthread_equal(group->workers[i].thread, pthread_self()))
            group->workers[i].pieces++;
}

/* This and the like are called with the lock, and drop it while they work. */
static void run_turn(struct group *group, struct task *task)
{
    count_piece(group);
    pthread_mutex_unlock(&group->lock);
    bool again = task->run(task);
    pthread_mutex_lock(&group->lock);
    if (!again)
        return;
    task->due_s = mfl_monotonic_s() + (task->can_wait ? CAN_WAIT_S : 0);
    line_up_incoming(group);
    line_up(task->can_wait ? &group->patient : &group->prompt, task);
    group->in_line++;
}

static void give_way(const struct pool *pool)
{
    for (int i = 0; i < MAX_PAUSES && pool->urgent.in_line > CROWD; i++)
        usleep(PAUSE_US);
}

static void run_part(struct group *group, struct loop *loop)
{
    size_t index = loop->claimed++;
    count_piece(group);
    pthread_mutex_unlock(&group->lock);
    if (group->background)
        give_way(group->pool);
    if (!(group->background && group->pool->stopping))
        loop->part(loop->job, index);
    pthread_mutex_lock(&group->lock);
    if (++loop->finished == loop->count)
        pthread_cond_broadcast(&group->part_finished);
}

static void execute(void *context, size_t count, mfl_part_fn *part, void *job)
{
    struct group *group = context;
    pthread_mutex_lock(&group->lock);
    struct loop loop = {part, job, count, .next = group->loops}, **link = &group->loops;
    group->loops = &loop;
    wake(group, count);
    while (loop.claimed < count)
        run_part(group, &loop);
    while (loop.finished < count)
        pthread_cond_wait(&group->part_finished, &group->lock);
    while (*link != &loop)
        link = &(*link)->next;
    *link = loop.next;
    pthread_mutex_unlock(&group->lock);
}

static bool find_work(struct group *group)
{
    struct task *task = take_task(group);
    if (task) {
        run_turn(group, task);
        return true;
    }
    for (struct loop *loop = group->loops; loop; loop = loop->next) {
        if (loop->claimed < loop->count) {
            run_part(group, loop);
            return true;
        }
    }
    return false;
}

/* On Linux, of this thread alone. A refusal only costs some delay. */
static void lower_priority(void)
{
    struct { /* The kernel's sched_attr, which the C library may lack. */
        uint32_t size, policy;
        uint64_t flags;
        int32_t niceness;
        uint32_t priority;
        uint64_t slice_ns, deadline_ns, period_ns;
    } attributes = {sizeof attributes, SCHED_BATCH, .niceness = nice(SEARCH_NICENESS), .slice_ns = SEARCH_SLICE_NS};
    if (sched_getscheduler(0) == SCHED_OTHER)
        syscall(SYS_sched_setattr, 0, &attributes, 0);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct group *group = worker->group;
    is_worker = true;
    if (group->background)
        lower_priority();
    pthread_mutex_lock(&group->lock);
    for (;;) {
        worker->asleep = false;
        if (find_work(group))
            continue;
        if (group->closing)
            break;
        worker->asleep = true;
        pthread_mutex_unlock(&group->lock);
        sem_wait(&group->work_came);
        pthread_mutex_lock(&group->lock);
    }
    pthread_mutex_unlock(&group->lock);
    return NULL;
}

static size_t core_count(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (size_t)CPU_COUNT(&cores) : 1;
}

static void start_group(struct pool *pool, struct group *group, const char *name)
{
    *group = (struct group){
        .executor = {execute, group},
        .pool = pool,
        .background = group == &pool->background,
        .workers = mfl_alloc(pool->worker_count, sizeof *group->workers),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .part_finished = PTHREAD_COND_INITIALIZER,
    };
    sem_init(&group->work_came, 0, 0);
    pthread_mutex_lock(&group->lock);
    for (struct worker *worker = group->workers; worker < group->workers + pool->worker_count; worker++) {
        *worker = (struct worker){.group = group, .asleep = true};
        worker->thread = thread_start(name, work, worker);
    }
    pthread_mutex_unlock(&group->lock);
}

struct pool *pool_create(size_t workers)
{
    struct pool *pool = mfl_alloc(1, sizeof *pool);
    pool->worker_count = workers ? workers : core_count();
    start_group(pool, &pool->urgent, "mfld-worker");
    start_group(pool, &pool->background, "mfld-search");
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

static void finish_group(struct group *group)
{
    pthread_mutex_lock(&group->lock);
    group->closing = true;
    pthread_mutex_unlock(&group->lock);
    for (size_t i = 0; i < group->pool->worker_count; i++)
        sem_post(&group->work_came);
    for (size_t i = 0; i < group->pool->worker_count; i++)
        pthread_join(group->workers[i].thread, NULL);
}

void pool_destroy(struct pool **pool)
{
    if (!*pool)
        return;
    pool_stop(*pool);
    struct group *background = &(*pool)->background;
    finish_group(background); /* First, since its tasks may be waiting for the other. */
    finish_group(&(*pool)->urgent);
    for (struct task *late; (late = take_task(background));)
        while (late->run(late))
            continue;
    free(background->workers);
    free((*pool)->urgent.workers);
    free(*pool);
    *pool = NULL;
}

size_t pool_size(const struct pool *pool)
{
    return pool->worker_count;
}

static void submit(struct group *group, struct task *const *tasks, size_t count)
{
    if (!count)
        return;
    double now_s = mfl_monotonic_s();
    for (size_t i = 0; i < count; i++) {
        tasks[i]->due_s = now_s;
        tasks[i]->next = i ? tasks[i - 1] : NULL;
    }
    group->in_line += count;
    struct task *older = group->incoming;
    do
        tasks[0]->next = older;
    while (!atomic_compare_exchange_weak(&group->incoming, &older, tasks[count - 1]));
    wake(group, count);
}

void pool_submit(struct pool *pool, struct task *const *tasks, size_t count)
{
    submit(&pool->urgent, tasks, count);
}

void pool_submit_background(struct pool *pool, struct task *task)
{
    submit(&pool->background, &task, 1);
}

struct blocking_call {
    struct task task;
    void (*call)(void *argument);
    void *argument;
    sem_t done;
};

static bool run_call(struct task *task)
{
    struct blocking_call *blocking = (struct blocking_call *)task;
    blocking->call(blocking->argument);
    sem_post(&blocking->done);
    return false;
}

void pool_call(struct pool *pool, void (*call)(void *argument), void *argument)
{
    if (pool->stopping) { /* The urgent threads may have ended, and no frame waits any more. */
        call(argument);
        return;
    }
    struct blocking_call blocking = {{run_call}, call, argument};
    sem_init(&blocking.done, 0, 0);
    pool_submit(pool, (struct task *[]){&blocking.task}, 1);
    while (sem_wait(&blocking.done) != 0)
        continue;
    sem_destroy(&blocking.done);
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

static bool is_advancing(struct group *group)
{
    bool any_moved = false, any_stuck = false;
    pthread_mutex_lock(&group->lock);
    for (struct worker *worker = group->workers; worker < group->workers + group->pool->worker_count; worker++) {
        bool moved = worker->pieces != worker->pieces_at_check;
        worker->pieces_at_check = worker->pieces;
        any_moved |= moved;
        any_stuck |= !moved && !worker->asleep;
    }
    bool neglected = !any_moved && group->in_line;
    pthread_mutex_unlock(&group->lock);
    return !any_stuck && !neglected;
}

bool pool_is_advancing(struct pool *pool)
{
    bool urgent = is_advancing(&pool->urgent), background = is_advancing(&pool->background);
    return urgent && background;
}
