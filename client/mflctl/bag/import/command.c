#include "client/mflctl/bag/commands.h"

#include "client/mflctl/bag/import/listing.h"
#include "client/mflctl/bag/import/results.h"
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
    request->unit_given = unit != NULL;
    request->use_receipt_time = time && strcmp(time, "received") == 0;
    if (!mfl_unit_from_name(unit ? unit : "T", &request->ut_per_unit))
        return mfl_fail(err, -MFL_EUSAGE, "--unit must be T, mT, uT, nT, G or mG, not '%s'", unit);
    if (!mfl_motion_from_name(motion ? motion : "planar", &request->motion))
        return mfl_fail(err, -MFL_EUSAGE, "--motion must be differential, planar or free, not '%s'", motion);
    if (time && !request->use_receipt_time && strcmp(time, "stamp") != 0)
        return mfl_fail(err, -MFL_EUSAGE, "--time must be stamp or received, not '%s'", time);
    return 0;
}

static int check_request(const struct request *request, struct mfl_err *err)
{
    const char *log = request->log_path;
    if (!request->sensor_count && (request->odometry || request->rig_path || (log && !request->poses)))
        return mfl_fail(err, -MFL_EUSAGE, "name the sensors' topics with --mag; name only the bag to see them");
    if (!log && (request->sensor_count || request->poses))
        return mfl_fail(err, -MFL_EUSAGE, "say where to write with -o");
    if (log && request->sensor_count && request->poses &&
        (strcmp(log, "-") == 0 || mfl_poses_form_of(log) == MFL_POSES_TUM))
        return mfl_fail(err, -MFL_EUSAGE,
                        "-o must name the log, as in survey.csv; the poses go beside it, to survey.tum");
    return 0;
}

static int run_import(const struct mfl_args *args, struct mfl_err *err)
{
    struct request request = {
        .poses = mfl_arg(args, "poses"),
        .odometry = mfl_arg(args, "odom"),
        .world = mfl_arg(args, "world"),
        .body = mfl_arg(args, "body"),
        .log_path = mfl_arg(args, "output"),
        .rig_path = mfl_arg(args, "rig-out"),
    };
    int rc = parse_sensors(args, &request, err);
    if (rc == 0)
        rc = parse_choices(args, &request, err);
    if (rc == 0)
        rc = check_request(&request, err);
    if (rc < 0)
        return rc;

    struct contents contents;
    rc = contents_read(&contents, &request, args->operands, args->operand_count, err);
    if (rc == 0 && request.log_path) {
        rc = results_write(&contents, err);
    } else if (rc == 0) {
        listing_print(stdout, &contents);
        suggestion_print(stdout, &contents, args->operands, args->operand_count);
    }
    contents_release(&contents);
    return rc;
}

const struct mfl_command import_command = {
    .name = "import",
    .operands = "BAG...",
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .summary = "Turn a ROS bag into a log, a trajectory and a rig",
    .details = "Reads ROS 1 bags, ROS 2 .db3 files and bag folders, and MCAP; several are the parts of one recording. "
               "With no topics named, lists what the bag holds and suggests the command.",
    .example = "mflctl import hall.mcap --mag '/mag/*' --poses /tf --rig-out rig.conf -o hall.csv",
    .options =
        (const struct mfl_option[]){
            {"mag", "[NAME=]TOPIC", "A sensor's MagneticField topic, or a pattern for several", .repeatable = true},
            {"poses", "TOPIC", "Where the poses come from: tf, Odometry or PoseStamped"},
            {"odom", "TOPIC", "Wheel odometry: Odometry or TwistStamped"},
            {"output", "LOG.csv", "The log; the poses go to LOG.tum, or here if there is no --mag", 'o',
             .extensions = ".csv .tum"},
            {"rig-out", "FILE", "Write a first rig from tf_static, unless FILE exists", .extensions = ".conf"},
            {"motion", "KIND", "The rig's motion: differential, planar (default) or free"},
            {"body", "FRAME", "The robot's frame (default: base_link)"},
            {"world", "FRAME", "The frame of the poses (default: map, or the topic's own)"},
            {"unit", "UNIT", "What the driver really sends, if not tesla: mT, uT, nT, G or mG"},
            {"time", "WHICH", "Go by each message's stamp (default) or by when it was received"},
            {0},
        },
    .run = run_import,
};
