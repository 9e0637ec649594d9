/* A decoder on the bench: bytes go in, and its frames pile up. */
#pragma once

#include "tests/unit/unit.h"

#include "proto/base/memory.h"
#include "proto/serial/decoder.h"

struct bench {
    struct mfl_serial_decoder *decoder;
    const struct mfl_serial_counts *counts;
    MFL_ARRAY(struct mfl_frame) frames;
};

/* Sensors m0, m1, ... */
static inline struct mfl_rig rig_of(size_t sensor_count)
{
    struct mfl_rig rig = {.sensor_count = sensor_count};
    for (size_t i = 0; i < sensor_count; i++)
        snprintf(rig.sensors[i].name, MFL_NAME_SIZE, "m%zu", i);
    return rig;
}

static inline struct bench bench_start(struct mfl_serial_settings settings, size_t sensor_count)
{
    struct bench bench = {0};
    struct mfl_rig rig = rig_of(sensor_count);
    struct mfl_err err;
    assert_int_equal(mfl_serial_decoder_create(&settings, &rig, &bench.decoder, &err), 0);
    bench.counts = mfl_serial_decoder_counts(bench.decoder);
    return bench;
}

static inline void bench_feed(struct bench *bench, const void *bytes, size_t size, double arrival_s)
{
    struct mfl_frame frame;
    mfl_serial_decoder_feed(bench->decoder, bytes, size, arrival_s);
    while (mfl_serial_decoder_next(bench->decoder, &frame))
        *MFL_PUSH(&bench->frames) = frame;
}

static inline void bench_finish(struct bench *bench)
{
    mfl_serial_decoder_destroy(&bench->decoder);
    free(bench->frames.items);
}
