#include "maps/estimator/integrity.h"

#include "proto/base/memory.h"

static const double BLIND_S = 0.2; /* With no sight for so long, nothing would notice a fault. */
static const double LOST_EVIDENCE = -9;
static const double MOST_MISFIT = 2.5, MOST_GUESSWORK = 0.08;
static const double MOST_HELD_LENGTHS = 1.5;
static const double WIDE_SHARE = 0.8; /* Of the alert limit. */
static const float SHARPENING_POWER = 0.7F;

double mfl_inflation(const struct mfl_parameters *parameters, const struct mfl_evidence *evidence)
{
    const struct mfl_parameters *p = parameters;
    double misfit =
        MFL_MIN(evidence->lasting_misfit + p->usual_misfit, evidence->checked ? p->checked_misfit : MOST_MISFIT);
    double surprise = evidence->checked ? 0 : evidence->surprise;
    return p->covariance_inflation * sqrt(misfit) * (1 + p->surprise_inflation * square(square(surprise))) *
           (1 + p->guess_inflation * evidence->guesswork / (evidence->wheeled ? 2 : 1)) *
           (evidence->loose ? p->loose_inflation : 1);
}

double mfl_sharpening(const struct mfl_parameters *parameters, const struct mfl_evidence *evidence)
{
    if (evidence->blind_s > 0)
        return 1;
    return MFL_MIN(parameters->sharpening * powf((float)mfl_inflation(parameters, evidence), -SHARPENING_POWER),
                   parameters->most_sharpening);
}

double mfl_survey_variance_m2(const struct mfl_parameters *parameters, double length_m)
{
    return square(parameters->survey_error * length_m);
}

static double risk_past(const struct mfl_component *components, size_t count, double radius_m)
{
    double risk = 1;
    for (const struct mfl_component *c = components; c < components + count; c++)
        risk -= radius_m > c->apart_m
                    ? c->share * (1 - expf((float)(-square(radius_m - c->apart_m) / (2 * c->variance_m2))))
                    : 0;
    return risk;
}

static double radius_of(const struct mfl_component *components, size_t count)
{
    double radius_m = 0;
    for (const struct mfl_component *c = components; c < components + count; c++)
        if (c->share > MFL_RISK)
            radius_m = MFL_MAX(radius_m, c->apart_m + sqrt(2 * c->variance_m2 * log(c->share / MFL_RISK)));
    /* That is enough for each alone. Many light ones may add up to more. */
    for (int tries = 1; tries < 40; tries++)
        if (risk_past(components, count, radius_m *= 1 + 0.01 * tries) <= MFL_RISK)
            return radius_m;
    return INFINITY;
}

/* An estimate that is wider than the map is straight is drawn to its errors by more than the covariance knows.
 * A robot that allows more than L needs that margin only near its limit. */
double mfl_bound_m(const struct mfl_parameters *parameters, double length_m, double alert_limit_m,
                   const struct mfl_component *components, size_t count)
{
    double radius_m = hypot(radius_of(components, count), parameters->least_bound * length_m);
    return radius_m + parameters->wide_inflation * MFL_MAX(radius_m - MFL_MAX(length_m, WIDE_SHARE * alert_limit_m), 0);
}

double mfl_held_bound_m(const struct mfl_parameters *parameters, double length_m, double last_m, double speed_mps,
                        double elapsed_s)
{
    double travel = (speed_mps / length_m + MFL_LEAST_PACE) * elapsed_s;
    return MFL_MIN(last_m, MOST_HELD_LENGTHS * length_m) * exp(-travel / parameters->holding_length);
}

bool mfl_is_adrift(const struct mfl_parameters *parameters, double bound_m, double length_m, double alert_limit_m)
{
    return bound_m > MFL_MAX(parameters->adrift_bound * length_m, 2 * alert_limit_m);
}

static enum mfl_reason objection(double alert_limit_m, const struct mfl_findings *findings)
{
    const struct mfl_evidence *evidence = &findings->evidence;
    if (evidence->blind_s > BLIND_S)
        return findings->off_map ? MFL_REASON_OFF_MAP : MFL_REASON_NO_READINGS;
    if (findings->stepped ||
        (evidence->sum < 0 && !evidence->established && (evidence->fitting || evidence->sum >= LOST_EVIDENCE)))
        return MFL_REASON_UNCONFIRMED;
    if (!mfl_is_confirmed(evidence))
        return evidence->established && evidence->spread_ut2 > 0 && evidence->shared_ut2 > 4 * evidence->spread_ut2
                   ? MFL_REASON_FIELD_CHANGED
                   : MFL_REASON_POOR_FIT;
    if (!(findings->bound_m <= alert_limit_m))
        return findings->rivalled ? MFL_REASON_AMBIGUOUS : MFL_REASON_UNCERTAIN;
    return MFL_REASON_GOOD_FIT;
}

void mfl_judge(double alert_limit_m, const struct mfl_findings *findings, struct mfl_pose *pose)
{
    const struct mfl_evidence *evidence = &findings->evidence;
    pose->reason = objection(alert_limit_m, findings);
    pose->state = pose->reason == MFL_REASON_GOOD_FIT ? MFL_TRACKING
                  : evidence->sum < LOST_EVIDENCE     ? MFL_LOST
                                                      : MFL_DEGRADED;
    bool confirmed = mfl_is_confirmed(evidence) && !findings->stepped && evidence->blind_s <= BLIND_S;
    /* Where the map is largely guessed, a wide estimate is drawn to its errors by more than any bound knows. */
    bool guessed = evidence->guesswork > MOST_GUESSWORK && findings->bound_m > alert_limit_m;
    pose->bound_m = confirmed && !guessed && isfinite(findings->bound_m) ? findings->bound_m : NAN;
}

void mfl_judge_clock(bool faulty, struct mfl_pose *pose)
{
    if (!faulty || pose->reason == MFL_REASON_NO_MAP)
        return;
    pose->state = pose->state == MFL_TRACKING ? MFL_DEGRADED : pose->state;
    pose->reason = MFL_REASON_BAD_CLOCK;
    pose->bound_m = NAN;
}
