/* What an import is asked for, and what it finds. */
#pragma once

#include "client/mflctl/bag/import/tf.h"
#include "proto/base/memory.h"
#include "proto/rig.h"

/* What the user asked of an import. Any of the names may be NULL. */

struct sensor_request {
    char name[MFL_NAME_SIZE]; /* Empty to take it from the topic. */
    const char *topics;       /* A topic, or a shell pattern. NULL for all that seem to be magnetometers. */
};

struct request {
    struct sensor_request sensors[MFL_MAX_SENSORS];
    size_t sensor_count;
    const char *poses, *odometry, *imu; /* Topics. Poses of "" stands for the best that there is. */
    const char *world, *body;           /* Frames. */
    double ut_per_unit;                 /* 0 to go by what the file says. */
    const char *definitions;            /* Of message types, for a bag that has none. */
    const char *columns, *times_path;   /* For a table. */
    double rate_hz;                     /* If not 0, it times a table's rows. */
    bool use_receipt_time;
    enum mfl_motion motion;
    const char *log_path, *rig_path;
};

/* A recording's topic, or one of the parts that it is split into: each frame_id, and each signal within a driver's own
 * message type or a table. */

struct topic {
    char name[BAG_NAME_SIZE], type_name[BAG_NAME_SIZE];
    const struct ros_type *type; /* NULL if it is of no use here. */
    bool is_signal, is_from_table;
    bool likely;               /* To be taken unasked, as a magnetometer or from a table. */
    double ut_per_unit;        /* As the file states it, or 0. */
    char label[BAG_NAME_SIZE]; /* What its sensor is named after. */
    struct custom *custom;     /* For a type that is not a standard one. */
    bool has_frame, is_split;  /* The name of one that is split becomes TOPIC:FRAME, once all is read. */
    struct topic *next_frame;
    uint64_t beyond_frames; /* Messages left out because the topic had too many frames. */
    uint64_t messages, first_ns, last_ns;
    uint64_t malformed; /* Messages that did not fit the type. */
    uint64_t empty;     /* Samples that were NaN or zero, as drivers send for want of a reading. */
    uint64_t unstamped; /* Samples that got the time of their receipt for want of a stamp. */
    char frame[BAG_NAME_SIZE], child[BAG_NAME_SIZE];

    struct series fields, poses, motion;
    double field_log_sum, smallest_field, largest_field;
    bool has_speed; /* Some publishers of Odometry leave the twist at zero. */
    bool has_sideways, has_force;

    struct topic *tree_owner; /* Of a tf topic. It and its tf_static share the tree of the one that came first. */
    struct tf_tree tree;
    bool is_static;
};

/* Counts a sample, and stores it if its series is kept. */
int topic_take(const struct request *request, struct topic *topic, uint64_t received_ns,
               const struct ros_sample *message, struct mfl_err *err);

static inline const char *without_slash(const char *name)
{
    return name + (name[0] == '/');
}

/* Whether the request names a signal that is not a likely one: in full, or by `alias`, which may be NULL. */
bool request_names(const struct request *request, const char *name, const char *alias);

/* A leading slash makes no difference. A signal is also matched by the start of its path, with slashes or dots. */
bool topic_matches(const struct topic *topic, const char *pattern);
/* The same without any ":FRAME" of either. */
bool topic_path_matches(const struct topic *topic, const char *pattern);
/* A NULL pattern takes the likely ones. */
bool topic_is_sensor(const struct topic *topic, const char *pattern);
bool topic_has(const struct topic *topic, enum ros_part part);
/* The geometric mean, in the topic's own unit. */
double topic_field_size(const struct topic *topic);
/* The unit that the user gave, or else the one that the file states; failing both, tesla or microtesla by size. */
double topic_ut_per_unit(const struct request *request, const struct topic *topic);
