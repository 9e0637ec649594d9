/* A field known in closed form, its map, and a robot with an estimator on board. */
#pragma once

#include "maps/estimator/estimator.h"
#include "proto/base/random.h"

enum { WORLD_WAVES = 24 };

/* The map covers x from 0 to 20 m and y from 0 to 12 m. */
struct world {
    struct wave {
        double kx, ky, phase, size_ut;
    } waves[2][WORLD_WAVES]; /* By storey. */
    int storeys;
    double slope; /* Of every floor, along x. */
    struct mfl_map *map;
};

struct world_options {
    uint64_t seed;
    bool two_storeys; /* 3 m apart. */
    bool repeating;   /* Every 10 m along x. */
    double slope;
};

struct world world_create(struct world_options options);
struct vec3 world_field(const struct world *world, struct vec3 at_m);

struct robot {
    const struct world *world;
    struct mfl_rig rig;
    struct mfl_estimator *estimator;
    struct mfl_random random;
    double period_s, t_s, driven_s;
    struct transform body;
    double speed_mps, yaw_rate_radps;
    struct vec3 imu_velocity_mps;
    /* What a test may change at any time: */
    double wanted_mps, wanted_radps, sideways_mps;
    bool with_odometry, with_imu;
    void (*spoil)(struct robot *robot, struct mfl_frame *frame);
    /* After the last frame: */
    struct mfl_pose pose;
    enum mfl_step step;
};

struct robot_options {
    size_t sensors; /* 7 */
    double rate_hz; /* 100 */
    enum mfl_motion motion;
    enum mfl_method method;
    uint64_t seed;
    int storey;
    bool unplaced;
    const struct mfl_executor *executor;
};

/* It circles (5, 6) at a radius of about 3 m. */
struct robot *robot_create(const struct world *world, struct robot_options options);
void robot_destroy(struct robot *robot);
/* Moves on by one period, and gives what the sensors read then. */
struct mfl_frame robot_move(struct robot *robot);
void robot_feed(struct robot *robot, const struct mfl_frame *frame);
double robot_error_m(const struct robot *robot);
struct mfl_report robot_report(const struct robot *robot);

struct drive {
    double rms_m, worst_m; /* Of the frames with an estimate. */
    double state_s[4];     /* By enum mfl_state. */
    double misled_s;       /* Tracking, and over half a metre off. */
    double covered;        /* The share of tracking frames within the 95 % ellipse. */
    double worst_speed_mps;
};

struct drive robot_drive(struct robot *robot, double seconds);
/* False if the state did not come in time. */
bool robot_drive_until(struct robot *robot, enum mfl_state state, double seconds);
