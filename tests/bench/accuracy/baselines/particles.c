/* A bootstrap particle filter: odometry moves the particles, the readings weigh them, and they are drawn again when
 * too few carry the weight. */
#include <string.h>

#include "proto/base/memory.h"
#include "proto/base/random.h"
#include "tests/bench/accuracy/baselines/baseline.h"

#define PARTICLES 256

struct particle {
    struct spot spot; /* Headings are not wrapped, so they can be averaged. */
    double weight;
};

struct filter {
    struct baseline baseline;
    struct mfl_random random;
    struct particle particles[PARTICLES], drawn[PARTICLES];
    double wander_m, wander_rad, evidence_s;
};

static void *create(const struct mfl_rig *rig, const struct mfl_tuning *tuning, const struct mfl_executor *executor)
{
    (void)executor;
    struct filter *self = baseline_create(sizeof *self, rig);
    self->random.state = tuning->seed;
    self->wander_m = baseline_setting("wander_m");
    self->wander_rad = baseline_setting("wander_rad");
    self->evidence_s = baseline_setting("evidence_s");
    return self;
}

static struct spot scattered(struct filter *self, struct spot spot, double along_m, double across_m, double turn_rad)
{
    along_m *= mfl_random_normal(&self->random);
    across_m *= mfl_random_normal(&self->random);
    turn_rad *= mfl_random_normal(&self->random);
    double c = cos(spot.yaw_rad), s = sin(spot.yaw_rad);
    return spot_shifted(spot, c * along_m - s * across_m, s * along_m + c * across_m, turn_rad);
}

static void start(void *method, const struct mfl_map *map, const struct mfl_start *from)
{
    struct filter *self = method;
    baseline_start(&self->baseline, map, from);
    for (size_t i = 0; i < PARTICLES; i++)
        self->particles[i] = (struct particle){
            scattered(self, self->baseline.spot, from->sigma_m, from->sigma_m, from->sigma_rad), 1.0 / PARTICLES};
}

static void move(struct filter *self, struct particle *particle, struct mfl_odometry odometry, double dt_s)
{
    double along_m = self->wander_m * sqrt(dt_s);
    particle->spot =
        scattered(self, spot_driven(particle->spot, odometry.speed_mps * dt_s, odometry.yaw_rate_radps * dt_s), along_m,
                  SIDEWAYS_SHARE * along_m, self->wander_rad * sqrt(dt_s));
}

static double cost_of(const struct baseline *baseline, struct spot *spot, const struct mfl_observation *observation)
{
    struct stance stance = baseline_stand(baseline, *spot);
    spot->position_m = stance.position_m;
    double cost = 0;
    for (size_t i = 0; i < baseline->rig->sensor_count; i++) {
        struct sighting s;
        bool sighted = baseline_sight(baseline, &stance, observation, i, &s, NULL);
        cost += baseline_loss(baseline, sighted ? sighting_misfit2(&s) : OFF_MAP_MISFIT2);
    }
    return cost;
}

static void weigh(struct filter *self, const struct mfl_observation *observation)
{
    double costs[PARTICLES], least = INFINITY, sum = 0, worth = observation->elapsed_s / self->evidence_s;
    for (size_t i = 0; i < PARTICLES; i++) {
        struct particle *particle = &self->particles[i];
        costs[i] = worth * cost_of(&self->baseline, &particle->spot, observation) - log(particle->weight);
        least = fmin(least, costs[i]);
    }
    for (size_t i = 0; i < PARTICLES; i++)
        sum += self->particles[i].weight = exp(least - costs[i]);
    for (size_t i = 0; i < PARTICLES; i++)
        self->particles[i].weight /= sum;
}

/* Systematic: one draw sets a comb of even teeth over the weights. */
static void resample(struct filter *self)
{
    double offset = mfl_random_uniform(&self->random, 0, 1), reached = self->particles[0].weight;
    for (size_t i = 0, from = 0; i < PARTICLES; i++) {
        while (reached < ((double)i + offset) / PARTICLES && from + 1 < PARTICLES)
            reached += self->particles[++from].weight;
        self->drawn[i] = (struct particle){self->particles[from].spot, 1.0 / PARTICLES};
    }
    memcpy(self->particles, self->drawn, sizeof self->drawn);
}

static void step(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose)
{
    struct filter *self = method;
    self->baseline.map = map;
    for (size_t i = 0; i < PARTICLES; i++)
        move(self, &self->particles[i], observation->odometry, observation->elapsed_s);
    weigh(self, observation);

    struct spot mean = {0};
    double weights2 = 0;
    for (const struct particle *p = self->particles; p < self->particles + PARTICLES; p++) {
        mean = (struct spot){vec3_add_scaled(mean.position_m, p->spot.position_m, p->weight),
                             mean.yaw_rad + p->weight * p->spot.yaw_rad};
        weights2 += square(p->weight);
    }
    if (1 / weights2 < PARTICLES / 2.0)
        resample(self);
    self->baseline.spot = mean;
    baseline_conclude(&self->baseline, observation, pose);
}

const struct mfl_method_table particle_method = {create, free, start, step};
