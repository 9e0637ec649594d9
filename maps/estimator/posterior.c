/* Passes weight between the modes, steps each hypothesis, and weighs it by the readings. */
#include "maps/estimator/posterior.h"

static const double REGROUP_S = 0.095;
static const double LONGEST_STEP_S = 0.25, COASTING_STEP_S = 0.15, LONGEST_COAST_S = 6;
static const double LIKELY_COST = 2;
enum { MOST_MODES = 5, PART = 32 };
enum { SPEED_AIDS = 1U << MFL_ODOMETRY | 1U << MFL_ACCELEROMETER };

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

static void regroup(struct mfl_posterior *posterior)
{
    struct mfl_mode modes[MOST_MODES];
    size_t mode_count = list_modes(posterior->aids, modes);
    mfl_posterior_merge(posterior);
    size_t count = posterior->count, switching = MFL_MIN(count, mfl_tracking_capacity(posterior->model));
    /* A split must not push out a hypothesis that the bound would miss. Wide ones are merely less efficient. */
    size_t weighty = count;
    while (weighty && posterior->hypotheses[weighty - 1]->cost - posterior->hypotheses[0]->cost >
                          posterior->model->parameters->minor_cost)
        weighty--;
    for (size_t i = 0; i < count; i++) {
        struct mfl_hypothesis *hypothesis = posterior->hypotheses[i];
        for (size_t m = 0; m < mode_count && i < switching; m++)
            if (!mfl_same_mode(hypothesis->mode, modes[m]))
                mfl_posterior_switch(posterior, hypothesis, modes[m],
                                     MFL_MIN(switches_per_s(posterior->model->parameters, hypothesis->mode, modes[m]) *
                                                 posterior->ungrouped_s,
                                             0.3));
        if (posterior->count + 2 <= posterior->room && weighty + 2 <= posterior->capacity)
            weighty += 2 * mfl_posterior_split(posterior, hypothesis);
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
    for (size_t i = 0; i < MFL_MIN(posterior->count, PART) && posterior->hypotheses[i]->cost - best->cost < LIKELY_COST;
         i++)
        habits->map_ut2 =
            MFL_MAX(habits->map_ut2, best->map_ut2 + mfl_others_share(posterior->model) *
                                                         (posterior->hypotheses[i]->map_ut2 - best->map_ut2));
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
                               hypothesis->body.position_m, posterior->model->length_m);
    }
}

static void step_once(struct mfl_posterior *posterior, const struct mfl_batch *batch,
                      const struct mfl_executor *executor)
{
    /* Before the first sight, a hint and its rougher copy would be taken for one. */
    if ((posterior->ungrouped_s += batch->elapsed_s) > REGROUP_S && posterior->count &&
        posterior->hypotheses[0]->compared)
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
