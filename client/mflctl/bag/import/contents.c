#include "client/mflctl/bag/import/contents.h"

#include <fnmatch.h>

#include "client/mflctl/bag/message/decode.h"
#include "proto/base/cli.h"

#define STATIC_SUFFIX "_static"

static const char *without_slash(const char *name)
{
    return name + (name[0] == '/');
}

bool topic_matches(const struct topic *topic, const char *pattern)
{
    return pattern && fnmatch(without_slash(pattern), without_slash(topic->name), 0) == 0;
}

bool topic_has(const struct topic *topic, enum ros_part part)
{
    return topic->type && topic->type->parts & part;
}

double topic_field_size(const struct topic *topic)
{
    return exp(topic->field_log_sum / (double)(topic->fields.count + topic->fields.repeats));
}

/* Of "/r1/tf" and "/r1/tf_static", this is "r1/tf". */
static struct cursor tree_name(const struct topic *topic)
{
    struct cursor name = cursor_of_text(without_slash(topic->name));
    name.size -= topic->is_static ? strlen(STATIC_SUFFIX) : 0;
    return name;
}

const struct tf_tree *contents_tree_for(const struct contents *contents, const struct topic *topic)
{
    static const struct tf_tree empty;
    if (topic->tree_owner)
        return &topic->tree_owner->tree;
    const struct tf_tree *best = &empty;
    size_t best_score = 0;
    for (size_t i = 0; i < contents->topics.count; i++) {
        const struct topic *owner = contents->topics.items[i];
        if (owner->tree_owner != owner)
            continue;
        const char *name = without_slash(owner->name), *slash = strrchr(name, '/');
        size_t length = slash ? (size_t)(slash - name) + 1 : 0;
        size_t score = strncmp(name, without_slash(topic->name), length) != 0 ? 1 : 2 + length;
        if (score > best_score) {
            best = &owner->tree;
            best_score = score;
        }
    }
    return best;
}

static void join_tree(struct contents *contents, struct topic *topic)
{
    topic->is_static = topic_matches(topic, "*" STATIC_SUFFIX);
    topic->tree_owner = topic;
    struct cursor name = tree_name(topic);
    for (size_t i = 0; i < contents->topics.count; i++) {
        const struct topic *other = contents->topics.items[i];
        struct cursor other_name = tree_name(other);
        if (other->tree_owner && other_name.size == name.size && memcmp(other_name.bytes, name.bytes, name.size) == 0)
            topic->tree_owner = other->tree_owner;
    }
    if (contents->request->poses)
        topic->tree_owner->tree.spool = contents->spool;
}

static void keep_what_was_asked(struct contents *contents, struct topic *topic)
{
    const struct request *request = contents->request;
    for (size_t i = 0; i < request->sensor_count; i++) {
        if (topic_matches(topic, request->sensors[i].topics))
            series_keep(&topic->fields, contents->spool, sizeof(struct vec3));
    }
    if (topic_matches(topic, request->poses))
        series_keep(&topic->poses, contents->spool, sizeof(struct transform));
    if (topic_matches(topic, request->odometry))
        series_keep(&topic->odometry, contents->spool, sizeof(struct mfl_odometry));
}

static int on_channel(void *context, const struct bag_channel *channel, struct bag_interest *out, struct mfl_err *err)
{
    struct contents *contents = context;
    for (size_t i = 0; i < contents->topics.count; i++) {
        struct topic *topic = contents->topics.items[i];
        if (strcmp(topic->name, channel->topic) == 0 && strcmp(topic->type_name, channel->type) == 0) {
            *out = (struct bag_interest){topic, topic->type != NULL};
            return 0;
        }
    }
    if (contents->topics.count == MAX_TOPICS)
        return mfl_fail(err, -E2BIG, "it has more than %d topics", MAX_TOPICS);
    struct topic *topic = mfl_alloc(1, sizeof *topic);
    memcpy(topic->name, channel->topic, sizeof topic->name);
    memcpy(topic->type_name, channel->type, sizeof topic->type_name);
    topic->type = ros_type_find(channel->type);
    topic->first_ns = UINT64_MAX;
    topic->smallest_field = INFINITY;
    if (topic_has(topic, ROS_LIST))
        join_tree(contents, topic);
    keep_what_was_asked(contents, topic);
    *MFL_PUSH(&contents->topics) = topic;
    *out = (struct bag_interest){topic, topic->type != NULL};
    return 0;
}

static bool take_field(struct topic *topic, int64_t t_us, struct vec3 field)
{
    double size = vec3_norm(field);
    if (!isnormal(size))
        return false;
    topic->field_log_sum += log(size);
    topic->smallest_field = fmin(topic->smallest_field, size);
    topic->largest_field = fmax(topic->largest_field, size);
    series_add(&topic->fields, &(struct sample){t_us, .field = field});
    return true;
}

static void take_twist(struct topic *topic, int64_t t_us, const struct ros_sample *message)
{
    struct mfl_odometry odometry = {message->velocity_mps.x, message->angular_velocity_radps.z};
    if (isfinite(odometry.speed_mps) && isfinite(odometry.yaw_rate_radps)) {
        topic->has_speed |= odometry.speed_mps != 0 || odometry.yaw_rate_radps != 0;
        series_add(&topic->odometry, &(struct sample){t_us, .odometry = odometry});
    }
}

static int take_pose(struct topic *topic, int64_t t_us, const struct ros_sample *message, struct mfl_err *err)
{
    if (!isfinite(vec3_norm(message->pose.position_m)) || !(fabs(quat_norm(message->pose.attitude) - 1) < 0.1)) {
        topic->empty++;
        return 0;
    }
    struct sample sample = {t_us, .pose = {message->pose.position_m, quat_normalized(message->pose.attitude)}};
    if (topic->tree_owner)
        return tf_add(&topic->tree_owner->tree, message->frame, message->child, &sample, topic->is_static, err);
    series_add(&topic->poses, &sample);
    return 0;
}

static int take_sample(const struct contents *contents, struct topic *topic, uint64_t received_ns,
                       const struct ros_sample *message, struct mfl_err *err)
{
    bool stamped = message->stamp_ns > 0 && !contents->request->use_receipt_time;
    int64_t t_us = (int64_t)(((stamped ? (uint64_t)message->stamp_ns : received_ns) + 500) / 1000);
    topic->unstamped += !stamped && !contents->request->use_receipt_time && received_ns > 0;
    if (!topic->frame[0]) {
        memcpy(topic->frame, message->frame, sizeof topic->frame);
        memcpy(topic->child, message->child, sizeof topic->child);
    }
    if (topic_has(topic, ROS_VECTOR))
        topic->empty += !take_field(topic, t_us, message->vector);
    if (topic_has(topic, ROS_TWIST))
        take_twist(topic, t_us, message);
    return topic_has(topic, ROS_POSE) ? take_pose(topic, t_us, message, err) : 0;
}

static int on_message(void *context, const struct bag_message *message, struct mfl_err *err)
{
    const struct contents *contents = context;
    struct topic *topic = message->handle;
    topic->messages++;
    topic->first_ns = MFL_MIN(topic->first_ns, message->received_ns);
    topic->last_ns = MFL_MAX(topic->last_ns, message->received_ns);
    if (!topic->type)
        return 0;
    struct ros_decoder decoder = ros_decode(topic->type, message->encoding, message->data);
    struct ros_sample sample;
    int rc = 0;
    while (rc == 0 && ros_decode_next(&decoder, &sample))
        rc = take_sample(contents, topic, message->received_ns, &sample, err);
    topic->malformed += decoder.malformed;
    return rc < 0 ? rc : spool_check(contents->spool, err);
}

static void on_cut_short(void *context, const char *path)
{
    (void)context;
    mfl_warn("%s is cut short; using the messages up to the cut", path);
}

static int compare_topics(const void *a, const void *b)
{
    return strverscmp((*(struct topic *const *)a)->name, (*(struct topic *const *)b)->name);
}

int contents_read(struct contents *contents, const struct request *request, const char *const *paths, size_t count,
                  struct mfl_err *err)
{
    *contents = (struct contents){request, spool_create()};
    const struct bag_visitor visitor = {contents, on_channel, on_message, on_cut_short};
    int rc = 0;
    for (size_t i = 0; i < count && rc == 0; i++)
        rc = bag_read(paths[i], &visitor, err);
    if (rc < 0)
        return rc;
    if (contents->topics.count == 0)
        return mfl_fail(err, -ENODATA, "%s holds no topics", paths[0]);
    qsort(contents->topics.items, contents->topics.count, sizeof *contents->topics.items, compare_topics);
    return 0;
}

void contents_release(struct contents *contents)
{
    for (size_t i = 0; i < contents->topics.count; i++) {
        free(contents->topics.items[i]->tree.edges.items);
        free(contents->topics.items[i]);
    }
    free(contents->topics.items);
    spool_destroy(&contents->spool);
}
