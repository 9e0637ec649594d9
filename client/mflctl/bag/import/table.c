#include "client/mflctl/bag/import/contents.h"

#include <stdio.h>

#include "client/mflctl/bag/import/signals.h"
#include "client/mflctl/bag/message/message.h"
#include "proto/cli/cli.h"

#define ASSUMED_RATE_HZ 10 /* KITTI's. */
#define LATEST_S 9e9       /* What 64 bits of nanoseconds hold. */

/* The columns that are chosen: these, each signal's slots, and then the two frames. */
enum { TIME, NANOSECONDS, FIRST_SLOT };

struct reading {
    struct contents *contents;
    const struct request *request;
    const char *path;
    struct mfl_table *table;
    struct mfl_headings *headings;
    struct signals signals;
    struct topic **topics; /* By signal. */
    struct mfl_lines *times;
    double rate_hz; /* Unless the rows, or the file of times, have their own. */
    size_t rows;
};

static size_t column_of(size_t signal, size_t slot)
{
    return FIRST_SLOT + signal * SLOT_COUNT + slot;
}

static bool wants_poses_alone(const struct request *request)
{
    return request->poses && !request->sensor_count;
}

static bool is_wanted(const struct reading *reading, const struct signal *signal)
{
    const struct request *request = reading->request;
    if (!request->poses && !request->sensor_count)
        return signal->likely || signal->type != &ros_magnetic_field;
    if (signal->type == &ros_pose || !request->sensor_count)
        return signal->type == &ros_pose && request->poses;
    if (signal->type != &ros_magnetic_field)
        return signal->likely || request->columns || (signal->type == &ros_imu ? request->imu : request->odometry);
    if (signal->lacks_axis)
        mfl_warn("%s: '%s' has only two axes, and is left out", reading->path, signal->name);
    if (signal->unnamed && !signal->likely && *signal->name && !request->sensors->topics)
        mfl_warn("%s: the columns of '%s' are left out; if that is a magnetometer, name all with --mag", reading->path,
                 signal->name);
    return signal->likely || (!signal->lacks_axis && request_names(request, signal->name, NULL));
}

static int explain_absence(const struct reading *reading, struct mfl_err *err)
{
    char names[300] = "";
    for (size_t i = 0, used = 0; i < reading->headings->count && used < sizeof names; i++)
        used += (size_t)snprintf(names + used, sizeof names - used, "%s%s", i ? ", " : "",
                                 reading->headings->items[i].name);
    if (wants_poses_alone(reading->request))
        return mfl_fail(
            err, -EINVAL,
            "%s: cannot tell the position and the attitude, or which of four columns is w, among: %s. "
            "Name them with --columns, as in --columns t,x,y,z,qw,qx,qy,qz or --columns t=1,x=2,y=3,yaw_deg=6",
            reading->path, names);
    return mfl_fail(err, -EINVAL,
                    "%s: cannot tell the field's x, y and z among: %s. Name them with --columns, as in --columns "
                    "t_ms=1,x=5,y=6,z=7; "
                    "for a trajectory, give -o a name that ends in .tum",
                    reading->path, names);
}

static int find_signals(struct reading *reading, struct mfl_err *err)
{
    const struct request *request = reading->request;
    struct mfl_headings *headings = reading->headings;
    struct signals *signals = &reading->signals;
    int rc = request->columns ? columns_name_as_given(headings, request->columns, err) : 0;
    if (rc < 0)
        return rc;
    *signals = signals_find(headings->items, headings->count, request->columns ? UNNAMED_ALWAYS : UNNAMED_IF_ALONE);
    if (signals->count == 0 && !request->columns && !headings->surely_named) {
        bool for_poses = wants_poses_alone(request) || (!request->sensor_count && headings->count >= 8);
        if ((rc = columns_name_by_shape(headings, reading->path, for_poses, err)) < 0)
            return rc;
        *signals = signals_find(headings->items, headings->count, UNNAMED_ALWAYS);
    }
    size_t kept = 0, fields = 0;
    bool has_main = false;
    for (size_t i = 0; i < signals->count; i++) {
        const struct signal *signal = &signals->items[i];
        if (!is_wanted(reading, signal))
            continue;
        if (signal->ambiguous)
            return mfl_fail(err, -EINVAL, "%s: two columns name the same axis of '%s'; tell them apart with --columns",
                            reading->path, signal->name);
        fields += signal->type == &ros_magnetic_field;
        if (fields > MFL_MAX_SENSORS && request->sensor_count && !request->sensors->topics)
            return mfl_fail(err, -E2BIG, "%s has more sensors than the limit of %d; choose with --mag", reading->path,
                            MFL_MAX_SENSORS);
        has_main |= signal->type == &ros_magnetic_field || (signal->type == &ros_pose && !request->sensor_count);
        signals->items[kept++] = *signal;
    }
    signals->count = kept;
    return has_main ? 0 : explain_absence(reading, err);
}

static int choose_columns(struct reading *reading, struct mfl_err *err)
{
    const struct request *request = reading->request;
    struct context_cells context = columns_find_context(reading->headings, request->use_receipt_time);
    bool is_timed = !request->times_path && request->rate_hz == 0;
    reading->rate_hz = request->rate_hz;
    if (is_timed && context.time == MFL_NO_CELL && !reading->headings->stamped) {
        reading->rate_hz = ASSUMED_RATE_HZ;
        mfl_warn("%s has no column of times, so its rows are given %d a second; name one with --columns, or add --rate "
                 "HZ or --times FILE",
                 reading->path, ASSUMED_RATE_HZ);
    }
    size_t numbers = column_of(reading->signals.count, 0), *cells = mfl_alloc(numbers + 2, sizeof *cells);
    cells[TIME] = is_timed ? context.time : MFL_NO_CELL;
    cells[NANOSECONDS] = is_timed ? context.nanoseconds : MFL_NO_CELL;
    for (size_t i = 0; i < reading->signals.count; i++)
        memcpy(cells + column_of(i, 0), reading->signals.items[i].cells, sizeof reading->signals.items[i].cells);
    cells[numbers] = context.frame;
    cells[numbers + 1] = context.child;
    int rc = mfl_table_choose(reading->table, cells, numbers, numbers + 2, err);
    if (rc < 0) {
        struct mfl_err cause = *err;
        mfl_err_set(err, "%s, with --columns", cause.text);
    }
    free(cells);
    return rc;
}

static int want_units(struct reading *reading, size_t index, double *ut_per_unit, struct mfl_err *err)
{
    const struct signal *signal = &reading->signals.items[index];
    size_t linear = column_of(index, SLOT_LINEAR), angular = column_of(index, SLOT_ANGULAR);
    if (signal->type == &ros_pose)
        return mfl_table_want_unit(reading->table, linear, 3, MFL_LENGTH, 1, err);
    if (signal->type != &ros_magnetic_field) {
        int rc = mfl_table_want_unit(reading->table, linear, 3, signal->type == &ros_imu ? MFL_ACCELERATION : MFL_SPEED,
                                     1, err);
        return rc < 0 ? rc : mfl_table_want_unit(reading->table, angular, 3, MFL_TURN_RATE, 1, err);
    }
    *ut_per_unit = signal->in_tesla ? 1e6 : 0;
    for (int axis = 0; axis < 3; axis++)
        mfl_unit_from_name(reading->headings->items[signal->cells[axis]].unit, ut_per_unit);
    return reading->request->ut_per_unit > 0
               ? 0
               : mfl_table_want_unit(reading->table, linear, 3, MFL_FIELD, *ut_per_unit, err);
}

static int open_topics(struct reading *reading, struct mfl_err *err)
{
    int rc = 0;
    reading->topics = mfl_alloc(reading->signals.count, sizeof *reading->topics);
    for (size_t i = 0; i < reading->signals.count && rc == 0; i++) {
        const struct signal *signal = &reading->signals.items[i];
        struct topic model = {.type = signal->type,
                              .is_signal = true,
                              .is_from_table = true,
                              .likely = signal->likely || reading->request->columns};
        snprintf(model.name, sizeof model.name, "%s", *signal->name ? signal->name : "mag");
        snprintf(model.type_name, sizeof model.type_name, "(columns of %s)",
                 signal->type == &ros_pose    ? "poses"
                 : signal->type == &ros_imu   ? "an IMU"
                 : signal->type == &ros_twist ? "odometry"
                                              : "a field");
        rc = want_units(reading, i, &model.ut_per_unit, err);
        if (rc == 0)
            rc = contents_topic(reading->contents, &model, &reading->topics[i], err);
    }
    return rc;
}

/* Returns 1 and a time, or 0 at the end. */
static int next_time_in_file(struct reading *reading, double *t_s, struct mfl_err *err)
{
    struct mfl_line line;
    int rc;
    while ((rc = mfl_lines_next(reading->times, &line, err)) > 0) {
        const char *text = mfl_trim(line.text);
        if (mfl_parse_number(text, t_s))
            return 1;
        if (*text && *text != '#')
            return mfl_fail(err, -EINVAL, "%s:%zu: '%.40s' is not a time in seconds", reading->request->times_path,
                            line.number, text);
    }
    return rc;
}

static int read_time(struct reading *reading, double *t_s, struct mfl_err *err)
{
    double nanoseconds = NAN;
    int rc = 0;
    if (reading->times && (rc = next_time_in_file(reading, t_s, err)) == 0)
        return mfl_table_fail(reading->table, err, "%s has no time for this row", reading->request->times_path);
    if (!reading->times && reading->rate_hz > 0)
        *t_s = (double)reading->rows / reading->rate_hz;
    else if (!reading->times && (rc = mfl_table_time(reading->table, t_s, err)) == 0)
        rc = mfl_table_numbers(reading->table, NANOSECONDS, 1, &nanoseconds, err);
    if (rc < 0)
        return rc;
    *t_s += isnan(nanoseconds) ? 0 : nanoseconds * 1e-9;
    return fabs(*t_s) < LATEST_S
               ? 0
               : mfl_table_fail(reading->table, err, "%g s is no time; name its unit, as in --columns t_ns=1", *t_s);
}

static int convert_angles(const struct reading *reading, const struct signal *signal, double *values,
                          struct mfl_err *err)
{
    for (size_t slot = SLOT_ANGULAR; slot < SLOT_ANGULAR + 3; slot++) {
        if (signal->cells[slot] == MFL_NO_CELL)
            continue;
        const struct mfl_heading *heading = &reading->headings->items[signal->cells[slot]];
        double rad_per_unit = angle_unit(heading->unit);
        if (rad_per_unit == 0 && (*heading->unit || fabs(values[slot]) > 2.01 * M_PI))
            return mfl_table_fail(
                reading->table, err,
                "is the %s of %g in degrees or radians? Say so, as in --columns t,x,y,yaw_deg or t,x,y,yaw_rad",
                heading->name, values[slot]);
        values[slot] *= rad_per_unit > 0 ? rad_per_unit : 1;
    }
    return 0;
}

static int take_signal(struct reading *reading, size_t index, double t_s, struct mfl_err *err)
{
    const struct signal *signal = &reading->signals.items[index];
    bool is_there = false;
    for (size_t slot = 0; slot < SLOT_COUNT && !is_there; slot++)
        is_there = *mfl_table_text(reading->table, column_of(index, slot));
    if (!is_there)
        return 0;
    double values[SLOT_COUNT];
    int rc = mfl_table_numbers(reading->table, column_of(index, 0), SLOT_COUNT, values, err);
    if (rc == 0 && signal->type == &ros_pose && signal->attitude == ROLL_PITCH_YAW)
        rc = convert_angles(reading, signal, values, err);
    if (rc < 0)
        return rc;
    struct ros_sample sample = {.stamp_ns = llround(t_s * 1e6) * 1000};
    signal_fill(signal, values, &sample);
    if (signal->type == &ros_pose && isfinite(values[SLOT_ANGULAR]) &&
        !(fabs(quat_norm(sample.pose.attitude) - 1) < 0.1) && signal->attitude == MATRIX)
        return mfl_table_fail(reading->table, err, "r11 to r33 are no rotation; name the columns with --columns");
    size_t frames = column_of(reading->signals.count, 0);
    if (signal->type != &ros_twist) {
        ros_frame_name(cursor_of_text(mfl_table_text(reading->table, frames)), sample.frame);
        ros_frame_name(cursor_of_text(mfl_table_text(reading->table, frames + 1)), sample.child);
    }
    return contents_take(reading->contents, reading->topics[index], (uint64_t)MFL_MAX(sample.stamp_ns, 0), &sample,
                         err);
}

static int read_rows(struct reading *reading, struct mfl_err *err)
{
    double t_s = 0;
    int rc;
    for (; (rc = mfl_table_next(reading->table, err)) > 0; reading->rows++) {
        rc = read_time(reading, &t_s, err);
        for (size_t i = 0; i < reading->signals.count && rc == 0; i++)
            rc = take_signal(reading, i, t_s, err);
        if (rc < 0)
            return rc;
    }
    if (rc == 0 && reading->rows == 0)
        return mfl_fail(err, -ENODATA, "%s has no row with numbers in the columns that are wanted", reading->path);
    if (rc == 0 && reading->times && (rc = next_time_in_file(reading, &t_s, err)) > 0)
        return mfl_fail(err, -EINVAL, "%s has more times than the %zu rows of %s", reading->request->times_path,
                        reading->rows, reading->path);
    return rc;
}

int table_read(struct contents *contents, const char *path, struct mfl_byte_stream stream, struct mfl_err *err)
{
    struct reading reading = {contents, contents->request, path};
    int rc = mfl_table_open_foreign(path, stream, &reading.table, &reading.headings, err);
    if (rc == 0)
        rc = find_signals(&reading, err);
    if (rc == 0)
        rc = choose_columns(&reading, err);
    if (rc == 0)
        rc = open_topics(&reading, err);
    if (rc == 0 && reading.request->times_path)
        rc = mfl_lines_open(reading.request->times_path, &reading.times, err);
    if (rc == 0)
        rc = read_rows(&reading, err);
    mfl_lines_close(&reading.times);
    mfl_table_close(&reading.table);
    free(reading.signals.items);
    free(reading.topics);
    return rc;
}
