/* What the estimator supposes of a robot: its state, and one hypothesis of it. Beside the motion, the state holds all
 * that makes readings differ from the map and aids from the motion, because those errors last: taken for fresh noise,
 * they would pile up as false certainty. docs/estimator.md has the equations. */
#pragma once

#include "maps/estimator/filter.h"
#include "maps/estimator/input/batch.h"
#include "maps/estimator/integrity.h"
#include "maps/field/map.h"
#include "proto/base/memory.h"

/* The errors of the pose come first, along and about the map's axes. On a floor, the height and the two tilts are
 * bumps that stay in the state; all else is moved into the hypothesis's `body` after each update. */
enum { MFL_POSITION = 0, MFL_ATTITUDE = 3, MFL_VELOCITY = 6 };

/* Which aids are supposed to be sound, how the robot is driven, and whether steel has moved since the survey. */
struct mfl_mode {
    unsigned aids; /* A bit per enum mfl_input. */
    bool calm, changed;
};

static inline bool mfl_same_mode(struct mfl_mode a, struct mfl_mode b)
{
    return a.aids == b.aids && a.calm == b.calm && a.changed == b.changed;
}

/* A magnet near the array. */
struct mfl_dipole {
    bool present;
    struct vec3 place_m, moment; /* In the body frame. The moment is in uT m^3. */
    double faintness;            /* The least since it came. */
    struct vec3 wander;          /* How far it has lately moved there, for each metre that the robot has. */
};

struct mfl_hypothesis {
    double cost; /* The negative logarithm of its weight. */
    struct mfl_mode mode;
    struct transform body;
    struct mfl_floor floor;
    struct vec3 turn_radps, turn_radps2; /* The recent turn rate and its slope, to look back over a sensor's delay. */
    struct mfl_evidence evidence;

    /* What the last comparison with the map showed: */
    bool compared;           /* There has been one. */
    double step_cost, nis;   /* Of the readings on the map: the negative log-likelihood, and its part that is misfit. */
    size_t sensors, off_map; /* Of those with a reading, how many were on the map and off it. */
    double map_ut2;          /* The variance that the map states there. */
    struct vec3 recent_ut2;  /* The squares of the map's errors. */
    double usual_nis;        /* For each row. Under 1 where the model allows for more error than there is. */
    double stepped_s;        /* For how long all readings have been a step away from what was expected. */
    struct mfl_dipole dipole;

    struct mfl_gaussian state; /* Its numbers follow this struct. */
};

/* A state that forgets itself with time. */
struct mfl_markov {
    size_t state;
    double sigma, time_s;
};

struct mfl_model {
    const struct mfl_rig *rig;
    const struct mfl_parameters *parameters;
    bool on_ground;
    size_t speed_axes, first_turn_axis; /* A floor leaves two and z, and a differential drive the first only. */
    size_t acceleration, turn_rate, offset, sensors, aids, aid[MFL_INPUTS]; /* Where each begins in the state. */
    size_t size, width;
    MFL_ARRAY(struct mfl_markov) markovs;
    double radius_m; /* RMS, of the sensors about the body's origin. */

    const struct mfl_map *map;
    double length_m, clearance_m;
    float *likeness; /* [sensor][sensor]: the correlation of the map's errors under them. */
};

/* Each sensor has a bias in the body frame, and the map's error under it. */
static inline size_t mfl_bias_state(const struct mfl_model *model, size_t sensor)
{
    return model->sensors + 6 * sensor;
}

static inline size_t mfl_error_state(const struct mfl_model *model, size_t sensor)
{
    return mfl_bias_state(model, sensor) + 3;
}

/* Robots mostly go where the survey went, so a place may gain by its small variance: but as one sensor would, and not
 * once for each. This is the share of that gain that is levelled away. */
static inline double mfl_others_share(const struct mfl_model *model)
{
    return 1 - 1 / (double)model->rig->sensor_count;
}

static inline struct vec3 mfl_state_vector(const struct mfl_hypothesis *hypothesis, size_t state)
{
    const float *mean = hypothesis->state.mean + state;
    return (struct vec3){mean[0], mean[1], mean[2]};
}

void mfl_model_release(struct mfl_model *model);
/* The map is borrowed. */
void mfl_model_use_map(struct mfl_model *model, const struct mfl_map *map);
/* For the parts of the model, while it is made. Adds a state that forgets itself over time_s. */
void mfl_model_declare(struct mfl_model *model, double sigma, double time_s);
void mfl_model_init_filter(const struct mfl_model *model, struct mfl_filter *filter);

/* What is known at a start. */
struct mfl_prior {
    struct transform body;
    double sigma_m, sigma_rad, sigma_mps;
    const struct vec3 *biases_ut; /* One for each sensor, or NULL for none. */
    double bias_sigma_ut;
    double evidence;
};

size_t mfl_hypothesis_bytes(const struct mfl_model *model);
/* Release with free(). */
struct mfl_hypothesis *mfl_hypothesis_create(const struct mfl_model *model);
void mfl_hypothesis_clear(const struct mfl_model *model, struct mfl_hypothesis *hypothesis);
void mfl_hypothesis_copy(const struct mfl_model *model, struct mfl_hypothesis *to, const struct mfl_hypothesis *from);
/* Overwrites a started hypothesis with one of a rig that has only some of the sensors: its i is sensors[i] here. */
void mfl_hypothesis_adopt(const struct mfl_model *model, struct mfl_hypothesis *to, const struct mfl_model *part,
                          const struct mfl_hypothesis *from, const uint8_t *sensors);
/* Moves the pose's errors from the state into `body`. */
void mfl_hypothesis_inject(const struct mfl_model *model, struct mfl_hypothesis *hypothesis);
/* About the map's axes, for a turn that is small. */
static inline struct vec3 mfl_turn_between(struct quat from, struct quat to)
{
    struct quat turn = quat_mul(to, quat_inverse(from));
    return vec3_scale((struct vec3){turn.x, turn.y, turn.z}, turn.w < 0 ? -2 : 2);
}

/* With the bumps. */
struct transform mfl_hypothesis_pose(const struct mfl_hypothesis *hypothesis);

/* What is learned of the robot and its sensors as a whole. */
struct mfl_habits {
    double cruise_mps; /* How fast it has lately gone when it went at all. Slow robots accelerate gently. */
    double map_ut2;    /* The variance that the map states at the robot's likely places, or 0. */
    double roughness;  /* Scales the noise that is new in each batch. */
};

/* One batch, and what all hypotheses share of it. They share the travel too: it sets how fast the map's errors change,
 * and each would otherwise be judged by a noise of its own choosing. */
struct mfl_stride {
    const struct mfl_batch *batch;
    double travel_m;
    struct mfl_habits habits;
    double bumps_kept, errors_kept, offset_kept;
    struct {
        double kept, noise;
    } markovs[16];
};
