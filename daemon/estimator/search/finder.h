/* When to search, on which stretch of the history, and whether to believe the answer. */
#pragma once

#include "daemon/estimator/search/history.h"

struct mfl_finder {
    const struct mfl_rig *rig;
    bool narrow;
    uint64_t seed;
    uint64_t epoch; /* Counts restarts, after which a search that is still out is of no use. */
    bool out;       /* A search has been taken and not handed back. */
    unsigned attempts, misses;
    double wait_s, searching_s, moving_s, asked_moving_s;
    struct mfl_region region;
    enum mfl_reason reason; /* Why nothing has been found yet. */
    struct mfl_history history;
};

/* The finder must come zeroed. The rig is borrowed. */
void mfl_finder_init(struct mfl_finder *finder, const struct mfl_rig *rig, uint64_t seed);
/* Forgets all that was seen. region may be NULL for anywhere. */
void mfl_finder_restart(struct mfl_finder *finder, const struct mfl_region *region);
void mfl_finder_observe(struct mfl_finder *finder, const struct mfl_observation *observation);
bool mfl_finder_due(const struct mfl_finder *finder);
/* The report gives the sensors' biases. */
struct mfl_search *mfl_finder_ask(struct mfl_finder *finder, struct mfl_map *map, const struct mfl_report *report);
/* True if the search found the robot; *out is then where it is now. `contested`: there is a pose that may yet be
 * right, so it takes more to overturn it. */
bool mfl_finder_answer(struct mfl_finder *finder, struct mfl_search *search, bool contested, struct mfl_start *out);
