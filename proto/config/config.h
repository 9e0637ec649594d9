/* The daemon's configuration file. */
#pragma once

#include "proto/rig.h"
#include "proto/serial/tty.h"
#include "proto/tuning.h"
#include "proto/wire/security.h"

#define MFL_DEFAULT_CONFIG "/etc/mfld/mfld.conf"
#define MFL_MAX_ROBOTS 1024
#define MFL_MAX_WORKERS 64
#define MFL_MAX_ENDPOINTS 4

/* Every string belongs to the configuration, and every path in it is absolute, also within an endpoint. */

struct mfl_endpoints {
    size_t count; /* At least 1. */
    const char *items[MFL_MAX_ENDPOINTS];
};

struct mfl_robot_config {
    char name[MFL_NAME_SIZE];
    const char *rig_path;
    const char *map;              /* NAME or NAME@VERSION, or NULL. */
    const char *input;            /* An endpoint to connect to, or serial:DEVICE. Robots may share an endpoint. */
    const char *serial_device;    /* NULL unless the input is serial. */
    const char *aid_input;        /* Beside a serial input, an endpoint for odometry and an IMU; or NULL. */
    struct mfl_security security; /* For connecting to whichever of those is an endpoint. */
    struct mfl_serial_settings serial;
    bool odometry, imu;
    bool has_initial_pose;
    struct transform initial_pose; /* A hint for a start with no saved pose. A z of NaN means on the floor. */
    struct mfl_tuning tuning;
    struct mfl_rig rig;
};

struct mfl_config {
    const char *path, *database, *state_dir, *recordings_dir;
    struct mfl_endpoints publish, control;
    struct mfl_security security; /* For binding those. */
    size_t workers;               /* 0 for one per core. */
    double max_delay_s;           /* Frames that waited longer for a worker are dropped. */
    size_t max_map_bytes, max_recording_bytes;
    size_t max_stretches_bytes; /* 0 keeps none. */
    size_t robot_count;         /* May be 0. */
    struct mfl_robot_config *robots;
};

/* Reads the file and the rigs and keys that it names, and checks all that can be known without opening a socket, a
 * port or the database. Errors name the file and line. The result never changes, so threads may share it. */
int mfl_config_load(const char *path, struct mfl_config **out, struct mfl_err *err);
/* The first half of that: opens no other file, so the rigs stay empty and the keys unchecked. */
int mfl_config_read(const char *path, struct mfl_config **out, struct mfl_err *err);
void mfl_config_free(struct mfl_config **config); /* Clears *config; harmless if already NULL. */

/* NULL if there is no such robot. */
const struct mfl_robot_config *mfl_config_robot(const struct mfl_config *config, const char *name);
