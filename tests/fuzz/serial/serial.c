/* The input's first line gives the columns, or is empty for the binary framing. The rest comes from the board. */
#include "tests/fuzz/fuzz.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/serial/decoder.h"

static void decode(struct mfl_serial_decoder *decoder, const uint8_t *data, size_t size)
{
    double arrival_s = 0, last_s = -1;
    for (size_t at = 0, part; at < size; at += part) {
        part = MFL_MIN(size - at, data[at] == 0xff ? MFL_SERIAL_FEED_SIZE : 1U + data[at] % 32);
        arrival_s += data[at + part - 1] / 256.0;
        mfl_serial_decoder_feed(decoder, data + at, part, arrival_s);
        for (struct mfl_frame frame; mfl_serial_decoder_next(decoder, &frame);) {
            REQUIRE(frame.t_s > last_s && frame.t_s < arrival_s + 1 && frame.present < 4);
            last_s = frame.t_s;
            for (size_t i = 0; i < 2; i++)
                REQUIRE(!mfl_frame_has(&frame, i) || vec3_is_finite(frame.readings[i]));
            REQUIRE(!frame.has_odometry ||
                    (isfinite(frame.odometry.speed_mps) && isfinite(frame.odometry.yaw_rate_radps)));
        }
    }
    REQUIRE(mfl_serial_decoder_counts(decoder)->skipped_bytes <= size);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct mfl_rig rig = {.sensor_count = 2, .sensors = {{.name = "a"}, {.name = "b"}}};
    struct mfl_serial_settings settings = mfl_serial_settings_default();
    const uint8_t *end = memchr(data, '\n', MFL_MIN(size, sizeof settings.columns));
    if (!end)
        return 0;
    size_t length = (size_t)(end - data);
    memcpy(settings.columns, data, length);
    settings.framing = length ? MFL_FRAMING_TEXT : MFL_FRAMING_BINARY;

    struct mfl_serial_decoder *decoder;
    struct mfl_err err;
    if (mfl_serial_decoder_create(&settings, &rig, &decoder, &err) == 0) {
        decode(decoder, end + 1, size - length - 1);
        mfl_serial_decoder_destroy(&decoder);
    }
    return 0;
}
