/* MCAP: between two copies of the magic bytes stand records, each an opcode, a 64-bit size and a body. */
#pragma once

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
