#include "maps/estimator/model.h"

#include <string.h>

#include "maps/estimator/ground.h"
#include "maps/estimator/measure/aids.h"
#include "maps/estimator/measure/magnetic.h"
#include "maps/estimator/motion.h"

/* Of the map's error, what no two sensors share however close they are: their own gains and mountings. */
static const double OWN_SHARE = 0.1;

void mfl_model_declare(struct mfl_model *model, double sigma, double time_s)
{
    *MFL_PUSH(&model->markovs) = (struct mfl_markov){model->size++, sigma, time_s};
}

void mfl_model_init(struct mfl_model *model, const struct mfl_rig *rig, const struct mfl_parameters *parameters)
{
    size_t count = rig->sensor_count;
    *model = (struct mfl_model){rig, parameters, .on_ground = rig->motion != MFL_MOTION_FREE};
    model->speed_axes = rig->motion == MFL_MOTION_DIFFERENTIAL ? 1 : model->on_ground ? 2 : 3;
    model->first_turn_axis = model->on_ground ? 2 : 0;
    model->acceleration = MFL_VELOCITY + model->speed_axes;
    model->turn_rate = model->acceleration + model->speed_axes;
    model->offset = model->turn_rate + 3 - model->first_turn_axis;
    model->size = model->offset + 3;
    for (const struct mfl_aid_model *const *aid = mfl_aid_models; *aid; aid++) {
        model->aid[(*aid)->input] = model->size;
        (*aid)->declare(model);
    }
    model->sensors = model->size;
    model->size += 6 * count;
    model->width = mfl_row_width(model->size);
    model->likeness = mfl_alloc(count * count, sizeof *model->likeness);
    for (size_t i = 0; i < count; i++) {
        struct vec3 arm_m = rig->sensors[i].position_m;
        model->radius_m +=
            (square(arm_m.x) + square(arm_m.y) + (model->on_ground ? 0 : square(arm_m.z))) / (double)count;
    }
    model->radius_m = sqrt(model->radius_m);
}

void mfl_model_release(struct mfl_model *model)
{
    free(model->markovs.items);
    free(model->likeness);
}

void mfl_model_use_map(struct mfl_model *model, const struct mfl_map *map)
{
    const struct mfl_rig *rig = model->rig;
    size_t count = rig->sensor_count;
    model->map = map;
    model->clearance_m = mfl_ground_clearance_m(rig, map);
    if (model->length_m == mfl_map_traits(map)->length_m)
        return;
    model->length_m = mfl_map_traits(map)->length_m;
    for (size_t i = 0; i < count * count; i++) {
        double apart =
            vec3_distance(rig->sensors[i / count].position_m, rig->sensors[i % count].position_m) / model->length_m;
        double likeness = (1 - OWN_SHARE) * exp(-square(apart / model->parameters->error_width) / 2);
        model->likeness[i] = i / count == i % count ? 1 : (float)likeness;
    }
}

void mfl_model_init_filter(const struct mfl_model *model, struct mfl_filter *filter)
{
    mfl_filter_init(filter, model->width, MFL_MAX(3 * model->rig->sensor_count, model->acceleration));
}

/* The numbers start on a cache line. */
static const size_t HEAD_BYTES = (sizeof(struct mfl_hypothesis) + 63) / 64 * 64;

size_t mfl_hypothesis_bytes(const struct mfl_model *model)
{
    return HEAD_BYTES + (model->width + 1) * model->width * sizeof(float);
}

static void point_at_numbers(const struct mfl_model *model, struct mfl_hypothesis *hypothesis)
{
    float *numbers = (float *)((char *)hypothesis + HEAD_BYTES);
    hypothesis->state = (struct mfl_gaussian){numbers + model->width * model->width, {numbers, model->width}};
}

struct mfl_hypothesis *mfl_hypothesis_create(const struct mfl_model *model)
{
    return mfl_alloc_aligned(1, mfl_hypothesis_bytes(model));
}

void mfl_hypothesis_copy(const struct mfl_model *model, struct mfl_hypothesis *to, const struct mfl_hypothesis *from)
{
    memcpy(to, from, mfl_hypothesis_bytes(model));
    point_at_numbers(model, to);
}

static size_t state_in_whole(const struct mfl_model *model, const uint8_t *sensors, size_t state)
{
    return state < model->sensors
               ? state
               : mfl_bias_state(model, sensors[(state - model->sensors) / 6]) + (state - model->sensors) % 6;
}

void mfl_hypothesis_adopt(const struct mfl_model *model, struct mfl_hypothesis *to, const struct mfl_model *part,
                          const struct mfl_hypothesis *from, const uint8_t *sensors)
{
    *to = *from;
    point_at_numbers(model, to);
    for (size_t i = 0; i < part->size; i++) {
        size_t state = state_in_whole(model, sensors, i);
        to->state.mean[state] = from->state.mean[i];
        for (size_t j = 0; j < part->size; j++)
            mfl_matrix_row(to->state.covariance, state)[state_in_whole(model, sensors, j)] =
                mfl_matrix_row(from->state.covariance, i)[j];
    }
}

void mfl_hypothesis_start(const struct mfl_model *model, struct mfl_hypothesis *hypothesis,
                          const struct mfl_prior *prior)
{
    memset(hypothesis, 0, mfl_hypothesis_bytes(model));
    point_at_numbers(model, hypothesis);
    hypothesis->body = prior->body;
    hypothesis->evidence.sum = prior->evidence;
    hypothesis->usual_nis = 1;
    mfl_motion_start(model, hypothesis, prior);
    mfl_magnetic_start(model, hypothesis, prior);
    for (const struct mfl_markov *markov = model->markovs.items; markov < model->markovs.items + model->markovs.count;
         markov++)
        *mfl_variance(&hypothesis->state, markov->state) = (float)square(markov->sigma);
}

void mfl_hypothesis_inject(const struct mfl_model *model, struct mfl_hypothesis *hypothesis)
{
    double error[MFL_VELOCITY] = {0};
    for (size_t i = 0; i < MFL_VELOCITY; i++)
        if (!model->on_ground || i < MFL_POSITION + 2 || i == MFL_ATTITUDE + 2) {
            error[i] = hypothesis->state.mean[i];
            hypothesis->state.mean[i] = 0;
        }
    error[2] += error[0] * hypothesis->floor.slope_x + error[1] * hypothesis->floor.slope_y;
    struct transform *body = &hypothesis->body;
    body->position_m = vec3_add(body->position_m, vec3_from(error + MFL_POSITION));
    body->attitude = quat_normalized(quat_mul(quat_exp(vec3_from(error + MFL_ATTITUDE)), body->attitude));
}

struct transform mfl_hypothesis_pose(const struct mfl_hypothesis *hypothesis)
{
    struct vec3 half = vec3_scale(mfl_state_vector(hypothesis, MFL_ATTITUDE), 0.5);
    return (struct transform){
        vec3_add(hypothesis->body.position_m, mfl_state_vector(hypothesis, MFL_POSITION)),
        quat_normalized(quat_mul((struct quat){half.x, half.y, half.z, 1}, hypothesis->body.attitude))};
}

struct mfl_stride mfl_stride_of(const struct mfl_model *model, const struct mfl_batch *batch, double pace_mps,
                                struct mfl_habits habits)
{
    const struct mfl_parameters *p = model->parameters;
    double travel_m = hypot(pace_mps, p->least_pace) * batch->elapsed_s;
    struct mfl_stride stride = {batch,
                                travel_m,
                                habits,
                                exp(-travel_m / p->bump_length),
                                exp(-travel_m / (p->error_length * model->length_m)),
                                exp(-travel_m / (p->offset_length * model->length_m))};
    for (size_t i = 0; i < model->markovs.count; i++) {
        double kept = exp(-batch->elapsed_s / model->markovs.items[i].time_s);
        stride.markovs[i].kept = kept;
        stride.markovs[i].noise = (1 - square(kept)) * square(model->markovs.items[i].sigma);
    }
    return stride;
}

static void fade(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                 const struct mfl_stride *stride)
{
    float *kept = filter->factors;
    for (size_t i = 0; i < model->width; i++)
        kept[i] = 1;
    for (size_t i = 0; i < model->markovs.count; i++)
        kept[model->markovs.items[i].state] = (float)stride->markovs[i].kept;
    mfl_motion_fade(model, stride, kept);
    mfl_magnetic_fade(model, stride, kept);
    mfl_filter_fade(filter, &hypothesis->state, kept);
    for (size_t i = 0; i < model->markovs.count; i++)
        *mfl_variance(&hypothesis->state, model->markovs.items[i].state) += (float)stride->markovs[i].noise;
    mfl_motion_renew(model, hypothesis, stride, kept);
}

double mfl_hypothesis_step(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                           const struct mfl_stride *stride)
{
    if (stride->batch->elapsed_s > 0) {
        fade(model, filter, hypothesis, stride);
        mfl_motion_predict(model, filter, hypothesis, stride);
        mfl_aids_update(model, filter, hypothesis, stride->batch);
    }
    double cost = mfl_magnetic_update(model, filter, hypothesis, stride);
    mfl_motion_look_back(model, hypothesis, stride->batch->elapsed_s);
    return cost;
}
