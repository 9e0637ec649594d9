#include "client/mflctl/bag/import/contents.h"

#include "client/mflctl/bag/message/message.h"
#include "proto/cli/cli.h"

#define STATIC_SUFFIX "_static"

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
    if (contents->request->poses || contents->request->odometry)
        topic->tree_owner->tree.spool = contents->spool;
}

/* A topic's frames are not known yet, nor which of all poses are the best. */
static void keep_what_was_asked(struct contents *contents, struct topic *topic)
{
    const struct request *request = contents->request;
    for (const struct sensor_request *sensor = request->sensors; sensor < request->sensors + request->sensor_count;
         sensor++) {
        if (sensor->topics ? topic_path_matches(topic, sensor->topics) : topic->likely)
            series_keep(&topic->fields, contents->spool, sizeof(struct vec3));
    }
    if (request->poses && (!*request->poses || topic_path_matches(topic, request->poses)))
        series_keep(&topic->poses, contents->spool, sizeof(struct transform));
    const char *motion = topic_has(topic, ROS_IMU) ? request->imu : request->odometry;
    if (motion ? topic_path_matches(topic, motion) : topic->is_from_table && request->sensor_count)
        series_keep(&topic->motion, contents->spool, sizeof(struct motion));
}

static int add_topic(struct contents *contents, const struct topic *model, struct topic **out, struct mfl_err *err)
{
    if (contents->topics.count == MAX_TOPICS)
        return mfl_fail(err, -E2BIG, "it has more than %d topics", MAX_TOPICS);
    struct topic *topic = *out = mfl_alloc(1, sizeof *topic);
    *topic = (struct topic){.type = model->type,
                            .is_signal = model->is_signal,
                            .is_from_table = model->is_from_table,
                            .likely = model->likely,
                            .ut_per_unit = model->ut_per_unit,
                            .first_ns = UINT64_MAX,
                            .smallest_field = INFINITY};
    memcpy(topic->name, model->name, sizeof topic->name);
    memcpy(topic->type_name, model->type_name, sizeof topic->type_name);
    memcpy(topic->label, *model->label ? model->label : model->name, sizeof topic->label);
    if (topic_has(topic, ROS_LIST))
        join_tree(contents, topic);
    keep_what_was_asked(contents, topic);
    *MFL_PUSH(&contents->topics) = topic;
    return 0;
}

int contents_topic(struct contents *contents, const struct topic *model, struct topic **out, struct mfl_err *err)
{
    for (size_t i = 0; i < contents->topics.count; i++) {
        struct topic *topic = *out = contents->topics.items[i];
        if (strcmp(topic->name, model->name) != 0 || strcmp(topic->type_name, model->type_name) != 0 ||
            topic->type != model->type)
            continue;
        return topic->ut_per_unit == model->ut_per_unit
                   ? 0
                   : mfl_fail(err, -EINVAL, "the parts give %s different units", topic->name);
    }
    return add_topic(contents, model, out, err);
}

static int on_channel(void *context, const struct bag_channel *channel, struct bag_interest *out, struct mfl_err *err)
{
    struct contents *contents = context;
    struct topic model = {.type = ros_type_find(channel->type), .ut_per_unit = 1e6}, *topic;
    memcpy(model.name, channel->topic, sizeof model.name);
    memcpy(model.type_name, channel->type, sizeof model.type_name);
    /* Before MagneticField existed, drivers sent a Vector3Stamped. */
    model.likely = model.type == &ros_magnetic_field || (topic_has(&model, ROS_VECTOR) && says_magnetic(model.name));
    int rc = contents_topic(contents, &model, &topic, err);
    if (rc < 0)
        return rc;
    if (!topic->type && !topic->custom && channel->encoding != BAG_OTHER_ENCODING)
        topic->custom = custom_create(contents, channel);
    *out = (struct bag_interest){topic, topic->type || custom_wants_data(topic->custom)};
    return 0;
}

static void count_message(struct topic *topic, uint64_t received_ns)
{
    topic->messages++;
    topic->first_ns = MFL_MIN(topic->first_ns, received_ns);
    topic->last_ns = MFL_MAX(topic->last_ns, received_ns);
}

static bool is_in_frame(const struct topic *part, const struct ros_sample *message)
{
    return !part->has_frame || (strcmp(part->frame, message->frame) == 0 && strcmp(part->child, message->child) == 0);
}

/* The part of a topic for the message's frame. NULL if there are too many. */
static int find_part(struct contents *contents, struct topic *topic, const struct ros_sample *message,
                     struct topic **out, struct mfl_err *err)
{
    struct topic *part = topic;
    size_t count = 1;
    for (; !is_in_frame(part, message) && part->next_frame; count++)
        part = part->next_frame;
    /* A driver with no reading to send may not have filled in the frame either. */
    if (topic_has(topic, ROS_VECTOR) && !isnormal(vec3_norm(message->vector))) {
        *out = is_in_frame(part, message) ? part : topic;
        return 0;
    }
    if (!is_in_frame(part, message)) {
        int rc = count < MFL_MAX_SENSORS ? add_topic(contents, topic, &part->next_frame, err) : 0;
        if (rc < 0 || !part->next_frame)
            return rc;
        part = part->next_frame;
        topic->is_split = part->is_split = true;
    }
    if (!part->has_frame) {
        memcpy(part->frame, message->frame, sizeof part->frame);
        memcpy(part->child, message->child, sizeof part->child);
        part->has_frame = true;
    }
    *out = part;
    return 0;
}

int contents_take(struct contents *contents, struct topic *topic, uint64_t received_ns,
                  const struct ros_sample *message, struct mfl_err *err)
{
    struct topic *part = NULL;
    int rc = find_part(contents, topic, message, &part, err);
    topic->beyond_frames += !part;
    if (part) {
        count_message(part, received_ns);
        rc = topic_take(contents->request, part, received_ns, message, err);
    }
    return rc < 0 ? rc : spool_check(contents->spool, err);
}

static int on_message(void *context, const struct bag_message *message, struct mfl_err *err)
{
    struct contents *contents = context;
    struct topic *topic = message->handle;
    if (!topic->type) {
        count_message(topic, message->received_ns);
        return custom_wants_data(topic->custom) ? custom_take(contents, topic, message, err) : 0;
    }
    struct ros_decoder decoder = ros_decode(topic->type, message->encoding, message->data);
    struct ros_sample sample;
    if (!topic_has(topic, ROS_LIST) && ros_decode_next(&decoder, &sample))
        return contents_take(contents, topic, message->received_ns, &sample, err);
    count_message(topic, message->received_ns);
    int rc = 0;
    while (rc == 0 && ros_decode_next(&decoder, &sample))
        rc = topic_take(contents->request, topic, message->received_ns, &sample, err);
    topic->malformed += decoder.malformed;
    return rc < 0 ? rc : spool_check(contents->spool, err);
}

static int on_text(void *context, const char *path, struct mfl_byte_stream stream, struct mfl_err *err)
{
    struct contents *contents = context;
    contents->is_table = true;
    return table_read(contents, path, stream, err);
}

static void name_after_frame(struct topic *topic)
{
    char *name = mfl_format("%s:%s%s%s", topic->name, topic->frame, *topic->child ? ":" : "", topic->child);
    snprintf(topic->name, sizeof topic->name, "%s", name);
    memcpy(topic->label, topic->frame, sizeof topic->label);
    free(name);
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
    const struct bag_visitor visitor = {contents, on_channel, on_message, on_cut_short, on_text};
    int rc = 0;
    for (size_t i = 0; i < count && rc == 0; i++)
        rc = bag_read(paths[i], &visitor, err);
    if (rc < 0)
        return rc;
    if (contents->topics.count == 0)
        return mfl_fail(err, -ENODATA, "%s is empty: it holds no topics and no rows", paths[0]);
    for (size_t i = 0; i < contents->topics.count; i++) {
        if (contents->topics.items[i]->is_split)
            name_after_frame(contents->topics.items[i]);
    }
    if (!contents->is_table)
        qsort(contents->topics.items, contents->topics.count, sizeof *contents->topics.items, compare_topics);
    return 0;
}

void contents_release(struct contents *contents)
{
    for (size_t i = 0; i < contents->topics.count; i++) {
        free(contents->topics.items[i]->tree.edges.items);
        custom_destroy(&contents->topics.items[i]->custom);
        free(contents->topics.items[i]);
    }
    free(contents->topics.items);
    spool_destroy(&contents->spool);
}
