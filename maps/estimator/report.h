/* What an estimator can be told of the robot's place, and what it tells of its inputs. */
#pragma once

#include "proto/pose.h"
#include "proto/rig.h"

struct mfl_hint {
    struct transform body;     /* A z of NaN means on the floor; it is refused where there are several. */
    double sigma_m, sigma_rad; /* 0 for the default. */
    bool doubtful;             /* As after a restart: the robot may be anywhere else, so check before tracking. */
};

/* Within a radius on the level, and on the storey nearest z unless that is NaN. */
struct mfl_region {
    struct vec3 centre_m;
    double radius_m;
};

struct mfl_sensor_report {
    enum mfl_sensor_health health;
    struct vec3 bias_ut; /* On top of the rig's calibration, in the body frame; only what driving has confirmed. */
    double misfit_ut;    /* Recent RMS difference from the map, per axis. */
};

enum mfl_input { MFL_CLOCK, MFL_ODOMETRY, MFL_GYROSCOPE, MFL_ACCELEROMETER, MFL_INPUTS };

struct mfl_input_report {
    enum mfl_input_health health;
    double test_ratio; /* Recent disagreement over what is allowed: under 1 when all is well. */
    const char *fault; /* What seems wrong, as a static clause that names the input; NULL if nothing does. */
};

struct mfl_report {
    double misfit;          /* Recent misfit of the pose over what is expected: about 1 when all is well. */
    double field_change_ut; /* The offset from the map that all sensors share here. */
    double field_ut;        /* The recent size of the readings, to tell a wrong unit. */
    size_t hypotheses;
    struct mfl_input_report inputs[MFL_INPUTS];
    struct mfl_sensor_report sensors[MFL_MAX_SENSORS];
};
