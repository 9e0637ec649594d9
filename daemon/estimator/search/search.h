/* The global search. One keyframe is held against every place on the map; the places that fit are followed through
 * the later keyframes by the tracker's own filter; and one is accepted only if it stands clear of all others and
 * fits in absolute terms. */
#pragma once

#include "daemon/estimator/filter/trust.h"
#include "daemon/estimator/search/history.h"

/* A place that fits the first keyframe. */
struct mfl_seed {
    struct transform body;
    double cost;
};

/* A seed, followed to the last keyframe. */
struct mfl_lead {
    struct mfl_belief *belief; /* NULL for none. */
    struct mfl_trust trust;
};

struct mfl_search {
    /* The question: */
    struct mfl_map *map;
    struct mfl_rig rig; /* The history's sensors. */
    struct vec3 biases_ut[MFL_SEARCH_SENSORS];
    struct mfl_region region; /* With an infinite radius for anywhere. */
    bool any_bias;            /* Allow for biases of 10 uT and more, which takes far more work and evidence. */
    uint64_t seed;
    uint64_t epoch, end; /* The estimator's, when it asked. */
    size_t keyframe_count;
    struct mfl_keyframe keyframes[MFL_HISTORY_LENGTH];
    /* The answer: */
    struct mfl_lead best;
    double margin; /* How much worse the best other place fits. */
    double work_s; /* What it cost, counted rather than timed, so that a replay repeats. */
};

/* How far the biases may be from those given, per axis. */
static inline double mfl_search_bias_ut(const struct mfl_search *search)
{
    return search->any_bias ? 6 : 0.7;
}

/* scan.c. The seeds come best first; release them with free(). */
double mfl_scan_step_m(const struct mfl_map *map);
size_t mfl_scan(struct mfl_search *search, const struct mfl_executor *executor, struct mfl_seed **out);

/* follow.c */
void mfl_follow(struct mfl_search *search, const struct mfl_seed *seeds, size_t seed_count,
                const struct mfl_executor *executor);
