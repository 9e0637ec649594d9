#include "tests/unit/unit.h"

#include "daemon/robot/queue.h"

static bool push(struct queue *queue, int number)
{
    struct mfl_frame frame = {.t_s = number, .arrival_s = number};
    mfl_frame_set(&frame, 1, (struct vec3){0, 0, number});
    return queue_push(queue, &frame);
}

static void assert_pops(struct queue *queue, int number)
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
    struct queue queue = queue_of_frames(2, QUEUE_FRAMES);
    for (int i = 0; i < QUEUE_FRAMES + 5; i++)
        assert_int_equal(push(&queue, i), i < QUEUE_FRAMES);
    for (int i = 5; i < QUEUE_FRAMES + 5; i++)
        assert_pops(&queue, i);
    assert_false(queue_pop(&queue, &(struct mfl_frame){0}));
    queue_clear(&queue);
}

static void test_age_drops_all_but_the_newest(void **state)
{
    (void)state;
    struct queue queue = queue_of_frames(2, QUEUE_FRAMES);
    for (int i = 0; i < 10; i++)
        push(&queue, i);
    assert_int_equal(queue_drop_older(&queue, 2.5), 3);
    assert_pops(&queue, 3);
    assert_int_equal(queue_drop_older(&queue, 100), 5);
    assert_pops(&queue, 9);
    queue_clear(&queue);
}

static void test_order_outlasts_growing_while_wrapped(void **state)
{
    (void)state;
    struct queue queue = queue_of_frames(2, QUEUE_FRAMES);
    for (int i = 0; i < 500; i++) {
        assert_true(push(&queue, 2 * i) && push(&queue, 2 * i + 1));
        assert_pops(&queue, i);
    }
    queue_clear(&queue);
}

/* Frames at 100 Hz and a gyroscope at 400 Hz that reads the time, whose samples come late by so much. */
static void expect_rows(double late_s, double clock_step_s, double own_clock_s)
{
    struct rows rows = rows_start(1);
    struct mfl_frame row;
    int count = 0, with_imu = 0;
    for (int tick = 0; tick < 1600; tick++) {
        double now_s = tick / 400.0, then_s = now_s - late_s;
        struct aid aid = {then_s + (then_s > 2 ? clock_step_s : 0) + own_clock_s, now_s, true, .imu = {{then_s}}};
        rows_add_aid(&rows, &aid);
        struct mfl_frame frame = {now_s + (now_s > 2 ? clock_step_s : 0), now_s};
        if (tick % 4 == 0)
            assert_true(rows_add_frame(&rows, &frame));
        for (; rows_next(&rows, now_s, &row); count++) {
            with_imu += row.has_imu;
            assert_false(row.has_odometry);
            if (row.has_imu && count > 10 && fabs(row.arrival_s - 2) > 0.4)
                assert_near(row.imu.rate_radps.x, row.arrival_s - 0.004, 0.003);
        }
    }
    assert_in_range(count, 365, 400);
    assert_in_range(with_imu,
                    own_clock_s ? 0
                                : count - (clock_step_s ? 35
                                           : late_s < 0 ? 10
                                                        : 0),
                    own_clock_s ? 0 : count);
    rows_clear(&rows);
}

static void test_rows_get_the_aids_of_their_own_time(void **state)
{
    (void)state;
    expect_rows(0, 0, 0);
    expect_rows(0.2, 0, 0);
    expect_rows(-0.1, 0, 0);
    expect_rows(0.1, -1000, 0);
    expect_rows(0.1, 1000, 0);
    expect_rows(0, 0, 50);
    expect_rows(0, 0, -50);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_full_queue_loses_its_oldest),
        cmocka_unit_test(test_age_drops_all_but_the_newest),
        cmocka_unit_test(test_order_outlasts_growing_while_wrapped),
        cmocka_unit_test(test_rows_get_the_aids_of_their_own_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
