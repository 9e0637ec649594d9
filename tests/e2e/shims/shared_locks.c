/* Tells on stderr of each mutex that a search thread takes, and of those that a frame's threads wait for too. */
#include "shim.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>

#define MOST 256

enum { SEARCH = 1, FRAME = 2 };

static struct {
    _Atomic(pthread_mutex_t *) mutex;
    atomic_int takers;
} seen[MOST];

static void note(pthread_mutex_t *mutex, int taker)
{
    for (size_t i = 0; i < MOST; i++) {
        pthread_mutex_t *found = NULL;
        if (!atomic_compare_exchange_strong(&seen[i].mutex, &found, mutex) && found != mutex)
            continue;
        int before = atomic_fetch_or(&seen[i].takers, taker);
        if (!(before & taker))
            dprintf(STDERR_FILENO, "lock of %s\n", before ? "both" : taker == SEARCH ? "a search" : "a frame");
        return;
    }
}

SHIM int pthread_mutex_lock(pthread_mutex_t *mutex)
{
    if (on_thread("mfld-search"))
        note(mutex, SEARCH);
    else if (on_thread("mfld-bus") || on_thread("mfld-worker"))
        note(mutex, FRAME);
    return REAL(pthread_mutex_lock)(mutex);
}
