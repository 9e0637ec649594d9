#include "maps/heal/heal.h"

#include "maps/fit/grid/grid.h"
#include "maps/fit/learn/learn.h"
#include "maps/heal/consensus.h"

#define QUORUM 3 /* Two drives to agree, and one more that bears them out. */
#define FOLDS 3
/* A change is taken up whole this near to where it is plain, and fades out by the second distance. */
#define WHOLE_M 1.5
#define FADED_M 2.5
#define BETTER 0.9          /* The share of the held-out misfit that may be left. */
#define TRACKING_SLACK 0.02 /* A map that admits to more doubt may cost this much. */

static const struct mfl_gp_prior all_unknown;

struct healing {
    struct mfl_job job; /* Its segments are every drive's residuals. */
    struct mfl_map *parent;
    struct mfl_drive *drives;
    size_t count;
};

/* ---- The parent plus a fitted change */

/* Where no drive measured the change, it could be as large as changes are. */
static void add_change(struct mfl_node *node, const struct mfl_node *change, double share, const struct mfl_job *job)
{
    double old_ut = node->sigma * MFL_NODE_UT, new_ut = sqrt(mfl_prior_variance(&job->prior));
    struct vec3 field_ut = mfl_node_field(*node);
    if (change && change->sigma != MFL_NODE_UNKNOWN) {
        field_ut = vec3_add_scaled(field_ut, mfl_node_field(*change), share);
        /* A change steepens towards its cause, so a large one is foretold worse than the process thinks. */
        double own_ut = change->sigma * MFL_NODE_UT * (1 + vec3_norm(mfl_node_field(*change)) / new_ut);
        /* What was measured well anew is rid of the parent's doubt, but for the detail that is finer than a change. */
        new_ut = fmax(own_ut, fmin(old_ut, 2 * own_ut + job->traits.noise_ut / 2));
    }
    *node = mfl_node_from(field_ut, old_ut + share * (fmax(new_ut, change ? 0 : old_ut) - old_ut));
}

static const struct mfl_sheet *sheet_at(const struct mfl_tile *tile, int32_t layer)
{
    for (uint32_t s = 0; tile && s < tile->sheet_count; s++)
        if (tile->sheets[s].layer == layer)
            return &tile->sheets[s];
    return NULL;
}

static void heal_tile(struct mfl_tile *tile, const struct mfl_tile *change, const struct mfl_consensus *consensus,
                      const struct mfl_job *job)
{
    double spacing_m = job->traits.spacing_m;
    for (struct mfl_sheet *sheet = tile->sheets; sheet < tile->sheets + tile->sheet_count; sheet++) {
        const struct mfl_sheet *over = sheet_at(change, sheet->layer);
        for (int n = 0; n < MFL_TILE_NODES * MFL_TILE_NODES; n++) {
            int i = n % MFL_TILE_NODES, j = n / MFL_TILE_NODES;
            struct vec3 place_m = {(tile->ix * MFL_TILE_CELLS + i) * spacing_m,
                                   (tile->iy * MFL_TILE_CELLS + j) * spacing_m,
                                   job->traits.z_origin_m + sheet->layer * spacing_m};
            if (sheet->nodes[j][i].sigma == MFL_NODE_UNKNOWN)
                continue;
            double share =
                clamp((FADED_M - mfl_consensus_distance_m(consensus, place_m, FADED_M)) / (FADED_M - WHOLE_M), 0, 1);
            if (share > 0)
                add_change(&sheet->nodes[j][i], over ? &over->nodes[j][i] : NULL, share, job);
        }
    }
}

/* Only the difference is fitted, so the survey's fine detail stays, and with it the frame. */
static int take_up(const struct healing *healing, const struct mfl_consensus *consensus, struct mfl_map **out,
                   struct mfl_err *err)
{
    struct mfl_job job = healing->job;
    struct mfl_map *change = NULL;
    job.segments = consensus->segments;
    int status = mfl_grid_build(&job, &change, err);
    if (status)
        return status;
    size_t count = mfl_map_tile_count(healing->parent);
    struct mfl_tile **tiles = mfl_alloc(count, sizeof *tiles);
    for (size_t i = 0; i < count; i++) {
        tiles[i] = mfl_tile_copy(mfl_map_tile(healing->parent, i));
        heal_tile(tiles[i], mfl_map_find_tile(change, tiles[i]->ix, tiles[i]->iy), consensus, &job);
    }
    mfl_map_release(&change);
    return mfl_map_create(mfl_map_traits(healing->parent), tiles, count, out, err);
}

static void learn_prior(struct healing *healing, const struct mfl_consensus *consensus)
{
    struct mfl_job job = healing->job;
    job.segments = consensus->segments;
    mfl_prior_learn(&job, &all_unknown);
    healing->job.prior = job.prior;
    healing->job.traits.length_m = mfl_prior_length_m(&job.prior);
}

/* ---- Cross-validation */

struct score {
    double loss[2], segments, tracked[2], frames;
};

struct trial {
    const struct healing *healing;
    const int *folds; /* For each drive; -1 for one that passes no change. */
    int fold;
    struct mfl_map *map;
    struct score *scores; /* For each drive. */
};

static void try_drive(void *context, size_t index)
{
    const struct trial *trial = context;
    const struct mfl_drive *drive = &trial->healing->drives[index];
    if (trial->folds[index] != trial->fold)
        return;
    struct score *score = &trial->scores[index];
    double noise_ut2 = square(mfl_map_traits(trial->map)->noise_ut);
    MFL_EACH (segment, &drive->residuals) {
        struct mfl_field old, new;
        if (!mfl_map_field(trial->healing->parent, segment->position_m, &old) ||
            !mfl_map_field(trial->map, segment->position_m, &new) || vec3_distance(old.field_ut, new.field_ut) == 0)
            continue;
        /* Logarithms, so that something which this drive alone passed does not decide. */
        struct vec3 reading_ut = vec3_add(old.field_ut, mfl_segment_field(segment));
        score->loss[0] += log1p(square(vec3_distance(reading_ut, old.field_ut)) / (3 * noise_ut2));
        score->loss[1] += log1p(square(vec3_distance(reading_ut, new.field_ut)) / (3 * noise_ut2));
        score->segments++;
    }
    if (drive->faulty) /* Whether it tracks then says more of it than of the map. */
        return;
    score->frames = (double)drive->survey.logs.items->times_s.count;
    score->tracked[0] = score->frames * drive->tracking;
    score->tracked[1] = score->frames * mfl_drive_tracking(drive, trial->map);
}

static int *deal_folds(const struct healing *healing, const struct mfl_consensus *consensus)
{
    int *folds = mfl_alloc(healing->count, sizeof *folds), dealt = 0;
    for (size_t d = 0; d < healing->count; d++) {
        const struct mfl_segments *residuals = &healing->drives[d].residuals;
        bool passes = false;
        for (size_t i = 0; i < residuals->count && !passes; i++)
            passes = isfinite(mfl_consensus_distance_m(consensus, residuals->items[i].position_m, MFL_SQUARE_M));
        folds[d] = passes ? dealt++ % FOLDS : -1;
    }
    return folds;
}

static void sum_up(const struct healing *healing, const struct score *scores, struct mfl_heal_report *report)
{
    struct score sum = {0};
    for (const struct score *score = scores; score < scores + healing->count; score++)
        sum = (struct score){{sum.loss[0] + score->loss[0], sum.loss[1] + score->loss[1]},
                             sum.segments + score->segments,
                             {sum.tracked[0] + score->tracked[0], sum.tracked[1] + score->tracked[1]},
                             sum.frames + score->frames};
    if (sum.segments == 0)
        return;
    for (int i = 0; i < 2; i++) {
        report->misfit_ut[i] = healing->job.traits.noise_ut * sqrt(expm1(sum.loss[i] / sum.segments));
        report->tracking[i] = sum.tracked[i] / fmax(sum.frames, 1);
    }
    bool better = report->misfit_ut[1] < BETTER * report->misfit_ut[0] &&
                  report->tracking[1] > report->tracking[0] - TRACKING_SLACK;
    report->outcome = better ? MFL_HEAL_HEALED : MFL_HEAL_NO_BETTER;
}

/* Each drive that passes a change is tried on a map that was healed without it. */
static int validate(const struct healing *healing, const struct mfl_consensus *whole, bool *voting,
                    struct mfl_heal_report *report, struct mfl_err *err)
{
    int *folds = deal_folds(healing, whole), status = 0;
    struct trial trial = {healing, folds, .scores = mfl_alloc(healing->count, sizeof(struct score))};
    for (; !status && trial.fold < FOLDS; trial.fold++) {
        for (size_t d = 0; d < healing->count; d++)
            voting[d] = folds[d] != trial.fold;
        struct mfl_consensus part =
            mfl_consensus_find(&healing->job, healing->parent, voting, healing->count, QUORUM - 1);
        if (part.changed.count && !(status = take_up(healing, &part, &trial.map, err)))
            mfl_job_parallel_for(&healing->job, "held out", healing->count, try_drive, &trial);
        mfl_map_release(&trial.map);
        mfl_consensus_free(&part);
    }
    sum_up(healing, trial.scores, report);
    free(trial.scores);
    free(folds);
    return status;
}

/* ---- The whole */

static void place_drive(void *context, size_t index)
{
    struct healing *healing = context;
    if (healing->drives[index].use == MFL_DRIVE_USED)
        mfl_drive_place(&healing->drives[index], healing->parent, &healing->job);
}

static int place_drives(struct healing *healing, struct mfl_err *err)
{
    for (size_t d = 0; d < healing->count; d++)
        for (size_t earlier = 0; earlier < d; earlier++)
            if (mfl_drive_repeats(&healing->drives[d], &healing->drives[earlier]))
                healing->drives[d].use = MFL_DRIVE_REPEATED;
    mfl_job_parallel_for(&healing->job, "drives", healing->count, place_drive, healing);
    healing->job.segments = mfl_consensus_gather(healing->drives, healing->count);
    if (!healing->job.segments.count)
        return mfl_fail(err, -ENODATA,
                        "no drive can be placed on the map; are they from this site, and with this rig?");
    return 0;
}

int mfl_heal(struct mfl_map *parent, struct mfl_drive *drives, size_t count, size_t threads, mfl_progress_fn *progress,
             struct mfl_map **out, struct mfl_heal_report *report, struct mfl_err *err)
{
    _Atomic(const char *) unsolved = NULL;
    struct mfl_survey pooled = {.noise_shares = {1}};
    struct mfl_job job = {&pooled,
                          .prior = mfl_prior_first_guess(&all_unknown),
                          .traits = *mfl_map_traits(parent),
                          .unsolved = &unsolved,
                          .threads = threads,
                          .progress = progress};
    struct healing healing = {job, parent, drives, count};
    *report = (struct mfl_heal_report){.misfit_ut = {NAN, NAN}, .tracking = {NAN, NAN}};
    int status = place_drives(&healing, err);
    if (status)
        return status;
    bool *voting = mfl_alloc(count, sizeof *voting);
    for (size_t d = 0; d < count; d++)
        voting[d] = true;
    struct mfl_consensus consensus = mfl_consensus_find(&healing.job, parent, voting, count, QUORUM);
    struct mfl_map *healed = NULL;
    report->outcome = consensus.differs ? MFL_HEAL_UNCONFIRMED : MFL_HEAL_UNCHANGED;
    if (consensus.changed.count) {
        learn_prior(&healing, &consensus);
        status = validate(&healing, &consensus, voting, report, err);
    }
    if (!status && report->outcome == MFL_HEAL_HEALED)
        status = take_up(&healing, &consensus, &healed, err);
    if (!status)
        status = mfl_job_status(&healing.job, err);
    if (!status)
        *out = mfl_map_retain(healed);
    mfl_map_release(&healed);
    mfl_consensus_free(&consensus);
    free(voting);
    free(healing.job.segments.items);
    return status;
}
