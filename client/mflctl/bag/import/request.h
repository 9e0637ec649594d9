/* What the user asked of an import. Any of the names may be NULL. */
#pragma once

#include "proto/base/memory.h"
#include "proto/rig.h"

struct sensor_request {
    char name[MFL_NAME_SIZE]; /* Empty to take it from the topic. */
    const char *topics;       /* A topic, or a shell pattern. NULL for all that seem to be magnetometers. */
};

struct request {
    struct sensor_request sensors[MFL_MAX_SENSORS];
    size_t sensor_count;
    const char *poses, *odometry, *imu; /* Topics. Poses of "" stands for the best that there is. */
    const char *world, *body;           /* Frames. */
    double ut_per_unit;                 /* 0 to go by what the file says. */
    const char *definitions;            /* Of message types, for a bag that has none. */
    const char *columns, *times_path;   /* For a table. */
    double rate_hz;                     /* If not 0, it times a table's rows. */
    bool use_receipt_time;
    enum mfl_motion motion;
    const char *log_path, *rig_path;
};
