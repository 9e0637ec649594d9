#include "maps/fit/algebra/sparse.h"

#include <string.h>
#include <suitesparse/cs.h>

#include "proto/base/random.h"
#include "proto/base/statistics.h"
#include "proto/geometry.h"

#define FREEDOM 4     /* Of Student's law. */
#define NOISE_DOUBT 3 /* The number of rows that a noise's least scale is worth. */
#define PROBES 2      /* For each trace that is estimated. */
#define SETTLED 1.15  /* Scales that change by less than this factor are not worth another round. */
#define MOST_NOISES 16

struct mfl_system {
    int size;
    MFL_ARRAY(struct mfl_system_row) rows;
    cs_di *triplets, *blocks; /* The blocks' upper triangle, before and after the first solve. */
    double *gradient, *step, *weights;
    cs_dis *ordering;
    cs_din *factor;
};

/* CXSparse reports a want of memory by NULL, which ends the process here as it does elsewhere. */
static void *made(void *result)
{
    if (!result)
        mfl_out_of_memory();
    return result;
}

struct mfl_system *mfl_system_create(size_t size)
{
    struct mfl_system *system = mfl_alloc(1, sizeof *system);
    system->size = (int)size;
    system->triplets = made(cs_di_spalloc((int)size, (int)size, 1, 1, 1));
    system->gradient = mfl_alloc(size, sizeof(double));
    system->step = mfl_alloc(size, sizeof(double));
    return system;
}

void mfl_system_destroy(struct mfl_system **system)
{
    struct mfl_system *s = *system;
    if (!s)
        return;
    cs_di_spfree(s->triplets);
    cs_di_spfree(s->blocks);
    cs_di_sfree(s->ordering);
    cs_di_nfree(s->factor);
    free(s->rows.items);
    free(s->gradient);
    free(s->step);
    free(s->weights);
    free(s);
    *system = NULL;
}

void mfl_system_add_row(struct mfl_system *system, struct mfl_system_row row)
{
    *MFL_PUSH(&system->rows) = row;
}

void mfl_system_add_block(struct mfl_system *system, const int *unknowns, size_t count, const double *hessian,
                          const double *gradient)
{
    for (size_t j = 0; j < count; j++) {
        system->gradient[unknowns[j]] += gradient[j];
        for (size_t i = 0; i <= j; i++)
            if (!cs_di_entry(system->triplets, MFL_MIN(unknowns[i], unknowns[j]), MFL_MAX(unknowns[i], unknowns[j]),
                             hessian[j * count + i]))
                mfl_out_of_memory();
    }
}

static double row_times(const struct mfl_system_row *row, const double *vector)
{
    double sum = 0;
    for (int k = 0; k < MFL_ROW_TERMS; k++)
        sum += row->terms[k].factor * vector[row->terms[k].unknown];
    return sum;
}

static void add_row_to(const struct mfl_system_row *row, double times, double *vector)
{
    for (int k = 0; k < MFL_ROW_TERMS; k++)
        vector[row->terms[k].unknown] += times * row->terms[k].factor;
}

void mfl_system_guess_noise(const struct mfl_system *system, struct mfl_noise *noise)
{
    MFL_ARRAY(double) sizes = {0};
    MFL_EACH (row, &system->rows)
        if (row->noise == noise)
            *MFL_PUSH(&sizes) = fabs(row->residual) / row->sigma;
    noise->scale = fmax(noise->scale, 1.48 * mfl_median(sizes.items, sizes.count));
    free(sizes.items);
}

/* The square root of each row's weight, by its residual after the step so far. */
static void weigh(struct mfl_system *system)
{
    for (size_t i = 0; i < system->rows.count; i++) {
        const struct mfl_system_row *row = &system->rows.items[i];
        double sigma = row->sigma * (row->noise ? row->noise->scale : 1), share = 1;
        if (row->noise && row->noise->robust)
            share = (FREEDOM + 1) / (FREEDOM + square((row->residual + row_times(row, system->step)) / sigma));
        system->weights[i] = sqrt(share) / sigma;
    }
}

static int is_upper(int row, int column, double value, void *unused)
{
    (void)value, (void)unused;
    return row <= column;
}

static cs_di *normal_matrix(const struct mfl_system *system)
{
    int rows = (int)system->rows.count, count = 0;
    cs_di *transposed = made(cs_di_spalloc(system->size, rows, rows * MFL_ROW_TERMS, 1, 0));
    for (int i = 0; i < rows; i++) {
        transposed->p[i] = count;
        for (int k = 0; k < MFL_ROW_TERMS; k++) {
            struct mfl_term term = system->rows.items[i].terms[k];
            transposed->i[count] = term.unknown;
            transposed->x[count] = term.factor * system->weights[i];
            count += term.factor != 0;
        }
    }
    transposed->p[rows] = count;
    cs_di *jacobian = made(cs_di_transpose(transposed, 1)), *product = made(cs_di_multiply(transposed, jacobian));
    cs_di_spfree(transposed);
    cs_di_spfree(jacobian);
    cs_di_fkeep(product, is_upper, NULL);
    cs_di *sum = made(cs_di_add(product, system->blocks, 1, 1));
    cs_di_spfree(product);
    return sum;
}

static bool factorise(struct mfl_system *system)
{
    cs_di *normal = normal_matrix(system);
    if (!system->ordering)
        system->ordering = made(cs_di_schol(1, normal));
    cs_di_nfree(system->factor);
    system->factor = cs_di_chol(normal, system->ordering);
    cs_di_spfree(normal);
    return system->factor;
}

static void divide(const struct mfl_system *system, double *vector)
{
    double *permuted = mfl_alloc((size_t)system->size, sizeof *permuted);
    cs_di_ipvec(system->ordering->pinv, vector, permuted, system->size);
    cs_di_lsolve(system->factor->L, permuted);
    cs_di_ltsolve(system->factor->L, permuted);
    cs_di_pvec(system->ordering->pinv, permuted, vector, system->size);
    free(permuted);
}

/* How many of a noise's rows the rest of the problem checks: the trace of their residual projector, by Hutchinson's
 * probes. */
static double redundancy(const struct mfl_system *system, const struct mfl_noise *noise)
{
    size_t size = (size_t)system->size;
    double *probe = mfl_alloc(2 * size, sizeof *probe), *answer = probe + size, sum = 0;
    struct mfl_random random = {1};
    for (int n = 0; n < PROBES; n++) {
        memset(probe, 0, size * sizeof *probe);
        for (size_t i = 0; i < system->rows.count; i++) {
            if (system->rows.items[i].noise == noise) {
                add_row_to(&system->rows.items[i],
                           mfl_random_bits(&random) & 1 ? system->weights[i] : -system->weights[i], probe);
                sum++;
            }
        }
        memcpy(answer, probe, size * sizeof *probe);
        divide(system, answer);
        for (size_t k = 0; k < size; k++)
            sum -= probe[k] * answer[k];
    }
    free(probe);
    return fmax(sum / PROBES, 0);
}

/* Returns whether the scales have settled. */
static bool estimate_noises(const struct mfl_system *system)
{
    struct mfl_noise *noises[MOST_NOISES];
    double misfits[MOST_NOISES] = {0};
    size_t count = 0;
    for (size_t i = 0; i < system->rows.count; i++) {
        const struct mfl_system_row *row = &system->rows.items[i];
        size_t n = 0;
        while (n < count && noises[n] != row->noise)
            n++;
        if (!row->noise || row->noise->least == 0 || n == MOST_NOISES)
            continue;
        if (n == count)
            noises[count++] = row->noise;
        misfits[n] += square(system->weights[i] * (row->residual + row_times(row, system->step)));
    }
    bool settled = true;
    for (size_t n = 0; n < count; n++) {
        struct mfl_noise *noise = noises[n];
        double was = noise->scale, doubt = NOISE_DOUBT * square(noise->least / was);
        noise->scale = fmax(noise->least, was * sqrt((misfits[n] + doubt) / (redundancy(system, noise) + NOISE_DOUBT)));
        settled &= noise->scale < SETTLED * was && was < SETTLED * noise->scale;
    }
    return settled && count;
}

const double *mfl_system_solve(struct mfl_system *system, int rounds)
{
    system->blocks = made(cs_di_compress(system->triplets));
    system->triplets = cs_di_spfree(system->triplets);
    if (!cs_di_dupl(system->blocks))
        mfl_out_of_memory();
    system->weights = mfl_alloc(system->rows.count, sizeof(double));
    for (int round = 0; round < rounds; round++) {
        weigh(system);
        if (!factorise(system))
            return NULL;
        for (int k = 0; k < system->size; k++)
            system->step[k] = -system->gradient[k];
        for (size_t i = 0; i < system->rows.count; i++)
            add_row_to(&system->rows.items[i], -system->rows.items[i].residual * square(system->weights[i]),
                       system->step);
        divide(system, system->step);
        for (int k = 0; k < system->size; k++)
            if (!isfinite(system->step[k]))
                return NULL;
        if (estimate_noises(system))
            break;
    }
    return system->step;
}

/* Solves L' x = z for all draws in one pass over the factor, which is too large for the caches. */
double *mfl_system_draw_errors(const struct mfl_system *system, size_t count)
{
    const cs_di *factor = system->factor->L;
    size_t size = (size_t)system->size;
    double *permuted = mfl_alloc(size * count, sizeof *permuted), *errors = mfl_alloc(size * count, sizeof *errors);
    struct mfl_random random = {1};
    for (size_t j = size; j-- > 0;) {
        double *own = permuted + j * count;
        for (size_t draw = 0; draw < count; draw++)
            own[draw] = mfl_random_uniform(&random, -1, 1) * sqrt(3);
        for (int p = factor->p[j] + 1; p < factor->p[j + 1]; p++) {
            const double *later = permuted + (size_t)factor->i[p] * count, entry = factor->x[p];
#pragma omp simd
            for (size_t draw = 0; draw < count; draw++)
                own[draw] -= entry * later[draw];
        }
        for (size_t draw = 0; draw < count; draw++)
            own[draw] /= factor->x[factor->p[j]];
    }
    for (size_t k = 0; k < size; k++)
        memcpy(errors + k * count, permuted + (size_t)system->ordering->pinv[k] * count, count * sizeof *errors);
    free(permuted);
    return errors;
}
