/* The calibration's normal equations, patch by patch. */
#include "maps/fit/learn/patches.h"

#include <cblas.h>

#include "proto/base/statistics.h"

#define PATCH_BINS 140
#define BATCH 32 /* Patches whose results are held at once. */

/* One patch's equations, over the unknowns that touch it. Column 0 is the field itself. */
struct result {
    MFL_ARRAY(size_t) unknowns;
    float *products;
    double roughness; /* Its misfit over what the prior expects. */
    int bin_counts[MFL_MAX_SENSORS];
};

struct gathering {
    const struct mfl_job *job;
    const struct mfl_equations *equations;
    struct mfl_gp_prior prior;
    struct mfl_segment **centres;
    struct result results[BATCH];
};

struct columns {
    struct result *result;
    size_t bin_count;
    size_t *column_of; /* For each unknown; 0 until it is met. */
    float *values;
};

static void add_value(struct columns *columns, size_t column, size_t bin, struct vec3 value, double share)
{
    for (int axis = 0; axis < 3; axis++)
        columns->values[(3 * column + axis) * columns->bin_count + bin] += (float)(share * vec3_at(value, axis));
}

static void add_derivative(struct columns *columns, size_t unknown, size_t bin, struct vec3 derivative, double share)
{
    if (!columns->column_of[unknown]) {
        *MFL_PUSH(&columns->result->unknowns) = unknown;
        columns->column_of[unknown] = columns->result->unknowns.count;
    }
    add_value(columns, columns->column_of[unknown], bin, derivative, share);
}

static void add_segment(const struct gathering *gathering, struct columns *columns, size_t bin,
                        struct mfl_segment segment, double share)
{
    struct mfl_segment_jacobian jacobian;
    mfl_segment_measure(gathering->job->survey, &segment, &jacobian);
    add_derivative(columns, mfl_unknown_delay(segment.sensor), bin, jacobian.by_delay, share);
    add_derivative(columns, mfl_unknown_clock(gathering->equations, segment.log), bin, jacobian.by_delay, share);
    for (int a = 0; a < 3; a++) {
        add_derivative(columns, mfl_unknown_bias(gathering->equations, segment.log, segment.sensor, a), bin,
                       jacobian.by_bias[a], share);
        for (int b = 0; b < 3; b++)
            add_derivative(columns, mfl_unknown_gain(segment.sensor, a, b), bin, jacobian.by_gain[a][b], share);
    }
}

static void examine_patch(void *context, size_t index)
{
    struct gathering *gathering = context;
    struct result *result = &gathering->results[index];
    struct mfl_survey_patch patch =
        mfl_patch_around(gathering->job, gathering->centres[index], PATCH_BINS, MFL_POOL_EACH_SENSOR);
    size_t bin_count = patch.bins.count, unknowns = gathering->equations->size;
    if (!bin_count) {
        mfl_patch_free(&patch);
        return;
    }
    struct columns columns = {result, bin_count, mfl_alloc(unknowns, sizeof(size_t)),
                              mfl_alloc(3 * bin_count * (MFL_MIN(unknowns, 14 * bin_count) + 1), sizeof(float))};
    for (size_t b = 0; b < bin_count; b++) {
        const struct mfl_bin *bin = &patch.bins.items[b];
        result->bin_counts[patch.segments.items[bin->first]->sensor]++;
        add_value(&columns, 0, b, bin->field_ut, 1);
        for (size_t i = bin->first; i < bin->first + bin->count; i++)
            add_segment(gathering, &columns, b, *patch.segments.items[i], 1 / (double)bin->count);
    }
    struct mfl_gp gp = mfl_job_fit_gp(gathering->job, &gathering->prior, &patch.bins);
    int count = (int)result->unknowns.count + 1;
    result->roughness = gp.misfit / gp.size;
    mfl_gp_whiten(&gp, columns.values, (size_t)count);
    result->products = mfl_alloc((size_t)count * count, sizeof(float));
    cblas_ssyrk(CblasColMajor, CblasLower, CblasTrans, count, gp.size, 1, columns.values, gp.size, 0, result->products,
                count);
    mfl_gp_free(&gp);
    free(columns.column_of);
    free(columns.values);
    mfl_patch_free(&patch);
}

static void add_result(struct mfl_equations *equations, struct result *result, double usual_roughness)
{
    /* A disturbed patch counts for little, and one that is far rougher than its fellows for next to nothing. */
    double trust = 1 / (0.3 + result->roughness) / square(fmax(1, result->roughness / (1.5 * usual_roughness)));
    /* A smaller gain would shrink the errors too. The likelihood's determinant makes up for that. */
    for (size_t sensor = 0; sensor < equations->sensors; sensor++)
        for (int axis = 0; axis < 3; axis++)
            equations->right_side[mfl_unknown_gain(sensor, axis, axis)] +=
                trust * result->roughness * result->bin_counts[sensor];
    size_t count = result->unknowns.count;
    for (size_t j = 0; j < count; j++) {
        size_t column = result->unknowns.items[j];
        equations->right_side[column] -= trust * result->products[j + 1];
        for (size_t i = 0; i < count; i++)
            equations->matrix[column * equations->size + result->unknowns.items[i]] +=
                trust * result->products[(MFL_MIN(i, j) + 1) * (count + 1) + MFL_MAX(i, j) + 1];
    }
    free(result->unknowns.items);
    free(result->products);
    *result = (struct result){0};
}

struct mfl_equations mfl_equations_gather(const struct mfl_job *job, size_t patch_count, bool assume_floor)
{
    struct mfl_equations equations = {job->survey->rig.sensor_count, job->survey->logs.count};
    equations.size = mfl_unknown_clock(&equations, equations.logs);
    equations.matrix = mfl_alloc(equations.size * equations.size, sizeof(double));
    equations.right_side = mfl_alloc(equations.size, sizeof(double));
    struct mfl_selection centres = mfl_patch_centres(job, patch_count, PATCH_BINS);
    struct gathering gathering = {job, &equations, job->prior};
    gathering.prior.over_floor &= assume_floor;
    for (size_t first = 0; first < centres.count; first += BATCH) {
        size_t count = MFL_MIN(centres.count - first, BATCH);
        gathering.centres = centres.items + first;
        mfl_job_parallel_for(job, NULL, count, examine_patch, &gathering);
        double roughnesses[BATCH];
        for (size_t i = 0; i < count; i++)
            roughnesses[i] = gathering.results[i].roughness;
        double usual_roughness = fmax(mfl_median(roughnesses, count), 0.1);
        for (size_t i = 0; i < count; i++)
            add_result(&equations, &gathering.results[i], usual_roughness);
        mfl_job_progress(job, "calibration", first + count, centres.count);
    }
    free(centres.items);
    return equations;
}

void mfl_equations_free(struct mfl_equations *equations)
{
    free(equations->matrix);
    free(equations->right_side);
    *equations = (struct mfl_equations){0};
}
