#include "client/mflctl/rig/calibrate/calibrate.h"

#include <sys/stat.h>

#include "client/mflctl/bag/import/tumble.h"
#include "maps/fit/algebra/principal.h"
#include "proto/base/statistics.h"
#include "proto/cli/cli.h"
#include "proto/file/table.h"

#define MAX_READINGS 20000000
/* A tumble away from steel shows the Earth's own field, give or take a sensor's gain. */
#define WEAKEST_FIELD_UT 18
#define STRONGEST_FIELD_UT 80

struct gathering {
    const struct mfl_rig *rig;
    struct readings *fields;
    size_t count;
};

static int take_reading(void *context, size_t sensor, struct vec3 reading, struct mfl_err *err)
{
    struct gathering *gathering = context;
    if (++gathering->count > MAX_READINGS)
        return mfl_fail(err, -E2BIG, "the tumble has more than the limit of %d readings", MAX_READINGS);
    struct vec3 field_ut = sensor_field_ut(gathering->rig, sensor, reading);
    if (isfinite(vec3_norm(field_ut)))
        *MFL_PUSH(&gathering->fields[sensor]) = field_ut;
    return 0;
}

static int read_rows(struct mfl_table *table, struct gathering *gathering, struct mfl_err *err)
{
    const struct mfl_rig *rig = gathering->rig;
    int rc = mfl_table_want_unit(table, 0, 3 * rig->sensor_count, MFL_FIELD, rig->ut_per_unit, err);
    while (rc == 0 && (rc = mfl_table_next(table, err)) > 0) {
        double values[3 * MFL_MAX_SENSORS];
        rc = mfl_table_numbers(table, 0, 3 * rig->sensor_count, values, err);
        for (size_t i = 0; rc == 0 && i < rig->sensor_count; i++)
            rc = take_reading(gathering, i, vec3_from(values + 3 * i), err);
    }
    return rc;
}

/* Where that finds no readings either, the cause that is already in err stands. */
static int read_as_import(const struct tumble *tumble, struct gathering *gathering, struct mfl_err *err)
{
    struct stat info;
    struct mfl_err cause;
    if (stat(tumble->path, &info) < 0 || !S_ISREG(info.st_mode))
        return -EINVAL;
    int rc = import_tumble(tumble->path, gathering->rig, tumble->cells, take_reading, gathering, &cause);
    if (rc < 0 && rc != -EINVAL && rc != -MFL_EUSAGE && rc != -ENOENT)
        *err = cause;
    return rc < 0 ? -EINVAL : 0;
}

static int read_fields(const struct tumble *tumble, const struct mfl_rig *rig, struct readings *fields,
                       struct mfl_err *err)
{
    size_t count = 3 * rig->sensor_count;
    char *names[3 * MFL_MAX_SENSORS];
    for (size_t i = 0; i < count; i++) {
        const char *sensor = rig->sensors[i / 3].name, a = "xyz"[i % 3];
        names[i] = rig->sensor_count > 1 ? mfl_format("%s_%c", sensor, a)
                                         : mfl_format("%s_%c|%c|m%c|b%c|mag_%c", sensor, a, a, a, a, a);
    }
    struct mfl_table_format format = {.names = (const char *const *)names,
                                      .count = count,
                                      .required = count,
                                      .capture = true,
                                      .cells = tumble->cells};
    struct mfl_table *table = NULL;
    struct gathering gathering = {rig, fields};
    int rc = mfl_table_open(tumble->path, &format, &table, err);
    if (rc == -EINVAL)
        rc = read_as_import(tumble, &gathering, err);
    if (rc == -EINVAL && !tumble->cells) {
        struct mfl_err cause = *err;
        mfl_err_set(err, "%s. Or choose the field's columns by number, as in --columns 4-6%s", cause.text,
                    rig->sensor_count > 1 ? ", or one sensor with --sensor" : "");
    }
    if (table)
        rc = read_rows(table, &gathering, err);
    mfl_table_close(&table);
    for (size_t i = 0; i < count; i++)
        free(names[i]);
    return rc;
}

static bool is_earthly(double field_ut)
{
    return field_ut >= WEAKEST_FIELD_UT && field_ut <= STRONGEST_FIELD_UT;
}

/* A tumble shows shape but not size. All sensors saw one field, so they are brought to one size. */
static double choose_strength(const struct tumble *tumble, const struct mfl_rig *rig, const struct ellipsoid *fits)
{
    if (tumble->field_ut > 0)
        return tumble->field_ut;
    double radii_ut[MFL_MAX_SENSORS], size = 0;
    size_t count = 0;
    for (size_t i = 0; i < rig->sensor_count; i++) {
        if (fits[i].correction.determined_axes < 3)
            continue;
        double without_gain_ut = fits[i].radius_ut / cbrt(fabs(mat3_determinant(&rig->sensors[i].gain)));
        if (is_earthly(fits[i].radius_ut) || is_earthly(without_gain_ut))
            radii_ut[count++] = is_earthly(fits[i].radius_ut) ? fits[i].radius_ut : without_gain_ut;
        else
            size = without_gain_ut / rig->ut_per_unit;
    }
    if (count > 0 || size == 0)
        return mfl_median(radii_ut, count);
    mfl_warn("a field of %.4g is not the Earth's in %s, so these are taken as raw counts and scaled to %g uT; give the "
             "strength at your site with --field",
             size, mfl_unit_name(rig->ut_per_unit), MFL_TYPICAL_FIELD_UT);
    if (mfl_likely_unit(size))
        mfl_warn("if the readings are in %s, set that unit in the rig and calibrate again", mfl_likely_unit(size));
    return MFL_TYPICAL_FIELD_UT;
}

/* A tumble cannot see a turn or a mirroring of the axes, so the gain keeps the one that it had. */
static void apply_whole(struct mfl_rig *rig, size_t index, struct ellipsoid *fit, double strength_ut)
{
    struct mat3 *gain = &rig->sensors[index].gain, turn, stretch, stray_turn;
    mfl_polar_decompose(gain, &turn, &stretch);
    fit->correction.matrix = mfl_mat3_scaled(&fit->correction.matrix, strength_ut / fit->radius_ut);
    correct_sensor(rig, index, &fit->correction);
    mfl_polar_decompose(gain, &stray_turn, &stretch);
    *gain = mat3_mul(&turn, &stretch);
}

static void apply_flat(struct mfl_rig *rig, size_t index, const struct ellipsoid *fit)
{
    correct_sensor(rig, index, &fit->correction);
    mfl_warn("sensor %s: a flat turn cannot determine the %c axis, nor the scale: these stay as they were. Tumble the "
             "sensor, or calibrate from a drive with --map",
             rig->sensors[index].name, nearest_axis(fit->correction.unseen_axis));
}

int calibrate_from_tumble(const struct tumble *tumble, struct mfl_rig *rig, json_t *report, struct mfl_err *err)
{
    struct readings fields[MFL_MAX_SENSORS] = {0};
    struct ellipsoid fits[MFL_MAX_SENSORS] = {0};
    int rc = read_fields(tumble, rig, fields, err);
    for (size_t i = 0; i < rig->sensor_count; i++) {
        if (rc == 0 && (rc = ellipsoid_fit(fields[i].items, fields[i].count, &fits[i], err)) < 0)
            mfl_err_prefix(err, "%s: sensor %s", tumble->path, rig->sensors[i].name);
        free(fields[i].items);
    }
    if (rc < 0)
        return rc;
    double strength_ut = choose_strength(tumble, rig, fits);
    for (size_t i = 0; i < rig->sensor_count; i++) {
        json_t *figures = json_pack("{sf sf}", "spread", fits[i].spread, "uncertainty", fits[i].uncertainty);
        if (fits[i].correction.determined_axes == 3) {
            apply_whole(rig, i, &fits[i], strength_ut);
            json_object_set_new(figures, "field_ut", json_real(strength_ut));
        } else {
            apply_flat(rig, i, &fits[i]);
        }
        report_add(report, &rig->sensors[i], &fits[i].correction, figures);
    }
    return 0;
}
