#include "maps/estimator/evidence.h"

#include "proto/base/memory.h"

static const double LEAST_EVIDENCE = -14, SPENT_EVIDENCE = 0.7;
static const double BLIND_LOSS = 4;   /* Evidence lost for each L that is driven blind, or each second. */
static const double RICHEST = 30;     /* Past this contrast, in map variances, the best wrong place fits no worse. */
static const double SPREAD_AXES = 12; /* The most independent numbers in how an array's readings differ. */
static const double LEAST_REDUNDANCY = 0.55;
/* How long things are remembered. */
static const double CONTRAST_LENGTHS = 2, FORGIVING_LENGTHS = 3, MISFIT_S = 0.5, SURPRISE_S = 0.3;
static const double STIRRED_S = 0.5, MOST_STIRRED = 4;
static const double TRAIL_LENGTHS = 1.2, REFITTED_LENGTHS = 1;
/* A way that winds shows more than its length on the map, but ground that is left unspent is soon forgotten. */
static const double WINDING = 2.5, MOST_FRESH = 0.5;
static const double POOR_CONTRAST = 5, MISFIT_POVERTY = 0.2; /* In map variances, and what a misfit adds to one. */

/* For one number. A right place leaves about `usual`, and a wrong one `chance` more. Neither is known to better than a
 * factor, so this is the likelihood ratio of scales that are fitted: it grows only as a logarithm. */
static double log_odds(double misfit_ut2, double usual_ut2, double chance_ut2)
{
    return logf((float)((chance_ut2 + 2 * usual_ut2) / (misfit_ut2 + usual_ut2))) / 2;
}

/* Per axis. What all sensors are off by is judged apart from how they differ: moved steel mostly changes the first. */
struct misfit {
    double level_ut2, vertical_ut2, spread_ut2;
    double shape_ut2;   /* How the map itself differs between the sensors, */
    double spread_axes; /* and in how many independent numbers that shows. */
    struct vec3 shared_ut, field_ut;
};

/* The means are weighted so that one wild sensor counts for little. */
static struct misfit measure(const struct mfl_sight *sight)
{
    double count = (double)sight->count, weights = 0;
    struct vec3 mean_ut = {0}, field_ut = {0}, shared_ut = {0};
    for (size_t i = 0; i < sight->count; i++) {
        mean_ut = vec3_add_scaled(mean_ut, sight->misfit_ut[i], 1 / count);
        field_ut = vec3_add_scaled(field_ut, sight->field_ut[i], 1 / count);
    }
    for (size_t i = 0; i < sight->count; i++) {
        double weight = 1 / square(per_axis_square(vec3_sub(sight->misfit_ut[i], mean_ut)) + 2 * sight->map_ut2);
        shared_ut = vec3_add_scaled(shared_ut, sight->misfit_ut[i], weight);
        weights += weight;
    }
    shared_ut = vec3_scale(shared_ut, 1 / weights);
    struct misfit misfit = {(square(shared_ut.x) + square(shared_ut.y)) / 2, square(shared_ut.z),
                            .shared_ut = shared_ut, .field_ut = field_ut};
    weights = 0;
    for (size_t i = 0; i < sight->count; i++) {
        double off_ut2 = per_axis_square(vec3_sub(sight->misfit_ut[i], shared_ut)),
               weight = 1 / (off_ut2 + 2 * sight->map_ut2);
        misfit.spread_ut2 += weight * off_ut2;
        weights += weight;
        misfit.shape_ut2 += per_axis_square(vec3_sub(sight->field_ut[i], field_ut)) / count;
    }
    misfit.spread_ut2 /= weights;
    misfit.spread_axes =
        MFL_MIN(2 * (count - 1), SPREAD_AXES) * misfit.shape_ut2 / (misfit.shape_ut2 + sight->map_ut2 / 2);
    return misfit;
}

/* The more numbers have been fitted, the better a wrong place can be made to look. */
static double redundancy(const struct misfit *misfit, const struct mfl_sight *sight)
{
    return square(MFL_MAX(1 - sight->freedoms / (3 + misfit->spread_axes), LEAST_REDUNDANCY));
}

static double shared_odds(const struct misfit *misfit, const struct mfl_sight *sight, double usual_ut2,
                          double chance_ut2)
{
    chance_ut2 *= redundancy(misfit, sight);
    return 2 * log_odds(misfit->level_ut2, usual_ut2, chance_ut2) +
           log_odds(misfit->vertical_ut2, usual_ut2, chance_ut2);
}

static double spread_odds(const struct misfit *misfit, const struct mfl_sight *sight, double usual_ut2,
                          double chance_ut2)
{
    return misfit->spread_axes * log_odds(misfit->spread_ut2, usual_ut2 / 2, chance_ut2 * redundancy(misfit, sight));
}

struct odds {
    double to_earn; /* Against the best of all wrong places, which fits far better than most do. */
    double to_keep; /* Against any wrong place at all, so that a confirmed one outlasts a field that has changed. */
};

static struct odds weigh(const struct mfl_parameters *p, const struct misfit *misfit, const struct mfl_sight *sight,
                         const struct mfl_evidence *evidence)
{
    double map_ut2 = sight->map_ut2, usual_ut2 = p->usual_misfit * map_ut2;
    double fine_shape = spread_odds(misfit, sight, usual_ut2, p->lucky_spread * sqrt(misfit->shape_ut2 * map_ut2));
    double fair_shape =
        spread_odds(misfit, sight, usual_ut2,
                    p->chance_misfit * (misfit->shape_ut2 + map_ut2) + p->change_spread * misfit->level_ut2);
    /* Only a fine shape makes up for a large offset. */
    double fitting = shared_odds(misfit, sight, usual_ut2, p->chance_misfit * (evidence->contrast_ut2 + map_ut2)) +
                     MFL_MIN(fair_shape, MFL_MAX(fine_shape, 0));
    double following = 3 * log_odds(evidence->unexplained_ut2, map_ut2 / 2, p->chance_change * evidence->change_ut2);
    double lucky_ut2 = p->lucky_misfit * sqrt(MFL_MIN(evidence->contrast_ut2, RICHEST * map_ut2) * map_ut2);
    double earning = shared_odds(misfit, sight, usual_ut2, lucky_ut2) + fine_shape;
    /* A path that wheels hold rigid cannot be bent to follow the readings, so on a poor map that is evidence too. */
    if (sight->wheeled)
        earning = MFL_MAX(
            earning, 3 * log_odds(evidence->unexplained_ut2, 2 * usual_ut2, p->lucky_change * evidence->change_ut2) +
                         MFL_MIN(fine_shape, 0));
    /* One sensor with no aids has a single number to spare, and a wrong path can follow that for metres. */
    double spare = MFL_MAX(3 + misfit->spread_axes - sight->freedoms, 1);
    return (struct odds){earning > 0 ? earning * MFL_MIN((1 + spare) / p->ample_spare, 1) : earning,
                         MFL_MIN(fitting, following + MFL_MAX(fine_shape, 0))};
}

/* How much the readings have lately changed, and how much of that the map has left unexplained. */
static void follow_changes(struct mfl_evidence *evidence, const struct misfit *misfit, double travel)
{
    double share = travel / (1 + travel);
    struct vec3 unexplained_ut = vec3_sub(misfit->shared_ut, evidence->mean_misfit_ut);
    struct vec3 explained_ut = vec3_sub(misfit->field_ut, evidence->mean_field_ut);
    evidence->mean_misfit_ut = vec3_add_scaled(evidence->mean_misfit_ut, unexplained_ut, share);
    evidence->mean_field_ut = vec3_add_scaled(evidence->mean_field_ut, explained_ut, share);
    evidence->unexplained_ut2 += share * (per_axis_square(unexplained_ut) - evidence->unexplained_ut2);
    evidence->change_ut2 += share * (per_axis_square(vec3_add(explained_ut, unexplained_ut)) - evidence->change_ut2);
}

/* Moves the trail on, and returns how much further from it the place is than any before. */
static double new_ground_m(struct mfl_evidence *evidence, struct vec3 place_m, double length_m)
{
    struct vec3 ahead_m = vec3_sub(place_m, evidence->trail_m);
    double distance_m = vec3_norm(ahead_m), trail_m = TRAIL_LENGTHS * length_m, reached_m = evidence->reach_m;
    if (distance_m > trail_m)
        evidence->trail_m = vec3_add_scaled(place_m, ahead_m, -trail_m / distance_m);
    evidence->reach_m = MFL_MAX(reached_m, MFL_MIN(distance_m, trail_m));
    return MFL_MAX(distance_m - reached_m, 0);
}

/* Readings that change over wheels that stand show something passing, or a robot that has been lifted. If they come
 * back, it is where it was. If it drives off before that, its place is in doubt. */
static void watch_standing(struct mfl_evidence *evidence, const struct mfl_parameters *p, double length_m,
                           const struct mfl_sight *sight, struct vec3 misfit_ut)
{
    if (!sight->standing) {
        if (evidence->stirred > 1)
            mfl_evidence_doubt(evidence, p->step_doubt, sight->place_m, length_m);
        evidence->stirred = 0;
        evidence->stood_ut = misfit_ut;
        return;
    }
    double stirred = per_axis_square(vec3_sub(misfit_ut, evidence->stood_ut)) / (square(p->stirring) + sight->map_ut2);
    evidence->stirred =
        MFL_MAX(MFL_MIN(stirred, MOST_STIRRED), evidence->stirred * STIRRED_S / (STIRRED_S + sight->elapsed_s));
}

void mfl_evidence_begin(struct mfl_evidence *evidence, const struct mfl_parameters *parameters, double length_m,
                        const struct mfl_sight *sight)
{
    struct misfit misfit = measure(sight);
    evidence->established = evidence->given = evidence->sum > 0;
    evidence->contrast_ut2 = sight->slope2 * square(length_m);
    evidence->lasting_misfit = parameters->first_misfit;
    evidence->mean_field_ut = misfit.field_ut;
    evidence->trail_m = sight->place_m;
    evidence->sum += parameters->first_sight *
                     (shared_odds(&misfit, sight, sight->map_ut2, parameters->chance_misfit * evidence->contrast_ut2) +
                      spread_odds(&misfit, sight, sight->map_ut2, parameters->chance_misfit * misfit.shape_ut2));
}

static void go_blind(struct mfl_evidence *evidence, const struct mfl_parameters *p, const struct mfl_sight *sight,
                     double travel)
{
    /* Wheels carry a pose through the dark as well as a disk carries a saved one. */
    double least = sight->wheeled ? -p->saved_doubt : LEAST_EVIDENCE;
    double loss = BLIND_LOSS * (sight->wheeled ? travel : MFL_MAX(travel, sight->elapsed_s)) *
                  (evidence->checked && sight->wheeled ? square(p->aided_loss) : 1);
    evidence->blind_s += sight->elapsed_s;
    evidence->sum = MFL_MAX(evidence->sum - loss, MFL_MIN(evidence->sum, least));
}

/* What a map with much relief does to the wheels' path is a correction. What any other does may be an error. */
static void follow_pull(struct mfl_evidence *evidence, const struct mfl_parameters *p, double length_m,
                        const struct mfl_sight *sight)
{
    double travel = sight->travel_m / length_m;
    double error_ut2 = sight->map_ut2 + MISFIT_POVERTY * (evidence->shared_ut2 + evidence->spread_ut2);
    double poverty = MFL_MIN(POOR_CONTRAST * error_ut2 / evidence->contrast_ut2, 1);
    evidence->pull_m = vec3_add_scaled(vec3_scale(evidence->pull_m, 1 - travel / (p->pull_length + travel)),
                                       sight->pull_m, sight->wheeled ? poverty : 0);
    evidence->wheeled = sight->wheeled;
    evidence->checked = sight->wheeled && sight->steered && vec3_norm(evidence->pull_m) < p->checked_pull * length_m;
    evidence->loose = sight->count == 1 && sight->freedoms > 2;
}

static void follow_fit(struct mfl_evidence *evidence, double length_m, const struct mfl_sight *sight,
                       const struct misfit *misfit)
{
    double travel = sight->travel_m / length_m, kept = 1 - travel / (FORGIVING_LENGTHS + travel);
    evidence->contrast_ut2 +=
        (sight->slope2 * square(length_m) - evidence->contrast_ut2) * travel / (CONTRAST_LENGTHS + travel);
    evidence->shared_ut2 = (2 * misfit->level_ut2 + misfit->vertical_ut2) / 3;
    evidence->spread_ut2 = misfit->spread_ut2;
    evidence->surprise += (sight->surprise - evidence->surprise) * sight->elapsed_s / (SURPRISE_S + sight->elapsed_s);
    evidence->misfit += ((evidence->shared_ut2 + evidence->spread_ut2) / sight->map_ut2 - evidence->misfit) *
                        sight->elapsed_s / (MISFIT_S + sight->elapsed_s);
    evidence->lasting_misfit = MFL_MAX(evidence->misfit, evidence->lasting_misfit * kept);
    evidence->guesswork =
        MFL_MAX(sight->guessed_ut2 / (sight->guessed_ut2 + evidence->contrast_ut2 + 1e-9), evidence->guesswork * kept);
    follow_changes(evidence, misfit, travel + MFL_LEAST_PACE * sight->elapsed_s);
}

/* Of this travel, in L, how much is over ground that has not counted yet. */
static double spend_fresh_ground(struct mfl_evidence *evidence, struct vec3 place_m, double length_m, double travel)
{
    evidence->fresh =
        fmin(evidence->fresh + WINDING * new_ground_m(evidence, place_m, length_m) / length_m, MOST_FRESH);
    double fresh = MFL_MIN(travel, evidence->fresh);
    evidence->fresh -= fresh;
    return fresh;
}

void mfl_evidence_add(struct mfl_evidence *evidence, const struct mfl_parameters *parameters, double length_m,
                      const struct mfl_sight *sight)
{
    double travel = sight->travel_m / length_m;
    if (sight->count == 0) {
        go_blind(evidence, parameters, sight, travel);
        return;
    }
    struct misfit misfit = measure(sight);
    evidence->blind_s = 0;
    follow_pull(evidence, parameters, length_m, sight);
    follow_fit(evidence, length_m, sight, &misfit);
    watch_standing(evidence, parameters, length_m, sight, vec3_add(misfit.shared_ut, sight->residual_ut));

    struct odds both = weigh(parameters, &misfit, sight, evidence);
    double odds = both.to_earn, rate = parameters->evidence_rate;
    if (odds < 0 && evidence->established && evidence->sum >= 0) {
        odds = MFL_MIN(both.to_keep, 0) *
               (sight->wheeled ? parameters->aided_loss * (evidence->checked ? parameters->aided_loss : 1) : 1);
        rate = 1;
    } else if (sight->wheeled && evidence->given) {
        odds = MFL_MAX(odds, both.to_keep / 2);
    }
    rate *= odds < 0 && evidence->sum < 0 ? 2 : 1;
    evidence->sight = MFL_MIN(odds, 0);
    if (sight->still)
        return;
    evidence->fitting = odds > 0;
    double fresh = spend_fresh_ground(evidence, sight->place_m, length_m, travel);
    travel = odds > 0 ? fresh : sight->wheeled ? travel : MFL_MAX(travel, MFL_LEAST_PACE * sight->elapsed_s);
    evidence->sum =
        clamp(evidence->sum + odds * rate * travel,
              evidence->given || evidence->established ? LEAST_EVIDENCE : -INFINITY, parameters->most_evidence);
    evidence->driven_m = evidence->sum >= 0 ? evidence->driven_m + sight->travel_m : 0;
    evidence->established |= evidence->sum == parameters->most_evidence;
}

bool mfl_is_confirmed(const struct mfl_evidence *evidence)
{
    /* One that has nearly spent its evidence on a poor fit must fit again first. */
    double least = evidence->established && !evidence->fitting ? SPENT_EVIDENCE : 0;
    return evidence->sum + evidence->sight >= least && evidence->stirred <= 1;
}

void mfl_evidence_doubt(struct mfl_evidence *evidence, double doubt, struct vec3 place_m, double length_m)
{
    evidence->sum = MFL_MIN(evidence->sum, -doubt);
    evidence->driven_m = 0;
    evidence->established = false;
    evidence->trail_m = place_m;
    evidence->fresh = 0;
    evidence->reach_m = REFITTED_LENGTHS * length_m;
}

double mfl_search_doubt(const struct mfl_parameters *parameters, double area_m2, double length_m)
{
    return parameters->search_doubt + log(1 + area_m2 / square(length_m));
}
