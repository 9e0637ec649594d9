/* A survey's trajectories as a pose graph: a keyframe for every step of the way, each with the field that its sensors
 * read there. The unknowns are the keyframes' poses, and for each log the errors of its wheels, gyroscope and bias. */
#pragma once

#include "maps/fit/algebra/sparse.h"
#include "maps/fit/model/job.h"

#define MFL_KEYFRAME_M 0.3
#define MFL_MOST_KEYFRAMES 80000 /* Some 25 km of path, which takes about 2 GiB to solve. */

/* A keyframe's unknowns. Only a free rig has the last: a ground rig's heights are the floor's (see heights.c). */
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

struct mfl_graph_keyframe {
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
    MFL_ARRAY(struct mfl_graph_keyframe) keyframes; /* By log, then time. */
    MFL_ARRAY(struct mfl_sample) samples;           /* By keyframe. */
    int axes;                                       /* Of each keyframe. */
    int mean_field;                                 /* The first of two unknowns: the site's level field. */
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

/* ---- What is known of a trajectory apart from the shape of the field: the rows of a pose graph. */

/* The wheels and the gyroscope, and what is believed of each log's parameters. Unless something else gives the scale,
 * the first log's wheels are taken at their word. */
void mfl_motion_add_odometry(struct mfl_graph *graph, bool scale_is_seen, struct mfl_system *system);
/* The given poses, whose error wanders about zero along the way. */
void mfl_motion_add_given(struct mfl_graph *graph, struct mfl_system *system);
/* In their place: the field as a rough compass, and a loose hold across breaks and on each log's start. */
void mfl_motion_add_compass(struct mfl_graph *graph, struct mfl_system *system);
/* Holds a keyframe where it is. */
void mfl_motion_add_pin(const struct mfl_graph *graph, size_t keyframe, struct mfl_system *system);

/* ---- What the field says of a pose graph. Samples are taken in patches, each under a Gaussian process of its own. The
 * field is integrated out there, which leaves a dense block over the patch's keyframes: the Schur complement of the
 * joint problem in field and poses. */

/* Indices of a graph's samples, patch after patch. */
struct mfl_partition {
    MFL_ARRAY(uint32_t) samples;
    MFL_ARRAY(size_t) ends;
    const struct mfl_map *map; /* If set, the process stands for how the field differs from this. */
    bool aligned;              /* Passes agree to centimetres already, and need not be drawn together from afar. */
    double *roughnesses;       /* Of each patch when it was last added: about 1 where the prior holds. */
};

/* Samples that lie together, whichever pass took them. */
struct mfl_partition mfl_partition_by_place(const struct mfl_graph *graph);
/* Samples that were taken one after another. map may be NULL. */
struct mfl_partition mfl_partition_by_time(const struct mfl_graph *graph, const struct mfl_map *map);
void mfl_partition_free(struct mfl_partition *partition);

/* A patch's samples as bins, one for each. Release with free(items). */
struct mfl_bins mfl_partition_bins(const struct mfl_graph *graph, const struct mfl_partition *partition, size_t patch);
void mfl_partition_add(const struct mfl_graph *graph, struct mfl_partition *partition, struct mfl_system *system);
