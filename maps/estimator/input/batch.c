#include "maps/estimator/input/batch.h"

void mfl_batcher_add(struct mfl_batcher *batcher, const struct mfl_observation *observation)
{
    double dt_s = observation->elapsed_s;
    batcher->elapsed_s += dt_s;
    batcher->still_s = observation->still_s;
    if (observation->has_odometry && !observation->after_gap) {
        batcher->odometry_s += dt_s;
        batcher->odometry_sum.speed_mps += observation->odometry.speed_mps * dt_s;
        batcher->odometry_sum.yaw_rate_radps += observation->odometry.yaw_rate_radps * dt_s;
    }
    for (size_t i = 0; i < batcher->sensor_count; i++) {
        struct mfl_reading *sum = &batcher->sums[i];
        if (observation->after_gap) {
            *sum = (struct mfl_reading){0};
            batcher->counts[i] = 0;
        }
        if (!(observation->usable >> batcher->sensors[i] & 1))
            continue;
        sum->field_ut = vec3_add(sum->field_ut, observation->field_ut[batcher->sensors[i]]);
        sum->noise_ut2 += observation->noise_ut2[batcher->sensors[i]];
        sum->lag_s -= batcher->elapsed_s;
        batcher->counts[i]++;
    }
}

bool mfl_batcher_due(const struct mfl_batcher *batcher, const struct mfl_observation *latest, double period_s)
{
    return batcher->elapsed_s + latest->elapsed_s / 2 >= period_s;
}

struct mfl_batch mfl_batcher_take(struct mfl_batcher *batcher, struct mfl_reading *readings)
{
    struct mfl_batch batch = {batcher->elapsed_s, batcher->still_s, .readings = readings};
    batch.has_odometry = batcher->odometry_s > batcher->elapsed_s / 4;
    if (batch.has_odometry)
        batch.odometry = (struct mfl_odometry){batcher->odometry_sum.speed_mps / batcher->odometry_s,
                                               batcher->odometry_sum.yaw_rate_radps / batcher->odometry_s};
    for (size_t i = 0; i < batcher->sensor_count; i++) {
        if (batcher->counts[i] == 0)
            continue;
        const struct mfl_reading *sum = &batcher->sums[i];
        double share = 1 / (double)batcher->counts[i];
        readings[i] = (struct mfl_reading){vec3_scale(sum->field_ut, share), sum->noise_ut2 * share * share,
                                           sum->noise_ut2 * share, batch.elapsed_s + sum->lag_s * share};
        batch.usable |= UINT64_C(1) << i;
        batcher->sums[i] = (struct mfl_reading){0};
        batcher->counts[i] = 0;
    }
    batcher->elapsed_s = batcher->odometry_s = 0;
    batcher->odometry_sum = (struct mfl_odometry){0};
    return batch;
}
