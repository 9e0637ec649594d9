#include "proto/file/points.h"

#include "proto/base/memory.h"
#include "proto/file/table.h"

static const char *const names[] = {"x", "y", "z", "bx", "by", "bz"};

static int open_table(const char *path, size_t columns, struct mfl_table **table, struct mfl_err *err)
{
    struct mfl_table_format format = {.names = names, .count = columns, .required = columns, .header_optional = true};
    int rc = mfl_table_open(path, &format, table, err);
    if (rc == 0)
        rc = mfl_table_want_unit(*table, 0, 3, MFL_LENGTH, 1, err);
    return rc < 0 ? rc : mfl_table_want_unit(*table, 3, columns - 3, MFL_FIELD, 1, err);
}

static int add_point(struct mfl_table *table, struct mfl_points *points, struct mfl_err *err)
{
    double values[6];
    int rc = mfl_table_numbers(table, 0, 6, values, err);
    if (rc < 0)
        return rc;
    struct mfl_point point = {vec3_from(values), vec3_from(values + 3)};
    if (vec3_is_finite(point.position_m) && vec3_is_finite(point.field_ut))
        *MFL_PUSH(points) = point;
    else
        points->missing++;
    return 0;
}

int mfl_points_read(const char *path, struct mfl_points *out, struct mfl_err *err)
{
    struct mfl_table *table = NULL;
    struct mfl_points points = {0};
    int rc = open_table(path, 6, &table, err);
    while (rc == 0 && (rc = mfl_table_next(table, err)) > 0)
        rc = add_point(table, &points, err);
    mfl_table_close(&table);
    if (rc == 0 && points.count == 0)
        rc = mfl_fail(err, -ENODATA, "%s has no row with all of x, y, z, bx, by and bz", path);
    if (rc < 0)
        free(points.items);
    else
        *out = points;
    return rc;
}

static int add_place(struct mfl_table *table, struct mfl_places *places, struct mfl_err *err)
{
    double values[3];
    int rc = mfl_table_numbers(table, 0, 3, values, err);
    if (rc < 0)
        return rc;
    for (int axis = 0; axis < 3; axis++)
        if (isnan(values[axis]))
            return mfl_table_fail(table, err, "the place has no %s", names[axis]);
    *MFL_PUSH(places) = vec3_from(values);
    return 0;
}

int mfl_places_read(const char *path, struct mfl_places *out, struct mfl_err *err)
{
    struct mfl_table *table = NULL;
    struct mfl_places places = {0};
    int rc = open_table(path, 3, &table, err);
    while (rc == 0 && (rc = mfl_table_next(table, err)) > 0)
        rc = add_place(table, &places, err);
    mfl_table_close(&table);
    if (rc < 0)
        free(places.items);
    else
        *out = places;
    return rc;
}
