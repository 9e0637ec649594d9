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
