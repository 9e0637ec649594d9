/* Keeps the sum of Gaussians small, and each of them narrow. */
#include "maps/estimator/posterior.h"
#include "proto/base/statistics.h"

static const double SPLIT_SHARE = 0.6;       /* Of the variance, what goes into the distance between the three parts. */
static const double NEGLIGIBLE_SHARE = 0.02; /* Of a merger, in which it brings only its weight. */
static const double SPLIT_RAD = 0.25;        /* A heading that is wider turns the field too far for a straight line. */

/* For finding neighbours. */
struct mfl_place {
    double x_m, reach_m;
    struct mfl_hypothesis *hypothesis;
};

size_t mfl_tracking_capacity(const struct mfl_model *model)
{
    return (size_t)clamp(40 * square(32 / (double)model->width), 3, 40);
}

void mfl_posterior_init(struct mfl_posterior *posterior, const struct mfl_model *model, size_t capacity)
{
    size_t room = capacity + MFL_MAX(capacity / 3, 3);
    *posterior = (struct mfl_posterior){
        model,
        .capacity = capacity,
        .habits = {model->parameters->usual_speed, .roughness = sqrt(model->parameters->first_misfit)},
        .room = room,
        .hypotheses = mfl_alloc(room, sizeof *posterior->hypotheses),
        .places = mfl_alloc(room, sizeof *posterior->places),
        .apart = mfl_alloc(model->width, sizeof(float))};
    mfl_model_init_filter(model, &posterior->filter);
}

void mfl_posterior_reserve(struct mfl_posterior *posterior)
{
    while (mfl_posterior_add(posterior))
        continue;
    posterior->count = 0;
}

void mfl_posterior_trim(struct mfl_posterior *posterior)
{
    for (size_t i = posterior->count; i < posterior->room; i++) {
        free(posterior->hypotheses[i]);
        posterior->hypotheses[i] = NULL;
    }
}

void mfl_posterior_release(struct mfl_posterior *posterior)
{
    posterior->count = 0;
    mfl_posterior_trim(posterior);
    free(posterior->hypotheses);
    free(posterior->places);
    free(posterior->apart);
    mfl_filter_release(&posterior->filter);
}

struct mfl_hypothesis *mfl_posterior_add(struct mfl_posterior *posterior)
{
    if (posterior->count == posterior->room)
        return NULL;
    struct mfl_hypothesis **slot = &posterior->hypotheses[posterior->count++];
    return *slot = *slot ? *slot : mfl_hypothesis_create(posterior->model);
}

static struct mfl_hypothesis *add_copy(struct mfl_posterior *posterior, const struct mfl_hypothesis *from, double share)
{
    struct mfl_hypothesis *copy = mfl_posterior_add(posterior);
    mfl_hypothesis_copy(posterior->model, copy, from);
    copy->cost -= log(share);
    return copy;
}

static int by_cost(const void *a, const void *b)
{
    return mfl_compare_doubles(&(*(struct mfl_hypothesis *const *)a)->cost,
                               &(*(struct mfl_hypothesis *const *)b)->cost);
}

void mfl_posterior_prune(struct mfl_posterior *posterior)
{
    struct mfl_hypothesis **all = posterior->hypotheses;
    for (size_t i = 0; i < posterior->count; i++)
        if (!isfinite(all[i]->cost + all[i]->body.position_m.x + all[i]->body.attitude.w) ||
            !(*mfl_variance(&all[i]->state, MFL_POSITION) > 0))
            all[i]->cost = INFINITY;
    qsort(all, posterior->count, sizeof *all, by_cost);
    posterior->count = MFL_MIN(posterior->count, posterior->capacity);
    const struct mfl_parameters *p = posterior->model->parameters;
    size_t few = mfl_tracking_capacity(posterior->model);
    while (posterior->count &&
           !(all[posterior->count - 1]->cost - all[0]->cost < (posterior->count > few ? p->minor_cost : p->prune_cost)))
        posterior->count--;
}

static double both(const struct mfl_hypothesis *a, const struct mfl_hypothesis *b, size_t i, size_t j)
{
    return mfl_matrix_row(a->state.covariance, i)[j] + mfl_matrix_row(b->state.covariance, i)[j];
}

/* Whether one Gaussian would do for both. A light one changes the other little, so it may lie further off. */
static bool agree(const struct mfl_model *model, const struct mfl_hypothesis *a, const struct mfl_hypothesis *b,
                  double cost_apart)
{
    struct vec3 d = vec3_sub(b->body.position_m, a->body.position_m);
    if (vec3_dot(d, d) > square(model->length_m))
        return false;
    double gate = model->parameters->merge_gate * (1 + fabs(cost_apart) / 3);
    double xx = both(a, b, 0, 0), xy = both(a, b, 0, 1), yy = both(a, b, 1, 1);
    double distance2 = (yy * square(d.x) - 2 * xy * d.x * d.y + xx * square(d.y)) / (xx * yy - square(xy));
    distance2 += model->on_ground ? 0 : square(d.z) / both(a, b, 2, 2);
    for (size_t i = MFL_VELOCITY; i < model->acceleration; i++)
        distance2 += square(b->state.mean[i] - a->state.mean[i]) / both(a, b, i, i);
    if (!(distance2 < gate))
        return false;
    struct vec3 turn = mfl_turn_between(a->body.attitude, b->body.attitude);
    for (size_t axis = model->first_turn_axis; axis < 3; axis++)
        distance2 += square(vec3_at(turn, (int)axis)) / both(a, b, MFL_ATTITUDE + axis, MFL_ATTITUDE + axis);
    return distance2 < gate;
}

/* Adds `other`, with the weight that this cost stands for. */
static void merge(struct mfl_posterior *posterior, struct mfl_hypothesis *into, const struct mfl_hypothesis *other,
                  double cost)
{
    const struct mfl_model *model = posterior->model;
    double share = 1 / (1 + exp(cost - into->cost));
    if (share < NEGLIGIBLE_SHARE) {
        into->cost += log1p(-share);
        return;
    }
    struct vec3 shift_m = vec3_sub(other->body.position_m, into->body.position_m),
                turn_rad = mfl_turn_between(into->body.attitude, other->body.attitude);
    for (size_t i = 0; i < model->width; i++)
        posterior->apart[i] = other->state.mean[i] - into->state.mean[i];
    for (int axis = 0; axis < 3; axis++) {
        posterior->apart[MFL_POSITION + axis] += axis < 2 || !model->on_ground ? (float)vec3_at(shift_m, axis) : 0;
        posterior->apart[MFL_ATTITUDE + axis] += axis == 2 || !model->on_ground ? (float)vec3_at(turn_rad, axis) : 0;
    }
    mfl_filter_merge(&posterior->filter, &into->state, &other->state, posterior->apart, share);
    mfl_hypothesis_inject(model, into);
    double sum = into->evidence.sum + share * (other->evidence.sum - into->evidence.sum);
    if (share > 0.5) {
        into->evidence = other->evidence;
        into->dipole = other->dipole;
        into->stepped_s = other->stepped_s;
    }
    into->evidence.sum =
        into->evidence.established == other->evidence.established || share > 0.5 ? sum : into->evidence.sum;
    into->recent_ut2 = vec3_add_scaled(into->recent_ut2, vec3_sub(other->recent_ut2, into->recent_ut2), share);
    into->cost = share > 0.5 ? cost + log(share) : into->cost + log(1 - share);
}

static int by_x(const void *a, const void *b)
{
    return mfl_compare_doubles(&((const struct mfl_place *)a)->x_m, &((const struct mfl_place *)b)->x_m);
}

void mfl_posterior_merge(struct mfl_posterior *posterior)
{
    struct mfl_place *places = posterior->places, *end = places + posterior->count;
    for (size_t i = 0; i < posterior->count; i++) {
        struct mfl_hypothesis *hypothesis = posterior->hypotheses[i];
        places[i] = (struct mfl_place){hypothesis->body.position_m.x,
                                       2 * sqrtf(*mfl_variance(&hypothesis->state, MFL_POSITION)), hypothesis};
    }
    qsort(places, posterior->count, sizeof *places, by_x);
    for (struct mfl_place *one = places; one < end; one++)
        for (struct mfl_place *other = one + 1; other < end && other->x_m - one->x_m < one->reach_m; other++) {
            struct mfl_hypothesis *a = one->hypothesis, *b = other->hypothesis;
            if (!isfinite(a->cost + b->cost) || !mfl_same_mode(a->mode, b->mode) ||
                !agree(posterior->model, a, b, a->cost - b->cost))
                continue;
            struct mfl_hypothesis *light = a->cost < b->cost ? b : a;
            merge(posterior, light == a ? b : a, light, light->cost);
            light->cost = INFINITY;
        }
    mfl_posterior_prune(posterior);
}

void mfl_posterior_switch(struct mfl_posterior *posterior, struct mfl_hypothesis *from, struct mfl_mode mode,
                          double share)
{
    double cost = from->cost - log(share);
    from->cost -= log1p(-share);
    if (cost - posterior->hypotheses[0]->cost > posterior->model->parameters->prune_cost)
        return;
    for (size_t i = 0; i < posterior->count; i++) {
        struct mfl_hypothesis *into = posterior->hypotheses[i];
        if (mfl_same_mode(into->mode, mode) && agree(posterior->model, into, from, cost - into->cost)) {
            merge(posterior, into, from, cost);
            return;
        }
    }
    if (posterior->count < posterior->room)
        add_copy(posterior, from, share / (1 - share))->mode = mode;
}

bool mfl_posterior_split(struct mfl_posterior *posterior, struct mfl_hypothesis *hypothesis)
{
    const struct mfl_model *model = posterior->model;
    struct mfl_filter *filter = &posterior->filter;
    struct vec3 axis;
    double too_wide = mfl_widest_variance(hypothesis->state.covariance, MFL_POSITION, model->on_ground ? 2 : 3, &axis) /
                      square(model->parameters->split_width * model->length_m);
    size_t first = MFL_POSITION;
    if (too_wide <= 1)
        too_wide =
            mfl_widest_variance(hypothesis->state.covariance, first = MFL_ATTITUDE, 3, &axis) / square(SPLIT_RAD);
    if (!(too_wide > 1))
        return false;
    filter->row_count = 0;
    struct mfl_row *row = mfl_filter_row(filter, 0, 0);
    for (size_t k = 0; k < 3; k++)
        mfl_row_add(row, first + k, vec3_at(axis, (int)k));
    const float *shift = mfl_filter_narrow(filter, &hypothesis->state, SPLIT_SHARE);
    for (int side = -1; side <= 1; side += 2) {
        struct mfl_hypothesis *part = add_copy(posterior, hypothesis, 0.25);
        for (size_t i = 0; i < part->state.span; i++)
            part->state.mean[i] += (float)(side * M_SQRT2) * shift[i];
        mfl_hypothesis_inject(model, part);
    }
    hypothesis->cost += M_LN2;
    return true;
}
