#include "client/mflctl/sim/scenario.h"

#include "client/mflctl/sim/site/chance.h"
#include "proto/base/memory.h"
#include "proto/file/log.h"
#include "proto/file/trajectory.h"

#define START_S 1000.0
#define SURVEY_MPS 1.0
#define SURVEY_POSE_HZ 10.0
#define PAUSE_S 3.0 /* Between lanes, with nothing recorded. */
#define WEAVE_M 0.08
#define CARRY_LAYERS 3

struct survey {
    struct sim_drive *drive;
    const struct sim_survey_options *options;
    struct mfl_random random;
    struct sim_sway weave, tilt, position_error, attitude_error;
    double t_s; /* When the next lane starts. */
    bool backwards;
    double lift_m; /* For a rig that is carried. */
};

/* A drive with no pauses in its log. */
struct journey {
    struct sim_drive *drive;
    struct sim_route *route;
    struct sim_trouble trouble;
    double rate_hz;
    unsigned aids;
    struct transform body;
};

/* To the microsecond, which keeps the files short. */
static double stamp_s(double t_s)
{
    return round((START_S + t_s) * 1e6) / 1e6;
}

static struct vec3 lane_place(const struct survey *survey, const struct sim_lane *lane, double t_s)
{
    double along_m = lane->from_m + copysign(SURVEY_MPS, lane->to_m - lane->from_m) * (t_s - survey->t_s);
    double across_m = lane->across_m + WEAVE_M * sim_sway_at(&survey->weave, t_s).x;
    return sim_aisle_place(survey->drive->plan, lane->aisle, along_m, across_m);
}

static struct transform lane_pose(const struct survey *survey, const struct sim_lane *lane, double t_s)
{
    struct vec3 place_m = lane_place(survey, lane, t_s);
    struct vec3 course = vec3_sub(lane_place(survey, lane, t_s + 1e-3), place_m);
    struct transform body = sim_aisle_stand(survey->drive->plan, lane->aisle, place_m, atan2(course.y, course.x));
    if (survey->lift_m > 0) {
        body.position_m.z += survey->lift_m + WEAVE_M * sim_sway_at(&survey->weave, t_s).z;
        body.attitude = quat_mul(body.attitude, quat_from_rpy(vec3_scale(sim_sway_at(&survey->tilt, t_s), 0.4)));
    }
    return body;
}

/* The error of a SLAM system drifts slowly. Each centimetre of it comes with about 0.15 degrees. */
static void write_survey_pose(const struct survey *survey, double t_s, struct transform body)
{
    mfl_trajectory_write_row(survey->drive->truth, stamp_s(t_s), body);
    double peak_m = survey->options->pose_error_m * sqrt(6);
    body.position_m = vec3_add_scaled(body.position_m, sim_sway_at(&survey->position_error, t_s), peak_m);
    body.attitude =
        quat_mul(body.attitude, quat_exp(vec3_scale(sim_sway_at(&survey->attitude_error, t_s), peak_m / 4)));
    mfl_trajectory_write_row(survey->drive->trajectory, stamp_s(t_s), body);
}

static void drive_lane(struct survey *survey, const struct sim_lane *lane)
{
    struct sim_drive *drive = survey->drive;
    size_t poses = (size_t)ceil(fabs(lane->to_m - lane->from_m) / SURVEY_MPS * SURVEY_POSE_HZ);
    double duration_s = (double)poses / SURVEY_POSE_HZ;
    for (size_t i = 0; i <= poses; i++) {
        double t_s = survey->t_s + (double)i / SURVEY_POSE_HZ;
        write_survey_pose(survey, t_s, lane_pose(survey, lane, t_s));
    }
    struct mfl_frame frame = {0};
    for (size_t i = 0; i <= (size_t)(duration_s * survey->options->rate_hz); i++) {
        double t_s = survey->t_s + (double)i / survey->options->rate_hz;
        frame.t_s = stamp_s(t_s);
        sim_device_read(&drive->device, drive->field, lane_pose(survey, lane, t_s), NULL, &frame);
        mfl_log_write_frame(drive->log, &drive->device.rig, 0, &frame);
    }
    survey->t_s += duration_s + PAUSE_S;
}

/* Lanes take turns in direction. */
static void cover_aisle(struct survey *survey, const struct sim_aisle *aisle, double east_edge_m)
{
    const struct sim_plan *plan = survey->drive->plan;
    double spacing_m = survey->options->lane_spacing_m;
    double most_m = aisle->along.x > 0 ? east_edge_m - aisle->start_m.x : INFINITY;
    for (size_t i = 0; aisle->start_m.x <= east_edge_m && i < sim_lane_count(plan, spacing_m); i++) {
        struct sim_lane lane = sim_lane(plan, aisle, spacing_m, i, survey->backwards);
        lane.from_m = fmin(lane.from_m, most_m);
        lane.to_m = fmin(lane.to_m, most_m);
        drive_lane(survey, &lane);
        survey->backwards = !survey->backwards;
    }
}

static struct survey start_survey(struct sim_drive *drive, const struct sim_survey_options *options)
{
    struct survey survey = {drive, options, sim_random(drive->seed, SIM_FOR_ROUTE)};
    survey.weave = sim_sway_draw(&survey.random, 8);
    survey.tilt = sim_sway_draw(&survey.random, 5);
    survey.position_error = sim_sway_draw(&survey.random, 7);
    survey.attitude_error = sim_sway_draw(&survey.random, 7);
    return survey;
}

void sim_drive_survey(struct sim_drive *drive, const struct sim_survey_options *options, double east_edge_m)
{
    struct survey survey = start_survey(drive, options);
    mfl_log_write_header(drive->log, &drive->device.rig, 0);

    bool carried = drive->device.rig.motion == MFL_MOTION_FREE;
    double lowest_m = SIM_CARRY_LOW_M - 0.1, highest_m = SIM_CARRY_HIGH_M + 0.1;
    for (size_t i = 0; i < drive->plan->aisle_count; i++) {
        for (int layer = 0; layer < (carried ? CARRY_LAYERS : 1); layer++) {
            survey.lift_m = carried ? lowest_m + (highest_m - lowest_m) * layer / (CARRY_LAYERS - 1) : 0;
            cover_aisle(&survey, &drive->plan->aisles[i], east_edge_m);
        }
    }
}

static void start_journey(struct journey *journey, struct sim_troubles troubles, double duration_s)
{
    const struct sim_drive *drive = journey->drive;
    const struct mfl_rig *rig = &drive->device.rig;
    sim_trouble_init(&journey->trouble, troubles, rig, duration_s, drive->seed);
    journey->aids = (rig->motion != MFL_MOTION_FREE ? MFL_LOG_ODOMETRY : 0U) |
                    (rig->motion == MFL_MOTION_PLANAR ? MFL_LOG_SIDEWAYS : 0U) |
                    (drive->imu.kind != SIM_IMU_NONE ? MFL_LOG_GYRO : 0U) |
                    (drive->imu.kind == SIM_IMU_FULL ? MFL_LOG_ACCEL : 0U);
    journey->body = sim_route_at(journey->route, 0);
    mfl_log_write_header(drive->log, rig, journey->aids);
}

/* Moves on to the frame with this index, logs it, and returns its time. */
static double log_frame(struct journey *journey, size_t index)
{
    struct sim_drive *drive = journey->drive;
    double t_s = (double)index / journey->rate_hz, step_s = 1 / journey->rate_hz;
    struct transform body = sim_route_at(journey->route, t_s);
    struct mfl_frame frame = {
        .t_s = stamp_s(t_s), .has_odometry = journey->aids & MFL_LOG_ODOMETRY, .has_imu = journey->aids & MFL_LOG_GYRO};
    frame.odometry = sim_device_move(&drive->device, journey->body, body, step_s);
    sim_trouble_slip(&journey->trouble, t_s, &frame.odometry);
    if (frame.has_imu)
        frame.imu = sim_imu_read(&drive->imu, body, sim_route_at(journey->route, t_s + SIM_IMU_INSTANT_S), step_s);
    struct sim_dipole magnet;
    bool visited = sim_trouble_magnet(&journey->trouble, t_s, &magnet);
    sim_device_read(&drive->device, drive->field, body, visited ? &magnet : NULL, &frame);
    sim_trouble_break_sensors(&journey->trouble, t_s, &frame);
    mfl_log_write_frame(drive->log, &drive->device.rig, journey->aids, &frame);
    journey->body = body;
    return t_s;
}

void sim_drive_tour(struct sim_drive *drive, const struct sim_survey_options *options)
{
    struct survey survey = start_survey(drive, options);
    struct sim_tour tour = sim_tour(drive->plan, options->lane_spacing_m);
    struct journey journey = {drive, sim_route_along(drive->plan, &tour, drive->device.rig.motion, drive->seed),
                              .rate_hz = options->rate_hz};
    start_journey(&journey, (struct sim_troubles){.slip = options->slip}, INFINITY);
    size_t frames_per_pose = (size_t)ceil(options->rate_hz / SURVEY_POSE_HZ);
    for (size_t i = 0;; i++) {
        double t_s = log_frame(&journey, i);
        if (i % frames_per_pose)
            continue;
        write_survey_pose(&survey, t_s, journey.body);
        if (sim_route_is_over(journey.route))
            break;
    }
    sim_route_destroy(&journey.route);
    free(tour.items);
}

void sim_drive_run(struct sim_drive *drive, const struct sim_run_options *options)
{
    struct journey journey = {drive, sim_route_create(drive->plan, drive->device.rig.motion, drive->seed),
                              .rate_hz = options->rate_hz};
    start_journey(&journey, options->troubles, options->duration_s);
    for (size_t i = 0; i < (size_t)ceil(options->duration_s * options->rate_hz); i++) {
        double t_s = log_frame(&journey, i);
        mfl_trajectory_write_row(drive->trajectory, stamp_s(t_s), journey.body);
    }
    sim_route_destroy(&journey.route);
}
