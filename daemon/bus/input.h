/* Where frames come from. An input belongs to the bus thread, which polls its descriptor. */
#pragma once

#include "daemon/robot/robot.h"
#include "proto/base/memory.h"

/* The turns of the robots that got frames in one round of the bus, and about how long they will take. */
struct round {
    MFL_ARRAY(struct task *) turns;
    double cost_s;
};

/* For each frame that a robot has taken, with the turn that came back, if any. */
static inline void round_add(struct round *round, const struct robot *robot, struct task *turn)
{
    if (turn)
        *MFL_PUSH(&round->turns) = turn;
    round->cost_s += robot_frame_cost_s(robot);
}

struct input {
    const struct input_kind *kind;
    int fd;
    bool due; /* To be read in the next round, whatever its descriptor says. */
};

struct input_kind {
    /* Takes on one more robot if the input is the one that the robot is configured with. May be NULL. */
    bool (*share)(struct input *input, struct robot *robot, const struct mfl_robot_config *config);
    /* Stops feeding the robot, if it did. True when no robot is left. */
    bool (*leave)(struct input *input, const struct robot *robot);
    /* Reads a bounded amount. True if more may be waiting. */
    bool (*read)(struct input *input, struct round *round);
    /* Once a second. True if the input should be read. May be NULL. */
    bool (*tick)(struct input *input);
    void (*close)(struct input *input);
};

/* Both borrow the robot until it leaves, and nothing else. */
int subscriber_open(struct robot *robot, const struct mfl_robot_config *config, struct input **out,
                    struct mfl_err *err);
int serial_input_open(struct robot *robot, const struct mfl_robot_config *config, struct input **out,
                      struct mfl_err *err);
