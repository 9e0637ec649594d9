#include "daemon/estimator/filter/trust.h"

#include "daemon/estimator/filter/inner.h"
#include "proto/base/memory.h"

static const double USUAL_SHARE = 0.33; /* Of the expected error, what the right place leaves unexplained. */
static const double MISFIT_S = 0.15;
static const double MOST_LOSS = 3;
static const double TELLING_CONTRAST = 20; /* Over the expected error. In a flatter field any place fits. */

void mfl_trust_update(struct mfl_trust *trust, const struct mfl_filter *filter, const struct mfl_belief *belief,
                      double dt_s)
{
    const struct mfl_fit *fit = &belief->fit;
    if (belief->parked)
        return;
    if (fit->sensors == 0) {
        trust->blind_s += dt_s;
        trust->blind_m += fit->travel_m;
        return;
    }
    double misfit = fit->misfit_ut2 / (USUAL_SHARE * fit->expected_ut2);
    trust->blind_s = trust->blind_m = 0;
    trust->misfit = trust->misfit == 0 ? misfit : trust->misfit * pow(misfit / trust->misfit, dt_s / (MISFIT_S + dt_s));
    trust->doubtful = trust->misfit > filter->errors->doubtful_misfit;
    double gain = MFL_MAX(1 - log(misfit) / log(filter->errors->chance_misfit), -MOST_LOSS);
    if (gain > 0)
        gain *= MFL_MIN(fit->contrast_ut2 / (TELLING_CONTRAST * fit->expected_ut2), 1);
    trust->evidence += fit->readings * gain;
}
