/* A simulated robot. */
#pragma once

#include <stdint.h>

#include "client/mflctl/sim/site/site.h"
#include "proto/base/random.h"
#include "proto/frame.h"
#include "proto/rig.h"

/* ---- The rig that the simulator builds when it is given none. */

/* One sensor sits in the middle, two side by side, up to six on a ring of the given width, and more on such a ring
 * with the rest spread inside it. They face different ways, so that a mounting that is ignored shows. */
void sim_array_rig(size_t sensor_count, double width_m, double height_m, enum mfl_motion motion, struct mfl_rig *out);

/* ---- One physical copy of a rig: its sensors and wheels, each slightly unlike what the rig says. */

struct sim_errors {
    double bias_ut;       /* The length of each sensor's bias, which points anywhere. */
    double noise_ut;      /* Per axis and reading. */
    double drift_ut;      /* How far warmth moves each bias in the end. */
    double motors_ut;     /* What the motors add at 1 m/s. */
    double resolution_ut; /* The chip's step; 0 for none to speak of. */
};

struct sim_device {
    struct mfl_rig rig; /* The calibration that would be exact. */
    struct mat3 to_reading[MFL_MAX_SENSORS];
    struct sim_errors errors;
    struct vec3 drift_ut[MFL_MAX_SENSORS], motors_ut[MFL_MAX_SENSORS]; /* In the body frame. */
    double warmth, speed_mps;                                          /* What those are multiplied by. */
    double speed_scale, sideways_scale, turn_scale, turn_drift_radps;
    struct mfl_random random;
};

void sim_device_init(struct sim_device *device, const struct mfl_rig *rig, struct sim_errors errors, uint64_t seed);
/* Sets every reading of the frame. The magnet is in the body frame, and may be NULL. */
void sim_device_read(struct sim_device *device, struct sim_field *field, struct transform body,
                     const struct sim_dipole *magnet, struct mfl_frame *frame);
/* What the wheels report of a step from one pose to the next. Meanwhile the motors run and the sensors warm. */
struct mfl_odometry sim_device_move(struct sim_device *device, struct transform from, struct transform to,
                                    double step_s);

/* ---- One physical copy of an IMU, of the grade that robots carry: a gyroscope, and perhaps an accelerometer. */

enum sim_imu_kind { SIM_IMU_NONE, SIM_IMU_GYRO, SIM_IMU_FULL };

/* The errors of three like axes. */
struct sim_triad {
    struct vec3 bias, scale;
};

struct sim_imu {
    enum sim_imu_kind kind;
    struct transform mounting; /* The true one, in the body frame. */
    struct sim_triad gyro, accel;
    struct mfl_random random;
    bool has_last;
    struct quat last_attitude;
    struct vec3 last_velocity_mps;
};

/* How far apart the two poses are from which a velocity is taken. */
#define SIM_IMU_INSTANT_S 0.001

void sim_imu_init(struct sim_imu *imu, enum sim_imu_kind kind, const struct mfl_rig *rig, uint64_t seed);
/* The means over the step_s since the last call, given the body's pose now and SIM_IMU_INSTANT_S later. */
struct mfl_imu sim_imu_read(struct sim_imu *imu, struct transform body, struct transform soon, double step_s);

/* ---- What goes wrong during a run: magnets that ride along for a while, sensors that freeze or fall silent, and
 * wheels that slip. */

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

/* ---- The lanes of a survey, and an order in which one unbroken drive takes them all. */

struct sim_lane {
    const struct sim_aisle *aisle;
    double from_m, to_m, across_m; /* Lanes run on across the junctions at both ends. */
};

/* Release with free(items). */
struct sim_tour {
    struct sim_lane *items;
    size_t count, capacity;
};

/* In each aisle. */
size_t sim_lane_count(const struct sim_plan *plan, double spacing_m);
struct sim_lane sim_lane(const struct sim_plan *plan, const struct sim_aisle *aisle, double spacing_m, size_t index,
                         bool backwards);
/* Each lane starts at the junction where the one before ends, and the last ends where the first starts. */
struct sim_tour sim_tour(const struct sim_plan *plan, double spacing_m);

/* ---- A robot that wanders through a site: it weaves, changes speed, stops, reverses and turns on the spot. */

/* The heights over the floor between which a free rig is carried. */
#define SIM_CARRY_LOW_M 0.5
#define SIM_CARRY_HIGH_M 1.1

struct sim_route;

/* Borrows the plan. */
struct sim_route *sim_route_create(const struct sim_plan *plan, enum mfl_motion motion, uint64_t seed);
/* One that keeps to the lanes of a tour, which it borrows too, and stops at their end. */
struct sim_route *sim_route_along(const struct sim_plan *plan, const struct sim_tour *tour, enum mfl_motion motion,
                                  uint64_t seed);
void sim_route_destroy(struct sim_route **route);
/* Both as of the last time asked for. */
bool sim_route_is_over(const struct sim_route *route);
const struct sim_aisle *sim_route_aisle(const struct sim_route *route);
/* Time starts at 0, with the robot at rest, and must not step back. The route is the same at whatever times it is
 * asked for. */
struct transform sim_route_at(struct sim_route *route, double t_s);
