#include "client/mflctl/bag/export/exporter.h"

/* Keep the last, reliable, transient local: what tf's listeners ask of /tf_static. */
#define FOREVER "\n    sec: 2147483647\n    nsec: 4294967295\n"
#define LATCHED_QOS                                                                                                    \
    "- history: 1\n  depth: 1\n  reliability: 1\n  durability: 1\n  deadline:" FOREVER "  lifespan:" FOREVER           \
    "  liveliness: 1\n  liveliness_lease_duration:" FOREVER "  avoid_ros_namespace_conventions: false"

int exporter_sample(const struct exporter *exporter, double t_s, struct ros_sample *out, struct mfl_err *err)
{
    if (!(t_s >= 0 && t_s < INT32_MAX))
        return mfl_fail(err, -ERANGE, "the time %.3f s lies outside what a ROS 2 stamp holds, 0 to %d s", t_s,
                        INT32_MAX);
    *out = (struct ros_sample){.stamp_ns = llround(t_s * 1e6) * 1000};
    snprintf(out->frame, sizeof out->frame, "%s", exporter->world);
    snprintf(out->child, sizeof out->child, "%s", exporter->body);
    return 0;
}

static void send_message(struct exporter *exporter, struct outlet *outlet, int64_t t_ns)
{
    if (!outlet->channel) {
        char *type = mfl_format("%s/msg/%s", outlet->type->package, outlet->type->name);
        outlet->channel = mcap_writer_channel(exporter->writer, outlet->topic, type, ros_definition(outlet->type),
                                              outlet->latched ? LATCHED_QOS : "");
        free(type);
    }
    mcap_writer_message(exporter->writer, outlet->channel, (uint64_t)t_ns, &exporter->message);
    exporter->messages++;
}

void exporter_send(struct exporter *exporter, struct outlet *outlet, const struct ros_sample *samples, size_t count,
                   const double *pose_covariance)
{
    ros_encode(&exporter->message, outlet->type, samples, count, pose_covariance);
    send_message(exporter, outlet, samples->stamp_ns);
}

void exporter_send_string(struct exporter *exporter, struct outlet *outlet, int64_t t_ns, const char *text)
{
    ros_encode_string(&exporter->message, text);
    send_message(exporter, outlet, t_ns);
}
