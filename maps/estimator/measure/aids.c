#include "maps/estimator/measure/aids.h"

static const double SMOOTHING_S = 0.4, MEMORY_S = 1.5, PARDON_S = 12;
static const double LEAST_DOUBT = 0.22; /* So that an aid must disagree for a while, and not only once. */
static const double TAKEN_BACK = 0.5;   /* The test ratio under which an aid is used again. */
static const double MOST_ABSURD_SHARE = 0.5, MOST_EXCESS = 1e3;

/* The IMU comes first, so that wheels that slip are seen to. */
const struct mfl_aid_model *const mfl_aid_models[] = {&mfl_gyroscope_model, &mfl_accelerometer_model,
                                                      &mfl_odometry_model, NULL};

/* Past the gate a row counts for less the further off it is, and still believing in the aid has its cost. */
static void discount_slips(const struct mfl_model *model, const struct mfl_aid_model *aid, struct mfl_filter *filter,
                           struct mfl_hypothesis *hypothesis)
{
    double worst = 1;
    for (size_t i = 0; i < filter->row_count; i++) {
        float *variance = mfl_matrix_row(filter->factor, i) + i, residual = filter->rows[i].residual;
        double excess = square(residual) / (*variance * model->parameters->slip_gate + square(aid->least_signal));
        if (excess <= 1)
            continue;
        *variance *= (float)square(MFL_MIN(excess, MOST_EXCESS));
        worst = MFL_MAX(worst, MFL_MIN(excess, MOST_EXCESS));
    }
    hypothesis->cost += worst > 1 ? model->parameters->slip_cost * log(worst) : 0;
}

void mfl_aids_update(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                     const struct mfl_batch *batch)
{
    unsigned aids = batch->aids & hypothesis->mode.aids;
    for (const struct mfl_aid_model *const *aid = mfl_aid_models; *aid; aid++) {
        if (!(aids >> (*aid)->input & 1) || (*aid)->absurdity(model, batch->aid[(*aid)->input].mean))
            continue;
        double measured[3];
        filter->row_count = 0;
        (*aid)->measure(model, filter, hypothesis, batch, measured);
        if ((*aid)->prepare)
            (*aid)->prepare(model, filter, hypothesis, batch);
        mfl_filter_innovate(filter, &hypothesis->state);
        mfl_filter_draft(filter);
        if ((*aid)->slips)
            discount_slips(model, *aid, filter, hypothesis);
        mfl_filter_factor(filter);
        mfl_filter_correct(filter, &hypothesis->state);
        mfl_hypothesis_inject(model, hypothesis);
    }
}

/* Returns the test ratio. A robot that goes straight says nothing of a yaw rate's sign, so little is then forgotten.
 */
static double compare(const struct mfl_aid_model *aid, struct mfl_aid_channel *channel, double measured,
                      double expected, double variance, double tolerance, double dt_s)
{
    double share = dt_s / (SMOOTHING_S + dt_s);
    channel->measured += share * (measured - channel->measured);
    channel->expected += share * (expected - channel->expected);
    double allowed = variance + square(aid->least_signal);
    if (square(channel->expected) > 2 * allowed || square(channel->measured - channel->expected) > 4 * allowed) {
        share = dt_s / (MEMORY_S + dt_s);
        /* Every moment counts alike, so that a gross fault is forgotten as soon as a slight one. */
        double weight = 1 / (square(channel->measured) + square(channel->expected) + allowed);
        channel->measured2 += share * (weight * square(channel->measured) - channel->measured2);
        channel->expected2 += share * (weight * square(channel->expected) - channel->expected2);
        channel->product += share * (weight * channel->measured * channel->expected - channel->product);
        channel->doubt2 += share * (weight * allowed - channel->doubt2);
    } else {
        double kept = PARDON_S / (PARDON_S + dt_s);
        channel->measured2 *= kept, channel->expected2 *= kept, channel->product *= kept, channel->doubt2 *= kept;
    }
    double off2 = channel->measured2 - 2 * channel->product + channel->expected2;
    return off2 / (square(tolerance) * channel->expected2 + channel->doubt2 + LEAST_DOUBT);
}

static const char *diagnose(const struct mfl_aid_model *aid, const struct mfl_aid_channel *channel)
{
    if (square(channel->product) > 0.7 * channel->measured2 * channel->expected2)
        for (const struct mfl_aid_slip *slip = aid->faults; slip->factor != 0; slip++) {
            double ratio = channel->product / channel->expected2 / slip->factor;
            if (ratio > 0.55 && ratio < 1.8)
                return slip->fault;
        }
    return aid->disagrees;
}

static void judge(const struct mfl_aid_model *aid, struct mfl_aid_health *health, const struct mfl_model *model,
                  struct mfl_filter *filter, const struct mfl_hypothesis *hypothesis, const struct mfl_batch *batch)
{
    double measured[3];
    const struct mfl_aid_channel *worst = health->channels;
    filter->row_count = 0;
    aid->measure(model, filter, hypothesis, batch, measured);
    mfl_filter_innovate(filter, &hypothesis->state);
    health->test_ratio = 0;
    for (size_t i = 0; i < filter->row_count; i++) {
        const struct mfl_row *row = &filter->rows[i];
        double variance = MFL_MAX(mfl_matrix_row(filter->innovation, i)[i] - row->variance, 0);
        double ratio = compare(aid, &health->channels[i], measured[i], measured[i] - row->residual, variance,
                               model->parameters->disagreement, batch->elapsed_s);
        if (ratio > health->test_ratio)
            health->test_ratio = ratio, worst = &health->channels[i];
    }
    if (health->test_ratio > 1 && (!health->fault || health->fault == aid->disagrees))
        health->fault = diagnose(aid, worst);
}

unsigned mfl_aids_judge(struct mfl_aid_health healths[MFL_INPUTS], const struct mfl_model *model,
                        struct mfl_filter *filter, const struct mfl_hypothesis *hypothesis,
                        const struct mfl_batch *batch)
{
    unsigned before = 0, after = 0;
    for (const struct mfl_aid_model *const *aid = mfl_aid_models; *aid; aid++) {
        struct mfl_aid_health *health = &healths[(*aid)->input];
        before |= (unsigned)(health->fault != NULL) << (*aid)->input;
        if (batch->aids >> (*aid)->input & 1) {
            const char *absurdity = (*aid)->absurdity(model, batch->aid[(*aid)->input].mean);
            health->absurd_share +=
                ((absurdity != NULL) - health->absurd_share) * batch->elapsed_s / (SMOOTHING_S + batch->elapsed_s);
            if (hypothesis && health->absurd_share < 0.1)
                judge(*aid, health, model, filter, hypothesis, batch);
            else if (health->fault == (*aid)->disagrees &&
                     (health->test_ratio /= 1 + batch->elapsed_s / MEMORY_S) < TAKEN_BACK)
                *health =
                    (struct mfl_aid_health){0}; /* It may have slipped only, and the pose may need it to recover. */
            if (absurdity && health->absurd_share > MOST_ABSURD_SHARE)
                health->fault = absurdity;
            if (health->test_ratio < TAKEN_BACK && health->absurd_share < 0.05)
                health->fault = NULL;
        }
        after |= (unsigned)(health->fault != NULL) << (*aid)->input;
    }
    /* The others were compared with an estimate that the faulty one had spoilt. */
    for (size_t i = 0; i < MFL_INPUTS && after & ~before; i++)
        if (!healths[i].fault)
            healths[i] = (struct mfl_aid_health){0};
    return after;
}

double mfl_aid_test_ratio(const struct mfl_aid_health *health)
{
    return MFL_MAX(health->test_ratio, health->absurd_share / MOST_ABSURD_SHARE);
}
