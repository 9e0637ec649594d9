/* A way of following a pose from frame to frame. The estimator around it keeps time, screens the sensors and runs the
 * global search whenever the method's pose is not confirmed, so methods can be compared on equal terms. */
#pragma once

#include "maps/estimator/estimator.h"
#include "maps/estimator/input/batch.h"
#include "maps/estimator/parameters.h"

struct mfl_posterior;

enum mfl_source {
    MFL_SOURCE_GIVEN, /* By the user. */
    MFL_SOURCE_SAVED, /* From before a restart, so perhaps wholly wrong. */
    MFL_SOURCE_FOUND, /* By the search. */
};

/* For the instant of the last observation. A ground rig's is already on the floor. */
struct mfl_start {
    enum mfl_source source;
    struct transform body;
    struct vec3 velocity_mps, angular_velocity_radps; /* Zero unless found. */
    double sigma_m, sigma_rad;
    double now_s;
    /* If found: the search's own hypotheses after the last batch that was taken, and which sensors they are of. */
    const struct mfl_posterior *posterior;
    const uint8_t *sensors;
};

/* All of it outlives the method. The executor may be NULL. */
struct mfl_setup {
    const struct mfl_rig *rig;
    const struct mfl_tuning *tuning;
    const struct mfl_parameters *parameters;
    const struct mfl_executor *executor;
};

/* The map may be another version of the site at each call. */
struct mfl_method_table {
    void *(*create)(const struct mfl_setup *setup);
    void (*destroy)(void *method);
    void (*start)(void *method, const struct mfl_map *map, const struct mfl_start *start);
    /* Only after a start. Fills the state, reason, bound and estimate of *pose, which comes zeroed with a bound of NaN,
     * and sets resets to 1 if the estimate jumped other than by a start. */
    void (*step)(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose);
    /* The rest may be NULL. The report comes with the screen's findings in it. */
    void (*report)(const void *method, struct mfl_report *report);
    void (*set_biases)(void *method, const struct vec3 *biases_ut);
    /* Takes the batches that are ready, and may look at those that are not. Returns a bit for each aid that it has set
     * aside. */
    unsigned (*take)(void *method, const struct mfl_map *map, const struct mfl_queue *queue);
};

extern const struct mfl_method_table mfl_tracker_method, mfl_idf_method;

/* mfl_estimator_create for a method that is not built in, or with other parameters, which are copied. */
struct mfl_estimator *mfl_estimator_create_with(const struct mfl_method_table *table, const struct mfl_rig *rig,
                                                const struct mfl_tuning *tuning,
                                                const struct mfl_parameters *parameters,
                                                const struct mfl_executor *executor);
