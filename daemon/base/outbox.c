#include "daemon/base/outbox.h"

#include <string.h>
#include <unistd.h>

#include "daemon/base/threads.h"
#include "proto/base/memory.h"

typedef MFL_ARRAY(char) batch; /* Each message follows its size. */

struct outbox {
    int wake_fd;
    batch sending; /* The owner's. */
    pthread_mutex_t lock;
    batch filling;
    bool attended;
};

struct outbox *outbox_create(void)
{
    struct outbox *outbox = mfl_alloc(1, sizeof *outbox);
    *outbox = (struct outbox){.wake_fd = eventfd_create(), .lock = PTHREAD_MUTEX_INITIALIZER};
    return outbox;
}

void outbox_destroy(struct outbox **outbox)
{
    if (!*outbox)
        return;
    close((*outbox)->wake_fd);
    free((*outbox)->sending.items);
    free((*outbox)->filling.items);
    free(*outbox);
    *outbox = NULL;
}

static void append(batch *to, const void *data, size_t size)
{
    to->items = mfl_reserve(to->items, &to->capacity, to->count + size, 1);
    memcpy(to->items + to->count, data, size);
    to->count += size;
}

void outbox_put(struct outbox *outbox, struct mfl_bytes message)
{
    pthread_mutex_lock(&outbox->lock);
    append(&outbox->filling, &message.size, sizeof message.size);
    append(&outbox->filling, message.data, message.size);
    bool was_attended = outbox->attended;
    outbox->attended = true;
    pthread_mutex_unlock(&outbox->lock);
    if (!was_attended)
        eventfd_signal(outbox->wake_fd);
}

int outbox_fd(const struct outbox *outbox)
{
    return outbox->wake_fd;
}

void outbox_wake(struct outbox *outbox)
{
    eventfd_clear(outbox->wake_fd);
}

void outbox_attend(struct outbox *outbox)
{
    pthread_mutex_lock(&outbox->lock);
    outbox->attended = true;
    pthread_mutex_unlock(&outbox->lock);
}

void outbox_flush(struct outbox *outbox, void (*send)(void *context, struct mfl_bytes message), void *context)
{
    pthread_mutex_lock(&outbox->lock);
    batch full = outbox->filling;
    outbox->filling = outbox->sending;
    outbox->attended = false;
    pthread_mutex_unlock(&outbox->lock);

    for (size_t at = 0, size = 0; at < full.count; at += sizeof size + size) {
        memcpy(&size, full.items + at, sizeof size);
        send(context, (struct mfl_bytes){full.items + at + sizeof size, size});
    }
    full.count = 0;
    outbox->sending = full;
}
