/* The global search. One keyframe is held against every place on the map; the places that fit are followed through
 * the later keyframes by the tracker's own filter; and one is accepted only if it stands clear of all others and
 * fits in absolute terms. */
#pragma once

#include "maps/estimator/filter/trust.h"
#include "maps/estimator/search/history.h"
#include "proto/base/memory.h"

#define MFL_SAME_PLACE_M 0.45 /* Leads that end this near are no rivals. */

/* A place that fits the first keyframe. */
struct mfl_seed {
    struct transform body;
    double cost;
};

/* A seed, followed to the last keyframe. */
struct mfl_lead {
    struct mfl_belief *belief; /* NULL for none. */
    struct mfl_trust trust;
    uint64_t end;                    /* Of the history that it has been through. */
    float costs[MFL_HISTORY_LENGTH]; /* After each of the last keyframes, in its place in the history. */
};

struct mfl_search {
    /* The question: */
    struct mfl_map *map;
    struct mfl_rig rig; /* The history's sensors. */
    struct vec3 biases_ut[MFL_SEARCH_SENSORS];
    double bias_sigma_ut;     /* How far they may be off, per axis. */
    struct mfl_region region; /* With an infinite radius for anywhere. */
    bool any_bias;            /* Allow for biases of 10 uT and more, which takes far more work and evidence. */
    bool followed_up;         /* It has been run before, on fewer keyframes. */
    uint64_t seed;
    uint64_t epoch, end; /* The estimator's, when it asked. */
    size_t keyframe_count;
    struct mfl_keyframe keyframes[MFL_HISTORY_LENGTH];
    /* Best first. With none the map is scanned for them, and a run leaves those that are still in the running. */
    MFL_ARRAY(struct mfl_seed) seeds;
    /* The answer: */
    struct mfl_lead best;
    double margin; /* How much worse the best other place fits. */
    double work_s; /* What it cost, counted rather than timed, so that a replay repeats. */
};

static inline uint64_t mfl_search_first(const struct mfl_search *search)
{
    return search->end - search->keyframe_count;
}

/* search.c */
double mfl_search_area_m2(const struct mfl_search *search);
/* Adds the keyframes from its end to the history's, and returns for how long they last. */
double mfl_search_extend(struct mfl_search *search, const struct mfl_history *history);

/* scan.c */
int mfl_seeds_by_cost(const void *a, const void *b);
double mfl_scan_step_m(const struct mfl_map *map);
void mfl_scan(struct mfl_search *search, const struct mfl_executor *executor);

/* follow.c */
void mfl_lead_step(struct mfl_lead *lead, struct mfl_filter *filter, const struct mfl_map *map,
                   const struct mfl_batch *batch);
void mfl_follow(struct mfl_search *search, const struct mfl_executor *executor);

/* verdict.c */
struct mfl_hearing {
    struct mfl_history *history;
    struct mfl_search *const *witnesses; /* Other attempts, then NULL. */
    double late_s;                       /* For how much longer than usual the robot has driven unfound, */
    unsigned misses;                     /* and the attempts in that time that nothing fitted. */
    bool contested;
};

/* Why the robot is still not found, supposing that it is not. */
enum mfl_reason mfl_search_reason(const struct mfl_search *search);
bool mfl_search_has_promise(const struct mfl_search *search);
/* True if the search found the robot; *out is then where it is at the history's end. */
bool mfl_search_convinces(struct mfl_search *search, const struct mfl_hearing *hearing, struct mfl_start *out);
