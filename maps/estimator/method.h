/* A way of following a pose from frame to frame. The estimator around it keeps time, screens the sensors and runs the
 * global search whenever the method is not tracking, so methods can be compared on equal terms. */
#pragma once

#include "maps/estimator/estimator.h"

/* A frame, calibrated and screened. */
struct mfl_observation {
    double elapsed_s; /* Since the last one; positive. */
    double still_s;   /* For how long the readings have not changed. */
    bool after_gap;   /* The elapsed time was a silence, of which this frame says nothing. */
    bool has_odometry;
    struct mfl_odometry odometry;
    uint64_t usable;                       /* A bit per sensor; may be 0. */
    struct vec3 field_ut[MFL_MAX_SENSORS]; /* In the body frame. */
    double noise_ut2[MFL_MAX_SENSORS];     /* Per-axis variance from one reading to the next. */
};

enum mfl_source {
    MFL_SOURCE_GIVEN, /* By the user. */
    MFL_SOURCE_SAVED, /* From before a restart, so perhaps wholly wrong. */
    MFL_SOURCE_FOUND, /* By the search, for the instant of the last observation. */
};

/* A ground rig's start is already on the floor. */
struct mfl_start {
    enum mfl_source source;
    struct transform body;
    struct vec3 velocity_mps, angular_velocity_radps; /* Zero unless found. */
    double sigma_m, sigma_rad;
    bool any_bias; /* The pose is sure enough that a large misfit there means a large bias. */
};

struct mfl_method_table {
    /* All three outlive the method. */
    void *(*create)(const struct mfl_rig *rig, const struct mfl_tuning *tuning, const struct mfl_executor *executor);
    void (*destroy)(void *method);
    void (*start)(void *method, const struct mfl_map *map, const struct mfl_start *start);
    /* Only after a start. Fills the state, reason and estimate of *pose, which comes zeroed, and sets resets to 1 if
     * the estimate jumped other than by a start. The map may be another version than at the last call. */
    void (*step)(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose);
    /* These two may be NULL. The report comes with the screen's findings in it. */
    void (*report)(const void *method, struct mfl_report *report);
    void (*set_biases)(void *method, const struct vec3 *biases_ut);
    /* What a step has put off, and the next would do first. Both may be NULL. */
    bool (*has_work)(const void *method);
    void (*work)(void *method, const struct mfl_map *map);
};

extern const struct mfl_method_table mfl_tracker_method, mfl_idf_method;

/* mfl_estimator_create for a method that is not built in. */
struct mfl_estimator *mfl_estimator_create_with(const struct mfl_method_table *table, const struct mfl_rig *rig,
                                                const struct mfl_tuning *tuning, const struct mfl_executor *executor);
