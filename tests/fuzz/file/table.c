/* Gives the input to every reader of tables. What they accept must be finite and in order. */
#include "tests/fuzz/fuzz.h"

#include "proto/file/log.h"
#include "proto/file/points.h"
#include "proto/file/table.h"
#include "proto/file/trajectory.h"

static void read_log(const char *path)
{
    static const struct mfl_rig rig = {.ut_per_unit = 1, .sensor_count = 2, .sensors = {{"a"}, {"b"}}};
    struct mfl_log *log;
    struct mfl_err err;
    if (mfl_log_open(path, &rig, true, &log, &err) < 0)
        return;
    for (struct mfl_frame frame; mfl_log_next(log, &frame, &err) > 0;) {
        REQUIRE(isfinite(frame.t_s) && frame.present < 4 && isfinite(frame.odometry.speed_mps));
        for (size_t i = 0; i < rig.sensor_count; i++)
            REQUIRE(!mfl_frame_has(&frame, i) || vec3_is_finite(frame.readings[i]));
    }
    mfl_log_close(&log);
}

static void read_trajectory(const char *path)
{
    struct mfl_trajectory trajectory;
    struct mfl_err err;
    if (mfl_trajectory_read(path, &trajectory, &err) < 0)
        return;
    for (size_t i = 0; i < trajectory.count; i++) {
        struct transform body;
        REQUIRE(i == 0 || trajectory.items[i].t_s > trajectory.items[i - 1].t_s);
        REQUIRE(mfl_trajectory_at(&trajectory, trajectory.items[i].t_s, &body));
        REQUIRE(vec3_is_finite(body.position_m) && fabs(quat_norm(body.attitude) - 1) < 1e-9);
    }
    mfl_trajectory_free(&trajectory);
}

static void read_points(const char *path)
{
    struct mfl_points points = {0};
    struct mfl_places places = {0};
    struct mfl_err err;
    REQUIRE(mfl_points_read(path, &points, &err) < 0 || points.count > 0);
    REQUIRE(mfl_places_read(path, &places, &err) == 0 || places.count == 0);
    for (size_t i = 0; i < points.count; i++)
        REQUIRE(vec3_is_finite(points.items[i].position_m) && vec3_is_finite(points.items[i].field_ut));
    for (size_t i = 0; i < places.count; i++)
        REQUIRE(vec3_is_finite(places.items[i]));
    free(points.items);
    free(places.items);
}

static void read_capture(const char *path, const size_t *cells)
{
    static const char *const names[] = {"x", "y", "z"};
    struct mfl_table_format format = {.names = names, .count = 3, .required = 3, .capture = true, .cells = cells};
    struct mfl_table *table;
    struct mfl_err err;
    if (mfl_table_open(path, &format, &table, &err) < 0)
        return;
    for (double row[3]; mfl_table_next(table, &err) > 0 && mfl_table_numbers(table, 0, 3, row, &err) == 0;)
        REQUIRE(!isinf(row[0]) && !isinf(row[1]) && !isinf(row[2]));
    mfl_table_close(&table);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *path = fuzz_file(data, size);
    read_log(path);
    read_trajectory(path);
    read_points(path);
    read_capture(path, NULL);
    read_capture(path, (const size_t[]){3, 5, 4});
    return 0;
}
