#include "maps/fit/slam/reckon.h"

#include "maps/fit/poses/poses.h"
#include "proto/base/memory.h"
#include "proto/base/statistics.h"

#define GRAVITY_S 1.5 /* Either way, twice over: long enough for jolts to cancel, short enough for the gyroscope. */
#define SPEED_S 0.25
#define LEVEL 0.012 /* A lesser slope is the error of the tilt. */
#define STATION_M 0.3
#define STATION_RAD 0.3
#define COMPASS_STATIONS 40   /* Either way. */
#define LEAST_SPREAD_M2 0.003 /* Of the sensors, in their narrowest direction, for a gradient. */

static double step_s(const struct mfl_survey_log *log, size_t frame)
{
    return frame && !mfl_survey_breaks_at(log, frame) ? log->times_s.items[frame] - log->times_s.items[frame - 1] : 0;
}

static double or_zero(double value)
{
    return isnan(value) ? 0 : value;
}

/* Replaces each frame's value by the mean of those within a time of it. */
static void smooth(const struct mfl_survey_log *log, double half_s, struct vec3 *values)
{
    size_t count = log->times_s.count;
    const double *times_s = log->times_s.items;
    struct vec3 *sums = mfl_alloc(count + 1, sizeof *sums);
    for (size_t i = 0; i < count; i++)
        sums[i + 1] = vec3_is_finite(values[i]) ? vec3_add(sums[i], values[i]) : sums[i];
    for (size_t i = 0, first = 0, end = 0; i < count; i++) {
        while (times_s[first] < times_s[i] - half_s)
            first++;
        while (end < count && times_s[end] <= times_s[i] + half_s)
            end++;
        values[i] = vec3_scale(vec3_sub(sums[end], sums[first]), 1 / (double)(end - first));
    }
    free(sums);
}

static struct vec3 median_of(const struct vec3 *values, size_t count)
{
    double middles[3], *column = mfl_alloc(count, sizeof *column);
    for (int axis = 0; axis < 3; axis++) {
        size_t known = 0;
        for (size_t i = 0; i < count; i++)
            if (vec3_is_finite(values[i]))
                column[known++] = vec3_at(values[i], axis);
        middles[axis] = or_zero(mfl_median(column, known));
    }
    free(column);
    return vec3_from(middles);
}

/* ---- The array */

static struct vec3 field_at(const struct mfl_survey *survey, const struct mfl_survey_log *log, size_t frame,
                            size_t sensor)
{
    return vec3_sub(mfl_survey_reading(survey, log, frame, sensor), log->corrections[sensor].bias_ut);
}

/* NaN where no sensor has a reading. */
static struct vec3 mean_field(const struct mfl_survey *survey, const struct mfl_survey_log *log, size_t frame)
{
    struct vec3 sum_ut = {0};
    double count = 0;
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++) {
        struct vec3 field_ut = field_at(survey, log, frame, sensor);
        sum_ut = isnan(field_ut.x) ? sum_ut : vec3_add(sum_ut, field_ut);
        count += !isnan(field_ut.x);
    }
    return vec3_scale(sum_ut, count > 0 ? 1 / count : NAN);
}

/* Over a drive, all sensors see the same field on average. */
static void equalise_biases(const struct mfl_survey *survey, struct mfl_survey_log *log)
{
    struct vec3 sums_ut[MFL_MAX_SENSORS] = {0};
    double counts[MFL_MAX_SENSORS] = {0};
    for (size_t frame = 0; frame < log->times_s.count; frame++) {
        struct vec3 mean_ut = mean_field(survey, log, frame);
        for (size_t sensor = 0; sensor < survey->rig.sensor_count && log->aids.items[frame].forward_mps != 0;
             sensor++) {
            struct vec3 excess_ut = vec3_sub(field_at(survey, log, frame, sensor), mean_ut);
            sums_ut[sensor] = isnan(excess_ut.x) ? sums_ut[sensor] : vec3_add(sums_ut[sensor], excess_ut);
            counts[sensor] += !isnan(excess_ut.x);
        }
    }
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
        log->corrections[sensor].bias_ut = vec3_scale(sums_ut[sensor], 1 / fmax(counts[sensor], 1));
}

/* The field's change along x and y across the array. False where too few sensors have a reading. */
static bool array_gradient(const struct mfl_survey *survey, const struct mfl_survey_log *log, size_t frame,
                           struct vec3 *centre_m, struct vec3 gradient[2])
{
    struct vec3 sum_m = {0}, by_x = {0}, by_y = {0}, mean_ut = mean_field(survey, log, frame);
    double count = 0, xx = 0, xy = 0, yy = 0;
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++) {
        struct vec3 p = survey->rig.sensors[sensor].position_m,
                    excess_ut = vec3_sub(field_at(survey, log, frame, sensor), mean_ut);
        if (isnan(excess_ut.x))
            continue;
        sum_m = vec3_add(sum_m, p);
        by_x = vec3_add_scaled(by_x, excess_ut, p.x);
        by_y = vec3_add_scaled(by_y, excess_ut, p.y);
        xx += p.x * p.x, xy += p.x * p.y, yy += p.y * p.y, count++;
    }
    *centre_m = vec3_scale(sum_m, 1 / fmax(count, 1));
    xx -= sum_m.x * centre_m->x, xy -= sum_m.x * centre_m->y, yy -= sum_m.y * centre_m->y;
    double determinant = xx * yy - xy * xy;
    if (determinant <= LEAST_SPREAD_M2 * count * (xx + yy))
        return false;
    gradient[0] = vec3_scale(vec3_add_scaled(vec3_scale(by_x, yy), by_y, -xy), 1 / determinant);
    gradient[1] = vec3_scale(vec3_add_scaled(vec3_scale(by_y, xx), by_x, -xy), 1 / determinant);
    return true;
}

/* Once the body's turning is taken out, the field changes at its gradient times the speed. Returns the share of frames
 * that had a gradient. */
static double infer_speeds(const struct mfl_survey *survey, struct mfl_survey_log *log)
{
    size_t count = log->times_s.count, seen = 0;
    struct vec3 *normals = mfl_alloc(2 * count, sizeof *normals), *rights = normals + count;
    for (size_t frame = 1; frame + 1 < count; frame++) {
        struct vec3 centre_m, g[2], rate_radps = mfl_aids_rate(&log->aids.items[frame]);
        if (!array_gradient(survey, log, frame, &centre_m, g))
            continue;
        struct vec3 swing_mps = vec3_cross(rate_radps, centre_m);
        struct vec3 change =
            vec3_scale(vec3_sub(mean_field(survey, log, frame + 1), mean_field(survey, log, frame - 1)),
                       1 / (log->times_s.items[frame + 1] - log->times_s.items[frame - 1]));
        change = vec3_add(change, vec3_cross(rate_radps, mean_field(survey, log, frame)));
        change = vec3_add_scaled(vec3_add_scaled(change, g[0], -swing_mps.x), g[1], -swing_mps.y);
        normals[frame] = (struct vec3){vec3_dot(g[0], g[0]), vec3_dot(g[0], g[1]), vec3_dot(g[1], g[1])};
        rights[frame] = (struct vec3){vec3_dot(g[0], change), vec3_dot(g[1], change)};
        seen++;
    }
    smooth(log, SPEED_S, normals);
    smooth(log, SPEED_S, rights);
    bool slides = survey->rig.motion == MFL_MOTION_PLANAR;
    for (size_t frame = 0; frame < count; frame++) {
        double xx = normals[frame].x + 0.01, xy = slides ? normals[frame].y : 0, yy = normals[frame].z + 0.01;
        struct mfl_aids *aids = &log->aids.items[frame];
        aids->forward_mps = (float)((yy * rights[frame].x - xy * rights[frame].y) / (xx * yy - xy * xy));
        aids->sideways_mps =
            slides ? (float)((xx * rights[frame].y - xy * rights[frame].x) / (xx * yy - xy * xy)) : NAN;
        aids->turn_radps = NAN;
    }
    free(normals);
    return (double)seen / (double)count;
}

void mfl_reckon_adopt_speeds(const struct mfl_survey *survey, struct mfl_survey_log *log)
{
    for (size_t frame = 1; frame + 1 < log->times_s.count; frame++) {
        const double *t_s = &log->times_s.items[frame];
        struct transform before, here, after;
        if (t_s[1] == t_s[-1] || !mfl_trajectory_at(&log->trajectory, t_s[-1], &before) ||
            !mfl_trajectory_at(&log->trajectory, t_s[0], &here) || !mfl_trajectory_at(&log->trajectory, t_s[1], &after))
            continue;
        struct vec3 went_m = quat_rotate(quat_inverse(here.attitude), vec3_sub(after.position_m, before.position_m));
        log->aids.items[frame].forward_mps = (float)(went_m.x / (t_s[1] - t_s[-1]));
        if (survey->rig.motion == MFL_MOTION_PLANAR)
            log->aids.items[frame].sideways_mps = (float)(went_m.y / (t_s[1] - t_s[-1]));
    }
}

/* ---- Attitude */

/* The body's tilt at each frame, as a rotation with no yaw. Gravity is averaged in a frame that the gyroscope holds
 * still, less what the wheels say of acceleration. The usual tilt is taken for the accelerometer's bias. */
static struct quat *find_tilts(const struct mfl_survey_log *log)
{
    size_t count = log->times_s.count;
    const struct mfl_aids *aids = log->aids.items;
    struct quat *tilts = mfl_alloc(count, sizeof *tilts), turned = QUAT_IDENTITY;
    struct vec3 *ups = mfl_alloc(count, sizeof *ups), last_mps = {0};
    for (size_t i = 0; i < count; i++)
        ups[i] = mfl_aids_rate(&aids[i]);
    struct vec3 bias_radps = median_of(ups, count);
    bias_radps.z = 0;
    for (size_t i = 0; i < count; i++) {
        struct vec3 rate_radps = vec3_sub(mfl_aids_rate(&aids[i]), bias_radps);
        struct vec3 speed_mps = {or_zero(aids[i].forward_mps), or_zero(aids[i].sideways_mps)};
        if (vec3_is_finite(rate_radps))
            turned = quat_normalized(quat_mul(turned, quat_exp(vec3_scale(rate_radps, step_s(log, i)))));
        tilts[i] = turned;
        speed_mps = quat_rotate(turned, speed_mps);
        ups[i] = vec3_sub(quat_rotate(turned, vec3_scale(mfl_aids_force(&aids[i]), step_s(log, i))),
                          vec3_sub(speed_mps, last_mps));
        last_mps = speed_mps;
    }
    smooth(log, GRAVITY_S, ups);
    smooth(log, GRAVITY_S, ups);
    for (size_t i = 0; i < count; i++)
        ups[i] = quat_rotate(quat_inverse(tilts[i]), vec3_scale(ups[i], 1 / vec3_norm(ups[i])));
    struct vec3 usual = median_of(ups, count);
    for (size_t i = 0; i < count; i++) {
        struct vec3 lean = ups[i].z > 0.7 ? vec3_sub(ups[i], usual) : (struct vec3){0};
        tilts[i] = quat_from_rpy((struct vec3){asin(clamp(lean.y, -1, 1)), -asin(clamp(lean.x, -1, 1))});
    }
    free(ups);
    return tilts;
}

static double turn_radps(const struct mfl_aids *aids, struct quat tilt)
{
    double gyro_radps = quat_rotate(tilt, mfl_aids_rate(aids)).z;
    bool stands = aids->forward_mps == 0 && aids->turn_radps == 0 && or_zero(aids->sideways_mps) == 0;
    return stands ? 0 : isnan(gyro_radps) ? or_zero(aids->turn_radps) : gyro_radps;
}

struct station {
    size_t frame;
    double yaw_rad;
    struct vec3 field_ut; /* Levelled, and turning with the body. */
};

typedef MFL_ARRAY(struct station) station_list;

/* Fills in the headings as the rates give them, and lists a station for every step and turn. */
static station_list integrate_turns(const struct mfl_survey *survey, const struct mfl_survey_log *log,
                                    const struct quat *tilts, double *yaws_rad)
{
    station_list stations = {0};
    double progress = 0;
    for (size_t i = 1; i < log->times_s.count; i++) {
        const struct mfl_aids *aids = &log->aids.items[i];
        double turn_rad = step_s(log, i) * (turn_radps(aids - 1, tilts[i - 1]) + turn_radps(aids, tilts[i])) / 2;
        yaws_rad[i] = yaws_rad[i - 1] + turn_rad;
        progress += step_s(log, i) * hypot(or_zero(aids->forward_mps), or_zero(aids->sideways_mps)) / STATION_M +
                    fabs(turn_rad) / STATION_RAD;
        struct vec3 field_ut = mean_field(survey, log, i);
        if (progress >= 1 && !isnan(field_ut.x)) {
            *MFL_PUSH(&stations) = (struct station){i, yaws_rad[i], quat_rotate(tilts[i], field_ut)};
            progress = 0;
        }
    }
    return stations;
}

/* The level bias under which the field changes least in turns. */
static struct vec3 shared_bias_ut(const station_list *stations)
{
    struct vec3 sum_ut = {0};
    double weight = 0.1;
    for (size_t i = 2; i < stations->count; i++) {
        const struct station *a = &stations->items[i - 2], *b = &stations->items[i];
        struct vec3 change_ut = vec3_sub(mfl_yawed(a->field_ut, a->yaw_rad), mfl_yawed(b->field_ut, b->yaw_rad));
        sum_ut = vec3_add(sum_ut, vec3_sub(mfl_yawed(change_ut, -a->yaw_rad), mfl_yawed(change_ut, -b->yaw_rad)));
        weight += 2 - 2 * cos(a->yaw_rad - b->yaw_rad);
    }
    return (struct vec3){sum_ut.x / weight, sum_ut.y / weight};
}

/* Takes the slow drift out of the headings, by the field's mean direction around each station. */
static void steer_by_compass(const station_list *stations, struct vec3 bias_ut, size_t count, double *yaws_rad)
{
    double last_rad = 0;
    for (size_t k = 0, frame = 0; k < stations->count; k++) {
        struct vec3 sum_ut = {0};
        for (size_t i = k > COMPASS_STATIONS ? k - COMPASS_STATIONS : 0;
             i < MFL_MIN(k + COMPASS_STATIONS, stations->count); i++)
            sum_ut =
                vec3_add(sum_ut, mfl_yawed(vec3_sub(stations->items[i].field_ut, bias_ut), stations->items[i].yaw_rad));
        double offset_rad = last_rad + wrap_angle(-atan2(sum_ut.y, sum_ut.x) - last_rad);
        for (; frame < (k + 1 < stations->count ? stations->items[k + 1].frame : count); frame++)
            yaws_rad[frame] += offset_rad;
        last_rad = offset_rad;
    }
}

static void integrate_path(struct mfl_survey_log *log, const struct quat *tilts, const double *yaws_rad)
{
    struct vec3 place_m = {0}, last_mps = {0};
    for (size_t i = 0; i < log->times_s.count; i++) {
        const struct mfl_aids *aids = &log->aids.items[i];
        struct quat attitude = quat_mul(quat_from_yaw(yaws_rad[i]), tilts[i]);
        struct vec3 speed_mps =
            quat_rotate(attitude, (struct vec3){or_zero(aids->forward_mps), or_zero(aids->sideways_mps)});
        speed_mps.z *= fabs(speed_mps.z) > LEVEL * vec3_norm(speed_mps);
        place_m = vec3_add_scaled(place_m, vec3_add(speed_mps, last_mps), step_s(log, i) / 2);
        last_mps = speed_mps;
        *MFL_PUSH(&log->trajectory) = (struct mfl_stamped_pose){log->times_s.items[i], {place_m, attitude}};
    }
    mfl_trajectory_finish(&log->trajectory);
    log->trajectory.pause_s = fmax(log->trajectory.pause_s, MFL_SURVEY_BREAK_S);
}

int mfl_reckon(const struct mfl_survey *survey, struct mfl_survey_log *log, bool trust_rig, struct mfl_err *err)
{
    size_t count = log->times_s.count, wheels = 0, gyro = 0;
    for (size_t i = 0; i < log->aids.count; i++) {
        wheels += !isnan(log->aids.items[i].forward_mps);
        gyro += !isnan(log->aids.items[i].rate_radps[0]);
        if (i && log->times_s.items[i] < log->times_s.items[i - 1])
            return mfl_fail(err, -EINVAL, "%s: time steps back from %.3f to %.3f s; split the log there", log->path,
                            log->times_s.items[i - 1], log->times_s.items[i]);
    }
    if (!trust_rig && log->aids.count)
        equalise_biases(survey, log);
    log->speeds_inferred = 2 * wheels < count;
    if (log->speeds_inferred && (2 * gyro < count || infer_speeds(survey, log) < 0.5))
        return mfl_fail(err, -ENODATA,
                        "%s: with no poses, a log needs odom_v and odom_w, or else a gyroscope and an "
                        "array that is 0.2 m or more both long and wide",
                        log->path);
    struct quat *tilts = find_tilts(log);
    double *yaws_rad = mfl_alloc(count, sizeof *yaws_rad);
    station_list stations = integrate_turns(survey, log, tilts, yaws_rad);
    struct vec3 bias_ut = trust_rig || stations.count < 3 ? (struct vec3){0} : shared_bias_ut(&stations);
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
        log->corrections[sensor].bias_ut = vec3_add(log->corrections[sensor].bias_ut, bias_ut);
    steer_by_compass(&stations, bias_ut, count, yaws_rad);
    integrate_path(log, tilts, yaws_rad);
    free(stations.items);
    free(yaws_rad);
    free(tilts);
    return 0;
}
