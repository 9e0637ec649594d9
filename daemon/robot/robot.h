/* One robot: its queue of frames, its estimator, and what it tells the world. Every call is safe on any thread. */
#pragma once

#include <jansson.h>

#include "daemon/base/outbox.h"
#include "daemon/base/pool.h"
#include "daemon/robot/cutter.h"
#include "maps/estimator/estimator.h"
#include "proto/config/config.h"
#include "proto/map_ref.h"
#include "proto/wire/topic.h"

struct robot;

struct port_counts {
    bool open;
    uint64_t reopens, bytes, skipped_bytes, bad_frames, lost_frames, clock_resets;
    const char *clock_fault; /* Static; NULL while the board's clock can be believed. */
};

/* Copies what it needs of the configuration. The pool and the outbox must outlive the robot. */
struct robot *robot_create(const struct mfl_robot_config *config, struct pool *pool, struct outbox *outbox);
/* Once no input feeds it. It goes when the work that it has in the pool is done. */
void robot_release(struct robot **robot);
const char *robot_name(const struct robot *robot);

/* Input. A task that comes back is the robot's turn, which the caller must run or hand to the pool. */
struct task *robot_take_frame(struct robot *robot, struct mfl_frame *frame);
/* A frame, odometry or an IMU's sample from the bus. One that cannot be read is noted as a fault. */
struct task *robot_take_message(struct robot *robot, const struct mfl_message *message);
/* The input met a fault, which cost so many messages. A NULL text says that it is well again. */
void robot_note_fault(struct robot *robot, uint64_t malformed, const char *text);
void robot_note_port(struct robot *robot, const struct port_counts *counts);
void robot_set_max_delay(struct robot *robot, double max_delay_s);
/* What a frame has lately taken. */
double robot_frame_cost_s(const struct robot *robot);

/* Commands. Each takes effect between two frames, or refuses and changes nothing. */
struct map_change {
    struct mfl_map *map;
    struct mfl_map_ref ref;      /* With its version's number. */
    const struct mfl_hint *hint; /* May be NULL. */
    const char *reason;          /* For the event. */
    bool hint_was_saved;         /* It then stays the pose to save, until the robot tracks. */
};

int robot_use_map(struct robot *robot, const struct map_change *change, struct mfl_err *err);
/* Says in the status why the robot is not on the map that it should be on; "" once it is. */
void robot_lacks_map(struct robot *robot, const char *advice);
int robot_set_pose(struct robot *robot, const struct mfl_hint *hint, struct mfl_err *err);
int robot_relocalize(struct robot *robot, const struct mfl_region *region, struct mfl_err *err);

/* These three are for one thread at a time. Starting does nothing while a recording runs. */
int robot_start_recording(struct robot *robot, const char *folder, size_t max_bytes, struct mfl_err *err);
void robot_stop_recording(struct robot *robot);
json_t *robot_recording_status(struct robot *robot);

/* Whether to cut the stretches where the field has changed. */
void robot_cut_stretches(struct robot *robot, bool wanted);
/* The next that is finished, or NULL. An input that has been silent for long finishes the one under way. */
struct stretch *robot_take_stretch(struct robot *robot);
void robot_announce_stretch(struct robot *robot, const char *failure); /* NULL for one that was kept. */

/* What is worth keeping over a restart. */
struct robot_findings {
    bool has_pose;
    struct transform pose; /* The last one that was tracking. */
    struct vec3 biases_ut[MFL_MAX_SENSORS];
};

void robot_findings(struct robot *robot, struct robot_findings *out);
void robot_set_biases(struct robot *robot, const struct vec3 *biases_ut);

/* Call once a second: measures the input's rate, and tells of stalls and overload. */
void robot_watch_input(struct robot *robot);
bool robot_has_input(struct robot *robot); /* As that last saw it. */
enum mfl_state robot_state(struct robot *robot);
json_t *robot_status(struct robot *robot);
void robot_publish_status(struct robot *robot);
