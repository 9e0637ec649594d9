/* Who may ask the console for what, and how often. It knows nothing of the HTTP library, and any thread may ask. */
#pragma once

#include <netdb.h>
#include <pthread.h>
#include <stdint.h>

#include "proto/cli/cli.h"

#define GUARD_BUCKETS 1024

enum web_role { WEB_STRANGER, WEB_VIEWER, WEB_OPERATOR };

struct web_token {
    bool set;
    uint8_t digest[32];
};

/* All zero is full. */
struct rate_bucket {
    double spent, at_s;
};

struct guard {
    const struct mfl_args *args; /* For --host. */
    const char *listen_host;
    bool tls, open_to_view;
    struct web_token operator_token, viewer_token;
    pthread_mutex_t lock;
    struct rate_bucket requests[GUARD_BUCKETS], commands, log_lines;
};

/* Reads the tokens, and refuses to listen beyond loopback unless the options allow it. Borrows its arguments. */
int guard_init(struct guard *guard, const struct mfl_args *args, const char *listen_host, bool loopback,
               struct mfl_err *err);

/* Splits HOST[:PORT] or [IPV6][:PORT]. *port is "" where there is none. */
bool split_host_port(const char *text, char host[NI_MAXHOST], const char **port);
bool is_loopback_address(const char *numeric);

/* Each header is NULL if absent. reached_at is the numeric address that the connection came to. */
bool guard_knows_host(const struct guard *guard, const char *host, const char *reached_at);
bool guard_knows_origin(const struct guard *guard, const char *origin, const char *host);
/* A wrong token makes a stranger, even where none is needed, so that its owner learns of it. */
enum web_role guard_role(const struct guard *guard, const char *authorization);

/* Each counts one, and is false past its rate. */
bool guard_allows_request(struct guard *guard, const char *peer);
bool guard_allows_command(struct guard *guard);
bool guard_allows_log_line(struct guard *guard);
