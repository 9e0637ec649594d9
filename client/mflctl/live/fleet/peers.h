/* Does one thing with each daemon of a fleet, several at a time, and gathers an outcome for each robot. */
#pragma once

#include "client/mflctl/live/fleet/roster.h"
#include "client/mflctl/live/remote.h"

/* clang-format off */
#define FLEET_OPTIONS \
    {"fleet", "FILE", "The fleet file that lists the robots"}, \
    {"robot", "NAME", "Only this robot", 'r', .repeatable = true}, \
    KEY_OPTIONS, TIMEOUT_OPTION, JSON_OPTION
/* clang-format on */

struct peers {
    const struct mfl_args *args;
    struct remote settings;
    struct roster roster;
};

/* Those of --fleet, and the endpoints among the operands from `first` on. With neither: the one of --config, or the
 * default if `local` allows. Close it also after a failure. */
int peers_open(struct peers *peers, const struct mfl_args *args, size_t first, bool local, struct mfl_err *err);
void peers_close(struct peers *peers);

/* A connection to one daemon, which lasts for all of its robots. */
struct contact {
    struct remote remote;
    json_t *pushed; /* The visitor's to set, so that a map is sent but once. */
};

/* Called on any thread, for each robot. On success it may add keys to the outcome. */
typedef int visit_fn(void *context, struct contact *contact, const char *robot, json_t *outcome, struct mfl_err *err);
/* A new array of {ok, robot, control}, with `error` or the visitor's keys. */
json_t *peers_visit(const struct peers *peers, visit_fn *visit, void *context);

size_t outcomes_failures(const json_t *outcomes);
/* A table, whose last column `describe` gives for each success. Release that text with free(). */
typedef char *describe_fn(const json_t *outcome);
void outcomes_show(const json_t *outcomes, describe_fn *describe);
/* Ends a command: shows the outcomes, or prints them with --json, releases them, and fails if any did. */
int outcomes_report(const struct mfl_args *args, json_t *outcomes, describe_fn *describe, struct mfl_err *err);

/* What rollout and collect do for each robot, and heal does of both. */

/* Its context is a struct exported_map. The outcome gets `map` and `map_version`. */
visit_fn switch_robot;

/* clang-format off */
#define COLLECTION_OPTIONS \
    {"max-age", "DAYS", "Leave out older stretches (default: 7)"}, \
    {"most", "N", "Take each robot's newest N stretches at most (default: 10)"}, \
    {"config", "FILE", "Without other daemons, the one with this configuration", 'c'}
/* clang-format on */

/* Which stretches to fetch, and where to. */
struct collection {
    const char *folder;
    const char *map; /* NULL for any. */
    double max_age_s;
    long most;
};

/* From the options above. */
int collection_init(struct collection *collection, const struct mfl_args *args, struct mfl_err *err);
/* Its context is a collection. The outcome gets `keeps`, and `stretches`: a list of {map, log, rig, age_s}. */
visit_fn collect_from_robot;
describe_fn describe_collection;
