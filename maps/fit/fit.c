#include "maps/fit/fit.h"

#include "maps/fit/grid/grid.h"
#include "maps/fit/learn/calibration.h"
#include "maps/fit/learn/clock.h"
#include "maps/fit/learn/level.h"
#include "maps/fit/learn/mounting.h"
#include "maps/fit/learn/noise.h"
#include "maps/fit/learn/prior.h"
#include "maps/fit/learn/revisits.h"
#include "maps/fit/survey/squares.h"
#include "proto/base/median.h"

#define VOLUME_DEPTH_M 0.5       /* Points that usually lie deeper than this over one square fill a volume. */
#define LEAST_PATH_M 2           /* For solving for biases, */
#define LEAST_MOUNTING_PATH_M 20 /* and for finding a mounting that is far off. */
#define ROUGH_PATCHES 48
#define ROUGH_STEPS 6
#define ROUGH_UT 0.5
#define FINE_PATCHES 256

/* The main storey's sensors get a layer of the grid to themselves, so that their height needs no interpolation. */
static struct mfl_map_traits traits_for(const struct mfl_job *job)
{
    struct mfl_squares squares = mfl_squares_of_strokes(&job->strokes);
    double *heights_m = mfl_alloc(squares.count, sizeof *heights_m);
    size_t deep = 0;
    for (size_t i = 0; i < squares.count; i++) {
        heights_m[i] = squares.items[i].mean_m.z;
        deep += squares.items[i].depth_m > VOLUME_DEPTH_M;
    }
    struct mfl_map_traits traits = {.z_origin_m = mfl_median(heights_m, squares.count)};
    if (job->survey->logs.count)
        traits.surface = job->survey->rig.motion == MFL_MOTION_FREE ? MFL_SURFACE_NONE : MFL_SURFACE_BODY;
    else
        traits.surface = 2 * deep > squares.count ? MFL_SURFACE_NONE : MFL_SURFACE_SENSORS;
    free(heights_m);
    free(squares.items);
    return traits;
}

static int cut_strokes(struct mfl_job *job, bool calibrating, struct mfl_err *err)
{
    struct mfl_survey *survey = job->survey;
    for (size_t log = 0; calibrating && log < survey->logs.count; log++)
        mfl_clock_match(survey, &survey->logs.items[log]);
    mfl_job_recut(job);
    if (!job->strokes.count) {
        free(job->strokes.items);
        return mfl_fail(err, -ENODATA, "the survey holds no usable reading with a pose");
    }
    job->traits = traits_for(job);
    job->prior.over_floor = job->traits.surface != MFL_SURFACE_NONE;
    return 0;
}

static double path_m(const struct mfl_job *job)
{
    return MFL_STROKE_M * (double)job->strokes.count / (double)mfl_survey_sensor_count(job->survey);
}

/* A bias would pass for roughness of the field, so a rough calibration comes before the prior, and a fine one after. */
static void calibrate_and_learn(struct mfl_job *job, const struct mfl_prior *given)
{
    if (path_m(job) >= LEAST_MOUNTING_PATH_M)
        mfl_mounting_correct(job);
    mfl_noise_learn_shares(job);
    double moved_ut = INFINITY;
    for (int step = 0; step < ROUGH_STEPS && moved_ut > ROUGH_UT; step++) {
        moved_ut = mfl_calibrate_ut(job, ROUGH_PATCHES);
        mfl_noise_learn_shares(job);
    }
    mfl_prior_learn(job, given);
    mfl_calibrate_ut(job, FINE_PATCHES);
}

/* An update keeps its parent's grid. It adds floors only if they mean what the parent's do. */
static void inherit_grid(struct mfl_map_traits *traits, const struct mfl_map_traits *parent)
{
    traits->spacing_m = parent->spacing_m;
    traits->z_origin_m = parent->z_origin_m;
    if (traits->surface != parent->surface)
        traits->surface = MFL_SURFACE_NONE;
}

/* Maps are immutable, and a map's noise is known only once readings have been compared with it. */
static int copy_with_noise(const struct mfl_map *map, double noise_ut, struct mfl_map **out, struct mfl_err *err)
{
    struct mfl_map_traits traits = *mfl_map_traits(map);
    struct mfl_tile **tiles = mfl_alloc(mfl_map_tile_count(map), sizeof *tiles);
    for (size_t i = 0; i < mfl_map_tile_count(map); i++)
        tiles[i] = mfl_tile_copy(mfl_map_tile(map, i));
    traits.noise_ut = noise_ut;
    return mfl_map_create(&traits, tiles, mfl_map_tile_count(map), out, err);
}

static int map_and_assess(struct mfl_job *job, struct mfl_map **out, struct mfl_fit_report *report, struct mfl_err *err)
{
    struct mfl_map *bare = NULL;
    int status = mfl_grid_build(job, &bare, err);
    if (status)
        return status;
    report->prior = job->prior;
    report->held_out_ut = mfl_prior_held_out_ut(job);
    report->misfit = mfl_misfit_measure(job, bare);
    status = copy_with_noise(bare, report->misfit.noise_ut, out, err);
    mfl_map_release(&bare);
    return status;
}

int mfl_fit(struct mfl_survey *survey, const struct mfl_fit_options *options, struct mfl_map **out,
            struct mfl_fit_report *report, struct mfl_err *err)
{
    struct mfl_job job = {.survey = survey,
                          .prior = mfl_prior_first_guess(&options->prior),
                          .threads = options->threads,
                          .progress = options->progress};
    bool calibrating = survey->logs.count && !options->trust_rig;
    int status = cut_strokes(&job, calibrating, err);
    if (status)
        return status;
    calibrating &= path_m(&job) >= LEAST_PATH_M;
    job.gauge = mfl_gauge_of(survey);
    job.revisits = calibrating && mfl_survey_revisits(&job);
    *report = (struct mfl_fit_report){.calibrated = calibrating, .revisits = job.revisits, .gauge = job.gauge};
    if (calibrating) {
        calibrate_and_learn(&job, &options->prior);
    } else {
        mfl_noise_learn_shares(&job);
        mfl_prior_learn(&job, &options->prior);
    }
    job.traits.length_m = mfl_prior_length_m(&job.prior);
    job.traits.spacing_m = options->spacing_m > 0 ? options->spacing_m : mfl_grid_choose_spacing_m(&job);
    if (options->parent)
        inherit_grid(&job.traits, mfl_map_traits(options->parent));
    if (options->parent && calibrating)
        mfl_level_match(&job, options->parent);

    struct mfl_map *fresh = NULL;
    status = map_and_assess(&job, &fresh, report, err);
    if (!status && options->parent)
        status = mfl_merge_maps(options->parent, fresh, out, &report->update, err);
    else if (!status)
        *out = mfl_map_retain(fresh);
    if (!status)
        report->coverage = mfl_coverage_assess(&job, *out);
    mfl_map_release(&fresh);
    free(job.strokes.items);
    return status;
}
