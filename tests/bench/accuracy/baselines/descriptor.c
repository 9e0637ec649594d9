/* Maximum a posteriori matching of a descriptor that turning leaves alone: the level and the vertical part of each
 * reading. It has no odometry, so the prior comes from a steady speed along the heading, which is found
 * afterwards. */
#include "proto/base/memory.h"
#include "tests/bench/accuracy/baselines/baseline.h"
#include "tests/bench/accuracy/baselines/belief.h"

#define START_SIGMA_MPS 0.3
#define TOP_SPEED_MPS 2.0

/* The belief is over x, y and speed. */
struct descriptor {
    struct baseline baseline;
    const struct mfl_observation *observation;
    struct mat3 covariance;
    double speed_mps, yaw_rate_radps;
    double wander_mps, sideways_m; /* How far the robot strays from a steady drive in a second. */
    double evidence_s;             /* Readings this far apart count as independent. */
    double heading_settling_s;
};

static void *create(const struct mfl_rig *rig, const struct mfl_tuning *tuning, const struct mfl_executor *executor)
{
    (void)tuning, (void)executor;
    struct descriptor *self = baseline_create(sizeof *self, rig);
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
    self->speed_mps = quat_rotate(quat_inverse(from->body.attitude), from->velocity_mps).x;
    self->yaw_rate_radps = from->angular_velocity_radps.z;
    self->covariance =
        (struct mat3){{{square(from->sigma_m)}, {0, square(from->sigma_m)}, {0, 0, square(START_SIGMA_MPS)}}};
}

static void predict(struct descriptor *self, double dt_s)
{
    struct spot *spot = &self->baseline.spot;
    double c = cos(spot->yaw_rad), s = sin(spot->yaw_rad);
    *spot = spot_driven(*spot, self->speed_mps * dt_s, self->yaw_rate_radps * dt_s);
    belief_move(&self->covariance, &(struct mat3){{{1, 0, c * dt_s}, {0, 1, s * dt_s}, {0, 0, 1}}});
    belief_widen(&self->covariance, (struct vec3){0, 0, 1}, square(self->wander_mps) * dt_s);
    belief_widen(&self->covariance, (struct vec3){-s, c, 0}, square(self->sideways_m) * dt_s);
}

static void fit(void *method, struct vec3 correction, struct normal_equations *equations)
{
    const struct descriptor *self = method;
    const struct baseline *baseline = &self->baseline;
    struct stance stance = baseline_stand(baseline, spot_shifted(baseline->spot, correction.x, correction.y, 0));
    for (size_t i = 0; i < baseline->rig->sensor_count; i++) {
        struct sighting s;
        struct mat3 gradient;
        if (!baseline_sight(baseline, &stance, self->observation, i, &s, &gradient))
            continue;
        double mapped_level_ut = fmax(hypot(s.mapped_ut.x, s.mapped_ut.y), 1e-6);
        double level_ut = hypot(s.seen_ut.x, s.seen_ut.y) - mapped_level_ut, vertical_ut = s.seen_ut.z - s.mapped_ut.z;
        double weight = self->observation->elapsed_s / self->evidence_s /
                        (s.variance_ut2 + (square(level_ut) + square(vertical_ut)) / baseline->outlier2);
        struct vec3 slope = mat3_apply_transposed(&gradient, (struct vec3){s.mapped_ut.x, s.mapped_ut.y, 0});
        belief_weigh(equations, level_ut, (struct vec3){slope.x / mapped_level_ut, slope.y / mapped_level_ut, 0},
                     weight);
        belief_weigh(equations, vertical_ut, (struct vec3){gradient.m[2][0], gradient.m[2][1], 0}, weight);
    }
}

/* The turn that lays the readings' level parts best on the map's. */
static double best_turn_rad(const struct baseline *baseline, const struct mfl_observation *observation)
{
    struct stance stance = baseline_stand(baseline, baseline->spot);
    double sine = 0, cosine = 0;
    for (size_t i = 0; i < baseline->rig->sensor_count; i++) {
        struct sighting s;
        if (!baseline_sight(baseline, &stance, observation, i, &s, NULL))
            continue;
        double weight = 1 / (s.variance_ut2 * (baseline->outlier2 + sighting_misfit2(&s)));
        sine += weight * vec3_cross(s.seen_ut, s.mapped_ut).z;
        cosine += weight * (s.seen_ut.x * s.mapped_ut.x + s.seen_ut.y * s.mapped_ut.y);
    }
    return atan2(sine, cosine);
}

static void step(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose)
{
    struct descriptor *self = method;
    struct spot *spot = &self->baseline.spot;
    double dt_s = observation->elapsed_s, settling_s = self->heading_settling_s + dt_s;
    self->baseline.map = map;
    self->observation = observation;
    predict(self, dt_s);
    struct vec3 correction = belief_correct(&self->covariance, fit, self);
    *spot = spot_shifted(*spot, correction.x, correction.y, 0);
    self->speed_mps = clamp(self->speed_mps + correction.z, -TOP_SPEED_MPS, TOP_SPEED_MPS);

    /* The heading and its rate follow the field's direction, critically damped. */
    double turn_rad = best_turn_rad(&self->baseline, observation) * dt_s / settling_s;
    spot->yaw_rad += turn_rad;
    self->yaw_rate_radps += turn_rad / (4 * settling_s);
    baseline_conclude(&self->baseline, observation, pose);
}

const struct mfl_method_table descriptor_method = {create, free, start, step};
