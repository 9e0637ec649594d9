/* What goes wrong during a run: magnets that ride along for a while, sensors that freeze or fall silent, and wheels
 * that slip. */
#pragma once

#include "client/mflctl/sim/site/field.h"
#include "proto/base/random.h"
#include "proto/frame.h"

struct sim_troubles {
    bool magnets, slip;
    size_t frozen, dropped; /* Sensors. */
};

struct sim_trouble {
    struct sim_troubles kinds;
    const struct mfl_rig *rig;
    double duration_s;
    struct mfl_random random;
    size_t first_faulty;
    struct vec3 last_readings[MFL_MAX_SENSORS];
    /* The magnet that is here or comes next. */
    size_t visits;
    double arrives_s, stays_s;
    struct sim_dipole closest;
    struct vec3 outward;
    /* The slip that goes on or comes next. */
    struct mfl_random slipping;
    double slips_s, grips_s;
    struct vec3 slip; /* Speed that is counted but not made, as a share: forward, sideways, and as a turn per metre. */
};

/* Borrows the rig. */
void sim_trouble_init(struct sim_trouble *trouble, struct sim_troubles kinds, const struct mfl_rig *rig,
                      double duration_s, uint64_t seed);
/* All take the time since the run began, which must not step back. The magnet is in the body frame. */
bool sim_trouble_magnet(struct sim_trouble *trouble, double t_s, struct sim_dipole *out);
void sim_trouble_break_sensors(struct sim_trouble *trouble, double t_s, struct mfl_frame *frame);
void sim_trouble_slip(struct sim_trouble *trouble, double t_s, struct mfl_odometry *odometry);
