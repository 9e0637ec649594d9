#include "client/mflctl/bag/import/contents.h"

#include <fnmatch.h>

#include "client/mflctl/bag/import/custom.h"
#include "client/mflctl/bag/import/table.h"
#include "client/mflctl/bag/message/decode.h"
#include "proto/base/cli.h"

#define STATIC_SUFFIX "_static"

static const char *without_slash(const char *name)
{
    return name + (name[0] == '/');
}

static void dots_to_slashes(const char *pattern, char out[2 * BAG_NAME_SIZE])
{
    snprintf(out, 2 * BAG_NAME_SIZE, "%s", without_slash(pattern));
    for (char *dot = out; (dot = strpbrk(dot, ".:")) && *dot == '.';)
        *dot = '/';
}

/* Without any ":FRAME" of either. */
static bool path_matches(const struct topic *topic, const char *pattern)
{
    char name[BAG_NAME_SIZE], path[2 * BAG_NAME_SIZE];
    snprintf(name, sizeof name, "%s", without_slash(topic->name));
    if (topic->is_signal)
        dots_to_slashes(pattern, path);
    else
        snprintf(path, sizeof path, "%s", without_slash(pattern));
    *strchrnul(name, ':') = *strchrnul(path, ':') = '\0';
    return strcmp(path, name) == 0 || fnmatch(path, name, topic->is_signal ? FNM_LEADING_DIR : 0) == 0;
}

bool topic_matches(const struct topic *topic, const char *pattern)
{
    if (!pattern)
        return false;
    const char *frame = strchr(pattern, ':');
    return fnmatch(without_slash(pattern), without_slash(topic->name), 0) == 0 ||
           (path_matches(topic, pattern) &&
            (!frame || fnmatch(frame + 1, topic->frame, 0) == 0 || fnmatch(frame + 1, topic->child, 0) == 0));
}

bool topic_is_sensor(const struct topic *topic, const char *pattern)
{
    return topic_has(topic, ROS_VECTOR) &&
           (pattern ? topic_matches(topic, pattern) : topic->likely && topic->fields.count);
}

bool request_names(const struct request *request, const char *name, const char *alias)
{
    for (size_t i = 0; i < request->sensor_count && request->sensors[i].topics; i++) {
        char path[2 * BAG_NAME_SIZE];
        dots_to_slashes(request->sensors[i].topics, path);
        *strchrnul(path, ':') = '\0';
        size_t size = strlen(without_slash(name));
        if (strncmp(path, without_slash(name), size) == 0 &&
            (!path[size] || (path[size] == '/' && mfl_is_digit(path[size + 1]))))
            return true;
        if (alias && strcmp(path, without_slash(alias)) == 0)
            return true;
    }
    return false;
}

bool topic_has(const struct topic *topic, enum ros_part part)
{
    return topic->type && topic->type->parts & part;
}

double topic_field_size(const struct topic *topic)
{
    return exp(topic->field_log_sum / (double)(topic->fields.count + topic->fields.repeats));
}

double topic_ut_per_unit(const struct request *request, const struct topic *topic)
{
    if (request->ut_per_unit > 0 || topic->ut_per_unit > 0)
        return request->ut_per_unit > 0 ? request->ut_per_unit : topic->ut_per_unit;
    return topic_field_size(topic) < 1e-3 ? 1e6 : 1;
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
    if (contents->request->poses || contents->request->odometry)
        topic->tree_owner->tree.spool = contents->spool;
}

/* A topic's frames are not known yet, nor which of all poses are the best. */
static void keep_what_was_asked(struct contents *contents, struct topic *topic)
{
    const struct request *request = contents->request;
    for (const struct sensor_request *sensor = request->sensors; sensor < request->sensors + request->sensor_count;
         sensor++) {
        if (sensor->topics ? path_matches(topic, sensor->topics) : topic->likely)
            series_keep(&topic->fields, contents->spool, sizeof(struct vec3));
    }
    if (request->poses && (!*request->poses || path_matches(topic, request->poses)))
        series_keep(&topic->poses, contents->spool, sizeof(struct transform));
    const char *motion = topic_has(topic, ROS_IMU) ? request->imu : request->odometry;
    if (motion ? path_matches(topic, motion) : topic->is_from_table && request->sensor_count)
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
    struct motion twist = {message->velocity_mps, message->angular_velocity_radps};
    if (!isfinite(twist.linear.x) || !isfinite(twist.angular.z))
        return;
    /* A wheel's driver may say NaN of what it does not measure. */
    double *others[] = {&twist.linear.y, &twist.linear.z, &twist.angular.x, &twist.angular.y};
    for (size_t i = 0; i < COUNT(others); i++)
        *others[i] = isfinite(*others[i]) ? *others[i] : 0;
    topic->has_speed |= vec3_norm(twist.linear) + vec3_norm(twist.angular) > 0;
    topic->has_sideways |= twist.linear.y != 0;
    series_add(&topic->motion, &(struct sample){t_us, .motion = twist});
}

static bool take_imu(struct topic *topic, int64_t t_us, const struct ros_sample *message)
{
    struct motion imu = {message->force_mps2, message->angular_velocity_radps};
    if (!vec3_is_finite(imu.angular))
        return false;
    if (isnormal(vec3_norm(imu.linear)))
        topic->has_force = true;
    else
        imu.linear = (struct vec3){NAN, NAN, NAN};
    topic->has_speed |= vec3_norm(imu.angular) > 0;
    series_add(&topic->motion, &(struct sample){t_us, .motion = imu});
    return true;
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
    bool by_receipt = contents->request->use_receipt_time, stamped = message->stamp_ns > 0 && !by_receipt;
    int64_t t_us = topic->is_from_table
                       ? message->stamp_ns / 1000
                       : (int64_t)(((stamped ? (uint64_t)message->stamp_ns : received_ns) + 500) / 1000);
    topic->unstamped += !stamped && !by_receipt && received_ns > 0 && !topic->is_from_table;
    if (topic_has(topic, ROS_IMU))
        topic->empty += !take_imu(topic, t_us, message);
    if (topic_has(topic, ROS_VECTOR))
        topic->empty += !take_field(topic, t_us, message->vector);
    if (topic_has(topic, ROS_TWIST))
        take_twist(topic, t_us, message);
    return topic_has(topic, ROS_POSE) ? take_pose(topic, t_us, message, err) : 0;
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
        rc = take_sample(contents, part, received_ns, message, err);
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
        rc = take_sample(contents, topic, message->received_ns, &sample, err);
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
