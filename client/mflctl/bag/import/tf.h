/* ROS's tree of coordinate frames, as a tf topic and its tf_static tell it. */
#pragma once

#include "client/mflctl/bag/import/spool.h"
#include "client/mflctl/bag/message/message.h"

#define TF_MAX_EDGES 4096
#define TF_MAX_DEPTH 64

struct tf_edge {
    char parent[BAG_NAME_SIZE], child[BAG_NAME_SIZE];
    struct transform latest; /* The child in the parent's frame. */
    uint64_t changes;        /* None for a rigid edge, even one that is sent again and again. */
    struct series series;
};

/* All zero is empty. Given a spool, it keeps the history of its edges. */
struct tf_tree {
    MFL_ARRAY(struct tf_edge) edges;
    struct spool *spool;
};

/* The edges whose product is the pose of one frame in another. */
struct tf_path {
    size_t count;
    struct tf_step {
        const struct tf_edge *edge;
        bool upwards; /* From child to parent. */
    } steps[2 * TF_MAX_DEPTH];
};

int tf_add(struct tf_tree *tree, const char *parent, const char *child, const struct sample *sample, bool is_static,
           struct mfl_err *err);
bool tf_has_frame(const struct tf_tree *tree, const char *frame);
/* The topmost frame above this one; with `rigid`, of those that it is fixed to. */
const char *tf_root(const struct tf_tree *tree, const char *frame, bool rigid);
bool tf_find_path(const struct tf_tree *tree, const char *from, const char *to, struct tf_path *out);
/* The pose of `to` in `from`, if they are fixed to each other. */
bool tf_rigid_pose(const struct tf_tree *tree, const char *from, const char *to, struct transform *out);
