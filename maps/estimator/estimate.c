#include "maps/estimator/estimate.h"

static const double NEIGHBOUR_LENGTHS = 2; /* A hypothesis that is further off is a rival, not a correction. */
static const double SAME_PLACE_LENGTHS = 0.24, CHANGED_KINSHIP = 0.3;
static const double NEGLIGIBLE = 1e-6;
enum { MOST_COMPONENTS = 64 };

/* Sums moments about the likeliest hypothesis, which out->body holds. */
static void add_moments(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis, double share,
                        double mean[6], struct mfl_estimate *out)
{
    struct mfl_rates rates = mfl_motion_rates(model, hypothesis);
    struct transform pose = mfl_hypothesis_pose(hypothesis);
    struct vec3 shift_m = vec3_sub(pose.position_m, out->body.position_m);
    struct vec3 turn_rad = mfl_turn_between(out->body.attitude, pose.attitude);
    double apart[6] = {shift_m.x, shift_m.y, shift_m.z, turn_rad.x, turn_rad.y, turn_rad.z};
    double inflation = mfl_inflation(model->parameters, &hypothesis->evidence);
    for (size_t i = 0; i < 6; i++) {
        mean[i] += share * apart[i];
        for (size_t j = 0; j < 6; j++)
            out->covariance[i][j] +=
                share * (inflation * mfl_matrix_row(hypothesis->state.covariance, i)[j] + apart[i] * apart[j]);
    }
    out->velocity_mps = vec3_add_scaled(out->velocity_mps, rates.velocity_mps, share);
    out->acceleration_mps2 = vec3_add_scaled(out->acceleration_mps2, rates.acceleration_mps2, share);
    out->turn_radps = vec3_add_scaled(out->turn_radps, rates.turn_radps, share);
    out->speed_variance += share * *mfl_variance(&hypothesis->state, MFL_VELOCITY);
}

static void take_mean(const struct mfl_posterior *posterior, const struct mfl_component *components, size_t count,
                      struct mfl_estimate *out)
{
    const struct mfl_model *model = posterior->model;
    double near_m = NEIGHBOUR_LENGTHS * model->length_m, weights = 0, mean[6] = {0};
    for (size_t i = 0; i < count; i++)
        weights += components[i].apart_m < near_m ? components[i].share : 0;
    for (size_t i = 0; i < count; i++)
        if (components[i].apart_m < near_m && components[i].share > weights * 1e-3)
            add_moments(model, posterior->hypotheses[i], components[i].share / weights, mean, out);
    for (size_t i = 0; i < 6; i++)
        for (size_t j = 0; j < 6; j++)
            out->covariance[i][j] +=
                (i == j && i < 3 ? mfl_survey_variance_m2(model->parameters, model->length_m) : 0) - mean[i] * mean[j];
    out->body.position_m = vec3_add(out->body.position_m, vec3_from(mean));
    out->body.attitude = quat_normalized(quat_mul(quat_exp(vec3_from(mean + 3)), out->body.attitude));
}

/* From 0 to 1, how far another hypothesis is merely the likeliest one's own spread. It is not if it supposes another
 * place, a failed aid, or another mode at the same place. */
static double kinship(const struct mfl_hypothesis *best, const struct mfl_hypothesis *other, double apart_lengths)
{
    if (apart_lengths >= NEIGHBOUR_LENGTHS || other->mode.aids != best->mode.aids)
        return 0;
    double spread = square(apart_lengths) / (square(apart_lengths) + square(SAME_PLACE_LENGTHS));
    return other->mode.changed == best->mode.changed ? spread : CHANGED_KINSHIP * spread;
}

/* Gives the first `most` their shares and their distances from the likeliest, whose spread is as sharp as its
 * covariance. */
static size_t share_out(const struct mfl_posterior *posterior, size_t most, struct mfl_component *components)
{
    struct mfl_hypothesis *const *all = posterior->hypotheses;
    double weights = 0, sharpening = mfl_sharpening(posterior->model->parameters, &all[0]->evidence);
    size_t count = 0;
    for (size_t i = 0; i < posterior->count; i++) {
        double apart_m = vec3_distance(all[i]->body.position_m, all[0]->body.position_m);
        double power = 1 + (sharpening - 1) * kinship(all[0], all[i], apart_m / posterior->model->length_m);
        double weight = expf((float)(power * (all[0]->cost - all[i]->cost)));
        weights += weight;
        if (i < most)
            components[count++] = (struct mfl_component){weight, apart_m};
    }
    for (size_t i = 0; i < count; i++)
        components[i].share /= weights;
    return count;
}

/* A doubtful heading turns into a wrong place sooner than the filter learns of it, and a poor map may have drawn the
 * pose the wrong way. */
static double published_variance_m2(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis)
{
    const struct mfl_parameters *p = model->parameters;
    struct vec3 widest;
    return mfl_inflation(p, &hypothesis->evidence) *
               mfl_widest_variance(hypothesis->state.covariance, MFL_POSITION, model->on_ground ? 2 : 3, &widest) +
           square(p->heading_arm * model->length_m) * *mfl_variance(&hypothesis->state, MFL_ATTITUDE + 2) +
           square(p->pull_share * vec3_norm(hypothesis->evidence.pull_m)) + mfl_survey_variance_m2(p, model->length_m);
}

void mfl_estimate_from(const struct mfl_posterior *posterior, size_t most, double t_s, double alert_limit_m,
                       struct mfl_estimate *out)
{
    const struct mfl_model *model = posterior->model;
    struct mfl_hypothesis *const *all = posterior->hypotheses, *best = all[0];
    struct mfl_component components[MOST_COMPONENTS];
    size_t count = share_out(posterior, MFL_MIN(most, MOST_COMPONENTS), components), weighty = 0;
    *out = (struct mfl_estimate){t_s, mfl_hypothesis_pose(best)};
    take_mean(posterior, components, count, out);

    double rivals = 1;
    for (size_t i = 0; i < count; i++) {
        rivals -= components[i].apart_m < NEIGHBOUR_LENGTHS * model->length_m ? components[i].share : 0;
        if (components[i].share > NEGLIGIBLE)
            components[weighty++] = (struct mfl_component){components[i].share,
                                                           vec3_distance(all[i]->body.position_m, out->body.position_m),
                                                           published_variance_m2(model, all[i])};
    }
    out->findings = (struct mfl_findings){
        best->evidence, mfl_bound_m(model->parameters, model->length_m, alert_limit_m, components, weighty),
        .rivalled = rivals > MFL_RISK, .stepped = best->stepped_s > 0 || !best->compared, .off_map = best->off_map > 0};
}

void mfl_estimate_pose(const struct mfl_estimate *estimate, double now_s, double frame_sigma_m, double alert_limit_m,
                       struct mfl_pose *pose)
{
    double age_s = now_s - estimate->t_s, added_m2 = estimate->speed_variance * square(age_s) + square(frame_sigma_m);
    struct mfl_findings findings = estimate->findings;
    pose->velocity_mps = vec3_add_scaled(estimate->velocity_mps, estimate->acceleration_mps2, age_s);
    pose->angular_velocity_radps = estimate->turn_radps;
    pose->body.position_m =
        vec3_add_scaled(estimate->body.position_m, vec3_add(estimate->velocity_mps, pose->velocity_mps), age_s / 2);
    pose->body.attitude = quat_mul(quat_exp(vec3_scale(estimate->turn_radps, age_s)), estimate->body.attitude);
    for (size_t i = 0; i < 6; i++)
        for (size_t j = 0; j < 6; j++)
            pose->covariance[i][j] = estimate->covariance[i][j] + (i == j && i < 2 ? added_m2 : 0);
    findings.bound_m += 2 * sqrt(added_m2);
    mfl_judge(alert_limit_m, &findings, pose);
}
