#include "maps/estimator/step.h"

#include "maps/estimator/measure/aids.h"
#include "maps/estimator/measure/magnetic.h"
#include "maps/estimator/motion.h"

void mfl_model_init(struct mfl_model *model, const struct mfl_rig *rig, const struct mfl_parameters *parameters)
{
    size_t count = rig->sensor_count;
    *model = (struct mfl_model){rig, parameters, .on_ground = rig->motion != MFL_MOTION_FREE};
    model->speed_axes = rig->motion == MFL_MOTION_DIFFERENTIAL ? 1 : model->on_ground ? 2 : 3;
    model->first_turn_axis = model->on_ground ? 2 : 0;
    model->acceleration = MFL_VELOCITY + model->speed_axes;
    model->turn_rate = model->acceleration + model->speed_axes;
    model->offset = model->turn_rate + 3 - model->first_turn_axis;
    model->sensors = model->offset + 3;
    model->size = model->aids = model->sensors + 6 * count;
    for (const struct mfl_aid_model *const *aid = mfl_aid_models; *aid; aid++) {
        model->aid[(*aid)->input] = model->size;
        (*aid)->declare(model);
    }
    model->width = mfl_row_width(model->size);
    model->likeness = mfl_alloc(count * count, sizeof *model->likeness);
    for (size_t i = 0; i < count; i++) {
        struct vec3 arm_m = rig->sensors[i].position_m;
        model->radius_m +=
            (square(arm_m.x) + square(arm_m.y) + (model->on_ground ? 0 : square(arm_m.z))) / (double)count;
    }
    model->radius_m = sqrt(model->radius_m);
}

void mfl_hypothesis_start(const struct mfl_model *model, struct mfl_hypothesis *hypothesis,
                          const struct mfl_prior *prior)
{
    mfl_hypothesis_clear(model, hypothesis);
    hypothesis->body = prior->body;
    hypothesis->evidence.sum = prior->evidence;
    hypothesis->usual_nis = 1;
    mfl_motion_start(model, hypothesis, prior);
    mfl_magnetic_start(model, hypothesis, prior);
    for (const struct mfl_markov *markov = model->markovs.items; markov < model->markovs.items + model->markovs.count;
         markov++)
        *mfl_variance(&hypothesis->state, markov->state) = (float)square(markov->sigma);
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
    size_t markovs = hypothesis->state.span == model->width ? model->markovs.count : 0;
    for (size_t i = 0; i < markovs; i++)
        kept[model->markovs.items[i].state] = (float)stride->markovs[i].kept;
    mfl_motion_fade(model, stride, kept);
    mfl_magnetic_fade(model, stride, kept);
    mfl_filter_fade(filter, &hypothesis->state, kept);
    for (size_t i = 0; i < markovs; i++)
        *mfl_variance(&hypothesis->state, model->markovs.items[i].state) += (float)stride->markovs[i].noise;
    mfl_motion_renew(model, hypothesis, stride, kept);
}

double mfl_hypothesis_step(const struct mfl_model *model, struct mfl_filter *filter, struct mfl_hypothesis *hypothesis,
                           const struct mfl_stride *stride)
{
    /* The aids' states cost nothing until there are aids. */
    if (stride->batch->aids)
        hypothesis->state.span = model->width;
    if (stride->batch->elapsed_s > 0) {
        fade(model, filter, hypothesis, stride);
        mfl_motion_predict(model, filter, hypothesis, stride);
        mfl_aids_update(model, filter, hypothesis, stride->batch);
    }
    double cost = mfl_magnetic_update(model, filter, hypothesis, stride);
    mfl_motion_look_back(model, hypothesis, stride->batch->elapsed_s);
    return cost;
}
