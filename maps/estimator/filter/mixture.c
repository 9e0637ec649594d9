#include "maps/estimator/filter/mixture.h"

#include "maps/estimator/filter/inner.h"
#include "proto/base/memory.h"

static const double DROP_COST = 12; /* Behind the best. */
static const double MERGE_SIGMAS = 0.45;
static const double UNLIKE_AGILITY = 4.5; /* A ratio. */
static const double SHADOW_SHARE = 0.5;   /* Of its disagreement, in the published covariance. */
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
        fabs(log(better->driving.scale / worse->driving.scale)) > log(UNLIKE_AGILITY) ||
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

void mfl_mixture_step(struct mfl_mixture *mixture, const struct mfl_map *map, const struct mfl_batch *batch)
{
    struct mfl_pace pace = mfl_belief_pace(mixture->beliefs[0]);
    for (size_t i = 0; i < mixture->count; i++) {
        struct mfl_belief *belief = mixture->beliefs[i];
        double cost = belief->cost;
        mfl_belief_step(mixture->filter, belief, map, batch, pace);
        belief->cost = cost + mixture->filter->errors->temper * (belief->cost - cost);
    }
    rank(mixture);
    thin(mixture);
    mfl_mixture_challenge(mixture, map, batch);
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
    struct vec3 shift_m = {0}, velocity_mps = pose->velocity_mps;
    for (size_t i = 1; i < mixture->count; i++) {
        const struct mfl_belief *other = mixture->beliefs[i];
        double weight = exp(-other->cost), share = weight / (near + far + weight);
        struct vec3 apart_m = vec3_sub(other->position_m, best->position_m);
        widen(pose, apart_m, share);
        if (mfl_belief_near(best, other, ELSEWHERE_M)) {
            near += weight;
            velocity_mps = vec3_add_scaled(velocity_mps,
                                           mat3_apply(&other->axes, vec3_from(other->state + STATE_VELOCITY)), weight);
            shift_m = vec3_add_scaled(shift_m, apart_m, weight);
        } else {
            far += weight;
        }
    }
    pose->body.position_m = vec3_add_scaled(pose->body.position_m, shift_m, 1 / near);
    pose->velocity_mps = vec3_scale(velocity_mps, 1 / near);
    return far / (near + far);
}
