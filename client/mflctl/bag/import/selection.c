#include "client/mflctl/bag/import/selection.h"

#include <ctype.h>
#include <inttypes.h>

#include "proto/file/rig.h"

static bool says_nothing(struct cursor word)
{
    static const char *const words[] = {"", "mag", "magnetic_field", "magnetometer", "data"};
    for (size_t i = 0; i < COUNT(words); i++) {
        if (cursor_equals(word, words[i]))
            return true;
    }
    return false;
}

void sensor_name_from_topic(const char *topic, char out[MFL_NAME_SIZE])
{
    size_t length = 0;
    while (*topic) {
        struct cursor word = {(const uint8_t *)topic, strcspn(topic, "/")};
        topic += word.size + (topic[word.size] == '/');
        if (says_nothing(word))
            continue;
        if (length > 0 && length < MFL_NAME_SIZE - 1)
            out[length++] = '_';
        for (size_t i = 0; i < word.size && length < MFL_NAME_SIZE - 1; i++)
            out[length++] = isalnum(word.bytes[i]) ? (char)word.bytes[i] : '_';
    }
    snprintf(out + length, MFL_NAME_SIZE - length, "%s", length ? "" : "mag");
}

/* Such as base_link or r1/base_link, fixed to `known` if that is given. */
static const char *find_base(const struct tf_tree *tree, const char *name, const char *known)
{
    struct transform pose;
    for (size_t i = 0; i < 2 * tree->edges.count; i++) {
        const char *frame = i % 2 ? tree->edges.items[i / 2].parent : tree->edges.items[i / 2].child;
        if (strcmp(basename(frame), name) == 0 && (!known || tf_rigid_pose(tree, frame, known, &pose)))
            return frame;
    }
    return NULL;
}

const char *default_body(const struct tf_tree *tree, const struct topic *sensor, const struct topic *poses)
{
    const char *posed = poses && !poses->tree_owner && poses->child[0] ? poses->child : NULL;
    const char *known = posed ? posed : sensor && tf_has_frame(tree, sensor->frame) ? sensor->frame : NULL;
    const char *base = find_base(tree, "base_link", known);
    if (!base)
        base = find_base(tree, "base_footprint", known);
    return base ? base : posed ? posed : known ? tf_root(tree, known, true) : "base_link";
}

const char *default_world(const struct tf_tree *tree, const char *body)
{
    struct tf_path path;
    return tf_find_path(tree, "map", body, &path) ? "map" : tf_root(tree, body, false);
}

static int explain_absence(const struct contents *contents, const char *pattern, const char *wanted,
                           struct mfl_err *err)
{
    struct mfl_nearest nearest = {pattern};
    for (size_t i = 0; i < contents->topics.count; i++) {
        const struct topic *topic = contents->topics.items[i];
        if (topic_matches(topic, pattern))
            return mfl_fail(err, -EINVAL, "%s is %s, not %s", topic->name, topic->type_name, wanted);
        mfl_nearest_offer(&nearest, topic->name);
    }
    if (nearest.best)
        return mfl_fail(err, -ENOENT, "the bag has no topic %s; did you mean %s?", pattern, nearest.best);
    return mfl_fail(err, -ENOENT, "the bag has no topic %s; name only the bag to see what it holds", pattern);
}

static int fail_as_empty(const struct topic *topic, struct mfl_err *err)
{
    return mfl_fail(err, -ENODATA,
                    "%s has nothing to use: of %" PRIu64 " messages, %" PRIu64 " are NaN or zero and %" PRIu64
                    " are not a %s in ROS 1 or CDR encoding",
                    topic->name, topic->messages, topic->empty, topic->malformed, topic->type->name);
}

static int add_sensor(struct selection *selection, const struct topic *topic, const char *given_name,
                      struct mfl_err *err)
{
    struct mfl_rig *rig = &selection->rig;
    char derived_name[MFL_NAME_SIZE];
    sensor_name_from_topic(topic->name, derived_name);
    const char *name = given_name[0] ? given_name : derived_name;
    int twin = mfl_rig_find_sensor(rig, name);
    if (twin >= 0)
        return mfl_fail(err, -EINVAL, "both %s and %s would be the sensor '%s'; name each, as in --mag left=%s",
                        selection->sensors[twin]->name, topic->name, name, topic->name);
    if (rig->sensor_count == MFL_MAX_SENSORS)
        return mfl_fail(err, -E2BIG, "a rig has at most %d sensors", MFL_MAX_SENSORS);
    selection->sensors[rig->sensor_count] = topic;
    rig->sensors[rig->sensor_count++] = mfl_sensor_default(name);
    return 0;
}

static int select_sensors(const struct contents *contents, const struct sensor_request *wanted,
                          struct selection *selection, struct mfl_err *err)
{
    size_t count_before = selection->rig.sensor_count;
    int rc = 0;
    for (size_t i = 0; i < contents->topics.count && rc == 0; i++) {
        const struct topic *topic = contents->topics.items[i];
        if (topic_matches(topic, wanted->topics) && topic_has(topic, ROS_VECTOR))
            rc = add_sensor(selection, topic, wanted->name, err);
    }
    if (rc == 0 && selection->rig.sensor_count == count_before)
        return explain_absence(contents, wanted->topics, "a MagneticField", err);
    return rc;
}

static int select_one(const struct contents *contents, const char *pattern, enum ros_part part,
                      const struct topic **out, struct mfl_err *err)
{
    for (size_t i = 0; i < contents->topics.count; i++) {
        const struct topic *topic = contents->topics.items[i];
        if (!topic_matches(topic, pattern) || !topic_has(topic, part))
            continue;
        if (*out)
            return mfl_fail(err, -EINVAL, "%s stands for both %s and %s", pattern, (*out)->name, topic->name);
        *out = topic;
    }
    if (!*out)
        return explain_absence(contents, pattern, part == ROS_POSE ? "a pose or tf" : "an Odometry or a stamped twist",
                               err);
    const struct series *series = part == ROS_POSE ? &(*out)->poses : &(*out)->odometry;
    return series->count || (*out)->tree_owner ? 0 : fail_as_empty(*out, err);
}

/* One dead sensor among several is only missing from the log. */
static int check_some_reading(const struct selection *selection, struct mfl_err *err)
{
    for (size_t i = 0; i < selection->rig.sensor_count; i++) {
        if (selection->sensors[i]->fields.count)
            return 0;
    }
    return selection->sensors[0] ? fail_as_empty(selection->sensors[0], err) : 0;
}

int selection_make(const struct contents *contents, struct selection *out, struct mfl_err *err)
{
    const struct request *request = contents->request;
    *out = (struct selection){.rig = {.motion = request->motion, .ut_per_unit = 1}};
    int rc = 0;
    for (size_t i = 0; i < request->sensor_count && rc == 0; i++)
        rc = select_sensors(contents, &request->sensors[i], out, err);
    if (rc == 0)
        rc = check_some_reading(out, err);
    if (rc == 0 && request->poses)
        rc = select_one(contents, request->poses, ROS_POSE, &out->poses, err);
    if (rc == 0 && request->odometry)
        rc = select_one(contents, request->odometry, ROS_TWIST, &out->odometry, err);
    if (rc < 0)
        return rc;
    const struct topic *sensor = out->sensors[0];
    out->tree = contents_tree_for(contents, out->poses && (out->poses->tree_owner || !sensor) ? out->poses : sensor);
    out->body = request->body ? request->body : default_body(out->tree, sensor, out->poses);
    return 0;
}
