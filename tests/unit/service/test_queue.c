#include "tests/unit/unit.h"

#include "daemon/service/robot/queue.h"

static bool push(struct frame_queue *queue, int number)
{
    struct mfl_frame frame = {.t_s = number};
    mfl_frame_set(&frame, 1, (struct vec3){0, 0, number});
    return queue_push(queue, &frame, number);
}

static void assert_pops(struct frame_queue *queue, int number)
{
    struct mfl_frame frame;
    assert_true(queue_pop(queue, &frame));
    assert_near(frame.t_s, number, 0);
    assert_near(frame.readings[1].z, number, 0);
    assert_true(frame.present == 2);
}

static void test_a_full_queue_loses_its_oldest(void **state)
{
    (void)state;
    struct frame_queue queue;
    queue_init(&queue, 2);
    for (int i = 0; i < QUEUE_FRAMES + 5; i++)
        assert_int_equal(push(&queue, i), i < QUEUE_FRAMES);
    for (int i = 5; i < QUEUE_FRAMES + 5; i++)
        assert_pops(&queue, i);
    assert_false(queue_pop(&queue, &(struct mfl_frame){0}));
    queue_free(&queue);
}

static void test_age_drops_all_but_the_newest(void **state)
{
    (void)state;
    struct frame_queue queue;
    queue_init(&queue, 2);
    for (int i = 0; i < 10; i++)
        push(&queue, i);
    assert_int_equal(queue_drop_older(&queue, 2.5), 3);
    assert_pops(&queue, 3);
    assert_int_equal(queue_drop_older(&queue, 100), 5);
    assert_pops(&queue, 9);
    queue_free(&queue);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_full_queue_loses_its_oldest),
        cmocka_unit_test(test_age_drops_all_but_the_newest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
