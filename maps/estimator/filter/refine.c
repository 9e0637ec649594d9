/* Where the readings are far sharper than the cloud, one lucky sample takes all the weight, and its other coordinates
 * are mere chance. A filter made linear there would wander, so one Gauss-Newton step follows the sampling. */
#include "maps/estimator/filter/inner.h"
#include "proto/base/memory.h"

enum { RESIDUAL = MFL_POSE_AXES };

static struct vec3 widened(const float v[3])
{
    return (struct vec3){v[0], v[1], v[2]};
}

/* Three rows of slopes by the cloud's draws, each with its residual at the cloud's centre. */
static void fill_rows(const struct mfl_cloud *cloud, const struct mfl_patch *patch, const double *matched,
                      double rows[3][MFL_ROW_STEP])
{
    struct mat3 gradient;
    struct vec3 arm_m = widened(patch->arm_m), seen_ut = widened(patch->seen_ut), turn_rad = vec3_from(matched + 3);
    struct vec3 moved_m = vec3_add(vec3_from(matched), vec3_cross(turn_rad, arm_m));
    struct vec3 off_ut = vec3_sub(seen_ut, mfl_patch_field(patch, moved_m, &gradient));
    struct vec3 left_ut = vec3_add(off_ut, vec3_cross(turn_rad, seen_ut));
    double weight = sqrt(2 * patch->weight / (1 + patch->weight * vec3_dot(left_ut, left_ut) / patch->ceiling));
    off_ut = vec3_add(off_ut, mat3_apply(&gradient, moved_m));
    for (int axis = 0; axis < 3; axis++) {
        struct vec3 by_shift = vec3_from(gradient.m[axis]);
        struct vec3 by_turn = slope_by_turn(by_shift, arm_m, seen_ut, axis);
        double slopes[MFL_POSE_AXES] = {by_shift.x, by_shift.y, by_shift.z, by_turn.x, by_turn.y, by_turn.z};
        for (int k = 0; k < MFL_POSE_AXES; k++) {
            double sum = 0;
            for (int i = k; i < MFL_POSE_AXES; i++)
                sum += slopes[i] * cloud->spread[i][k];
            rows[axis][k] = weight * sum;
        }
        rows[axis][RESIDUAL] = weight * vec3_at(off_ut, axis);
        rows[axis][RESIDUAL + 1] = 0;
    }
}

void mfl_refine_match(const struct mfl_kernel *kernel, const struct mfl_cloud *cloud, const struct mfl_patch *patches,
                      size_t patch_count, double matched[MFL_POSE_AXES])
{
    double rows[MFL_MAX_SENSORS][3][MFL_ROW_STEP], values[2][MFL_ROW_STEP * MFL_ROW_STEP] = {{0}};
    struct matrix normal = {values[0], MFL_ROW_STEP}, root = {values[1], MFL_ROW_STEP};
    for (size_t k = 0; k < patch_count; k++)
        fill_rows(cloud, &patches[k], matched, rows[k]);
    for (size_t i = 0; i < MFL_POSE_AXES; i++)
        matrix_row(normal, i)[i] = 1;
    kernel->gram(normal.values, normal.width, 1, (const double *)rows, 3 * patch_count);
    mfl_cholesky(normal, RESIDUAL + 1, root);
    double *draws = matrix_row(root, RESIDUAL);
    mfl_solve_backward(root, MFL_POSE_AXES, draws);
    for (int i = 0; i < MFL_POSE_AXES; i++) {
        matched[i] = 0;
        for (int k = 0; k <= i; k++)
            matched[i] += cloud->spread[i][k] * draws[k];
    }
}
