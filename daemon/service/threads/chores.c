#include "daemon/service/threads/chores.h"

#include <stdatomic.h>

#include "daemon/service/threads/inbox.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"

struct chores {
    struct lane *lanes[LANE_COUNT];
    struct inbox *home;
    size_t out;
    atomic_bool cancelled;
};

struct chore {
    struct chores *chores;
    work_fn *work;
    struct waiter waiter;
    int code;
    struct mfl_err err;
};

struct chores *chores_create(void)
{
    static const char *const names[LANE_COUNT] = {"mfld-maps", "mfld-catalog", "mfld-transfers", "mfld-disk"};
    struct chores *chores = mfl_alloc(1, sizeof *chores);
    chores->home = inbox_create();
    for (size_t i = 0; i < LANE_COUNT; i++)
        chores->lanes[i] = lane_start(names[i]);
    return chores;
}

static void come_home(void *argument)
{
    struct chore *chore = argument;
    chore->chores->out--;
    waiter_tell(chore->waiter, chore->code, &chore->err);
    free(chore);
}

static void run_chore(void *argument)
{
    struct chore *chore = argument;
    chore->code = chore->chores->cancelled ? mfl_fail(&chore->err, -ECANCELED, "the daemon is stopping")
                                           : chore->work(chore->waiter.context, &chore->err);
    inbox_post(chore->chores->home, come_home, chore);
}

void chores_post(struct chores *chores, enum chore_lane lane, work_fn *work, done_fn *done, void *context)
{
    struct chore *chore = mfl_alloc(1, sizeof *chore);
    *chore = (struct chore){chores, work, {done, context}};
    chores->out++;
    if (chores->cancelled)
        run_chore(chore);
    else
        inbox_post(lane_inbox(chores->lanes[lane]), run_chore, chore);
}

int chores_fd(const struct chores *chores)
{
    return inbox_fd(chores->home);
}

void chores_collect(struct chores *chores)
{
    inbox_run(chores->home);
}

bool chores_cancel(struct chores *chores, double timeout_s)
{
    chores->cancelled = true;
    double until_s = mfl_monotonic_s() + timeout_s;
    bool finished = true;
    for (size_t i = 0; i < LANE_COUNT; i++)
        lane_close(chores->lanes[i]);
    for (size_t i = 0; i < LANE_COUNT; i++)
        finished &= lane_finish(&chores->lanes[i], MFL_MAX(until_s - mfl_monotonic_s(), 0));
    while (finished && chores->out)
        chores_collect(chores);
    return finished;
}

void chores_destroy(struct chores **chores)
{
    if (!*chores)
        return;
    inbox_destroy(&(*chores)->home);
    free(*chores);
    *chores = NULL;
}
