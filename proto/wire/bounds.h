/* How much a peer may send. docs/bus.md states the same figures. */
#pragma once

#define MFL_MAX_INPUT_BYTES 8192      /* A mag or odom message, topic included. */
#define MFL_MAX_BUS_BYTES 65536       /* Anything that a daemon publishes. */
#define MFL_MAX_REQUEST_BYTES 2097152 /* Past each of these sizes, ZeroMQ drops the connection. */
#define MFL_MAX_REPLY_BYTES 16777216

#define MFL_MAX_NESTING 16 /* Maps and arrays within each other. */

/* A value may take one byte on the wire and hundreds in memory, so their number has limits of its own. */
#define MFL_MAX_REQUEST_VALUES 4096
#define MFL_MAX_REPLY_VALUES 1048576
