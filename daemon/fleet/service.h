/* The running daemon, as its main thread sees it. That thread takes commands and signals and owns the fleet; frames
 * never pass through it. They go from the bus thread to a worker and back. */
#pragma once

#include "daemon/fleet/fleet.h"
#include "daemon/storage/transfers.h"

struct service {
    struct mfl_config *config;
    struct mfl_config *first_config; /* What the sockets, the pool and the state folder were made from. */
    struct fleet fleet;
    struct transfers *transfers;
    double started_s;
    bool ready; /* The maps have been loaded, or found missing, and the inputs started. */
    size_t reloads_out, calls_out;
    uint64_t bad_requests, denied_requests;
};

/* Starts serving; it gets ready as its jobs are collected. Takes the configuration over on success. */
int service_open(struct service *service, struct mfl_config *config, struct mfl_err *err);
/* Saves the state and stops the bus. False if a job is stuck: then the process must end without service_close. */
bool service_stop(struct service *service);
void service_close(struct service *service);

void service_tick(struct service *service); /* Once a second. */
/* Reads the configuration again. A faulty one changes nothing. */
void service_reload(struct service *service, struct waiter waiter);
