/* What the four methods that the paper compares itself with have in common. They follow a ground robot, and get the
 * same map, sensor screening, robust loss, learning of biases and global search, so that they differ in their way of
 * matching alone. */
#pragma once

#include "maps/estimator/method.h"

extern const struct mfl_method_table descriptor_method, ekf_method, particle_method, dtw_method;

/* A number from the command line. Ends the program if it is not there. */
double baseline_setting(const char *name);

/* A place on the floor and a heading. The height only tells the storeys apart. */
struct spot {
    struct vec3 position_m;
    double yaw_rad;
};

/* The first member of each method's state. */
struct baseline {
    const struct mfl_rig *rig;
    const struct mfl_map *map;
    double clearance_m;
    struct spot spot;      /* The estimate. */
    double doubt;          /* The share of recent readings that contradicted it. */
    double slack_ut2;      /* Room for what is not yet learned of the biases. */
    double bias_per_m;     /* The share of its misfit that a sensor's bias takes up in a metre. */
    double outlier2;       /* The squared misfit, in standard deviations, at which a reading has half its weight. */
    double contradiction2; /* The one at which it contradicts the estimate. */
    struct vec3 concluded_m, bias_ut[MFL_MAX_SENSORS]; /* The last position published; biases in the body frame. */
};

/* Zeroed, but for the struct baseline at its start. */
void *baseline_create(size_t size, const struct mfl_rig *rig);
void baseline_start(struct baseline *baseline, const struct mfl_map *map, const struct mfl_start *start);
/* Publishes the estimate. Calling it lost makes the estimator search the whole map and start the method again. */
void baseline_conclude(struct baseline *baseline, const struct mfl_observation *observation, struct mfl_pose *pose);

/* A body that stands at a spot. */
struct stance {
    struct vec3 position_m;
    struct mat3 attitude;
};

struct stance baseline_stand(const struct baseline *baseline, struct spot spot);

/* One sensor against the map, in the map frame. */
struct sighting {
    struct vec3 arm_m, seen_ut, mapped_ut;
    double variance_ut2; /* Per axis. */
};

/* False for a sensor that is unusable or off the map. gradient_ut_per_m may be NULL. */
bool baseline_sight(const struct baseline *baseline, const struct stance *stance,
                    const struct mfl_observation *observation, size_t sensor, struct sighting *out,
                    struct mat3 *gradient_ut_per_m);

/* A reading less its bias, in the map frame. */
static inline struct vec3 baseline_seen(const struct baseline *baseline, const struct stance *stance,
                                        const struct mfl_observation *observation, size_t sensor)
{
    return mat3_apply(&stance->attitude, vec3_sub(observation->field_ut[sensor], baseline->bias_ut[sensor]));
}

/* Squared, in standard deviations. */
static inline double sighting_misfit2(const struct sighting *sighting)
{
    struct vec3 misfit_ut = vec3_sub(sighting->seen_ut, sighting->mapped_ut);
    return vec3_dot(misfit_ut, misfit_ut) / sighting->variance_ut2;
}

/* What a sensor off the map counts as: a poor fit, but no wild one. */
#define OFF_MAP_MISFIT2 9.0

/* Cauchy's loss, which for a small misfit is the usual negative log-likelihood. */
static inline double baseline_loss(const struct baseline *baseline, double misfit2)
{
    return baseline->outlier2 / 2 * log(1 + misfit2 / baseline->outlier2);
}

static inline struct spot spot_driven(struct spot spot, double distance_m, double turn_rad)
{
    double course_rad = spot.yaw_rad + turn_rad / 2;
    return (struct spot){
        vec3_add_scaled(spot.position_m, (struct vec3){cos(course_rad), sin(course_rad), 0}, distance_m),
        spot.yaw_rad + turn_rad};
}

/* Wheels slip less sideways than they err along their way. */
#define SIDEWAYS_SHARE 0.3

static inline struct spot spot_shifted(struct spot spot, double x_m, double y_m, double turn_rad)
{
    return (struct spot){vec3_add(spot.position_m, (struct vec3){x_m, y_m, 0}), spot.yaw_rad + turn_rad};
}
