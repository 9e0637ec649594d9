#include "proto/serial/framing.h"

#include <endian.h>
#include <string.h>
#include <zlib.h>

#include "proto/serial/firmware/mfl_serial.h"

struct header {
    uint8_t sync[2], format, flags;
    uint16_t length, sequence;
    uint32_t time_us;
};
_Static_assert(sizeof(struct header) == MFL_SERIAL_HEADER_SIZE, "the header has no padding");

static uint32_t word_at(const uint8_t *bytes)
{
    uint32_t word;
    memcpy(&word, bytes, sizeof word);
    return le32toh(word);
}

static double next_float(const uint8_t **bytes)
{
    uint32_t word = word_at(*bytes);
    float value;
    memcpy(&value, &word, sizeof value);
    *bytes += sizeof word;
    return value;
}

static double next_float_if(bool sent, const uint8_t **bytes)
{
    return sent ? next_float(bytes) : NAN;
}

static struct vec3 next_vec3_if(bool sent, const uint8_t **bytes)
{
    double x = next_float_if(sent, bytes), y = next_float_if(sent, bytes), z = next_float_if(sent, bytes);
    return (struct vec3){x, y, z};
}

static void read_payload(const uint8_t *bytes, size_t sensor_count, uint8_t flags, struct mfl_frame *frame)
{
    frame->present = 0;
    for (size_t i = 0; i < sensor_count; i++)
        mfl_frame_set(frame, i, next_vec3_if(true, &bytes));
    frame->odometry.speed_mps = next_float_if(flags & MFL_SERIAL_HAS_ODOMETRY, &bytes);
    frame->odometry.yaw_rate_radps = next_float_if(flags & MFL_SERIAL_HAS_ODOMETRY, &bytes);
    frame->odometry.sideways_mps = next_float_if(flags & MFL_SERIAL_HAS_SIDEWAYS, &bytes);
    frame->imu.rate_radps = next_vec3_if(flags & MFL_SERIAL_HAS_GYRO, &bytes);
    frame->imu.force_mps2 = next_vec3_if(flags & MFL_SERIAL_HAS_ACCEL, &bytes);
    mfl_scan_mark_aids(frame);
}

struct mfl_scan mfl_binary_scan(const uint8_t *bytes, size_t size, size_t sensor_count, struct mfl_frame *frame,
                                struct mfl_err *err)
{
    /* Only the sync bytes of a bad frame are dropped: if it was cut short, the next frame starts inside it. */
    const struct mfl_scan bad = {MFL_SCAN_BAD, 2}, incomplete = {MFL_SCAN_INCOMPLETE};
    struct header header;
    if (bytes[0] != MFL_SERIAL_SYNC_0 || (size > 1 && bytes[1] != MFL_SERIAL_SYNC_1))
        return (struct mfl_scan){MFL_SCAN_NOISE, 1};
    if (size < sizeof header)
        return incomplete;
    memcpy(&header, bytes, sizeof header);
    if (header.format != MFL_SERIAL_FORMAT)
        return mfl_fail(err, bad, "a frame has format %u; this release reads format %u", header.format,
                        MFL_SERIAL_FORMAT);

    /* The rig fixes the length, so a garbled one never makes the frames behind it wait. */
    size_t length = le16toh(header.length),
           wanted = MFL_SERIAL_PAYLOAD_SIZE(sensor_count, 0) + MFL_SERIAL_AIDS_SIZE(header.flags);
    if (length != wanted)
        return mfl_fail(err, bad, "a frame's length is %zu, but the rig's %zu sensors make %zu", length, sensor_count,
                        wanted);
    size_t checked = sizeof header + length;
    if (size < checked + sizeof(uint32_t))
        return incomplete;
    if (crc32_z(0, bytes, checked) != word_at(bytes + checked))
        return mfl_fail(err, bad, "a frame has the wrong CRC");

    frame->t_s = le32toh(header.time_us) * MFL_BINARY_TICK_S;
    read_payload(bytes + sizeof header, sensor_count, header.flags, frame);
    return (struct mfl_scan){MFL_SCAN_FRAME, checked + sizeof(uint32_t), le16toh(header.sequence)};
}
