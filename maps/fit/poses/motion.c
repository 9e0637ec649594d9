/* The pose graph's rows from wheels, gyroscope, compass and given poses. */
#include "maps/fit/poses/graph.h"

/* The errors of good instruments. Those of worse ones are estimated from the residuals. */
#define FORWARD_M 0.02 /* These three are per root metre or radian of travel. */
#define SKID_M 0.004
#define WHEEL_TURN_RAD 0.02
#define INFERRED_M 0.1   /* The same, where an array stands in for the wheels, */
#define UNMEASURED_M 0.3 /* and where nothing tells. */
#define GYRO_RAD 0.0007  /* Per root second. */
#define GYRO_SHARE 0.002
#define GYRO_BIAS_RADPS 0.02
#define GYRO_WANDER_RADPS 0.0002 /* From one span to the next. */

/* A given pose's error follows a second-order autoregression over keyframes, with these poles. */
#define SLOW_POLE 0.92
#define FAST_POLE 0.7

#define COMPASS_STRIDE 10 /* Keyframes, over which the field's own swings become independent. */
#define COMPASS_UT 6.0
#define LOOSE_M 1e3

static const double parameter_sigmas[MFL_PARAMETERS] = {
    [MFL_WHEEL_SCALE] = 0.05,    [MFL_SIDEWAYS_SCALE] = 0.1, [MFL_TURN_SCALE] = 0.1, [MFL_TURN_RAD_PER_M] = 0.02,
    [MFL_TURN_RAD_PER_S] = 0.01, [MFL_AXLE_M] = 0.1,         [MFL_CRAB_RAD] = 0.01,  [MFL_LAG_S] = 0.05,
    [MFL_GYRO_SCALE] = 0.02,     [MFL_BIAS_UT] = 3,          [MFL_BIAS_UT + 1] = 3,  [MFL_BIAS_UT + 2] = 3,
};

/* Adds a row whose residual lacks the terms from `linear` on, which are linear in their unknowns. */
static void add_row(const struct mfl_graph *graph, struct mfl_system *system, int linear, struct mfl_system_row row)
{
    for (int k = linear; k < MFL_ROW_TERMS; k++)
        row.residual += row.terms[k].factor * graph->values[row.terms[k].unknown];
    mfl_system_add_row(system, row);
}

/* The same for a distance. The wheels' error counts in their own metres, since in the map's a smaller map would fit
 * better; the row's last term is free for this. */
static void add_distance_row(const struct mfl_graph *graph, struct mfl_system *system, size_t log,
                             struct mfl_system_row row)
{
    int scale = mfl_graph_parameter(graph, log, MFL_WHEEL_SCALE);
    for (int k = 6; k < MFL_ROW_TERMS; k++)
        row.residual += row.terms[k].factor * graph->values[row.terms[k].unknown];
    row.terms[MFL_ROW_TERMS - 1] = (struct mfl_term){scale, (float)(-row.residual / (1 + graph->values[scale]))};
    mfl_system_add_row(system, row);
}

static double turn_since_last_rad(const struct mfl_graph *graph, size_t k)
{
    return wrap_angle(mfl_graph_pose(graph, k)[MFL_YAW] - mfl_graph_pose(graph, k - 1)[MFL_YAW]);
}

static void add_wheels(struct mfl_graph *graph, size_t k, struct mfl_system *system)
{
    const struct mfl_graph_keyframe *keyframe = &graph->keyframes.items[k];
    const struct mfl_increment *motion = &keyframe->motion;
    int a = mfl_graph_unknown(graph, k - 1, 0), b = mfl_graph_unknown(graph, k, 0);
    int p = mfl_graph_parameter(graph, keyframe->log, 0);
    double turn_rad = turn_since_last_rad(graph, k), heading_rad = graph->values[a + MFL_YAW] + turn_rad / 2;
    struct vec3 went_m =
        mfl_yawed(vec3_sub(mfl_graph_position(graph, k), mfl_graph_position(graph, k - 1)), -heading_rad);
    double c = cos(heading_rad), s = sin(heading_rad), sideways_m = isnan(motion->sideways_m) ? 0 : motion->sideways_m;
    double root = sqrt(motion->travel_m + fabs(sideways_m) + fabs(turn_rad) / 2 + 0.01);
    double forward_m = graph->job->survey->logs.items[keyframe->log].speeds_inferred ? INFERRED_M : FORWARD_M;
    double left_m = !isnan(motion->sideways_m)                                  ? forward_m
                    : graph->job->survey->rig.motion == MFL_MOTION_DIFFERENTIAL ? SKID_M
                                                                                : UNMEASURED_M;
    add_distance_row(graph, system, keyframe->log,
                     (struct mfl_system_row){&graph->noises[MFL_NOISE_FORWARD],
                                             went_m.x - motion->forward_m,
                                             forward_m * root,
                                             {{a + MFL_X, -c},
                                              {a + MFL_Y, -s},
                                              {a + MFL_YAW, went_m.y / 2},
                                              {b + MFL_X, c},
                                              {b + MFL_Y, s},
                                              {b + MFL_YAW, went_m.y / 2},
                                              {p + MFL_WHEEL_SCALE, -motion->forward_m},
                                              {p + MFL_LAG_S, -motion->speed_change_mps}}});
    add_distance_row(graph, system, keyframe->log,
                     (struct mfl_system_row){&graph->noises[MFL_NOISE_LEFT],
                                             went_m.y - motion->left_m - sideways_m,
                                             left_m * root,
                                             {{a + MFL_X, s},
                                              {a + MFL_Y, -c},
                                              {a + MFL_YAW, -went_m.x / 2},
                                              {b + MFL_X, -s},
                                              {b + MFL_Y, c},
                                              {b + MFL_YAW, -went_m.x / 2},
                                              {p + MFL_SIDEWAYS_SCALE, -sideways_m},
                                              {p + MFL_AXLE_M, -turn_rad},
                                              {p + MFL_CRAB_RAD, -motion->forward_m}}});
    if (!isnan(motion->wheel_turn_rad))
        add_row(graph, system, 2,
                (struct mfl_system_row){&graph->noises[MFL_NOISE_WHEEL_TURN],
                                        wrap_angle(turn_rad - motion->wheel_turn_rad),
                                        WHEEL_TURN_RAD * root,
                                        {{a + MFL_YAW, -1},
                                         {b + MFL_YAW, 1},
                                         {p + MFL_TURN_SCALE, -motion->wheel_turn_rad},
                                         {p + MFL_TURN_RAD_PER_M, -motion->forward_m},
                                         {p + MFL_TURN_RAD_PER_S, -fmin(motion->duration_s, 1)},
                                         {p + MFL_LAG_S, -motion->rate_change_radps}}});
}

static void add_gyro(struct mfl_graph *graph, size_t k, struct mfl_system *system)
{
    const struct mfl_graph_keyframe *keyframe = &graph->keyframes.items[k];
    const struct mfl_increment *motion = &keyframe->motion;
    int p = mfl_graph_parameter(graph, keyframe->log, 0);
    add_row(
        graph, system, 2,
        (struct mfl_system_row){&graph->noises[MFL_NOISE_GYRO],
                                turn_since_last_rad(graph, k) - motion->gyro_turn_rad,
                                hypot(GYRO_RAD * sqrt(motion->duration_s + 0.01), GYRO_SHARE * motion->gyro_turn_rad),
                                {{mfl_graph_unknown(graph, k - 1, MFL_YAW), -1},
                                 {mfl_graph_unknown(graph, k, MFL_YAW), 1},
                                 {p + MFL_GYRO_SCALE, -motion->gyro_turn_rad},
                                 {keyframe->gyro_bias, motion->duration_s},
                                 {p + MFL_LAG_S, -motion->rate_change_radps}}});
}

void mfl_motion_add_odometry(struct mfl_graph *graph, bool scale_is_seen, struct mfl_system *system)
{
    for (size_t k = 0; k < graph->keyframes.count; k++) {
        const struct mfl_graph_keyframe *keyframe = &graph->keyframes.items[k];
        int bias = keyframe->gyro_bias;
        if (!isnan(keyframe->motion.forward_m))
            add_wheels(graph, k, system);
        if (!isnan(keyframe->motion.gyro_turn_rad))
            add_gyro(graph, k, system);
        if (!k || keyframe->log != keyframe[-1].log)
            add_row(graph, system, 0, (struct mfl_system_row){.sigma = GYRO_BIAS_RADPS, .terms = {{bias, 1}}});
        else if (bias != keyframe[-1].gyro_bias)
            add_row(graph, system, 0,
                    (struct mfl_system_row){.sigma = GYRO_WANDER_RADPS, .terms = {{bias, 1}, {bias - 1, -1}}});
    }
    for (size_t log = 0; log < graph->job->survey->logs.count; log++) {
        for (int i = 0; i < MFL_PARAMETERS; i++) {
            bool held = i == MFL_WHEEL_SCALE && !log && !scale_is_seen;
            add_row(graph, system, 0,
                    (struct mfl_system_row){.sigma = parameter_sigmas[i] * (held ? 1e-3 : 1),
                                            .terms = {{mfl_graph_parameter(graph, log, i), 1}}});
        }
    }
    for (int axis = 0; axis < 2; axis++)
        add_row(graph, system, 0, (struct mfl_system_row){.sigma = LOOSE_M, .terms = {{graph->mean_field + axis, 1}}});
}

void mfl_motion_add_given(struct mfl_graph *graph, struct mfl_system *system)
{
    /* By how many keyframes lead up to one: what foretells its error, and the share of its variance that is left. */
    const double first = SLOW_POLE + FAST_POLE, second = -SLOW_POLE * FAST_POLE, next = first / (1 - second);
    const double factors[3][3] = {{1}, {1, -next}, {1, -first, -second}};
    const double shares[3] = {1, 1 - square(next), (1 - square(next)) * (1 - square(second))};
    for (size_t k = 0, run = 0; k < graph->keyframes.count; k++) {
        run = graph->keyframes.items[k].follows ? MFL_MIN(run + 1, 2) : 0;
        for (int axis = 0; axis < graph->axes; axis++) {
            struct mfl_system_row row = {&graph->noises[axis == MFL_YAW ? MFL_NOISE_HEADING : MFL_NOISE_POSITION], 0,
                                         sqrt(shares[run])};
            for (size_t back = 0; back <= run; back++) {
                int unknown = mfl_graph_unknown(graph, k - back, axis);
                row.terms[back] = (struct mfl_term){unknown, factors[run][back]};
                row.residual +=
                    factors[run][back] * (graph->values[unknown] - graph->keyframes.items[k - back].given[axis]);
            }
            mfl_system_add_row(system, row);
        }
    }
}

static void add_bearing(struct mfl_graph *graph, size_t k, struct mfl_system *system)
{
    const struct mfl_graph_keyframe *keyframe = &graph->keyframes.items[k];
    struct vec3 field_ut = mfl_graph_field(graph, &graph->samples.items[keyframe->first_sample]);
    const double *mean_ut = &graph->values[graph->mean_field];
    /* Turning is judged at the mean field, not at the reading: or it would pay to turn towards a weak reading. */
    const double turning_ut[2] = {-mean_ut[1], mean_ut[0]};
    for (int axis = 0; axis < 2; axis++)
        mfl_system_add_row(system, (struct mfl_system_row){&graph->noises[MFL_NOISE_COMPASS],
                                                           vec3_at(field_ut, axis) - mean_ut[axis],
                                                           COMPASS_UT,
                                                           {{mfl_graph_unknown(graph, k, MFL_YAW), turning_ut[axis]},
                                                            {graph->mean_field + axis, -1}}});
}

void mfl_motion_add_compass(struct mfl_graph *graph, struct mfl_system *system)
{
    for (size_t k = 0; k < graph->keyframes.count; k++) {
        const struct mfl_graph_keyframe *keyframe = &graph->keyframes.items[k];
        if (k % COMPASS_STRIDE == 0 && keyframe->sample_count)
            add_bearing(graph, k, system);
        if (!isnan(keyframe->motion.forward_m))
            continue;
        /* With no word from the wheels, the robot went a metre or a radian in a second. */
        bool starts = !k || keyframe->log != keyframe[-1].log;
        for (int axis = 0; axis < graph->axes; axis++) {
            int unknown = mfl_graph_unknown(graph, k, axis);
            struct mfl_system_row row = {.sigma = axis == MFL_YAW ? M_PI : LOOSE_M, .terms = {{unknown, 1}}};
            if (!starts) {
                row.sigma = fmin(row.sigma, 0.1 + fabs(keyframe->t_s - keyframe[-1].t_s));
                row.terms[1] = (struct mfl_term){unknown - graph->axes, -1};
            }
            mfl_system_add_row(system, row);
        }
    }
}

void mfl_motion_add_pin(const struct mfl_graph *graph, size_t keyframe, struct mfl_system *system)
{
    for (int axis = 0; axis < graph->axes; axis++)
        mfl_system_add_row(
            system, (struct mfl_system_row){.sigma = 1e-3, .terms = {{mfl_graph_unknown(graph, keyframe, axis), 1}}});
}
