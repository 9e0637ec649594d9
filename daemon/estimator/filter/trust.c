#include "daemon/estimator/filter/trust.h"

#include "proto/base/memory.h"

static const double MISFIT_S = 0.15;
static const double CONTRAST_M = 2;
static const double CHANCE_SHARE = 0.1; /* Of the contrast: what a wrong place leaves, after sliding to fit. */
static const double GOOD_MISFIT = 2;
static const double MOST_PER_READING = 2;

void mfl_trust_update(struct mfl_trust *trust, const struct mfl_belief *belief, double dt_s)
{
    const struct mfl_fit *fit = &belief->fit;
    if (belief->parked)
        return;
    if (fit->sensors == 0) {
        trust->blind_s += dt_s;
        trust->blind_m += fit->travel_m;
        return;
    }
    bool first = trust->misfit == 0;
    double misfit = fit->misfit_ut2 / fit->expected_ut2;
    trust->blind_s = trust->blind_m = 0;
    trust->misfit = first ? misfit : trust->misfit * pow(misfit / trust->misfit, dt_s / (MISFIT_S + dt_s));
    trust->contrast_ut2 +=
        (first ? 1 : fit->travel_m / (CONTRAST_M + fit->travel_m)) * (fit->contrast_ut2 - trust->contrast_ut2);
    double chance_ut2 = CHANCE_SHARE * trust->contrast_ut2 + GOOD_MISFIT * fit->expected_ut2;
    trust->evidence += fit->readings * clamp(log(chance_ut2 / fit->misfit_ut2), -MOST_PER_READING, MOST_PER_READING);
}
