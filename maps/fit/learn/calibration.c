/* Solves for a survey's corrections, under priors that pin what it cannot show. */
#include "maps/fit/learn/learn.h"

#include <lapacke.h>

#include "maps/fit/learn/patches.h"
#include "proto/base/statistics.h"
#include "proto/file/units.h"

/* ---- What the survey shows */

#define REVISIT_PATCHES 48
#define REVISIT_BINS 100
#define REVISIT_SPREAD 0.4
#define REVISIT_SHARE (1.0 / 3)

/* How far apart the body's attitudes are in a patch: 0 if they are all alike, and 2 for two opposite headings. */
static double attitude_spread(const struct mfl_survey *survey, const struct mfl_survey_patch *patch)
{
    struct vec3 axes[3] = {0};
    for (size_t b = 0; b < patch->bins.count; b++) {
        struct mfl_segment segment = *patch->segments.items[patch->bins.items[b].first];
        struct mfl_segment_jacobian jacobian;
        mfl_segment_measure(survey, &segment, &jacobian);
        for (int a = 0; a < 3; a++)
            axes[a] = vec3_add_scaled(axes[a], jacobian.by_bias[a], 1 / (double)patch->bins.count);
    }
    return 3 - vec3_dot(axes[0], axes[0]) - vec3_dot(axes[1], axes[1]) - vec3_dot(axes[2], axes[2]);
}

bool mfl_survey_revisits(const struct mfl_job *job)
{
    struct mfl_selection centres = mfl_patch_centres(job, REVISIT_PATCHES, REVISIT_BINS);
    size_t count = 0;
    for (size_t i = 0; i < centres.count; i++) {
        struct mfl_survey_patch patch = mfl_patch_around(job, centres.items[i], REVISIT_BINS, MFL_POOL_EACH_SENSOR);
        count += patch.bins.count && attitude_spread(job->survey, &patch) > REVISIT_SPREAD;
        mfl_patch_free(&patch);
    }
    free(centres.items);
    return count >= 3 && (double)count >= REVISIT_SHARE * (double)centres.count;
}

/* ---- One step */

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
static void add_zero_prior(struct mfl_equations *equations, struct form *form, double sigma)
{
    for (size_t i = 0; i < form->terms.count; i++) {
        struct term a = form->terms.items[i];
        equations->right_side[a.unknown] -= a.factor * form->present / square(sigma);
        for (size_t j = 0; j < form->terms.count; j++)
            equations->matrix[a.unknown * equations->size + form->terms.items[j].unknown] +=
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

static void add_small_priors(struct mfl_equations *equations, const struct mfl_job *job, size_t sensor)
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
            add_zero_prior(equations, &form, freedom * STRAIN);
            add_term(&form, mfl_unknown_gain(sensor, a, b), 0.5, gain->m[a][b]);
            add_term(&form, mfl_unknown_gain(sensor, b, a), -0.5, gain->m[b][a]);
            add_zero_prior(equations, &form, freedom * TURN_RAD);
        }
        for (size_t log = 0; log < equations->logs; log++) {
            add_term(&form, mfl_unknown_bias(equations, log, sensor, a), 1,
                     vec3_at(survey->logs.items[log].corrections[sensor].bias_ut, a));
            add_zero_prior(equations, &form, BIAS_UT);
        }
    }
    add_term(&form, mfl_unknown_delay(sensor), 1, 0);
    add_zero_prior(equations, &form, (job->trust_delays ? FIRMLY : freedom) * DELAY_S);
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
static bool is_compact(const struct mfl_rig *rig)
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
static void hold_still_axis(struct mfl_equations *equations, const struct mfl_survey *survey, size_t sensor,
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
        add_zero_prior(equations, &form, HELD_STRAIN);
    }
}

/* Pins what no survey like this one can show. Left free, it would be used to make the field look weaker. */
static void fix_gauge(struct mfl_equations *equations, const struct mfl_job *job)
{
    const struct mfl_survey *survey = job->survey;
    uint64_t measured = 0, usual = 0;
    for (size_t sensor = 0; sensor < equations->sensors; sensor++) {
        uint64_t bit = (uint64_t)(equations->matrix[mfl_unknown_gain(sensor, 0, 0) * (equations->size + 1)] > 0)
                       << sensor;
        measured |= bit;
        usual |= is_odd(survey, sensor) ? 0 : bit;
    }
    usual = usual ? usual : measured;
    struct form form = {0};
    for (int i = 0; i < job->gauge.gain_count; i++) {
        for (size_t sensor = 0; sensor < equations->sensors; sensor++)
            for (int a = 0; a < 3 && usual >> sensor & 1; a++)
                for (int b = 0; b < 3; b++)
                    add_term(&form, mfl_unknown_gain(sensor, a, b), job->gauge.gains[i].m[a][b],
                             correction_of(survey, sensor)->gain.m[a][b] - (a == b));
        add_zero_prior(equations, &form, FIRMLY * STRAIN);
    }
    for (int i = 0; i < job->gauge.axis_count; i++) {
        struct vec3 axis = job->gauge.axes[i];
        for (size_t sensor = 0; sensor < equations->sensors && !is_compact(&survey->rig); sensor++)
            hold_still_axis(equations, survey, sensor, axis);
        for (size_t log = 0; log < equations->logs; log++)
            for (size_t sensor = 0; sensor < equations->sensors; sensor++)
                for (int a = 0; a < 3 && usual >> sensor & 1; a++)
                    add_term(&form, mfl_unknown_bias(equations, log, sensor, a), vec3_at(axis, a),
                             vec3_at(survey->logs.items[log].corrections[sensor].bias_ut, a));
        add_zero_prior(equations, &form, FIRMLY * BIAS_UT);
    }
    for (size_t sensor = 0; sensor < equations->sensors; sensor++)
        add_term(&form, mfl_unknown_delay(sensor), (double)(measured >> sensor & 1), 0);
    add_zero_prior(equations, &form, FIRMLY * DELAY_S);
}

/* x stands where equations->right_side stood. Returns about how far this moves a reading. */
static double apply_step(const struct mfl_equations *equations, size_t log, size_t sensor,
                         struct mfl_correction *correction)
{
    const double *x = equations->right_side;
    struct mat3 gain = MAT3_IDENTITY;
    double largest = 0;
    for (int i = 0; i < 9; i++) {
        gain.m[i / 3][i % 3] += x[mfl_unknown_gain(sensor, i / 3, i % 3)];
        largest = fmax(largest, fabs(x[mfl_unknown_gain(sensor, i / 3, i % 3)]));
    }
    struct vec3 bias_ut = vec3_from(&x[mfl_unknown_bias(equations, log, sensor, 0)]);
    double delay_s = x[mfl_unknown_delay(sensor)] + x[mfl_unknown_clock(equations, log)];
    *correction = (struct mfl_correction){mat3_mul(&gain, &correction->gain),
                                          vec3_add(mat3_apply(&gain, correction->bias_ut), bias_ut),
                                          correction->delay_s + delay_s};
    return fmax(fmax(vec3_norm(bias_ut), largest * MFL_TYPICAL_FIELD_UT), fabs(delay_s) * TYPICAL_UT_PER_S);
}

double mfl_calibrate_ut(struct mfl_job *job, size_t patch_count)
{
    struct mfl_survey *survey = job->survey;
    struct mfl_equations equations = mfl_equations_gather(job, patch_count, false);
    fix_gauge(&equations, job);
    for (size_t sensor = 0; sensor < equations.sensors; sensor++)
        add_small_priors(&equations, job, sensor);
    for (size_t log = 0; log < equations.logs; log++)
        equations.matrix[mfl_unknown_clock(&equations, log) * (equations.size + 1)] += 1 / square(CLOCK_STEP_S);
    int size = (int)equations.size;
    double moved_ut = 0;
    if (LAPACKE_dposv(LAPACK_COL_MAJOR, 'L', size, 1, equations.matrix, size, equations.right_side, size) == 0) {
        for (size_t log = 0; log < equations.logs; log++)
            for (size_t sensor = 0; sensor < equations.sensors; sensor++)
                moved_ut =
                    fmax(moved_ut, apply_step(&equations, log, sensor, &survey->logs.items[log].corrections[sensor]));
        mfl_job_recut(job);
    } else {
        mfl_job_fail(job, "the calibration");
    }
    mfl_equations_free(&equations);
    return moved_ut;
}

/* ---- The level of an update's bias */

/* The middle of the densest third of some numbers: that of the unchanged field, even where most of it has changed. */
static double commonest(double *values, size_t count)
{
    qsort(values, count, sizeof *values, mfl_compare_doubles);
    size_t span = count / 3, best = 0;
    for (size_t i = 0; i + span < count; i++)
        if (values[i + span] - values[i] < values[best + span] - values[best])
            best = i;
    return values[best + span / 2];
}

void mfl_level_match(struct mfl_job *job, const struct mfl_map *map)
{
    struct mfl_survey *survey = job->survey;
    double *offsets_ut = mfl_alloc(job->segments.count, sizeof *offsets_ut);
    for (int i = 0; i < job->gauge.axis_count; i++) {
        size_t count = 0;
        for (size_t k = 0; k < job->segments.count; k++) {
            const struct mfl_segment *segment = &job->segments.items[k];
            struct mfl_field field;
            if (mfl_map_field(map, segment->position_m, &field) && field.sigma_ut < 2 * mfl_map_traits(map)->noise_ut)
                offsets_ut[count++] =
                    vec3_dot(vec3_sub(mfl_segment_field(segment), field.field_ut), job->gauge.axes_in_map[i]);
        }
        double offset_ut = count ? commonest(offsets_ut, count) : 0;
        for (size_t log = 0; log < survey->logs.count; log++) {
            struct mfl_correction *corrections = survey->logs.items[log].corrections;
            for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
                corrections[sensor].bias_ut =
                    vec3_add_scaled(corrections[sensor].bias_ut, job->gauge.axes[i], offset_ut);
        }
    }
    free(offsets_ut);
    mfl_job_recut(job);
}
