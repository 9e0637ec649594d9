#include "client/mflctl/sim/drives.h"

#include "client/mflctl/sim/robot/route.h"
#include "client/mflctl/sim/site/chance.h"
#include "proto/file/log.h"
#include "proto/file/trajectory.h"

#define START_S 1000.0
#define SURVEY_MPS 1.0
#define SURVEY_POSE_HZ 10.0
#define PAUSE_S 3.0      /* Between lanes, with nothing recorded. */
#define LANE_EDGE_M 0.25 /* From the outermost lanes to the aisle's edge. */
#define WEAVE_M 0.08
#define CARRY_LAYERS 3

struct survey {
    struct sim_drive *drive;
    const struct sim_survey_options *options;
    struct mfl_random random;
    struct sim_sway weave, tilt, position_error, attitude_error;
    double t_s; /* When the next lane starts. */
    bool backwards;
};

struct lane {
    const struct sim_aisle *aisle;
    double from_m, to_m, across_m;
    double lift_m; /* For a rig that is carried. */
};

/* To the microsecond, which keeps the files short. */
static double stamp_s(double t_s)
{
    return round((START_S + t_s) * 1e6) / 1e6;
}

static struct vec3 lane_place(const struct survey *survey, const struct lane *lane, double t_s)
{
    double along_m = lane->from_m + copysign(SURVEY_MPS, lane->to_m - lane->from_m) * (t_s - survey->t_s);
    double across_m = lane->across_m + WEAVE_M * sim_sway_at(&survey->weave, t_s).x;
    return sim_aisle_place(survey->drive->plan, lane->aisle, along_m, across_m);
}

static struct transform lane_pose(const struct survey *survey, const struct lane *lane, double t_s)
{
    struct vec3 place_m = lane_place(survey, lane, t_s);
    struct vec3 course = vec3_sub(lane_place(survey, lane, t_s + 1e-3), place_m);
    struct transform body = sim_aisle_stand(survey->drive->plan, lane->aisle, place_m, atan2(course.y, course.x));
    if (lane->lift_m > 0) {
        body.position_m.z += lane->lift_m + WEAVE_M * sim_sway_at(&survey->weave, t_s).z;
        body.attitude = quat_mul(body.attitude, quat_from_rpy(vec3_scale(sim_sway_at(&survey->tilt, t_s), 0.4)));
    }
    return body;
}

/* The error of a SLAM system drifts slowly. Each centimetre of it comes with about 0.15 degrees. */
static struct transform as_reported(const struct survey *survey, struct transform body, double t_s)
{
    double peak_m = survey->options->pose_error_m * sqrt(6);
    body.position_m = vec3_add_scaled(body.position_m, sim_sway_at(&survey->position_error, t_s), peak_m);
    body.attitude =
        quat_mul(body.attitude, quat_exp(vec3_scale(sim_sway_at(&survey->attitude_error, t_s), peak_m / 4)));
    return body;
}

static void drive_lane(struct survey *survey, const struct lane *lane)
{
    struct sim_drive *drive = survey->drive;
    size_t poses = (size_t)ceil(fabs(lane->to_m - lane->from_m) / SURVEY_MPS * SURVEY_POSE_HZ);
    double duration_s = (double)poses / SURVEY_POSE_HZ;
    for (size_t i = 0; i <= poses; i++) {
        double t_s = survey->t_s + (double)i / SURVEY_POSE_HZ;
        mfl_trajectory_write_row(drive->trajectory, stamp_s(t_s),
                                 as_reported(survey, lane_pose(survey, lane, t_s), t_s));
    }
    struct mfl_frame frame = {0};
    for (size_t i = 0; i <= (size_t)(duration_s * survey->options->rate_hz); i++) {
        double t_s = survey->t_s + (double)i / survey->options->rate_hz;
        frame.t_s = stamp_s(t_s);
        sim_device_read(&drive->device, drive->field, lane_pose(survey, lane, t_s), NULL, &frame);
        mfl_log_write_frame(drive->log, &drive->device.rig, false, &frame);
    }
    survey->t_s += duration_s + PAUSE_S;
}

/* Lanes run on across the junctions at both ends, and take turns in direction. */
static void cover_aisle(struct survey *survey, const struct sim_aisle *aisle, double east_edge_m, double lift_m)
{
    double half_m = survey->drive->plan->width_m / 2 - LANE_EDGE_M, spacing_m = survey->options->lane_spacing_m;
    double near_m = -half_m, far_m = aisle->length_m + half_m;
    if (aisle->along.x > 0)
        far_m = fmin(far_m, east_edge_m - aisle->start_m.x);
    if (aisle->start_m.x > east_edge_m || far_m <= near_m)
        return;
    size_t gaps = (size_t)(2 * half_m / spacing_m + 0.25);
    for (size_t i = 0; i <= gaps; i++) {
        struct lane lane = {aisle, survey->backwards ? far_m : near_m, survey->backwards ? near_m : far_m,
                            spacing_m * ((double)i - (double)gaps / 2), lift_m};
        drive_lane(survey, &lane);
        survey->backwards = !survey->backwards;
    }
}

void sim_drive_survey(struct sim_drive *drive, const struct sim_survey_options *options, double east_edge_m)
{
    struct survey survey = {drive, options, sim_random(drive->seed, SIM_FOR_ROUTE)};
    survey.weave = sim_sway_draw(&survey.random, 8);
    survey.tilt = sim_sway_draw(&survey.random, 5);
    survey.position_error = sim_sway_draw(&survey.random, 7);
    survey.attitude_error = sim_sway_draw(&survey.random, 7);
    mfl_log_write_header(drive->log, &drive->device.rig, false);

    bool carried = drive->device.rig.motion == MFL_MOTION_FREE;
    double lowest_m = SIM_CARRY_LOW_M - 0.1, highest_m = SIM_CARRY_HIGH_M + 0.1;
    for (size_t i = 0; i < drive->plan->aisle_count; i++) {
        for (int layer = 0; layer < (carried ? CARRY_LAYERS : 1); layer++)
            cover_aisle(&survey, &drive->plan->aisles[i], east_edge_m,
                        carried ? lowest_m + (highest_m - lowest_m) * layer / (CARRY_LAYERS - 1) : 0);
    }
}

void sim_drive_run(struct sim_drive *drive, const struct sim_run_options *options)
{
    const struct mfl_rig *rig = &drive->device.rig;
    struct sim_route *route = sim_route_create(drive->plan, rig->motion, drive->seed);
    struct sim_trouble trouble;
    sim_trouble_init(&trouble, options->troubles, rig, options->duration_s, drive->seed);
    struct mfl_frame frame = {.has_odometry = rig->motion != MFL_MOTION_FREE};
    mfl_log_write_header(drive->log, rig, frame.has_odometry);

    struct transform last = sim_route_at(route, 0);
    for (size_t i = 0; i < (size_t)ceil(options->duration_s * options->rate_hz); i++) {
        double t_s = (double)i / options->rate_hz;
        struct transform body = sim_route_at(route, t_s);
        struct sim_dipole magnet;
        frame.t_s = stamp_s(t_s);
        frame.odometry = sim_device_odometry(&drive->device, last, body, 1 / options->rate_hz);
        sim_device_read(&drive->device, drive->field, body, sim_trouble_magnet(&trouble, t_s, &magnet) ? &magnet : NULL,
                        &frame);
        sim_trouble_break_sensors(&trouble, t_s, &frame);
        mfl_log_write_frame(drive->log, rig, frame.has_odometry, &frame);
        mfl_trajectory_write_row(drive->trajectory, frame.t_s, body);
        last = body;
    }
    sim_route_destroy(&route);
}
