/* The offset between a log's clock and its trajectory's. */
#include "maps/fit/learn/learn.h"

#define STEP_S 0.1
#define STEPS 20      /* Either way. */
#define REFINEMENTS 2 /* Each to a third of the step. */

#define SPAN_S 0.3
#define SAMPLES 1500
#define LEAST_TURN_RAD 0.05
#define SWING_SHARE 0.8 /* An offset is taken only if it leaves at most this share of the swinging. */

double mfl_clock_search_s(mfl_misfit_fn *misfit, const void *context, double share)
{
    double best_s = 0, least = share * misfit(context, 0);
    for (int round = 0, steps = STEPS; round <= REFINEMENTS; round++, steps = 2) {
        double centre_s = best_s, step_s = STEP_S / pow(3, round);
        for (int k = -steps; k <= steps; k++) {
            double value = misfit(context, centre_s + k * step_s);
            if (value < least) {
                least = value;
                best_s = centre_s + k * step_s;
            }
        }
    }
    return fabs(best_s) < (STEPS + 0.5) * STEP_S ? best_s : 0; /* The edge of the search is no minimum. */
}

/* ---- With no map */

/* Two readings of one sensor, SPAN_S apart. */
struct pair {
    double times_s[2];
    struct vec3 readings_ut[2];
};

struct pairs {
    const struct mfl_trajectory *trajectory;
    struct pair *items;
    size_t count, capacity;
};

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

/* False if the trajectory lacks either end. */
static bool turn_within(const struct pairs *pairs, const struct pair *pair, double offset_s, struct quat *turn)
{
    struct transform first, second;
    if (!mfl_trajectory_at(pairs->trajectory, pair->times_s[0] - offset_s, &first) ||
        !mfl_trajectory_at(pairs->trajectory, pair->times_s[1] - offset_s, &second))
        return false;
    *turn = quat_mul(quat_inverse(first.attitude), second.attitude);
    return true;
}

/* The mean square by which the field changes within a pair. */
static double swing_ut2(const void *context, double offset_s)
{
    const struct pairs *pairs = context;
    double sum_ut2 = 0;
    size_t count = 0;
    struct quat turn;
    MFL_EACH (pair, pairs) {
        if (turn_within(pairs, pair, offset_s, &turn)) {
            sum_ut2 += square(vec3_distance(pair->readings_ut[0], quat_rotate(turn, pair->readings_ut[1])));
            count++;
        }
    }
    return 2 * count > pairs->count ? sum_ut2 / (double)count : NAN;
}

void mfl_clock_match(const struct mfl_survey *survey, struct mfl_survey_log *log)
{
    struct pairs pairs = {&log->trajectory};
    struct pair pair;
    struct quat turn;
    bool turned = false;
    for (size_t frame = 0; frame < log->times_s.count; frame += log->times_s.count / SAMPLES + 1) {
        if (find_pair(survey, log, frame, pairs.count % survey->rig.sensor_count, &pair) ||
            find_pair(survey, log, frame, frame % survey->rig.sensor_count, &pair)) {
            *MFL_PUSH(&pairs) = pair;
            turned |= turn_within(&pairs, &pair, 0, &turn) && fabs(turn.w) < 1 - square(LEAST_TURN_RAD) / 8;
        }
    }
    double offset_s = turned ? mfl_clock_search_s(swing_ut2, &pairs, SWING_SHARE) : 0;
    for (size_t sensor = 0; sensor < survey->rig.sensor_count; sensor++)
        log->corrections[sensor].delay_s += offset_s;
    free(pairs.items);
}
