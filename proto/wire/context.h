/* The process's ZeroMQ context, used so that the program's signal handlers, rand() and stdout stay its own. */
#pragma once

#include <czmq.h>

/* Like zsock_new. */
zsock_t *mfl_zsock_new(int type);
/* For a server, before its first socket: the usual 1,024 descriptors and sockets are too few for a fleet. */
void mfl_context_allow(size_t sockets);
/* Like pthread_create, but the thread never takes a signal meant for the program. */
int mfl_background_start(pthread_t *thread, void *(*run)(void *), void *argument);
