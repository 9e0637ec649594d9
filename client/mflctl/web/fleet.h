/* What the console knows of the robots, from their poses, status and events. Any thread may call anything.
 * Ages are taken when a question is asked, so a console that hears nothing more says so by itself. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

#include "proto/map_ref.h"
#include "proto/wire/topic.h"

#define FLEET_MAX_ROBOTS 2048

struct fleet;

struct fleet *fleet_create(void);
void fleet_destroy(struct fleet *fleet); /* Harmless on NULL. */

/* Lists a robot as silent until it is heard. */
void fleet_expect(struct fleet *fleet, const char *robot);
/* What cannot be read, or is from one robot too many, is counted and left. */
void fleet_take(struct fleet *fleet, const struct mfl_message *message);
size_t fleet_ignored_messages(struct fleet *fleet);

bool fleet_has(struct fleet *fleet, const char *robot);
/* The name of the index-th robot that is heard and uses this version. False if there are fewer. */
bool fleet_user_of(struct fleet *fleet, const struct mfl_map_ref *map, size_t index, char robot[MFL_NAME_SIZE]);

/* Each of these returns a new value, in the form that page/types.d.ts gives. */

json_t *fleet_statuses(struct fleet *fleet); /* As top --json. */
/* The present state and place of each robot; with_status adds its last status. */
json_t *fleet_live(struct fleet *fleet, bool with_status);
json_t *fleet_robot(struct fleet *fleet, const char *name); /* NULL if there is none. */
json_t *fleet_changes(struct fleet *fleet, const struct mfl_map_ref *map);

/* The fleet in Prometheus's text format. */

void metrics_write(struct fleet *fleet, FILE *out);
