#include "proto/serial/decoder.h"

#include <assert.h>
#include <string.h>

#include "proto/base/memory.h"
#include "proto/serial/board_clock.h"
#include "proto/serial/framing.h"

#define BITS_PER_BYTE 10 /* With the start and stop bits. */
#define MIN_STEP_S 1e-5  /* Still a step once the time counts from 1970. */

struct mfl_serial_decoder {
    enum mfl_framing framing;
    struct mfl_text_columns columns;
    double byte_s;

    uint8_t buffer[MFL_TEXT_MAX_LINE + MFL_SERIAL_FEED_SIZE];
    size_t start, end;
    double arrival_s; /* Of the buffer's last byte. */
    bool mid_line;

    struct mfl_board_clock clock;
    struct mfl_pace pace;
    double last_t_s;
    bool has_sequence;
    uint16_t sequence;
    struct mfl_serial_counts counts;
};

static int columns_of(const struct mfl_serial_settings *settings, const struct mfl_rig *rig,
                      struct mfl_text_columns *out, struct mfl_err *err)
{
    if (settings->framing == MFL_FRAMING_BINARY && settings->columns[0])
        return mfl_fail(err, -EINVAL, "serial_columns needs serial_framing = text");
    return mfl_text_columns_parse(settings->columns, rig, out, err);
}

int mfl_serial_check(const struct mfl_serial_settings *settings, const struct mfl_rig *rig, struct mfl_err *err)
{
    struct mfl_text_columns columns;
    return columns_of(settings, rig, &columns, err);
}

int mfl_serial_decoder_create(const struct mfl_serial_settings *settings, const struct mfl_rig *rig,
                              struct mfl_serial_decoder **out, struct mfl_err *err)
{
    struct mfl_text_columns columns;
    int rc = columns_of(settings, rig, &columns, err);
    if (rc < 0)
        return rc;
    struct mfl_serial_decoder *decoder = mfl_alloc(1, sizeof *decoder);
    decoder->framing = settings->framing;
    decoder->columns = columns;
    decoder->byte_s = (double)BITS_PER_BYTE / settings->baud;
    decoder->last_t_s = -INFINITY;
    mfl_serial_decoder_restart(decoder);
    *out = decoder;
    return 0;
}

void mfl_serial_decoder_destroy(struct mfl_serial_decoder **decoder)
{
    free(*decoder);
    *decoder = NULL;
}

void mfl_serial_decoder_restart(struct mfl_serial_decoder *decoder)
{
    decoder->counts.skipped_bytes += decoder->end - decoder->start;
    decoder->start = decoder->end = 0;
    decoder->mid_line = true;
    decoder->has_sequence = false;
    bool binary = decoder->framing == MFL_FRAMING_BINARY;
    decoder->clock = mfl_board_clock_start(binary ? MFL_BINARY_WRAP_S : decoder->columns.wrap_s);
    decoder->pace = mfl_pace_start(binary ? MFL_BINARY_TICK_S : decoder->columns.tick_s, decoder->clock.wrap_s);
    decoder->counts.clock_fault = NULL;
}

const struct mfl_serial_counts *mfl_serial_decoder_counts(const struct mfl_serial_decoder *decoder)
{
    return &decoder->counts;
}

void mfl_serial_decoder_feed(struct mfl_serial_decoder *decoder, const void *bytes, size_t size, double arrival_s)
{
    size_t kept = decoder->end - decoder->start;
    assert(kept + size <= sizeof decoder->buffer);
    memmove(decoder->buffer, decoder->buffer + decoder->start, kept);
    memcpy(decoder->buffer + kept, bytes, size);
    decoder->start = 0;
    decoder->end = kept + size;
    decoder->arrival_s = arrival_s;
    decoder->counts.bytes += size;
}

static struct mfl_scan scan_front(struct mfl_serial_decoder *decoder, struct mfl_frame *frame)
{
    const uint8_t *bytes = decoder->buffer + decoder->start;
    size_t size = decoder->end - decoder->start;
    struct mfl_err *fault = &decoder->counts.last_fault;
    if (decoder->framing == MFL_FRAMING_BINARY)
        return mfl_binary_scan(bytes, size, decoder->columns.sensor_count, frame, fault);
    struct mfl_scan scan = mfl_text_scan(bytes, size, decoder->mid_line, &decoder->columns, frame, fault);
    if (scan.size > 0)
        decoder->mid_line = bytes[scan.size - 1] != '\n' && bytes[scan.size - 1] != '\r';
    return scan;
}

/* Moves the frame that was just taken from the buffer onto the host's clock. */
static void stamp(struct mfl_serial_decoder *decoder, struct mfl_frame *frame)
{
    if (!isnan(frame->t_s))
        mfl_pace_observe(&decoder->pace, frame->t_s, decoder->arrival_s);
    if (decoder->counts.clock_fault != decoder->pace.fault)
        decoder->clock = mfl_board_clock_start(decoder->clock.wrap_s);
    decoder->counts.clock_fault = decoder->pace.fault;

    double t_s;
    if (isnan(frame->t_s) || decoder->pace.fault) {
        /* Lines that one read brought came one after the other, at the speed of the wire. */
        t_s = decoder->arrival_s - decoder->byte_s * (double)(decoder->end - decoder->start);
    } else {
        bool jumped;
        t_s = mfl_board_clock_map(&decoder->clock, frame->t_s, decoder->arrival_s, &jumped);
        decoder->counts.clock_resets += jumped;
        decoder->has_sequence &= !jumped;
    }
    frame->t_s = decoder->last_t_s = fmax(t_s, decoder->last_t_s + MIN_STEP_S);
}

static void count_lost(struct mfl_serial_decoder *decoder, uint16_t sequence)
{
    uint16_t gap = (uint16_t)(sequence - decoder->sequence - 1);
    if (decoder->has_sequence && gap <= INT16_MAX) /* Anything more is a step back. */
        decoder->counts.lost_frames += gap;
    decoder->sequence = sequence;
    decoder->has_sequence = true;
}

bool mfl_serial_decoder_next(struct mfl_serial_decoder *decoder, struct mfl_frame *out)
{
    while (decoder->start < decoder->end) {
        struct mfl_scan scan = scan_front(decoder, out);
        decoder->start += scan.size;
        switch (scan.kind) {
        case MFL_SCAN_INCOMPLETE:
            return false;
        case MFL_SCAN_PADDING:
            break;
        case MFL_SCAN_NOISE:
        case MFL_SCAN_BAD:
            decoder->counts.skipped_bytes += scan.size;
            decoder->counts.bad_frames += scan.kind == MFL_SCAN_BAD;
            break;
        case MFL_SCAN_FRAME:
            decoder->counts.frames++;
            stamp(decoder, out);
            if (decoder->framing == MFL_FRAMING_BINARY)
                count_lost(decoder, scan.sequence);
            return true;
        }
    }
    return false;
}
