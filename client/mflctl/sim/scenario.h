/* A site, a rig, a survey and some runs, written as the files that a real robot would give. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#include "client/mflctl/sim/robot/robot.h"
#include "proto/base/error.h"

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

/* ---- The ways of driving through a site. Each writes a log and its trajectory; write errors stay in the streams. */

struct sim_drive {
    const struct sim_plan *plan;
    struct sim_field *field;
    struct sim_device device;
    struct sim_imu imu;
    uint64_t seed;
    FILE *log, *trajectory;
    FILE *truth; /* Of a survey, whose trajectory has errors. */
};

/* Lane by lane through all that lies west of an edge, with poses as a SLAM system would give them. */
void sim_drive_survey(struct sim_drive *drive, const struct sim_survey_options *options, double east_edge_m);
/* The same lanes, all of them, in one drive. */
void sim_drive_tour(struct sim_drive *drive, const struct sim_survey_options *options);
/* On a route of its own, with the true pose at every frame. */
void sim_drive_run(struct sim_drive *drive, const struct sim_run_options *options);

/* ---- The simulator's files have the names that real recordings have, so it replaces only its own. */

/* Makes the folder if need be, and marks it as simulated. Refuses one that is not so marked and holds a survey or a
 * run, or a rig unless keeps_rig says that none will be written. */
int sim_folder_claim(const char *folder, bool keeps_rig, struct mfl_err *err);
/* Whether this path is the folder's own rig.conf. */
bool sim_folder_has_rig(const char *folder, const char *rig_path);
