/* What a framing makes of the bytes at the front of the decoder's buffer. */
#pragma once

#include "proto/frame.h"

enum mfl_scan_kind {
    MFL_SCAN_INCOMPLETE, /* More bytes are needed to tell. */
    MFL_SCAN_PADDING,    /* A blank line, or the LF of a CRLF. */
    MFL_SCAN_NOISE,      /* No frame starts here. */
    MFL_SCAN_BAD,        /* A frame starts here but is of no use; the error says why. */
    MFL_SCAN_FRAME,      /* Its t_s is the board's time, or NaN if the board gives none. */
};

struct mfl_scan {
    enum mfl_scan_kind kind;
    size_t size;       /* Bytes to drop from the buffer. */
    uint16_t sequence; /* Of a binary frame. */
};

/* A framing writes NaN for the aids that it lacks; this then says which are there, and clears the rest. */
static inline void mfl_scan_mark_aids(struct mfl_frame *frame)
{
    struct mfl_odometry *odometry = &frame->odometry;
    frame->has_odometry = isfinite(odometry->speed_mps) && isfinite(odometry->yaw_rate_radps);
    odometry->has_sideways = frame->has_odometry && isfinite(odometry->sideways_mps);
    if (!odometry->has_sideways)
        odometry->sideways_mps = 0;
    frame->has_imu = vec3_is_finite(frame->imu.rate_radps);
    frame->imu.has_force = frame->has_imu && vec3_is_finite(frame->imu.force_mps2);
    if (!frame->imu.has_force)
        frame->imu.force_mps2 = (struct vec3){0};
}

/* The binary framing, as firmware/mfl_serial.h writes it. */

#define MFL_BINARY_TICK_S 1e-6
#define MFL_BINARY_WRAP_S (0x1p32 * MFL_BINARY_TICK_S)

/* size is at least 1. */
struct mfl_scan mfl_binary_scan(const uint8_t *bytes, size_t size, size_t sensor_count, struct mfl_frame *frame,
                                struct mfl_err *err);

/* The text framing: one frame per line, as a sketch prints it with Serial.print. */

#define MFL_TEXT_MAX_LINE 4096
#define MFL_TEXT_MAX_COLUMNS 256

/* What each cell of a line is for. */
struct mfl_text_columns {
    size_t count, sensor_count;
    uint16_t role[MFL_TEXT_MAX_COLUMNS];
    double tick_s, wrap_s; /* Of the board's clock. */
};

/* The names are parted by commas or blanks: SENSOR_x, SENSOR_y, SENSOR_z, or SENSOR for all three; t, t_ms or t_us;
 * odom_v, odom_w and odom_vy; gyro and accel, like a sensor; "-" for a number to ignore and "*" for a word.
 * No names at all means each sensor in turn. */
int mfl_text_columns_parse(const char *names, const struct mfl_rig *rig, struct mfl_text_columns *out,
                           struct mfl_err *err);
/* size is at least 1. Where the bytes may start in mid-line, that line is noise. */
struct mfl_scan mfl_text_scan(const uint8_t *bytes, size_t size, bool mid_line, const struct mfl_text_columns *columns,
                              struct mfl_frame *frame, struct mfl_err *err);
