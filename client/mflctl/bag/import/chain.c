#include "client/mflctl/bag/import/selection.h"

#include "proto/cli/cli.h"
#include "proto/file/trajectory.h"

/* A SLAM system may hold back its correction, which changes slowly, while it closes a loop. */
#define MIN_GAP_US 1000000

static int add_path(struct chain *chain, const struct tf_tree *tree, const char *from, const char *to,
                    struct mfl_err *err)
{
    struct tf_path path;
    if (!tf_find_path(tree, from, to, &path))
        return mfl_fail(err, -ENOENT,
                        "tf does not link '%s' to '%s'; name only the bag to see its frames, then "
                        "choose with --world and --body",
                        from, to);
    for (const struct tf_step *step = path.steps; step < path.steps + path.count; step++) {
        const struct tf_edge *edge = step->edge;
        chain->links[chain->count++] =
            (struct link){edge->changes ? &edge->series : NULL, edge->changes, edge->latest, step->upwards};
    }
    return 0;
}

static int through_tf(struct chain *chain, const struct selection *selection, struct mfl_err *err)
{
    struct transform pose;
    if (!tf_has_frame(selection->tree, selection->body))
        return mfl_fail(err, -ENOENT,
                        "tf has no frame '%s'; name only the bag to see its frames, then choose with "
                        "--body",
                        selection->body);
    if (tf_rigid_pose(selection->tree, chain->world, selection->body, &pose))
        return mfl_fail(err, -ENODATA, "by tf, '%s' never moves in '%s'; choose other frames with --world and --body",
                        selection->body, chain->world);
    return add_path(chain, selection->tree, chain->world, selection->body, err);
}

static int through_topic(struct chain *chain, const struct selection *selection, struct mfl_err *err)
{
    const struct topic *topic = selection->poses;
    int rc = add_path(chain, selection->tree, chain->world, topic->frame, err);
    if (rc < 0)
        return rc;
    chain->links[chain->count++] = (struct link){&topic->poses, UINT64_MAX};
    if (!topic->child[0])
        return 0;
    struct link *last = &chain->links[chain->count++];
    *last = (struct link){0};
    if (!tf_rigid_pose(selection->tree, topic->child, selection->body, &last->fixed))
        return mfl_fail(err, -ENOENT, "%s gives the pose of '%s', and tf does not fix '%s' to that", topic->name,
                        topic->child, selection->body);
    return 0;
}

int chain_find(const struct selection *selection, const char *world, struct chain *out, struct mfl_err *err)
{
    bool is_tf = selection->poses->tree_owner != NULL;
    out->world = world ? world : is_tf ? default_world(selection->tree, selection->body) : selection->poses->frame;
    out->count = 0;
    int rc = is_tf ? through_tf(out, selection, err) : through_topic(out, selection, err);
    if (rc == 0 && !world && strcmp(basename(out->world), "odom") == 0)
        mfl_warn("the poses are in the frame '%s', which drifts; a map needs poses from SLAM", out->world);
    return rc;
}

int chain_find_twist_frame(const struct selection *selection, struct chain *out, struct mfl_err *err)
{
    const struct topic *topic = selection->odometry;
    const char *frame = topic_has(topic, ROS_CHILD) ? topic->child : topic->frame, *body = selection->body;
    struct transform pose;
    struct tf_path path;
    out->count = 0;
    out->is_rigid = true;
    if (!*frame || tf_rigid_pose(selection->tree, body, frame, &pose))
        return *frame ? add_path(out, selection->tree, body, frame, err) : 0;
    if (!tf_find_path(selection->tree, body, frame, &path)) {
        if (strcmp(basename(frame), "base_link") != 0 && strcmp(basename(frame), "base_footprint") != 0)
            mfl_warn("%s gives its twist in '%s', which tf does not link to '%s'; taken as the body's own", topic->name,
                     frame, body);
        return 0;
    }
    if (strncmp(basename(frame), "base_", strlen("base_")) == 0) /* Such as a footprint, which the body tilts above. */
        return add_path(out, selection->tree, body, frame, err);
    for (size_t i = 0; i < path.count; i++)
        if (path.steps[i].edge->changes && !path.steps[i].upwards)
            return mfl_fail(err, -EINVAL, "%s gives the twist of '%s', which by tf moves against '%s'", topic->name,
                            frame, body);
    /* Many drivers name the odometry's frame and send the body's twist. One in fixed axes would have a y. */
    if (!topic->has_sideways) {
        mfl_warn("%s names the fixed frame '%s', but has no speed along y; taken as the body's own twist", topic->name,
                 frame);
        return 0;
    }
    out->is_rigid = false;
    mfl_warn("%s gives its twist in the axes of '%s'; turned into those of '%s' by tf", topic->name, frame, body);
    return add_path(out, selection->tree, body, frame, err);
}

struct track *chain_open(const struct chain *chain)
{
    struct track *tracks = mfl_alloc(chain->count, sizeof *tracks);
    for (size_t i = 0; i < chain->count; i++) {
        if (chain->links[i].series)
            tracks[i] = track_open(chain->links[i].series);
        tracks[i].max_gap_us = MFL_MAX(tracks[i].max_gap_us, MIN_GAP_US);
    }
    return tracks;
}

void chain_close(const struct chain *chain, struct track *tracks)
{
    for (size_t i = 0; i < chain->count; i++)
        track_close(&tracks[i]);
    free(tracks);
}

bool chain_pose_at(const struct chain *chain, struct track *tracks, int64_t t_us, struct transform *out)
{
    bool covered = true;
    *out = (struct transform){.attitude = QUAT_IDENTITY};
    for (size_t i = 0; i < chain->count; i++) {
        const struct link *link = &chain->links[i];
        struct transform pose = link->fixed;
        double share;
        if (link->series && !track_seek(&tracks[i], t_us, &share)) {
            covered = false; /* The tracks behind this one must move on all the same. */
            continue;
        }
        if (link->series)
            pose = transform_interpolate(tracks[i].before.pose, tracks[i].after.pose, share);
        *out = transform_mul(*out, link->inverted ? transform_inverse(pose) : pose);
    }
    return covered;
}

struct series chain_write(const struct chain *chain, char separator, FILE *trajectory)
{
    struct track *tracks = chain_open(chain);
    size_t leader = 0;
    for (size_t i = 0; i < chain->count; i++) {
        if (chain->links[i].changes >= chain->links[leader].changes)
            leader = i;
    }

    struct series written = {0};
    while (tracks[leader].has_after) {
        struct sample sample = {tracks[leader].after.t_us};
        if (chain_pose_at(chain, tracks, sample.t_us, &sample.pose)) {
            mfl_trajectory_write_cells(trajectory, separator, (double)sample.t_us / 1e6, sample.pose);
            series_add(&written, &sample);
        }
    }

    chain_close(chain, tracks);
    return written;
}
