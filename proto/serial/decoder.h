/* Turns the bytes from a board into frames on the host's clock. Damage costs only the frames that it touches. */
#pragma once

#include "proto/frame.h"
#include "proto/serial/tty.h"

/* The most that one call may feed. */
#define MFL_SERIAL_FEED_SIZE 4096

struct mfl_serial_counts {
    uint64_t bytes, frames;
    uint64_t skipped_bytes;    /* Outside any good frame: banners, noise and damaged frames. */
    uint64_t bad_frames;       /* A wrong checksum or number of sensors; a line that does not match the columns. */
    uint64_t lost_frames;      /* Gaps in the binary framing's sequence numbers. */
    uint64_t clock_resets;     /* The board's clock jumped, as when it restarts. */
    const char *clock_fault;   /* What is wrong with that clock now, as a static clause; or NULL. */
    struct mfl_err last_fault; /* What was wrong with the latest bad frame, for people; empty if none was. */
};

struct mfl_serial_decoder;

/* Whether the settings suit the rig; the only way in which creating a decoder can fail. */
int mfl_serial_check(const struct mfl_serial_settings *settings, const struct mfl_rig *rig, struct mfl_err *err);
/* Borrows nothing. */
int mfl_serial_decoder_create(const struct mfl_serial_settings *settings, const struct mfl_rig *rig,
                              struct mfl_serial_decoder **out, struct mfl_err *err);
void mfl_serial_decoder_destroy(struct mfl_serial_decoder **decoder);

/* Takes the bytes of one read, done at arrival_s on a steady clock. Take all frames before feeding again. */
void mfl_serial_decoder_feed(struct mfl_serial_decoder *decoder, const void *bytes, size_t size, double arrival_s);
/* The next frame, if a whole one has come. Frames' times are on the clock of arrival_s, and always rise. */
bool mfl_serial_decoder_next(struct mfl_serial_decoder *decoder, struct mfl_frame *out);
/* Forgets the half-read frame and the board's clock, as befits a port that was opened again. Keeps the counts. */
void mfl_serial_decoder_restart(struct mfl_serial_decoder *decoder);
const struct mfl_serial_counts *mfl_serial_decoder_counts(const struct mfl_serial_decoder *decoder);
