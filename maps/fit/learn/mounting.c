/* A greedy search over swaps, flips and turns of axes. */
#include "maps/fit/learn/learn.h"

#include <cblas.h>
#include <lapacke.h>

#include "maps/fit/learn/patches.h"

#define PATCHES 32
#define AXIS_ORDERS 48  /* The ways to swap and flip three axes. */
#define YAW_STEPS 18    /* In a quarter turn. */
#define LEAST_GAIN 0.25 /* A turn must remove this much of its sensors' share of the misfit. */
/* That of a turn by 22 degrees. The calibration finds smaller ones, and finds them better. */
#define SLIGHT_TRACE 2.85
#define BIAS_UT 30.0

/* Turns for the sensors, and how badly the field would then suit the prior: t' matrix t, with their entries in t. */
struct problem {
    size_t sensors, size;
    double *matrix;
    struct mat3 turns[MFL_MAX_SENSORS];
};

/* The sensors from `first` up to `end` take one more turn. */
struct move {
    size_t first, end;
    struct mat3 turn;
    double gain;
};

/* The first AXIS_ORDERS only swap and flip, the first eight only flip; later ones also turn about the body's z. */
static struct mat3 candidate(int index)
{
    static const int orders[6][3] = {{0, 1, 2}, {1, 0, 2}, {0, 2, 1}, {2, 1, 0}, {1, 2, 0}, {2, 0, 1}};
    int step = index / AXIS_ORDERS;
    struct mat3 swap = {0}, yaw = quat_to_mat3(quat_from_yaw(step * M_PI / 2 / YAW_STEPS));
    for (int axis = 0; axis < 3; axis++)
        swap.m[axis][orders[index % AXIS_ORDERS / 8][axis]] = index >> axis & 1 ? -1 : 1;
    return mat3_mul(&yaw, &swap);
}

static double trace(struct mat3 a)
{
    return a.m[0][0] + a.m[1][1] + a.m[2][2];
}

/* Takes the gains' part of the equations, with whatever biases would fit each choice of them best. */
static struct problem form_problem(const struct mfl_job *job, bool assume_floor)
{
    struct mfl_equations equations = mfl_equations_gather(job, PATCHES, assume_floor);
    size_t size = 9 * equations.sensors, biases = 3 * equations.sensors * equations.logs, total = biases + size,
           count = 0;
    size_t *unknowns = mfl_alloc(total, sizeof *unknowns);
    for (size_t i = 0; i < biases; i++)
        unknowns[count++] =
            mfl_unknown_bias(&equations, i / 3 / equations.sensors, i / 3 % equations.sensors, (int)(i % 3));
    for (size_t i = 0; i < size; i++)
        unknowns[count++] = mfl_unknown_gain(i / 9, (int)(i % 9 / 3), (int)(i % 3));
    double *factor = mfl_alloc(total * total, sizeof *factor);
    for (size_t j = 0; j < total; j++) {
        for (size_t i = j; i < total; i++)
            factor[j * total + i] = equations.matrix[unknowns[j] * equations.size + unknowns[i]];
        factor[j * total + j] += 1e-6 * factor[j * total + j] + 1 / square(BIAS_UT);
    }
    struct problem problem = {equations.sensors, size, mfl_alloc(size * size, sizeof(double))};
    /* The last block of a Cholesky factor is the factor of what is left once the first unknowns are solved for. */
    if (LAPACKE_dpotrf(LAPACK_COL_MAJOR, 'L', (int)total, factor, (int)total) == 0) {
        const double *last = factor + biases * (total + 1);
        cblas_dgemm(CblasColMajor, CblasNoTrans, CblasTrans, (int)size, (int)size, (int)size, 1, last, (int)total, last,
                    (int)total, 0, problem.matrix, (int)size);
    } else {
        mfl_job_fail(job, "the sensors' mountings");
    }
    for (size_t sensor = 0; sensor < problem.sensors; sensor++)
        problem.turns[sensor] = MAT3_IDENTITY;
    free(factor);
    free(unknowns);
    mfl_equations_free(&equations);
    return problem;
}

/* The misfit as a function of a move's turn u, with a 1 after its nine entries: u' terms u. */
struct quadratic {
    double terms[10][10];
};

static struct quadratic quadratic_for(const struct problem *problem, size_t first, size_t end)
{
    int size = (int)problem->size;
    double *basis = mfl_alloc(20 * problem->size, sizeof *basis), *product = basis + 10 * problem->size;
    for (size_t i = 0; i < problem->size; i++) {
        size_t sensor = i / 9, row = i % 9 / 3, column = i % 3;
        if (sensor < first || sensor >= end)
            basis[9 * problem->size + i] = problem->turns[sensor].m[row][column];
        else
            for (size_t k = 0; k < 3; k++)
                basis[(3 * row + k) * problem->size + i] = problem->turns[sensor].m[k][column];
    }
    struct quadratic quadratic;
    cblas_dsymm(CblasColMajor, CblasLeft, CblasLower, size, 10, 1, problem->matrix, size, basis, size, 0, product,
                size);
    cblas_dgemm(CblasColMajor, CblasTrans, CblasNoTrans, 10, 10, size, 1, basis, size, product, size, 0,
                (double *)&quadratic, 10);
    free(basis);
    return quadratic;
}

static double misfit_after(const struct quadratic *quadratic, struct mat3 turn)
{
    double entries[10] = {[9] = 1}, sum = 0;
    for (int i = 0; i < 9; i++)
        entries[i] = turn.m[i / 3][i % 3];
    for (int i = 0; i < 10; i++)
        for (int j = 0; j < 10; j++)
            sum += entries[i] * quadratic->terms[i][j] * entries[j];
    return sum;
}

/* Replaces `best` if these sensors have a move that is worth making, and gains more. */
static void offer_move(const struct problem *problem, size_t first, size_t end, struct move *best)
{
    struct quadratic quadratic = quadratic_for(problem, first, end);
    double present = misfit_after(&quadratic, MAT3_IDENTITY), share = (double)(end - first) / (double)problem->sensors;
    for (int index = 1; index < AXIS_ORDERS * YAW_STEPS; index++) {
        struct mat3 turn = candidate(index);
        double left = misfit_after(&quadratic, turn);
        /* An odd angle has to earn its place over a plain swap. */
        double gain = present - left - (index < AXIS_ORDERS ? 0 : 0.1 * share * left);
        if (trace(turn) < SLIGHT_TRACE && gain > fmax(best->gain, LEAST_GAIN * share * present))
            *best = (struct move){first, end, turn, gain};
    }
}

/* Returns whether any sensor was turned. */
static bool solve(struct problem *problem)
{
    size_t round = 0;
    for (; round < 2 * problem->sensors + 1; round++) {
        struct move move = {0};
        for (size_t sensor = 0; sensor < problem->sensors; sensor++)
            offer_move(problem, sensor, sensor + 1, &move);
        offer_move(problem, 0, problem->sensors, &move);
        if (move.end == 0)
            break;
        for (size_t sensor = move.first; sensor < move.end; sensor++)
            problem->turns[sensor] = mat3_mul(&move.turn, &problem->turns[sensor]);
    }
    return round > 0;
}

/* A field and its opposite suit a prior alike, and on a floor its mirror image may too. Prefers what leaves most
 * sensors as the rig had them, and then what puts the steel underfoot. */
static struct mat3 likeliest_signs(const struct problem *problem)
{
    static const int flips[] = {0, 3, 4, 7};
    struct quadratic quadratic = quadratic_for(problem, 0, problem->sensors);
    struct mat3 best = MAT3_IDENTITY;
    double best_odds = 0;
    for (size_t i = 0; i < COUNT(flips); i++) {
        struct mat3 flip = candidate(flips[i]);
        double odds = 0;
        for (size_t sensor = 0; sensor < problem->sensors; sensor++)
            odds += exp(trace(mat3_mul(&flip, &problem->turns[sensor]))) / misfit_after(&quadratic, flip);
        if (odds > best_odds) {
            best = flip;
            best_odds = odds;
        }
    }
    return best;
}

void mfl_mounting_correct(struct mfl_job *job)
{
    struct problem problem = form_problem(job, false);
    if (solve(&problem)) {
        free(problem.matrix);
        problem.matrix = form_problem(job, true).matrix;
        struct mat3 signs = likeliest_signs(&problem);
        for (size_t sensor = 0; sensor < problem.sensors; sensor++)
            if (job->survey->tallies[sensor].missing < job->survey->tallies[sensor].given)
                mfl_survey_remount(job->survey, sensor, mat3_mul(&signs, &problem.turns[sensor]));
        mfl_job_recut(job);
    }
    free(problem.matrix);
}
