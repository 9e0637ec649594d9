/* Starting and waking threads. Like allocation, these end the process when the system has nothing left. */
#pragma once

#include <pthread.h>

/* name shows in top and in debuggers, and has 15 characters at most. */
pthread_t thread_start(const char *name, void *(*run)(void *), void *argument);

/* A bell is a descriptor that stays readable from a ring until it is silenced. Release with close(). */
int bell_create(void);
void bell_ring(int bell);
void bell_silence(int bell);
