/* Writes MCAP as rosbag2 does: CDR messages in zstd chunks, with the indexes that let a viewer seek. */
#pragma once

#include <stdio.h>

#include "client/mflctl/bag/bytes.h"

struct mcap_writer;

/* Write errors stay in the stream, which need not be seekable. */
struct mcap_writer *mcap_writer_start(FILE *stream);
/* Returns the channel's id. `qos` is rosbag2's YAML, or "". */
uint16_t mcap_writer_channel(struct mcap_writer *writer, const char *topic, const char *type, const char *definition,
                             const char *qos);
void mcap_writer_message(struct mcap_writer *writer, uint16_t channel, uint64_t t_ns, const struct buffer *data);
/* Writes the summary and releases the writer. */
void mcap_writer_finish(struct mcap_writer **writer);
