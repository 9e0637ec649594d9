/* A site, a rig, a survey and some runs, written as the files that a real robot would give. */
#pragma once

#include <stdint.h>

#include "client/mflctl/sim/robot/device.h"
#include "client/mflctl/sim/robot/imu.h"
#include "client/mflctl/sim/robot/trouble.h"
#include "client/mflctl/sim/site/plan.h"

struct sim_survey_options {
    bool wanted;
    bool unbroken; /* One drive with odometry and the IMU, not lanes with pauses between. */
    bool slip;
    double rate_hz, lane_spacing_m;
    double pose_error_m; /* Per axis, RMS. */
    struct sim_errors errors;
    double resurvey_share; /* Of the site's length, from the west; 0 for no second survey. */
};

struct sim_run_options {
    size_t count;
    uint64_t first_seed;
    double rate_hz, duration_s;
    struct sim_errors errors;
    struct sim_troubles troubles;
    double moved_share;       /* Of the loose steel. */
    size_t arrivals, passing; /* Heavy things that all runs meet, and that each run alone does. */
};

struct sim_scenario {
    enum sim_kind kind;
    double area_m2;
    size_t storeys;
    uint64_t seed;
    struct mfl_rig rig;
    enum sim_imu_kind imu;
    const char *rig_path; /* Where it was read from, or NULL. */
    struct sim_survey_options survey;
    struct sim_run_options runs;
};

#define SIM_USUAL_SENSORS 7
#define SIM_USUAL_WIDTH_M 0.5
#define SIM_USUAL_HEIGHT_M 0.3

/* A survey and one undisturbed run. */
void sim_scenario_init(struct sim_scenario *scenario, enum sim_kind kind);
/* Makes the folder if need be. */
int sim_scenario_write(const struct sim_scenario *scenario, const char *folder, struct mfl_err *err);
