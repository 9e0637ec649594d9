#include "maps/estimator/estimate.h"

static const double NEIGHBOUR_LENGTHS = 2; /* A hypothesis that is further off is a rival, not a correction. */
static const double NEGLIGIBLE = 1e-6;
enum { MOST_COMPONENTS = 64 };

static void pose_apart(struct transform from, struct transform to, double apart[6])
{
    struct vec3 shift_m = vec3_sub(to.position_m, from.position_m);
    struct quat turn = quat_mul(to.attitude, quat_inverse(from.attitude));
    double twice = turn.w < 0 ? -2 : 2;
    apart[0] = shift_m.x, apart[1] = shift_m.y, apart[2] = shift_m.z;
    apart[3] = twice * turn.x, apart[4] = twice * turn.y, apart[5] = twice * turn.z;
}

/* Sums moments about the likeliest hypothesis, which out->body holds. */
static void add_moments(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis, double share,
                        double mean[6], struct mfl_estimate *out)
{
    struct mfl_rates rates = mfl_motion_rates(model, hypothesis);
    double apart[6], inflation = mfl_inflation(model->parameters, &hypothesis->evidence);
    pose_apart(out->body, mfl_hypothesis_pose(hypothesis), apart);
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

void mfl_estimate_from(const struct mfl_posterior *posterior, size_t most, double t_s, struct mfl_estimate *out)
{
    const struct mfl_model *model = posterior->model;
    struct mfl_hypothesis *const *all = posterior->hypotheses, *best = all[0];
    struct mfl_component components[MOST_COMPONENTS];
    size_t count = 0;
    double weights = 0;
    *out = (struct mfl_estimate){t_s, mfl_hypothesis_pose(best)};
    for (size_t i = 0; i < posterior->count; i++) {
        double weight = expf((float)(best->cost - all[i]->cost));
        weights += weight;
        if (i < MFL_MIN(most, MOST_COMPONENTS) && weight > NEGLIGIBLE)
            components[count++] =
                (struct mfl_component){weight, vec3_distance(all[i]->body.position_m, best->body.position_m)};
    }
    for (size_t i = 0; i < count; i++)
        components[i].share /= weights;
    take_mean(posterior, components, count, out);

    double rivals = 1;
    for (size_t i = 0; i < count; i++) {
        struct vec3 widest;
        double variance_m2 =
            mfl_widest_variance(all[i]->state.covariance, MFL_POSITION, model->on_ground ? 2 : 3, &widest);
        rivals -= components[i].apart_m < NEIGHBOUR_LENGTHS * model->length_m ? components[i].share : 0;
        components[i].apart_m = vec3_distance(all[i]->body.position_m, out->body.position_m);
        components[i].variance_m2 = mfl_inflation(model->parameters, &all[i]->evidence) * variance_m2 +
                                    mfl_survey_variance_m2(model->parameters, model->length_m);
    }
    out->findings =
        (struct mfl_findings){best->evidence, mfl_bound_m(components, count), .rivalled = rivals > MFL_RISK,
                              .stepped = best->stepped_s > 0 || !best->compared, .off_map = best->off_map > 0};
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
