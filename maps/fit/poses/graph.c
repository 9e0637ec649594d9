#include "maps/fit/poses/graph.h"

#include <string.h>

#include "proto/base/statistics.h"

#define KEYFRAME_RAD 0.45
#define GYRO_SPAN_S 20 /* Each has a bias of its own. */
#define LOCAL_KEYFRAMES 32
#define SHARP 2               /* Times the usual bend. */
#define SHARPENING (1.0 / 16) /* Of the second difference: undoes the mean of waves down to three keyframes long. */
#define MOST_SAMPLES 8        /* For each keyframe. The sensors of a larger array take turns. */

static bool pose_of_frame(const struct mfl_survey *survey, const struct mfl_survey_log *log, size_t frame,
                          struct mfl_stamped_pose *out)
{
    out->t_s = log->times_s.items[frame] - (log->corrections[0].delay_s - survey->rig.sensors[0].delay_s);
    return mfl_trajectory_at(&log->trajectory, out->t_s, &out->body);
}

/* The first frame that does not belong to the keyframe which starts at `first`. */
static size_t keyframe_end(const struct mfl_survey *survey, const struct mfl_survey_log *log, size_t first,
                           struct mfl_stamped_pose start)
{
    size_t end = first + 1;
    for (struct mfl_stamped_pose pose; end < log->times_s.count && end - first < MFL_SEGMENT_MAX_FRAMES; end++)
        if (!pose_of_frame(survey, log, end, &pose) || mfl_survey_breaks_at(log, end) ||
            vec3_distance(pose.body.position_m, start.body.position_m) > MFL_KEYFRAME_M ||
            fabs(quat_mul(quat_inverse(start.body.attitude), pose.body.attitude).w) < cos(KEYFRAME_RAD / 2))
            break;
    return end;
}

static void cut_log(struct mfl_graph *graph, uint32_t index)
{
    const struct mfl_survey *survey = graph->job->survey;
    const struct mfl_survey_log *log = &survey->logs.items[index];
    bool follows = false;
    for (size_t first = 0, end; first < log->times_s.count; first = end) {
        struct mfl_stamped_pose pose;
        end = first + 1;
        if (!pose_of_frame(survey, log, first, &pose)) {
            follows = false;
            continue;
        }
        end = keyframe_end(survey, log, first, pose);
        pose_of_frame(survey, log, first + (end - first) / 2, &pose);
        struct vec3 p = pose.body.position_m;
        struct mfl_graph_keyframe *keyframe = MFL_PUSH(&graph->keyframes);
        *keyframe = (struct mfl_graph_keyframe){index,
                                                (uint32_t)first,
                                                (uint32_t)(end - first),
                                                follows && !mfl_survey_breaks_at(log, first),
                                                .t_s = pose.t_s,
                                                .given = {p.x, p.y, quat_yaw(pose.body.attitude), p.z},
                                                .attitude = pose.body.attitude};
        memcpy(keyframe->written, keyframe->given, sizeof keyframe->given);
        follows = true;
    }
}

static struct mfl_increment integrate(const struct mfl_survey_log *log, const struct mfl_graph_keyframe *from,
                                      const struct mfl_graph_keyframe *to)
{
    size_t first = from->first_frame + from->frame_count / 2, last = to->first_frame + to->frame_count / 2;
    const struct mfl_aids *aids = log->aids.items;
    struct quat attitude = transform_interpolate((struct transform){.attitude = from->attitude},
                                                 (struct transform){.attitude = to->attitude}, 0.5)
                               .attitude;
    struct vec3 up = quat_rotate(quat_inverse(attitude), (struct vec3){0, 0, 1}), rolled_m = {0}, slid_m = {0};
    struct mfl_increment sum = {0};
    double heading_rad = 0;
    for (size_t frame = first; frame < last; frame++) {
        const struct mfl_aids *a = &aids[frame], *b = a + 1;
        double dt_s = log->times_s.items[frame + 1] - log->times_s.items[frame], half_s = dt_s / 2;
        double wheels_rad = (a->turn_radps + b->turn_radps) * half_s;
        double gyro_rad = vec3_dot(up, vec3_add(mfl_aids_rate(a), mfl_aids_rate(b))) * half_s;
        double turn_rad = isnan(gyro_rad) ? wheels_rad : gyro_rad,
               forward_m = (a->forward_mps + b->forward_mps) * half_s;
        double sideways_m = (a->sideways_mps + b->sideways_mps) * half_s;
        rolled_m = vec3_add(rolled_m, mfl_yawed((struct vec3){forward_m}, heading_rad + turn_rad / 2));
        slid_m = vec3_add(slid_m, mfl_yawed((struct vec3){0, sideways_m}, heading_rad + turn_rad / 2));
        heading_rad += turn_rad;
        sum.duration_s += dt_s;
        sum.travel_m += fabs(forward_m);
        sum.wheel_turn_rad += wheels_rad;
        sum.gyro_turn_rad += gyro_rad;
    }
    rolled_m = mfl_yawed(rolled_m, -heading_rad / 2);
    slid_m = mfl_yawed(slid_m, -heading_rad / 2);
    sum.forward_m = (rolled_m.x + (isnan(slid_m.x) ? 0 : slid_m.x)) * sqrt(1 - square(up.x));
    sum.left_m = rolled_m.y;
    sum.sideways_m = slid_m.y;
    sum.speed_change_mps = aids[last].forward_mps - aids[first].forward_mps;
    sum.rate_change_radps = isnan(sum.gyro_turn_rad)
                                ? aids[last].turn_radps - aids[first].turn_radps
                                : vec3_dot(up, vec3_sub(mfl_aids_rate(&aids[last]), mfl_aids_rate(&aids[first])));
    return sum;
}

/* Sums the aids between keyframes, adds the gyroscope's unknowns, and sets the noises. */
static void prepare_motion(struct mfl_graph *graph)
{
    double span_start_s = 0;
    for (size_t k = 0; k < graph->keyframes.count; k++) {
        struct mfl_graph_keyframe *keyframe = &graph->keyframes.items[k];
        const struct mfl_survey_log *log = &graph->job->survey->logs.items[keyframe->log];
        keyframe->motion = (struct mfl_increment){.forward_m = NAN, .wheel_turn_rad = NAN, .gyro_turn_rad = NAN};
        if (keyframe->follows && log->aids.count && graph->axes == MFL_Z)
            keyframe->motion = integrate(log, keyframe - 1, keyframe);
        if (!k || keyframe->log != keyframe[-1].log || fabs(keyframe->t_s - span_start_s) > GYRO_SPAN_S) {
            span_start_s = keyframe->t_s;
            graph->size++;
        }
        keyframe->gyro_bias = (int)graph->size - 1;
    }
    for (int kind = 0; kind < MFL_NOISES; kind++)
        graph->noises[kind] = (struct mfl_noise){1, 1, true};
    graph->noises[MFL_NOISE_POSITION] = (struct mfl_noise){0.05, 0.002};
    graph->noises[MFL_NOISE_HEADING] = (struct mfl_noise){0.01, 0.0003};
}

struct mfl_graph mfl_graph_create(const struct mfl_job *job)
{
    struct mfl_graph graph = {job, .axes = job->survey->rig.motion == MFL_MOTION_FREE ? MFL_AXES : MFL_Z};
    for (uint32_t log = 0; log < job->survey->logs.count; log++)
        cut_log(&graph, log);
    graph.mean_field = mfl_graph_parameter(&graph, job->survey->logs.count, 0);
    graph.size = (size_t)graph.mean_field + 2;
    prepare_motion(&graph);
    graph.values = mfl_alloc(graph.size, sizeof *graph.values);
    for (size_t k = 0; k < graph.keyframes.count; k++)
        memcpy(mfl_graph_pose(&graph, k), graph.keyframes.items[k].given, graph.axes * sizeof(double));
    mfl_graph_measure(&graph);
    for (size_t i = 0; i < graph.samples.count; i++)
        for (int axis = 0; axis < 2; axis++)
            graph.values[graph.mean_field + axis] +=
                vec3_at(mfl_graph_field(&graph, &graph.samples.items[i]), axis) / (double)graph.samples.count;
    return graph;
}

void mfl_graph_free(struct mfl_graph *graph)
{
    free(graph->keyframes.items);
    free(graph->samples.items);
    free(graph->values);
    *graph = (struct mfl_graph){0};
}

static struct vec3 position_of(const double pose[MFL_AXES])
{
    return (struct vec3){pose[MFL_X], pose[MFL_Y], pose[MFL_Z]};
}

/* A sensor's second differences along the path, in the map frame. */
struct bend {
    struct vec3 place_m, field_ut;
};

/* For each sample; zero at the ends of a pass. Release with free(). */
static struct bend *find_bends(const struct mfl_graph *graph, size_t stride)
{
    struct bend *bends = mfl_alloc(graph->samples.count, sizeof *bends);
    for (size_t k = stride; k + stride < graph->keyframes.count; k++) {
        const struct mfl_graph_keyframe *here = &graph->keyframes.items[k], *before = here - stride,
                                        *after = here + stride;
        bool alike = before->sample_count == here->sample_count && after->sample_count == here->sample_count;
        for (size_t i = 0; alike && here->follows && after->follows && i < here->sample_count; i++) {
            const struct mfl_sample *samples = graph->samples.items + i, *a = &samples[before->first_sample],
                                    *b = &samples[here->first_sample], *c = &samples[after->first_sample];
            if (a->sensor == b->sensor && b->sensor == c->sensor)
                bends[here->first_sample + i] =
                    (struct bend){vec3_add_scaled(vec3_add(mfl_graph_place(graph, a), mfl_graph_place(graph, c)),
                                                  mfl_graph_place(graph, b), -2),
                                  vec3_add_scaled(vec3_add(mfl_graph_field(graph, a), mfl_graph_field(graph, c)),
                                                  mfl_graph_field(graph, b), -2)};
        }
    }
    return bends;
}

/* No stationary prior holds beside steel, and poses would be bent to make it. */
static void weigh_keyframes(struct mfl_graph *graph, const struct bend *bends)
{
    size_t count = graph->keyframes.count;
    double *bends_ut = mfl_alloc(2 * count + 2, sizeof *bends_ut), *ranked_ut = bends_ut + count + 2;
    for (size_t i = 0; i < graph->samples.count; i++) {
        size_t k = graph->samples.items[i].keyframe;
        ranked_ut[k] = bends_ut[k + 1] = fmax(bends_ut[k + 1], vec3_norm(bends[i].field_ut));
    }
    double sharp_ut = SHARP * fmax(mfl_median(ranked_ut, count), 0.5);
    for (size_t k = 0; k < count; k++)
        graph->keyframes.items[k].weight =
            pow(fmax(sharp_ut, fmax(bends_ut[k], fmax(bends_ut[k + 1], bends_ut[k + 2]))) / sharp_ut, -4);
    free(bends_ut);
}

/* A mean along the path leaves the field smoother that way than across it, as if the path were shorter than it is. */
static void sharpen_samples(struct mfl_graph *graph, const struct bend *bends, size_t stride)
{
    double amount = SHARPENING / square((double)stride);
    for (size_t i = 0; i < graph->samples.count; i++) {
        struct mfl_sample *sample = &graph->samples.items[i];
        double back_rad = -graph->keyframes.items[sample->keyframe].written[MFL_YAW];
        sample->arm_m = vec3_add_scaled(sample->arm_m, mfl_yawed(bends[i].place_m, back_rad), -amount);
        sample->field_ut = vec3_add_scaled(sample->field_ut, mfl_yawed(bends[i].field_ut, back_rad), -amount);
    }
}

void mfl_graph_measure(struct mfl_graph *graph)
{
    const struct mfl_survey *survey = graph->job->survey;
    size_t stride = (survey->rig.sensor_count + MOST_SAMPLES - 1) / MOST_SAMPLES;
    graph->samples.count = 0;
    for (uint32_t k = 0; k < graph->keyframes.count; k++) {
        struct mfl_graph_keyframe *keyframe = &graph->keyframes.items[k];
        double back_rad = -keyframe->written[MFL_YAW];
        keyframe->first_sample = graph->samples.count;
        for (size_t sensor = k % stride; sensor < survey->rig.sensor_count; sensor += stride) {
            struct mfl_segment segment = {.first_frame = keyframe->first_frame,
                                          .frame_count = (uint16_t)keyframe->frame_count,
                                          .log = (uint16_t)keyframe->log,
                                          .sensor = (uint8_t)sensor};
            mfl_segment_measure(survey, &segment, NULL);
            if (segment.reading_count)
                *MFL_PUSH(&graph->samples) = (struct mfl_sample){
                    k, (uint32_t)sensor,
                    mfl_yawed(vec3_sub(segment.position_m, position_of(keyframe->written)), back_rad),
                    mfl_yawed(mfl_segment_field(&segment), back_rad)};
        }
        keyframe->sample_count = graph->samples.count - keyframe->first_sample;
    }
    struct bend *bends = find_bends(graph, stride);
    weigh_keyframes(graph, bends);
    sharpen_samples(graph, bends, stride);
    free(bends);
}

double mfl_graph_advance_m(struct mfl_graph *graph, const double *step)
{
    double sum_m2 = 0;
    for (size_t i = 0; i < graph->size; i++)
        graph->values[i] += step[i];
    for (size_t k = 0; k < graph->keyframes.count; k++) {
        const double *own = &step[mfl_graph_unknown(graph, k, 0)];
        const double *earlier = &step[mfl_graph_unknown(graph, k > LOCAL_KEYFRAMES ? k - LOCAL_KEYFRAMES : 0, 0)];
        sum_m2 += (square(own[MFL_X] - earlier[MFL_X]) + square(own[MFL_Y] - earlier[MFL_Y])) / 2;
    }
    return sqrt(sum_m2 / (double)MFL_MAX(graph->keyframes.count, 1));
}

struct vec3 mfl_graph_position(const struct mfl_graph *graph, size_t keyframe)
{
    const double *pose = mfl_graph_pose(graph, keyframe);
    return (struct vec3){pose[MFL_X], pose[MFL_Y],
                         graph->axes > MFL_Z ? pose[MFL_Z] : graph->keyframes.items[keyframe].written[MFL_Z]};
}

static double turn_rad(const struct mfl_graph *graph, size_t keyframe)
{
    return mfl_graph_pose(graph, keyframe)[MFL_YAW] - graph->keyframes.items[keyframe].written[MFL_YAW];
}

struct quat mfl_graph_attitude(const struct mfl_graph *graph, size_t keyframe)
{
    return quat_mul(quat_from_yaw(turn_rad(graph, keyframe)), graph->keyframes.items[keyframe].attitude);
}

struct vec3 mfl_graph_place(const struct mfl_graph *graph, const struct mfl_sample *sample)
{
    return vec3_add(mfl_graph_position(graph, sample->keyframe),
                    mfl_yawed(sample->arm_m, mfl_graph_pose(graph, sample->keyframe)[MFL_YAW]));
}

struct vec3 mfl_graph_field(const struct mfl_graph *graph, const struct mfl_sample *sample)
{
    size_t k = sample->keyframe;
    const double *bias_ut = &graph->values[mfl_graph_parameter(graph, graph->keyframes.items[k].log, MFL_BIAS_UT)];
    return vec3_sub(mfl_yawed(sample->field_ut, mfl_graph_pose(graph, k)[MFL_YAW]),
                    quat_rotate(mfl_graph_attitude(graph, k), vec3_from(bias_ut)));
}

/* A pose near a keyframe, carried along with it. */
static struct transform carried(const struct mfl_graph *graph, size_t keyframe, struct transform body)
{
    struct transform moved = {mfl_graph_position(graph, keyframe), quat_from_yaw(turn_rad(graph, keyframe))};
    body.position_m = vec3_sub(body.position_m, position_of(graph->keyframes.items[keyframe].written));
    return transform_mul(moved, body);
}

static void bend_trajectory(const struct mfl_graph *graph, size_t first, size_t end, struct mfl_trajectory *trajectory)
{
    const struct mfl_graph_keyframe *keyframes = graph->keyframes.items;
    for (size_t i = 0, k = first; i < trajectory->count; i++) {
        struct mfl_stamped_pose *pose = &trajectory->items[i];
        while (k + 1 < end && keyframes[k + 1].t_s <= pose->t_s)
            k++;
        size_t next = MFL_MIN(k + 1, end - 1);
        double span_s = keyframes[next].t_s - keyframes[k].t_s;
        double share = span_s > 0 ? clamp((pose->t_s - keyframes[k].t_s) / span_s, 0, 1) : 0;
        pose->body = transform_interpolate(carried(graph, k, pose->body), carried(graph, next, pose->body),
                                           keyframes[next].follows ? share : round(share));
    }
}

void mfl_graph_write(struct mfl_graph *graph)
{
    struct mfl_survey *survey = graph->job->survey;
    struct mfl_graph_keyframe *keyframes = graph->keyframes.items;
    for (size_t first = 0, end; first < graph->keyframes.count; first = end) {
        for (end = first; end < graph->keyframes.count && keyframes[end].log == keyframes[first].log; end++)
            ;
        struct mfl_survey_log *log = &survey->logs.items[keyframes[first].log];
        bend_trajectory(graph, first, end, &log->trajectory);
        double *bias_ut = &graph->values[mfl_graph_parameter(graph, keyframes[first].log, MFL_BIAS_UT)];
        for (size_t sensor = 0; sensor < survey->rig.sensor_count && !graph->job->trust_rig; sensor++)
            log->corrections[sensor].bias_ut = vec3_add(log->corrections[sensor].bias_ut, vec3_from(bias_ut));
        memset(bias_ut, 0, 3 * sizeof *bias_ut);
    }
    for (size_t k = 0; k < graph->keyframes.count; k++) {
        keyframes[k].attitude = mfl_graph_attitude(graph, k);
        memcpy(keyframes[k].written, mfl_graph_pose(graph, k), graph->axes * sizeof(double));
    }
}
