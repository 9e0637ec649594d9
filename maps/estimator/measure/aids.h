/* Aids: sensors of the robot's own motion. Each is one file that gives this table, and a line in the list. */
#pragma once

#include "maps/estimator/model.h"

struct mfl_aid_model {
    enum mfl_input input;
    /* Declares its states, which then begin at model->aid[input]. */
    void (*declare)(struct mfl_model *model);
    /* Appends up to three rows to the filter, and gives what was measured in each. */
    void (*measure)(const struct mfl_model *model, struct mfl_filter *filter, const struct mfl_hypothesis *hypothesis,
                    const struct mfl_batch *batch, double measured[3]);
    /* May be NULL. Readies a hypothesis for those rows. */
    void (*prepare)(const struct mfl_model *model, const struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                    const struct mfl_batch *batch);
    /* What is wrong with a reading that no robot could give, or NULL. */
    const char *(*absurdity)(const struct mfl_model *model, struct vec3 reading);
    bool slips;          /* It is at times wrong for a moment. */
    double least_signal; /* Below this, in its own unit, it cannot be told right from wrong. */
    const char *disagrees, *off_clock;
    /* The usual slips, by what the aid then reads for each true unit. Ends with a factor of 0. */
    const struct mfl_aid_slip {
        double factor;
        const char *fault;
    } * faults;
};

extern const struct mfl_aid_model mfl_gyroscope_model, mfl_accelerometer_model, mfl_odometry_model;
extern const struct mfl_aid_model *const mfl_aid_models[]; /* Ends with NULL. */

/* Takes in those that both the batch and the hypothesis's mode have. */
void mfl_aids_update(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                     const struct mfl_batch *batch);

/* How an aid has lately compared with the motion that was estimated. All zero is sound. */
struct mfl_aid_health {
    double test_ratio, absurd_share;
    const char *fault; /* Not NULL while it is set aside. */
    struct mfl_aid_channel {
        double measured, expected;                    /* Smoothed. */
        double measured2, expected2, product, doubt2; /* Their mean products, while either showed motion. */
    } channels[3];
};

/* Compares each aid with a hypothesis that has just been through the batch, whether or not it used that aid. The
 * hypothesis is NULL where none is confirmed and narrow. Returns a bit for each that is set aside. */
unsigned mfl_aids_judge(struct mfl_aid_health healths[MFL_INPUTS], const struct mfl_model *model,
                        struct mfl_filter *filter, const struct mfl_hypothesis *hypothesis,
                        const struct mfl_batch *batch);

/* For the report. Absurd readings are compared with nothing, so their share counts too. */
double mfl_aid_test_ratio(const struct mfl_aid_health *health);
