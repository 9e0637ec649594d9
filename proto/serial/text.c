#include "proto/serial/framing.h"

#include <string.h>
#include <strings.h>

#include "proto/base/memory.h"

/* The roles below ROLE_TIME are 3 * sensor + axis. */
enum {
    ROLE_TIME = 3 * MFL_MAX_SENSORS,
    ROLE_SPEED,
    ROLE_YAW_RATE,
    ROLE_SIDEWAYS,
    ROLE_GYRO,
    ROLE_ACCEL = ROLE_GYRO + 3,
    ROLE_NUMBER = ROLE_ACCEL + 3,
    ROLE_WORD,
    ROLE_COUNT
};

static const struct keyword {
    const char *name;
    uint16_t role;
    double tick_s, wrap_s;
} keywords[] = {
    {"t", ROLE_TIME, 1, INFINITY},
    {"t_ms", ROLE_TIME, 1e-3, 0x1p32 * 1e-3},
    {"t_us", ROLE_TIME, 1e-6, 0x1p32 * 1e-6},
    {"odom_v", ROLE_SPEED},
    {"odom_w", ROLE_YAW_RATE},
    {"odom_vy", ROLE_SIDEWAYS},
    {"-", ROLE_NUMBER},
    {"*", ROLE_WORD},
};

static bool has_role(const struct mfl_text_columns *columns, size_t role)
{
    for (size_t i = 0; i < columns->count; i++) {
        if (columns->role[i] == role)
            return true;
    }
    return false;
}

static int add_roles(struct mfl_text_columns *columns, const char *name, size_t first, size_t count,
                     struct mfl_err *err)
{
    for (size_t role = first; role < first + count; role++) {
        if (role < ROLE_NUMBER && has_role(columns, role))
            return mfl_fail(err, -EINVAL, "serial_columns: '%s' repeats an earlier column", name);
        if (columns->count == MFL_TEXT_MAX_COLUMNS)
            return mfl_fail(err, -EINVAL, "serial_columns has more than %d columns", MFL_TEXT_MAX_COLUMNS);
        columns->role[columns->count++] = (uint16_t)role;
    }
    return 0;
}

/* A sensor of the rig that is called gyro or accel comes first, and so keeps its meaning. */
static int add_column(struct mfl_text_columns *columns, const char *name, const struct mfl_rig *rig,
                      struct mfl_err *err)
{
    static const char *const suffixes[] = {"_x", "_y", "_z"}, *const imu[] = {"gyro", "accel"};
    for (size_t i = 0; i < rig->sensor_count + COUNT(imu); i++) {
        bool of_rig = i < rig->sensor_count;
        const char *triple = of_rig ? rig->sensors[i].name : imu[i - rig->sensor_count];
        size_t length = strlen(triple), first = of_rig ? 3 * i : ROLE_GYRO + 3 * (i - rig->sensor_count);
        if (strncasecmp(name, triple, length) != 0)
            continue;
        if (!name[length])
            return add_roles(columns, name, first, 3, err);
        for (size_t axis = 0; axis < 3; axis++) {
            if (strcasecmp(name + length, suffixes[axis]) == 0)
                return add_roles(columns, name, first + axis, 1, err);
        }
    }
    for (const struct keyword *k = keywords; k < keywords + COUNT(keywords); k++) {
        if (strcasecmp(name, k->name) != 0)
            continue;
        if (k->role == ROLE_TIME) {
            columns->tick_s = k->tick_s;
            columns->wrap_s = k->wrap_s;
        }
        return add_roles(columns, name, k->role, 1, err);
    }
    return mfl_fail(err, -EINVAL,
                    "serial_columns: unknown column '%s'; use a sensor of the rig (%s or %s_x), t, t_ms, t_us, "
                    "odom_v, odom_w, odom_vy, gyro, accel, - or *",
                    name, rig->sensors[0].name, rig->sensors[0].name);
}

static int check_complete(const struct mfl_text_columns *columns, const struct mfl_rig *rig, struct mfl_err *err)
{
    for (size_t role = 0; role < 3 * rig->sensor_count; role++) {
        if (!has_role(columns, role))
            return mfl_fail(err, -EINVAL, "serial_columns lacks %s_%c", rig->sensors[role / 3].name, "xyz"[role % 3]);
    }
    if (has_role(columns, ROLE_SPEED) != has_role(columns, ROLE_YAW_RATE))
        return mfl_fail(err, -EINVAL, "serial_columns needs both odom_v and odom_w, or neither");
    if (has_role(columns, ROLE_SIDEWAYS) && !has_role(columns, ROLE_SPEED))
        return mfl_fail(err, -EINVAL, "serial_columns needs odom_v and odom_w beside odom_vy");
    size_t gyro = 0, accel = 0;
    for (size_t axis = 0; axis < 3; axis++) {
        gyro += has_role(columns, ROLE_GYRO + axis);
        accel += has_role(columns, ROLE_ACCEL + axis);
    }
    if (gyro % 3 || accel % 3 || accel > gyro)
        return mfl_fail(err, -EINVAL, "serial_columns needs all three axes of gyro, with all or none of accel");
    return 0;
}

int mfl_text_columns_parse(const char *names, const struct mfl_rig *rig, struct mfl_text_columns *out,
                           struct mfl_err *err)
{
    *out = (struct mfl_text_columns){.sensor_count = rig->sensor_count};
    int rc = 0;
    char *copy = mfl_strdup(names), *rest;
    for (char *name = strtok_r(copy, ", \t", &rest); name && rc == 0; name = strtok_r(NULL, ", \t", &rest))
        rc = add_column(out, name, rig, err);
    free(copy);
    if (rc < 0)
        return rc;
    return out->count ? check_complete(out, rig, err) : add_roles(out, "", 0, 3 * rig->sensor_count, err);
}

/* Cuts the next cell off *rest, which becomes NULL after the last. Drops a label, as in "x: 1.5" or "x=1.5". */
static char *next_cell(char **rest)
{
    char *cell = *rest + strspn(*rest, " \t"), *end = cell + strcspn(cell, " \t,;|:=");
    char *after = end + strspn(end, " \t");
    if (*after == ':' || *after == '=') {
        cell = after + 1 + strspn(after + 1, " \t");
        end = cell + strcspn(cell, " \t,;|");
        after = end + strspn(end, " \t");
    }
    *rest = !*after ? NULL : strchr(",;|", *after) ? after + 1 : after;
    *end = '\0';
    return cell;
}

/* Arduino prints "ovf" for a float too large to show. */
static bool parse_cell(const char *cell, double *out)
{
    static const char *const missing[] = {"", "nan", "-nan", "inf", "-inf", "ovf"};
    if (mfl_parse_number(cell, out))
        return true;
    *out = NAN;
    for (size_t i = 0; i < COUNT(missing); i++) {
        if (strcasecmp(cell, missing[i]) == 0)
            return true;
    }
    return false;
}

static int parse_line(char *line, const struct mfl_text_columns *columns, double values[ROLE_COUNT],
                      struct mfl_err *err)
{
    size_t count = 0;
    while (line) {
        const char *cell = next_cell(&line);
        if (count >= columns->count) {
            count += *cell || line; /* A separator may close the line. */
            continue;
        }
        uint16_t role = columns->role[count++];
        if (role != ROLE_WORD && !parse_cell(cell, &values[role])) {
            char shown[64];
            return mfl_fail(err, -EINVAL, "column %zu of a line is '%s', not a number", count,
                            mfl_escape(shown, sizeof shown, cell));
        }
    }
    if (count != columns->count)
        return mfl_fail(err, -EINVAL, "a line has %zu columns, not %zu; see serial_columns", count, columns->count);
    return 0;
}

static int read_frame(const uint8_t *bytes, size_t length, const struct mfl_text_columns *columns,
                      struct mfl_frame *frame, struct mfl_err *err)
{
    char line[MFL_TEXT_MAX_LINE];
    if (memchr(bytes, '\0', length))
        return mfl_fail(err, -EINVAL, "a line is not text; check serial_baud and serial_framing");
    memcpy(line, bytes, length);
    line[length] = '\0';

    double values[ROLE_COUNT];
    for (size_t role = ROLE_TIME; role < ROLE_NUMBER; role++)
        values[role] = NAN;
    int rc = parse_line(line, columns, values, err);
    if (rc < 0)
        return rc;
    frame->t_s = values[ROLE_TIME] * columns->tick_s;
    frame->odometry =
        (struct mfl_odometry){values[ROLE_SPEED], values[ROLE_YAW_RATE], .sideways_mps = values[ROLE_SIDEWAYS]};
    frame->imu = (struct mfl_imu){vec3_from(&values[ROLE_GYRO]), .force_mps2 = vec3_from(&values[ROLE_ACCEL])};
    mfl_scan_mark_aids(frame);
    frame->present = 0;
    for (size_t i = 0; i < columns->sensor_count; i++)
        mfl_frame_set(frame, i, vec3_from(&values[3 * i]));
    return 0;
}

struct mfl_scan mfl_text_scan(const uint8_t *bytes, size_t size, bool mid_line, const struct mfl_text_columns *columns,
                              struct mfl_frame *frame, struct mfl_err *err)
{
    size_t length = 0, most = MFL_MIN(size, MFL_TEXT_MAX_LINE);
    while (length < most && bytes[length] != '\n' && bytes[length] != '\r')
        length++;
    if (length == MFL_TEXT_MAX_LINE)
        return mfl_fail(err, ((struct mfl_scan){MFL_SCAN_BAD, length}),
                        "no line ends within %d bytes; check serial_baud and serial_framing", MFL_TEXT_MAX_LINE);
    if (length == size)
        return (struct mfl_scan){MFL_SCAN_INCOMPLETE};
    if (length == 0)
        return (struct mfl_scan){MFL_SCAN_PADDING, 1};
    if (mid_line)
        return (struct mfl_scan){MFL_SCAN_NOISE, length + 1};
    return (struct mfl_scan){read_frame(bytes, length, columns, frame, err) < 0 ? MFL_SCAN_BAD : MFL_SCAN_FRAME,
                             length + 1};
}
