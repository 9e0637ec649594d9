/* Finds bad poses. */
#include "maps/fit/survey/survey.h"

#include "proto/base/statistics.h"

/* A jump is a step longer than these, and than PACE times what the body covers at a brisk pace. */
#define JUMP_M 0.3
#define JUMP_RAD 0.5
#define PACE 2
#define SLOWEST_MPS 0.5
#define SLOWEST_RADPS 2.0
#define LONGEST_S 30 /* Of a glitch. */
#define END_SHARE 0.05
#define END_JUMP_M 2 /* At either end there is no way back to judge by, so the jump has to be plain. */
#define SAMPLES 2000

struct pace {
    double mps, radps;
};

static double apart_m(const struct mfl_stamped_pose *a, const struct mfl_stamped_pose *b)
{
    return vec3_distance(a->body.position_m, b->body.position_m);
}

static double apart_rad(const struct mfl_stamped_pose *a, const struct mfl_stamped_pose *b)
{
    return 2 * acos(fmin(1, fabs(quat_mul(quat_inverse(a->body.attitude), b->body.attitude).w)));
}

static struct pace brisk_pace(const struct mfl_trajectory *trajectory)
{
    double speeds_mps[SAMPLES], rates_radps[SAMPLES];
    size_t count = MFL_MIN(trajectory->count - 1, SAMPLES);
    for (size_t k = 0; k < count; k++) {
        const struct mfl_stamped_pose *a = &trajectory->items[k * (trajectory->count - 1) / count], *b = a + 1;
        speeds_mps[k] = apart_m(a, b) / (b->t_s - a->t_s);
        rates_radps[k] = apart_rad(a, b) / (b->t_s - a->t_s);
    }
    qsort(speeds_mps, count, sizeof(double), mfl_compare_doubles);
    qsort(rates_radps, count, sizeof(double), mfl_compare_doubles);
    return (struct pace){fmax(SLOWEST_MPS, speeds_mps[count * 4 / 5]), fmax(SLOWEST_RADPS, rates_radps[count * 4 / 5])};
}

/* The step from one pose to a later one over the most that the body could have made: over 1 is a jump. */
static double leap(struct pace pace, const struct mfl_stamped_pose *a, const struct mfl_stamped_pose *b)
{
    double span_s = PACE * (b->t_s - a->t_s);
    return fmax(apart_m(a, b) / (JUMP_M + pace.mps * span_s), apart_rad(a, b) / (JUMP_RAD + pace.radps * span_s));
}

/* Whether the second jump undoes the first, rather than being another correction by the SLAM system. */
static bool returns(const struct mfl_stamped_pose *before, const struct mfl_stamped_pose *first,
                    const struct mfl_stamped_pose *after, struct pace pace)
{
    struct vec3 out_m = vec3_sub(first->body.position_m, before->body.position_m);
    struct vec3 back_m = vec3_sub(after->body.position_m, after[-1].body.position_m);
    bool plain = fmin(apart_m(before, first), apart_m(after - 1, after)) > END_JUMP_M ||
                 apart_rad(after - 1, after) > JUMP_RAD || apart_m(first, after - 1) == 0;
    return leap(pace, before, after) <= 1 && (plain || vec3_norm(vec3_add(out_m, back_m)) < vec3_norm(out_m) / 2);
}

/* The end of the glitch that starts at `first`, or `first` if none does. `before` is the last good pose, or NULL. */
static size_t glitch_end(const struct mfl_trajectory *trajectory, struct pace pace,
                         const struct mfl_stamped_pose *before, size_t first)
{
    const struct mfl_stamped_pose *poses = trajectory->items;
    if (before && leap(pace, before, &poses[first]) <= 1)
        return first;
    size_t end = first + 1, few = (size_t)(END_SHARE * (double)trajectory->count);
    for (; end < trajectory->count && poses[end - 1].t_s - poses[first].t_s < LONGEST_S; end++) {
        const struct mfl_stamped_pose *after = &poses[end];
        if (leap(pace, after - 1, after) <= 1)
            continue;
        if (before ? returns(before, &poses[first], after, pace)
                   : end <= few && (end == first + 1 || apart_m(&poses[first], after - 1) == 0) &&
                         (apart_m(after - 1, after) > END_JUMP_M || apart_rad(after - 1, after) > 2 * JUMP_RAD))
            return end;
    }
    bool last_few = before && end == trajectory->count && end - first <= few;
    return last_few && (apart_m(before, &poses[first]) > END_JUMP_M || apart_rad(before, &poses[first]) > 2 * JUMP_RAD)
               ? end
               : first;
}

void mfl_glitches_remove(struct mfl_survey_log *log)
{
    struct mfl_trajectory *trajectory = &log->trajectory;
    struct mfl_stamped_pose *poses = trajectory->items;
    if (trajectory->count < 3)
        return;
    struct pace pace = brisk_pace(trajectory);
    size_t kept = 0;
    for (size_t first = 0; first < trajectory->count;) {
        size_t end = glitch_end(trajectory, pace, kept ? &poses[kept - 1] : NULL, first);
        if (end == first) {
            poses[kept++] = poses[first++];
            continue;
        }
        const struct mfl_stamped_pose *good = kept ? &poses[kept - 1] : &poses[end];
        *MFL_PUSH(&log->glitches) = (struct mfl_glitch){poses[first].line, poses[end - 1].line, end - first,
                                                        apart_m(good, &poses[first]), apart_rad(good, &poses[first])};
        first = end;
    }
    trajectory->count = kept;
}

/* Under the right attitudes, the field in the map frame is much the same everywhere, and a ground rig is upright. */
bool mfl_glitches_w_first(const struct mfl_survey *survey, const struct mfl_survey_log *log)
{
    struct vec3 sums_ut[2] = {0};
    double upright[2] = {0}, sum_ut2 = 0, count = 0;
    for (size_t i = 0, frame = 0; i < log->trajectory.count; i += log->trajectory.count / SAMPLES + 1) {
        const struct mfl_stamped_pose *pose = &log->trajectory.items[i];
        while (frame + 1 < log->times_s.count && log->times_s.items[frame] < pose->t_s)
            frame++;
        struct vec3 field_ut = mfl_survey_reading(survey, log, frame, i % survey->rig.sensor_count);
        if (isnan(field_ut.x) || fabs(log->times_s.items[frame] - pose->t_s) > 0.5)
            continue;
        struct quat q = pose->body.attitude, readings[2] = {q, {q.y, q.z, q.w, q.x}};
        for (int k = 0; k < 2; k++) {
            sums_ut[k] = vec3_add(sums_ut[k], quat_rotate(readings[k], field_ut));
            upright[k] += quat_rotate(readings[k], (struct vec3){0, 0, 1}).z > 0.8;
        }
        sum_ut2 += vec3_dot(field_ut, field_ut);
        count++;
    }
    double spreads_ut2[2];
    for (int k = 0; k < 2; k++)
        spreads_ut2[k] = sum_ut2 - vec3_dot(sums_ut[k], sums_ut[k]) / count;
    if (survey->rig.motion == MFL_MOTION_FREE)
        return spreads_ut2[1] < spreads_ut2[0] / 4;
    return upright[1] > 0.95 * count && upright[0] < 0.8 * count && spreads_ut2[1] < 0.9 * spreads_ut2[0];
}
