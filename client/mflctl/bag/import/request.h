/* What the user asked of an import. Any of the names may be NULL. */
#pragma once

#include "proto/base/memory.h"
#include "proto/rig.h"

struct sensor_request {
    char name[MFL_NAME_SIZE]; /* Empty to take it from the topic. */
    const char *topics;       /* A topic, or a shell pattern. */
};

struct request {
    struct sensor_request sensors[MFL_MAX_SENSORS];
    size_t sensor_count;
    const char *poses, *odometry; /* Topics. */
    const char *world, *body;     /* Frames. */
    double ut_per_unit;
    bool unit_given, use_receipt_time;
    enum mfl_motion motion;
    const char *log_path, *rig_path;
};
