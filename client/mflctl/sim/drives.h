/* The ways of driving through a site. Each writes a log and its trajectory; write errors stay in the streams. */
#pragma once

#include <stdio.h>

#include "client/mflctl/sim/scenario.h"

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
