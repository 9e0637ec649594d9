/* An extended Kalman filter over x, y and heading. Odometry predicts; Gauss-Newton fits the readings to the map,
 * held by the prediction, and its curvature is the new information. */
#include "proto/base/memory.h"
#include "tests/bench/accuracy/baselines/baseline.h"

#define ITERATIONS 3

/* The vectors here hold x, y and yaw. */
struct ekf {
    struct baseline baseline;
    struct mat3 covariance;
    double wander_m, wander_rad; /* Odometry's error after a second. */
    double evidence_s;           /* Readings this far apart count as independent. */
};

static void *create(const struct mfl_rig *rig, const struct mfl_tuning *tuning, const struct mfl_executor *executor)
{
    (void)tuning, (void)executor;
    struct ekf *self = baseline_create(sizeof *self, rig);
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

static void add_outer(struct mat3 *sum, struct vec3 v, double weight)
{
    for (int row = 0; row < 3; row++)
        for (int column = 0; column < 3; column++)
            sum->m[row][column] += weight * vec3_at(v, row) * vec3_at(v, column);
}

static void predict(struct ekf *self, struct mfl_odometry odometry, double dt_s)
{
    struct spot *spot = &self->baseline.spot;
    double distance_m = odometry.speed_mps * dt_s;
    struct vec3 ahead = {cos(spot->yaw_rad), sin(spot->yaw_rad), 0};
    *spot = spot_driven(*spot, distance_m, odometry.yaw_rate_radps * dt_s);

    struct mat3 motion = {{{1, 0, -distance_m * ahead.y}, {0, 1, distance_m * ahead.x}, {0, 0, 1}}};
    struct mat3 half = mat3_mul(&motion, &self->covariance), transposed = mat3_transposed(&motion);
    self->covariance = mat3_mul(&half, &transposed);
    add_outer(&self->covariance, ahead, square(self->wander_m) * dt_s);
    add_outer(&self->covariance, (struct vec3){-ahead.y, ahead.x, 0}, square(SIDEWAYS_SHARE * self->wander_m) * dt_s);
    add_outer(&self->covariance, (struct vec3){0, 0, 1}, square(self->wander_rad) * dt_s);
}

/* Adds the readings to the normal equations: information * correction = pull. */
static void add_readings(const struct ekf *self, const struct mfl_observation *observation, struct mat3 *information,
                         struct vec3 *pull)
{
    const struct baseline *baseline = &self->baseline;
    struct stance stance = baseline_stand(baseline, baseline->spot);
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
            add_outer(information, slope, weight);
            *pull = vec3_add_scaled(*pull, slope, weight * vec3_at(vec3_sub(s.seen_ut, s.mapped_ut), axis));
        }
    }
}

static void correct(struct ekf *self, const struct mfl_observation *observation)
{
    struct spot *spot = &self->baseline.spot;
    struct mat3 prior = mat3_inverse(&self->covariance);
    struct vec3 to_prediction = {0};
    for (int i = 0; i < ITERATIONS; i++) {
        struct mat3 information = prior;
        struct vec3 pull = mat3_apply(&prior, to_prediction);
        add_readings(self, observation, &information, &pull);
        self->covariance = mat3_inverse(&information);
        struct vec3 correction = mat3_apply(&self->covariance, pull);
        *spot = spot_shifted(*spot, correction.x, correction.y, correction.z);
        to_prediction = vec3_sub(to_prediction, correction);
    }
}

static void step(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose)
{
    struct ekf *self = method;
    self->baseline.map = map;
    predict(self, observation->odometry, observation->elapsed_s);
    correct(self, observation);
    baseline_conclude(&self->baseline, observation, pose);
}

const struct mfl_method_table ekf_method = {create, free, start, step};
