#include "client/mflctl/bag/import/tf.h"

#include <stdio.h>

static struct tf_edge *find_edge(const struct tf_tree *tree, const char *parent, const char *child)
{
    for (size_t i = 0; i < tree->edges.count; i++) {
        struct tf_edge *edge = &tree->edges.items[i];
        if (strcmp(edge->child, child) == 0 && strcmp(edge->parent, parent) == 0)
            return edge;
    }
    return NULL;
}

static bool differ(struct transform a, struct transform b)
{
    struct quat turn = quat_mul(quat_inverse(a.attitude), b.attitude);
    return vec3_distance(a.position_m, b.position_m) + vec3_norm((struct vec3){turn.x, turn.y, turn.z}) > 1e-9;
}

int tf_add(struct tf_tree *tree, const char *parent, const char *child, const struct sample *sample, bool is_static,
           struct mfl_err *err)
{
    struct tf_edge *edge = find_edge(tree, parent, child);
    if (!edge) {
        if (tree->edges.count == TF_MAX_EDGES)
            return mfl_fail(err, -E2BIG, "its tf tree has more than %d frames", TF_MAX_EDGES);
        edge = MFL_PUSH(&tree->edges);
        *edge = (struct tf_edge){.latest = sample->pose};
        snprintf(edge->parent, sizeof edge->parent, "%s", parent);
        snprintf(edge->child, sizeof edge->child, "%s", child);
        if (tree->spool)
            series_keep(&edge->series, tree->spool, sizeof sample->pose);
    }
    if (!is_static) {
        edge->changes += differ(edge->latest, sample->pose);
        series_add(&edge->series, sample);
    }
    edge->latest = sample->pose;
    return 0;
}

bool tf_has_frame(const struct tf_tree *tree, const char *frame)
{
    for (size_t i = 0; i < tree->edges.count; i++) {
        if (strcmp(tree->edges.items[i].child, frame) == 0 || strcmp(tree->edges.items[i].parent, frame) == 0)
            return true;
    }
    return false;
}

/* Of two parents, the one that was named more often. */
static const struct tf_edge *edge_above(const struct tf_tree *tree, const char *frame)
{
    const struct tf_edge *best = NULL;
    for (size_t i = 0; i < tree->edges.count; i++) {
        const struct tf_edge *edge = &tree->edges.items[i];
        if (strcmp(edge->child, frame) == 0 && (!best || edge->series.count > best->series.count))
            best = edge;
    }
    return best;
}

/* The edges from a frame up to its root. Returns their number. */
static size_t climb(const struct tf_tree *tree, const char *frame, const struct tf_edge *out[TF_MAX_DEPTH])
{
    size_t count = 0;
    while (count < TF_MAX_DEPTH && (out[count] = edge_above(tree, frame)))
        frame = out[count++]->parent;
    return count;
}

const char *tf_root(const struct tf_tree *tree, const char *frame, bool rigid)
{
    const struct tf_edge *edges[TF_MAX_DEPTH];
    size_t count = climb(tree, frame, edges);
    for (size_t i = 0; i < count && !(rigid && edges[i]->changes); i++)
        frame = edges[i]->parent;
    return frame;
}

bool tf_find_path(const struct tf_tree *tree, const char *from, const char *to, struct tf_path *out)
{
    if (strcmp(tf_root(tree, from, false), tf_root(tree, to, false)) != 0)
        return false;
    const struct tf_edge *up[TF_MAX_DEPTH], *down[TF_MAX_DEPTH];
    size_t ups = climb(tree, from, up), downs = climb(tree, to, down);
    for (; ups > 0 && downs > 0 && up[ups - 1] == down[downs - 1]; ups--)
        downs--;
    out->count = 0;
    for (size_t i = 0; i < ups; i++)
        out->steps[out->count++] = (struct tf_step){up[i], true};
    while (downs > 0)
        out->steps[out->count++] = (struct tf_step){down[--downs], false};
    return true;
}

bool tf_rigid_pose(const struct tf_tree *tree, const char *from, const char *to, struct transform *out)
{
    struct tf_path path;
    struct transform pose = {.attitude = QUAT_IDENTITY};
    if (!tf_find_path(tree, from, to, &path))
        return false;
    for (const struct tf_step *step = path.steps; step < path.steps + path.count; step++) {
        if (step->edge->changes)
            return false;
        pose = transform_mul(pose, step->upwards ? transform_inverse(step->edge->latest) : step->edge->latest);
    }
    *out = pose;
    return true;
}
