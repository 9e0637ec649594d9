#include "maps/estimator/input/aid.h"

#include "proto/base/memory.h"

static const double CLOSEST_S = 0.004; /* Samples closer than this are averaged, so that the ring spans a second. */
static const double OFF_CLOCK_S = 0.6;
static const double SILENT_S = 0.6;
static const double HELD_S = 0.021;   /* So soon after a sample, the next is not worth waiting for. */
static const double BRIDGED_S = 0.26; /* The longest hole that is filled with a straight line. */
static const double NOISE_MEMORY_S = 1, FIRST_NOISE = 0.01, LEAP_SIGMAS = 4.5;
enum { SETTLING_SAMPLES = 10 };

/* 0 is the newest. */
static const struct mfl_aid_sample *sample(const struct mfl_aid *aid, size_t age)
{
    return &aid->samples[(aid->count - 1 - age) % MFL_AID_SAMPLES];
}

/* A second difference holds six times the variance, and little of the motion. Returns what stands out of it. */
static struct vec3 measure_noise(struct mfl_aid *aid)
{
    struct vec3 bend =
        vec3_add_scaled(vec3_add(sample(aid, 0)->value, sample(aid, 2)->value), sample(aid, 1)->value, -2);
    double period_s = MFL_MIN(sample(aid, 0)->t_s - sample(aid, 1)->t_s, BRIDGED_S);
    double share = MFL_MAX(1 / (double)(aid->count - 2), period_s / NOISE_MEMORY_S);
    struct vec3 variance = {square(bend.x) / 6, isnan(bend.y) ? 0 : square(bend.y) / 6, square(bend.z) / 6};
    struct vec3 leap2 = mfl_each_larger(vec3_add_scaled(variance, aid->noise, -square(LEAP_SIGMAS)), (struct vec3){0});
    aid->noise = vec3_add_scaled(aid->noise, vec3_sub(variance, aid->noise), share);
    aid->period_s += share * (period_s - aid->period_s);
    return vec3_scale(leap2, aid->count > SETTLING_SAMPLES ? 6 : 0);
}

void mfl_aid_add(struct mfl_aid *aid, double now_s, double t_s, struct vec3 value)
{
    aid->heard = true;
    aid->heard_s = now_s;
    aid->off_clock = !(fabs(t_s - now_s) < OFF_CLOCK_S);
    if (aid->off_clock)
        return;
    struct mfl_aid_sample *last = &aid->samples[(aid->count - 1) % MFL_AID_SAMPLES];
    if (aid->count && t_s < last->t_s - CLOSEST_S)
        return;
    if (aid->count && t_s < last->t_s + CLOSEST_S) {
        last->t_s += MFL_MAX(t_s - last->t_s, 0) / ++last->parts;
        last->value = vec3_add_scaled(last->value, vec3_sub(value, last->value), 1 / last->parts);
        return;
    }
    struct vec3 leap2 = aid->count >= 3 ? measure_noise(aid) : (struct vec3){0};
    aid->samples[aid->count++ % MFL_AID_SAMPLES] = (struct mfl_aid_sample){t_s, 1, value, leap2};
}

bool mfl_aid_is_silent(const struct mfl_aid *aid, double now_s)
{
    return !aid->heard || now_s - aid->heard_s > SILENT_S;
}

const struct vec3 *mfl_aid_latest(const struct mfl_aid *aid, double now_s)
{
    return aid->count && now_s - sample(aid, 0)->t_s < SILENT_S ? &sample(aid, 0)->value : NULL;
}

bool mfl_aid_is_awaited(const struct mfl_aid *aid, double now_s, double end_s)
{
    return mfl_aid_latest(aid, now_s) && sample(aid, 0)->t_s < end_s - HELD_S && now_s - end_s < MFL_AID_PATIENCE_S;
}

static struct vec3 between(const struct mfl_aid_sample *a, const struct mfl_aid_sample *b, double t_s)
{
    return vec3_add_scaled(a->value, vec3_sub(b->value, a->value), (t_s - a->t_s) / (b->t_s - a->t_s));
}

bool mfl_aid_read(const struct mfl_aid *aid, double begin_s, double end_s, struct mfl_aid_reading *out)
{
    if (aid->count == 0)
        return false;
    struct mfl_aid_sample later = {sample(aid, 0)->t_s + HELD_S, 1, sample(aid, 0)->value};
    if (later.t_s < end_s)
        return false;
    struct vec3 sum = {0}, change = {0}, leap2 = {0};
    for (size_t age = 0; later.t_s > begin_s; age++) {
        if (age == MFL_AID_SAMPLES)
            return false;
        /* The very first sample is held backwards. */
        const struct mfl_aid_sample *earlier =
            age < aid->count ? sample(aid, age) : &(struct mfl_aid_sample){begin_s, 1, later.value};
        double from_s = MFL_MAX(earlier->t_s, begin_s), to_s = MFL_MIN(later.t_s, end_s);
        if (to_s <= from_s) {
            later = *earlier;
            continue;
        }
        if (later.t_s - earlier->t_s > BRIDGED_S)
            return false;
        struct vec3 from = between(earlier, &later, from_s), to = between(earlier, &later, to_s);
        sum = vec3_add_scaled(sum, vec3_add(from, to), (to_s - from_s) / 2);
        change = vec3_add(change, vec3_sub(to, from));
        leap2 = later.t_s <= end_s ? mfl_each_larger(leap2, later.leap2) : leap2;
        later = *earlier;
    }
    double per_s = 1 / (end_s - begin_s);
    *out = (struct mfl_aid_reading){vec3_scale(sum, per_s),
                                    aid->count > 3 ? vec3_scale(aid->noise, aid->period_s * per_s)
                                                   : (struct vec3){FIRST_NOISE, FIRST_NOISE, FIRST_NOISE},
                                    vec3_scale(change, per_s), leap2};
    return true;
}
