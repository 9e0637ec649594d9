/* The configured robots, with the maps that they should be on and what is remembered of them. For the main thread. */
#pragma once

#include <sys/stat.h>

#include "daemon/bus/bus.h"
#include "daemon/storage/map_cache.h"
#include "daemon/storage/state.h"

/* A pointer to one holds until the next fleet_configure. */
struct member {
    const struct mfl_robot_config *config;
    struct robot *robot;
    struct saved_robot saved; /* As last handed to the saver. */
    struct loaded_map loaded;
    bool waits_for_map; /* The one that it should be on could not be loaded. */
    bool attached;
    struct mfl_map_ref chosen; /* The choice in force. The saved one is ahead of it while one is being saved, */
    size_t choices_out;        /* as so many are. */
};

/* The owner fills in the first seven, and they outlive the members. */
struct fleet {
    struct pool *pool;
    struct outbox *outbox;
    struct bus *bus;
    struct jobs *jobs;
    struct map_cache *maps;
    struct saver *saver;
    char *stretches_dir; /* For the thread of the transfers. */

    const struct mfl_config *config;
    struct member *members;
    size_t count;
    struct stat database_seen; /* When maps were last looked for. */
    size_t map_rounds_out, stretches_out;
    struct mfl_err stretch_error; /* Why the last was not kept, or "". */
};

/* fleet.c */

/* Adds, replaces and removes robots to match the configuration, which is borrowed until the next call. Robots whose
 * settings are the same go on undisturbed. Follow it with fleet_load_maps. */
void fleet_configure(struct fleet *fleet, const struct mfl_config *config);
/* Once the bus is closed. */
void fleet_release(struct fleet *fleet);

/* Call once a second: saves what has changed, and looks for maps that robots are waiting for. */
void fleet_tick(struct fleet *fleet);
/* The next two take one share of the robots, each once a second: all of a large fleet at once would hold frames up.
 * Past the last share, the numbers start again. */
size_t fleet_shares(const struct fleet *fleet);
void fleet_watch(struct fleet *fleet, size_t share);                /* Their inputs, and what is to be saved of them. */
void fleet_publish_status(const struct fleet *fleet, size_t share); /* If anybody subscribes. */
/* One line on how the robots are doing. */
void fleet_summarise(const struct fleet *fleet, struct mfl_err *line);

/* maps.c */

enum map_round {
    MAPS_AT_START,
    MAPS_AT_RELOAD,
    MAPS_AWAITED, /* Only for the robots that wait. */
};

/* Puts robots on the maps that they should be on. One whose map will not load stays as it is, and waits. */
void fleet_load_maps(struct fleet *fleet, enum map_round round, struct waiter waiter);
/* Does that for the robots that wait, if the database has changed. */
void fleet_watch_database(struct fleet *fleet);
/* Puts a robot on a map by command, and keeps to `ref` from now on. The choice is saved first, so one that is confirmed
 * outlasts a power cut, and one that fails changes nothing. All is borrowed until the waiter has been told. */
struct map_choice {
    const char *robot;
    const struct mfl_map_ref *ref;
    const struct loaded_map *map;
    const struct mfl_hint *hint; /* May be NULL. */
};

void fleet_choose_map(struct fleet *fleet, struct map_choice choice, struct waiter waiter);

/* member.c */

struct member *fleet_find(const struct fleet *fleet, const char *name); /* Or NULL. */
/* Starts the input of a robot that has none yet. */
void fleet_attach(struct fleet *fleet, struct member *member);
/* Hands the saver the robot's record: always, or only if its findings have changed enough to matter. */
void fleet_remember(struct fleet *fleet, struct member *member, bool always);
/* Puts a robot on a map with no new choice. The hint may be NULL. */
int member_switch_map(struct member *member, const struct loaded_map *map, const struct mfl_hint *hint,
                      const char *reason, struct mfl_err *err);
/* The same from the saved or configured pose, if the robot has had no map yet. */
void member_take_map(struct member *member, const struct loaded_map *map, const char *reason);

/* changes.c */

/* Whether a robot made from one could go on under the other. Its map and initial pose do not count. */
bool same_robot(const struct mfl_robot_config *a, const struct mfl_robot_config *b);
/* A new array of the keys that differ, among those that only a restart applies. */
json_t *changes_needing_restart(const struct mfl_config *running, const struct mfl_config *wanted);
