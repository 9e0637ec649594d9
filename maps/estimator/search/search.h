/* One attempt of the global search. A keyframe is held against every place on the map, and each place that fits becomes
 * a hypothesis of a posterior like the tracker's, only larger. That is taken through the later keyframes, as they come,
 * until integrity.c passes it or it is given up. */
#pragma once

#include "maps/estimator/estimate.h"
#include "maps/estimator/search/history.h"

/* A place that fits the first keyframe. */
struct mfl_seed {
    struct transform body;
    double cost;
};

struct mfl_search {
    struct mfl_map *map;
    struct mfl_rig rig; /* The history's sensors. */
    struct mfl_parameters parameters;
    struct vec3 biases_ut[MFL_SEARCH_SENSORS];
    double bias_sigma_ut;     /* How far they may be off, per axis. */
    struct mfl_region region; /* With an infinite radius for anywhere. */
    unsigned set_aside;       /* A bit for each aid that it does without. */
    double most_bytes;        /* For its hypotheses. */
    double doubt;             /* The evidence that a place must earn. */
    uint64_t epoch, end;      /* The finder's and the history's, when it was last handed out. */
    size_t keyframe_count;    /* That it has yet to go through. */
    struct mfl_keyframe keyframes[MFL_HISTORY_LENGTH];

    bool scanned;
    struct mfl_model model;
    struct mfl_posterior posterior;
    double driven_m, most_evidence; /* Of the likeliest hypothesis. */
    double work_s;                  /* Counted rather than timed, so that a replay repeats. */
};

/* search.c */
double mfl_search_area_m2(const struct mfl_search *search);
/* Takes the keyframes from its end to the history's. */
void mfl_search_extend(struct mfl_search *search, struct mfl_history *history);
/* Whether its best place has been fitting well enough to go on with. */
bool mfl_search_has_promise(const struct mfl_search *search);

/* scan.c */
double mfl_scan_step_m(const struct mfl_map *map);
/* Returns how many seeds there are, best first, in an array that the caller frees. */
size_t mfl_scan(struct mfl_search *search, const struct mfl_executor *executor, struct mfl_seed **seeds);
