/* Several hypotheses at once, for as long as the readings cannot choose between them. */
#pragma once

#include "maps/estimator/filter/filter.h"

enum { MFL_MOST_HYPOTHESES = 8 };

struct mfl_mixture {
    struct mfl_filter *filter;
    size_t count, capacity;
    struct mfl_belief *beliefs[MFL_MOST_HYPOTHESES]; /* The likeliest first. */
    struct mfl_belief *shadow;                       /* The likeliest, with the opposite view of the aids. */
    double shadow_s;                                 /* Its age; 0 for none. */

    double unchallenged_s, unvaried_s; /* Since each kind of challenger was added. */
    double slip;                       /* Evidence against them. */
};

void mfl_mixture_init(struct mfl_mixture *mixture, const struct mfl_rig *rig, uint64_t seed);
void mfl_mixture_free(struct mfl_mixture *mixture);
void mfl_mixture_clear(struct mfl_mixture *mixture);
/* A belief for the caller to start, or NULL if there is no room. */
struct mfl_belief *mfl_mixture_add(struct mfl_mixture *mixture);
/* Steps every belief, then drops, merges and splits them as the readings call for. There must be one at least. */
void mfl_mixture_step(struct mfl_mixture *mixture, const struct mfl_map *map, const struct mfl_batch *batch);
/* The part of a step that adds beliefs, in challenge.c. */
void mfl_mixture_challenge(struct mfl_mixture *mixture, const struct mfl_map *map, const struct mfl_batch *batch);
/* Fills the estimate of *pose. Returns the probability of beliefs that are somewhere else altogether. */
double mfl_mixture_describe(const struct mfl_mixture *mixture, struct mfl_pose *pose);
