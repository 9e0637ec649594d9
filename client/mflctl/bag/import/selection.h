/* The topics and frames that a request comes to, once the recording has been read. */
#pragma once

#include "client/mflctl/bag/import/contents.h"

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
/* The frame that stands for the robot where the user names none. Either topic may be NULL. */
const char *default_body(const struct tf_tree *tree, const struct topic *sensor, const struct topic *poses);
/* The same for the frame that tf's poses are taken in. */
const char *default_world(const struct tf_tree *tree, const char *body);
/* The topic most fit to give the poses, the odometry or an IMU, by its part; or NULL. The sensor may be NULL. */
const struct topic *best_topic(const struct contents *contents, enum ros_part part, const struct topic *sensor);
