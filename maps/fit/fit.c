#include "maps/fit/fit.h"

#include "proto/base/statistics.h"

#define VOLUME_DEPTH_M 0.5       /* Points that usually lie deeper than this over one square fill a volume. */
#define LEAST_PATH_M 2           /* For solving for biases, */
#define LEAST_MOUNTING_PATH_M 20 /* and for finding a mounting that is far off. */
#define ROUGH_PATCHES 48
#define ROUGH_STEPS 6
#define ROUGH_UT 0.5
#define FINE_PATCHES 256
#define POSE_ROUNDS 3
/* Limits on the held-out error. A sparse survey of a strong field may pass the first, but its passes then differ no
 * more than one does along the way. */
#define ODD_HELD_OUT_UT 5
#define ODD_CONTRAST 1.25
#define WORST_HELD_OUT_UT 12
#define WORST_CONFLICT_SHARE 0.03 /* One patch may be a passer-by; a loop that is closed wrongly spoils several. */
#define WORST_ANCHOR_M 0.3
#define ROUGH_POSES_M 0.03 /* Poses that were further off than this have spoilt the prior. */

/* The main storey's sensors get a layer of the grid to themselves, so that their height needs no interpolation. */
static struct mfl_map_traits traits_for(const struct mfl_job *job)
{
    struct mfl_squares squares = mfl_squares_of_segments(&job->segments);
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

static int cut_segments(struct mfl_job *job, struct mfl_err *err)
{
    struct mfl_survey *survey = job->survey;
    for (size_t log = 0; !job->trust_rig && log < survey->logs.count; log++)
        mfl_clock_match(survey, &survey->logs.items[log]);
    mfl_job_recut(job);
    if (!job->segments.count) {
        free(job->segments.items);
        return mfl_fail(err, -ENODATA, "the survey holds no usable reading with a pose");
    }
    job->traits = traits_for(job);
    job->prior.over_floor = job->traits.surface != MFL_SURFACE_NONE;
    return 0;
}

static double path_m(const struct mfl_job *job)
{
    return MFL_SEGMENT_M * (double)job->segments.count / (double)mfl_survey_sensor_count(job->survey);
}

/* A bias would pass for roughness of the field, so a rough calibration comes before the prior. */
static void learn(struct mfl_job *job, const struct mfl_gp_prior *given)
{
    mfl_noise_learn_shares(job);
    double moved_ut = INFINITY;
    for (int step = 0; step < ROUGH_STEPS && moved_ut > ROUGH_UT && !job->trust_rig; step++) {
        moved_ut = mfl_calibrate_ut(job, ROUGH_PATCHES);
        mfl_noise_learn_shares(job);
    }
    mfl_prior_learn(job, given);
}

/* The prior that was learned from poor poses expects passes to disagree, which draws them together from afar. */
static void correct_poses(struct mfl_job *job, const struct mfl_fit_options *options, struct mfl_fit_report *report)
{
    struct mfl_graph graph = mfl_graph_create(job);
    struct mfl_constraints constraints = {!options->no_poses, true, options->parent, options->anchors,
                                          options->anchor_count};
    report->too_long = !options->no_poses && graph.keyframes.count > MFL_MOST_KEYFRAMES;
    for (int round = 1; !report->too_long; round++) {
        double moved_m = mfl_poses_correct_m(&graph, &constraints);
        mfl_job_recut(job);
        if (moved_m < ROUGH_POSES_M || round == POSE_ROUNDS - options->no_poses)
            break;
        learn(job, &options->prior);
        constraints.aligned = options->no_poses;
    }
    report->correction = mfl_poses_compare(&graph);
    mfl_graph_free(&graph);
    report->anchor_misfit_m = mfl_slam_anchor_misfit_m(job->survey, options->anchors, options->anchor_count);
}

static int find_poses(struct mfl_job *job, const struct mfl_fit_options *options, struct mfl_fit_report *report,
                      struct mfl_err *err)
{
    report->without_poses = true;
    int status = mfl_slam_solve(job, &options->prior, &report->slam, err);
    if (!status && options->anchor_count)
        status = mfl_slam_align(job->survey, options->anchors, options->anchor_count, err);
    return status ? status : mfl_job_status(job, err);
}

static void prepare(struct mfl_job *job, const struct mfl_fit_options *options, struct mfl_fit_report *report)
{
    job->trust_rig |= path_m(job) < LEAST_PATH_M;
    job->gauge = mfl_gauge_of(job->survey);
    if (job->gauge.axis_count < 0 || job->gauge.gain_count < 0)
        mfl_job_fail(job, "what the survey can show");
    job->revisits = !job->trust_rig && mfl_survey_revisits(job);
    if (!job->trust_rig && path_m(job) >= LEAST_MOUNTING_PATH_M)
        mfl_mounting_correct(job);
    learn(job, &options->prior);
    report->corrected &= path_m(job) >= LEAST_PATH_M;
    if (report->corrected)
        correct_poses(job, options, report);
    if (options->no_poses && !options->anchor_count) {
        struct transform move = mfl_slam_start_at_origin(job->survey);
        report->correction.conflict_at_m = transform_point(move, report->correction.conflict_at_m);
        mfl_job_recut(job);
    }
    if (!job->trust_rig)
        mfl_calibrate_ut(job, FINE_PATCHES);
    report->calibrated = !job->trust_rig;
    report->revisits = job->revisits;
    report->gauge = job->gauge;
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
    int status = mfl_job_status(job, err);
    if (!status)
        status = mfl_grid_build(job, &bare, err);
    if (status)
        return status;
    report->prior = job->prior;
    report->held_out = mfl_prior_held_out(job);
    report->misfit = mfl_misfit_measure(job, bare);
    status = mfl_job_status(job, err);
    if (!status)
        status = copy_with_noise(bare, report->misfit.noise_ut, out, err);
    mfl_map_release(&bare);
    return status;
}

int mfl_fit(struct mfl_survey *survey, const struct mfl_fit_options *options, struct mfl_map **out,
            struct mfl_fit_report *report, struct mfl_err *err)
{
    _Atomic(const char *) unsolved = NULL;
    struct mfl_job job = {.survey = survey,
                          .prior = mfl_prior_first_guess(&options->prior),
                          .trust_rig = !survey->logs.count || options->trust_rig,
                          .trust_delays = options->no_poses,
                          .unsolved = &unsolved,
                          .threads = options->threads,
                          .progress = options->progress};
    *report = (struct mfl_fit_report){.corrected = survey->logs.count && !options->trust_poses};
    int status = options->no_poses ? find_poses(&job, options, report, err) : 0;
    if (status)
        return status;
    if (report->corrected && survey->rig.motion != MFL_MOTION_FREE)
        report->levelled_m = mfl_heights_level_m(&job, options->parent);
    status = cut_segments(&job, err);
    if (status)
        return status;
    prepare(&job, options, report);
    job.traits.frame_sigma_m = report->correction.left_m;
    job.traits.length_m = mfl_prior_length_m(&job.prior);
    job.traits.spacing_m = options->spacing_m > 0 ? options->spacing_m : mfl_grid_choose_spacing_m(&job);
    if (options->parent)
        inherit_grid(&job.traits, mfl_map_traits(options->parent));
    if (options->parent && !job.trust_rig)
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
    free(job.segments.items);
    return status;
}

int mfl_fit_check(const struct mfl_survey *survey, const struct mfl_fit_report *report, struct mfl_err *err)
{
    const struct mfl_pose_errors *poses = &report->correction;
    if (report->without_poses && poses->conflicts > 1 && poses->conflict_share > WORST_CONFLICT_SHARE)
        return mfl_fail(err, -EDOM,
                        "passes contradict each other in %.0f %% of the survey, worst near (%.1f, %.1f, %.1f): a loop "
                        "is closed wrongly, or steel moved there meanwhile",
                        100 * poses->conflict_share, poses->conflict_at_m.x, poses->conflict_at_m.y,
                        poses->conflict_at_m.z);
    if (report->anchor_misfit_m > WORST_ANCHOR_M)
        return mfl_fail(err, -EDOM, "the drive misses a known place by %.2f m; check their times and coordinates",
                        report->anchor_misfit_m);
    if (!(report->held_out.rms_ut > (report->held_out.contrast > ODD_CONTRAST ? ODD_HELD_OUT_UT : WORST_HELD_OUT_UT)))
        return 0;
    return mfl_fail(
        err, -EDOM, "passes disagree by %.0f uT, so the map is of little use; check that %s", report->held_out.rms_ut,
        report->without_poses ? "the odometry is in m/s and rad/s, and the rig is right"
        : survey->logs.count  ? "the poses are those of the rig's body in the map frame, and on the log's clock"
                              : "the points are in metres, and their fields in the map frame");
}
