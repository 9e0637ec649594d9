#include "tests/unit/unit.h"

#include <signal.h>
#include <string.h>
#include <sys/resource.h>

#include "client/mflctl/bag/import/spool.h"
#include "proto/base/memory.h"

/* Enough to overflow the spool's memory into its file. */
#define MANY 50021

static void add(struct series *series, int64_t t_us)
{
    series_add(series, &(struct sample){t_us, .field = {(double)t_us, series->id, 0}});
}

static void shuffled_samples_come_back_in_order_and_once(void **state)
{
    (void)state;
    struct spool *spool = spool_create();
    struct series series[2] = {0};
    for (size_t s = 0; s < COUNT(series); s++)
        series_keep(&series[s], spool, sizeof(struct vec3));
    for (int64_t i = 0; i < MANY + 5; i++) {
        add(&series[0], i * 7919 % MANY);
        add(&series[1], i % MANY);
    }
    for (size_t s = 0; s < COUNT(series); s++) {
        assert_true(series[s].count == MANY && series[s].repeats == 5 && series[s].last_us == MANY - 1);
        struct track track = track_open(&series[s]);
        double share;
        for (int64_t t_us = 0; t_us < MANY; t_us++)
            assert_true(track_seek(&track, t_us, &share) && track.before.field.x == t_us &&
                        track.before.field.y == series[s].id);
        assert_false(track_seek(&track, MANY, &share));
        track_close(&track);
    }
    spool_destroy(&spool);
}

static void bursts_are_bridged_and_gaps_are_not(void **state)
{
    (void)state;
    struct spool *spool = spool_create();
    struct series series = {0};
    series_keep(&series, spool, sizeof(struct vec3));
    for (int64_t burst = 0; burst < 100; burst++) {
        for (int64_t i = 0; i < 4 && (burst < 50 || burst > 55); i++)
            add(&series, 40000 * burst + 10 * i);
    }
    struct track track = track_open(&series);
    double share;
    assert_false(track_seek(&track, -1, &share));
    assert_true(track_seek(&track, 20015, &share));
    assert_near(share, 0.5, 1e-12);
    assert_false(track_seek(&track, 40000 * 52, &share));
    assert_true(track_seek(&track, 40000 * 56, &share));
    track_close(&track);
    spool_destroy(&spool);
}

static void a_full_disk_is_reported(void **state)
{
    (void)state;
    struct rlimit usual;
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &usual), 0);
    signal(SIGXFSZ, SIG_IGN);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){100000, usual.rlim_max}), 0);
    struct spool *spool = spool_create();
    struct series series = {0};
    series_keep(&series, spool, sizeof(struct transform));
    for (int64_t t_us = 0; t_us < MANY; t_us++)
        add(&series, t_us);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &usual), 0);

    struct mfl_err err;
    assert_int_equal(spool_check(spool, &err), -EIO);
    assert_non_null(strstr(err.text, "TMPDIR"));
    spool_destroy(&spool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(shuffled_samples_come_back_in_order_and_once),
        cmocka_unit_test(bursts_are_bridged_and_gaps_are_not),
        cmocka_unit_test(a_full_disk_is_reported),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
