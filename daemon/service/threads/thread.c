#include "daemon/service/threads/thread.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>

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

int bell_create(void)
{
    int bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (bell < 0)
        give_up("an eventfd", errno);
    return bell;
}

void bell_ring(int bell)
{
    eventfd_write(bell, 1);
}

void bell_silence(int bell)
{
    eventfd_t rings;
    eventfd_read(bell, &rings);
}
