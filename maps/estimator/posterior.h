/* The posterior, as a sum of Gaussians. A hypothesis that grows wider than the map is straight splits; hypotheses that
 * come to agree merge; and some of each one's weight passes to the other modes, as in an interacting multiple model. A
 * wide array in a rich field needs two or three, one sensor dozens, and a search thousands. */
#pragma once

#include "maps/estimator/motion.h"
#include "maps/estimator/step.h"
#include "proto/base/parallel.h"

struct mfl_posterior {
    const struct mfl_model *model;
    struct mfl_filter filter;
    size_t count, capacity, room;
    struct mfl_hypothesis **hypotheses; /* Likeliest first. Those from count to room are spare, or NULL. */
    struct mfl_place *places;
    float *apart;
    unsigned aids; /* Those in use. */
    double ungrouped_s;
    struct mfl_habits habits;

    uint64_t steps; /* Of single hypotheses, as a measure of work. */
};

/* mixture.c */
/* How many hypotheses a robot can afford at every frame. */
size_t mfl_tracking_capacity(const struct mfl_model *model);
/* The model is borrowed. */
void mfl_posterior_init(struct mfl_posterior *posterior, const struct mfl_model *model, size_t capacity);
/* Makes all room now, so that no step allocates. */
void mfl_posterior_reserve(struct mfl_posterior *posterior);
/* Frees the room that is not in use. */
void mfl_posterior_trim(struct mfl_posterior *posterior);
void mfl_posterior_release(struct mfl_posterior *posterior);
/* One more, to be filled in; NULL if there is no room. */
struct mfl_hypothesis *mfl_posterior_add(struct mfl_posterior *posterior);
/* Sorts them, and drops the unlikely, those past the capacity and those whose cost is not a number. */
void mfl_posterior_prune(struct mfl_posterior *posterior);
/* Makes one of those in the same mode that agree. */
void mfl_posterior_merge(struct mfl_posterior *posterior);
/* Passes a share of a hypothesis's weight to its like in another mode. */
void mfl_posterior_switch(struct mfl_posterior *posterior, struct mfl_hypothesis *from, struct mfl_mode mode,
                          double share);
/* If it is too wide in position or in heading, narrows it and puts a copy on either side. There must be room. */
bool mfl_posterior_split(struct mfl_posterior *posterior, struct mfl_hypothesis *hypothesis);

/* posterior.c */
/* Uses those of the batch's aids that are not set aside. The executor may be NULL. May leave no hypothesis. */
void mfl_posterior_step(struct mfl_posterior *posterior, const struct mfl_batch *batch, unsigned set_aside,
                        const struct mfl_executor *executor);
