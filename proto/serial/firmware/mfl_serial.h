/* mfld's binary serial framing, for firmware. Copy this file and mfl_serial.c into your project: they need no C
 * library, no heap and no floating-point arithmetic. SPDX-License-Identifier: MIT
 *
 *     static uint16_t sequence;
 *     uint8_t out[MFL_SERIAL_FRAME_SIZE(2, 0)];
 *     float field[6] = {x0, y0, z0, x1, y1, z1};
 *     Serial.write(out, mfl_serial_encode(out, sequence++, micros(), field, 2, NULL));
 */
#ifndef MFL_SERIAL_H
#define MFL_SERIAL_H

#include <stddef.h>
#include <stdint.h>

#define MFL_SERIAL_SYNC_0 0xB7
#define MFL_SERIAL_SYNC_1 0x4D
#define MFL_SERIAL_FORMAT 1
#define MFL_SERIAL_HAS_ODOMETRY 0x01
#define MFL_SERIAL_HAS_SIDEWAYS 0x02
#define MFL_SERIAL_HAS_GYRO 0x04
#define MFL_SERIAL_HAS_ACCEL 0x08

#define MFL_SERIAL_HEADER_SIZE 12
#define MFL_SERIAL_PAYLOAD_SIZE(sensors, with_odometry) ((size_t)12 * (sensors) + ((with_odometry) ? 8 : 0))
#define MFL_SERIAL_FRAME_SIZE(sensors, with_odometry)                                                                  \
    (MFL_SERIAL_HEADER_SIZE + MFL_SERIAL_PAYLOAD_SIZE(sensors, with_odometry) + 4)
#define MFL_SERIAL_AIDS_SIZE(flags)                                                                                    \
    ((size_t)((flags)&MFL_SERIAL_HAS_ODOMETRY ? 8 : 0) + ((flags)&MFL_SERIAL_HAS_SIDEWAYS ? 4 : 0) +                   \
     ((flags)&MFL_SERIAL_HAS_GYRO ? 12 : 0) + ((flags)&MFL_SERIAL_HAS_ACCEL ? 12 : 0))
#define MFL_SERIAL_MAX_FRAME_SIZE(sensors) (MFL_SERIAL_FRAME_SIZE(sensors, 0) + MFL_SERIAL_AIDS_SIZE(0xFF))

#ifdef __cplusplus
extern "C" {
#endif

/* Writes one frame into out, which must hold MFL_SERIAL_FRAME_SIZE bytes, and returns its size.
 * sequence  one more than in the last frame; it may wrap.
 * time_us   the board's clock when the sensors were read; it may wrap.
 * field     x, y, z of each sensor, in the rig's order and unit; NaN for a sensor that gave no reading.
 * odometry  forward speed in m/s, then yaw rate in rad/s; or NULL. */
size_t mfl_serial_encode(uint8_t *out, uint16_t sequence, uint32_t time_us, const float *field, size_t sensors,
                         const float *odometry);

/* Each is NULL where the board has none, or nothing new. */
struct mfl_serial_aids {
    const float *odometry; /* As above. */
    const float *sideways; /* One speed to the left, in m/s; of use only beside odometry. */
    const float *gyro;     /* x, y, z in rad/s, in the IMU's frame. */
    const float *accel;    /* x, y, z in m/s^2, about +9.81 upwards at rest; of use only beside gyro. */
};

/* The same with any aids. out must hold MFL_SERIAL_MAX_FRAME_SIZE bytes. */
size_t mfl_serial_encode_aided(uint8_t *out, uint16_t sequence, uint32_t time_us, const float *field, size_t sensors,
                               const struct mfl_serial_aids *aids);

#ifdef __cplusplus
}
#endif

#endif
