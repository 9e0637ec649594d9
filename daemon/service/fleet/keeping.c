/* Takes the stretches that robots have cut to the disk. */
#include "daemon/service/fleet/fleet.h"
#include "daemon/service/stretches.h"
#include "proto/base/memory.h"

struct keeping {
    struct fleet *fleet;
    struct stretch *stretch;
    size_t max_bytes;
};

static int write_stretch(void *context, struct mfl_err *err)
{
    struct keeping *keeping = context;
    return stretches_keep(keeping->fleet->stretches_dir, keeping->max_bytes, keeping->stretch, err);
}

static void finish_keeping(void *context, int code, const struct mfl_err *err)
{
    struct keeping *keeping = context;
    struct fleet *fleet = keeping->fleet;
    const struct member *member = fleet_find(fleet, keeping->stretch->robot);
    fleet->stretches_out--;
    mfl_err_set(&fleet->stretch_error, "%s", code ? err->text : "");
    if (member && code != -ECANCELED)
        robot_announce_stretch(member->robot, code ? err->text : NULL);
    stretch_destroy(&keeping->stretch);
    free(keeping);
}

void fleet_keep_stretches(struct fleet *fleet)
{
    if (fleet->stretches_out) /* A stuck disk must not fill the memory. */
        return;
    for (size_t i = 0; i < fleet->count; i++) {
        for (struct stretch *stretch; (stretch = robot_take_stretch(fleet->members[i].robot));) {
            struct keeping *keeping = mfl_alloc(1, sizeof *keeping);
            *keeping = (struct keeping){fleet, stretch, fleet->config->max_stretches_bytes};
            fleet->stretches_out++;
            chores_post(fleet->chores, LANE_TRANSFERS, write_stretch, finish_keeping, keeping);
        }
    }
}
