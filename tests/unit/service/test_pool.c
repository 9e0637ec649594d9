/* The worker pool. Most of its state is left unguarded here, so that ThreadSanitizer checks the pool's promises. */
#include "tests/unit/unit.h"

#include <semaphore.h>
#include <stdatomic.h>
#include <unistd.h>

#include "daemon/base/pool.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"

#define PATIENCE_S 60

#define wait_until(condition)                                                                                          \
    for (double until_s = mfl_monotonic_s() + PATIENCE_S; !(condition); usleep(200))                                   \
    assert_true(mfl_monotonic_s() < until_s)

struct counter {
    struct task task;
    const struct mfl_executor *executor;
    size_t turns, wanted, parts[8];
    size_t *clock, finished_at; /* Only with one worker. */
};

static void count_part(void *job, size_t index)
{
    ((struct counter *)job)->parts[index]++;
}

static bool count_turn(struct task *task)
{
    struct counter *counter = (struct counter *)task;
    mfl_execute(counter->executor, COUNT(counter->parts), count_part, counter);
    if (counter->clock)
        counter->finished_at = ++*counter->clock;
    return ++counter->turns < counter->wanted;
}

static void test_every_turn_and_part_runs_once(void **state)
{
    (void)state;
    struct pool *pool = pool_create(4);
    struct counter counters[32];
    for (size_t i = 0; i < COUNT(counters); i++) {
        counters[i] = (struct counter){{count_turn}, pool_executor(pool), .wanted = 200};
        pool_submit(pool, (struct task *[]){&counters[i].task}, 1);
    }
    struct counter outsider = {.executor = pool_executor(pool), .wanted = 200};
    while (count_turn(&outsider.task))
        continue;
    pool_destroy(&pool);
    for (size_t part = 0; part < COUNT(outsider.parts); part++) {
        assert_int_equal(outsider.parts[part], 200);
        for (size_t i = 0; i < COUNT(counters); i++)
            assert_int_equal(counters[i].parts[part], 200);
    }
}

static void test_tasks_take_turns(void **state)
{
    (void)state;
    struct pool *pool = pool_create(1);
    size_t clock = 0;
    struct counter greedy = {{count_turn}, .wanted = 1000, .clock = &clock};
    struct counter modest = {{count_turn}, .wanted = 10, .clock = &clock};
    pool_submit(pool, (struct task *[]){&greedy.task, &modest.task}, 2);
    pool_destroy(&pool);
    assert_int_equal(modest.finished_at, 20);
    assert_int_equal(greedy.finished_at, 1010);
}

/* Takes turns until the other task has had its last. */
struct flood {
    struct task task;
    const struct counter *other;
    atomic_bool done;
};

static bool flood_turn(struct task *task)
{
    struct flood *flood = (struct flood *)task;
    flood->done = flood->other->turns == flood->other->wanted;
    return !flood->done;
}

static void test_a_turn_that_can_wait_lets_others_pass_but_not_for_ever(void **state)
{
    (void)state;
    struct pool *pool = pool_create(1);
    size_t clock = 0;
    struct counter patient = {{count_turn, .can_wait = true}, .wanted = 100, .clock = &clock};
    struct counter prompt = {{count_turn}, .wanted = 200, .clock = &clock};
    struct flood flood = {{flood_turn}, &patient};
    pool_submit(pool, (struct task *[]){&patient.task, &prompt.task, &flood.task}, 3);
    wait_until(flood.done);
    pool_destroy(&pool);
    assert_true(prompt.finished_at < patient.finished_at);
}

struct search {
    struct task task;
    const struct mfl_executor *executor;
    mfl_part_fn *part;
    size_t count;
    atomic_size_t begun;
    atomic_bool done;
};

static bool run_search(struct task *task)
{
    struct search *search = (struct search *)task;
    mfl_execute(search->executor, search->count, search->part, search);
    search->done = true;
    return false;
}

/* Ends only once all parts are running at the same time. */
static void meet(void *job, size_t index)
{
    (void)index;
    struct search *search = job;
    search->begun++;
    for (double until_s = mfl_monotonic_s() + 2 * PATIENCE_S;
         search->begun < search->count && mfl_monotonic_s() < until_s;)
        usleep(200);
}

static void test_parts_spread_over_idle_workers(void **state)
{
    (void)state;
    struct pool *pool = pool_create(3);
    struct search samples = {{run_search}, pool_executor(pool), meet, 3};
    pool_submit(pool, (struct task *[]){&samples.task}, 1);
    wait_until(samples.done);
    struct search search = {{run_search}, pool_background_executor(pool), meet, 3};
    pool_submit_background(pool, &search.task);
    wait_until(search.done);
    pool_destroy(&pool);
}

static void plod(void *job, size_t index)
{
    (void)index;
    ((struct search *)job)->begun++;
    usleep(1000);
}

static void test_a_search_gives_way_to_frames_and_to_a_stop(void **state)
{
    (void)state;
    struct pool *pool = pool_create(1);
    struct search search = {{run_search}, pool_background_executor(pool), plod, 200000};
    struct search frame = {{run_search}};
    pool_submit_background(pool, &search.task);
    wait_until(search.begun > 0);
    pool_submit(pool, (struct task *[]){&frame.task}, 1);
    wait_until(frame.done);
    assert_false(search.done);
    pool_destroy(&pool);
    assert_true(search.done && search.begun < search.count);
}

struct niceness {
    struct task task;
    int found;
};

static bool note_niceness(struct task *task)
{
    ((struct niceness *)task)->found = nice(0);
    return false;
}

static void test_only_searches_have_a_lower_priority(void **state)
{
    (void)state;
    int own = nice(0);
    struct pool *pool = pool_create(2);
    struct niceness frame = {{note_niceness}}, search = {{note_niceness}};
    pool_submit_background(pool, &search.task);
    pool_submit(pool, (struct task *[]){&frame.task}, 1);
    pool_destroy(&pool);
    assert_int_equal(frame.found, own);
    assert_int_equal(nice(0), own);
    assert_true(search.found > own || own == 19);
}

struct hog {
    struct task task;
    atomic_bool *enough;
};

static bool run_hog(struct task *task)
{
    return !*((struct hog *)task)->enough;
}

static void test_frames_cannot_starve_a_search(void **state)
{
    (void)state;
    struct pool *pool = pool_create(1);
    struct search search = {{run_search}, pool_background_executor(pool), plod, 5};
    struct hog hog = {{run_hog}, &search.done};
    pool_submit(pool, (struct task *[]){&hog.task}, 1);
    pool_submit_background(pool, &search.task);
    wait_until(search.done);
    pool_destroy(&pool);
    assert_int_equal(search.begun, 5);
}

struct blocker {
    struct task task;
    sem_t begun, released;
};

static bool block(struct task *task)
{
    struct blocker *blocker = (struct blocker *)task;
    sem_post(&blocker->begun);
    sem_wait(&blocker->released);
    return false;
}

static void test_a_stuck_worker_is_noticed(void **state)
{
    (void)state;
    struct pool *pool = pool_create(2);
    assert_true(pool_is_advancing(pool));
    struct blocker blocker = {{block}};
    sem_init(&blocker.begun, 0, 0);
    sem_init(&blocker.released, 0, 0);
    pool_submit(pool, (struct task *[]){&blocker.task}, 1);
    sem_wait(&blocker.begun);
    assert_true(pool_is_advancing(pool));
    assert_false(pool_is_advancing(pool));
    sem_post(&blocker.released);
    wait_until(pool_is_advancing(pool));
    pool_destroy(&pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_every_turn_and_part_runs_once),
        cmocka_unit_test(test_tasks_take_turns),
        cmocka_unit_test(test_a_turn_that_can_wait_lets_others_pass_but_not_for_ever),
        cmocka_unit_test(test_parts_spread_over_idle_workers),
        cmocka_unit_test(test_a_search_gives_way_to_frames_and_to_a_stop),
        cmocka_unit_test(test_only_searches_have_a_lower_priority),
        cmocka_unit_test(test_frames_cannot_starve_a_search),
        cmocka_unit_test(test_a_stuck_worker_is_noticed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
