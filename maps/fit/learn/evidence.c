#include "maps/fit/learn/evidence.h"

#include <cblas.h>

#include "maps/fit/gp/gp.h"
#include "maps/fit/learn/patches.h"
#include "proto/base/statistics.h"

#define PATCH_BINS 140
#define BATCH 32 /* Patches whose results are held at once. */

/* One patch's equations, over the unknowns that touch it. Column 0 is the field itself. */
struct finding {
    MFL_ARRAY(size_t) unknowns;
    float *products;
    double roughness; /* Its misfit over what the prior expects. */
    int bin_counts[MFL_MAX_SENSORS];
};

struct gathering {
    const struct mfl_job *job;
    const struct mfl_evidence *evidence;
    struct mfl_prior prior;
    struct mfl_stroke **centres;
    struct finding findings[BATCH];
};

struct columns {
    struct finding *finding;
    size_t bin_count;
    size_t *column_of; /* For each unknown; 0 until it is met. */
    float *values;
};

static void add_value(struct columns *columns, size_t column, size_t bin, struct vec3 value, double share)
{
    for (int axis = 0; axis < 3; axis++)
        columns->values[(3 * column + axis) * columns->bin_count + bin] += (float)(share * vec3_at(value, axis));
}

static void add_slope(struct columns *columns, size_t unknown, size_t bin, struct vec3 slope, double share)
{
    if (!columns->column_of[unknown]) {
        *MFL_PUSH(&columns->finding->unknowns) = unknown;
        columns->column_of[unknown] = columns->finding->unknowns.count;
    }
    add_value(columns, columns->column_of[unknown], bin, slope, share);
}

static void add_stroke(const struct gathering *gathering, struct columns *columns, size_t bin, struct mfl_stroke stroke,
                       double share)
{
    struct mfl_stroke_slopes slopes;
    mfl_stroke_measure(gathering->job->survey, &stroke, &slopes);
    add_slope(columns, mfl_unknown_delay(stroke.sensor), bin, slopes.by_delay, share);
    add_slope(columns, mfl_unknown_clock(gathering->evidence, stroke.log), bin, slopes.by_delay, share);
    for (int a = 0; a < 3; a++) {
        add_slope(columns, mfl_unknown_bias(gathering->evidence, stroke.log, stroke.sensor, a), bin, slopes.by_bias[a],
                  share);
        for (int b = 0; b < 3; b++)
            add_slope(columns, mfl_unknown_gain(stroke.sensor, a, b), bin, slopes.by_gain[a][b], share);
    }
}

static void examine_patch(void *context, size_t index)
{
    struct gathering *gathering = context;
    struct finding *finding = &gathering->findings[index];
    struct mfl_patch patch =
        mfl_patch_around(gathering->job, gathering->centres[index], PATCH_BINS, MFL_POOL_EACH_SENSOR);
    size_t bin_count = patch.bins.count, unknowns = gathering->evidence->size;
    if (!bin_count) {
        mfl_patch_free(&patch);
        return;
    }
    struct columns columns = {finding, bin_count, mfl_alloc(unknowns, sizeof(size_t)),
                              mfl_alloc(3 * bin_count * (MFL_MIN(unknowns, 14 * bin_count) + 1), sizeof(float))};
    for (size_t b = 0; b < bin_count; b++) {
        const struct mfl_bin *bin = &patch.bins.items[b];
        finding->bin_counts[patch.strokes.items[bin->first]->sensor]++;
        add_value(&columns, 0, b, bin->field_ut, 1);
        for (size_t i = bin->first; i < bin->first + bin->count; i++)
            add_stroke(gathering, &columns, b, *patch.strokes.items[i], 1 / (double)bin->count);
    }
    struct mfl_gp gp = mfl_job_fit_gp(gathering->job, &gathering->prior, &patch.bins);
    int count = (int)finding->unknowns.count + 1;
    finding->roughness = gp.misfit / gp.size;
    mfl_gp_whiten(&gp, columns.values, (size_t)count);
    finding->products = mfl_alloc((size_t)count * count, sizeof(float));
    cblas_ssyrk(CblasColMajor, CblasLower, CblasTrans, count, gp.size, 1, columns.values, gp.size, 0, finding->products,
                count);
    mfl_gp_free(&gp);
    free(columns.column_of);
    free(columns.values);
    mfl_patch_free(&patch);
}

static void add_finding(struct mfl_evidence *evidence, struct finding *finding, double usual_roughness)
{
    /* A disturbed patch counts for little, and one that is far rougher than its fellows for next to nothing. */
    double trust = 1 / (0.3 + finding->roughness) / square(fmax(1, finding->roughness / (1.5 * usual_roughness)));
    /* A smaller gain would shrink the errors too. The likelihood's determinant makes up for that. */
    for (size_t sensor = 0; sensor < evidence->sensors; sensor++)
        for (int axis = 0; axis < 3; axis++)
            evidence->pull[mfl_unknown_gain(sensor, axis, axis)] +=
                trust * finding->roughness * finding->bin_counts[sensor];
    size_t count = finding->unknowns.count;
    for (size_t j = 0; j < count; j++) {
        size_t column = finding->unknowns.items[j];
        evidence->pull[column] -= trust * finding->products[j + 1];
        for (size_t i = 0; i < count; i++)
            evidence->matrix[column * evidence->size + finding->unknowns.items[i]] +=
                trust * finding->products[(MFL_MIN(i, j) + 1) * (count + 1) + MFL_MAX(i, j) + 1];
    }
    free(finding->unknowns.items);
    free(finding->products);
    *finding = (struct finding){0};
}

struct mfl_evidence mfl_evidence_gather(const struct mfl_job *job, size_t patch_count, bool assume_floor)
{
    struct mfl_evidence evidence = {job->survey->rig.sensor_count, job->survey->logs.count};
    evidence.size = mfl_unknown_clock(&evidence, evidence.logs);
    evidence.matrix = mfl_alloc(evidence.size * evidence.size, sizeof(double));
    evidence.pull = mfl_alloc(evidence.size, sizeof(double));
    struct mfl_selection centres = mfl_patch_centres(job, patch_count, PATCH_BINS);
    struct gathering gathering = {job, &evidence, job->prior};
    gathering.prior.over_floor &= assume_floor;
    for (size_t first = 0; first < centres.count; first += BATCH) {
        size_t count = MFL_MIN(centres.count - first, BATCH);
        gathering.centres = centres.items + first;
        mfl_job_spread(job, NULL, count, examine_patch, &gathering);
        double roughnesses[BATCH];
        for (size_t i = 0; i < count; i++)
            roughnesses[i] = gathering.findings[i].roughness;
        double usual_roughness = fmax(mfl_median(roughnesses, count), 0.1);
        for (size_t i = 0; i < count; i++)
            add_finding(&evidence, &gathering.findings[i], usual_roughness);
        mfl_job_tell(job, "calibration", first + count, centres.count);
    }
    free(centres.items);
    return evidence;
}

void mfl_evidence_free(struct mfl_evidence *evidence)
{
    free(evidence->matrix);
    free(evidence->pull);
    *evidence = (struct mfl_evidence){0};
}
