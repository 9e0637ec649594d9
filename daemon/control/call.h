/* A request, from its arrival to its reply: what the commands have in common. docs/control.md specifies them. */
#pragma once

#include "daemon/base/values.h"
#include "daemon/fleet/service.h"
#include "proto/wire/security.h"

/* Gets the reply, which it borrows. */
struct caller {
    void (*answer)(void *context, const json_t *reply);
    void *context;
};

struct call {
    struct service *service; /* A job may use only its transfers, cache of maps and folder of stretches. */
    const struct command *command;
    struct mfl_peer peer;
    struct caller caller;
    json_t *request, *reply;

    /* For the commands that go on as a job. A reload may free the configuration meanwhile, hence the copies. */
    char *database, *recordings_dir;
    size_t max_map_bytes, max_recording_bytes;
    bool stop;
    char robot_name[MFL_NAME_SIZE];
    struct robot *robot;
    struct mfl_map_ref ref;
    struct loaded_map loaded;
    bool has_hint;
    struct mfl_hint hint;
};

/* A command has up to three steps, which fill in the reply. Each may be NULL. */
struct command {
    const char *name;
    enum mfl_role role;
    bool logged;                                          /* Even when it succeeds. */
    int (*begin)(struct call *call, struct mfl_err *err); /* On the main thread. */
    enum job_thread thread;
    work_fn *work; /* Gets the call. */
    done_fn *done; /* On the main thread again, whatever the work returned. It must lead to call_finish. */
};

/* Finds the robot that the request means, and names it in the reply. */
int call_address(struct call *call, struct member **member, struct mfl_err *err);

/* Each ends with {0}. */
extern const struct command daemon_commands[], robot_commands[], map_commands[];

done_fn call_finish; /* Replies, and frees the call. */
void call_reply_map(struct call *call, const struct mfl_map_ref *ref);

/* Reading the request's keys. One of the wrong type, or a required one that is absent, fails with -EPROTO.
 * An optional one that is absent leaves *out alone. */
enum need { OPTIONAL, REQUIRED };

int read_text(const struct call *call, const char *key, enum need need, const char **out, struct mfl_err *err);
int read_switch(const struct call *call, const char *key, bool *out, struct mfl_err *err);
int read_positive(const struct call *call, const char *key, enum need need, double *out, struct mfl_err *err);
int read_count(const struct call *call, const char *key, enum need need, size_t *out, struct mfl_err *err);
int read_place(const struct call *call, struct vec3 *out_m, struct mfl_err *err);        /* p */
int read_hint(const struct call *call, struct mfl_hint *out, struct mfl_err *err);       /* p, q, sigma_m, sigma_rad */
int read_map_ref(const struct call *call, struct mfl_map_ref *out, struct mfl_err *err); /* map, version */
int read_member(const struct call *call, struct member **out, struct mfl_err *err);      /* robot */
