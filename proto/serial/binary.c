#include "proto/serial/binary.h"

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

static void read_payload(const uint8_t *bytes, size_t sensor_count, bool with_odometry, struct mfl_frame *frame)
{
    frame->present = 0;
    for (size_t i = 0; i < sensor_count; i++) {
        double x = next_float(&bytes), y = next_float(&bytes), z = next_float(&bytes);
        mfl_frame_set(frame, i, (struct vec3){x, y, z});
    }
    frame->odometry.speed_mps = with_odometry ? next_float(&bytes) : NAN;
    frame->odometry.yaw_rate_radps = with_odometry ? next_float(&bytes) : NAN;
    frame->has_odometry = isfinite(frame->odometry.speed_mps) && isfinite(frame->odometry.yaw_rate_radps);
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
    bool with_odometry = header.flags & MFL_SERIAL_HAS_ODOMETRY;
    size_t length = le16toh(header.length), wanted = MFL_SERIAL_PAYLOAD_SIZE(sensor_count, with_odometry);
    if (length != wanted)
        return mfl_fail(err, bad, "a frame's length is %zu, but the rig's %zu sensors make %zu", length, sensor_count,
                        wanted);
    size_t checked = sizeof header + length;
    if (size < checked + sizeof(uint32_t))
        return incomplete;
    if (crc32_z(0, bytes, checked) != word_at(bytes + checked))
        return mfl_fail(err, bad, "a frame has the wrong CRC");

    frame->t_s = le32toh(header.time_us) * 1e-6;
    read_payload(bytes + sizeof header, sensor_count, with_odometry, frame);
    return (struct mfl_scan){MFL_SCAN_FRAME, checked + sizeof(uint32_t), le16toh(header.sequence)};
}
