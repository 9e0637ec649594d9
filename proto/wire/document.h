/* Requests, replies, status and events: msgpack maps on the wire, Jansson objects in memory. */
#pragma once

#include <jansson.h>
#include <msgpack.h>

#include "proto/wire/topic.h"

/* Yields an object that the caller releases. Its text is valid UTF-8 with no NUL, and its numbers are finite;
 * read them with json_number_value or "F", since senders mix integers and floats. Fails with -EMSGSIZE past
 * max_values or MFL_MAX_NESTING, and otherwise with -EBADMSG. */
int mfl_document_decode(struct mfl_bytes bytes, size_t max_values, json_t **out, struct mfl_err *err);
/* Appends to a buffer, which starts all zero and is released with msgpack_sbuffer_destroy. */
void mfl_document_encode(msgpack_sbuffer *out, const json_t *document);
/* The same behind a topic: a whole status or event message. */
void mfl_document_encode_message(msgpack_sbuffer *out, enum mfl_topic_kind kind, const char *robot,
                                 const json_t *document);

/* A value that travels as msgpack's bin. It holds a copy of the bytes, and cannot be printed as JSON. */
json_t *mfl_blob_new(struct mfl_bytes bytes);
/* False for NULL and for any other value. */
bool mfl_blob_get(const json_t *value, struct mfl_bytes *out);
