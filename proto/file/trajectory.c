#include "proto/file/trajectory.h"

#include <string.h>
#include <unistd.h>

#include "proto/base/memory.h"
#include "proto/base/statistics.h"
#include "proto/file/number.h"
#include "proto/file/poses.h"

/* A pause is a step of more than so many usual ones. A fast source may still drop out for SHORTEST_PAUSE_S, since a
 * robot's path over that time is as good as straight. */
#define PAUSE_STEPS 4.5
#define SHORTEST_PAUSE_S 0.25

static int compare_times(const void *a, const void *b)
{
    const struct mfl_stamped_pose *p = a, *q = b;
    return (p->t_s > q->t_s) - (p->t_s < q->t_s);
}

void mfl_trajectory_finish(struct mfl_trajectory *trajectory)
{
    struct mfl_stamped_pose *poses = trajectory->items;
    trajectory->pause_s = SHORTEST_PAUSE_S;
    if (trajectory->count < 2)
        return;
    qsort(poses, trajectory->count, sizeof *poses, compare_times);
    double *steps_s = mfl_alloc(trajectory->count, sizeof *steps_s);
    size_t last = 0;
    for (size_t i = 1; i < trajectory->count; i++)
        if (poses[i].t_s > poses[last].t_s) {
            steps_s[last] = poses[i].t_s - poses[last].t_s;
            poses[++last] = poses[i];
        }
    trajectory->count = last + 1;
    if (last > 0)
        trajectory->pause_s = fmax(SHORTEST_PAUSE_S, PAUSE_STEPS * mfl_median(steps_s, last));
    free(steps_s);
}

int mfl_trajectory_read(const char *path, struct mfl_trajectory *out, struct mfl_err *err)
{
    struct mfl_poses *poses;
    int rc = mfl_poses_open(path, &poses, err);
    if (rc < 0)
        return rc;
    struct mfl_trajectory trajectory = {0};
    struct mfl_pose pose;
    size_t rows = 0;
    for (; (rc = mfl_poses_next(poses, &pose, err)) > 0; rows++)
        if (pose.has_estimate && pose.state != MFL_LOST)
            *MFL_PUSH(&trajectory) = (struct mfl_stamped_pose){pose.t_s, pose.body, mfl_poses_line(poses)};
    mfl_poses_close(&poses);
    if (rc == 0 && trajectory.count == 0)
        rc = mfl_fail(err, -ENODATA, "%s holds no pose", path);
    if (rc < 0) {
        mfl_trajectory_free(&trajectory);
        return rc;
    }
    mfl_trajectory_finish(&trajectory);
    if (trajectory.count < rows)
        mfl_warn("%s: %zu of %zu rows are left out, as they hold no pose or repeat a time", path,
                 rows - trajectory.count, rows);
    *out = trajectory;
    return 0;
}

void mfl_trajectory_free(struct mfl_trajectory *trajectory)
{
    free(trajectory->items);
    *trajectory = (struct mfl_trajectory){0};
}

bool mfl_trajectory_at(const struct mfl_trajectory *trajectory, double t_s, struct transform *out)
{
    const struct mfl_stamped_pose *before = trajectory->items;
    if (trajectory->count == 0 || !(t_s >= before->t_s && t_s <= before[trajectory->count - 1].t_s))
        return false;
    for (size_t count = trajectory->count; count > 1; count -= count / 2)
        before += before[count / 2].t_s <= t_s ? count / 2 : 0;
    if (before->t_s == t_s) {
        *out = before->body;
        return true;
    }
    double step_s = before[1].t_s - before->t_s;
    if (step_s > trajectory->pause_s)
        return false;
    *out = transform_interpolate(before->body, before[1].body, (t_s - before->t_s) / step_s);
    return true;
}

char *mfl_trajectory_path_for(const char *log_path)
{
    const char *name = basename(log_path), *dot = strrchr(name, '.');
    int stem = (int)(dot && dot > name ? (size_t)(dot - log_path) : strlen(log_path));
    char *path = mfl_format("%.*s.tum", stem, log_path), *capitals = mfl_format("%.*s.TUM", stem, log_path);
    bool in_capitals = access(path, F_OK) != 0 && access(capitals, F_OK) == 0;
    free(in_capitals ? path : capitals);
    return in_capitals ? capitals : path;
}

void mfl_trajectory_write_cells(FILE *stream, char separator, double t_s, struct transform body)
{
    const double values[] = {body.position_m.x, body.position_m.y, body.position_m.z, body.attitude.x,
                             body.attitude.y,   body.attitude.z,   body.attitude.w};
    char row[(1 + COUNT(values)) * MFL_NUMBER_SIZE], *end = mfl_put_exact(row, t_s);
    for (size_t i = 0; i < COUNT(values); i++) {
        *end++ = separator;
        end = isfinite(values[i]) ? mfl_put_rounded(end, values[i], i < 3 ? 6 : 8) : stpcpy(end, "nan");
    }
    *end++ = '\n';
    fwrite(row, 1, (size_t)(end - row), stream);
}

void mfl_trajectory_write_row(FILE *stream, double t_s, struct transform body)
{
    mfl_trajectory_write_cells(stream, ' ', t_s, body);
}
