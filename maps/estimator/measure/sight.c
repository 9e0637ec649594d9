/* What one update of a hypothesis shows of whether its place is right. */
#include "maps/estimator/measure/magnetic.h"

static const double DIPOLE_FREEDOMS = 6, PULL_ARM_LENGTHS = 4;
static const double STANDING_MPS = 0.04, STANDING_RADPS = 0.1;

/* The freedoms that the pose has to fit the readings with. Aids take most of them away. */
static double freedoms(const struct mfl_model *model, unsigned aids)
{
    double moves = aids & 1U << MFL_ODOMETRY ? 0.2 : aids & 1U << MFL_ACCELEROMETER ? 0.6 : 1;
    double turns = aids & (1U << MFL_ODOMETRY | 1U << MFL_GYROSCOPE) ? 0.2 : 1;
    return moves * (double)model->speed_axes + turns * (double)(3 - model->first_turn_axis);
}

/* A real magnet rides with the robot. One that flits about, or has never been strong, may have been made up to hide a
 * wrong place, so its field still counts as misfit. */
static void put_back_dipole(const struct mfl_model *model, const struct mfl_hypothesis *hypothesis,
                            const struct mfl_comparison *comparison, struct vec3 *misfits_ut)
{
    const struct mfl_dipole *dipole = &hypothesis->dipole;
    double flitting = MFL_MIN(vec3_norm(dipole->wander) / model->parameters->magnet_wander, 1);
    double share = dipole->faintness * MFL_MAX(square(square(flitting)), square(dipole->faintness));
    for (size_t k = 0; k < comparison->count; k++) {
        struct vec3 magnet_ut = mfl_dipole_field_ut(dipole, model->rig->sensors[comparison->sensors[k]].position_m);
        misfits_ut[k] = vec3_add_scaled(misfits_ut[k], mat3_apply(&comparison->rotation, magnet_ut), share);
    }
}

/* Forward, sideways or NaN, and about the vertical. */
static bool wheels_stand(struct vec3 rates)
{
    return fabs(rates.x) < STANDING_MPS && !(fabs(rates.y) > STANDING_MPS) && fabs(rates.z) < STANDING_RADPS;
}

void mfl_sight_begin(struct mfl_sight *sight, const struct mfl_hypothesis *hypothesis, const struct mfl_stride *stride,
                     size_t count)
{
    const struct mfl_batch *batch = stride->batch;
    unsigned aids = hypothesis->mode.aids & batch->aids;
    sight->count = count;
    sight->place_m = hypothesis->body.position_m;
    sight->travel_m = stride->travel_m;
    sight->elapsed_s = batch->elapsed_s;
    sight->still = batch->still_s > MFL_STILL_S;
    sight->wheeled = aids & 1U << MFL_ODOMETRY;
    sight->standing = sight->wheeled && wheels_stand(batch->aid[MFL_ODOMETRY].mean);
    sight->steered = aids >> MFL_GYROSCOPE & 1;
}

void mfl_sight_first(struct mfl_sight *sight, const struct mfl_model *model, const struct mfl_filter *filter,
                     struct mfl_hypothesis *hypothesis)
{
    /* Nothing has been fitted yet, so all that is unknown counts as expected misfit. */
    sight->map_ut2 = sight->freedoms = 0;
    for (size_t row = 0; row < filter->row_count; row++)
        sight->map_ut2 += mfl_matrix_row(filter->innovation, row)[row] / (double)filter->row_count;
    for (size_t k = 0; k < sight->count; k++)
        sight->misfit_ut[k] = mfl_residual_ut(filter, k);
    mfl_evidence_begin(&hypothesis->evidence, model->parameters, model->length_m, sight);
    sight->map_ut2 = hypothesis->map_ut2;
}

void mfl_sight_finish(struct mfl_sight *sight, const struct mfl_model *model, const struct mfl_filter *filter,
                      const struct mfl_hypothesis *hypothesis, const struct mfl_comparison *comparison, unsigned aids)
{
    const float *moved = hypothesis->state.mean;
    sight->pull_m = (struct vec3){moved[MFL_POSITION], moved[MFL_POSITION + 1],
                                  moved[MFL_ATTITUDE + 2] * PULL_ARM_LENGTHS * model->length_m};
    for (size_t k = 0; k < comparison->count; k++)
        sight->misfit_ut[k] = vec3_add(mfl_state_vector(hypothesis, mfl_error_state(model, comparison->sensors[k])),
                                       mfl_state_vector(hypothesis, model->offset));
    sight->residual_ut = (struct vec3){0};
    for (size_t k = 0; k < comparison->count && !hypothesis->dipole.present; k++)
        sight->residual_ut =
            vec3_add_scaled(sight->residual_ut, mfl_residual_ut(filter, k), 1 / (double)comparison->count);
    sight->freedoms = freedoms(model, hypothesis->mode.aids & aids) + DIPOLE_FREEDOMS * hypothesis->dipole.present;
    sight->surprise =
        hypothesis->dipole.present ? model->parameters->magnet_surprise : hypothesis->nis / (double)filter->row_count;
    if (hypothesis->dipole.present)
        put_back_dipole(model, hypothesis, comparison, sight->misfit_ut);
}
