/* What one pass over a recording finds: every topic in brief, and the samples of those that were asked for. */
#pragma once

#include "client/mflctl/bag/import/topic.h"

#define MAX_TOPICS 4096

struct contents {
    const struct request *request;
    struct spool *spool;
    MFL_ARRAY(struct topic *) topics; /* By name, with m2 before m10; those of a table in its order. */
    size_t decoded_types;
    bool is_table;
};

/* Borrows the request. Release the contents even after a failure. */
int contents_read(struct contents *contents, const struct request *request, const char *const *paths, size_t count,
                  struct mfl_err *err);
void contents_release(struct contents *contents);

/* For the readers. The topic of that name and type, which starts as a copy of the model if it is new. */
int contents_topic(struct contents *contents, const struct topic *model, struct topic **out, struct mfl_err *err);
/* Takes a message that holds one sample. */
int contents_take(struct contents *contents, struct topic *topic, uint64_t received_ns,
                  const struct ros_sample *message, struct mfl_err *err);
/* Where each robot has a tf topic of its own, the tree whose namespace holds the topic. Empty if there is none. */
const struct tf_tree *contents_tree_for(const struct contents *contents, const struct topic *topic);
