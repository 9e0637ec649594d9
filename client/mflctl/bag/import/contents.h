/* What one pass over a recording finds: every topic in brief, and the samples of those that were asked for. */
#pragma once

#include "client/mflctl/bag/import/signals.h"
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

/* Readings within a driver's own message type, found by the definition that the bag carries. */

#define MAX_DECODED_TYPES 256

/* A type that cannot be read is no failure until it is asked for: it then has an obstacle. */
struct custom *custom_create(struct contents *contents, const struct bag_channel *channel);
void custom_destroy(struct custom **custom);
/* These three take NULL too. */
bool custom_wants_data(const struct custom *custom);
/* Why the type cannot be read, or NULL. */
const char *custom_obstacle(const struct custom *custom);
/* The paths that --mag could take, parted by commas, or NULL. */
const char *custom_candidates(const struct custom *custom);

/* Gives the message's signals to topics of their own. */
int custom_take(struct contents *contents, struct topic *topic, const struct bag_message *message, struct mfl_err *err);

/* Another tool's table, read as a recording whose topics are the signals in its columns. */

int table_read(struct contents *contents, const char *path, struct mfl_byte_stream stream, struct mfl_err *err);
