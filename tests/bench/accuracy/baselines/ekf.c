/* An extended Kalman filter over x, y and heading. Odometry predicts; Gauss-Newton fits the readings to the map,
 * held by the prediction, and its curvature is the new information. */
#include "proto/base/memory.h"
#include "tests/bench/accuracy/baselines/baseline.h"
#include "tests/bench/accuracy/baselines/belief.h"

/* The vectors here hold x, y and yaw. */
struct ekf {
    struct baseline baseline;
    const struct mfl_observation *observation;
    struct mat3 covariance;
    double wander_m, wander_rad; /* Odometry's error after a second. */
    double evidence_s;           /* Readings this far apart count as independent. */
};

static void *create(const struct mfl_setup *setup)
{
    struct ekf *self = baseline_create(sizeof *self, setup->rig);
    self->wander_m = baseline_setting("wander_m");
    self->wander_rad = baseline_setting("wander_rad");
    self->evidence_s = baseline_setting("evidence_s");
    return self;
}

static void start(void *method, const struct mfl_map *map, const struct mfl_start *from)
{
    struct ekf *self = method;
    baseline_start(&self->baseline, map, from);
    self->covariance =
        (struct mat3){{{square(from->sigma_m)}, {0, square(from->sigma_m)}, {0, 0, square(from->sigma_rad)}}};
}

static void predict(struct ekf *self, struct mfl_odometry odometry, double dt_s)
{
    struct spot *spot = &self->baseline.spot;
    double distance_m = odometry.speed_mps * dt_s;
    struct vec3 ahead = {cos(spot->yaw_rad), sin(spot->yaw_rad), 0};
    *spot = spot_driven(*spot, distance_m, odometry.yaw_rate_radps * dt_s);

    struct mat3 motion = {{{1, 0, -distance_m * ahead.y}, {0, 1, distance_m * ahead.x}, {0, 0, 1}}};
    belief_move(&self->covariance, &motion);
    belief_widen(&self->covariance, ahead, square(self->wander_m) * dt_s);
    belief_widen(&self->covariance, (struct vec3){-ahead.y, ahead.x, 0},
                 square(SIDEWAYS_SHARE * self->wander_m) * dt_s);
    belief_widen(&self->covariance, (struct vec3){0, 0, 1}, square(self->wander_rad) * dt_s);
}

static void fit(void *method, struct vec3 correction, struct normal_equations *equations)
{
    const struct ekf *self = method;
    const struct baseline *baseline = &self->baseline;
    const struct mfl_observation *observation = self->observation;
    struct stance stance =
        baseline_stand(baseline, spot_shifted(baseline->spot, correction.x, correction.y, correction.z));
    for (size_t i = 0; i < baseline->rig->sensor_count; i++) {
        struct sighting s;
        struct mat3 gradient;
        if (!baseline_sight(baseline, &stance, observation, i, &s, &gradient))
            continue;
        double weight = observation->elapsed_s / self->evidence_s / s.variance_ut2 /
                        (1 + sighting_misfit2(&s) / baseline->outlier2);
        struct vec3 per_turn = vec3_sub(mat3_apply(&gradient, (struct vec3){-s.arm_m.y, s.arm_m.x, 0}),
                                        (struct vec3){-s.seen_ut.y, s.seen_ut.x, 0});
        for (int axis = 0; axis < 3; axis++) {
            struct vec3 slope = {gradient.m[axis][0], gradient.m[axis][1], vec3_at(per_turn, axis)};
            belief_weigh(equations, vec3_at(vec3_sub(s.seen_ut, s.mapped_ut), axis), slope, weight);
        }
    }
}

static void step(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose)
{
    struct ekf *self = method;
    self->baseline.map = map;
    predict(self, observation->odometry, observation->elapsed_s);
    self->observation = observation;
    struct vec3 correction = belief_correct(&self->covariance, fit, self);
    self->baseline.spot = spot_shifted(self->baseline.spot, correction.x, correction.y, correction.z);
    baseline_conclude(&self->baseline, observation, pose);
}

const struct mfl_method_table ekf_method = {create, free, start, step};
