/* Cuts from a robot's input the stretches where it finds the field changed, with enough unchanged floor before and
 * after for `map heal` to place them. It works in memory, and the caller does the locking. */
#pragma once

#include "daemon/robot/queue.h"
#include "maps/estimator/estimator.h"

struct stretch {
    char robot[MFL_NAME_SIZE], map[MFL_NAME_SIZE];
    struct mfl_rig rig;
    struct queue rows; /* Of frames, with their aids. */
};

struct cutter;

/* Borrows all three. The map's name may change, after a cutter_break. */
struct cutter *cutter_create(const char *robot, const char *map, const struct mfl_rig *rig);
void cutter_destroy(struct cutter **cutter);

void cutter_add_aid(struct cutter *cutter, const struct aid *aid);
void cutter_add_frame(struct cutter *cutter, const struct mfl_frame *frame, enum mfl_step step);
/* Call about ten times in a second of the frames' time. */
void cutter_judge(struct cutter *cutter, const struct mfl_pose *pose, const struct mfl_report *report);
/* What follows does not belong with what came before. Ends a stretch that is under way. */
void cutter_break(struct cutter *cutter);
bool cutter_is_cutting(const struct cutter *cutter);

/* The oldest finished stretch, or NULL. Only a few wait to be taken. */
struct stretch *cutter_take(struct cutter *cutter);
void stretch_destroy(struct stretch **stretch);
