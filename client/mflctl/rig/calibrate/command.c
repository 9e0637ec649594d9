#include "client/mflctl/rig/calibrate/calibrate.h"

#include <string.h>
#include <sys/stat.h>

#include "client/mflctl/commands.h"
#include "client/mflctl/show.h"
#include "maps/store/store.h"
#include "proto/base/memory.h"
#include "proto/file/output.h"
#include "proto/file/rig.h"
#include "proto/file/trajectory.h"

/* "4-6" or "4,6,5". */
static int parse_columns(const char *text, size_t wanted, size_t *cells, struct mfl_err *err)
{
    size_t count = 0;
    char *end = (char *)text;
    do {
        long first = strtol(end + (count > 0), &end, 10), last = *end == '-' ? strtol(end + 1, &end, 10) : first;
        if (first < 1 || last < first || (unsigned long)(last - first) >= wanted - count)
            break;
        for (size_t cell = (size_t)first - 1; cell < (size_t)last; cell++)
            cells[count++] = cell;
        if (count == wanted && !*end)
            return 0;
    } while (*end == ',');
    return mfl_fail(err, -MFL_EUSAGE, "--columns needs %zu columns, x, y and z of each sensor, such as 4-%zu; not '%s'",
                    wanted, 3 + wanted, text);
}

static int run_tumble(const struct mfl_args *args, struct mfl_rig *rig, json_t *report, struct mfl_err *err)
{
    size_t cells[3 * MFL_MAX_SENSORS];
    const char *columns = mfl_arg(args, "columns");
    struct tumble tumble = {args->operands[0], columns ? cells : NULL};
    int rc = mfl_arg_number(args, "field", 1, 1000, &tumble.field_ut, err);
    if (rc == 0 && columns)
        rc = parse_columns(columns, 3 * rig->sensor_count, cells, err);
    return rc < 0 ? rc : calibrate_from_tumble(&tumble, rig, report, err);
}

static int run_drive(const struct mfl_args *args, struct mfl_rig *rig, json_t *report, struct mfl_err *err)
{
    struct mfl_map *map;
    int rc = mfl_store_load_from(mfl_arg(args, "db"), mfl_arg(args, "map"), &map, NULL, err);
    if (rc < 0)
        return rc;
    char *beside = mfl_trajectory_path_for(args->operands[0]);
    struct posed_drive drive = {args->operands[0], mfl_arg(args, "poses") ? mfl_arg(args, "poses") : beside, map};
    rc = calibrate_from_drive(&drive, rig, report, err);
    free(beside);
    mfl_map_release(&map);
    return rc;
}

static int check_options(const struct mfl_args *args, struct mfl_err *err)
{
    bool is_drive = mfl_arg(args, "map") || mfl_arg(args, "db") || mfl_arg(args, "poses");
    if (is_drive && !(mfl_arg(args, "map") && mfl_arg(args, "db") && mfl_arg(args, "rig")))
        return mfl_fail(err, -MFL_EUSAGE, "calibrating from a drive needs --rig, --db and --map");
    if (is_drive && (mfl_arg(args, "field") || mfl_arg(args, "columns")))
        return mfl_fail(err, -MFL_EUSAGE, "--field and --columns are for a tumble, not for a drive on a map");
    const char *out = mfl_arg(args, "rig-out");
    struct stat info;
    if (out && !mfl_arg(args, "rig") && stat(out, &info) == 0 && S_ISREG(info.st_mode))
        return mfl_fail(err, -MFL_EUSAGE,
                        "--rig-out would replace %s with a new rig; to calibrate a rig, give it as --rig", out);
    return 0;
}

/* With no file, the rig is one sensor. */
static int load_rig(const char *path, const char *sensor, struct mfl_rig *rig, struct mfl_err *err)
{
    if (path)
        return mfl_rig_read(path, rig, err);
    *rig = (struct mfl_rig){MFL_MOTION_FREE, 1, .sensor_count = 1, {mfl_sensor_default(sensor ? sensor : "m0")}};
    return sensor && mfl_name_check("sensor", sensor, err) < 0 ? -MFL_EUSAGE : 0;
}

/* Calibrates the sensor that was named, as a rig of its own, or else all. */
static int calibrate_chosen(const struct mfl_args *args, struct mfl_rig *rig, json_t *report, struct mfl_err *err)
{
    const char *name = mfl_arg(args, "sensor");
    int first = name ? mfl_rig_find_sensor(rig, name) : 0;
    if (first < 0)
        return mfl_fail(err, -ENOENT, "%s has no sensor '%s'", mfl_arg(args, "rig"), name);
    struct mfl_rig chosen = {rig->motion, rig->ut_per_unit, .sensor_count = name ? 1 : rig->sensor_count};
    memcpy(chosen.sensors, rig->sensors + first, chosen.sensor_count * sizeof *chosen.sensors);
    int rc = (mfl_arg(args, "map") ? run_drive : run_tumble)(args, &chosen, report, err);
    memcpy(rig->sensors + first, chosen.sensors, chosen.sensor_count * sizeof *chosen.sensors);
    return rc;
}

static int write_rig(const char *from_path, const char *to_path, const struct mfl_rig *rig, struct mfl_err *err)
{
    if (from_path)
        return mfl_rig_update(from_path, to_path, rig, err);
    struct mfl_output output;
    int rc = mfl_output_open(&output, to_path, err);
    if (rc < 0)
        return rc;
    mfl_rig_write(output.stream, rig);
    return mfl_output_commit(&output, err);
}

static int calibrate(const struct mfl_args *args, struct mfl_err *err)
{
    const char *from_path = mfl_arg(args, "rig");
    const char *to_path = mfl_arg(args, "dry-run")   ? NULL
                          : mfl_arg(args, "rig-out") ? mfl_arg(args, "rig-out")
                                                     : from_path;
    struct mfl_rig rig;
    json_t *report = json_array();
    int rc = check_options(args, err);
    if (rc == 0)
        rc = load_rig(from_path, mfl_arg(args, "sensor"), &rig, err);
    if (rc == 0)
        rc = calibrate_chosen(args, &rig, report, err);
    if (rc == 0 && to_path)
        rc = write_rig(from_path, to_path, &rig, err);
    if (rc == 0 && !(to_path && strcmp(to_path, "-") == 0)) {
        if (mfl_arg(args, "json"))
            print_json(report);
        else
            report_print(report);
        fflush(stdout);
        if (to_path)
            mfl_warn("wrote the calibration into %s", to_path);
        else if (!from_path)
            mfl_warn("nothing was written; --rig FILE puts the calibration into a rig");
    }
    json_decref(report);
    return rc;
}

const struct mfl_command calibrate_command = {
    .name = "calibrate",
    .operands = "FILE",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Fit hard and soft iron, and write them into the rig",
    .details = "FILE holds a tumble: readings taken while the sensors were turned to face every way, on one spot away "
               "from steel. It may be a log, three columns of x, y and z, or what a board printed on its serial port, "
               "in any unit or in raw counts. For a robot too heavy to tumble, give --db and --map; FILE is then the "
               "log of a drive through every heading, with its poses in the map's frame.",
    .example = "mflctl calibrate --rig rig.conf --field 49.5 tumble.csv",
    .options =
        (const struct mfl_option[]){
            {"rig", "FILE", "The rig to calibrate; its comments and other keys stay"},
            {"rig-out", "FILE", "Write the rig here instead", .extensions = ".conf"},
            {"dry-run", NULL, "Show the calibration and write nothing"},
            {"sensor", "NAME", "Calibrate only this sensor"},
            {"field", "UT", "The field's strength at the site of a tumble, in microtesla"},
            {"columns", "LIST", "Where a tumble's rows hold x, y and z of each sensor, such as 4-6"},
            {"db", "FILE", "The database of maps, for a drive"},
            {"map", "NAME[@VERSION]", "The map that was driven on"},
            {"poses", "FILE", "The drive's poses (default: FILE with the ending .tum)"},
            {"json", NULL, "Print the result as JSON"},
            {0},
        },
    .run = calibrate,
};
