#include "maps/estimator/filter/trust.h"

#include "maps/estimator/filter/inner.h"
#include "proto/base/memory.h"

static const double USUAL_SHARE = 0.35;  /* Of the expected error, what the right place leaves unexplained. */
static const double USUAL_RANGE = 0.25;  /* How far experience may move that, */
static const double USUAL_READINGS = 40; /* over so many readings */
static const double SURE_EVIDENCE = 7;   /* at a place this sure. */
static const double LENIENCE = 0.25; /* In a rich field, a proven place fits better than chance even with a poor map. */
static const double MISFIT_S = 0.15;
static const double MAGNET_S = 1;
static const double MAGNET_GAIN = 0.15;  /* A supposed magnet can make up for much of a wrong place, */
static const double PLAIN_MAGNET_UT = 7; /* so a fit with one counts in full only if it is plain to see. */
static const double MOST_LOSS = 3, MOST_GAIN = 1.4;
static const double FLAT_CONTRAST = 3; /* Over the expected error. In a flatter field any place fits. */
static const double TELLING_CONTRAST = 18, MOST_TELLING = 2.8;

/* From a regression of large errors on these signs, over simulated drives. */
static const double LEAST_RISK = 1.15;
static const double MISFIT_POWER = 1.5, WHOLE_POWER = 0.4;
static const double CALM_WHOLE_SHARE = 0.5; /* Of the expected error. */

/* How unlikely a good fit is by chance. */
static double telling(const struct mfl_fit *fit)
{
    return clamp(log(fit->contrast_ut2 / (FLAT_CONTRAST * fit->expected_ut2)) / log(TELLING_CONTRAST / FLAT_CONTRAST),
                 0, MOST_TELLING);
}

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
    double usual_ut2 = USUAL_SHARE * (1 + trust->usual) * fit->expected_ut2, misfit = fit->misfit_ut2 / usual_ut2;
    trust->blind_s = trust->blind_m = 0;
    trust->misfit = trust->misfit == 0 ? misfit : trust->misfit * pow(misfit / trust->misfit, dt_s / (MISFIT_S + dt_s));
    trust->magnet_share += dt_s / (MAGNET_S + dt_s) * (belief->dipole.present - trust->magnet_share);
    trust->doubtful = trust->misfit > filter->errors->doubtful_misfit;
    /* A changed field is not held against a place, but neither does its shape alone speak for one. */
    double lenience = trust->proven && !mfl_filter_is_narrow(filter) ? LENIENCE * MFL_MAX(telling(fit) - 0.5, 0) : 0;
    double per_log = 1 / (log(filter->errors->chance_misfit) + lenience),
           gain = MFL_MAX(1 - log(misfit) * per_log, -MOST_LOSS);
    if (gain > 0)
        gain = clamp(1 - log(fit->whole_ut2 / usual_ut2) * per_log, 0, mfl_filter_is_narrow(filter) ? 1 : MOST_GAIN) *
               telling(fit) *
               (belief->dipole.present && fit->magnet_ut < PLAIN_MAGNET_UT && !trust->proven ? MAGNET_GAIN : 1);
    if (trust->evidence > SURE_EVIDENCE && gain > 0)
        trust->usual =
            clamp(trust->usual + (misfit - 1) * MFL_MIN(fit->readings / USUAL_READINGS, 1), -USUAL_RANGE, USUAL_RANGE);
    trust->evidence += fit->readings * gain;
}

/* A filter that is sliding off its place in a weak field stays narrow, and fits only a little worse. A narrow array's
 * fit varies too much to show that. */
double mfl_trust_risk(const struct mfl_trust *trust, const struct mfl_filter *filter, const struct mfl_belief *belief)
{
    if (mfl_filter_is_narrow(filter) || belief->fresh)
        return 1;
    double whole = belief->fit.whole_ut2 / (CALM_WHOLE_SHARE * belief->fit.expected_ut2);
    return LEAST_RISK * (1 + trust->magnet_share) * pow(MFL_MAX(trust->misfit, 1), MISFIT_POWER) *
           pow(MFL_MAX(whole, 1), WHOLE_POWER);
}
