/* Sequence matching by dynamic time warping. Odometry gives the shape of the last stretch driven. That shape is laid
 * on the map at poses around the estimate, and the one whose field warps best onto the readings pulls the estimate
 * towards it. The references come from the map, not from the survey's own paths, so the robot may take any route. */
#include <string.h>

#include "proto/base/memory.h"
#include "tests/bench/accuracy/baselines/baseline.h"

#define LENGTH 16 /* Readings in a sequence. */
#define BAND 2    /* How many places a reading may be warped by. */
#define SEARCH_LEVELS 4
#define TURN_ARM_M 0.25 /* A turn counts as the way that a point this far out goes. */

struct sample {
    struct spot by_wheels;
    struct mfl_observation observation;
};

struct dtw {
    struct baseline baseline;
    struct spot by_wheels;
    double since_sample_m;
    struct sample samples[LENGTH]; /* The newest first. */
    size_t count;
    double spacing_m, reach_m, reach_rad, gain, warp_cost;
};

static void *create(const struct mfl_setup *setup)
{
    struct dtw *self = baseline_create(sizeof *self, setup->rig);
    self->spacing_m = baseline_setting("spacing_m");
    self->reach_m = baseline_setting("reach_m");
    self->reach_rad = baseline_setting("reach_rad");
    self->gain = self->spacing_m / (self->spacing_m + baseline_setting("settling_m"));
    self->warp_cost = baseline_setting("warp_cost");
    return self;
}

static void start(void *method, const struct mfl_map *map, const struct mfl_start *from)
{
    struct dtw *self = method;
    baseline_start(&self->baseline, map, from);
    self->count = 0;
}

/* Where the robot was at a sample, if it is now at `end`. */
static struct spot traced_back(const struct dtw *self, struct spot end, const struct sample *sample)
{
    double turn_rad = end.yaw_rad - self->by_wheels.yaw_rad;
    struct vec3 back_m =
        quat_rotate(quat_from_yaw(turn_rad), vec3_sub(sample->by_wheels.position_m, self->by_wheels.position_m));
    return (struct spot){vec3_add(end.position_m, back_m), sample->by_wheels.yaw_rad + turn_rad};
}

/* Fills the costs of pairing place j on the map with the readings around j. */
static void pair_with_readings(const struct dtw *self, struct spot end, size_t j, double costs[LENGTH][LENGTH])
{
    const struct baseline *baseline = &self->baseline;
    struct stance stance = baseline_stand(baseline, traced_back(self, end, &self->samples[j]));
    size_t first = j > BAND ? j - BAND : 0, last = MFL_MIN(j + BAND, self->count - 1);
    for (size_t sensor = 0; sensor < baseline->rig->sensor_count; sensor++) {
        struct sighting s;
        bool sighted = baseline_sight(baseline, &stance, &self->samples[j].observation, sensor, &s, NULL);
        for (size_t i = first; i <= last; i++) {
            const struct mfl_observation *observation = &self->samples[i].observation;
            s.seen_ut = baseline_seen(baseline, &stance, observation, sensor);
            bool comparable = sighted && observation->usable >> sensor & 1;
            costs[i][j] += baseline_loss(baseline, comparable ? sighting_misfit2(&s) : OFF_MAP_MISFIT2);
        }
    }
}

/* The newest reading is tied to `end`; the oldest may fall on any place within the band. Every reading is paired
 * once, and the place moves on by none, one or two. */
static double warped_cost(const struct dtw *self, struct spot end)
{
    double costs[LENGTH][LENGTH] = {0}, least = INFINITY;
    for (size_t j = 0; j < self->count; j++)
        pair_with_readings(self, end, j, costs);
    for (size_t i = 0; i < self->count; i++) {
        least = INFINITY;
        for (size_t j = 0; j < self->count; j++) {
            double before = i == 0 && j == 0 ? 0 : INFINITY;
            for (size_t stride = 0; i > 0 && i <= j + BAND && j <= i + BAND && stride <= MFL_MIN(2, j); stride++)
                before = fmin(before, costs[i - 1][j - stride] + (stride == 1 ? 0 : self->warp_cost));
            costs[i][j] += before;
            least = fmin(least, costs[i][j]);
        }
    }
    return least;
}

/* On cubes of 27 poses that close in on the best one. */
static struct spot best_match(const struct dtw *self)
{
    struct spot best = self->baseline.spot;
    double least = warped_cost(self, best), scale = 0.5;
    for (int level = 0; level < SEARCH_LEVELS; level++) {
        struct spot centre = best;
        for (int corner = 0; corner < 27; corner++) {
            int x = corner % 3 - 1, y = corner / 3 % 3 - 1, turn = corner / 9 - 1;
            struct spot spot = spot_shifted(centre, x * scale * self->reach_m, y * scale * self->reach_m,
                                            turn * scale * self->reach_rad);
            double cost = warped_cost(self, spot);
            if (cost < least) {
                least = cost;
                best = spot;
            }
        }
        scale /= 2;
    }
    return best;
}

static void take_sample(struct dtw *self, const struct mfl_observation *observation)
{
    memmove(self->samples + 1, self->samples, (LENGTH - 1) * sizeof *self->samples);
    self->samples[0] = (struct sample){self->by_wheels, *observation};
    self->count = MFL_MIN(self->count + 1, LENGTH);
    self->since_sample_m = 0;

    struct spot *spot = &self->baseline.spot, match = best_match(self);
    double gain = self->gain * (double)self->count / LENGTH;
    struct vec3 shift_m = vec3_scale(vec3_sub(match.position_m, spot->position_m), gain);
    *spot = spot_shifted(*spot, shift_m.x, shift_m.y, gain * (match.yaw_rad - spot->yaw_rad));
}

static void step(void *method, const struct mfl_map *map, const struct mfl_observation *observation,
                 struct mfl_pose *pose)
{
    struct dtw *self = method;
    double distance_m = observation->odometry.speed_mps * observation->elapsed_s;
    double turn_rad = observation->odometry.yaw_rate_radps * observation->elapsed_s;
    self->baseline.map = map;
    self->baseline.spot = spot_driven(self->baseline.spot, distance_m, turn_rad);
    self->by_wheels = spot_driven(self->by_wheels, distance_m, turn_rad);
    self->since_sample_m += hypot(distance_m, TURN_ARM_M * turn_rad);
    if (self->since_sample_m >= self->spacing_m)
        take_sample(self, observation);
    baseline_conclude(&self->baseline, observation, pose);
}

const struct mfl_method_table dtw_method = {create, free, start, step};
