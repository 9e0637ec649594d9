/* A whole bus message. Whatever is accepted holds finite numbers, and survives being sent on. */
#include "tests/fuzz/fuzz.h"

#include <string.h>

#include "proto/wire/bus.h"

static struct mfl_err err;

static struct mfl_bytes payload_of(const struct mfl_packet *packet)
{
    struct mfl_message message;
    REQUIRE(mfl_message_split((struct mfl_bytes){packet->data, packet->size}, &message, &err) == 0);
    return message.payload;
}

static void try_frame(const struct mfl_message *message)
{
    struct mfl_frame frame, again;
    struct mfl_packet packet;
    size_t count, count_again;
    if (mfl_mag_decode(message->payload, &frame, &count, &err) < 0)
        return;
    REQUIRE(isfinite(frame.t_s) && count >= 1 && count <= MFL_MAX_SENSORS);
    for (size_t i = 0; i < MFL_MAX_SENSORS; i++)
        REQUIRE(!mfl_frame_has(&frame, i) || (i < count && vec3_is_finite(frame.readings[i])));
    mfl_mag_encode(&packet, message->robot, &frame, count);
    REQUIRE(mfl_mag_decode(payload_of(&packet), &again, &count_again, &err) == 0);
    REQUIRE(count_again == count && again.t_s == frame.t_s && again.present == frame.present);
}

static void try_pose(const struct mfl_message *message)
{
    struct mfl_pose_message pose, again;
    struct mfl_packet packet;
    if (mfl_pose_decode(message->payload, &pose, &err) < 0)
        return;
    REQUIRE(isfinite(pose.pose.t_s) && vec3_is_finite(pose.pose.body.position_m));
    mfl_pose_encode(&packet, message->robot, &pose);
    REQUIRE(mfl_pose_decode(payload_of(&packet), &again, &err) == 0);
    REQUIRE(again.seq == pose.seq && again.pose.state == pose.pose.state && strcmp(again.map, pose.map) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct mfl_message message;
    struct mfl_odometry odometry;
    double t_s;
    if (mfl_message_split((struct mfl_bytes){data, size}, &message, &err) < 0)
        return 0;
    try_frame(&message);
    try_pose(&message);
    if (mfl_odom_decode(message.payload, &t_s, &odometry, &err) == 0)
        REQUIRE(isfinite(t_s) && isfinite(odometry.speed_mps) && isfinite(odometry.yaw_rate_radps));
    return 0;
}
