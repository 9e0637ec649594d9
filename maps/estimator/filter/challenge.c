/* The other explanations that are set against the likeliest belief. Costs are how far behind it they start. */
#include "maps/estimator/filter/inner.h"
#include "maps/estimator/filter/mixture.h"
#include "proto/base/memory.h"

static const double SHADOW_S = 2;      /* It is renewed this often while it agrees. */
static const double SLIP_MISFIT = 1.6; /* Over the shadow's, from which on a misfit speaks against the aids. */
static const double SLIP_EVIDENCE = 1.3;
static const double CLOSE_SHARE = 0.3; /* Of the expected error. No fit counts as closer. */

static const double SUSPICIOUS_SHARE = 0.9; /* Likewise. */
static const double CHALLENGE_S = 0.3;
static const double CHANGE_COST = 1;

static const double WEAK_SIGMA_M = 0.025;
static const double VARY_S = 0.7;
static const double VARY_COST = 0.5;
static const double CALM_AGILITY = 0.04;
static const double BRISK_AGILITY = 6;

static struct mfl_belief *add_copy(struct mfl_mixture *mixture, const struct mfl_belief *belief)
{
    struct mfl_belief *copy = mfl_mixture_add(mixture);
    mfl_belief_copy(mixture->filter, copy, belief);
    return copy;
}

/* A copy of the best, in place of the worst if need be. */
static struct mfl_belief *add_challenger(struct mfl_mixture *mixture, double cost)
{
    mixture->count = MFL_MIN(mixture->count, mixture->capacity - 1);
    struct mfl_belief *challenger = add_copy(mixture, mixture->beliefs[0]);
    challenger->cost += cost;
    return challenger;
}

/* Wheels slip and steady robots sprint, which only the field can tell. So a shadow with the opposite view of those
 * aids runs alongside, and takes over when it has fitted clearly better. Aids that agree again are taken back. */
static void question_aids(struct mfl_mixture *mixture, const struct mfl_map *map, const struct mfl_batch *batch)
{
    struct mfl_belief *best = mixture->beliefs[0], *shadow = mixture->shadow;
    bool renew = mixture->shadow_s == 0 || best->parked;
    if (!renew) {
        mfl_belief_step(mixture->filter, shadow, map, batch, mfl_belief_pace(shadow));
        const struct mfl_belief *aided = best->aided ? best : shadow;
        const struct mfl_belief *unaided = best->aided ? shadow : best;
        double slip = unaided->fit.sensors && aided->fit.sensors
                          ? log(aided->fit.whole_ut2 / (SLIP_MISFIT * MFL_MAX(unaided->fit.whole_ut2,
                                                                              CLOSE_SHARE * unaided->fit.expected_ut2)))
                          : 0;
        mixture->slip = MFL_MAX(mixture->slip + slip * MFL_MAX(best->fit.readings, shadow->fit.readings), 0);
        bool due = mixture->slip == 0 && mixture->shadow_s > SHADOW_S;
        if (best->aided ? mixture->slip > SLIP_EVIDENCE : due) {
            mixture->beliefs[0] = shadow, mixture->shadow = best, mixture->count = 1;
            shadow->cost = 0;
        }
        renew = due || mixture->slip > SLIP_EVIDENCE;
    }
    if (renew) {
        mfl_belief_copy(mixture->filter, mixture->shadow, mixture->beliefs[0]);
        mfl_belief_set_aided(mixture->filter, mixture->shadow, !mixture->shadow->aided);
        mixture->shadow_s = mixture->slip = 0;
    }
    mixture->shadow_s += batch->elapsed_s;
}

/* A change in the field first passes for a change of pose. A wide array on a floor can tell them apart, given the
 * chance. To a free one the change would look like a tilt, and the two would run away together. */
static void suppose_change(struct mfl_mixture *mixture, double dt_s)
{
    const struct mfl_belief *best = mixture->beliefs[0];
    mixture->unchallenged_s += dt_s;
    if (mixture->filter->errors != &mfl_wide_errors || best->parked || best->fit.sensors == 0 ||
        mixture->unchallenged_s < CHALLENGE_S ||
        best->fit.misfit_ut2 + best->fit.shared_ut2 < SUSPICIOUS_SHARE * best->fit.expected_ut2)
        return;
    mixture->unchallenged_s = 0;
    mfl_belief_suppose_change(mixture->filter, add_challenger(mixture, CHANGE_COST));
}

/* Where the field is weak, the peak of an anomaly looks the same driven through as turned back at. A belief that holds
 * its speed is kept beside one that does not, until the far side decides. */
static void suppose_other_agility(struct mfl_mixture *mixture, const struct mfl_batch *batch)
{
    const struct mfl_belief *best = mixture->beliefs[0];
    mixture->unvaried_s += batch->elapsed_s;
    if (mfl_filter_is_narrow(mixture->filter) || best->halted_s > 0 || best->fit.sensors == 0 ||
        (best->aided && batch->has_odometry) || mixture->unvaried_s < VARY_S || mfl_belief_sigma_m(best) < WEAK_SIGMA_M)
        return;
    mixture->unvaried_s = 0;
    struct mfl_belief *other = add_challenger(mixture, VARY_COST);
    other->driving =
        (struct mfl_agility){best->driving.scale > sqrt(CALM_AGILITY * BRISK_AGILITY) ? CALM_AGILITY : BRISK_AGILITY};
}

static void split_wide(struct mfl_mixture *mixture, const struct mfl_map *map)
{
    for (size_t i = 0, count = mixture->count; i < count && mixture->count + 2 <= mixture->capacity; i++) {
        struct mfl_belief *belief = mixture->beliefs[i];
        if (belief->fit.sensors == 0 || belief->parked || !mfl_belief_too_wide(mixture->filter, belief, map))
            continue;
        mfl_belief_narrow(mixture->filter, add_copy(mixture, belief), map, -1);
        mfl_belief_narrow(mixture->filter, add_copy(mixture, belief), map, 1);
        mfl_belief_narrow(mixture->filter, belief, map, 0);
    }
}

void mfl_mixture_challenge(struct mfl_mixture *mixture, const struct mfl_map *map, const struct mfl_batch *batch)
{
    if (batch->has_odometry || mfl_filter_is_narrow(mixture->filter))
        question_aids(mixture, map, batch);
    else
        mixture->shadow_s = 0;
    suppose_change(mixture, batch->elapsed_s);
    suppose_other_agility(mixture, batch);
    split_wide(mixture, map);
}
