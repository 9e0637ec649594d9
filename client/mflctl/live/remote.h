/* Reaching a daemon or a hub as the command line says, and reporting the outcome. */
#pragma once

#include "client/libmfl/link.h"
#include "client/mflctl/show.h"
#include "proto/cli/cli.h"
#include "proto/config/config.h"

/* clang-format off */
#define KEY_OPTIONS \
    {"key", "FILE", "Your secret key, for TCP with CURVE"}, \
    {"server-key", "KEY", "The other side's public key, or its file"}, \
    {"insecure", NULL, "Allow TCP beyond loopback without keys"}
#define TIMEOUT_OPTION {"timeout", "SECONDS", "How long to wait (default: 3 to connect, 30 for an answer)"}
#define CONFIG_OPTION {"config", "FILE", "Take the endpoints from this configuration of mfld", 'c'}
#define ROBOT_OPTION {"robot", "NAME", "The robot, where there are several", 'r'}
#define CONTROL_OPTIONS \
    {"control", "ENDPOINT", "The daemon's control endpoint (default: " MFL_DEFAULT_CONTROL ")"}, \
    CONFIG_OPTION, KEY_OPTIONS, TIMEOUT_OPTION, JSON_OPTION
#define BUS_OPTIONS \
    {"publish", "ENDPOINT", "Where a daemon or hub publishes (default: " MFL_DEFAULT_PUBLISH ")"}, \
    CONFIG_OPTION, KEY_OPTIONS, TIMEOUT_OPTION, JSON_OPTION
/* clang-format on */

struct remote {
    struct mfl_security security;
    double timeout_s;
    bool patient; /* The user set the time-out, which then also allows for a daemon that is still starting. */
    struct mfl_link link;
    json_t *reply; /* To the last request, or NULL. */
};

struct mfl_security remote_security(const struct mfl_args *args);
/* Takes the keys and the time-out, and connects to nothing yet. */
int remote_init(struct remote *remote, const struct mfl_args *args, struct mfl_err *err);
int remote_connect(struct remote *remote, enum mfl_link_kind kind, const char *endpoint, struct mfl_err *err);
/* Both, to the endpoint that --control, --publish or --config names, or else the default. */
int remote_open(struct remote *remote, enum mfl_link_kind kind, const struct mfl_args *args, struct mfl_err *err);
/* Call it after any of those, even if it failed. */
void remote_close(struct remote *remote);

/* Which of the endpoints that a daemon binds to use from the same machine, in the form to connect to. Release with
 * free(). */
char *remote_endpoint_among(const struct mfl_endpoints *bound);

/* Releases the request. The answer is remote->reply. */
int remote_request(struct remote *remote, json_t *request, struct mfl_err *err);
/* A new {ok: false, error: {code, message}}: the daemon's own refusal, or one that describes this failure. */
json_t *remote_failure(const struct remote *remote, int status, const struct mfl_err *err);

typedef void remote_show_fn(const json_t *reply);
/* Ends a command that has come to `status`: prints the reply or the failure with --json, or else has `show` print a
 * success. Closes the remote and returns the status. */
int remote_finish(struct remote *remote, const struct mfl_args *args, int status, remote_show_fn *show,
                  const struct mfl_err *err);
/* A whole command of one request, which it releases. */
int remote_command(const struct mfl_args *args, json_t *request, remote_show_fn *show, struct mfl_err *err);
