#include "daemon/robot/events.h"

#include <stdarg.h>

#include "daemon/base/values.h"
#include "proto/base/clock.h"
#include "proto/wire/document.h"

void events_publish(const struct events *events, enum mfl_topic_kind kind, const json_t *document)
{
    msgpack_sbuffer message = {0};
    mfl_document_encode_message(&message, kind, events->robot, document);
    outbox_put(events->outbox, (struct mfl_bytes){message.data, message.size});
    msgpack_sbuffer_destroy(&message);
}

void events_announce(struct events *events, struct event event, const char *format, ...)
{
    char message[sizeof(struct mfl_err)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    json_t *document = json_pack("{ss sf so ss ss so}", "robot", events->robot, "time", mfl_clock_s(CLOCK_REALTIME),
                                 "t", value_number(events->frame_t_s), "event", event.kind, "reason", event.reason,
                                 "message", value_text(message));
    if (event.details)
        json_object_update_new(document, event.details);
    events_publish(events, MFL_TOPIC_EVENT, document);
    json_decref(document);

    struct log_limit *limit = event.priority <= LOG_WARNING ? &events->trouble_limit : &events->news_limit;
    log_say((struct log_entry){event.priority, event.kind, events->robot, event.reason, .limit = limit}, "%s", message);
}
