#include "maps/heal/consensus.h"

#define MEET_M 0.6     /* Drives that pass this close can be compared. */
#define AGREE_SIGMAS 3 /* Of a residual's error per axis; these two are limits on a vector's length. */
#define CHANGE_SIGMAS 3
#define AGREE_SHARE 0.2 /* Of the change itself, */
#define AGREE_PER_M 1.0 /* and more with distance, over which a change swells or fades. */
#define AROUND_M 3.5    /* What is fitted around a change. */
#define PLAIN_SIGMAS 6  /* One drive alone differs if this many segments are that far off. */
#define PLAIN_SEGMENTS 10
#define BATCH 1024

enum verdict { OUTVOTED, PLAINLY_DIFFERENT, AGREED, CHANGED };

struct ballot {
    const struct mfl_segments *segments;
    const struct mfl_map *map;
    const bool *voting;
    size_t drive_count, quorum;
    enum verdict *verdicts;
};

struct mfl_segments mfl_consensus_gather(const struct mfl_drive *drives, size_t count)
{
    struct mfl_segments all = {0};
    uint32_t legs = 0;
    for (size_t d = 0; d < count; d++) {
        uint32_t first_leg = legs + 2;
        for (size_t i = 0; i < drives[d].residuals.count; i++) {
            struct mfl_segment segment = drives[d].residuals.items[i];
            segment.log = (uint16_t)d;
            segment.leg += first_leg;
            legs = MFL_MAX(legs, segment.leg);
            *MFL_PUSH(&all) = segment;
        }
    }
    mfl_segments_order(&all);
    return all;
}

/* Each other drive speaks through its nearest residual. `nearest` has room for one of each, and is left empty. */
static enum verdict judge(const struct ballot *ballot, const struct mfl_segment *segment,
                          const struct mfl_segment **nearest)
{
    struct vec3 place_m = segment->position_m, own_ut = mfl_segment_field(segment), sum_ut = own_ut;
    struct mfl_selection near = mfl_segments_within(
        ballot->segments, mfl_box_grown((struct mfl_box){place_m, place_m}, (struct vec3){MEET_M, MEET_M, MEET_M}));
    for (size_t i = 0; i < near.count; i++) {
        const struct mfl_segment *other = near.items[i], **best = &nearest[other->log];
        if (ballot->voting[other->log] && other->log != segment->log &&
            vec3_distance(other->position_m, place_m) < (*best ? vec3_distance((*best)->position_m, place_m) : MEET_M))
            *best = other;
    }
    struct mfl_field field = {0};
    mfl_map_field(ballot->map, place_m, &field);
    double sigma_ut = hypot(mfl_map_traits(ballot->map)->noise_ut, field.sigma_ut);
    size_t present = 1, agreeing = 1;
    for (size_t i = 0; i < near.count; i++) {
        const struct mfl_segment *other = near.items[i];
        if (nearest[other->log] != other)
            continue;
        nearest[other->log] = NULL;
        struct vec3 other_ut = mfl_segment_field(other);
        double share = AGREE_SHARE + AGREE_PER_M * vec3_distance(other->position_m, place_m);
        present++;
        if (vec3_distance(own_ut, other_ut) <
            hypot(AGREE_SIGMAS * sigma_ut, share * fmin(vec3_norm(own_ut), vec3_norm(other_ut)))) {
            agreeing++;
            sum_ut = vec3_add(sum_ut, other_ut);
        }
    }
    free(near.items);
    if (agreeing < 2 || 2 * agreeing <= present)
        return vec3_norm(own_ut) > PLAIN_SIGMAS * sigma_ut ? PLAINLY_DIFFERENT : OUTVOTED;
    return agreeing >= ballot->quorum && vec3_norm(sum_ut) > CHANGE_SIGMAS * sigma_ut * (double)agreeing ? CHANGED
                                                                                                         : AGREED;
}

static void judge_batch(void *context, size_t index)
{
    const struct ballot *ballot = context;
    const struct mfl_segment **nearest = mfl_alloc(ballot->drive_count, sizeof *nearest);
    for (size_t i = index * BATCH; i < MFL_MIN((index + 1) * BATCH, ballot->segments->count); i++)
        if (ballot->voting[ballot->segments->items[i].log])
            ballot->verdicts[i] = judge(ballot, &ballot->segments->items[i], nearest);
    free(nearest);
}

/* A lone square is more likely an error of pose where the field is steep. */
static void drop_lone(struct mfl_squares *squares)
{
    struct mfl_squares kept = {0};
    MFL_EACH (square, squares) {
        int around = 0;
        for (int k = 0; k < 9; k++)
            around +=
                !!mfl_squares_find(squares, square->column + k % 3 - 1, square->row + k / 3 - 1, square->mean_m.z);
        if (around >= 3)
            *MFL_PUSH(&kept) = *square;
    }
    free(squares->items);
    *squares = kept;
}

struct mfl_consensus mfl_consensus_find(const struct mfl_job *job, const struct mfl_map *map, const bool *voting,
                                        size_t drive_count, size_t quorum)
{
    const struct mfl_segments *all = &job->segments;
    struct ballot ballot = {all, map, voting, drive_count, quorum, mfl_alloc(all->count, sizeof(enum verdict))};
    mfl_job_parallel_for(job, "agreement", all->count / BATCH + 1, judge_batch, &ballot);
    struct mfl_consensus consensus = {0};
    size_t plain = 0;
    for (size_t i = 0; i < all->count; i++) {
        plain += ballot.verdicts[i] == PLAINLY_DIFFERENT;
        if (ballot.verdicts[i] == CHANGED)
            *MFL_PUSH(&consensus.changed) = mfl_square_at(all->items[i].position_m);
    }
    mfl_squares_merge(&consensus.changed);
    drop_lone(&consensus.changed);
    consensus.differs = consensus.changed.count || plain >= PLAIN_SEGMENTS;
    for (size_t i = 0; i < all->count; i++) {
        struct mfl_segment segment = all->items[i];
        segment.log = segment.sensor = 0;
        if (ballot.verdicts[i] >= AGREED &&
            isfinite(mfl_consensus_distance_m(&consensus, segment.position_m, AROUND_M)))
            *MFL_PUSH(&consensus.segments) = segment;
    }
    free(ballot.verdicts);
    return consensus;
}

void mfl_consensus_free(struct mfl_consensus *consensus)
{
    free(consensus->changed.items);
    free(consensus->segments.items);
    *consensus = (struct mfl_consensus){0};
}

double mfl_consensus_distance_m(const struct mfl_consensus *consensus, struct vec3 place_m, double reach_m)
{
    const struct mfl_squares *squares = &consensus->changed;
    struct mfl_square low = mfl_square_at(vec3_sub(place_m, (struct vec3){reach_m, reach_m}));
    struct mfl_square high = mfl_square_at(vec3_add(place_m, (struct vec3){reach_m, reach_m}));
    double least_m = INFINITY;
    for (int32_t row = low.row; row <= high.row; row++) {
        for (size_t i = mfl_squares_seek(squares, low.column, row);
             i < squares->count && squares->items[i].row == row && squares->items[i].column <= high.column; i++) {
            double distance_m = vec3_distance(squares->items[i].mean_m, place_m);
            if (distance_m < MFL_MIN(least_m, reach_m) &&
                fabs(squares->items[i].mean_m.z - place_m.z) < 2 * MFL_STOREY_GAP_M)
                least_m = distance_m;
        }
    }
    return least_m;
}
