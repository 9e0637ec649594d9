/* mflctl sim: from the command line to a scenario. */
#include "client/mflctl/sim/scenario.h"

#include <string.h>

#include "client/mflctl/commands.h"
#include "proto/base/memory.h"
#include "proto/file/rig.h"

#define MAX_SEED 1000000000
#define DISTURBED_MOVED_SHARE 0.2

static const struct mfl_option options[] = {
    {"site", "KIND", "warehouse (the default), corridor, building, carpark or volume"},
    {"area", "M2", "The floor that is surveyed, on all storeys: 10 to 1,000,000"},
    {"storeys", "N", "Storeys, joined by ramps (2 in a building, otherwise 1)"},
    {"seed", "N", "Decides the steel, the survey and the routes (1)"},
    {"rig", "FILE", "Use this rig, not one made from the next four options"},
    {"sensors", "N", "1 to 64 (7)"},
    {"width", "M", "Across the array (0.5)"},
    {"height", "M", "Of the array over the body's origin (0.3; 0 for a free rig)"},
    {"motion", "KIND", "differential (the default), planar or free (the default in a volume)"},
    {"imu", "KIND", "Add an IMU: gyro, or full for one with an accelerometer too"},
    {"lane-spacing", "M", "Between the survey's lanes (0.55)"},
    {"survey-rate", "HZ", "Of the survey's readings (20)"},
    {"survey-error", "M", "Of the survey's poses, per axis (0.01)"},
    {"survey-bias", "UT", "The size of each sensor's bias in a survey (0.5)"},
    {"unbroken", NULL, "Make the first survey one drive, with odometry and the IMU"},
    {"no-survey", NULL, "Leave out the first survey, when its map is already built"},
    {"resurvey", "SHARE", "Move the steel in this share of the site only, and survey that part again"},
    {"runs", "N", "Drives, each with its own route and sensors (1)"},
    {"route-seed", "N", "Of the first run; the others count on from it (1)"},
    {"duration", "S", "Of each run (60)"},
    {"rate", "HZ", "Of a run's readings: 10 to 1,000 (100)"},
    {"bias", "UT", "The size of each sensor's bias in a run (0.8)"},
    {"noise", "UT", "Per axis and reading (0.2)"},
    {"resolution", "UT", "The step in which the sensors count (0.01)"},
    {"drift", "UT", "How far warmth moves each bias in a run, most of it within 5 minutes (0)"},
    {"motors", "UT", "What the motors add to each sensor in a run, at 1 m/s (0)"},
    {"slip", NULL, "The wheels spin or skid for about a second in every 15"},
    {"magnets", NULL, "A magnet rides beside the array for up to 5 s in every 12"},
    {"frozen", "N", "Sensors that repeat one reading from 30 to 45 % of each run"},
    {"dropped", "N", "Sensors that are silent from 60 to 75 % of each run"},
    {"moved", "SHARE", "Of the pallets, cars and cabinets, moved since the survey (0; 1 with --resurvey)"},
    {"arrivals", "N", "Heavy things that have come to stay since the survey; a larger N keeps those of a smaller (0)"},
    {"passing", "N", "Heavy things that stand beside each run's route for that run alone (0)"},
    {"disturbed", NULL, "Short for --magnets --frozen 1 --dropped 1 --moved 0.2"},
    {0},
};

/* Reads options until one fails, so that callers check once. */
struct reader {
    const struct mfl_args *args;
    struct mfl_err *err;
    int status;
};

static double number(struct reader *reader, const char *name, double min, double max, double usual)
{
    if (reader->status == 0)
        reader->status = mfl_arg_number(reader->args, name, min, max, &usual, reader->err);
    return usual;
}

static size_t integer(struct reader *reader, const char *name, size_t min, size_t max, size_t usual)
{
    long value = (long)usual;
    if (reader->status == 0)
        reader->status = mfl_arg_integer(reader->args, name, (long)min, (long)max, &value, reader->err);
    return (size_t)value;
}

static int read_rig(const struct mfl_args *args, struct mfl_rig *rig, struct mfl_err *err)
{
    const char *path = mfl_arg(args, "rig"), *motion_name = mfl_arg(args, "motion");
    if (path && (motion_name || mfl_arg(args, "sensors") || mfl_arg(args, "width") || mfl_arg(args, "height")))
        return mfl_fail(err, -MFL_EUSAGE,
                        "--rig leaves nothing for --sensors, --width, --height or --motion to decide");
    if (path)
        return mfl_rig_read(path, rig, err);

    enum mfl_motion motion = rig->motion;
    if (motion_name && !mfl_motion_from_name(motion_name, &motion))
        return mfl_fail(err, -MFL_EUSAGE, "--motion is differential, planar or free, not '%s'", motion_name);
    struct reader reader = {args, err};
    size_t count = integer(&reader, "sensors", 1, MFL_MAX_SENSORS, SIM_USUAL_SENSORS);
    double width_m = number(&reader, "width", 0.01, 4, SIM_USUAL_WIDTH_M);
    double height_m = number(&reader, "height", 0, 2, motion == MFL_MOTION_FREE ? 0 : SIM_USUAL_HEIGHT_M);
    sim_array_rig(count, width_m, height_m, motion, rig);
    return reader.status;
}

/* In a rig of the simulator's own it is off centre, upside down and turned, so that a mounting that is ignored shows.
 */
static int read_imu(const struct mfl_args *args, struct sim_scenario *scenario, struct mfl_err *err)
{
    const char *kind = mfl_arg(args, "imu");
    if (!kind)
        return 0;
    if (strcmp(kind, "gyro") != 0 && strcmp(kind, "full") != 0)
        return mfl_fail(err, -MFL_EUSAGE, "--imu is gyro or full, not '%s'", kind);
    scenario->imu = strcmp(kind, "gyro") == 0 ? SIM_IMU_GYRO : SIM_IMU_FULL;
    if (!scenario->rig_path)
        scenario->rig.imu = (struct transform){{0.15, -0.05, 0.1}, quat_from_rpy((struct vec3){M_PI, 0, M_PI / 2})};
    return 0;
}

static void read_survey(struct reader *reader, struct sim_survey_options *survey)
{
    survey->wanted = !mfl_arg(reader->args, "no-survey");
    survey->unbroken = mfl_arg(reader->args, "unbroken");
    survey->slip = mfl_arg(reader->args, "slip");
    survey->lane_spacing_m = number(reader, "lane-spacing", 0.1, 10, survey->lane_spacing_m);
    survey->rate_hz = number(reader, "survey-rate", 1, 1000, survey->rate_hz);
    survey->pose_error_m = number(reader, "survey-error", 0, 1, survey->pose_error_m);
    survey->errors.bias_ut = number(reader, "survey-bias", 0, 100, survey->errors.bias_ut);
    survey->errors.noise_ut = number(reader, "noise", 0, 10, survey->errors.noise_ut);
    survey->errors.resolution_ut = number(reader, "resolution", 0.01, 10, 0);
    survey->resurvey_share = number(reader, "resurvey", 0.01, 1, 0);
}

static void read_runs(struct reader *reader, size_t sensor_count, struct sim_run_options *runs)
{
    bool disturbed = mfl_arg(reader->args, "disturbed");
    double moved_share = disturbed ? DISTURBED_MOVED_SHARE : mfl_arg(reader->args, "resurvey") ? 1 : 0;
    runs->count = integer(reader, "runs", 0, 1000, runs->count);
    runs->first_seed = integer(reader, "route-seed", 0, MAX_SEED, runs->first_seed);
    runs->duration_s = number(reader, "duration", 1, 1e6, runs->duration_s);
    runs->rate_hz = number(reader, "rate", 10, 1000, runs->rate_hz);
    runs->errors.bias_ut = number(reader, "bias", 0, 100, runs->errors.bias_ut);
    runs->errors.noise_ut = number(reader, "noise", 0, 10, runs->errors.noise_ut);
    runs->errors.resolution_ut = number(reader, "resolution", 0.01, 10, 0);
    runs->errors.drift_ut = number(reader, "drift", 0, 100, 0);
    runs->errors.motors_ut = number(reader, "motors", 0, 100, 0);
    runs->troubles.slip = mfl_arg(reader->args, "slip");
    runs->troubles.magnets = disturbed || mfl_arg(reader->args, "magnets");
    runs->troubles.frozen = integer(reader, "frozen", 0, sensor_count, disturbed);
    runs->troubles.dropped = integer(reader, "dropped", 0, sensor_count, disturbed);
    runs->moved_share = number(reader, "moved", 0, 1, moved_share);
    runs->arrivals = integer(reader, "arrivals", 0, 10000, 0);
    runs->passing = integer(reader, "passing", 0, 10000, 0);
}

static int read_scenario(const struct mfl_args *args, struct sim_scenario *scenario, struct mfl_err *err)
{
    enum sim_kind kind = SIM_WAREHOUSE;
    const char *site = mfl_arg(args, "site");
    if (site && !sim_kind_from_name(site, &kind))
        return mfl_fail(err, -MFL_EUSAGE, "--site is warehouse, corridor, building, carpark or volume, not '%s'", site);
    sim_scenario_init(scenario, kind);
    scenario->rig_path = mfl_arg(args, "rig");

    struct reader reader = {args, err, read_rig(args, &scenario->rig, err)};
    size_t storeys = integer(&reader, "storeys", 1, kind == SIM_VOLUME ? 1 : SIM_MAX_STOREYS, scenario->storeys);
    double usual_area_m2 = scenario->area_m2 * (double)storeys / (double)scenario->storeys;
    scenario->storeys = storeys;
    scenario->area_m2 = number(&reader, "area", 10, 1e6, usual_area_m2);
    scenario->seed = integer(&reader, "seed", 0, MAX_SEED, scenario->seed);
    read_survey(&reader, &scenario->survey);
    read_runs(&reader, scenario->rig.sensor_count, &scenario->runs);
    return reader.status < 0 ? reader.status : read_imu(args, scenario, err);
}

static int run(const struct mfl_args *args, struct mfl_err *err)
{
    struct sim_scenario scenario;
    int status = read_scenario(args, &scenario, err);
    return status < 0 ? status : sim_scenario_write(&scenario, args->operands[0], err);
}

const struct mfl_command sim_command = {
    .name = "sim",
    .operands = "FOLDER",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Simulate a site, its survey and drives through it",
    .details = "Writes rig.conf, survey.csv, and run1.csv onwards. Beside each log stand its poses (.tum), which for a "
               "run are the truth, and the exact calibration of its sensors (-true.conf). check-points.csv samples the "
               "true field that the runs meet. The same options give the same files.",
    .example = "mflctl sim site --site carpark --runs 3 --disturbed",
    .options = options,
    .run = run,
};
