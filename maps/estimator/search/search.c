#include "maps/estimator/search/search.h"

double mfl_search_area_m2(const struct mfl_search *search)
{
    double tile_m2 = square(MFL_TILE_CELLS * mfl_map_traits(search->map)->spacing_m);
    return MFL_MIN((double)mfl_map_tile_count(search->map) * tile_m2, M_PI * square(search->region.radius_m));
}

double mfl_search_extend(struct mfl_search *search, const struct mfl_history *history)
{
    double added_s = 0;
    for (; search->end < history->end; search->end++) {
        search->keyframes[search->keyframe_count++] = *mfl_history_at(history, search->end);
        added_s += mfl_history_at(history, search->end)->batch.elapsed_s;
    }
    return added_s;
}

void mfl_search_run(struct mfl_search *search, const struct mfl_executor *executor)
{
    mfl_belief_destroy(&search->best.belief);
    search->work_s = 0;
    if (!search->followed_up)
        mfl_scan(search, executor);
    mfl_follow(search, executor);
}

void mfl_search_destroy(struct mfl_search **search)
{
    if (!*search)
        return;
    mfl_map_release(&(*search)->map);
    mfl_belief_destroy(&(*search)->best.belief);
    free((*search)->seeds.items);
    free(*search);
    *search = NULL;
}
