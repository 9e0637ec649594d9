#include "daemon/base/threads.h"

#include <errno.h>
#include <poll.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "proto/base/memory.h"

static _Noreturn void give_up(const char *what, int error)
{
    fprintf(stderr, "mfld: cannot create %s: %s\n", what, strerror(error));
    _Exit(EXIT_FAILURE);
}

pthread_t thread_start(const char *name, void *(*run)(void *), void *argument)
{
    pthread_t thread;
    int error = pthread_create(&thread, NULL, run, argument);
    if (error)
        give_up("a thread", error);
    pthread_setname_np(thread, name);
    return thread;
}

int eventfd_create(void)
{
    int wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (wake_fd < 0)
        give_up("an eventfd", errno);
    return wake_fd;
}

void eventfd_signal(int wake_fd)
{
    eventfd_write(wake_fd, 1);
}

void eventfd_clear(int wake_fd)
{
    eventfd_t signals;
    eventfd_read(wake_fd, &signals);
}

struct pending_call {
    call_fn *call;
    void *argument;
    sem_t *done; /* Or NULL. */
};

typedef MFL_ARRAY(struct pending_call) pending_calls;

struct inbox {
    int wake_fd;
    pthread_mutex_t lock;
    pending_calls waiting;
};

struct inbox_thread {
    struct inbox *inbox;
    pthread_t thread;
    bool finishing;
    int finished_fd;
};

struct inbox *inbox_create(void)
{
    struct inbox *inbox = mfl_alloc(1, sizeof *inbox);
    *inbox = (struct inbox){.wake_fd = eventfd_create(), .lock = PTHREAD_MUTEX_INITIALIZER};
    return inbox;
}

void inbox_destroy(struct inbox **inbox)
{
    if (!*inbox)
        return;
    inbox_run(*inbox);
    close((*inbox)->wake_fd);
    free(*inbox);
    *inbox = NULL;
}

static void deliver(struct inbox *inbox, struct pending_call pending)
{
    pthread_mutex_lock(&inbox->lock);
    *MFL_PUSH(&inbox->waiting) = pending;
    eventfd_signal(inbox->wake_fd); /* Under the lock, since the call may lead to the inbox's end. */
    pthread_mutex_unlock(&inbox->lock);
}

void inbox_post(struct inbox *inbox, call_fn *call, void *argument)
{
    deliver(inbox, (struct pending_call){call, argument, NULL});
}

void inbox_call(struct inbox *inbox, call_fn *call, void *argument)
{
    sem_t done;
    sem_init(&done, 0, 0);
    deliver(inbox, (struct pending_call){call, argument, &done});
    while (sem_wait(&done) != 0)
        continue;
    sem_destroy(&done);
}

int inbox_fd(const struct inbox *inbox)
{
    return inbox->wake_fd;
}

void inbox_run(struct inbox *inbox)
{
    pthread_mutex_lock(&inbox->lock);
    eventfd_clear(inbox->wake_fd);
    pending_calls taken = inbox->waiting;
    inbox->waiting = (pending_calls){0};
    pthread_mutex_unlock(&inbox->lock);

    for (size_t i = 0; i < taken.count; i++) {
        taken.items[i].call(taken.items[i].argument);
        if (taken.items[i].done)
            sem_post(taken.items[i].done);
    }
    free(taken.items);
}

static bool wait_for(int wake_fd, int timeout_ms)
{
    return poll(&(struct pollfd){.fd = wake_fd, .events = POLLIN}, 1, timeout_ms) > 0;
}

static void *run_inbox(void *argument)
{
    struct inbox_thread *thread = argument;
    while (!thread->finishing)
        if (wait_for(thread->inbox->wake_fd, -1))
            inbox_run(thread->inbox);
    eventfd_signal(thread->finished_fd);
    return NULL;
}

struct inbox_thread *inbox_thread_start(const char *name)
{
    struct inbox_thread *thread = mfl_alloc(1, sizeof *thread);
    thread->inbox = inbox_create();
    thread->finished_fd = eventfd_create();
    thread->thread = thread_start(name, run_inbox, thread);
    return thread;
}

struct inbox *inbox_of(struct inbox_thread *thread)
{
    return thread->inbox;
}

static void leave_inbox(void *thread)
{
    ((struct inbox_thread *)thread)->finishing = true;
}

void inbox_thread_close(struct inbox_thread *thread)
{
    inbox_post(thread->inbox, leave_inbox, thread);
}

bool inbox_thread_finish(struct inbox_thread **thread, double timeout_s)
{
    struct inbox_thread *self = *thread;
    if (!wait_for(self->finished_fd, (int)(1000 * timeout_s))) {
        pthread_detach(self->thread);
        return false;
    }
    pthread_join(self->thread, NULL);
    inbox_destroy(&self->inbox);
    close(self->finished_fd);
    free(self);
    *thread = NULL;
    return true;
}
