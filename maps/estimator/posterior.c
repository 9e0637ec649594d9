#include "maps/estimator/posterior.h"

#include "proto/base/statistics.h"

static const double REGROUP_S = 0.095;
static const double LONGEST_STEP_S = 0.25, COASTING_STEP_S = 0.15, LONGEST_COAST_S = 6;
static const double SPLIT_SHARE = 0.6; /* Of the variance, what goes into the distance between the three parts. */
static const double SPLIT_RAD = 0.25;  /* A heading that is wider turns the field too far for a straight line. */
enum { MOST_MODES = 5, PART = 32 };
enum { SPEED_AIDS = 1U << MFL_ODOMETRY | 1U << MFL_ACCELEROMETER };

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

void mfl_posterior_release(struct mfl_posterior *posterior)
{
    for (size_t i = 0; i < posterior->room; i++)
        free(posterior->hypotheses[i]);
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
    while (posterior->count &&
           !(all[posterior->count - 1]->cost - all[0]->cost < posterior->model->parameters->prune_cost))
        posterior->count--;
}

static bool same_mode(struct mfl_mode a, struct mfl_mode b)
{
    return a.aids == b.aids && a.calm == b.calm && a.changed == b.changed;
}

static struct vec3 turn_between(const struct mfl_hypothesis *from, const struct mfl_hypothesis *to)
{
    struct quat turn = quat_mul(to->body.attitude, quat_inverse(from->body.attitude));
    return vec3_scale((struct vec3){turn.x, turn.y, turn.z}, turn.w < 0 ? -2 : 2);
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
    struct vec3 turn = turn_between(a, b);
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
    struct vec3 shift_m = vec3_sub(other->body.position_m, into->body.position_m), turn_rad = turn_between(into, other);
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

static void merge_neighbours(struct mfl_posterior *posterior)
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
            if (!isfinite(a->cost + b->cost) || !same_mode(a->mode, b->mode) ||
                !agree(posterior->model, a, b, a->cost - b->cost))
                continue;
            struct mfl_hypothesis *light = a->cost < b->cost ? b : a;
            merge(posterior, light == a ? b : a, light, light->cost);
            light->cost = INFINITY;
        }
    mfl_posterior_prune(posterior);
}

/* All aids; all but the wheels, which slip; and none. Where no aid tells the speed, the drive may be calm. */
static size_t list_modes(unsigned aids, struct mfl_mode modes[MOST_MODES])
{
    unsigned inertial = aids & ~(1U << MFL_ODOMETRY);
    size_t count = 0;
    modes[count++] = (struct mfl_mode){aids};
    modes[count++] = (struct mfl_mode){aids, .changed = true};
    if (inertial != aids && inertial)
        modes[count++] = (struct mfl_mode){inertial};
    if (aids)
        modes[count++] = (struct mfl_mode){0};
    if (!(aids & SPEED_AIDS))
        modes[count++] = (struct mfl_mode){aids, true};
    return count;
}

static double switches_per_s(const struct mfl_parameters *p, struct mfl_mode from, struct mfl_mode to)
{
    if (from.aids != to.aids)
        return from.aids & ~to.aids ? exp(-p->fault_cost) : to.calm || to.changed ? 0 : p->recovery_rate;
    if (from.changed != to.changed)
        return to.calm ? 0 : to.changed ? exp(-p->change_cost) : p->unchange_rate;
    return p->manoeuvre_rate;
}

static void switch_mode(struct mfl_posterior *posterior, struct mfl_hypothesis *from, struct mfl_mode mode,
                        double share)
{
    double cost = from->cost - log(share);
    from->cost -= log1p(-share);
    if (cost - posterior->hypotheses[0]->cost > posterior->model->parameters->prune_cost)
        return;
    for (size_t i = 0; i < posterior->count; i++) {
        struct mfl_hypothesis *into = posterior->hypotheses[i];
        if (same_mode(into->mode, mode) && agree(posterior->model, into, from, cost - into->cost)) {
            merge(posterior, into, from, cost);
            return;
        }
    }
    if (posterior->count < posterior->room)
        add_copy(posterior, from, share / (1 - share))->mode = mode;
}

/* Narrows a hypothesis that is too wide in position or in heading, and puts a copy on either side. */
static bool split(struct mfl_posterior *posterior, struct mfl_hypothesis *hypothesis)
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
        for (size_t i = 0; i < model->width; i++)
            part->state.mean[i] += (float)(side * M_SQRT2) * shift[i];
        mfl_hypothesis_inject(model, part);
    }
    hypothesis->cost += M_LN2;
    return true;
}

static void regroup(struct mfl_posterior *posterior)
{
    struct mfl_mode modes[MOST_MODES];
    size_t mode_count = list_modes(posterior->aids, modes);
    merge_neighbours(posterior);
    size_t count = posterior->count, switching = MFL_MIN(count, mfl_tracking_capacity(posterior->model));
    /* A split must not push out a hypothesis that the bound would miss. Wide ones are merely less efficient. */
    size_t weighty = count;
    while (weighty && posterior->hypotheses[weighty - 1]->cost - posterior->hypotheses[0]->cost >
                          posterior->model->parameters->displaced_cost)
        weighty--;
    for (size_t i = 0; i < count; i++) {
        struct mfl_hypothesis *hypothesis = posterior->hypotheses[i];
        for (size_t m = 0; m < mode_count && i < switching; m++)
            if (!same_mode(hypothesis->mode, modes[m]))
                switch_mode(posterior, hypothesis, modes[m],
                            MFL_MIN(switches_per_s(posterior->model->parameters, hypothesis->mode, modes[m]) *
                                        posterior->ungrouped_s,
                                    0.3));
        if (posterior->count + 2 <= posterior->room && weighty + 2 <= posterior->capacity)
            weighty += 2 * split(posterior, hypothesis);
    }
    posterior->ungrouped_s = 0;
}

static void use_aids(struct mfl_posterior *posterior, unsigned aids)
{
    for (size_t i = 0; i < posterior->count && aids != posterior->aids; i++) {
        struct mfl_mode *mode = &posterior->hypotheses[i]->mode;
        mode->aids = mode->aids == posterior->aids ? aids : mode->aids & aids;
        mode->changed &= mode->aids == aids;
        mode->calm &= mode->aids == aids && !(aids & SPEED_AIDS);
    }
    posterior->aids = aids;
}

static double mean_pace_mps(const struct mfl_posterior *posterior)
{
    double sum_mps = 0, weights = 0;
    for (size_t i = 0; i < MFL_MIN(posterior->count, PART); i++) {
        double weight = expf((float)(posterior->hypotheses[0]->cost - posterior->hypotheses[i]->cost));
        sum_mps += weight * mfl_motion_pace_mps(posterior->model, posterior->hypotheses[i]);
        weights += weight;
    }
    return sum_mps / weights;
}

static void learn_habits(struct mfl_posterior *posterior, const struct mfl_batch *batch, double pace_mps)
{
    const struct mfl_parameters *p = posterior->model->parameters;
    const struct mfl_hypothesis *best = posterior->hypotheses[0];
    struct mfl_habits *habits = &posterior->habits;
    habits->map_ut2 = best->map_ut2;
    if (batch->still_s > MFL_STILL_S || best->sensors == 0)
        return;
    habits->cruise_mps += (pace_mps - habits->cruise_mps) * batch->elapsed_s / (p->cruise_time + batch->elapsed_s);
    double roughness = sqrt(clamp(best->evidence.misfit, p->usual_misfit / 10, 1));
    habits->roughness *= pow(roughness / habits->roughness, batch->elapsed_s / (p->roughness_time + batch->elapsed_s));
}

struct job {
    struct mfl_posterior *posterior;
    const struct mfl_stride *stride;
};

static void step_some(const struct job *job, struct mfl_filter *filter, size_t first, size_t end)
{
    for (size_t i = first; i < end; i++) {
        struct mfl_hypothesis *hypothesis = job->posterior->hypotheses[i];
        hypothesis->step_cost = mfl_hypothesis_step(job->posterior->model, filter, hypothesis, job->stride);
    }
}

static void step_part(void *context, size_t index)
{
    const struct job *job = context;
    struct mfl_filter filter;
    mfl_model_init_filter(job->posterior->model, &filter);
    step_some(job, &filter, index * PART, MFL_MIN((index + 1) * PART, job->posterior->count));
    mfl_filter_release(&filter);
}

/* Only the magnetometers weigh: hypotheses that use different aids could not be compared on those. A sensor that is off
 * the map costs what one costs the likeliest hypothesis that has any on it, and a little more. */
static void reweigh(struct mfl_posterior *posterior, const struct mfl_stride *stride, double tempering)
{
    const struct mfl_parameters *p = posterior->model->parameters;
    struct mfl_hypothesis **all = posterior->hypotheses;
    double least = INFINITY, sensor_cost = 0, sharpening = (MFL_MIN(1 / all[0]->usual_nis, p->sharpness) - 1) / 2;

    for (size_t i = 0; i < posterior->count; i++)
        all[i]->step_cost += sharpening * all[i]->nis;
    for (size_t i = 0; i < posterior->count; i++)
        if (all[i]->sensors && all[i]->cost < least && isfinite(all[i]->step_cost))
            least = all[i]->cost, sensor_cost = all[i]->step_cost / (double)all[i]->sensors;
    double length_m = posterior->model->length_m;
    bool carried =
        all[0]->mode.aids >> MFL_ODOMETRY & 1 && all[0]->evidence.driven_m > 0 && all[0]->evidence.established;
    double straying = p->off_map_cost * (stride->batch->elapsed_s > 0 ? stride->travel_m / length_m : 1);
    for (size_t i = 0; i < posterior->count; i++) {
        double off_map = (double)all[i]->off_map;
        all[i]->step_cost = tempering * (all[i]->step_cost + off_map * sensor_cost) +
                            (off_map > 0 ? straying * off_map / (off_map + (double)all[i]->sensors) : 0);
        /* The map's errors last, so a metre can say only so much against a place that sound wheels have led to. */
        if (carried && vec3_distance(all[i]->body.position_m, all[0]->body.position_m) > length_m / 2)
            all[i]->step_cost =
                MFL_MAX(all[i]->step_cost, all[0]->step_cost - p->rival_gain * stride->travel_m / length_m);
        double unaided_per_s =
            all[i]->mode.aids != posterior->aids ? p->unaided_cost * (1 + log1p(all[i]->evidence.misfit)) : 0;
        all[i]->cost += all[i]->step_cost + (mfl_motion_cost_per_s(posterior->model, all[i], stride) + unaided_per_s) *
                                                stride->batch->elapsed_s;
    }
    mfl_posterior_prune(posterior);
}

/* A step in the readings casts doubt on every place, also on one whose hypothesis was loose enough to absorb it.
 * One that does without an aid may see no step because the aid is at fault. */
static void share_doubt(struct mfl_posterior *posterior)
{
    for (size_t i = 1; i < posterior->count && posterior->hypotheses[0]->stepped_s > 0; i++) {
        struct mfl_hypothesis *hypothesis = posterior->hypotheses[i];
        if (hypothesis->stepped_s == 0 && hypothesis->evidence.established &&
            hypothesis->mode.aids == posterior->hypotheses[0]->mode.aids)
            mfl_evidence_doubt(&hypothesis->evidence, posterior->model->parameters->step_doubt,
                               hypothesis->body.position_m);
    }
}

static void step_once(struct mfl_posterior *posterior, const struct mfl_batch *batch,
                      const struct mfl_executor *executor)
{
    if ((posterior->ungrouped_s += batch->elapsed_s) > REGROUP_S)
        regroup(posterior);
    if (posterior->count == 0)
        return;
    double pace_mps = mean_pace_mps(posterior);
    learn_habits(posterior, batch, pace_mps);
    struct mfl_stride stride = mfl_stride_of(posterior->model, batch, pace_mps, posterior->habits);
    /* The first sight after a hint repeats nothing. */
    double tempering =
        posterior->hypotheses[0]->compared || batch->elapsed_s == 0 ? posterior->model->parameters->tempering : 1;
    struct job job = {posterior, &stride};
    if (executor)
        mfl_execute(executor, (posterior->count + PART - 1) / PART, step_part, &job);
    else
        step_some(&job, &posterior->filter, 0, posterior->count);
    posterior->steps += posterior->count;
    share_doubt(posterior);
    reweigh(posterior, &stride, tempering);
}

void mfl_posterior_step(struct mfl_posterior *posterior, const struct mfl_batch *batch, unsigned set_aside,
                        const struct mfl_executor *executor)
{
    struct mfl_batch last = *batch;
    if (batch->elapsed_s > LONGEST_STEP_S) {
        /* A gap is crossed in short steps, so that hypotheses can fan out. */
        static struct mfl_reading none[MFL_MAX_SENSORS];
        double gap_s = MFL_MIN(batch->elapsed_s, LONGEST_COAST_S), steps = ceil(gap_s / COASTING_STEP_S);
        last.elapsed_s = gap_s / steps;
        last.aids = 0;
        for (int k = 1; k < (int)steps; k++)
            step_once(posterior, &(struct mfl_batch){.elapsed_s = last.elapsed_s, .readings = none}, executor);
    }
    use_aids(posterior, last.aids & ~set_aside);
    step_once(posterior, &last, executor);
}
