#include "maps/estimator/measure/aids.h"

static const double SMOOTHING_S = 0.4, MEMORY_S = 4;
static const double TAKEN_BACK = 0.3; /* The test ratio under which an aid is used again. */

/* The IMU comes first, so that wheels that slip are seen to. */
const struct mfl_aid_model *const mfl_aid_models[] = {&mfl_gyroscope_model, &mfl_accelerometer_model,
                                                      &mfl_odometry_model, NULL};

/* Past the gate a row counts for less the further off it is. Returns the cost of still believing in the aid. */
static double discount_slips(const struct mfl_model *model, struct mfl_matrix draft, size_t row_count)
{
    double worst = 1;
    for (size_t i = 0; i < row_count; i++) {
        float *row = mfl_matrix_row(draft, i);
        double excess = square(row[row_count]) / (row[i] * model->parameters->slip_gate);
        row[i] *= (float)square(clamp(excess, 1, 1e3));
        worst = MFL_MAX(worst, MFL_MIN(excess, 1e3));
    }
    return worst > 1 ? model->parameters->slip_cost * log(worst) : 0;
}

void mfl_aids_update(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                     const struct mfl_batch *batch)
{
    for (const struct mfl_aid_model *const *aid = mfl_aid_models; *aid; aid++) {
        if (!((batch->aids & hypothesis->mode.aids) >> (*aid)->input & 1))
            continue;
        double measured[3];
        filter->row_count = 0;
        (*aid)->measure(model, filter, hypothesis, batch, measured);
        mfl_filter_innovate(filter, &hypothesis->state);
        struct mfl_matrix draft = mfl_filter_draft(filter);
        if ((*aid)->slips)
            hypothesis->cost += discount_slips(model, draft, filter->row_count);
        mfl_filter_factor(filter);
        mfl_filter_correct(filter, &hypothesis->state);
        mfl_hypothesis_inject(model, hypothesis);
    }
}

/* Returns the test ratio. A robot that goes straight says nothing of a yaw rate's sign, so nothing is then forgotten.
 */
static double compare(const struct mfl_aid_model *aid, struct mfl_aid_channel *channel, double measured,
                      double expected, double variance, double tolerance, double dt_s)
{
    double share = dt_s / (SMOOTHING_S + dt_s);
    channel->measured += share * (measured - channel->measured);
    channel->expected += share * (expected - channel->expected);
    if (fabs(channel->measured) > aid->least_signal || fabs(channel->expected) > aid->least_signal) {
        share = dt_s / (MEMORY_S + dt_s);
        channel->measured2 += share * (square(channel->measured) - channel->measured2);
        channel->expected2 += share * (square(channel->expected) - channel->expected2);
        channel->product += share * (channel->measured * channel->expected - channel->product);
        channel->doubt2 += share * (variance - channel->doubt2);
    }
    double off2 = channel->measured2 - 2 * channel->product + channel->expected2;
    return off2 / (square(tolerance) * channel->expected2 + square(aid->least_signal) + channel->doubt2);
}

static const char *diagnose(const struct mfl_aid_model *aid, const struct mfl_aid_channel *channel)
{
    if (square(channel->product) > 0.7 * channel->measured2 * channel->expected2)
        for (const struct mfl_aid_slip *slip = aid->faults; slip->factor != 0; slip++) {
            double ratio = channel->product / channel->expected2 / slip->factor;
            if (ratio > 0.6 && ratio < 1.6)
                return slip->fault;
        }
    return aid->disagrees;
}

void mfl_aid_judge(const struct mfl_aid_model *aid, struct mfl_aid_health *health, const struct mfl_model *model,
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
    health->set_aside = health->test_ratio > (health->set_aside ? TAKEN_BACK : 1);
    if (health->test_ratio > 1 || !health->set_aside)
        health->fault = health->set_aside ? diagnose(aid, worst) : NULL;
}
