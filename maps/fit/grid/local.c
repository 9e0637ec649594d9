#include "maps/fit/grid/local.h"

#include "proto/base/statistics.h"

#define BINS_PER_M 100 /* Of the box's side. More cost much and gain nothing. */
#define MOST_BINS_IN_VOLUME 300
#define LEAST_MARGIN_M 0.5 /* Rather than see less of its surroundings, a box takes coarser bins. */
#define OUTLIER_SIGMAS 5   /* Of a stroke's error. */
#define POSITION_DOUBT_M 0.03
#define OUTLIER_ROUNDS 8

static struct mfl_bins pooled_near(const struct mfl_job *job, struct mfl_selection *strokes, struct mfl_box box)
{
    double side_m = box.high_m.x - box.low_m.x;
    size_t most =
        job->traits.surface == MFL_SURFACE_NONE ? MOST_BINS_IN_VOLUME : (size_t)(BINS_PER_M * fmax(side_m, 2));
    for (int coarser = 0;; coarser++) {
        struct mfl_bins bins =
            mfl_bins_pool(strokes, job->survey->noise_shares, mfl_job_bin_m(job) * pow(1.2, coarser), MFL_POOL_ALL);
        if (mfl_bins_keep_nearest(&bins, box, most) >= LEAST_MARGIN_M && bins.count)
            return bins;
        free(bins.items);
    }
}

/* The RMS length of a stroke's error. */
static double expected_ut(const struct mfl_job *job, const struct mfl_stroke *stroke)
{
    return sqrt(
        3 * (square(job->prior.stroke_ut) * job->survey->noise_shares[stroke->sensor] + square(job->prior.pass_ut)));
}

/* How far the field changes within the doubt about where a reading was taken. */
static double slack_ut(const struct mfl_gp *gp, struct vec3 place_m)
{
    struct vec3 field_ut = mfl_gp_field(gp, place_m);
    struct vec3 east_ut = mfl_gp_field(gp, vec3_add(place_m, (struct vec3){POSITION_DOUBT_M, 0, 0}));
    struct vec3 north_ut = mfl_gp_field(gp, vec3_add(place_m, (struct vec3){0, POSITION_DOUBT_M, 0}));
    return hypot(vec3_distance(east_ut, field_ut), vec3_distance(north_ut, field_ut));
}

/* For each stroke, its error over the most that could be expected. Those in no bin get 0. Release with free(). */
static double *excesses(const struct mfl_job *job, const struct mfl_selection *strokes, const struct mfl_bins *bins,
                        const struct mfl_gp *gp)
{
    double *found = mfl_alloc(strokes->count, sizeof *found), *middles = mfl_alloc(bins->count, sizeof *middles);
    for (size_t b = 0; b < bins->count; b++) {
        const struct mfl_bin *bin = &bins->items[b];
        for (size_t i = bin->first; i < bin->first + bin->count; i++) {
            const struct mfl_stroke *stroke = strokes->items[i];
            found[i] = vec3_distance(mfl_gp_field(gp, stroke->position_m), mfl_stroke_field(stroke)) /
                       expected_ut(job, stroke);
        }
        middles[b] = found[bin->first + bin->count / 2];
    }
    /* Where all strokes fit worse than the prior says, it is the prior that is wrong. */
    double limit = OUTLIER_SIGMAS * fmax(1, mfl_median(middles, bins->count));
    for (size_t i = 0; i < strokes->count; i++) {
        const struct mfl_stroke *stroke = strokes->items[i];
        found[i] /= limit + (found[i] > limit ? 2 * slack_ut(gp, stroke->position_m) / expected_ut(job, stroke) : 0);
    }
    free(middles);
    return found;
}

static bool holds(struct mfl_box box, struct vec3 p)
{
    return mfl_box_distance(box, p) == 0 && p.x < box.high_m.x && p.y < box.high_m.y && p.z < box.high_m.z;
}

/* An outlier drags the fit away from good strokes around it, so only the worst go at a time. Returns whether any did.
 */
static bool drop_worst(struct mfl_selection *strokes, const double *excess, struct mfl_box box,
                       struct mfl_selection *outliers)
{
    double limit = 1;
    for (size_t i = 0; i < strokes->count; i++)
        limit = fmax(limit, excess[i] / 2);
    size_t count = strokes->count, kept = 0;
    for (size_t i = 0; i < count; i++)
        kept += excess[i] <= limit;
    if (kept == count || 2 * kept < count)
        return false;
    strokes->count = 0;
    for (size_t i = 0; i < count; i++) {
        if (excess[i] <= limit)
            strokes->items[strokes->count++] = strokes->items[i];
        else if (holds(box, strokes->items[i]->position_m))
            *MFL_PUSH(outliers) = strokes->items[i];
    }
    return true;
}

struct mfl_gp mfl_local_fit(const struct mfl_job *job, struct mfl_selection *strokes, struct mfl_box box,
                            struct mfl_selection *outliers)
{
    for (int round = 0;; round++) {
        struct mfl_bins bins = pooled_near(job, strokes, box);
        struct mfl_gp gp = mfl_job_fit_gp(job, &job->prior, &bins);
        double *excess = excesses(job, strokes, &bins, &gp);
        bool again = round < OUTLIER_ROUNDS && drop_worst(strokes, excess, box, outliers);
        free(excess);
        free(bins.items);
        if (!again)
            return gp;
        mfl_gp_free(&gp);
    }
}
