#include "proto/file/log.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/file/number.h"
#include "proto/file/table.h"

/* The time, three per sensor, and odometry. */
#define MAX_COLUMNS (1 + 3 * MFL_MAX_SENSORS + 2)

struct mfl_log {
    struct mfl_table *table;
    char *path;
    size_t sensor_count, frames;
    bool has_odometry;
    const char *names[MAX_COLUMNS];
    char reading_names[3 * MFL_MAX_SENSORS][MFL_NAME_SIZE + 2];
};

static int open_table(struct mfl_log *log, const struct mfl_rig *rig, bool use_odometry, struct mfl_err *err)
{
    size_t readings = 3 * rig->sensor_count, speed = 1 + readings, yaw_rate = speed + 1;
    log->names[0] = MFL_TIME_COLUMN;
    for (size_t i = 0; i < readings; i++) {
        snprintf(log->reading_names[i], sizeof log->reading_names[i], "%s_%c", rig->sensors[i / 3].name, "xyz"[i % 3]);
        log->names[1 + i] = log->reading_names[i];
    }
    log->names[speed] = "odom_v";
    log->names[yaw_rate] = "odom_w";
    struct mfl_table_format format = {
        .names = log->names, .count = 1 + readings + (use_odometry ? 2 : 0), .required = 1 + readings, .timed = true};
    int rc = mfl_table_open(log->path, &format, &log->table, err);
    if (rc == 0)
        rc = mfl_table_want_unit(log->table, 1, readings, MFL_FIELD, rig->ut_per_unit, err);
    if (rc < 0 || !use_odometry)
        return rc;
    log->has_odometry = mfl_table_has(log->table, speed);
    if (log->has_odometry != mfl_table_has(log->table, yaw_rate))
        return mfl_fail(err, -EINVAL, "%s: the header has no column '%s'; odometry needs both odom_v and odom_w",
                        log->path, log->names[log->has_odometry ? yaw_rate : speed]);
    rc = mfl_table_want_unit(log->table, speed, 1, MFL_SPEED, 1, err);
    return rc < 0 ? rc : mfl_table_want_unit(log->table, yaw_rate, 1, MFL_TURN_RATE, 1, err);
}

int mfl_log_open(const char *path, const struct mfl_rig *rig, bool use_odometry, struct mfl_log **out,
                 struct mfl_err *err)
{
    struct mfl_log *log = mfl_alloc(1, sizeof *log);
    log->path = mfl_strdup(path);
    log->sensor_count = rig->sensor_count;
    int rc = open_table(log, rig, use_odometry, err);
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

bool mfl_log_has_odometry(const struct mfl_log *log)
{
    return log->has_odometry;
}

int mfl_log_next(struct mfl_log *log, struct mfl_frame *out, struct mfl_err *err)
{
    int rc = mfl_table_next(log->table, err);
    if (rc == 0 && log->frames == 0)
        return mfl_fail(err, -ENODATA, "%s has a header but no rows", log->path);
    if (rc <= 0)
        return rc;
    double values[MAX_COLUMNS], *odometry = values + 3 * log->sensor_count;
    odometry[0] = odometry[1] = NAN;
    rc = mfl_table_time(log->table, &out->t_s, err);
    if (rc == 0)
        rc = mfl_table_numbers(log->table, 1, 3 * log->sensor_count + (log->has_odometry ? 2 : 0), values, err);
    if (rc < 0)
        return rc;
    out->present = 0;
    for (size_t i = 0; i < log->sensor_count; i++)
        mfl_frame_set(out, i, vec3_from(values + 3 * i));
    out->has_odometry = !isnan(odometry[0]) && !isnan(odometry[1]);
    out->odometry = out->has_odometry ? (struct mfl_odometry){odometry[0], odometry[1]} : (struct mfl_odometry){0};
    log->frames++;
    return 1;
}

void mfl_log_write_header(FILE *stream, const struct mfl_rig *rig, bool with_odometry)
{
    fputs("t", stream);
    for (const struct mfl_sensor *s = rig->sensors; s < rig->sensors + rig->sensor_count; s++)
        fprintf(stream, ",%s_x,%s_y,%s_z", s->name, s->name, s->name);
    fputs(with_odometry ? ",odom_v,odom_w\n" : "\n", stream);
}

static char *put_cell(char *out, bool present, double value)
{
    *out++ = ',';
    return present ? mfl_put_exact(out, value) : out;
}

void mfl_log_write_frame(FILE *stream, const struct mfl_rig *rig, bool with_odometry, const struct mfl_frame *frame)
{
    char row[MAX_COLUMNS * MFL_NUMBER_SIZE], *end = mfl_put_exact(row, frame->t_s);
    for (size_t i = 0; i < rig->sensor_count; i++)
        for (int axis = 0; axis < 3; axis++)
            end = put_cell(end, mfl_frame_has(frame, i), vec3_at(frame->readings[i], axis));
    if (with_odometry) {
        end = put_cell(end, frame->has_odometry, frame->odometry.speed_mps);
        end = put_cell(end, frame->has_odometry, frame->odometry.yaw_rate_radps);
    }
    *end++ = '\n';
    fwrite(row, 1, (size_t)(end - row), stream);
}
