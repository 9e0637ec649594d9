/* What the console answers, as docs/console.md lists it. */
#pragma once

#include "client/mflctl/web/atlas.h"
#include "client/mflctl/web/server.h"

struct asset {
    char *path; /* As it is asked for. */
    const char *type;
    char *bytes;
    size_t size;
};

struct console {
    struct fleet *fleet;
    struct daemons daemons;
    struct atlas *atlas;
    MFL_ARRAY(struct asset) assets;
    /* All pages share the text of /api/live for a moment, so more of them cost little more. */
    pthread_mutex_t live_lock;
    char *live_text;
    double live_until_s;
};

/* Reads the page's files, once: no request ever names a file to open. */
int routes_load_assets(struct console *console, struct mfl_err *err);
void routes_release(struct console *console);
/* A web_handler_fn whose context is a console. */
void routes_answer(void *context, const struct web_request *request, struct web_reply *reply);
