/* Builds the requests that both libmfl and mflctl make. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "proto/geometry.h"

/* The caller releases it. robot may be NULL, where there is only one. */
json_t *mfl_request_new(const char *command, const char *robot);
/* Adds p and q. A z that is NaN means "on the floor". */
void mfl_request_add_pose(json_t *request, struct transform pose);
void mfl_request_add_position(json_t *request, struct vec3 position_m);
/* Version 0 is the active one. */
void mfl_request_add_map(json_t *request, const char *map, uint32_t version);
