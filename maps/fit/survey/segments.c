#include "maps/fit/survey/segments.h"

#define SEGMENT_RAD 0.3
#define LEG_M 1.0

struct cutter {
    struct mfl_segments segments;
    uint32_t leg;
    struct vec3 leg_start_m;
};

static void walk_to(struct cutter *cutter, struct vec3 position_m)
{
    double distance_m = vec3_distance(position_m, cutter->leg_start_m);
    if (distance_m < LEG_M)
        return;
    cutter->leg += distance_m < 2 * LEG_M ? 1 : 2;
    cutter->leg_start_m = position_m;
}

static void set_mean(struct mfl_segment *segment, struct vec3 position_sum_m, struct vec3 field_sum_ut, size_t count)
{
    segment->reading_count = (uint16_t)count;
    if (!count)
        return;
    segment->position_m = vec3_scale(position_sum_m, 1 / (double)count);
    for (int axis = 0; axis < 3; axis++)
        segment->field_ut[axis] = (float)(vec3_at(field_sum_ut, axis) / (double)count);
}

/* From the nearest usable readings on either side; zero where there are none close by. */
static struct vec3 reading_rate(const struct mfl_survey *survey, const struct mfl_survey_log *log, size_t frame,
                                size_t sensor)
{
    for (size_t step = 1; step <= 4 && step <= frame && frame + step < log->times_s.count; step++) {
        struct vec3 change_ut = vec3_sub(mfl_survey_reading(survey, log, frame + step, sensor),
                                         mfl_survey_reading(survey, log, frame - step, sensor));
        double span_s = log->times_s.items[frame + step] - log->times_s.items[frame - step];
        if (!isnan(change_ut.x) && span_s > 0)
            return vec3_scale(change_ut, 1 / span_s);
    }
    return (struct vec3){0};
}

static void add_jacobian(struct mfl_segment_jacobian *sum, struct quat attitude, struct vec3 field_ut, struct vec3 rate)
{
    for (int a = 0; a < 3; a++) {
        struct vec3 axis = quat_rotate(attitude, (struct vec3){a == 0, a == 1, a == 2});
        sum->by_bias[a] = vec3_sub(sum->by_bias[a], axis);
        for (int b = 0; b < 3; b++)
            sum->by_gain[a][b] = vec3_add_scaled(sum->by_gain[a][b], axis, vec3_at(field_ut, b));
    }
    sum->by_delay = vec3_add(sum->by_delay, quat_rotate(attitude, rate));
    sum->body_field_ut = vec3_add(sum->body_field_ut, field_ut);
}

static void scale_jacobian(struct mfl_segment_jacobian *jacobian, double factor)
{
    for (int a = 0; a < 3; a++) {
        jacobian->by_bias[a] = vec3_scale(jacobian->by_bias[a], factor);
        for (int b = 0; b < 3; b++)
            jacobian->by_gain[a][b] = vec3_scale(jacobian->by_gain[a][b], factor);
    }
    jacobian->by_delay = vec3_scale(jacobian->by_delay, factor);
    jacobian->body_field_ut = vec3_scale(jacobian->body_field_ut, factor);
}

static void measure_points(const struct mfl_points *points, struct mfl_segment *segment)
{
    struct vec3 position_sum_m = {0}, field_sum_ut = {0};
    for (size_t i = segment->first_frame; i < segment->first_frame + segment->frame_count; i++) {
        position_sum_m = vec3_add(position_sum_m, points->items[i].position_m);
        field_sum_ut = vec3_add(field_sum_ut, points->items[i].field_ut);
    }
    set_mean(segment, position_sum_m, field_sum_ut, segment->frame_count);
}

void mfl_segment_measure(const struct mfl_survey *survey, struct mfl_segment *segment,
                         struct mfl_segment_jacobian *jacobian)
{
    if (!survey->logs.count) {
        measure_points(&survey->points, segment);
        return;
    }
    const struct mfl_survey_log *log = &survey->logs.items[segment->log];
    const struct mfl_correction *correction = &log->corrections[segment->sensor];
    struct vec3 position_sum_m = {0}, field_sum_ut = {0};
    size_t count = 0;
    if (jacobian)
        *jacobian = (struct mfl_segment_jacobian){0};
    for (size_t frame = segment->first_frame; frame < segment->first_frame + segment->frame_count; frame++) {
        struct vec3 reading_ut = mfl_survey_reading(survey, log, frame, segment->sensor);
        struct transform body;
        if (isnan(reading_ut.x) ||
            !mfl_trajectory_at(&log->trajectory, log->times_s.items[frame] - correction->delay_s, &body))
            continue;
        struct vec3 field_ut = vec3_sub(mat3_apply(&correction->gain, reading_ut), correction->bias_ut);
        position_sum_m =
            vec3_add(position_sum_m, transform_point(body, survey->rig.sensors[segment->sensor].position_m));
        field_sum_ut = vec3_add(field_sum_ut, quat_rotate(body.attitude, field_ut));
        count++;
        if (jacobian)
            add_jacobian(jacobian, body.attitude, field_ut,
                         mat3_apply(&correction->gain, reading_rate(survey, log, frame, segment->sensor)));
    }
    set_mean(segment, position_sum_m, field_sum_ut, count);
    if (jacobian && count)
        scale_jacobian(jacobian, 1 / (double)count);
}

static bool pose_of_frame(const struct mfl_survey_log *log, size_t frame, struct transform *body)
{
    return mfl_trajectory_at(&log->trajectory, log->times_s.items[frame] - log->corrections[0].delay_s, body);
}

/* The first frame that does not belong to the segments which start at `first`. */
static size_t segment_end(const struct mfl_survey_log *log, size_t first, struct transform start, double arm_m)
{
    size_t end = first + 1;
    for (struct transform body; end < log->times_s.count && end - first < MFL_SEGMENT_MAX_FRAMES; end++) {
        if (!pose_of_frame(log, end, &body))
            break;
        struct quat turn = quat_mul(quat_inverse(start.attitude), body.attitude);
        double angle_rad = 2 * vec3_norm((struct vec3){turn.x, turn.y, turn.z});
        if (angle_rad > SEGMENT_RAD ||
            vec3_distance(body.position_m, start.position_m) + angle_rad * arm_m > MFL_SEGMENT_M)
            break;
    }
    return end;
}

static void cut_log(struct cutter *cutter, const struct mfl_survey *survey, size_t index)
{
    const struct mfl_survey_log *log = &survey->logs.items[index];
    double arm_m = 0;
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
        arm_m = fmax(arm_m, hypot(survey->rig.sensors[sensor].position_m.x, survey->rig.sensors[sensor].position_m.y));
    cutter->leg += 2;
    for (size_t first = 0, end; first < log->times_s.count; first = end) {
        struct transform start;
        end = first + 1;
        if (!pose_of_frame(log, first, &start))
            continue;
        end = segment_end(log, first, start, arm_m);
        walk_to(cutter, start.position_m);
        for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++) {
            *MFL_PUSH(&cutter->segments) = (struct mfl_segment){.leg = cutter->leg,
                                                                .first_frame = (uint32_t)first,
                                                                .frame_count = (uint16_t)(end - first),
                                                                .log = (uint16_t)index,
                                                                .sensor = (uint8_t)sensor};
        }
    }
}

static void cut_points(struct cutter *cutter, const struct mfl_points *points)
{
    for (size_t first = 0, end; first < points->count; first = end) {
        struct vec3 start_m = points->items[first].position_m;
        end = first + 1;
        while (end < points->count && end - first < MFL_SEGMENT_MAX_FRAMES &&
               vec3_distance(points->items[end].position_m, start_m) <= MFL_SEGMENT_M)
            end++;
        walk_to(cutter, start_m);
        *MFL_PUSH(&cutter->segments) = (struct mfl_segment){
            .leg = cutter->leg, .first_frame = (uint32_t)first, .frame_count = (uint16_t)(end - first)};
    }
}

static int compare_places(struct vec3 a, struct vec3 b)
{
    double row_a = mfl_segment_row(a), row_b = mfl_segment_row(b);
    return row_a != row_b ? (row_a > row_b) - (row_a < row_b) : (a.x > b.x) - (a.x < b.x);
}

static int compare_segments(const void *first, const void *second)
{
    const struct mfl_segment *a = first, *b = second;
    int order = compare_places(a->position_m, b->position_m);
    if (!order)
        order = a->log != b->log ? a->log - b->log : a->sensor - b->sensor;
    return order ? order : (a->first_frame > b->first_frame) - (a->first_frame < b->first_frame);
}

struct mfl_segments mfl_segments_cut(const struct mfl_survey *survey)
{
    struct cutter cutter = {0};
    for (size_t log = 0; log < survey->logs.count; log++)
        cut_log(&cutter, survey, log);
    cut_points(&cutter, &survey->points);
    return cutter.segments;
}

void mfl_segments_order(struct mfl_segments *segments)
{
    size_t kept = 0;
    for (size_t i = 0; i < segments->count; i++)
        if (segments->items[i].reading_count)
            segments->items[kept++] = segments->items[i];
    segments->count = kept;
    if (kept)
        qsort(segments->items, kept, sizeof *segments->items, compare_segments);
}

static size_t first_from(const struct mfl_segments *segments, struct vec3 place_m)
{
    size_t low = 0, high = segments->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (compare_places(segments->items[middle].position_m, place_m) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct mfl_selection mfl_segments_within(const struct mfl_segments *segments, struct mfl_box box)
{
    struct mfl_selection found = {0};
    for (long row = lround(floor(box.low_m.y)); (double)row <= box.high_m.y; row++) {
        size_t end = first_from(segments, (struct vec3){box.high_m.x, (double)row});
        for (size_t i = first_from(segments, (struct vec3){box.low_m.x, (double)row}); i < end; i++) {
            struct vec3 p = segments->items[i].position_m;
            if (segments->items[i].reading_count && p.y >= box.low_m.y && p.y < box.high_m.y && p.z >= box.low_m.z &&
                p.z < box.high_m.z)
                *MFL_PUSH(&found) = &segments->items[i];
        }
    }
    return found;
}
