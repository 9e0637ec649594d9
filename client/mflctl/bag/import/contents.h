/* What one pass over a recording finds: every topic in brief, and the samples of those that were asked for. */
#pragma once

#include "client/mflctl/bag/import/request.h"
#include "client/mflctl/bag/import/tf.h"

#define MAX_TOPICS 4096

struct topic {
    char name[BAG_NAME_SIZE], type_name[BAG_NAME_SIZE];
    const struct ros_type *type; /* NULL if it is of no use here. */
    uint64_t messages, first_ns, last_ns;
    uint64_t malformed; /* Messages that did not fit the type. */
    uint64_t empty;     /* Samples that were NaN or zero, as drivers send for want of a reading. */
    uint64_t unstamped; /* Samples that got the time of their receipt for want of a stamp. */
    char frame[BAG_NAME_SIZE], child[BAG_NAME_SIZE];

    struct series fields, poses, odometry;
    double field_log_sum, smallest_field, largest_field;
    bool has_speed; /* Some publishers of Odometry leave the twist at zero. */

    struct topic *tree_owner; /* Of a tf topic. It and its tf_static share the tree of the one that came first. */
    struct tf_tree tree;
    bool is_static;
};

struct contents {
    const struct request *request;
    struct spool *spool;
    MFL_ARRAY(struct topic *) topics; /* By name, with m2 before m10. */
};

/* Borrows the request. Release the contents even after a failure. */
int contents_read(struct contents *contents, const struct request *request, const char *const *paths, size_t count,
                  struct mfl_err *err);
void contents_release(struct contents *contents);

/* A leading slash makes no difference. */
bool topic_matches(const struct topic *topic, const char *pattern);
bool topic_has(const struct topic *topic, enum ros_part part);
/* The geometric mean, in the topic's own unit. */
double topic_field_size(const struct topic *topic);
/* Where each robot has a tf topic of its own, the tree whose namespace holds the topic. Empty if there is none. */
const struct tf_tree *contents_tree_for(const struct contents *contents, const struct topic *topic);
