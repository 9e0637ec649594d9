/* Whether to believe a search. Among thousands of seeds some fit for a while by chance, on any map. */
#include "maps/estimator/search/search.h"

static const double NEEDED_MARGIN = 15;
static const double CLEAR_MARGIN = 25;

static const double NEEDED_EVIDENCE = 4;
static const double ANY_BIAS_EVIDENCE = 36;
static const double SHARP_LENGTHS = 0.025; /* A sigma. Chance fits lie in weak fields, which blur the position more. */
static const double EVIDENCE_PER_BLUR = 3, MOST_BLUR = 2.7;
static const double EVIDENCE_PER_S = 0.7, EVIDENCE_PER_MISS = 2; /* Both are signs that the robot is off the map. */
static const double MOST_LATE_EVIDENCE = 14;
static const double EVIDENCE_PER_MISFIT = 6;
static const double USUAL_M2 = 2000;
static const double LONE_EVIDENCE = 4; /* More, for a free rig that no other attempt has found at the same place. */

static const double WIDEST_M = 0.35;
static const double WIDEST_FREE_M = 0.075; /* Any wider, it may be sliding about the field's axis; */
static const double WIDENING = 0.1;        /* but spare evidence allows this share more, up to twice. */
static const double WITNESS_EVIDENCE = 2;
static const double SHAKY_EVIDENCE = -2; /* What a magnet in its first keyframes may cost the right place. */

enum { SETTLING_KEYFRAMES = 4 };

static bool fits(const struct mfl_lead *lead)
{
    return lead->belief && lead->trust.evidence > 0 && !lead->trust.doubtful && lead->trust.blind_s == 0;
}

enum mfl_reason mfl_search_reason(const struct mfl_search *search)
{
    return !fits(&search->best)             ? MFL_REASON_NO_MATCH
           : search->margin < NEEDED_MARGIN ? MFL_REASON_AMBIGUOUS
                                            : MFL_REASON_UNCONFIRMED;
}

bool mfl_search_has_promise(const struct mfl_search *search)
{
    const struct mfl_lead *best = &search->best;
    return fits(best) || (best->belief && best->trust.evidence > SHAKY_EVIDENCE && !best->trust.doubtful &&
                          search->margin >= NEEDED_MARGIN);
}

static double needed_evidence(const struct mfl_search *search, const struct mfl_hearing *hearing)
{
    if (search->any_bias)
        return search->margin >= CLEAR_MARGIN ? ANY_BIAS_EVIDENCE : INFINITY;
    double needed = NEEDED_EVIDENCE * (hearing->contested ? 1.5 : 1);
    if (mfl_rig_is_narrow(&search->rig)) /* It could not gather more. */
        return needed;
    double blur = mfl_belief_sigma_m(search->best.belief) / (SHARP_LENGTHS * mfl_map_traits(search->map)->length_m);
    double late = EVIDENCE_PER_S * hearing->late_s + EVIDENCE_PER_MISS * hearing->misses;
    return needed + EVIDENCE_PER_MISFIT * MFL_MAX(search->best.trust.misfit - 1, 0) +
           EVIDENCE_PER_BLUR * log(clamp(blur, 1, MOST_BLUR)) + MFL_MIN(late, MOST_LATE_EVIDENCE) +
           log(MFL_MAX(mfl_search_area_m2(search) / USUAL_M2, 1));
}

/* Takes the best lead through the keyframes that have come since. Returns whether it still fits. */
static bool catch_up(const struct mfl_history *history, struct mfl_search *search, struct mfl_pose *out)
{
    struct mfl_lead *lead = &search->best;
    if (lead->end < history->first)
        return false;
    struct mfl_filter *filter = mfl_filter_create(&search->rig, search->seed);
    while (lead->end < history->end) {
        struct mfl_batch batch = mfl_keyframe_batch(mfl_history_at(history, lead->end));
        mfl_lead_step(lead, filter, search->map, &batch);
    }
    mfl_belief_describe(filter, lead->belief, out);
    mfl_filter_destroy(&filter);
    return fits(lead);
}

static double cost_since(const struct mfl_lead *lead, uint64_t number)
{
    return lead->belief->cost - lead->costs[number % MFL_HISTORY_LENGTH];
}

/* On the stretch that both leads have been through, once both had settled. */
static bool outfits(const struct mfl_history *history, const struct mfl_search *one, const struct mfl_search *other)
{
    uint64_t from = MFL_MAX(mfl_search_first(one), mfl_search_first(other)) + SETTLING_KEYFRAMES;
    from = MFL_MAX(from, history->first);
    return from < history->end && cost_since(&other->best, from) > cost_since(&one->best, from) + CLEAR_MARGIN;
}

enum testimony { SILENT, FOR, AGAINST };

/* An attempt's margin is over its own seeds alone, which may have lacked the right one. */
static enum testimony hear_witnesses(const struct mfl_search *search, const struct mfl_hearing *hearing)
{
    enum testimony testimony = SILENT;
    for (struct mfl_search *const *witness = hearing->witnesses; *witness; witness++) {
        const struct mfl_lead *lead = &(*witness)->best;
        struct mfl_pose pose;
        if (!catch_up(hearing->history, *witness, &pose))
            continue;
        if (mfl_belief_near(lead->belief, search->best.belief, MFL_SAME_PLACE_M))
            testimony = mfl_search_first(*witness) != mfl_search_first(search) ? FOR : testimony;
        else if (lead->trust.evidence > WITNESS_EVIDENCE && !outfits(hearing->history, search, *witness))
            return AGAINST;
    }
    return testimony;
}

bool mfl_search_convinces(struct mfl_search *search, const struct mfl_hearing *hearing, struct mfl_start *out)
{
    if (mfl_search_reason(search) != MFL_REASON_UNCONFIRMED)
        return false;
    double spare = search->best.trust.evidence - needed_evidence(search, hearing);
    if (!(spare > 0))
        return false;
    struct mfl_pose pose;
    mfl_history_flush(hearing->history);
    if (!catch_up(hearing->history, search, &pose))
        return false;
    bool slides = search->rig.motion == MFL_MOTION_FREE && !mfl_rig_is_narrow(&search->rig);
    double sigma_m = mfl_belief_sigma_m(search->best.belief);
    if (sigma_m > (slides ? WIDEST_FREE_M * MFL_MIN(1 + WIDENING * spare, 2) : WIDEST_M))
        return false;
    *out = (struct mfl_start){MFL_SOURCE_FOUND,  pose.body,
                              pose.velocity_mps, pose.angular_velocity_radps,
                              sigma_m,           sqrt(pose.covariance[5][5]),
                              search->any_bias};
    enum testimony testimony = hear_witnesses(search, hearing);
    return testimony == FOR || (testimony == SILENT && (!slides || spare > LONE_EVIDENCE));
}
