/* The console's HTTP server. It turns away what the guard or a limit refuses, and hands on the rest. Each connection
 * has a thread of its own, so a slow browser or daemon holds up nobody else. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "client/mflctl/web/guard.h"

#define WEB_DEFAULT_LISTEN "127.0.0.1:7080"

struct web_request {
    bool post; /* Only an operator's comes this far. Otherwise it is GET or HEAD. */
    const char *path, *peer;
    enum web_role role;
    bool takes_commands; /* Whether there is an operator's token at all. */
    const char *body;
    size_t body_size;
};

struct web_reply {
    unsigned status; /* Starts as 200. */
    const char *type;
    FILE *body;
    bool lasting; /* A browser may keep it. */
};

typedef void web_handler_fn(void *context, const struct web_request *request, struct web_reply *reply);

/* Releases the value. */
void web_reply_json(struct web_reply *reply, json_t *value);
/* In the form of the control protocol's errors. */
void web_reply_error(struct web_reply *reply, unsigned status, const char *code, const char *message);

struct server;

/* Reads --listen and the guard's options, and says on stdout where the page is. Stop *out even if it fails. */
int server_start(const struct mfl_args *args, web_handler_fn *handler, void *context, struct server **out,
                 struct mfl_err *err);
/* Ends the connections whose request is overdue. Call it every second or more often. */
void server_sweep(struct server *server);
void server_stop(struct server *server); /* Harmless on NULL. */

/* A whole small file with a NUL behind it, to release with free(). size may be NULL. */
int web_read_file(const char *path, char **out, size_t *size, struct mfl_err *err);
