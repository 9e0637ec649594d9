#include "client/mflctl/bag/import/signals.h"

#include <stdio.h>

#include "proto/cli/cli.h"

#define MATRIX_NAMES "r11,r12,r13,x,r21,r22,r23,y,r31,r32,r33,z"

/* The first that some heading fits names the time. */
static const struct {
    const char *pattern, *unit;
} times[] = {
    {"_field_header_stamp_", "ns"}, /* rostopic */
    {"?(_msg)_header_stamp_?(secs_)", ""},
    {"_@(time|timestamp|time_stamp|stamp)_", ""},
    {"_t_", ""},
    {"_@(millis|ms|msec)_", "ms"},
    {"_@(micros|us|usec)_", "us"},
    {"_@(sec|secs|seconds|seconds_elapsed|elapsed)_", "s"},
    {"*_@(time|timestamp|datetime|zeit|temps|tiempo)_*", ""},
};

static size_t find_cell(const struct mfl_headings *headings, const char *column)
{
    char *end, copy[sizeof headings->items->name];
    unsigned long number = strtoul(column, &end, 10);
    if (mfl_is_digit(*column) && !*end)
        return number >= 1 && number <= headings->count ? number - 1 : MFL_NO_CELL;
    struct mfl_heading wanted = {0};
    snprintf(copy, sizeof copy, "%s", column);
    mfl_heading_set(&wanted, copy);
    for (int any_case = 0; any_case < 2; any_case++)
        for (size_t i = 0; i < headings->count; i++)
            if ((any_case ? strcasecmp : strcmp)(headings->items[i].name, wanted.name) == 0 &&
                (!*wanted.unit || strcmp(headings->items[i].unit, wanted.unit) == 0))
                return i;
    return MFL_NO_CELL;
}

/* The unit of the old heading holds, unless the new name has its own. */
static void rename_heading(struct mfl_heading *heading, char *name)
{
    const char *suffix = strrchr(name, '_');
    if (mfl_is_digit(*heading->unit) || (suffix && (mfl_unit_find(suffix + 1) || angle_unit(suffix + 1) > 0)))
        *heading->unit = '\0';
    *name = strcmp(name, "-") == 0 ? '\0' : *name;
    mfl_heading_set(heading, name);
}

int columns_name_as_given(struct mfl_headings *headings, const char *given, struct mfl_err *err)
{
    char *copy = mfl_strdup(given), *rest = copy, **names = mfl_alloc(headings->count, sizeof *names);
    size_t old_time = strchr(given, '=') ? columns_find_context(headings, false).time : MFL_NO_CELL;
    int rc = 0;
    for (size_t position = 0; rest && rc == 0; position++) {
        char *column = strsep(&rest, ","), *name = mfl_trim(strsep(&column, "="));
        size_t cell = column ? find_cell(headings, mfl_trim(column)) : position;
        if (cell >= headings->count)
            rc = mfl_fail(err, -MFL_EUSAGE, "--columns: the table has %zu columns, and none for '%s%s%s'",
                          headings->count, name, column ? "=" : "", column ? column : "");
        else if (names[cell])
            rc = mfl_fail(err, -MFL_EUSAGE, "--columns names column %zu twice", cell + 1);
        else
            names[cell] = name;
        old_time = words_match(name, "_@(t|time)_?(*_)") ? MFL_NO_CELL : old_time;
    }
    for (size_t i = 0; i < headings->count && rc == 0; i++)
        if (names[i] || i != old_time)
            rename_heading(&headings->items[i], names[i] ? names[i] : (char[]){""});
    free(names);
    free(copy);
    return rc;
}

static bool is_clock(const struct mfl_heading *heading)
{
    return isnan(heading->first) || (!heading->falls && heading->last > heading->first);
}

/* On the level a quaternion's x and y are nothing, so they show which end holds w. */
static bool may_be_tum(const struct mfl_headings *headings)
{
    const struct mfl_heading *q = headings->items + 4;
    return headings->separator == ' ' && !(fabs(q[0].first) > 0.1 && hypot(q[1].first, q[2].first) < 0.1);
}

int columns_name_by_shape(struct mfl_headings *headings, const char *path, bool for_poses, struct mfl_err *err)
{
    const struct mfl_heading *items = headings->items;
    size_t count = headings->count;
    const char *names = NULL;
    if (count >= 15 && count <= 16 && isnan(items[2].first) && items[1].first == floor(items[1].first))
        return columns_name_as_given(headings,
                                     "sec,nanosec,frame_id,magnetic_field.x,magnetic_field.y,magnetic_field.z", err);
    if (for_poses && count == 8 && !may_be_tum(headings))
        return mfl_fail(
            err, -EINVAL,
            "%s has no header to say which of its last four columns is w; add --columns t,x,y,z,qw,qx,qy,qz "
            "if it is the first, or --columns t,x,y,z,qx,qy,qz,qw",
            path);
    if (for_poses)
        names = count == 8    ? "t,x,y,z,qx,qy,qz,qw"
                : count == 12 ? MATRIX_NAMES
                : count == 13 ? "t," MATRIX_NAMES
                              : NULL;
    else
        names = count == 3 ? "x,y,z" : count == 4 && is_clock(items) ? "t,x,y,z" : NULL;
    if (!names)
        return mfl_fail(err, -EINVAL,
                        "%s has %zu columns and no header that names them; add --columns, such as --columns %s", path,
                        count, for_poses ? "t,x,y,yaw_deg" : "t_ms=1,x=5,y=6,z=7");
    mfl_warn("%s has no header that names its columns; read as --columns %s%s", path, names,
             for_poses && count != 8 ? ", in the file's own axes: KITTI's are a camera's, with z forward" : "");
    return columns_name_as_given(headings, names, err);
}

/* MFL_NO_CELL unless there is exactly one. */
static size_t only_cell(const struct mfl_headings *headings, const char *pattern, const char *but_not)
{
    size_t found = MFL_NO_CELL, count = 0;
    for (size_t i = 0; i < headings->count; i++)
        if (words_match(headings->items[i].name, pattern) && !words_match(headings->items[i].name, but_not)) {
            found = i;
            count++;
        }
    return count == 1 ? found : MFL_NO_CELL;
}

struct context_cells columns_find_context(struct mfl_headings *headings, bool use_receipt_time)
{
    struct context_cells cells = {MFL_NO_CELL, MFL_NO_CELL,
                                  only_cell(headings, "*_@(frame_id|sensor|sensor_id)_", "*_child_*"),
                                  only_cell(headings, "*_child_frame_id_", "")};
    /* Where this only rises, it counts the rows. */
    size_t id = only_cell(headings, "_@(id|ch|channel|device|name|topic|type)_", "");
    if (cells.frame == MFL_NO_CELL && id != MFL_NO_CELL &&
        (headings->items[id].falls || isnan(headings->items[id].first)))
        cells.frame = id;
    bool is_rostopic = headings->count > 1 && strncmp(headings->items[1].name, "field", strlen("field")) == 0;
    for (size_t k = 0; k < COUNT(times) && cells.time == MFL_NO_CELL; k++) {
        for (size_t i = 0; i < headings->count && cells.time == MFL_NO_CELL; i++) {
            struct mfl_heading *heading = &headings->items[i];
            bool is_stamp = strstr(times[k].pattern, "header");
            /* A capital T may as well be a temperature. */
            if (!words_match(heading->name, times[k].pattern) ||
                (is_stamp && (use_receipt_time || heading->first == 0)) ||
                (strcmp(heading->name, "T") == 0 && !is_clock(heading)))
                continue;
            cells.time = i;
            if (!*heading->unit)
                snprintf(heading->unit, sizeof heading->unit, "%s", is_rostopic && i == 0 ? "ns" : times[k].unit);
        }
    }
    size_t next = cells.time + 1;
    if (cells.time != MFL_NO_CELL && next < headings->count &&
        words_match(headings->items[next].name, "*_@(nanosec|nsec|nsecs)_")) {
        cells.nanoseconds = next;
        snprintf(headings->items[cells.time].unit, sizeof headings->items->unit, "s");
    }
    return cells;
}
