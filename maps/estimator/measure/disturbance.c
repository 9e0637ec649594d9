/* When the readings are further off than the model allows, the likeliest cause is adopted: single sensors that are
 * off by themselves, a shift of the whole field, one magnet near the array, or a step in all the biases. */
#include "maps/estimator/measure/magnetic.h"

static const double SPIKE_S = 0.11; /* A step that lasts no longer was none. */
static const double NIS_S = 0.5, LEAST_STEP_UT = 0.4;
static const double LEAST_LEAP = 0.25;    /* Of a step, in one frame. */
static const double MAGNET_IMBALANCE = 3; /* A wrong place upsets the sensors more alike than this. */
static const double WANDER_M = 0.1;       /* Of travel, over which a magnet's own is judged. */
enum { DIPOLE_SENSORS = 4 };

/* Variance to be added, per axis. */
struct explanation {
    double cost;
    double shared_ut2, own_ut2[MFL_MAX_SENSORS];
};

static struct mfl_likelihood try_explanation(struct mfl_filter *filter, const struct explanation *explanation)
{
    struct mfl_matrix draft = mfl_filter_draft(filter);
    for (size_t i = 0; i < filter->row_count; i++) {
        float *row = mfl_matrix_row(draft, i);
        row[i] += (float)explanation->own_ut2[i / 3];
        for (size_t j = i % 3; j < filter->row_count; j += 3)
            row[j] += (float)explanation->shared_ut2;
    }
    return mfl_filter_factor(filter);
}

static void consider(struct mfl_filter *filter, struct explanation *explanation, struct explanation *best)
{
    explanation->cost += try_explanation(filter, explanation).cost;
    if (explanation->cost < best->cost)
        *best = *explanation;
}

/* The squared residual of sensor k over its variance. */
static double surprise(const struct mfl_filter *filter, size_t k)
{
    double variance_ut2 = 0;
    for (size_t row = 3 * k; row < 3 * k + 3; row++)
        variance_ut2 += mfl_matrix_row(filter->innovation, row)[row] / 3;
    return per_axis_square(mfl_residual_ut(filter, k)) / variance_ut2;
}

static size_t count_past(const struct mfl_filter *filter, double gate)
{
    size_t count = 0;
    for (size_t k = 0; k < filter->row_count / 3; k++)
        count += surprise(filter, k) > gate && per_axis_square(mfl_residual_ut(filter, k)) > square(LEAST_STEP_UT);
    return count;
}

static bool most_are_past(const struct mfl_filter *filter, double gate)
{
    return 9 * count_past(filter, gate) > 2 * filter->row_count;
}

/* The misfit may also grow quickly, beside a pillar or a magnet, but then the readings themselves are smooth. */
static bool came_at_once(const struct mfl_filter *filter, const struct mfl_batch *batch)
{
    double misfit_ut2 = 0;
    for (size_t row = 0; row < filter->row_count; row++)
        misfit_ut2 += square(filter->rows[row].residual) / (double)filter->row_count;
    return batch->leap_ut2 > square(LEAST_LEAP) * misfit_ut2;
}

static struct explanation outliers(const struct mfl_parameters *p, const struct mfl_filter *filter)
{
    struct explanation explanation = {0};
    for (size_t k = 0; k < filter->row_count / 3; k++)
        if (surprise(filter, k) > p->outlier_gate) {
            explanation.own_ut2[k] = per_axis_square(mfl_residual_ut(filter, k));
            explanation.cost += p->disturbance_cost;
        }
    return explanation;
}

/* Whether more is amiss than the biases of a few sensors. */
static bool contradicts(const struct mfl_parameters *p, struct mfl_filter *filter, double gate)
{
    struct explanation excused =
        9 * count_past(filter, p->outlier_gate) <= filter->row_count ? outliers(p, filter) : (struct explanation){0};
    return try_explanation(filter, &excused).nis > gate * (double)filter->row_count;
}

static struct explanation shift(const struct mfl_parameters *p, const struct mfl_filter *filter)
{
    size_t count = filter->row_count / 3;
    struct vec3 mean_ut = {0};
    for (size_t k = 0; k < count; k++)
        mean_ut = vec3_add_scaled(mean_ut, mfl_residual_ut(filter, k), 1 / (double)count);
    struct explanation explanation = {p->disturbance_cost, per_axis_square(mean_ut)};
    for (size_t k = 0; k < count; k++)
        explanation.own_ut2[k] = per_axis_square(vec3_sub(mfl_residual_ut(filter, k), mean_ut)) / 2;
    return explanation;
}

static void refactor(struct mfl_filter *filter, const struct mfl_hypothesis *hypothesis)
{
    mfl_filter_innovate(filter, &hypothesis->state);
    mfl_filter_draft(filter);
    mfl_filter_factor(filter);
}

/* Whatever a sensor is far off by becomes its bias, unless turning shows it to be an offset of the field. */
static void adopt_biases(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                         const struct mfl_comparison *comparison)
{
    if (most_are_past(filter, model->parameters->outlier_gate))
        mfl_widen(&hypothesis->state, model->offset, 3, shift(model->parameters, filter).shared_ut2 / 2);
    for (size_t k = 0; k < comparison->count; k++)
        if (surprise(filter, k) > model->parameters->outlier_gate)
            mfl_widen(&hypothesis->state, mfl_bias_state(model, comparison->sensors[k]), 3,
                      2 * per_axis_square(mfl_residual_ut(filter, k)));
    refactor(filter, hypothesis);
}

static void adopt_errors(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                         const struct mfl_comparison *comparison, const struct explanation *explanation)
{
    mfl_widen(&hypothesis->state, model->offset, 3, explanation->shared_ut2);
    for (size_t k = 0; k < comparison->count; k++) {
        mfl_widen(&hypothesis->state, mfl_error_state(model, comparison->sensors[k]), 3, explanation->own_ut2[k]);
        /* One that leaps by itself has more likely recalibrated itself than met a change in the field. */
        if (explanation->shared_ut2 == 0 && !most_are_past(filter, model->parameters->outlier_gate) &&
            surprise(filter, k) > model->parameters->step_gate)
            mfl_widen(&hypothesis->state, mfl_bias_state(model, comparison->sensors[k]), 3,
                      10 * explanation->own_ut2[k]);
    }
    refactor(filter, hypothesis);
}

/* Per axis, how far off the worst sensor is and how far the others are. What has passed for the map's error counts,
 * since a magnet that comes slowly does so in every single batch. */
struct imbalance {
    double worst_ut2, others_ut2;
};

static struct imbalance imbalance_of(const struct mfl_model *model, const struct mfl_filter *filter,
                                     const struct mfl_hypothesis *hypothesis, const struct mfl_comparison *comparison)
{
    double worst_ut2 = 0, sum_ut2 = 0;
    if (comparison->count < DIPOLE_SENSORS)
        return (struct imbalance){0};
    for (size_t k = 0; k < comparison->count; k++) {
        struct vec3 error_ut = mfl_state_vector(hypothesis, mfl_error_state(model, comparison->sensors[k]));
        double off_ut2 = per_axis_square(vec3_add(mfl_residual_ut(filter, k), error_ut));
        worst_ut2 = MFL_MAX(worst_ut2, off_ut2);
        sum_ut2 += off_ut2;
    }
    return (struct imbalance){worst_ut2, (sum_ut2 - worst_ut2) / (double)(comparison->count - 1)};
}

/* The magnet's numbers are taken as unknown afresh in every batch, so nothing of it is learned as a bias. */
static bool adopt_dipole(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                         const struct mfl_comparison *comparison, bool stepped, double travel_m, double *cost)
{
    const struct mfl_parameters *p = model->parameters;
    struct mfl_dipole dipole = hypothesis->dipole;
    mfl_filter_draft(filter);
    mfl_filter_factor(filter);
    mfl_fit_dipole(filter, comparison, &dipole);
    struct mfl_likelihood likelihood = mfl_filter_factor(filter);

    double faintness = mfl_dipole_faintness(model, hypothesis, &dipole);
    if (!(likelihood.cost < *cost && likelihood.nis < p->outlier_gate * (double)filter->row_count) ||
        (stepped && faintness > 0.2))
        return false;
    const struct mfl_dipole *last = &hypothesis->dipole;
    struct vec3 moved_m = vec3_add_scaled(vec3_sub(dipole.place_m, last->place_m), last->wander, WANDER_M);
    dipole.wander = last->present ? vec3_scale(moved_m, 1 / (WANDER_M + travel_m)) : (struct vec3){1};
    dipole.faintness = last->present ? MFL_MIN(last->faintness, faintness) : faintness;
    hypothesis->dipole = dipole;
    *cost = likelihood.cost;
    return true;
}

double mfl_explain(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                   const struct mfl_comparison *comparison, const struct mfl_stride *stride)
{
    const struct mfl_parameters *p = model->parameters;
    double rows = (double)filter->row_count, stepped_s = hypothesis->stepped_s, elapsed_s = stride->batch->elapsed_s;
    double alone = 1 / square((double)comparison->count); /* One sensor has no others to bear it out. */
    double step_gate = p->step_gate * hypothesis->usual_nis * (1 + alone);
    bool stepped = hypothesis->compared && most_are_past(filter, step_gate * (stepped_s > 0 ? 0.5 : 1)) &&
                   came_at_once(filter, stride->batch);
    if (!hypothesis->compared && hypothesis->evidence.given && contradicts(p, filter, p->hint_gate * (1 + 3 * alone)))
        mfl_evidence_doubt(&hypothesis->evidence, p->step_doubt, hypothesis->body.position_m, model->length_m);
    mfl_filter_draft(filter);
    struct mfl_likelihood plain = mfl_filter_factor(filter);
    hypothesis->nis = MFL_MIN(plain.nis, rows);
    hypothesis->stepped_s = 0;
    if (!stepped)
        hypothesis->usual_nis +=
            (MFL_MIN(hypothesis->nis / rows, 3 * hypothesis->usual_nis + 0.01) - hypothesis->usual_nis) * elapsed_s /
            (NIS_S + elapsed_s);
    struct imbalance imbalance = imbalance_of(model, filter, hypothesis, comparison);
    double typical_ut2 = (2 * hypothesis->recent_ut2.x + hypothesis->recent_ut2.z) / 3 + hypothesis->map_ut2 / 2;
    if (!stepped && !hypothesis->dipole.present && plain.nis < rows + 3 * sqrt(2 * rows) &&
        imbalance.worst_ut2 <= p->outlier_gate * typical_ut2) {
        mfl_filter_correct(filter, &hypothesis->state);
        return plain.cost;
    }

    struct explanation best = {plain.cost}, trial = outliers(p, filter);
    if (trial.cost > 0)
        consider(filter, &trial, &best);
    trial = shift(p, filter);
    consider(filter, &trial, &best);

    if (comparison->count >= DIPOLE_SENSORS &&
        (hypothesis->dipole.present || imbalance.worst_ut2 > MAGNET_IMBALANCE * imbalance.others_ut2) &&
        adopt_dipole(model, filter, hypothesis, comparison, stepped, stride->travel_m, &best.cost)) {
        mfl_filter_correct(filter, &hypothesis->state);
        return best.cost;
    }
    hypothesis->dipole.present = false;
    if (!hypothesis->compared) {
        adopt_biases(model, filter, hypothesis, comparison);
    } else if (stepped) {
        /* Motors have started, or the robot has been carried off. Only driving on will tell. */
        hypothesis->stepped_s = stepped_s + elapsed_s;
        if (hypothesis->stepped_s <= SPIKE_S)
            return best.cost;
        hypothesis->stepped_s = 0;
        mfl_evidence_doubt(&hypothesis->evidence, p->step_doubt, hypothesis->body.position_m, model->length_m);
        adopt_biases(model, filter, hypothesis, comparison);
    } else {
        adopt_errors(model, filter, hypothesis, comparison, &best);
    }
    mfl_filter_correct(filter, &hypothesis->state);
    return best.cost;
}
