/* The topics and frames that a request comes to, once the recording has been read. */
#pragma once

#include <stdio.h>

#include "client/mflctl/bag/import/contents.h"
#include "proto/cli/cli.h"

struct selection {
    struct mfl_rig rig; /* In microtesla. */
    const struct topic *sensors[MFL_MAX_SENSORS];
    const struct topic *poses, *odometry, *imu; /* Any may be NULL. */
    double ut_per_unit[MFL_MAX_SENSORS];
    const struct tf_tree *tree;
    const char *body;
};

/* Borrows from the contents. */
int selection_make(const struct contents *contents, struct selection *out, struct mfl_err *err);

/* "/front/imu/mag" gives "front_imu". */
void sensor_name_from_topic(const char *topic, char out[MFL_NAME_SIZE]);
/* The frame that tf's poses are taken in where the user names none. */
const char *default_world(const struct tf_tree *tree, const char *body);
/* The topic most fit to give the poses, the odometry or an IMU, by its part; or NULL. The sensor may be NULL. */
const struct topic *best_topic(const struct contents *contents, enum ros_part part, const struct topic *sensor);

/* Looks over the chosen topics for what drivers get wrong. */

/* Warns of what the user should know, and fails on what would make the log wrong. */
int review_topics(const struct contents *contents, const struct selection *selection, struct mfl_err *err);

/* The body's trajectory, as the product of a chain of transforms: tf's edges, a pose topic, or both. */

struct chain {
    const char *world;
    bool is_rigid; /* Of a twist: its frame rides on the robot. Otherwise that only lends it its axes. */
    size_t count;
    struct link {
        const struct series *series; /* NULL for a link that is fixed. */
        uint64_t changes;
        struct transform fixed;
        bool inverted;
    } links[2 * TF_MAX_DEPTH + 2];
};

/* From the world, which may be NULL for the usual one, to the selection's body. */
int chain_find(const struct selection *selection, const char *world, struct chain *out, struct mfl_err *err);
/* One pose per sample of the link that changes most often; the others are interpolated. Returns their count and span.
 */
struct series chain_write(const struct chain *chain, char separator, FILE *trajectory);

/* From the body to the frame that the selection's twist is given in. Empty, perhaps with a warning, where the twist is
 * to be taken as the body's own. */
int chain_find_twist_frame(const struct selection *selection, struct chain *out, struct mfl_err *err);
/* One track for each link, to read a chain forwards. */
struct track *chain_open(const struct chain *chain);
bool chain_pose_at(const struct chain *chain, struct track *tracks, int64_t t_us, struct transform *out);
void chain_close(const struct chain *chain, struct track *tracks);

/* Merges sensors that each keep their own time into one log. */

/* The frames follow the stamps of the sensor with the most readings, and of the next while that one is silent. The
 * other sensors and the aids are interpolated, but not across a gap; an IMU that is faster is averaged since the frame
 * before. The twist is carried along its chain to the body. Returns the frames' count and span. */
struct series merge_into_log(const struct selection *selection, const struct chain *twist_frame, FILE *log);

/* Writes what an import gives: the log, the trajectory beside it, and a first rig. */

/* No file is touched until all are complete. Says on stderr what each holds. */
int results_write(const struct contents *contents, struct mfl_err *err);

/* Shows what a recording holds. */

/* A table of the topics, then tf's frames. */
void listing_print(FILE *out, const struct contents *contents);
/* The command that would import it, ready for a shell. */
void suggestion_print(FILE *out, const struct contents *contents, const struct mfl_args *args);
