/* The model's hyperparameters, and how well it then foretells a pass. */
#include "maps/fit/learn/learn.h"

#include "maps/fit/learn/patches.h"
#include "proto/base/statistics.h"

/* ---- The prior */

#define PATCHES 32
#define PATCH_BINS 80
#define ROUNDS 5
#define CHECK_PATCHES 100
#define CHECK_BINS 120
#define CHECK_NEAR_M 1.0
/* Each patch may be rougher or smoother than the prior says, as under Student's law with this many degrees of
 * freedom. So a few disturbed patches do not decide for all. */
#define FREEDOM 30
/* A pass between two others says nothing of broad features, so the others' own probability counts a little too. */
#define OTHERS_SHARE 0.3
/* The spread, in logarithms, by which numbers are held to the first guess where a survey says little. */
#define GUESS_SPREAD 0.7

enum { NUMBERS = 2 * MFL_SCALES + 2 };

static const struct mfl_gp_prior usual = {{{4, 0.55}, {2, 1.1}}, 0.2, 0.2};

static double *number(struct mfl_gp_prior *prior, int index)
{
    if (index >= 2 * MFL_SCALES)
        return index % 2 ? &prior->pass_ut : &prior->segment_ut;
    return index % 2 ? &prior->scales[index / 2].length_m : &prior->scales[index / 2].sigma_ut;
}

static double number_of(struct mfl_gp_prior prior, int index)
{
    return *number(&prior, index);
}

struct mfl_gp_prior mfl_prior_first_guess(const struct mfl_gp_prior *given)
{
    struct mfl_gp_prior guess = *given;
    for (int i = 0; i < NUMBERS; i++)
        if (*number(&guess, i) == 0)
            *number(&guess, i) = number_of(usual, i);
    return guess;
}

struct trial {
    struct mfl_survey_patch patch;
    struct mfl_bins others; /* All passes but the centre's. */
    double negative_log_likelihood;
};

struct search {
    const struct mfl_job *job;
    struct mfl_gp_prior prior;
    struct trial *trials;
    size_t count;
};

/* The negative logarithm of the bins' probability, but for a constant. */
static double negative_log_likelihood(const struct search *search, const struct mfl_bins *bins)
{
    if (!bins->count)
        return 0;
    struct mfl_gp gp = mfl_job_fit_gp(search->job, &search->prior, bins);
    double sum = (gp.log_determinant + (gp.size + FREEDOM) * log1p(gp.misfit / FREEDOM)) / 2;
    mfl_gp_free(&gp);
    return sum;
}

static void run_trial(void *context, size_t index)
{
    struct search *search = context;
    struct trial *trial = &search->trials[index];
    /* The probability of one pass given the others is that of all over that of the others. */
    trial->negative_log_likelihood = negative_log_likelihood(search, &trial->patch.bins) -
                                     (1 - OTHERS_SHARE) * negative_log_likelihood(search, &trial->others);
}

static double cost(struct search *search, struct mfl_gp_prior prior)
{
    search->prior = prior;
    mfl_job_parallel_for(search->job, NULL, search->count, run_trial, search);
    double sum = 0;
    for (size_t i = 0; i < search->count; i++)
        sum += search->trials[i].negative_log_likelihood;
    for (int i = 0; i < NUMBERS; i++)
        sum += square(log(number_of(prior, i) / number_of(usual, i)) / GUESS_SPREAD) / 2;
    return sum;
}

/* Multiplies each number by exp(step * direction), within what single precision and the grid can bear. */
static struct mfl_gp_prior moved(struct mfl_gp_prior prior, const double direction[NUMBERS], double step)
{
    for (int i = 0; i < NUMBERS; i++)
        if (direction[i] != 0)
            *number(&prior, i) = clamp(*number(&prior, i) * exp(step * direction[i]), number_of(usual, i) / 20,
                                       number_of(usual, i) * 20);
    return prior;
}

/* One step to the bottom of the parabola through three costs along a direction. */
static void descend(struct search *search, struct mfl_gp_prior *best, double *best_cost,
                    const double direction[NUMBERS], double step)
{
    struct mfl_gp_prior tried[3] = {moved(*best, direction, -step), moved(*best, direction, step)};
    double costs[3] = {cost(search, tried[0]), cost(search, tried[1])};
    double bend = fmax(costs[0] + costs[1] - 2 * *best_cost, 1e-9);
    tried[2] = moved(*best, direction, step * clamp((costs[0] - costs[1]) / (2 * bend), -3, 3));
    costs[2] = cost(search, tried[2]);
    for (int i = 0; i < 3; i++) {
        if (costs[i] < *best_cost) {
            *best = tried[i];
            *best_cost = costs[i];
        }
    }
}

/* Along each number in turn, and then along the way that the whole round went, which follows a slanting valley. */
static struct mfl_gp_prior minimise(struct search *search, const struct mfl_gp_prior *given)
{
    struct mfl_gp_prior best = search->job->prior;
    double best_cost = cost(search, best), last_cost = INFINITY;
    for (int round = 0; round < ROUNDS && best_cost < last_cost - 0.1 * (double)search->count; round++) {
        struct mfl_gp_prior start = best;
        double went[NUMBERS];
        last_cost = best_cost;
        mfl_job_progress(search->job, "model", (size_t)round, ROUNDS);
        for (int i = NUMBERS - 1; i >= 0; i--) {
            double direction[NUMBERS] = {0};
            direction[i] = 1;
            if (number_of(*given, i) == 0)
                descend(search, &best, &best_cost, direction, 0.25);
            went[i] = log(number_of(best, i) / number_of(start, i));
        }
        descend(search, &best, &best_cost, went, 0.4);
    }
    mfl_job_progress(search->job, "model", ROUNDS, ROUNDS);
    return best;
}

void mfl_prior_learn(struct mfl_job *job, const struct mfl_gp_prior *given)
{
    bool all_given = true;
    for (int i = 0; i < NUMBERS; i++)
        all_given &= number_of(*given, i) != 0;
    if (all_given)
        return;
    struct mfl_selection centres = mfl_patch_centres(job, PATCHES, PATCH_BINS);
    struct search search = {job, job->prior, mfl_alloc(centres.count, sizeof *search.trials), centres.count};
    for (size_t i = 0; i < search.count; i++) {
        search.trials[i].patch = mfl_patch_around(job, centres.items[i], PATCH_BINS, MFL_POOL_EACH_PASS);
        search.trials[i].others = mfl_patch_other_passes(&search.trials[i].patch);
    }
    job->prior = minimise(&search, given);
    for (size_t i = 0; i < search.count; i++) {
        mfl_patch_free(&search.trials[i].patch);
        free(search.trials[i].others.items);
    }
    free(search.trials);
    free(centres.items);
}

void mfl_prior_learn_from(struct mfl_job *job, const struct mfl_gp_prior *given, const struct mfl_bins *patches,
                          size_t count)
{
    struct search search = {job, job->prior, mfl_alloc(count, sizeof *search.trials), count};
    for (size_t i = 0; i < count; i++)
        search.trials[i].patch.bins = patches[i];
    job->prior = minimise(&search, given);
    free(search.trials);
}

/* ---- Each sensor's noise */

#define NOISE_PATCHES 48
#define NOISE_BINS 100

struct comparison {
    const struct mfl_job *job;
    struct mfl_selection centres;
    double (*errors_ut2)[MFL_MAX_SENSORS]; /* For each patch; NaN for a sensor that is not in it. */
};

static void compare_patch(void *context, size_t index)
{
    const struct comparison *comparison = context;
    struct mfl_survey_patch patch =
        mfl_patch_around(comparison->job, comparison->centres.items[index], NOISE_BINS, MFL_POOL_ALL);
    double sums_ut2[MFL_MAX_SENSORS] = {0}, counts[MFL_MAX_SENSORS] = {0};
    struct mfl_gp gp =
        patch.bins.count ? mfl_job_fit_gp(comparison->job, &comparison->job->prior, &patch.bins) : (struct mfl_gp){0};
    for (size_t n = 0; n < patch.bins.count; n++) {
        const struct mfl_bin *bin = &patch.bins.items[n];
        for (size_t i = bin->first; i < bin->first + bin->count; i++) {
            const struct mfl_segment *segment = patch.segments.items[i];
            sums_ut2[segment->sensor] +=
                square(vec3_distance(mfl_gp_field(&gp, segment->position_m), mfl_segment_field(segment)));
            counts[segment->sensor]++;
        }
    }
    for (size_t sensor = 0; sensor < MFL_MAX_SENSORS; sensor++)
        comparison->errors_ut2[index][sensor] = counts[sensor] > 0 ? sums_ut2[sensor] / counts[sensor] : NAN;
    mfl_gp_free(&gp);
    mfl_patch_free(&patch);
}

void mfl_noise_learn_shares(struct mfl_job *job)
{
    size_t sensors = job->survey->rig.sensor_count, measured = 0;
    if (sensors < 2)
        return;
    struct comparison comparison = {job, mfl_patch_centres(job, NOISE_PATCHES, NOISE_BINS)};
    size_t patches = comparison.centres.count;
    comparison.errors_ut2 = mfl_alloc(patches, sizeof *comparison.errors_ut2);
    mfl_job_parallel_for(job, NULL, patches, compare_patch, &comparison);
    double *column = mfl_alloc(patches, sizeof *column), typical_ut2[MFL_MAX_SENSORS], ranked_ut2[MFL_MAX_SENSORS];
    for (size_t sensor = 0; sensor < sensors; sensor++) {
        size_t count = 0;
        for (size_t patch = 0; patch < patches; patch++)
            if (comparison.errors_ut2[patch][sensor] > 0)
                column[count++] = comparison.errors_ut2[patch][sensor];
        typical_ut2[sensor] = mfl_median(column, count);
        if (count)
            ranked_ut2[measured++] = typical_ut2[sensor];
    }
    double middle_ut2 = mfl_median(ranked_ut2, measured);
    for (size_t sensor = 0; sensor < sensors; sensor++)
        if (!isnan(typical_ut2[sensor]))
            job->survey->noise_shares[sensor] = clamp(typical_ut2[sensor] / middle_ut2, 0.25, 1e4);
    free(column);
    free(comparison.errors_ut2);
    free(comparison.centres.items);
}

/* ---- The held-out error */

struct check {
    const struct mfl_job *job;
    struct mfl_selection centres;
    struct result {
        bool near; /* Whether another pass is; the rest is 0 if not. */
        double error_ut2, across_ut, along_ut;
    } * results;
};

/* Of some bins, the one whose distance from a place is nearest to this. NULL if there are none. */
static const struct mfl_bin *bin_at(const struct mfl_bins *bins, size_t pass, struct vec3 place_m, double distance_m)
{
    const struct mfl_bin *best = NULL;
    MFL_EACH (bin, bins)
        if ((pass == SIZE_MAX || bin->pass == pass) &&
            (!best || fabs(vec3_distance(bin->position_m, place_m) - distance_m) <
                          fabs(vec3_distance(best->position_m, place_m) - distance_m)))
            best = bin;
    return best;
}

static void check_centre(void *context, size_t index)
{
    const struct check *check = context;
    const struct mfl_segment *centre = check->centres.items[index];
    struct vec3 place_m = centre->position_m, field_ut = mfl_segment_field(centre);
    struct mfl_survey_patch patch = mfl_patch_around(check->job, centre, CHECK_BINS, MFL_POOL_EACH_PASS);
    struct mfl_bins others = mfl_patch_other_passes(&patch);
    const struct mfl_bin *across = bin_at(&others, SIZE_MAX, place_m, 0);
    if (across && vec3_distance(across->position_m, place_m) < CHECK_NEAR_M) {
        const struct mfl_bin *along = bin_at(&patch.bins, mfl_patch_own_pass(&patch), place_m,
                                             vec3_distance(across->position_m, place_m) + mfl_job_bin_m(check->job));
        struct mfl_gp gp = mfl_job_fit_gp(check->job, &check->job->prior, &others);
        check->results[index] =
            (struct result){true, square(vec3_distance(mfl_gp_field(&gp, place_m), field_ut)) / 3,
                            vec3_distance(across->field_ut, field_ut), vec3_distance(along->field_ut, field_ut)};
        mfl_gp_free(&gp);
    }
    free(others.items);
    mfl_patch_free(&patch);
}

struct mfl_held_out mfl_prior_held_out(const struct mfl_job *job)
{
    struct check check = {job, mfl_patch_centres(job, CHECK_PATCHES, 10)};
    check.results = mfl_alloc(check.centres.count, sizeof *check.results);
    mfl_job_parallel_for(job, NULL, check.centres.count, check_centre, &check);
    double sum_ut2 = 0, across_ut = 0, along_ut = 0, count = 0;
    for (const struct result *result = check.results; result < check.results + check.centres.count; result++) {
        sum_ut2 += result->error_ut2;
        across_ut += result->across_ut;
        along_ut += result->along_ut;
        count += result->near;
    }
    free(check.results);
    free(check.centres.items);
    return count > 0 ? (struct mfl_held_out){sqrt(sum_ut2 / count), across_ut / along_ut}
                     : (struct mfl_held_out){NAN, NAN};
}
