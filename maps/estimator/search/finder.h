/* When to search, and on which stretch of the history. */
#pragma once

#include "maps/estimator/search/history.h"

enum { MFL_OPEN_SEARCHES = 3 };

struct mfl_finder {
    const struct mfl_rig *rig;
    bool narrow;
    uint64_t seed;
    uint64_t epoch; /* Counts restarts, after which a search that is still out is of no use. */
    bool out;       /* A search has been taken and not handed back. */
    bool has_news;  /* The readings have changed since: the same ones would give the same answer. */
    unsigned attempts, misses;
    uint64_t attempted_end; /* Of the history, at the last new attempt. */
    double wait_s, searching_s, moving_s;
    struct mfl_region region;
    enum mfl_reason reason; /* Why nothing has been found yet. */
    /* Earlier attempts whose best place still fits, oldest first; then NULL. To follow up their few seeds costs far
     * less than a new attempt, and they bear witness for or against each other. */
    struct mfl_search *open[MFL_OPEN_SEARCHES + 1];
    double follow_up_wait_s;
    struct mfl_history history;
};

/* The finder must come zeroed. The rig is borrowed. */
void mfl_finder_init(struct mfl_finder *finder, const struct mfl_rig *rig, uint64_t seed);
/* Lets go of earlier attempts, and of the map that they hold. */
void mfl_finder_close_searches(struct mfl_finder *finder);
/* Forgets all that was seen. region may be NULL for anywhere. */
void mfl_finder_restart(struct mfl_finder *finder, const struct mfl_region *region);
void mfl_finder_observe(struct mfl_finder *finder, const struct mfl_observation *observation);
bool mfl_finder_due(const struct mfl_finder *finder);
/* The report gives the sensors' biases. */
struct mfl_search *mfl_finder_ask(struct mfl_finder *finder, struct mfl_map *map, const struct mfl_report *report);
/* Takes the search over. True if it found the robot; *out is then where it is now. `contested`: there is a pose that
 * may yet be right, so it takes more to overturn it. */
bool mfl_finder_answer(struct mfl_finder *finder, struct mfl_search *search, const struct mfl_map *map, bool contested,
                       struct mfl_start *out);
