#include "maps/fit/learn/mounting.h"

#include <lapacke.h>

#include "maps/fit/learn/evidence.h"
#include "maps/fit/survey/corrected.h"

#define FRAME_SAMPLES 2000
#define FIELD_PATCHES 24
#define AXIS_ORDERS 48 /* The ways to swap and flip three axes. */
#define YAW_STEPS 90   /* In a quarter turn. */
/* A turn is made only if it leaves at most this share of the misfit. */
#define SENSOR_MISFIT_SHARE 0.5
#define FIELD_MISFIT_SHARE 0.75

/* Candidate 0 changes nothing. The first AXIS_ORDERS only swap and flip; later ones also turn about the body's z. */
static struct mat3 candidate(int index)
{
    static const int orders[6][3] = {{0, 1, 2}, {1, 0, 2}, {0, 2, 1}, {2, 1, 0}, {1, 2, 0}, {2, 0, 1}};
    int step = index / AXIS_ORDERS;
    struct mat3 swap = {0}, yaw = quat_to_mat3(quat_from_yaw(step * M_PI / 2 / YAW_STEPS));
    for (int axis = 0; axis < 3; axis++)
        swap.m[axis][orders[index % AXIS_ORDERS / 8][axis]] = index >> axis & 1 ? -1 : 1;
    return mat3_mul(&yaw, &swap);
}

/* A misfit as a function of a turn's nine entries t: constant - 2 pull' t + t' matrix t. */
struct misfit {
    double constant, pull[9], matrix[9][9];
};

static double misfit_of(const struct misfit *misfit, struct mat3 turn)
{
    double sum = misfit->constant;
    for (int i = 0; i < 9; i++) {
        double factor = -2 * misfit->pull[i];
        for (int j = 0; j < 9; j++)
            factor += misfit->matrix[i][j] * turn.m[j / 3][j % 3];
        sum += factor * turn.m[i / 3][i % 3];
    }
    return sum;
}

/* Each freedom must earn its place: swapping over doing nothing, and an odd angle over swapping. */
static int best_candidate(const struct misfit *misfit, double share)
{
    int best = 0;
    double least = misfit_of(misfit, MAT3_IDENTITY);
    for (int index = 1; index < AXIS_ORDERS * YAW_STEPS; index++) {
        double value = misfit_of(misfit, candidate(index)) / (index < AXIS_ORDERS ? share : 0.9 * share);
        if (value < least) {
            least = value;
            best = index;
        }
    }
    return best;
}

/* Of the turned sensor against the reference, each log's mean aside, as that holds the biases. */
static struct misfit disagreement(const struct mfl_survey *survey, size_t sensor, size_t reference)
{
    struct misfit misfit = {0};
    for (const struct mfl_survey_log *log = survey->logs.items; log < survey->logs.items + survey->logs.count; log++) {
        struct vec3 own_mean = {0}, other_mean = {0};
        double count = 0;
        for (size_t frame = 0; frame < log->times_s.count; frame += log->times_s.count / FRAME_SAMPLES + 1) {
            struct vec3 own = vec3_sub(mfl_survey_reading(survey, log, frame, sensor), own_mean);
            struct vec3 other = vec3_sub(mfl_survey_reading(survey, log, frame, reference), other_mean);
            if (isnan(own.x + other.x))
                continue;
            double weight = count / (count + 1); /* Welford's running covariance. */
            count++;
            own_mean = vec3_add_scaled(own_mean, own, 1 / count);
            other_mean = vec3_add_scaled(other_mean, other, 1 / count);
            misfit.constant += weight * (vec3_dot(own, own) + vec3_dot(other, other));
            for (int i = 0; i < 9; i++)
                misfit.pull[i] += weight * vec3_at(other, i / 3) * vec3_at(own, i % 3);
        }
    }
    return misfit;
}

/* The sensor that agrees best with the others. */
static size_t most_usual_sensor(const struct mfl_survey *survey)
{
    double agreements[MFL_MAX_SENSORS] = {0};
    size_t best = 0;
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++) {
        for (size_t other = sensor + 1; other < survey->rig.sensor_count; other++) {
            struct misfit misfit = disagreement(survey, sensor, other);
            double agreement =
                misfit.constant > 0 ? fmax(1 - misfit_of(&misfit, MAT3_IDENTITY) / misfit.constant, 0.01) : 0;
            agreements[sensor] += agreement;
            agreements[other] += agreement;
        }
        if (agreements[sensor] > agreements[best])
            best = sensor;
    }
    return best;
}

void mfl_mounting_match_sensors(struct mfl_survey *survey)
{
    size_t reference = most_usual_sensor(survey);
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++) {
        struct misfit misfit = disagreement(survey, sensor, reference);
        int best = sensor == reference ? 0 : best_candidate(&misfit, SENSOR_MISFIT_SHARE);
        if (best && misfit_of(&misfit, candidate(best)) < SENSOR_MISFIT_SHARE * misfit.constant)
            mfl_survey_remount(survey, sensor, candidate(best));
    }
}

/* The prior's misfit when all sensors are turned alike, with whatever biases then fit best. */
static struct misfit common_misfit(const struct mfl_evidence *evidence)
{
    size_t size = evidence->size, first = mfl_unknown_clock(evidence, 0), rest = size - first;
    double *coupling = mfl_alloc(9 * rest, sizeof *coupling), *solved = mfl_alloc(9 * rest, sizeof *solved);
    struct misfit misfit = {0};
    for (size_t sensor = 0; sensor < evidence->sensors; sensor++) {
        for (int i = 0; i < 9; i++) {
            const double *row = &evidence->matrix[mfl_unknown_gain(sensor, i / 3, i % 3) * size];
            for (size_t other = 0; other < evidence->sensors; other++)
                for (int j = 0; j < 9; j++)
                    misfit.matrix[i][j] += row[mfl_unknown_gain(other, j / 3, j % 3)];
            for (size_t k = 0; k < rest; k++)
                solved[i * rest + k] = coupling[i * rest + k] += row[first + k];
        }
    }
    double *block = &evidence->matrix[first * (size + 1)];
    for (size_t log = 0; log < evidence->logs; log++) /* Clocks are held, as their slopes would turn too. */
        evidence->matrix[mfl_unknown_clock(evidence, log) * (size + 1)] += 1e12;
    for (size_t k = 0; k < rest; k++)
        block[k * (size + 1)] += 0.01;
    if (LAPACKE_dposv(LAPACK_COL_MAJOR, 'L', (int)rest, 9, block, (int)size, solved, (int)rest) == 0)
        for (int i = 0; i < 81; i++)
            for (size_t k = 0; k < rest; k++)
                misfit.matrix[i / 9][i % 9] -= coupling[i / 9 * rest + k] * solved[i % 9 * rest + k];
    free(coupling);
    free(solved);
    return misfit;
}

/* Grows with the number of sensors that a turn would leave near to how they were given. */
static double likeness(struct mat3 turn, const struct mfl_rig *present, const struct mfl_rig *given)
{
    double sum = 0;
    for (size_t sensor = 0; sensor < given->sensor_count; sensor++) {
        struct mat3 now = mfl_sensor_matrix(&present->sensors[sensor]),
                    was = mfl_sensor_matrix(&given->sensors[sensor]);
        struct mat3 inverse = mat3_inverse(&was), change = mat3_mul(&now, &inverse), total = mat3_mul(&turn, &change);
        sum += exp(total.m[0][0] + total.m[1][1] + total.m[2][2]) * (mat3_determinant(&total) > 0 ? 1.1 : 1);
    }
    return sum;
}

/* A field and its opposite fit alike, and on a floor so does its mirror image. Takes the one nearest to the rig. */
static struct mat3 with_likeliest_signs(struct mat3 turn, const struct misfit *misfit, const struct mfl_rig *present,
                                        const struct mfl_rig *given)
{
    struct mat3 best = turn;
    for (int signs = 1; signs < 8; signs++) {
        struct mat3 flip = candidate(signs), flipped = mat3_mul(&flip, &turn);
        if (misfit_of(misfit, flipped) < misfit_of(misfit, turn) / FIELD_MISFIT_SHARE &&
            likeness(flipped, present, given) > likeness(best, present, given))
            best = flipped;
    }
    return best;
}

void mfl_mounting_match_field(struct mfl_job *job, const struct mfl_rig *given)
{
    struct mfl_evidence evidence = mfl_evidence_gather(job, FIELD_PATCHES);
    struct misfit misfit = common_misfit(&evidence);
    mfl_evidence_free(&evidence);
    int best = best_candidate(&misfit, FIELD_MISFIT_SHARE);
    if (!best)
        return;
    struct mat3 turn = with_likeliest_signs(candidate(best), &misfit, &job->survey->rig, given);
    for (size_t sensor = 0; sensor < given->sensor_count; sensor++)
        mfl_survey_remount(job->survey, sensor, turn);
    mfl_job_recut(job);
}
