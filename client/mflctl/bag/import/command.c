#include "client/mflctl/commands.h"

#include "client/mflctl/bag/import/selection.h"
#include "proto/file/poses.h"
#include "proto/file/rig.h"
#include "proto/file/units.h"

static int parse_sensors(const struct mfl_args *args, struct request *request, struct mfl_err *err)
{
    for (const char *value; (value = mfl_arg_nth(args, "mag", request->sensor_count));) {
        if (request->sensor_count == MFL_MAX_SENSORS)
            return mfl_fail(err, -MFL_EUSAGE, "a rig has at most %d sensors", MFL_MAX_SENSORS);
        struct sensor_request *sensor = &request->sensors[request->sensor_count++];
        const char *equals = strchr(value, '=');
        sensor->topics = equals ? equals + 1 : value;
        if (!equals)
            continue;
        char *name = mfl_format("%.*s", (int)(equals - value), value);
        int rc = mfl_name_check("sensor", name, err);
        snprintf(sensor->name, sizeof sensor->name, "%s", name);
        free(name);
        if (rc < 0)
            return -MFL_EUSAGE;
    }
    return 0;
}

static int parse_choices(const struct mfl_args *args, struct request *request, struct mfl_err *err)
{
    const char *unit = mfl_arg(args, "unit"), *motion = mfl_arg(args, "motion"), *time = mfl_arg(args, "time");
    request->use_receipt_time = time && strcmp(time, "received") == 0;
    if (unit && !mfl_unit_from_name(unit, &request->ut_per_unit))
        return mfl_fail(err, -MFL_EUSAGE, "--unit must be T, mT, uT, nT, G or mG, not '%s'", unit);
    if (!mfl_motion_from_name(motion ? motion : "planar", &request->motion))
        return mfl_fail(err, -MFL_EUSAGE, "--motion must be differential, planar or free, not '%s'", motion);
    if (time && !request->use_receipt_time && strcmp(time, "stamp") != 0)
        return mfl_fail(err, -MFL_EUSAGE, "--time must be stamp or received, not '%s'", time);
    return mfl_arg_number(args, "rate", 1e-3, 1e5, &request->rate_hz, err);
}

/* With no topic named, the output's name says what is wanted. */
static int complete_request(struct request *request, struct mfl_err *err)
{
    const char *log = request->log_path;
    bool wants_log = request->sensor_count || request->odometry || request->imu || request->rig_path;
    bool is_tum = log && mfl_poses_form_of(log) == MFL_POSES_TUM;
    if (!log && (wants_log || request->poses))
        return mfl_fail(err, -MFL_EUSAGE, "say where to write with -o");
    if (wants_log && (is_tum || (request->poses && strcmp(log, "-") == 0)))
        return mfl_fail(err, -MFL_EUSAGE,
                        "-o must name the log, as in survey.csv; the poses go beside it, to survey.tum");
    if (request->times_path && request->rate_hz > 0)
        return mfl_fail(err, -MFL_EUSAGE, "give either --times or --rate");
    if (is_tum && !request->poses)
        request->poses = "";
    else if (log && !request->sensor_count && (wants_log || !request->poses))
        request->sensor_count = 1;
    return 0;
}

/* A file's name is that of its type. */
static int read_definitions(const struct mfl_args *args, struct buffer *text, struct mfl_err *err)
{
    int rc = 0;
    const char *path;
    for (size_t i = 0; rc == 0 && (path = mfl_arg_nth(args, "msg", i)); i++) {
        struct mfl_lines *lines = NULL;
        struct mfl_line line;
        buffer_put(text, "MSG: ", strlen("MSG: "));
        buffer_put(text, basename(path), strcspn(basename(path), "."));
        buffer_put(text, "\n", 1);
        rc = mfl_lines_open(path, &lines, err);
        while (rc >= 0 && text->size <= BAG_MAX_DEFINITION_BYTES && (rc = mfl_lines_next(lines, &line, err)) > 0) {
            buffer_put(text, line.text, line.size);
            buffer_put(text, "\n", 1);
        }
        if (rc > 0)
            rc = mfl_fail(err, -E2BIG, "%s: the limit for definitions is %d bytes", path, BAG_MAX_DEFINITION_BYTES);
        mfl_lines_close(&lines);
    }
    buffer_put(text, "", text->size > 0);
    return rc;
}

static int import(const struct request *request, const struct mfl_args *args, struct mfl_err *err)
{
    struct contents contents;
    int rc = contents_read(&contents, request, args->operands, args->operand_count, err);
    if (rc == 0 && !contents.is_table && (request->columns || request->times_path || request->rate_hz > 0))
        rc = mfl_fail(err, -MFL_EUSAGE, "--columns, --rate and --times are for a table, not for a bag");
    if (rc == 0 && request->log_path) {
        rc = results_write(&contents, err);
    } else if (rc == 0) {
        listing_print(stdout, &contents);
        suggestion_print(stdout, &contents, args);
    }
    contents_release(&contents);
    return rc;
}

static int run_import(const struct mfl_args *args, struct mfl_err *err)
{
    struct request request = {
        .poses = mfl_arg(args, "poses"),
        .odometry = mfl_arg(args, "odom"),
        .imu = mfl_arg(args, "imu"),
        .columns = mfl_arg(args, "columns"),
        .times_path = mfl_arg(args, "times"),
        .world = mfl_arg(args, "world"),
        .body = mfl_arg(args, "body"),
        .log_path = mfl_arg(args, "output"),
        .rig_path = mfl_arg(args, "rig-out"),
    };
    int rc = parse_sensors(args, &request, err);
    if (rc == 0)
        rc = parse_choices(args, &request, err);
    if (rc == 0)
        rc = complete_request(&request, err);
    struct buffer definitions = {0};
    if (rc == 0)
        rc = read_definitions(args, &definitions, err);
    request.definitions = (const char *)definitions.bytes;
    if (rc == 0)
        rc = import(&request, args, err);
    free(definitions.bytes);
    return rc;
}

const struct mfl_command import_command = {
    .name = "import",
    .operands = "FILE...",
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .summary = "Turn a ROS bag or another tool's table into a log, a trajectory and a rig",
    .details =
        "Reads ROS 1 bags, ROS 2 .db3 files and bag folders, MCAP, and tables of readings or poses, packed or not; "
        "several are the parts of one recording. With no -o, lists what the file holds and suggests the command. "
        "With no topics named, LOG.csv gets every magnetometer and POSES.tum the trajectory.",
    .example = "mflctl import hall.mcap --mag '/mag/*' --poses /tf --rig-out rig.conf -o hall.csv",
    .options =
        (const struct mfl_option[]){
            {"mag", "[NAME=]TOPIC", "A sensor's topic, a path to a field in it, or a pattern for several",
             .repeatable = true},
            {"poses", "TOPIC", "Where the poses come from: tf, Odometry or PoseStamped"},
            {"odom", "TOPIC", "Wheel odometry: Odometry or TwistStamped"},
            {"imu", "TOPIC", "A gyroscope and accelerometer: Imu"},
            {"output", "LOG.csv", "The log; the poses go to LOG.tum, or here if there is no --mag", 'o',
             .extensions = ".csv .tum"},
            {"rig-out", "FILE", "Write a first rig from tf_static, unless FILE exists", .extensions = ".conf"},
            {"motion", "KIND", "The rig's motion: differential, planar (default) or free"},
            {"body", "FRAME", "The robot's frame (default: base_link)"},
            {"world", "FRAME", "The frame of the poses (default: map, or the topic's own)"},
            {"unit", "UNIT", "What the readings are really in: T, mT, uT, nT, G or mG"},
            {"time", "WHICH", "Go by each message's stamp (default) or by when it was received"},
            {"msg", "FILE.msg", "A message type's definition, for a bag that lacks it", .repeatable = true},
            {"columns", "NAMES", "A table's columns, as t_ms,-,x,y,z or x=4,y=5,z=Bz"},
            {"rate", "HZ", "Time a table's rows at this rate"},
            {"times", "FILE", "Time a table's rows by this file, with one number of seconds a line"},
            {0},
        },
    .run = run_import,
};
