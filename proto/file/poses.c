#include "proto/file/poses.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/file/lines.h"
#include "proto/file/number.h"
#include "proto/file/table.h"
#include "proto/file/trajectory.h"

/* Rounding to two decimals moves a unit quaternion's length by 1 %. More means that these are other numbers. */
#define QUATERNION_TOLERANCE 0.05

enum column {
    TIME,
    POSITION,
    ATTITUDE = 4,
    VELOCITY = 8,
    TURN_RATE = 11,
    COVARIANCE = 14,
    RESETS = 23,
    BOUND,
    STATE,
    REASON
};

/* clang-format off */
static const char *const names[] = {
    MFL_TIME_COLUMN, "x|tx|px", "y|ty|py", "z|tz|pz", "qx", "qy", "qz", "qw", "vx", "vy", "vz", "wx", "wy", "wz",
    "cov_xx", "cov_xy", "cov_yy", "cov_zz", "cov_roll", "cov_pitch", "cov_yaw", "cov_x_yaw", "cov_y_yaw",
    "resets", "bound_m", "state", "reason",
};
/* clang-format on */
static const int covariance_terms[RESETS - COVARIANCE][2] = {{0, 0}, {0, 1}, {1, 1}, {2, 2}, {3, 3},
                                                             {4, 4}, {5, 5}, {0, 5}, {1, 5}};

struct mfl_poses {
    struct mfl_table *table;
};

enum mfl_poses_form mfl_poses_form_of(const char *path)
{
    const char *dot = strrchr(path, '.');
    return dot && strcasecmp(dot, ".tum") == 0 ? MFL_POSES_TUM : MFL_POSES_CSV;
}

void mfl_poses_write_header(FILE *stream, enum mfl_poses_form form)
{
    if (form == MFL_POSES_TUM)
        return;
    fputs("t,state", stream);
    for (int i = POSITION; i <= RESETS; i++)
        fprintf(stream, ",%.*s", (int)strcspn(names[i], "|"), names[i]);
    fputs(",reason,bound_m\n", stream);
}

static char *put_vector(char *out, struct vec3 v, int decimals)
{
    for (int axis = 0; axis < 3; axis++) {
        *out++ = ',';
        out = mfl_put_rounded(out, vec3_at(v, axis), decimals);
    }
    return out;
}

static char *put_estimate(char *out, const struct mfl_pose *pose)
{
    struct quat q = pose->body.attitude;
    out = put_vector(out, pose->body.position_m, 5);
    out = put_vector(out, (struct vec3){q.x, q.y, q.z}, 7);
    *out++ = ',';
    out = mfl_put_rounded(out, q.w, 7);
    out = put_vector(out, pose->velocity_mps, 4);
    out = put_vector(out, pose->angular_velocity_radps, 4);
    for (size_t i = 0; i < COUNT(covariance_terms); i++) {
        *out++ = ',';
        out = mfl_put_significant(out, pose->covariance[covariance_terms[i][0]][covariance_terms[i][1]]);
    }
    return out;
}

void mfl_poses_write_row(FILE *stream, enum mfl_poses_form form, const struct mfl_pose *pose)
{
    if (form == MFL_POSES_TUM) {
        if (pose->has_estimate && pose->state != MFL_LOST)
            mfl_trajectory_write_row(stream, pose->t_s, pose->body);
        return;
    }
    char row[COUNT(names) * MFL_NUMBER_SIZE], *end = mfl_put_exact(row, pose->t_s);
    *end++ = ',';
    end = stpcpy(end, mfl_state_name(pose->state));
    if (pose->has_estimate)
        end = put_estimate(end, pose);
    else
        end = (char *)memset(end, ',', RESETS - POSITION) + (RESETS - POSITION);
    *end++ = ',';
    end = mfl_put_rounded(end, pose->resets, 0);
    *end++ = ',';
    end = stpcpy(end, mfl_reason_name(pose->reason));
    *end++ = ',';
    if (pose->has_estimate && isfinite(pose->bound_m))
        end = mfl_put_rounded(end, pose->bound_m, 5);
    *end++ = '\n';
    fwrite(row, 1, (size_t)(end - row), stream);
}

int mfl_poses_open(const char *path, struct mfl_poses **out, struct mfl_err *err)
{
    static const struct mfl_table_format format = {.names = names,
                                                   .count = COUNT(names),
                                                   .required = VELOCITY,
                                                   .header_optional = true,
                                                   .timed = true,
                                                   .imported_as = "POSES.tum"};
    struct mfl_poses *poses = mfl_alloc(1, sizeof *poses);
    int rc = mfl_table_open(path, &format, &poses->table, err);
    if (rc == 0)
        rc = mfl_table_want_unit(poses->table, POSITION, 3, MFL_LENGTH, 1, err);
    if (rc == 0)
        rc = mfl_table_want_unit(poses->table, VELOCITY, 3, MFL_SPEED, 1, err);
    if (rc == 0)
        rc = mfl_table_want_unit(poses->table, TURN_RATE, 3, MFL_TURN_RATE, 1, err);
    if (rc < 0)
        mfl_poses_close(&poses);
    else
        *out = poses;
    return rc;
}

void mfl_poses_close(struct mfl_poses **poses)
{
    if (!*poses)
        return;
    mfl_table_close(&(*poses)->table);
    free(*poses);
    *poses = NULL;
}

static int read_estimate(const struct mfl_table *table, const double *row, struct mfl_pose *pose, struct mfl_err *err)
{
    struct quat q = {row[ATTITUDE], row[ATTITUDE + 1], row[ATTITUDE + 2], row[ATTITUDE + 3]};
    double length = quat_norm(q);
    pose->has_estimate = vec3_is_finite(vec3_from(row + POSITION)) && !isnan(length);
    if (!pose->has_estimate)
        return 0;
    if (fabs(length - 1) > QUATERNION_TOLERANCE)
        return mfl_table_fail(table, err, "qx qy qz qw is no rotation: its length is %.3g, not 1", length);
    pose->body = (struct transform){vec3_from(row + POSITION), quat_normalized(q)};
    pose->velocity_mps = vec3_from(row + VELOCITY);
    pose->angular_velocity_radps = vec3_from(row + TURN_RATE);
    for (size_t k = 0; k < COUNT(covariance_terms); k++) {
        int i = covariance_terms[k][0], j = covariance_terms[k][1];
        double term = row[COVARIANCE + k];
        pose->covariance[i][j] = pose->covariance[j][i] = i != j && isnan(term) ? 0 : term;
    }
    return 0;
}

static int read_state(const struct mfl_table *table, struct mfl_pose *pose, struct mfl_err *err)
{
    pose->state = pose->has_estimate ? MFL_TRACKING : MFL_SEARCHING;
    if (!mfl_table_has(table, STATE))
        return 0;
    char state[16];
    snprintf(state, sizeof state, "%s", mfl_table_text(table, STATE));
    for (char *c = state; *c; c++)
        *c = mfl_lower(*c);
    if (!mfl_state_from_name(state, &pose->state))
        return mfl_table_fail(table, err, "'%.40s' is not a state: searching, tracking, degraded or lost",
                              mfl_table_text(table, STATE));
    /* Later releases may know more reasons, so an unknown one is no fault. */
    if (!mfl_reason_from_name(mfl_table_text(table, REASON), &pose->reason))
        pose->reason = pose->state == MFL_TRACKING ? MFL_REASON_GOOD_FIT : MFL_REASON_UNCERTAIN;
    return 0;
}

int mfl_poses_next(struct mfl_poses *poses, struct mfl_pose *out, struct mfl_err *err)
{
    int rc = mfl_table_next(poses->table, err);
    if (rc <= 0)
        return rc;
    double row[STATE];
    rc = mfl_table_time(poses->table, &row[TIME], err);
    if (rc == 0)
        rc = mfl_table_numbers(poses->table, POSITION, STATE - POSITION, row + POSITION, err);
    if (rc < 0)
        return rc;
    *out = (struct mfl_pose){.t_s = row[TIME],
                             .resets = row[RESETS] > 0 ? (uint32_t)fmin(row[RESETS], UINT32_MAX) : 0,
                             .bound_m = row[BOUND]};
    rc = read_estimate(poses->table, row, out, err);
    if (rc == 0)
        rc = read_state(poses->table, out, err);
    return rc < 0 ? rc : 1;
}

size_t mfl_poses_line(const struct mfl_poses *poses)
{
    return mfl_table_line(poses->table);
}
