#include "maps/estimator/model.h"

#include <string.h>

#include "maps/estimator/ground.h"

/* Of the map's error, what no two sensors share however close they are: their own gains and mountings. */
static const double OWN_SHARE = 0.1;

void mfl_model_declare(struct mfl_model *model, double sigma, double time_s)
{
    *MFL_PUSH(&model->markovs) = (struct mfl_markov){model->size++, sigma, time_s};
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
    hypothesis->state.mean = numbers + model->width * model->width;
    hypothesis->state.covariance = (struct mfl_matrix){numbers, model->width};
}

struct mfl_hypothesis *mfl_hypothesis_create(const struct mfl_model *model)
{
    return mfl_alloc_aligned(1, mfl_hypothesis_bytes(model));
}

void mfl_hypothesis_clear(const struct mfl_model *model, struct mfl_hypothesis *hypothesis)
{
    memset(hypothesis, 0, mfl_hypothesis_bytes(model));
    point_at_numbers(model, hypothesis);
    hypothesis->state.span = mfl_row_width(model->aids);
}

void mfl_hypothesis_copy(const struct mfl_model *model, struct mfl_hypothesis *to, const struct mfl_hypothesis *from)
{
    memcpy(to, from, mfl_hypothesis_bytes(model));
    point_at_numbers(model, to);
}

static size_t state_in_whole(const struct mfl_model *model, const struct mfl_model *part, const uint8_t *sensors,
                             size_t state)
{
    if (state >= part->aids)
        return model->aids + state - part->aids;
    return state < model->sensors
               ? state
               : mfl_bias_state(model, sensors[(state - model->sensors) / 6]) + (state - model->sensors) % 6;
}

void mfl_hypothesis_adopt(const struct mfl_model *model, struct mfl_hypothesis *to, const struct mfl_model *part,
                          const struct mfl_hypothesis *from, const uint8_t *sensors)
{
    *to = *from;
    point_at_numbers(model, to);
    to->state.span = from->state.span == part->width ? model->width : mfl_row_width(model->aids);
    for (size_t i = 0; i < part->size; i++) {
        size_t state = state_in_whole(model, part, sensors, i);
        to->state.mean[state] = from->state.mean[i];
        for (size_t j = 0; j < part->size; j++)
            mfl_matrix_row(to->state.covariance, state)[state_in_whole(model, part, sensors, j)] =
                mfl_matrix_row(from->state.covariance, i)[j];
    }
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
