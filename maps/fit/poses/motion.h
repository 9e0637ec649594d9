/* What is known of a trajectory apart from the shape of the field: the rows of a pose graph. */
#pragma once

#include "maps/fit/poses/graph.h"

/* For mfl_graph_create: sums the aids between keyframes, adds the gyroscope's unknowns, and sets the noises. */
void mfl_motion_prepare(struct mfl_graph *graph);

/* The wheels and the gyroscope, and what is believed of each log's parameters. Unless something else gives the scale,
 * the first log's wheels are taken at their word. */
void mfl_motion_add_odometry(struct mfl_graph *graph, bool scale_is_seen, struct mfl_system *system);
/* The given poses, whose error wanders about zero along the way. */
void mfl_motion_add_given(struct mfl_graph *graph, struct mfl_system *system);
/* In their place: the field as a rough compass, and a loose hold across breaks and on each log's start. */
void mfl_motion_add_compass(struct mfl_graph *graph, struct mfl_system *system);
/* Holds a keyframe where it is. */
void mfl_motion_add_pin(const struct mfl_graph *graph, size_t keyframe, struct mfl_system *system);
