/* MCAP: between two copies of the magic bytes stand records, each an opcode, a 64-bit size and a body. */
#pragma once

#include <stdio.h>

#include "client/mflctl/bag/bytes.h"

#define MCAP_MAGIC "\x89MCAP0\r\n"

enum mcap_op {
    MCAP_HEADER = 1,
    MCAP_FOOTER,
    MCAP_SCHEMA,
    MCAP_CHANNEL,
    MCAP_MESSAGE,
    MCAP_CHUNK,
    MCAP_MESSAGE_INDEX,
    MCAP_CHUNK_INDEX,
    MCAP_STATISTICS = 11,
    MCAP_SUMMARY_OFFSET = 14,
    MCAP_DATA_END,
};

/* A message's channel, sequence number and two times. */
#define MCAP_MESSAGE_PREFIX_SIZE 22

/* Writes MCAP as rosbag2 does: CDR messages in zstd chunks, with the indexes that let a viewer seek. */

struct mcap_writer;

/* Write errors stay in the stream, which need not be seekable. */
struct mcap_writer *mcap_writer_start(FILE *stream);
/* Returns the channel's id. `qos` is rosbag2's YAML, or "". */
uint16_t mcap_writer_channel(struct mcap_writer *writer, const char *topic, const char *type, const char *definition,
                             const char *qos);
void mcap_writer_message(struct mcap_writer *writer, uint16_t channel, uint64_t t_ns, const struct buffer *data);
/* Writes the summary and releases the writer. */
void mcap_writer_finish(struct mcap_writer **writer);
