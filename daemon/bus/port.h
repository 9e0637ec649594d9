/* A serial input that looks after itself: it waits for its device, and opens it again after it has gone. */
#pragma once

#include "proto/serial/decoder.h"

enum mfl_port_news {
    MFL_PORT_IDLE,   /* Nothing more until the descriptor is readable again. */
    MFL_PORT_FRAME,  /* The frame is filled in, with its time on CLOCK_REALTIME. */
    MFL_PORT_OPENED, /* The device is there. */
    MFL_PORT_CLOSED, /* It has gone or will not open; see the status. Told once per cause, not per attempt. */
};

struct mfl_port_status {
    bool open;
    struct mfl_err why_closed;
    uint64_t reopens;
    const struct mfl_serial_counts *counts;
};

struct mfl_port; /* For one thread. */

/* Borrows nothing. A missing device is no failure: the first attempt to open it is made by mfl_port_read. */
int mfl_port_create(const char *path, const struct mfl_serial_settings *settings, const struct mfl_rig *rig,
                    struct mfl_port **out, struct mfl_err *err);
void mfl_port_destroy(struct mfl_port **port);

/* Poll this for input. It stays the same for the port's whole life and covers its timer too. */
int mfl_port_fd(const struct mfl_port *port);
/* Never blocks. When the descriptor is readable, call this until it says IDLE, which it does after one read of the
 * device at most, so that a flood cannot hold the caller. */
enum mfl_port_news mfl_port_read(struct mfl_port *port, struct mfl_frame *frame);
const struct mfl_port_status *mfl_port_status(const struct mfl_port *port);
