#include "maps/estimator/input/stillness.h"

#include "proto/base/memory.h"

static const double SMOOTHING_S = 0.1;
static const double ANCHORING_S = 2; /* The anchor is the mean over this long, */
static const double WARMING_S = 8;   /* and then follows only what is as slow as warmth, unless wheels show the rest. */
static const double WANDER_UT = 0.06;                          /* What mains and warmth do to a sensor at rest. */
static const double ROLLING_MPS = 0.01, ROLLING_RADPS = 0.025; /* On average over the anchor's time. */

static bool is_rolling(struct mfl_stillness *stillness, const struct mfl_observation *observation)
{
    struct vec3 rates = {0};
    if (observation->has_odometry) {
        const struct mfl_odometry *wheels = &observation->odometry;
        rates = (struct vec3){wheels->speed_mps / ROLLING_MPS,
                              wheels->has_sideways ? wheels->sideways_mps / ROLLING_MPS : 0,
                              wheels->yaw_rate_radps / ROLLING_RADPS};
    }
    double share = observation->elapsed_s / (ANCHORING_S + observation->elapsed_s);
    stillness->rolling = vec3_add_scaled(stillness->rolling, vec3_sub(rates, stillness->rolling), share);
    double size = vec3_norm(stillness->rolling);
    if (size > 1)
        stillness->rolling = vec3_scale(stillness->rolling, 1 / size);
    return size > 1;
}

double mfl_stillness_update(struct mfl_stillness *stillness, const struct mfl_observation *observation)
{
    if (!observation->usable)
        return stillness->still_s;
    double dt_s = observation->elapsed_s, share = dt_s / (SMOOTHING_S + dt_s), change = 0, count = 0;
    for (uint64_t left = observation->usable; left; left &= left - 1) {
        int i = __builtin_ctzll(left);
        struct vec3 *smooth_ut = &stillness->smooth_ut[i];
        *smooth_ut = vec3_add_scaled(*smooth_ut, vec3_sub(observation->field_ut[i], *smooth_ut), share);
        struct vec3 off_ut = vec3_sub(*smooth_ut, stillness->anchor_ut[i]);
        change += vec3_dot(off_ut, off_ut) / (observation->noise_ut2[i] * share + square(WANDER_UT));
        count += 3;
    }
    bool rolling = is_rolling(stillness, observation);
    stillness->still_s = rolling || change > 2 * count + 11 ? 0 : stillness->still_s + dt_s;
    bool anchoring = stillness->still_s < ANCHORING_S || observation->has_odometry;
    share = dt_s / ((anchoring ? MFL_MIN(stillness->still_s, ANCHORING_S) : WARMING_S) + dt_s);
    for (uint64_t left = observation->usable; left; left &= left - 1) {
        int i = __builtin_ctzll(left);
        struct vec3 *anchor_ut = &stillness->anchor_ut[i];
        *anchor_ut = vec3_add_scaled(*anchor_ut, vec3_sub(stillness->smooth_ut[i], *anchor_ut), share);
    }
    return stillness->still_s;
}
