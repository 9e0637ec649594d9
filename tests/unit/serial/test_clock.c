#include "tests/unit/unit.h"

#include "proto/base/memory.h"
#include "proto/base/random.h"
#include "proto/serial/board_clock.h"
#include "proto/serial/framing.h"

#define PERIOD_S 0.01

/* A board behind a USB adapter that hands over its bytes every 16 ms, to a host that is sometimes busy. */
struct link {
    struct mfl_board_clock clock;
    struct mfl_random random;
    double board_rate, board_s;
    double true_s, arrival_s, mapped_s;
    int jumps;
};

struct worst {
    double error_s, step_error_s;
};

static struct link link_start(double board_rate, uint64_t seed)
{
    /* The board's clock wraps after 30 s. */
    return (struct link){mfl_board_clock_start(MFL_BINARY_WRAP_S), {seed}, board_rate, MFL_BINARY_WRAP_S - 30, 500};
}

static struct worst run(struct link *link, double duration_s)
{
    struct worst worst = {0};
    for (long n = lround(duration_s / PERIOD_S); n > 0; n--) {
        link->true_s += PERIOD_S;
        link->board_s = fmod(link->board_s + PERIOD_S * link->board_rate, MFL_BINARY_WRAP_S);
        double busy_s = mfl_random_uniform(&link->random, 0, mfl_random_bits(&link->random) % 50 ? 0.002 : 0.08);
        link->arrival_s = fmax(link->arrival_s, ceil(link->true_s / 0.016) * 0.016 + busy_s);

        bool jumped;
        double mapped_s = mfl_board_clock_map(&link->clock, link->board_s, link->arrival_s, &jumped);
        assert_true(mapped_s <= link->arrival_s);
        worst.error_s = fmax(worst.error_s, fabs(mapped_s - link->true_s));
        worst.step_error_s = fmax(worst.step_error_s, fabs(mapped_s - link->mapped_s - PERIOD_S));
        link->mapped_s = mapped_s;
        link->jumps += jumped;
    }
    return worst;
}

static void expect_smooth_and_true(struct link *link, double duration_s)
{
    struct worst worst = run(link, duration_s);
    assert_near(worst.error_s, 0, 0.004);
    assert_near(worst.step_error_s, 0, 0.001);
}

static void jitter_drift_and_wraps_are_taken_out(void **state)
{
    (void)state;
    static const double rates[] = {1, 1.01, 0.99, 1.00005, 1.03, 0.97};
    for (uint64_t seed = 0; seed < 60; seed++) {
        struct link link = link_start(rates[seed % COUNT(rates)], seed);
        run(&link, 20);
        expect_smooth_and_true(&link, 100);
        assert_int_equal(link.jumps, 0);
    }
}

static void a_burst_after_a_stall_keeps_the_boards_spacing(void **state)
{
    (void)state;
    struct link link = link_start(1.01, 1);
    run(&link, 40);
    link.arrival_s += 10;
    expect_smooth_and_true(&link, 30);
    assert_int_equal(link.jumps, 0);
}

static void a_jump_of_the_boards_clock_starts_the_mapping_anew(void **state)
{
    (void)state;
    static const double jumps_s[] = {-5, -0.1, 2, 1000};
    for (size_t i = 0; i < COUNT(jumps_s); i++) {
        struct link link = link_start(1.01, i);
        run(&link, 40);
        link.board_s += jumps_s[i];
        assert_near(run(&link, 10).error_s, 0, 0.1);
        expect_smooth_and_true(&link, 30);
        assert_int_equal(link.jumps, 1);
    }
}

static void a_clock_that_paused_is_caught_up_with(void **state)
{
    (void)state;
    static const double pauses_s[] = {0.1, 0.4, 1, 100, MFL_BINARY_WRAP_S};
    for (size_t i = 0; i < COUNT(pauses_s); i++) {
        struct link link = link_start(1, i);
        run(&link, 40);
        link.true_s += pauses_s[i];
        run(&link, 3);
        assert_near(run(&link, 60).error_s, 0, 0.25);
        expect_smooth_and_true(&link, 30);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(jitter_drift_and_wraps_are_taken_out),
        cmocka_unit_test(a_burst_after_a_stall_keeps_the_boards_spacing),
        cmocka_unit_test(a_jump_of_the_boards_clock_starts_the_mapping_anew),
        cmocka_unit_test(a_clock_that_paused_is_caught_up_with),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
