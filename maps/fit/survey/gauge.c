/* Which errors of calibration a survey's attitudes cannot show. */
#include "maps/fit/survey/survey.h"

#include <cblas.h>
#include <lapacke.h>
#include <string.h>

#define SAMPLES_PER_LOG 10000
#define STILL_RAD 0.12 /* RMS. Less turning than this is drowned by the errors of a trajectory. */

/* How the attitudes act on a vector, R v, and on a matrix, R A R', on average. */
struct actions {
    struct mat3 on_vector;
    double on_matrix[9][9];
};

static struct actions mean_actions(const struct mfl_survey *survey)
{
    struct actions sum = {0};
    double count = 0;
    for (size_t n = 0; n < survey->logs.count; n++) {
        const struct mfl_survey_log *log = &survey->logs.items[n];
        struct transform body;
        for (size_t frame = 0; frame < log->times_s.count; frame += log->times_s.count / SAMPLES_PER_LOG + 1) {
            if (!mfl_trajectory_at(&log->trajectory, log->times_s.items[frame], &body))
                continue;
            struct mat3 r = quat_to_mat3(body.attitude);
            for (int i = 0; i < 9; i++) {
                sum.on_vector.m[i / 3][i % 3] += r.m[i / 3][i % 3];
                for (int j = 0; j < 9; j++)
                    sum.on_matrix[i][j] += r.m[i / 3][j / 3] * r.m[i % 3][j % 3];
            }
            count++;
        }
    }
    for (int i = 0; i < 9 && count > 0; i++) {
        sum.on_vector.m[i / 3][i % 3] /= count;
        for (int j = 0; j < 9; j++)
            sum.on_matrix[i][j] /= count;
    }
    return sum;
}

/* A mean of rotations keeps the length of exactly those vectors that all of them turn alike. Writes these to the
 * first rows of `kept`, and returns how many there are, or -1 if it cannot tell. */
static int find_kept(const double *mean, int size, double angle_rad, double *kept)
{
    double values[9];
    cblas_dsyrk(CblasColMajor, CblasLower, CblasNoTrans, size, size, -1, mean, size, 0, kept, size);
    if (LAPACKE_dsyev(LAPACK_COL_MAJOR, 'V', 'L', size, kept, size, values) != 0)
        return -1;
    int count = 0;
    while (count < size && -values[count] > 1 - square(angle_rad))
        count++;
    return count;
}

struct mfl_gauge mfl_gauge_of(const struct mfl_survey *survey)
{
    struct actions mean = mean_actions(survey);
    struct mfl_gauge gauge = {0};
    double axes[9] = {0}, gains[81] = {0};
    gauge.axis_count = find_kept((const double *)&mean.on_vector, 3, STILL_RAD, axes);
    /* A matrix turns up to twice as fast as a vector. */
    gauge.gain_count = find_kept((const double *)&mean.on_matrix, 9, 2 * STILL_RAD, gains);
    memcpy(gauge.gains, gains, sizeof gauge.gains);
    for (int i = 0; i < gauge.axis_count; i++) {
        gauge.axes[i] = vec3_from(&axes[3 * i]);
        gauge.axes_in_map[i] = mat3_apply(&mean.on_vector, gauge.axes[i]);
    }
    return gauge;
}
