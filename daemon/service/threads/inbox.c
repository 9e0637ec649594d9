#include "daemon/service/threads/inbox.h"

#include <poll.h>
#include <semaphore.h>
#include <unistd.h>

#include "daemon/service/threads/thread.h"
#include "proto/base/memory.h"

struct letter {
    call_fn *call;
    void *argument;
    sem_t *done; /* Or NULL. */
};

typedef MFL_ARRAY(struct letter) letters;

struct inbox {
    int bell;
    pthread_mutex_t lock;
    letters waiting;
};

struct lane {
    struct inbox *inbox;
    pthread_t thread;
    bool finishing;
    int finished_bell;
};

struct inbox *inbox_create(void)
{
    struct inbox *inbox = mfl_alloc(1, sizeof *inbox);
    *inbox = (struct inbox){.bell = bell_create(), .lock = PTHREAD_MUTEX_INITIALIZER};
    return inbox;
}

void inbox_destroy(struct inbox **inbox)
{
    if (!*inbox)
        return;
    inbox_run(*inbox);
    close((*inbox)->bell);
    free(*inbox);
    *inbox = NULL;
}

static void deliver(struct inbox *inbox, struct letter letter)
{
    pthread_mutex_lock(&inbox->lock);
    *MFL_PUSH(&inbox->waiting) = letter;
    bell_ring(inbox->bell); /* Under the lock, since the call may lead to the inbox's end. */
    pthread_mutex_unlock(&inbox->lock);
}

void inbox_post(struct inbox *inbox, call_fn *call, void *argument)
{
    deliver(inbox, (struct letter){call, argument, NULL});
}

void inbox_call(struct inbox *inbox, call_fn *call, void *argument)
{
    sem_t done;
    sem_init(&done, 0, 0);
    deliver(inbox, (struct letter){call, argument, &done});
    while (sem_wait(&done) != 0)
        continue;
    sem_destroy(&done);
}

int inbox_fd(const struct inbox *inbox)
{
    return inbox->bell;
}

void inbox_run(struct inbox *inbox)
{
    pthread_mutex_lock(&inbox->lock);
    bell_silence(inbox->bell);
    letters taken = inbox->waiting;
    inbox->waiting = (letters){0};
    pthread_mutex_unlock(&inbox->lock);

    for (size_t i = 0; i < taken.count; i++) {
        taken.items[i].call(taken.items[i].argument);
        if (taken.items[i].done)
            sem_post(taken.items[i].done);
    }
    free(taken.items);
}

static bool wait_for(int bell, int timeout_ms)
{
    return poll(&(struct pollfd){.fd = bell, .events = POLLIN}, 1, timeout_ms) > 0;
}

static void *run_lane(void *argument)
{
    struct lane *lane = argument;
    while (!lane->finishing)
        if (wait_for(lane->inbox->bell, -1))
            inbox_run(lane->inbox);
    bell_ring(lane->finished_bell);
    return NULL;
}

struct lane *lane_start(const char *name)
{
    struct lane *lane = mfl_alloc(1, sizeof *lane);
    lane->inbox = inbox_create();
    lane->finished_bell = bell_create();
    lane->thread = thread_start(name, run_lane, lane);
    return lane;
}

struct inbox *lane_inbox(struct lane *lane)
{
    return lane->inbox;
}

static void leave_lane(void *lane)
{
    ((struct lane *)lane)->finishing = true;
}

void lane_close(struct lane *lane)
{
    inbox_post(lane->inbox, leave_lane, lane);
}

bool lane_finish(struct lane **lane, double timeout_s)
{
    struct lane *self = *lane;
    if (!wait_for(self->finished_bell, (int)(1000 * timeout_s))) {
        pthread_detach(self->thread);
        return false;
    }
    pthread_join(self->thread, NULL);
    inbox_destroy(&self->inbox);
    close(self->finished_bell);
    free(self);
    *lane = NULL;
    return true;
}
