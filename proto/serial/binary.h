/* The binary framing, as firmware/mfl_serial.h writes it. */
#pragma once

#include "proto/serial/scan.h"

#define MFL_BINARY_TICK_S 1e-6
#define MFL_BINARY_WRAP_S (0x1p32 * MFL_BINARY_TICK_S)

/* size is at least 1. */
struct mfl_scan mfl_binary_scan(const uint8_t *bytes, size_t size, size_t sensor_count, struct mfl_frame *frame,
                                struct mfl_err *err);
