#include "proto/file/rig.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/file/ini.h"
#include "proto/file/units.h"

#define RIG_FORMAT 1
/* Beyond these, a number was typed in another unit. */
#define MAX_REACH_M 20
#define MAX_DELAY_S 10

static const char *const motion_names[] = {
    [MFL_MOTION_DIFFERENTIAL] = "differential", [MFL_MOTION_PLANAR] = "planar", [MFL_MOTION_FREE] = "free"};

struct reading {
    struct mfl_rig rig;
    bool has_motion;
    bool has_position[MFL_MAX_SENSORS];
    size_t heading_lines[MFL_MAX_SENSORS];
};

struct mfl_sensor mfl_sensor_default(const char *name)
{
    struct mfl_sensor sensor = {.mounting = QUAT_IDENTITY, .gain = MAT3_IDENTITY};
    snprintf(sensor.name, sizeof sensor.name, "%s", name);
    return sensor;
}

int mfl_rig_find_sensor(const struct mfl_rig *rig, const char *name)
{
    for (size_t i = 0; i < rig->sensor_count; i++)
        if (strcasecmp(rig->sensors[i].name, name) == 0)
            return (int)i;
    return -1;
}

const char *mfl_motion_name(enum mfl_motion motion)
{
    return motion_names[motion];
}

bool mfl_motion_from_name(const char *name, enum mfl_motion *out)
{
    for (size_t i = 0; i < COUNT(motion_names); i++)
        if (strcasecmp(name, motion_names[i]) == 0) {
            *out = (enum mfl_motion)i;
            return true;
        }
    return false;
}

static int read_rig_key(struct reading *reading, const struct mfl_ini_entry *entry, struct mfl_err *err)
{
    if (strcmp(entry->key, "motion") == 0) {
        reading->has_motion = mfl_motion_from_name(entry->value, &reading->rig.motion);
        if (!reading->has_motion)
            return mfl_fail(err, -EINVAL, "motion is differential, planar or free, not '%s'", entry->value);
    } else if (strcmp(entry->key, "unit") == 0) {
        if (!mfl_unit_from_name(entry->value, &reading->rig.ut_per_unit))
            return mfl_fail(err, -EINVAL,
                            "unit is uT, nT, mT, T, G or mG, not '%s'; for raw counts write uT and run "
                            "mflctl calibrate",
                            entry->value);
    } else if (strcmp(entry->key, "format") == 0) {
        double format;
        if (mfl_ini_numbers(entry, &format, 1, err) < 0 || format != RIG_FORMAT)
            return mfl_fail(err, -ENOTSUP, "this release reads rigs of format %d, not '%s'", RIG_FORMAT, entry->value);
    } else {
        return mfl_ini_unknown_key(entry, (const char *const[]){"motion", "unit", "format", NULL}, err);
    }
    return 0;
}

static int read_vector(const struct mfl_ini_entry *entry, struct vec3 *out, struct mfl_err *err)
{
    double values[3];
    int rc = mfl_ini_numbers(entry, values, 3, err);
    if (rc == 0)
        *out = vec3_from(values);
    return rc;
}

static int read_gain(const struct mfl_ini_entry *entry, struct mat3 *gain, struct mfl_err *err)
{
    double n[9];
    if (mfl_ini_numbers(entry, n, 9, err) == 0)
        memcpy(gain->m, n, sizeof n);
    else if (mfl_ini_numbers(entry, n, 3, err) == 0)
        *gain = (struct mat3){{{n[0], 0, 0}, {0, n[1], 0}, {0, 0, n[2]}}};
    else if (mfl_ini_numbers(entry, n, 1, err) == 0)
        *gain = (struct mat3){{{n[0], 0, 0}, {0, n[0], 0}, {0, 0, n[0]}}};
    else
        return mfl_fail(err, -EINVAL, "gain needs 1, 3 or 9 numbers, not '%s'", entry->value);
    if (!isnormal(mat3_determinant(gain)))
        return mfl_fail(err, -EINVAL, "gain '%s' has no inverse, so it would lose an axis", entry->value);
    return 0;
}

/* Returns 1 for a key that places nothing. */
static int read_placing(const struct mfl_ini_entry *entry, struct vec3 *position_m, struct quat *mounting,
                        struct mfl_err *err)
{
    int rc = 1;
    if (strcmp(entry->key, "position") == 0) {
        rc = read_vector(entry, position_m, err);
        if (rc == 0 && vec3_norm(*position_m) > MAX_REACH_M)
            rc = mfl_fail(err, -ERANGE, "position '%s' is over %d m from the body's origin; it must be in metres",
                          entry->value, MAX_REACH_M);
    } else if (strcmp(entry->key, "rpy_deg") == 0) {
        struct vec3 rpy_deg = {0};
        rc = read_vector(entry, &rpy_deg, err);
        *mounting = quat_from_rpy(vec3_scale(rpy_deg, RAD_PER_DEG));
    }
    return rc;
}

static int read_imu_key(struct transform *imu, const struct mfl_ini_entry *entry, struct mfl_err *err)
{
    int rc = read_placing(entry, &imu->position_m, &imu->attitude, err);
    return rc <= 0 ? rc : mfl_ini_unknown_key(entry, (const char *const[]){"position", "rpy_deg", NULL}, err);
}

static int read_sensor_key(struct reading *reading, const struct mfl_ini_entry *entry, struct mfl_err *err)
{
    static const char *const keys[] = {"position", "rpy_deg", "bias", "gain", "noise_ut", "delay_s", NULL};
    size_t index = reading->rig.sensor_count - 1;
    struct mfl_sensor *sensor = &reading->rig.sensors[index];
    reading->has_position[index] |= strcmp(entry->key, "position") == 0;
    int rc = read_placing(entry, &sensor->position_m, &sensor->mounting, err);
    if (rc <= 0)
        return rc;
    if (strcmp(entry->key, "bias") == 0) {
        rc = read_vector(entry, &sensor->bias, err);
    } else if (strcmp(entry->key, "gain") == 0) {
        rc = read_gain(entry, &sensor->gain, err);
    } else if (strcmp(entry->key, "noise_ut") == 0) {
        rc = mfl_ini_numbers(entry, &sensor->noise_ut, 1, err);
        if (rc == 0 && sensor->noise_ut < 0)
            rc = mfl_fail(err, -ERANGE, "noise_ut cannot be negative");
    } else if (strcmp(entry->key, "delay_s") == 0) {
        rc = mfl_ini_numbers(entry, &sensor->delay_s, 1, err);
        if (rc == 0 && fabs(sensor->delay_s) > MAX_DELAY_S)
            rc = mfl_fail(err, -ERANGE, "delay_s is over %d; it must be in seconds", MAX_DELAY_S);
    } else {
        rc = mfl_ini_unknown_key(entry, keys, err);
    }
    return rc;
}

static int add_sensor(struct reading *reading, const struct mfl_ini_entry *heading, struct mfl_err *err)
{
    struct mfl_rig *rig = &reading->rig;
    int rc = mfl_name_check("sensor", heading->name, err);
    if (rc < 0)
        return rc;
    if (mfl_rig_find_sensor(rig, heading->name) >= 0)
        return mfl_fail(err, -EINVAL, "sensor '%s' differs from another only in case", heading->name);
    if (rig->sensor_count == MFL_MAX_SENSORS)
        return mfl_fail(err, -E2BIG, "a rig has at most %d sensors", MFL_MAX_SENSORS);
    reading->heading_lines[rig->sensor_count] = heading->line;
    rig->sensors[rig->sensor_count++] = mfl_sensor_default(heading->name);
    return 0;
}

static int read_entry(void *context, const struct mfl_ini_entry *entry, struct mfl_err *err)
{
    if (strcmp(entry->section, "sensor") == 0)
        return entry->key ? read_sensor_key(context, entry, err) : add_sensor(context, entry, err);
    if (strcmp(entry->section, "rig") == 0 && !*entry->name)
        return entry->key ? read_rig_key(context, entry, err) : 0;
    if (strcmp(entry->section, "imu") == 0 && !*entry->name)
        return entry->key ? read_imu_key(&((struct reading *)context)->rig.imu, entry, err) : 0;
    return mfl_fail(err, -EINVAL, "unknown section [%s%s%s]; a rig has [rig], [imu] and [sensor NAME]", entry->section,
                    *entry->name ? " " : "", entry->name);
}

static int check_complete(const struct reading *reading, const char *path, struct mfl_err *err)
{
    if (reading->rig.sensor_count == 0)
        return mfl_fail(err, -EINVAL, "%s has no [sensor NAME] section", path);
    if (!reading->has_motion)
        return mfl_fail(err, -EINVAL, "%s: [rig] needs motion = differential, planar or free", path);
    for (size_t i = 0; i < reading->rig.sensor_count; i++)
        if (!reading->has_position[i])
            return mfl_fail(err, -EINVAL, "%s:%zu: [sensor %s] needs position = X Y Z", path, reading->heading_lines[i],
                            reading->rig.sensors[i].name);
    return 0;
}

/* For a rig that was calibrated in microtesla, and then told that its readings are in tesla. */
static void mend_biases(struct mfl_rig *rig, const char *path)
{
    const double strongest_bias_t = 0.01; /* Twice the widest range that a compass chip has. */
    bool mended = false;
    for (struct mfl_sensor *s = rig->sensors; s < rig->sensors + rig->sensor_count && rig->ut_per_unit == 1e6; s++)
        if (vec3_norm(mat3_apply(&s->gain, s->bias)) > strongest_bias_t) {
            s->bias = vec3_scale(s->bias, 1e-6);
            mended = true;
        }
    if (mended)
        mfl_warn("%s: its biases cannot be in tesla, and are taken as microtesla; multiply them by 1e-6", path);
}

int mfl_rig_read(const char *path, struct mfl_rig *out, struct mfl_err *err)
{
    struct reading reading = {.rig = {.ut_per_unit = 1, .imu.attitude = QUAT_IDENTITY}};
    int rc = mfl_ini_read(path, read_entry, &reading, err);
    if (rc == 0)
        rc = check_complete(&reading, path, err);
    if (rc != 0)
        return rc;
    mend_biases(&reading.rig, path);
    *out = reading.rig;
    return 0;
}
