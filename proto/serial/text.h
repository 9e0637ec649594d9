/* The text framing: one frame per line, as a sketch prints it with Serial.print. */
#pragma once

#include "proto/serial/scan.h"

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
