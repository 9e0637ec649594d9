#include "proto/file/log.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/file/number.h"
#include "proto/file/table.h"

enum aid_column { SPEED, YAW_RATE, SIDEWAYS, RATE, FORCE = RATE + 3, AID_COLUMNS = FORCE + 3 };

#define MAX_COLUMNS (1 + 3 * MFL_MAX_SENSORS + AID_COLUMNS)

static const struct {
    const char *name;
    enum mfl_log_aid aid;
    enum mfl_quantity quantity;
} aid_columns[AID_COLUMNS] = {
    {"odom_v", MFL_LOG_ODOMETRY, MFL_SPEED},      {"odom_w", MFL_LOG_ODOMETRY, MFL_TURN_RATE},
    {"odom_vy", MFL_LOG_SIDEWAYS, MFL_SPEED},     {"gyro_x", MFL_LOG_GYRO, MFL_TURN_RATE},
    {"gyro_y", MFL_LOG_GYRO, MFL_TURN_RATE},      {"gyro_z", MFL_LOG_GYRO, MFL_TURN_RATE},
    {"accel_x", MFL_LOG_ACCEL, MFL_ACCELERATION}, {"accel_y", MFL_LOG_ACCEL, MFL_ACCELERATION},
    {"accel_z", MFL_LOG_ACCEL, MFL_ACCELERATION},
};

struct mfl_log {
    struct mfl_table *table;
    char *path;
    size_t sensor_count, frames;
    unsigned asked, aids;
    size_t columns[AID_COLUMNS]; /* In the table, for the aids that were asked for. */
    const char *names[MAX_COLUMNS];
    char reading_names[3 * MFL_MAX_SENSORS][MFL_NAME_SIZE + 2];
};

/* Leaves out an aid whose name a magnetometer has, and one that is of no use without another. */
static unsigned usable(const struct mfl_rig *rig, unsigned aids)
{
    for (const struct mfl_sensor *s = rig->sensors; s < rig->sensors + rig->sensor_count; s++)
        if (strcasecmp(s->name, "gyro") == 0)
            aids &= ~(unsigned)MFL_LOG_GYRO;
        else if (strcasecmp(s->name, "accel") == 0)
            aids &= ~(unsigned)MFL_LOG_ACCEL;
    if (!(aids & MFL_LOG_ODOMETRY))
        aids &= ~(unsigned)MFL_LOG_SIDEWAYS;
    return aids & MFL_LOG_GYRO ? aids : aids & ~(unsigned)MFL_LOG_ACCEL;
}

/* Returns 1 if all of an aid's columns are there, and 0 if none is. */
static int find_aid(struct mfl_log *log, enum mfl_log_aid aid, struct mfl_err *err)
{
    const char *found = NULL, *lacking = NULL;
    for (size_t i = 0; i < AID_COLUMNS; i++) {
        if (aid_columns[i].aid != aid)
            continue;
        const char **first = mfl_table_has(log->table, log->columns[i]) ? &found : &lacking;
        *first = *first ? *first : aid_columns[i].name;
        int rc = mfl_table_want_unit(log->table, log->columns[i], 1, aid_columns[i].quantity, 1, err);
        if (rc < 0)
            return rc;
    }
    if (found && lacking)
        return mfl_fail(err, -EINVAL, "%s: the header has no column '%s'; %s", log->path, lacking,
                        aid == MFL_LOG_ODOMETRY ? "odometry needs both odom_v and odom_w"
                                                : "an IMU needs all three axes");
    return found != NULL;
}

static int open_table(struct mfl_log *log, const struct mfl_rig *rig, struct mfl_err *err)
{
    size_t readings = 3 * rig->sensor_count, count = 0;
    unsigned wanted = usable(rig, log->asked | MFL_LOG_SIDEWAYS);
    log->names[count++] = MFL_TIME_COLUMN;
    for (size_t i = 0; i < readings; i++) {
        snprintf(log->reading_names[i], sizeof log->reading_names[i], "%s_%c", rig->sensors[i / 3].name, "xyz"[i % 3]);
        log->names[count++] = log->reading_names[i];
    }
    for (size_t i = 0; i < AID_COLUMNS; i++)
        if (wanted & aid_columns[i].aid) {
            log->columns[i] = count;
            log->names[count++] = aid_columns[i].name;
        }
    struct mfl_table_format format = {
        .names = log->names, .count = count, .required = 1 + readings, .timed = true, .imported_as = "LOG.csv"};
    int rc = mfl_table_open(log->path, &format, &log->table, err);
    if (rc == 0)
        rc = mfl_table_want_unit(log->table, 1, readings, MFL_FIELD, rig->ut_per_unit, err);
    for (unsigned aid = MFL_LOG_ODOMETRY; rc >= 0 && aid <= MFL_LOG_ACCEL; aid <<= 1) {
        rc = wanted & aid ? find_aid(log, aid, err) : 0;
        log->aids |= rc > 0 ? aid : 0;
        if (rc < 0 && log->asked == MFL_LOG_ALL) {
            mfl_warn("%s; going on without it", err->text);
            rc = 0;
        }
    }
    log->aids = usable(rig, log->aids);
    return MFL_MIN(rc, 0);
}

int mfl_log_open(const char *path, const struct mfl_rig *rig, unsigned aids, struct mfl_log **out, struct mfl_err *err)
{
    struct mfl_log *log = mfl_alloc(1, sizeof *log);
    log->path = mfl_strdup(path);
    log->sensor_count = rig->sensor_count;
    log->asked = aids;
    int rc = open_table(log, rig, err);
    if (rc < 0)
        mfl_log_close(&log);
    else
        *out = log;
    return rc;
}

void mfl_log_close(struct mfl_log **log)
{
    if (!*log)
        return;
    mfl_table_close(&(*log)->table);
    free((*log)->path);
    free(*log);
    *log = NULL;
}

unsigned mfl_log_aids(const struct mfl_log *log)
{
    return log->aids;
}

bool mfl_log_has_imu(const struct mfl_log *log)
{
    return log->aids & MFL_LOG_GYRO;
}

void mfl_log_warn_of_absent_aids(const struct mfl_log *log)
{
    unsigned absent = log->asked & ~log->aids;
    if (absent & MFL_LOG_ODOMETRY)
        mfl_warn("%s has no odom_v and odom_w columns; going on without odometry", log->path);
    if (absent & MFL_LOG_GYRO)
        mfl_warn("%s has no gyro_x, gyro_y and gyro_z columns of an IMU; going on without one", log->path);
}

static int read_aids(struct mfl_log *log, struct mfl_frame *out, struct mfl_err *err)
{
    double cells[AID_COLUMNS];
    for (size_t i = 0; i < AID_COLUMNS; i++) {
        cells[i] = NAN;
        int rc = log->aids & aid_columns[i].aid ? mfl_table_numbers(log->table, log->columns[i], 1, &cells[i], err) : 0;
        if (rc < 0)
            return rc;
    }
    out->has_odometry = !isnan(cells[SPEED]) && !isnan(cells[YAW_RATE]);
    out->has_imu = vec3_is_finite(vec3_from(cells + RATE));
    bool has_sideways = !isnan(cells[SIDEWAYS]), has_force = vec3_is_finite(vec3_from(cells + FORCE));
    out->odometry = (struct mfl_odometry){0};
    out->imu = (struct mfl_imu){0};
    if (out->has_odometry)
        out->odometry =
            (struct mfl_odometry){cells[SPEED], cells[YAW_RATE], has_sideways, has_sideways ? cells[SIDEWAYS] : 0};
    if (out->has_imu)
        out->imu = (struct mfl_imu){vec3_from(cells + RATE), has_force,
                                    has_force ? vec3_from(cells + FORCE) : (struct vec3){0}};
    return 0;
}

int mfl_log_next(struct mfl_log *log, struct mfl_frame *out, struct mfl_err *err)
{
    int rc = mfl_table_next(log->table, err);
    if (rc == 0 && log->frames == 0)
        return mfl_fail(err, -ENODATA, "%s has a header but no rows", log->path);
    if (rc <= 0)
        return rc;
    double values[3 * MFL_MAX_SENSORS];
    rc = mfl_table_time(log->table, &out->t_s, err);
    if (rc == 0)
        rc = mfl_table_numbers(log->table, 1, 3 * log->sensor_count, values, err);
    if (rc == 0)
        rc = read_aids(log, out, err);
    if (rc < 0)
        return rc;
    out->arrival_s = 0;
    out->present = 0;
    for (size_t i = 0; i < log->sensor_count; i++)
        mfl_frame_set(out, i, vec3_from(values + 3 * i));
    log->frames++;
    return 1;
}

unsigned mfl_log_aids_of(const struct mfl_frame *frame)
{
    unsigned aids = 0;
    if (frame->has_odometry)
        aids |= MFL_LOG_ODOMETRY | (frame->odometry.has_sideways ? MFL_LOG_SIDEWAYS : 0);
    if (frame->has_imu)
        aids |= frame->imu.has_force ? MFL_LOG_IMU : MFL_LOG_GYRO;
    return aids;
}

void mfl_log_write_header(FILE *stream, const struct mfl_rig *rig, unsigned aids)
{
    fputs("t", stream);
    for (const struct mfl_sensor *s = rig->sensors; s < rig->sensors + rig->sensor_count; s++)
        fprintf(stream, ",%s_x,%s_y,%s_z", s->name, s->name, s->name);
    aids = usable(rig, aids);
    for (size_t i = 0; i < AID_COLUMNS; i++)
        if (aids & aid_columns[i].aid)
            fprintf(stream, ",%s", aid_columns[i].name);
    fputc('\n', stream);
}

static char *put_cell(char *out, bool present, double value)
{
    *out++ = ',';
    return present ? mfl_put_exact(out, value) : out;
}

static double aid_value(const struct mfl_frame *frame, int column)
{
    if (column >= RATE)
        return vec3_at(column >= FORCE ? frame->imu.force_mps2 : frame->imu.rate_radps, (column - RATE) % 3);
    const struct mfl_odometry *odometry = &frame->odometry;
    return column == SPEED      ? odometry->speed_mps
           : column == YAW_RATE ? odometry->yaw_rate_radps
                                : odometry->sideways_mps;
}

void mfl_log_write_frame(FILE *stream, const struct mfl_rig *rig, unsigned aids, const struct mfl_frame *frame)
{
    char row[MAX_COLUMNS * MFL_NUMBER_SIZE], *end = mfl_put_exact(row, frame->t_s);
    for (size_t i = 0; i < rig->sensor_count; i++)
        for (int axis = 0; axis < 3; axis++)
            end = put_cell(end, mfl_frame_has(frame, i), vec3_at(frame->readings[i], axis));
    unsigned carried = mfl_log_aids_of(frame);
    aids = usable(rig, aids);
    for (int i = 0; i < AID_COLUMNS; i++)
        if (aids & aid_columns[i].aid)
            end = put_cell(end, carried & aid_columns[i].aid, aid_value(frame, i));
    *end++ = '\n';
    fwrite(row, 1, (size_t)(end - row), stream);
}
