/* Work that may block, done away from the main thread. The outcome comes back to the main thread, so what that thread
 * owns needs no lock. The chores of one lane run in order, and never wait for those of another. */
#pragma once

#include <stdbool.h>

#include "proto/base/error.h"

enum chore_lane { LANE_MAPS, LANE_CATALOG, LANE_TRANSFERS, LANE_DISK, LANE_COUNT };

typedef int work_fn(void *context, struct mfl_err *err);
typedef void done_fn(void *context, int code, const struct mfl_err *err);

/* Who wants to hear that something has finished. */
struct waiter {
    done_fn *done; /* NULL for nobody. */
    void *context;
};

static inline void waiter_tell(struct waiter waiter, int code, const struct mfl_err *err)
{
    if (waiter.done)
        waiter.done(waiter.context, code, err);
}

struct chores;

struct chores *chores_create(void);
/* Calls work on the lane and then done, which may be NULL, from chores_collect. */
void chores_post(struct chores *chores, enum chore_lane lane, work_fn *work, done_fn *done, void *context);
/* Collect when the descriptor is readable. */
int chores_fd(const struct chores *chores);
void chores_collect(struct chores *chores);

/* Work that has not begun, and all that is posted later, is done with -ECANCELED. Waits for the rest, and returns false
 * if it outlasts the time-out: then nothing that it uses may be freed. */
bool chores_cancel(struct chores *chores, double timeout_s);
void chores_destroy(struct chores **chores); /* After a cancel that succeeded. */
