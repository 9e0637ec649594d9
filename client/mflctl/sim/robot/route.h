/* A robot that wanders through a site: it weaves, changes speed, stops, reverses and turns on the spot. */
#pragma once

#include <stdint.h>

#include "client/mflctl/sim/robot/tour.h"
#include "proto/rig.h"

/* The heights over the floor between which a free rig is carried. */
#define SIM_CARRY_LOW_M 0.5
#define SIM_CARRY_HIGH_M 1.1

struct sim_route;

/* Borrows the plan. */
struct sim_route *sim_route_create(const struct sim_plan *plan, enum mfl_motion motion, uint64_t seed);
/* One that keeps to the lanes of a tour, which it borrows too, and stops at their end. */
struct sim_route *sim_route_along(const struct sim_plan *plan, const struct sim_tour *tour, enum mfl_motion motion,
                                  uint64_t seed);
void sim_route_destroy(struct sim_route **route);
/* Both as of the last time asked for. */
bool sim_route_is_over(const struct sim_route *route);
const struct sim_aisle *sim_route_aisle(const struct sim_route *route);
/* Time starts at 0, with the robot at rest, and must not step back. The route is the same at whatever times it is
 * asked for. */
struct transform sim_route_at(struct sim_route *route, double t_s);
