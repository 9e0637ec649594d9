/* The project's files as a ROS 2 recording. */
#pragma once

#include "client/mflctl/bag/container/mcap.h"
#include "client/mflctl/bag/message/message.h"

struct exporter {
    struct mcap_writer *writer;
    const char *world, *body; /* Frames. */
    struct buffer message;
    uint64_t messages;
};

/* A topic. It enters the recording with its first message. */
struct outlet {
    const char *topic;
    const struct ros_type *type;
    bool latched; /* Late subscribers get its last message. */
    uint16_t channel;
};

int export_poses(struct exporter *exporter, const char *path, struct mfl_err *err);
int export_log(struct exporter *exporter, const char *path, const struct mfl_rig *rig, struct mfl_err *err);

/* Starts a sample of the body in the world. Fails on a time that ROS cannot hold. */
int exporter_sample(const struct exporter *exporter, double t_s, struct ros_sample *out, struct mfl_err *err);
/* As ros_encode takes them; the first sample gives the time. */
void exporter_send(struct exporter *exporter, struct outlet *outlet, const struct ros_sample *samples, size_t count,
                   const double *pose_covariance);
void exporter_send_string(struct exporter *exporter, struct outlet *outlet, int64_t t_ns, const char *text);
