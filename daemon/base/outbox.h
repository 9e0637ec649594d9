/* Messages on their way from any thread to the one that owns the publishing socket. Once it has grown to the size
 * of a batch it allocates nothing, and it wakes its owner once per batch. */
#pragma once

#include "proto/wire/topic.h"

struct outbox;

struct outbox *outbox_create(void);
void outbox_destroy(struct outbox **outbox);

void outbox_put(struct outbox *outbox, struct mfl_bytes message); /* Copies it. */

/* The rest is for the owner, who polls this descriptor and calls outbox_wake when it is readable. */
int outbox_fd(const struct outbox *outbox);
void outbox_wake(struct outbox *outbox);
/* Promises a flush soon, so that nobody need wake the owner until then. */
void outbox_attend(struct outbox *outbox);
void outbox_flush(struct outbox *outbox, void (*send)(void *context, struct mfl_bytes message), void *context);
