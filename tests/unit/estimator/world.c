#include "tests/unit/estimator/world.h"

#include "maps/estimator/ground.h"
#include "proto/base/memory.h"
#include "proto/file/rig.h"
#include "tests/unit/unit.h"

static const double SPACING_M = 0.125, STOREY_M = 3, HEIGHT_M = 0.3, NOISE_UT = 0.2;

enum { TILES_X = 10, TILES_Y = 6, LAYERS = 8 };

/* Waves that fade with height, as the field of steel in a floor does. */
struct vec3 world_field(const struct world *world, struct vec3 at_m)
{
    double height_m = at_m.z - world->slope * at_m.x - HEIGHT_M;
    int storey = height_m > STOREY_M / 2;
    struct vec3 field_ut = {18, 2, -44};
    for (const struct wave *w = world->waves[storey]; w < world->waves[storey] + WORLD_WAVES; w++) {
        double k = sqrt(square(w->kx) + square(w->ky)), angle = w->kx * at_m.x + w->ky * at_m.y + w->phase;
        double size_ut = w->size_ut * exp(-k * (height_m - storey * STOREY_M)), along = cos(angle) / k;
        field_ut = vec3_add_scaled(field_ut, (struct vec3){w->kx * along, w->ky * along, -sin(angle)}, size_ut);
    }
    return field_ut;
}

static void fill_sheet(const struct world *world, const struct mfl_tile *tile, struct mfl_sheet *sheet)
{
    for (int j = 0; j < MFL_TILE_NODES; j++)
        for (int i = 0; i < MFL_TILE_NODES; i++) {
            struct vec3 node = {tile->ix * MFL_TILE_CELLS + i, tile->iy * MFL_TILE_CELLS + j, sheet->layer};
            struct vec3 steps = vec3_scale(world_field(world, vec3_scale(node, SPACING_M)), 1 / MFL_NODE_UT);
            sheet->nodes[j][i] = (struct mfl_node){
                {(int16_t)lround(steps.x), (int16_t)lround(steps.y), (int16_t)lround(steps.z)}, 0.1 / MFL_NODE_UT};
        }
}

static struct mfl_tile *make_tile(const struct world *world, int ix, int iy)
{
    struct mfl_tile *tile = mfl_tile_create(ix, iy, world->storeys * LAYERS, world->storeys);
    for (int storey = 0; storey < world->storeys; storey++) {
        double low_m = storey * STOREY_M + world->slope * ix * MFL_TILE_CELLS * SPACING_M;
        for (int layer = 0; layer < LAYERS; layer++) {
            tile->sheets[storey * LAYERS + layer].layer = (int32_t)(low_m / SPACING_M) + layer;
            fill_sheet(world, tile, &tile->sheets[storey * LAYERS + layer]);
        }
        for (int j = 0; j < MFL_FLOOR_NODES; j++)
            for (int i = 0; i < MFL_FLOOR_NODES; i++)
                tile->floors[storey].height_m[j][i] = (float)(low_m + world->slope * i * 2 * SPACING_M);
    }
    return tile;
}

struct world world_create(struct world_options options)
{
    struct world world = {.storeys = 1 + options.two_storeys, .slope = options.slope};
    struct mfl_random random = {options.seed};
    for (int i = 0; i < 2 * WORLD_WAVES; i++) {
        double k = mfl_random_uniform(&random, 0.7, 3), way_rad = mfl_random_uniform(&random, 0, M_PI);
        double kx = k * cos(way_rad), period_k = 2 * M_PI / 10;
        world.waves[i / WORLD_WAVES][i % WORLD_WAVES] =
            (struct wave){options.repeating ? round(kx / period_k) * period_k : kx, k * sin(way_rad),
                          mfl_random_uniform(&random, 0, 2 * M_PI), 1.4};
    }
    struct mfl_tile **tiles = mfl_alloc(TILES_X * TILES_Y, sizeof *tiles);
    for (int i = 0; i < TILES_X * TILES_Y; i++)
        tiles[i] = make_tile(&world, i % TILES_X, i / TILES_X);
    struct mfl_map_traits traits = {SPACING_M, .length_m = 0.7, .noise_ut = 0.25, .surface = MFL_SURFACE_BODY};
    struct mfl_err err;
    assert_int_equal(mfl_map_create(&traits, tiles, TILES_X * TILES_Y, &world.map, &err), 0);
    return world;
}

struct robot *robot_create(const struct world *world, struct robot_options options)
{
    struct robot *robot = mfl_alloc(1, sizeof *robot);
    *robot = (struct robot){world,
                            {options.motion, 1, .sensor_count = options.sensors ? options.sensors : 7},
                            .random = {options.seed},
                            .period_s = 1 / (options.rate_hz > 0 ? options.rate_hz : 100),
                            .t_s = 1000,
                            .body = {{5, 3, options.storey * STOREY_M + world->slope * 5}, QUAT_IDENTITY},
                            .wanted_mps = 0.9,
                            .wanted_radps = 0.3};
    for (size_t i = 0; i < robot->rig.sensor_count; i++) {
        double angle_rad = 2 * M_PI * (double)i / (double)MFL_MAX(robot->rig.sensor_count - 1, 2),
               reach_m = i ? 0.25 : 0;
        robot->rig.sensors[i] = mfl_sensor_default("m");
        robot->rig.sensors[i].position_m = (struct vec3){reach_m * cos(angle_rad), reach_m * sin(angle_rad), HEIGHT_M};
    }
    robot->rig.imu = (struct transform){{0.2, -0.1, 0.1}, quat_from_rpy((struct vec3){2, 0.3, 1})};
    robot->body = mfl_ground_settle(&robot->rig, world->map, robot->body);
    struct mfl_tuning tuning = mfl_tuning_default();
    tuning.method = options.method;
    tuning.seed = options.seed;
    tuning.idf.samples = options.executor ? 8192 : tuning.idf.samples;
    robot->estimator = mfl_estimator_create(&robot->rig, &tuning, options.executor);
    mfl_estimator_use_map(robot->estimator, world->map, false);
    struct mfl_err err;
    if (!options.unplaced)
        assert_int_equal(mfl_estimator_set_pose(robot->estimator, &(struct mfl_hint){robot->body}, &err), 0);
    return robot;
}

void robot_destroy(struct robot *robot)
{
    mfl_estimator_destroy(&robot->estimator);
    free(robot);
}

static void move_body(struct robot *robot)
{
    double dt_s = robot->period_s, weave = 1 + 0.3 * sin(robot->driven_s), share = dt_s / (0.4 + dt_s);
    robot->driven_s += dt_s;
    robot->speed_mps += share * (robot->wanted_mps * weave - robot->speed_mps);
    robot->yaw_rate_radps += share * (robot->wanted_radps * weave - robot->yaw_rate_radps);
    double yaw_rad = quat_yaw(robot->body.attitude) + robot->yaw_rate_radps * dt_s;
    struct vec3 step_m = {robot->speed_mps * dt_s, robot->sideways_mps * sin(robot->driven_s) * dt_s};
    struct vec3 *at_m = &robot->body.position_m;
    if (robot->rig.motion == MFL_MOTION_FREE) {
        double t_s = robot->driven_s;
        *at_m = vec3_add(*at_m, quat_rotate(quat_from_yaw(yaw_rad), step_m));
        at_m->z = 0.08 * (1 - cos(1.3 * t_s));
        robot->body.attitude = quat_from_rpy((struct vec3){0.25 * sin(t_s), 0.2 * sin(0.7 * t_s), yaw_rad});
        return;
    }
    *at_m = transform_point(robot->body, step_m);
    struct mfl_floor floor = {.slope_x = robot->world->slope};
    struct mat3 attitude = mfl_ground_attitude(&floor, yaw_rad);
    robot->body.attitude = quat_from_mat3(&attitude);
}

/* A biased IMU, mounted as the rig says. */
static struct mfl_imu feel(struct robot *robot, struct transform before)
{
    struct transform was = transform_mul(before, robot->rig.imu), is = transform_mul(robot->body, robot->rig.imu);
    struct vec3 velocity_mps = vec3_scale(vec3_sub(is.position_m, was.position_m), 1 / robot->period_s);
    struct vec3 force_mps2 = vec3_add_scaled((struct vec3){0, 0, 9.81}, vec3_sub(velocity_mps, robot->imu_velocity_mps),
                                             1 / robot->period_s);
    struct vec3 turn_rad = quat_log(quat_mul(quat_inverse(was.attitude), is.attitude));
    robot->imu_velocity_mps = velocity_mps;
    return (struct mfl_imu){
        vec3_add_scaled((struct vec3){0.003, -0.002, 0.004}, turn_rad, 1 / robot->period_s), true,
        vec3_add(quat_rotate(quat_inverse(was.attitude), force_mps2), (struct vec3){0.05, -0.04, 0.03})};
}

struct mfl_frame robot_move(struct robot *robot)
{
    struct transform before = robot->body;
    move_body(robot);
    struct mfl_frame frame = {
        robot->t_s += robot->period_s, .has_odometry = robot->with_odometry, .has_imu = robot->with_imu,
        .odometry = {robot->speed_mps * 1.02, robot->yaw_rate_radps + 0.005, robot->rig.motion == MFL_MOTION_PLANAR,
                     robot->sideways_mps * sin(robot->driven_s)},
        .imu = feel(robot, before)};
    for (size_t i = 0; i < robot->rig.sensor_count; i++) {
        struct vec3 field_ut =
            world_field(robot->world, transform_point(robot->body, robot->rig.sensors[i].position_m));
        struct vec3 noise = {mfl_random_normal(&robot->random)};
        noise.y = mfl_random_normal(&robot->random);
        noise.z = mfl_random_normal(&robot->random);
        mfl_frame_set(&frame, i,
                      vec3_add_scaled(quat_rotate(quat_inverse(robot->body.attitude), field_ut), noise, NOISE_UT));
    }
    if (robot->spoil)
        robot->spoil(robot, &frame);
    return frame;
}

void robot_feed(struct robot *robot, const struct mfl_frame *frame)
{
    robot->step = mfl_estimator_step_and_search(robot->estimator, frame, &robot->pose);
}

double robot_error_m(const struct robot *robot)
{
    return robot->pose.has_estimate ? vec3_distance(robot->pose.body.position_m, robot->body.position_m) : INFINITY;
}

struct mfl_report robot_report(const struct robot *robot)
{
    struct mfl_report report;
    mfl_estimator_report(robot->estimator, &report);
    return report;
}

static bool within_ellipse(const struct robot *robot)
{
    struct vec3 d = vec3_sub(robot->pose.body.position_m, robot->body.position_m);
    double xx = robot->pose.covariance[0][0], xy = robot->pose.covariance[0][1], yy = robot->pose.covariance[1][1];
    return (yy * d.x * d.x - 2 * xy * d.x * d.y + xx * d.y * d.y) / (xx * yy - xy * xy) < 5.991;
}

struct drive robot_drive(struct robot *robot, double seconds)
{
    struct drive drive = {0};
    double estimates = 0;
    for (long left = lround(seconds / robot->period_s); left > 0; left--) {
        struct mfl_frame frame = robot_move(robot);
        robot_feed(robot, &frame);
        drive.state_s[robot->pose.state] += robot->period_s;
        if (!robot->pose.has_estimate)
            continue;
        estimates++;
        drive.rms_m += square(robot_error_m(robot));
        drive.worst_m = fmax(drive.worst_m, robot_error_m(robot));
        drive.worst_speed_mps = fmax(drive.worst_speed_mps, vec3_norm(robot->pose.velocity_mps));
        if (robot->pose.state == MFL_TRACKING) {
            drive.misled_s += robot_error_m(robot) > 0.5 ? robot->period_s : 0;
            drive.covered += within_ellipse(robot) ? robot->period_s : 0;
        }
    }
    drive.rms_m = sqrt(drive.rms_m / estimates);
    drive.covered /= drive.state_s[MFL_TRACKING];
    return drive;
}

bool robot_drive_until(struct robot *robot, enum mfl_state state, double seconds)
{
    for (long left = lround(seconds / robot->period_s); left > 0; left--)
        if (robot_drive(robot, robot->period_s).state_s[state] > 0)
            return true;
    return false;
}
