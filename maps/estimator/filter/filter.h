/* One hypothesis of where a robot is, as an extended Kalman filter. Beside the motion it estimates all that makes
 * readings differ from the map, because those errors last: taken for fresh noise, they would pile up as false
 * certainty. docs/estimator.md gives the model. */
#pragma once

#include "maps/estimator/filter/algebra.h"
#include "maps/estimator/input/batch.h"

/* Where each quantity starts in the state. One that a rig's motion rules out keeps a variance of zero. */
enum {
    STATE_POSITION = 0,        /* On the ground, z is the height above the floor. */
    STATE_ATTITUDE = 3,        /* About the map's axes. On the ground, the tilt from the floor and the heading. */
    STATE_VELOCITY = 6,        /* Along the belief's axes, as a mean over the last step. */
    STATE_ACCELERATION = 9,    /* Likewise. */
    STATE_CRUISE = 10,         /* A differential drive has no acceleration sideways, but a speed that it returns to. */
    STATE_TURN_RATE = 12,      /* About the map's axes. */
    STATE_OFFSET = 15,         /* A change in the field that is wide enough to reach every sensor alike. */
    STATE_ODOMETRY_SCALE = 18, /* Of speed, then of yaw rate. */
    STATE_ODOMETRY_DRIFT = 20, /* What is added to them. */
    STATE_SENSORS = 22,        /* For each sensor, its bias in the body frame and the map's error under it. */
    STATE_MOST = STATE_SENSORS + 6 * MFL_MAX_SENSORS + MFL_ROW_STEP,
};

static inline size_t state_of_bias(size_t sensor)
{
    return STATE_SENSORS + 6 * sensor;
}

static inline size_t state_of_error(size_t sensor)
{
    return state_of_bias(sensor) + 3;
}

/* How briskly the robot has been changing its speed, or its turn rate. */
struct mfl_agility {
    double scale;    /* On the process noise. */
    double trend[3]; /* Recent corrections in standard deviations: they add up when the scale is too small. */
};

/* A magnet near the array. */
struct mfl_dipole {
    bool present;
    struct vec3 place_m, moment; /* In the body frame. The moment is in uT m^3. */
};

/* How fast the sensors pass over the map, which sets how fast its errors change. */
struct mfl_pace {
    struct vec3 velocity_mps, turn_radps; /* In the body frame. */
};

struct mfl_sensor_belief {
    double expected_ut2;  /* Per-axis variance of the map's error here, if all is well. */
    struct vec3 off_ut;   /* The recent difference from the map, apart from any magnet and the offset. */
    double misfit_ut2;    /* Per axis, with those. */
    struct vec3 stray_ut; /* In the body frame: the recent difference from the map, whatever explained it. */
    double stray_s;       /* For how long a drive it has stood out and stayed the same. */
    bool disturbed;
    struct mfl_pace pace; /* The mean over the sensor's delay. */
};

/* What the last step showed. */
struct mfl_fit {
    size_t sensors;      /* That had a reading and were on the map. */
    size_t off_map;      /* That had a reading and were not. */
    double travel_m;     /* Of the sensors, turning included. */
    double misfit_ut2;   /* Per axis, of a typical sensor. */
    double expected_ut2; /* Likewise. */
    double contrast_ut2; /* How much the map varies around here: the misfit of a wrong place. */
    bool jumped;         /* Most readings changed at once, as no motion would change them. */
    double whole_ut2;    /* The misfit with nothing forgiven. */
    double shared_ut2;   /* Per axis, what they are all off by beyond the offset. */
    double change_ut;    /* What all sensors are off by. */
    double magnet_ut;    /* The magnet's field at the sensor nearest to it. */
    double readings;     /* How many independent ones the step was worth. */
};

struct mfl_belief {
    double cost; /* The negative log-likelihood of all readings so far. */
    bool aided;  /* It relies on odometry where there is any, and for a narrow array on a steady speed. */
    bool parked;
    double halted_s;
    double changed_m; /* How much further it supposes the field to have changed. */
    double usual_speed_mps;
    struct vec3 recent_ut2;  /* The map's errors squared, by axis: now, */
    struct vec3 lasting_ut2; /* and over the last several metres. */
    size_t odd_biases;       /* Sensors whose first reading was put down to a large bias. */
    bool fresh, any_bias;    /* It has yet to see the map; see also struct mfl_start. */
    struct vec3 position_m;
    struct mat3 rotation;
    struct mat3 axes; /* Takes the state's velocity to the map frame. */
    struct mfl_floor floor;
    struct mfl_agility driving, turning;
    struct mfl_dipole dipole;
    struct mfl_fit fit;
    struct mfl_sensor_belief sensors[MFL_MAX_SENSORS];
    double *state;
    struct matrix covariance;
};

/* A rig's constants and room to work in, for any number of beliefs on one thread at a time. */
struct mfl_filter;

/* The rig is borrowed. */
struct mfl_filter *mfl_filter_create(const struct mfl_rig *rig, uint64_t seed);
void mfl_filter_destroy(struct mfl_filter **filter);

/* The sensors are too close together to see the shape of the field. */
bool mfl_rig_is_narrow(const struct mfl_rig *rig);
bool mfl_filter_is_narrow(const struct mfl_filter *filter);

struct mfl_belief *mfl_belief_create(const struct mfl_filter *filter);
void mfl_belief_destroy(struct mfl_belief **belief);
void mfl_belief_copy(const struct mfl_filter *filter, struct mfl_belief *to, const struct mfl_belief *from);

/* What is known at a start, beside the pose. */
struct mfl_prior {
    double speed_sigma_mps;
    const struct vec3 *biases_ut;
    double bias_sigma_ut; /* 0 for the usual. */
};

void mfl_belief_start(struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map,
                      const struct mfl_start *start, const struct mfl_prior *prior);
void mfl_belief_set_aided(const struct mfl_filter *filter, struct mfl_belief *belief, bool aided);
struct mfl_pace mfl_belief_pace(const struct mfl_belief *belief);
/* Moves on to the batch's end and takes in its readings. Beliefs whose costs are compared should be given one pace:
 * otherwise the slowest expects the least change in the errors, and gains by that alone. */
void mfl_belief_step(struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map,
                     const struct mfl_batch *batch, struct mfl_pace pace);
/* Fills the estimate of *pose. */
void mfl_belief_describe(const struct mfl_filter *filter, const struct mfl_belief *belief, struct mfl_pose *pose);
/* The position's standard deviation along its worst axis, roughly. */
double mfl_belief_sigma_m(const struct mfl_belief *belief);
/* Whether two beliefs are within this distance, and face much the same way. */
bool mfl_belief_near(const struct mfl_belief *a, const struct mfl_belief *b, double distance_m);
/* Supposes that steel has been moved here, and that the pose has been led astray by it. */
void mfl_belief_suppose_change(const struct mfl_filter *filter, struct mfl_belief *belief);
/* The map curves within it. */
bool mfl_belief_too_wide(const struct mfl_filter *filter, const struct mfl_belief *belief, const struct mfl_map *map);
/* Narrows the belief along its widest axis, and moves it to one side (-1 or 1) or not at all (0). The three together
 * cover what it did. */
void mfl_belief_narrow(struct mfl_filter *filter, struct mfl_belief *belief, const struct mfl_map *map, int side);

static inline bool mfl_places_alike(struct vec3 a_m, const struct mat3 *a, struct vec3 b_m, const struct mat3 *b,
                                    double distance_m)
{
    double trace = 0; /* Of the rotation between them: 1 + 2 cos(angle). */
    for (int row = 0; row < 3; row++)
        trace += vec3_dot(vec3_from(a->m[row]), vec3_from(b->m[row]));
    return vec3_distance(a_m, b_m) < distance_m && trace > 2.75;
}
