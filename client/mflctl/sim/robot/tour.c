#include "client/mflctl/sim/robot/robot.h"

#include <stdint.h>

#include "proto/base/memory.h"

#define LANE_EDGE_M 0.25 /* From the outermost lanes to the aisle's edge. */

size_t sim_lane_count(const struct sim_plan *plan, double spacing_m)
{
    return (size_t)((plan->width_m - 2 * LANE_EDGE_M) / spacing_m + 0.25) + 1;
}

struct sim_lane sim_lane(const struct sim_plan *plan, const struct sim_aisle *aisle, double spacing_m, size_t index,
                         bool backwards)
{
    double near_m = LANE_EDGE_M - plan->width_m / 2, far_m = aisle->length_m - near_m;
    double across_m = spacing_m * ((double)index - (double)(sim_lane_count(plan, spacing_m) - 1) / 2);
    return (struct sim_lane){aisle, backwards ? far_m : near_m, backwards ? near_m : far_m, across_m};
}

/* Tarry's walk takes every aisle once each way: it leaves a junction by the aisle that first led there only when
 * nothing else is left. It turns back only when it must, so it goes round the site's loops. */
static void add_round(struct sim_tour *tour, const struct sim_plan *plan, double spacing_m, const size_t lanes[2])
{
    bool(*driven)[2] = mfl_alloc(plan->aisle_count, sizeof *driven);
    size_t *entries = mfl_alloc(plan->junction_count, sizeof *entries); /* An aisle, counted from 1. */
    size_t here = 0, last = SIZE_MAX;
    for (size_t i = 0; i < 2 * plan->aisle_count; i++) {
        const struct sim_junction *junction = &plan->junctions[here];
        size_t next = 0;
        int best = 0;
        for (const size_t *way = junction->aisles; way < junction->aisles + junction->aisle_count; way++) {
            bool backwards = plan->aisles[*way].to == here;
            int appeal = *way + 1 == entries[here] ? 1 : *way == last ? 2 : driven[*way][!backwards] ? 3 : 4;
            if (!driven[*way][backwards] && appeal > best) {
                next = *way;
                best = appeal;
            }
        }
        const struct sim_aisle *aisle = &plan->aisles[next];
        bool backwards = aisle->to == here;
        *MFL_PUSH(tour) = sim_lane(plan, aisle, spacing_m, lanes[backwards], backwards);
        driven[next][backwards] = true;
        here = backwards ? aisle->from : aisle->to;
        if (here != 0 && !entries[here])
            entries[here] = next + 1;
        last = next;
    }
    free(entries);
    free(driven);
}

struct sim_tour sim_tour(const struct sim_plan *plan, double spacing_m)
{
    struct sim_tour tour = {0};
    size_t count = sim_lane_count(plan, spacing_m);
    for (size_t lane = 0; lane < count; lane += 2)
        add_round(&tour, plan, spacing_m, (size_t[]){lane, MFL_MIN(lane + 1, count - 1)});
    return tour;
}
