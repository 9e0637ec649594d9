/* A survey's trajectories as a pose graph: a keyframe for every step of the way, each with the field that its sensors
 * read there. The unknowns are the keyframes' poses, and for each log the errors of its wheels, gyroscope and bias. */
#pragma once

#include "maps/fit/job.h"
#include "maps/fit/poses/system.h"

#define MFL_KEYFRAME_M 0.3
#define MFL_MOST_KEYFRAMES 80000 /* Some 25 km of path, which takes about 2 GiB to solve. */

/* A keyframe's unknowns. Only a free rig has the last: a ground rig's heights are the floor's (see heights.h). */
enum mfl_axis { MFL_X, MFL_Y, MFL_YAW, MFL_Z, MFL_AXES };

/* A log's unknowns, all 0 for perfect instruments. */
enum mfl_parameter {
    MFL_WHEEL_SCALE,
    MFL_SIDEWAYS_SCALE,
    MFL_TURN_SCALE,
    MFL_TURN_RAD_PER_M, /* From wheels of unequal size. */
    MFL_TURN_RAD_PER_S,
    MFL_AXLE_M,   /* How far the body's origin lies ahead of the point that it turns about. */
    MFL_CRAB_RAD, /* Between the body's x axis and the way that its wheels roll. */
    MFL_LAG_S,
    MFL_GYRO_SCALE,
    MFL_BIAS_UT, /* Three: what all magnetometers share, in the body frame. */
    MFL_PARAMETERS = MFL_BIAS_UT + 3,
};

/* What the wheels and the gyroscope say of the way from one keyframe to the next. NaN where they say nothing. */
struct mfl_increment {
    double duration_s, travel_m;
    double forward_m, left_m, sideways_m; /* Along the heading half way; the last is what odom_vy adds to the left. */
    double wheel_turn_rad, gyro_turn_rad;
    double speed_change_mps, rate_change_radps;
};

struct mfl_keyframe {
    uint32_t log, first_frame, frame_count;
    bool follows;                /* The keyframe before it, with no break. */
    struct mfl_increment motion; /* Since then. */
    int gyro_bias;               /* The unknown that holds here. */
    double t_s;                  /* Of its middle frame, on the trajectory's clock. */
    double given[MFL_AXES];      /* Its pose when the graph was made, */
    double written[MFL_AXES];    /* and as the trajectory now has it, */
    struct quat attitude;        /* with this. */
    size_t first_sample, sample_count;
    double weight; /* Of its samples: under 1 beside steel, where the field bends far more sharply than usual. */
};

/* One sensor's mean over a keyframe's frames, in axes that are level and turn with the keyframe's yaw. */
struct mfl_sample {
    uint32_t keyframe, sensor;
    struct vec3 arm_m, field_ut;
};

enum mfl_noise_kind {
    MFL_NOISE_POSITION, /* These two are the given poses' errors, in metres and radians. */
    MFL_NOISE_HEADING,
    MFL_NOISE_FORWARD,
    MFL_NOISE_LEFT,
    MFL_NOISE_WHEEL_TURN,
    MFL_NOISE_GYRO,
    MFL_NOISE_COMPASS,
    MFL_NOISES,
};

struct mfl_graph {
    const struct mfl_job *job;
    MFL_ARRAY(struct mfl_keyframe) keyframes; /* By log, then time. */
    MFL_ARRAY(struct mfl_sample) samples;     /* By keyframe. */
    int axes;                                 /* Of each keyframe. */
    int mean_field;                           /* The first of two unknowns: the site's level field. */
    size_t size;
    double *values; /* Of the unknowns. */
    struct mfl_noise noises[MFL_NOISES];
    /* Patches in which passes still contradicted each other at the last solve, and a keyframe in the worst. */
    size_t patches, conflicts, worst_conflict;
    double sigma_m; /* Of a keyframe's x and y at the last solve. */
};

/* Cuts the job's survey along its present trajectories. */
struct mfl_graph mfl_graph_create(const struct mfl_job *job);
void mfl_graph_free(struct mfl_graph *graph);
/* Takes the samples afresh, under the survey's present trajectories and corrections. */
void mfl_graph_measure(struct mfl_graph *graph);
/* Adds a step to the unknowns. Returns the RMS distance by which it moves keyframes against those some metres
 * before them: to move a whole part of the site needs no further step. */
double mfl_graph_advance_m(struct mfl_graph *graph, const double *step);
/* Bends the survey's trajectories through the keyframes' poses, and moves the biases into its corrections. */
void mfl_graph_write(struct mfl_graph *graph);

/* A sample's place and field in the map frame, by the present unknowns. */
struct vec3 mfl_graph_place(const struct mfl_graph *graph, const struct mfl_sample *sample);
struct vec3 mfl_graph_field(const struct mfl_graph *graph, const struct mfl_sample *sample);
struct quat mfl_graph_attitude(const struct mfl_graph *graph, size_t keyframe);
struct vec3 mfl_graph_position(const struct mfl_graph *graph, size_t keyframe);

static inline int mfl_graph_unknown(const struct mfl_graph *graph, size_t keyframe, int axis)
{
    return (int)keyframe * graph->axes + axis;
}

static inline double *mfl_graph_pose(const struct mfl_graph *graph, size_t keyframe)
{
    return &graph->values[mfl_graph_unknown(graph, keyframe, 0)];
}

static inline int mfl_graph_parameter(const struct mfl_graph *graph, size_t log, int parameter)
{
    return mfl_graph_unknown(graph, graph->keyframes.count, 0) + (int)log * MFL_PARAMETERS + parameter;
}

/* Turned about the vertical. */
static inline struct vec3 mfl_yawed(struct vec3 v, double yaw_rad)
{
    double c = cos(yaw_rad), s = sin(yaw_rad);
    return (struct vec3){c * v.x - s * v.y, s * v.x + c * v.y, v.z};
}
