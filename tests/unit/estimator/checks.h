/* What the estimator's tests share: one world, and assertions on drives. */
#pragma once

#include <string.h>

#include "proto/base/memory.h"
#include "tests/unit/estimator/world.h"
#include "tests/unit/unit.h"

static struct world hall;

static inline int open_hall(void **state)
{
    (void)state;
    hall = world_create((struct world_options){.seed = 1});
    return 0;
}

static inline int close_hall(void **state)
{
    (void)state;
    mfl_map_release(&hall.map);
    return 0;
}

#define assert_below(got, limit) assert_near(got, 0, limit)

/* Tracking nearly throughout, closely, and with a covariance that is true. */
#define assert_tracks(robot, seconds, limit_m)                                                                         \
    do {                                                                                                               \
        struct drive tracked = robot_drive(robot, seconds);                                                            \
        assert_below(tracked.rms_m, limit_m);                                                                          \
        assert_near(tracked.state_s[MFL_TRACKING], seconds, 0.1 * (seconds));                                          \
        assert_near(tracked.covered, 1, 0.2);                                                                          \
    } while (0)

#define TEST(name) static void name(void **state __attribute__((unused)))
