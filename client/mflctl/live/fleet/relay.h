/* Passes messages down from many sources to one publishing socket, and subscriptions up. Each source has a socket of
 * its own, so nothing that befalls one touches another. */
#pragma once

#include "proto/wire/socket.h"

struct relay_source {
    const char *endpoint;
    struct mfl_socket socket;
    bool due; /* To be read, whatever its descriptor says. */
};

struct relay {
    struct mfl_socket subscribers; /* For the caller to bind. */
    MFL_ARRAY(struct relay_source *) sources, due;
    zhashx_t *prefixes; /* Those subscribed to. */
    int epoll_fd;
    double tend_s;
};

int relay_open(struct relay *relay, struct mfl_err *err);
/* Before the first step. Borrows the endpoint. */
int relay_add_source(struct relay *relay, const char *endpoint, const struct mfl_security *security,
                     struct mfl_err *err);
/* Does what there is to do, and logs how connections begin and end. Waits for a fraction of a second at most. */
void relay_step(struct relay *relay);
/* Also after a failure to open it. */
void relay_close(struct relay *relay);
