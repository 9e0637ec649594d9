#include "daemon/estimator/filter/mixture.h"

#include "proto/base/memory.h"

static const double DROP_COST = 12; /* Behind the best. */
static const double TEMPER = 0.22;
static const double MERGE_SIGMAS = 0.3;
static const double SLIP_MISFIT = 1.6;
static const double SLIP_EVIDENCE = 1.3;
static const double CHALLENGE_S = 0.3;
static const double SUSPICIOUS_SHARE = 0.9; /* Of the expected error. */
static const double CHANGE_COST = 1;
static const double CLOSE_SHARE = 0.3;
static const double VARY_S = 0.68;
static const double VARY_COST = 0.5;
static const double WEAK_SIGMA_M = 0.025;
static const double CALM_AGILITY = 0.04;
static const double BRISK_AGILITY = 4;
static const double UNLIKE_AGILITY = 1.5;
static const double SHADOW_SHARE = 0.5;
static const double SHADOW_S = 2;
static const double ELSEWHERE_M = 0.6;
static const double MEMORY_BYTES = 400e3;

void mfl_mixture_init(struct mfl_mixture *mixture, const struct mfl_rig *rig, uint64_t seed)
{
    double belief_bytes = square((double)state_of_bias(rig->sensor_count)) * sizeof(double);
    *mixture = (struct mfl_mixture){mfl_filter_create(rig, seed),
                                    .capacity = (size_t)clamp(MEMORY_BYTES / belief_bytes, 2, MFL_MOST_HYPOTHESES)};
    for (size_t i = 0; i < mixture->capacity; i++)
        mixture->beliefs[i] = mfl_belief_create(mixture->filter);
    mixture->shadow = mfl_belief_create(mixture->filter);
}

void mfl_mixture_free(struct mfl_mixture *mixture)
{
    for (size_t i = 0; i < mixture->capacity; i++)
        mfl_belief_destroy(&mixture->beliefs[i]);
    mfl_belief_destroy(&mixture->shadow);
    mfl_filter_destroy(&mixture->filter);
}

void mfl_mixture_clear(struct mfl_mixture *mixture)
{
    mixture->count = 0;
    mixture->shadow_s = 0;
}

struct mfl_belief *mfl_mixture_add(struct mfl_mixture *mixture)
{
    return mixture->count < mixture->capacity ? mixture->beliefs[mixture->count++] : NULL;
}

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

static void swap(struct mfl_mixture *mixture, size_t i, size_t j)
{
    struct mfl_belief *belief = mixture->beliefs[i];
    mixture->beliefs[i] = mixture->beliefs[j];
    mixture->beliefs[j] = belief;
}

static void rank(struct mfl_mixture *mixture)
{
    for (size_t i = 1; i < mixture->count; i++)
        for (size_t j = i; j > 0 && !(mixture->beliefs[j - 1]->cost <= mixture->beliefs[j]->cost); j--)
            swap(mixture, j - 1, j);
    for (size_t i = mixture->count; i-- > 0;)
        mixture->beliefs[i]->cost -= mixture->beliefs[0]->cost;
}

static bool absorb(struct mfl_belief *better, const struct mfl_belief *worse)
{
    double sigma_m = mfl_belief_sigma_m(better);
    if (better->odd_biases != worse->odd_biases ||
        fabs(log(better->driving.scale / worse->driving.scale)) > UNLIKE_AGILITY ||
        (better->changed_m == 0 && worse->changed_m > 0 && worse->cost < better->cost + 2) ||
        mfl_belief_sigma_m(worse) > 1.5 * sigma_m || !mfl_belief_near(better, worse, MERGE_SIGMAS * sigma_m))
        return false;
    better->cost -= log1p(exp(better->cost - worse->cost));
    return true;
}

static void thin(struct mfl_mixture *mixture)
{
    size_t kept = 1;
    for (size_t i = 1; i < mixture->count; i++) {
        bool needed = mixture->beliefs[i]->cost < DROP_COST;
        for (size_t j = 0; j < kept && needed; j++)
            needed = !absorb(mixture->beliefs[j], mixture->beliefs[i]);
        if (needed)
            swap(mixture, kept++, i);
    }
    mixture->count = kept;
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

/* A change in the field first passes for a change of pose. A wide array can tell them apart, given the chance. */
static void suppose_change(struct mfl_mixture *mixture, double dt_s)
{
    const struct mfl_belief *best = mixture->beliefs[0];
    mixture->unchallenged_s += dt_s;
    if (mfl_filter_is_narrow(mixture->filter) || best->parked || best->fit.sensors == 0 ||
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

void mfl_mixture_step(struct mfl_mixture *mixture, const struct mfl_map *map, const struct mfl_batch *batch)
{
    struct mfl_pace pace = mfl_belief_pace(mixture->beliefs[0]);
    for (size_t i = 0; i < mixture->count; i++) {
        struct mfl_belief *belief = mixture->beliefs[i];
        double cost = belief->cost;
        mfl_belief_step(mixture->filter, belief, map, batch, pace);
        belief->cost = cost + TEMPER * (belief->cost - cost);
    }
    rank(mixture);
    thin(mixture);
    if (batch->has_odometry || mfl_filter_is_narrow(mixture->filter))
        question_aids(mixture, map, batch);
    else
        mixture->shadow_s = 0;
    suppose_change(mixture, batch->elapsed_s);
    suppose_other_agility(mixture, batch);
    split_wide(mixture, map);
    rank(mixture);
}

static void widen(struct mfl_pose *pose, struct vec3 apart_m, double share)
{
    for (int a = 0; a < 3; a++)
        for (int b = 0; b < 3; b++)
            pose->covariance[a][b] += share * vec3_at(apart_m, a) * vec3_at(apart_m, b);
}

double mfl_mixture_describe(const struct mfl_mixture *mixture, struct mfl_pose *pose)
{
    const struct mfl_belief *best = mixture->beliefs[0];
    mfl_belief_describe(mixture->filter, best, pose);
    if (mixture->shadow_s > 0)
        widen(pose, vec3_sub(mixture->shadow->position_m, best->position_m), SHADOW_SHARE);
    double near = 1, far = 0;
    struct vec3 shift_m = {0};
    for (size_t i = 1; i < mixture->count; i++) {
        const struct mfl_belief *other = mixture->beliefs[i];
        double weight = exp(-other->cost), share = weight / (near + far + weight);
        struct vec3 apart_m = vec3_sub(other->position_m, best->position_m);
        widen(pose, apart_m, share);
        if (mfl_belief_near(best, other, ELSEWHERE_M)) {
            near += weight;
            shift_m = vec3_add_scaled(shift_m, apart_m, weight);
        } else {
            far += weight;
        }
    }
    pose->body.position_m = vec3_add_scaled(pose->body.position_m, shift_m, 1 / near);
    return far / (near + far);
}
