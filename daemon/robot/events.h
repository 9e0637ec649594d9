/* Tells of a robot's events, both on the bus and in the log. Safe on any thread. */
#pragma once

#include <jansson.h>

#include "daemon/base/log.h"
#include "daemon/base/outbox.h"

struct events {
    const char *robot;
    struct outbox *outbox;
    _Atomic double frame_t_s;                   /* Of the last frame; NaN before the first. */
    struct log_limit news_limit, trouble_limit; /* Apart, so that chatter cannot crowd out a warning. */
};

struct event {
    const char *kind, *reason;
    int priority;    /* In the log. */
    json_t *details; /* Further keys, taken over; may be NULL. */
};

__attribute__((format(printf, 3, 4))) void events_announce(struct events *events, struct event event,
                                                           const char *format, ...);
/* Borrows the document. */
void events_publish(const struct events *events, enum mfl_topic_kind kind, const json_t *document);
