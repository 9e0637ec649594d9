/* SPDX-License-Identifier: MIT */
#include "mfl_serial.h"

/* The low `size` bytes of value, least significant first. */
static uint8_t *put(uint8_t *out, uint32_t value, int size)
{
    for (; size > 0; size--, value >>= 8)
        *out++ = (uint8_t)value;
    return out;
}

static uint8_t *put_floats(uint8_t *out, const float *values, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        union {
            float value;
            uint32_t bits;
        } number = {values[i]};
        out = put(out, number.bits, 4);
    }
    return out;
}

/* The CRC-32 of zlib and Ethernet, bit by bit so as to need no table. */
static uint32_t checksum(const uint8_t *bytes, const uint8_t *end)
{
    uint32_t crc = 0xFFFFFFFF;
    while (bytes < end) {
        crc ^= *bytes++;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320 : 0);
    }
    return ~crc;
}

size_t mfl_serial_encode_aided(uint8_t *out, uint16_t sequence, uint32_t time_us, const float *field, size_t sensors,
                               const struct mfl_serial_aids *aids)
{
    uint8_t flags =
        (uint8_t)((aids->odometry ? MFL_SERIAL_HAS_ODOMETRY : 0) | (aids->sideways ? MFL_SERIAL_HAS_SIDEWAYS : 0) |
                  (aids->gyro ? MFL_SERIAL_HAS_GYRO : 0) | (aids->accel ? MFL_SERIAL_HAS_ACCEL : 0));
    uint8_t *end = out;
    *end++ = MFL_SERIAL_SYNC_0;
    *end++ = MFL_SERIAL_SYNC_1;
    *end++ = MFL_SERIAL_FORMAT;
    *end++ = flags;
    end = put(end, (uint32_t)(MFL_SERIAL_PAYLOAD_SIZE(sensors, 0) + MFL_SERIAL_AIDS_SIZE(flags)), 2);
    end = put(end, sequence, 2);
    end = put(end, time_us, 4);
    end = put_floats(end, field, 3 * sensors);
    end = put_floats(end, aids->odometry, aids->odometry ? 2 : 0);
    end = put_floats(end, aids->sideways, aids->sideways ? 1 : 0);
    end = put_floats(end, aids->gyro, aids->gyro ? 3 : 0);
    end = put_floats(end, aids->accel, aids->accel ? 3 : 0);
    end = put(end, checksum(out, end), 4);
    return (size_t)(end - out);
}

size_t mfl_serial_encode(uint8_t *out, uint16_t sequence, uint32_t time_us, const float *field, size_t sensors,
                         const float *odometry)
{
    struct mfl_serial_aids aids = {odometry, NULL, NULL, NULL};
    return mfl_serial_encode_aided(out, sequence, time_us, field, sensors, &aids);
}
