/* The messages sent for every frame: mag, odom, imu and pose. Nothing here allocates.
 * Encoders write the whole message, topic included. Decoders take the payload that mfl_message_split found, skip
 * unknown keys, and fail with -EBADMSG, after which their output is meaningless. */
#pragma once

#include "proto/frame.h"
#include "proto/pose.h"
#include "proto/wire/topic.h"

/* Room for the longest of them. */
struct mfl_packet {
    size_t size;
    char data[2048];
};

struct mfl_pose_message {
    struct mfl_pose pose;
    uint64_t seq;
    char map[MFL_NAME_SIZE]; /* Empty, and nil on the wire with its version, while the robot has none. */
    uint32_t map_version;
    char reason[MFL_NAME_SIZE]; /* Set by the decoder alone: the word as sent, for a later daemon may know more. */
};

void mfl_mag_encode(struct mfl_packet *out, const char *robot, const struct mfl_frame *frame, size_t sensor_count);
/* Sets the frame's time and readings and leaves the rest alone. A reading that is nil, or holds a nil or a
 * non-finite number, is missing. The caller compares *sensor_count with its rig. */
int mfl_mag_decode(struct mfl_bytes payload, struct mfl_frame *frame, size_t *sensor_count, struct mfl_err *err);

void mfl_odom_encode(struct mfl_packet *out, const char *robot, double t_s, struct mfl_odometry odometry);
int mfl_odom_decode(struct mfl_bytes payload, double *t_s, struct mfl_odometry *odometry, struct mfl_err *err);

void mfl_imu_encode(struct mfl_packet *out, const char *robot, double t_s, struct mfl_imu imu);
int mfl_imu_decode(struct mfl_bytes payload, double *t_s, struct mfl_imu *imu, struct mfl_err *err);

/* A bound that is not finite is nil on the wire, and an absent one is read as NaN. */
void mfl_pose_encode(struct mfl_packet *out, const char *robot, const struct mfl_pose_message *message);
int mfl_pose_decode(struct mfl_bytes payload, struct mfl_pose_message *message, struct mfl_err *err);
