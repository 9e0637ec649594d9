/* The offset between a log's clock and its trajectory's. */
#include "maps/fit/learn/learn.h"

#define STEP_S 0.05
#define STEPS 40 /* Either way. */
#define SPAN_S 0.3
#define SAMPLES 1500
#define LEAST_TURN_RAD 0.05
#define SWING_SHARE 0.8 /* An offset is taken only if it leaves at most this share of the swinging. */

/* Two readings of one sensor, SPAN_S apart. */
struct pair {
    double times_s[2];
    struct vec3 readings_ut[2];
};

typedef MFL_ARRAY(struct pair) pair_list;

static bool find_pair(const struct mfl_survey *survey, const struct mfl_survey_log *log, size_t frame, size_t sensor,
                      struct pair *pair)
{
    int found = 0;
    for (size_t end = MFL_MIN(frame + 1000, log->times_s.count); frame < end && found < 2; frame++) {
        pair->times_s[found] = log->times_s.items[frame] - log->corrections[sensor].delay_s;
        pair->readings_ut[found] = mfl_survey_reading(survey, log, frame, sensor);
        found += !isnan(pair->readings_ut[found].x) && (!found || pair->times_s[1] >= pair->times_s[0] + SPAN_S);
    }
    return found == 2 && pair->times_s[1] < pair->times_s[0] + 3 * SPAN_S;
}

/* The mean square by which the field changes within a pair. Sets *turned if the body did. */
static double swing_ut2(const struct mfl_trajectory *trajectory, const pair_list *pairs, double offset_s, bool *turned)
{
    double sum_ut2 = 0;
    size_t count = 0;
    for (size_t n = 0; n < pairs->count; n++) {
        const struct pair *pair = &pairs->items[n];
        struct transform first, second;
        if (!mfl_trajectory_at(trajectory, pair->times_s[0] - offset_s, &first) ||
            !mfl_trajectory_at(trajectory, pair->times_s[1] - offset_s, &second))
            continue;
        struct quat turn = quat_mul(quat_inverse(first.attitude), second.attitude);
        *turned |= fabs(turn.w) < 1 - square(LEAST_TURN_RAD) / 8;
        sum_ut2 += square(vec3_distance(pair->readings_ut[0], quat_rotate(turn, pair->readings_ut[1])));
        count++;
    }
    return 2 * count > pairs->count ? sum_ut2 / (double)count : NAN;
}

void mfl_clock_match(const struct mfl_survey *survey, struct mfl_survey_log *log)
{
    pair_list pairs = {0};
    struct pair pair;
    for (size_t frame = 0; frame < log->times_s.count; frame += log->times_s.count / SAMPLES + 1)
        if (find_pair(survey, log, frame, pairs.count % survey->rig.sensor_count, &pair) ||
            find_pair(survey, log, frame, frame % survey->rig.sensor_count, &pair))
            *MFL_PUSH(&pairs) = pair;
    bool turned = false;
    double best_s = 0, least_ut2 = SWING_SHARE * swing_ut2(&log->trajectory, &pairs, 0, &turned);
    for (int step = -STEPS; step <= STEPS && turned; step++) {
        double value_ut2 = swing_ut2(&log->trajectory, &pairs, step * STEP_S, &turned);
        if (value_ut2 < least_ut2) {
            least_ut2 = value_ut2;
            best_s = step * STEP_S;
        }
    }
    free(pairs.items);
    if (fabs(best_s) < (STEPS - 0.5) * STEP_S) /* The edge of the search is no minimum. */
        for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
            log->corrections[sensor].delay_s += best_s;
}
