/* A bootstrap particle filter: odometry moves the particles, and the readings weigh them. */
#include "proto/base/memory.h"
#include "tests/bench/accuracy/baselines/particle_set.h"

struct filter {
    struct baseline baseline;
    struct particle_set set;
    double wander_m, wander_rad, evidence_s;
};

static void *create(const struct mfl_setup *setup)
{
    struct filter *self = baseline_create(sizeof *self, setup->rig);
    self->set.random.state = setup->tuning->seed;
    self->wander_m = baseline_setting("wander_m");
    self->wander_rad = baseline_setting("wander_rad");
    self->evidence_s = baseline_setting("evidence_s");
    return self;
}

static void start(void *method, const struct mfl_map *map, const struct mfl_start *from)
{
    struct filter *self = method;
    baseline_start(&self->baseline, map, from);
    particle_set_start(&self->set, self->baseline.spot, from);
}

static struct spot moved(struct filter *self, struct spot spot, struct mfl_odometry odometry, double dt_s)
{
    double along_m = self->wander_m * sqrt(dt_s);
    return particle_set_scatter(&self->set,
                                spot_driven(spot, odometry.speed_mps * dt_s, odometry.yaw_rate_radps * dt_s), along_m,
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

static void step(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose)
{
    struct filter *self = method;
    self->baseline.map = map;
    for (struct particle *p = self->set.particles; p < self->set.particles + PARTICLES; p++) {
        p->spot = moved(self, p->spot, observation->odometry, observation->elapsed_s);
        p->cost += observation->elapsed_s / self->evidence_s * cost_of(&self->baseline, &p->spot, observation);
    }
    self->baseline.spot = particle_set_conclude(&self->set);
    baseline_conclude(&self->baseline, observation, pose);
}

const struct mfl_method_table particle_method = {create, free, start, step};
