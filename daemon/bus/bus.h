/* The thread that owns the inputs and the publishing socket. These calls are for the main thread. */
#pragma once

#include "daemon/robot/robot.h"

struct bus;

/* Binds the configuration's `publish`. Borrows the pool and the outbox. */
int bus_open(const struct mfl_config *config, struct pool *pool, struct outbox *outbox, struct bus **out,
             struct mfl_err *err);
/* Publishes what is waiting, and closes every input. */
void bus_close(struct bus **bus);

/* Feeds the robot from its configured input until it is detached. */
int bus_attach(struct bus *bus, struct robot *robot, const struct mfl_robot_config *config, struct mfl_err *err);
void bus_detach(struct bus *bus, struct robot *robot);

/* An eventfd that is signalled when somebody subscribes to status. */
int bus_newcomer_fd(const struct bus *bus);
bool bus_wants_status(const struct bus *bus); /* Whether anybody does. */
/* Call once a second. */
void bus_tick(struct bus *bus);
/* False if the thread has not been round its loop since the last call. */
bool bus_is_advancing(struct bus *bus);
