#include "maps/fit/learn/calibration.h"

#include <lapacke.h>

#include "maps/fit/learn/evidence.h"
#include "proto/base/statistics.h"
#include "proto/file/units.h"

/* What is believed of a correction before the survey is seen, as standard deviations. */
#define BIAS_UT 30.0
#define STRAIN 0.02
#define HELD_STRAIN 0.0003
#define TURN_RAD 0.1
#define DELAY_S 0.05
#define CLOCK_STEP_S 0.2

#define NARROW_M 0.15      /* Sensors this close together see the same field. */
#define ODD_GAIN 0.06      /* A sensor this far from the others has no say in what is zero on average. */
#define FIRMLY 1e-4        /* Shrinks a standard deviation to make a belief a constraint. */
#define TYPICAL_UT_PER_S 5 /* Of a driving robot's readings. */

/* A linear function of the unknowns: present + sum of factor * x[unknown]. */
struct form {
    double present;
    MFL_ARRAY(struct term {
        size_t unknown;
        double factor;
    })
    terms;
};

static void add_term(struct form *form, size_t unknown, double factor, double present)
{
    *MFL_PUSH(&form->terms) = (struct term){unknown, factor};
    form->present += factor * present;
}

/* Adds the belief that the form is zero, and empties it. */
static void believe_zero(struct mfl_evidence *evidence, struct form *form, double sigma)
{
    for (size_t i = 0; i < form->terms.count; i++) {
        struct term a = form->terms.items[i];
        evidence->pull[a.unknown] -= a.factor * form->present / square(sigma);
        for (size_t j = 0; j < form->terms.count; j++)
            evidence->matrix[a.unknown * evidence->size + form->terms.items[j].unknown] +=
                a.factor * form->terms.items[j].factor / square(sigma);
    }
    free(form->terms.items);
    *form = (struct form){0};
}

/* Gains are the same in every log, and delays differ between logs only by their clocks. */
static const struct mfl_correction *correction_of(const struct mfl_survey *survey, size_t sensor)
{
    return &survey->logs.items[0].corrections[sensor];
}

/* How the gain stretches and shears, whatever it turns. */
static struct mat3 strain_of(const struct mfl_survey *survey, size_t sensor)
{
    const struct mat3 *gain = &correction_of(survey, sensor)->gain;
    struct mat3 transposed = mat3_transposed(gain), strain = mat3_mul(gain, &transposed);
    for (int i = 0; i < 9; i++)
        strain.m[i / 3][i % 3] = (strain.m[i / 3][i % 3] - (i / 3 == i % 3)) / 2;
    return strain;
}

static void believe_small(struct mfl_evidence *evidence, const struct mfl_job *job, size_t sensor)
{
    const struct mfl_survey *survey = job->survey;
    double freedom = job->revisits ? 1 : FIRMLY;
    const struct mat3 *gain = &correction_of(survey, sensor)->gain;
    struct mat3 strain = strain_of(survey, sensor);
    struct form form = {0};
    for (int a = 0; a < 3; a++) {
        for (int b = 0; b <= a; b++) {
            add_term(&form, mfl_unknown_gain(sensor, a, b), 0.5, strain.m[a][b]);
            add_term(&form, mfl_unknown_gain(sensor, b, a), 0.5, strain.m[b][a]);
            believe_zero(evidence, &form, freedom * STRAIN);
            add_term(&form, mfl_unknown_gain(sensor, a, b), 0.5, gain->m[a][b]);
            add_term(&form, mfl_unknown_gain(sensor, b, a), -0.5, gain->m[b][a]);
            believe_zero(evidence, &form, freedom * TURN_RAD);
        }
        for (size_t log = 0; log < evidence->logs; log++) {
            add_term(&form, mfl_unknown_bias(evidence, log, sensor, a), 1,
                     vec3_at(survey->logs.items[log].corrections[sensor].bias_ut, a));
            believe_zero(evidence, &form, BIAS_UT);
        }
    }
    add_term(&form, mfl_unknown_delay(sensor), 1, 0);
    believe_zero(evidence, &form, (job->trust_delays ? FIRMLY : freedom) * DELAY_S);
}

static bool is_odd(const struct mfl_survey *survey, size_t sensor)
{
    size_t count = survey->rig.sensor_count;
    for (int i = 0; i < 9 && count >= 3; i++) {
        double entries[MFL_MAX_SENSORS];
        for (size_t other = 0; other < count; other++)
            entries[other] = correction_of(survey, other)->gain.m[i / 3][i % 3];
        double own = entries[sensor];
        if (fabs(own - mfl_median(entries, count)) > ODD_GAIN)
            return true;
    }
    return false;
}

/* Whether each sensor has others that see the same field, so that their gains can be compared directly. */
static bool is_huddled(const struct mfl_rig *rig)
{
    for (size_t i = 0; i < rig->sensor_count; i++)
        for (size_t j = 0; j < i; j++)
            if (vec3_distance(rig->sensors[i].position_m, rig->sensors[j].position_m) > NARROW_M)
                return false;
    return rig->sensor_count > 1;
}

/* Along an axis that never turns, only the field's own ups and downs show a sensor's gain. In a wide array, the one
 * that always passes nearest to the racks would seem too sensitive. So that axis is held square to the others, and
 * equal to their mean. */
static void hold_still_axis(struct mfl_evidence *evidence, const struct mfl_survey *survey, size_t sensor,
                            struct vec3 axis)
{
    struct vec3 across = vec3_cross(axis, fabs(axis.x) < 0.5 ? (struct vec3){1, 0, 0} : (struct vec3){0, 1, 0});
    const struct vec3 partners[3] = {axis, across, vec3_cross(axis, across)};
    struct form form = {0};
    for (int k = 0; k < 3; k++) {
        for (int a = 0; a < 3; a++) {
            for (int b = 0; b < 3; b++) {
                double pair = vec3_at(axis, a) * vec3_at(partners[k], b) + vec3_at(axis, b) * vec3_at(partners[k], a);
                add_term(&form, mfl_unknown_gain(sensor, a, b), pair / 2 - (k == 0 && a == b) / 3.0,
                         strain_of(survey, sensor).m[a][b]);
            }
        }
        believe_zero(evidence, &form, HELD_STRAIN);
    }
}

/* Pins what no survey like this one can show. Left free, it would be used to make the field look weaker. */
static void fix_gauge(struct mfl_evidence *evidence, const struct mfl_job *job)
{
    const struct mfl_survey *survey = job->survey;
    uint64_t heard = 0, usual = 0;
    for (size_t sensor = 0; sensor < evidence->sensors; sensor++) {
        uint64_t bit = (uint64_t)(evidence->matrix[mfl_unknown_gain(sensor, 0, 0) * (evidence->size + 1)] > 0)
                       << sensor;
        heard |= bit;
        usual |= is_odd(survey, sensor) ? 0 : bit;
    }
    usual = usual ? usual : heard;
    struct form form = {0};
    for (int i = 0; i < job->gauge.gain_count; i++) {
        for (size_t sensor = 0; sensor < evidence->sensors; sensor++)
            for (int a = 0; a < 3 && usual >> sensor & 1; a++)
                for (int b = 0; b < 3; b++)
                    add_term(&form, mfl_unknown_gain(sensor, a, b), job->gauge.gains[i].m[a][b],
                             correction_of(survey, sensor)->gain.m[a][b] - (a == b));
        believe_zero(evidence, &form, FIRMLY * STRAIN);
    }
    for (int i = 0; i < job->gauge.axis_count; i++) {
        struct vec3 axis = job->gauge.axes[i];
        for (size_t sensor = 0; sensor < evidence->sensors && !is_huddled(&survey->rig); sensor++)
            hold_still_axis(evidence, survey, sensor, axis);
        for (size_t log = 0; log < evidence->logs; log++)
            for (size_t sensor = 0; sensor < evidence->sensors; sensor++)
                for (int a = 0; a < 3 && usual >> sensor & 1; a++)
                    add_term(&form, mfl_unknown_bias(evidence, log, sensor, a), vec3_at(axis, a),
                             vec3_at(survey->logs.items[log].corrections[sensor].bias_ut, a));
        believe_zero(evidence, &form, FIRMLY * BIAS_UT);
    }
    for (size_t sensor = 0; sensor < evidence->sensors; sensor++)
        add_term(&form, mfl_unknown_delay(sensor), (double)(heard >> sensor & 1), 0);
    believe_zero(evidence, &form, FIRMLY * DELAY_S);
}

/* x stands where evidence->pull stood. Returns about how far this moves a reading. */
static double apply_step(const struct mfl_evidence *evidence, size_t log, size_t sensor,
                         struct mfl_correction *correction)
{
    const double *x = evidence->pull;
    struct mat3 gain = MAT3_IDENTITY;
    double largest = 0;
    for (int i = 0; i < 9; i++) {
        gain.m[i / 3][i % 3] += x[mfl_unknown_gain(sensor, i / 3, i % 3)];
        largest = fmax(largest, fabs(x[mfl_unknown_gain(sensor, i / 3, i % 3)]));
    }
    struct vec3 bias_ut = vec3_from(&x[mfl_unknown_bias(evidence, log, sensor, 0)]);
    double delay_s = x[mfl_unknown_delay(sensor)] + x[mfl_unknown_clock(evidence, log)];
    *correction = (struct mfl_correction){mat3_mul(&gain, &correction->gain),
                                          vec3_add(mat3_apply(&gain, correction->bias_ut), bias_ut),
                                          correction->delay_s + delay_s};
    return fmax(fmax(vec3_norm(bias_ut), largest * MFL_TYPICAL_FIELD_UT), fabs(delay_s) * TYPICAL_UT_PER_S);
}

double mfl_calibrate_ut(struct mfl_job *job, size_t patch_count)
{
    struct mfl_survey *survey = job->survey;
    struct mfl_evidence evidence = mfl_evidence_gather(job, patch_count, false);
    fix_gauge(&evidence, job);
    for (size_t sensor = 0; sensor < evidence.sensors; sensor++)
        believe_small(&evidence, job, sensor);
    for (size_t log = 0; log < evidence.logs; log++)
        evidence.matrix[mfl_unknown_clock(&evidence, log) * (evidence.size + 1)] += 1 / square(CLOCK_STEP_S);
    int size = (int)evidence.size;
    double moved_ut = 0;
    if (LAPACKE_dposv(LAPACK_COL_MAJOR, 'L', size, 1, evidence.matrix, size, evidence.pull, size) == 0) {
        for (size_t log = 0; log < evidence.logs; log++)
            for (size_t sensor = 0; sensor < evidence.sensors; sensor++)
                moved_ut =
                    fmax(moved_ut, apply_step(&evidence, log, sensor, &survey->logs.items[log].corrections[sensor]));
        mfl_job_recut(job);
    } else {
        mfl_job_fail(job, "the calibration");
    }
    mfl_evidence_free(&evidence);
    return moved_ut;
}
