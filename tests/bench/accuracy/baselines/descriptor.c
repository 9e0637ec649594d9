/* Matching of a descriptor that turning leaves alone: the level and the vertical size of each reading. It has no
 * odometry, so the prior is a steady speed along the heading, which is found afterwards from the field's direction.
 *
 * The posterior is sampled, not climbed from the last estimate: where the descriptor has a crest along the path,
 * turning back fits as well as going on, and only what follows tells them apart. */
#include "proto/base/memory.h"
#include "tests/bench/accuracy/baselines/particle_set.h"

#define TOP_SPEED_MPS 2.0

struct descriptor {
    struct baseline baseline;
    struct particle_set set;
    double wander_mps, sideways_m; /* How far the robot strays from a steady drive in a second. */
    double evidence_s;             /* Readings this far apart count as independent. */
    double heading_settling_s;
};

static void *create(const struct mfl_setup *setup)
{
    struct descriptor *self = baseline_create(sizeof *self, setup->rig);
    self->set.random.state = setup->tuning->seed;
    self->wander_mps = baseline_setting("wander_mps");
    self->sideways_m = baseline_setting("sideways_m");
    self->evidence_s = baseline_setting("evidence_s");
    self->heading_settling_s = baseline_setting("heading_settling_s");
    return self;
}

static void start(void *method, const struct mfl_map *map, const struct mfl_start *from)
{
    struct descriptor *self = method;
    baseline_start(&self->baseline, map, from);
    particle_set_start(&self->set, self->baseline.spot, from);
}

static void move(struct descriptor *self, struct particle *particle, double dt_s)
{
    double change_mps = self->wander_mps * sqrt(dt_s) * mfl_random_normal(&self->set.random);
    double stray_m = self->sideways_m * sqrt(dt_s);
    particle->speed_mps = clamp(particle->speed_mps + change_mps, -TOP_SPEED_MPS, TOP_SPEED_MPS);
    particle->spot = particle_set_scatter(
        &self->set, spot_driven(particle->spot, particle->speed_mps * dt_s, particle->yaw_rate_radps * dt_s), stray_m,
        stray_m, 0);
}

static double level_ut(struct vec3 field_ut)
{
    return sqrt(square(field_ut.x) + square(field_ut.y));
}

/* Weighs it by the descriptors, and turns it towards where the readings' level parts lie best on the map's. */
static void match(const struct descriptor *self, struct particle *particle, const struct mfl_observation *observation)
{
    const struct baseline *baseline = &self->baseline;
    struct stance stance = baseline_stand(baseline, particle->spot);
    double cost = 0, sine = 0, cosine = 0;
    for (size_t i = 0; i < baseline->rig->sensor_count; i++) {
        struct sighting s;
        if (!baseline_sight(baseline, &stance, observation, i, &s, NULL)) {
            cost += baseline_loss(baseline, OFF_MAP_MISFIT2);
            continue;
        }
        double misfit2 = (square(level_ut(s.seen_ut) - level_ut(s.mapped_ut)) + square(s.seen_ut.z - s.mapped_ut.z)) /
                         s.variance_ut2;
        double weight = 1 / (s.variance_ut2 * (baseline->outlier2 + sighting_misfit2(&s)));
        cost += baseline_loss(baseline, misfit2);
        sine += weight * vec3_cross(s.seen_ut, s.mapped_ut).z;
        cosine += weight * (s.seen_ut.x * s.mapped_ut.x + s.seen_ut.y * s.mapped_ut.y);
    }
    double dt_s = observation->elapsed_s, settling_s = self->heading_settling_s + dt_s;
    double turn_rad = atan2(sine, cosine) * dt_s / settling_s;
    particle->cost += cost * dt_s / self->evidence_s;
    particle->spot = (struct spot){stance.position_m, particle->spot.yaw_rad + turn_rad};
    particle->yaw_rate_radps += turn_rad / (4 * settling_s); /* Critically damped. */
}

static void step(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose)
{
    struct descriptor *self = method;
    self->baseline.map = map;
    for (struct particle *p = self->set.particles; p < self->set.particles + PARTICLES; p++) {
        move(self, p, observation->elapsed_s);
        match(self, p, observation);
    }
    self->baseline.spot = particle_set_conclude(&self->set);
    baseline_conclude(&self->baseline, observation, pose);
}

const struct mfl_method_table descriptor_method = {create, free, start, step};
