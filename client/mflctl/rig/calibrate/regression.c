/* Least median of squares, refined with Tukey's weights. */
#include "client/mflctl/rig/calibrate/calibrate.h"

#include <lapacke.h>

#include "proto/base/memory.h"
#include "proto/base/random.h"
#include "proto/base/statistics.h"
#include "proto/geometry.h"

#define SIGMA_PER_MEDIAN 1.4826 /* For the sizes of normal errors. */
#define TUKEY_SIGMAS 4.685      /* The usual cut-off, which costs clean data 5 % of its precision. */
#define JUDGED_ROWS 200
#define ROUNDS 12
#define RIDGE 1e-10
/* A row with more leverage than this decides a coefficient nearly alone, as a spike does beside a flat turn. */
#define MAX_LEVERAGE 0.3
#define ROWS_PER_TERM_TO_SPARE 10

double regression_predict(const struct regression *fit, const double *terms)
{
    double sum = 0;
    for (size_t i = 0; i < fit->term_count; i++)
        sum += fit->coefficients[i] * terms[i];
    return sum;
}

double regression_leverage(const struct regression *fit, const double *terms)
{
    double sum = 0;
    for (size_t i = 0; i < fit->term_count; i++)
        for (size_t j = 0; j < fit->term_count; j++)
            sum += terms[i] * fit->inverse_normal[i][j] * terms[j];
    return sum;
}

static void solve_weighted(const struct regression_row *rows, size_t count, struct regression *fit)
{
    size_t n = fit->term_count;
    double normal[MAX_TERMS][MAX_TERMS] = {0}, right[MAX_TERMS + 1][MAX_TERMS] = {0};
    for (const struct regression_row *row = rows; row < rows + count; row++)
        for (size_t i = 0; i < n; i++) {
            right[n][i] += row->weight * row->terms[i] * row->value;
            for (size_t j = 0; j <= i; j++)
                normal[i][j] += row->weight * row->terms[i] * row->terms[j];
        }
    for (size_t i = 0; i < n; i++) {
        normal[i][i] += RIDGE * (1 + normal[i][i]);
        right[i][i] = 1;
    }
    bool solved = LAPACKE_dposv(LAPACK_COL_MAJOR, 'U', (int)n, (int)n + 1, *normal, MAX_TERMS, *right, MAX_TERMS) == 0;
    for (size_t i = 0; i < n; i++) {
        fit->coefficients[i] = solved ? right[n][i] : 0;
        for (size_t j = 0; j < n; j++)
            fit->inverse_normal[i][j] = solved ? right[i][j] : (i == j) / RIDGE;
    }
}

static double misfit(const struct regression *fit, const struct regression_row *row)
{
    return fabs(row->value - regression_predict(fit, row->terms));
}

static double robust_sigma(const struct regression *fit, const struct regression_row *rows, size_t count)
{
    double *misfits = mfl_alloc(count, sizeof *misfits);
    for (size_t i = 0; i < count; i++)
        misfits[i] = misfit(fit, &rows[i]);
    double sigma = SIGMA_PER_MEDIAN * mfl_median(misfits, count);
    free(misfits);
    return sigma;
}

/* Least median of squares: of many exact fits to a few rows, the one that suits the better half of all rows. */
static struct regression fit_best_half(const struct regression_row *rows, size_t count, size_t term_count)
{
    struct regression_row judged[JUDGED_ROWS], drawn[MAX_TERMS];
    size_t judged_count = MFL_MIN(count, JUDGED_ROWS);
    for (size_t i = 0; i < judged_count; i++)
        judged[i] = rows[i * count / judged_count];
    struct mfl_random random = {1};
    struct regression best = {.term_count = term_count, .sigma = INFINITY}, trial = best;
    /* Enough for a dozen clean draws where a third of the rows are wild. */
    for (int draws = (int)(12 * pow(1.5, (double)term_count)); count > 0 && draws > 0; draws--) {
        for (size_t i = 0; i < term_count; i++) {
            drawn[i] = rows[mfl_random_bits(&random) % count];
            drawn[i].weight = 1;
        }
        solve_weighted(drawn, term_count, &trial);
        trial.sigma = robust_sigma(&trial, judged, judged_count);
        if (trial.sigma < best.sigma)
            best = trial;
    }
    return best;
}

struct regression regression_fit(struct regression_row *rows, size_t count, size_t term_count)
{
    struct regression fit = fit_best_half(rows, count, term_count);
    bool *alone = mfl_alloc(count, sizeof *alone), can_spare = count >= ROWS_PER_TERM_TO_SPARE * term_count;
    for (int round = 0; round < ROUNDS; round++) {
        double cut_off = TUKEY_SIGMAS * fmax(fit.sigma, sqrt(RIDGE));
        for (size_t i = 0; i < count; i++)
            rows[i].weight = alone[i] ? 0 : square(fmax(0, 1 - square(misfit(&fit, &rows[i]) / cut_off)));
        solve_weighted(rows, count, &fit);
        for (size_t i = 0; can_spare && i < count; i++)
            alone[i] |= rows[i].weight * regression_leverage(&fit, rows[i].terms) > MAX_LEVERAGE;
        fit.sigma = robust_sigma(&fit, rows, count);
    }
    free(alone);
    return fit;
}
