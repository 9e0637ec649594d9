/* When to search, from which keyframe, and with what taken on trust. */
#pragma once

#include "maps/estimator/method.h"
#include "maps/estimator/search/history.h"

/* One attempt after another. */
struct mfl_attempts {
    struct mfl_search *open; /* The one under way, while it is not out. */
    unsigned count;
    uint64_t begun, asked; /* In the history: where the last began, and the end when it was last handed out. */
    double wait_s;
};

struct mfl_finder {
    struct mfl_setup setup;
    uint64_t epoch;           /* Counts restarts, after which a search that is still out is of no use. */
    struct mfl_attempts *out; /* Whose search has been taken and not handed back, or NULL. */
    /* The first take the biases and the aids on trust. After a drive in vain the others begin, beside them. */
    struct mfl_attempts trusting, doubting;
    double moving_s;
    bool faded; /* The pose was lost by degrees, so the robot is more likely on unknown ground than somewhere else. */
    struct mfl_region region;
    enum mfl_reason reason; /* Why nothing has been found yet. */
    struct mfl_history history;
};

/* The finder must come zeroed. */
void mfl_finder_init(struct mfl_finder *finder, const struct mfl_setup *setup);
/* Lets go of the attempts under way, and of the map that they hold. */
void mfl_finder_give_up(struct mfl_finder *finder);
/* Forgets all that was seen. region may be NULL for anywhere. */
void mfl_finder_restart(struct mfl_finder *finder, const struct mfl_region *region);
void mfl_finder_observe(struct mfl_finder *finder, const struct mfl_batch *batch);
bool mfl_finder_due(const struct mfl_finder *finder);
/* The report gives the sensors' biases and the aids that are set aside. */
struct mfl_search *mfl_finder_ask(struct mfl_finder *finder, struct mfl_map *map, const struct mfl_report *report);
/* Takes the search over. True if it found the robot; *out is then where it is at now_s, and points into the finder
 * until its next restart. */
bool mfl_finder_answer(struct mfl_finder *finder, struct mfl_search *search, const struct mfl_map *map, double now_s,
                       struct mfl_start *out);
