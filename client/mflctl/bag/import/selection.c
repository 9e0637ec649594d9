#include "client/mflctl/bag/import/selection.h"

#include <ctype.h>
#include <inttypes.h>

#include "client/mflctl/bag/import/contents.h"
#include "proto/cli/cli.h"
#include "proto/file/rig.h"

static bool says_nothing(struct cursor word)
{
    static const char *const words[] = {"", "mag", "magnetic_field", "magnetic field", "magnetometer", "data", "field"};
    for (size_t i = 0; i < COUNT(words); i++) {
        if (word.size == strlen(words[i]) && strncasecmp((const char *)word.bytes, words[i], word.size) == 0)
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

/* The frame that stands for the robot where the user names none. Either topic may be NULL. */
static const char *default_body(const struct tf_tree *tree, const struct topic *sensor, const struct topic *poses)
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

/* How well a topic would do for the survey's poses; 0 for not at all. SLAM comes before wheel odometry. */
static int pose_merit(const struct topic *topic, const struct topic *sensor)
{
    const char *world = topic->frame;
    if (topic->tree_owner) {
        struct transform pose;
        const struct tf_tree *tree = &topic->tree_owner->tree;
        const char *body = default_body(tree, sensor, topic);
        world = default_world(tree, body);
        if (topic->is_static || tf_rigid_pose(tree, world, body, &pose))
            return 0;
    } else if (topic->poses.count < (topic->is_from_table ? 1 : 2) || topic_matches(topic, "*goal*") ||
               topic_matches(topic, "*initial*")) {
        return 0;
    }
    if (strcmp(basename(world), "odom") == 0)
        return 1;
    return topic->tree_owner && strcmp(world, "map") == 0 ? 3 : 2;
}

static int merit_of(const struct topic *topic, enum ros_part part, const struct topic *sensor)
{
    if (part == ROS_POSE)
        return pose_merit(topic, sensor);
    if (topic->is_from_table)
        return topic->likely && topic->motion.count;
    if (!topic->has_speed)
        return 0;
    if (part == ROS_IMU) /* A filter's output may have the bias, or gravity, taken out. */
        return topic_matches(topic, "*raw*") ? 2 : 1;
    return topic_matches(topic, "*wheel*") ? 2 : strcmp(basename(topic->frame), "odom") == 0;
}

const struct topic *best_topic(const struct contents *contents, enum ros_part part, const struct topic *sensor)
{
    const struct topic *best = NULL;
    int best_merit = 0;
    for (size_t i = 0; i < contents->topics.count; i++) {
        const struct topic *topic = contents->topics.items[i];
        int merit = topic_has(topic, part) ? merit_of(topic, part, sensor) : 0;
        if (merit > best_merit || (best && merit == best_merit && topic->messages > best->messages)) {
            best = topic;
            best_merit = merit;
        }
    }
    return best;
}

static int explain_type(const struct topic *topic, const char *wanted, struct mfl_err *err)
{
    const char *obstacle = custom_obstacle(topic->custom), *candidates = custom_candidates(topic->custom);
    if (obstacle)
        return mfl_fail(err, -EINVAL, "%s is %s, which cannot be read: %s", topic->name, topic->type_name, obstacle);
    if (topic->malformed)
        return mfl_fail(err, -EINVAL, "%s: the messages do not fit the definition of %s", topic->name,
                        topic->type_name);
    if (topic->messages == 0)
        return mfl_fail(err, -ENODATA, "%s has no messages", topic->name);
    return mfl_fail(err, -EINVAL, "%s is %s, not %s%s%s", topic->name, topic->type_name, wanted,
                    candidates ? "; its vectors, for --mag, are " : "", candidates ? candidates : "");
}

static int explain_absence(const struct contents *contents, const char *pattern, const char *wanted,
                           struct mfl_err *err)
{
    struct mfl_nearest nearest = {pattern};
    for (size_t i = 0; i < contents->topics.count; i++) {
        const struct topic *topic = contents->topics.items[i];
        size_t size = strlen(topic->name);
        bool is_within =
            topic->custom && strncmp(pattern, topic->name, size) == 0 && pattern[size] && strchr("/.", pattern[size]);
        if (topic_matches(topic, pattern) || is_within)
            return explain_type(topic, is_within ? "a type with that field" : wanted, err);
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
    if (topic->beyond_frames)
        return mfl_fail(err, -E2BIG, "%s is one of more than %d frames on its topic", topic->name, MFL_MAX_SENSORS);
    sensor_name_from_topic(topic->label, derived_name);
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
        if (topic_is_sensor(topic, wanted->topics))
            rc = add_sensor(selection, topic, wanted->name, err);
        else if (!wanted->topics && topic->likely && topic_has(topic, ROS_VECTOR))
            mfl_warn("%s has no whole reading, and is left out", topic->name);
    }
    if (rc < 0 || selection->rig.sensor_count > count_before)
        return rc;
    if (wanted->topics)
        return explain_absence(contents, wanted->topics, "a MagneticField", err);
    return mfl_fail(err, -ENODATA,
                    "found no magnetometer readings that are not NaN or zero; name only the file to see what it holds, "
                    "then choose with --mag");
}

static int select_one(const struct contents *contents, const char *pattern, enum ros_part part,
                      const struct topic **out, struct mfl_err *err)
{
    size_t matches = 0;
    for (size_t i = 0; i < contents->topics.count; i++) {
        const struct topic *topic = contents->topics.items[i];
        if (!topic_matches(topic, pattern) || !topic_has(topic, part))
            continue;
        if (matches++ > 0)
            return mfl_fail(err, -EINVAL, "%s stands for both %s and %s", pattern, (*out)->name, topic->name);
        *out = topic;
    }
    if (matches == 0)
        return explain_absence(contents, pattern,
                               part == ROS_POSE  ? "a pose or tf"
                               : part == ROS_IMU ? "an Imu"
                                                 : "an Odometry or a stamped twist",
                               err);
    const struct series *series = part == ROS_POSE ? &(*out)->poses : &(*out)->motion;
    return series->count || (*out)->tree_owner ? 0 : fail_as_empty(*out, err);
}

/* Says what it chose, where there was a choice. */
static const struct topic *select_unasked(const struct contents *contents, enum ros_part part, const char *option)
{
    const struct topic *best = best_topic(contents, part, NULL);
    size_t choices = 0;
    for (size_t i = 0; i < contents->topics.count; i++)
        choices += topic_has(contents->topics.items[i], part);
    if (best && choices > 1)
        mfl_warn("taking %s %s, of %zu that there are", option, best->name, choices);
    return best;
}

static int select_poses(const struct contents *contents, struct selection *out, struct mfl_err *err)
{
    if (*contents->request->poses)
        return select_one(contents, contents->request->poses, ROS_POSE, &out->poses, err);
    out->poses = select_unasked(contents, ROS_POSE, "--poses");
    return out->poses
               ? 0
               : mfl_fail(err, -ENODATA,
                          "found no trajectory: no pose has a position and a quaternion of length 1, or none moves; "
                          "name only the file to see what it holds");
}

/* A table's columns were exported together, so they stay together. */
static int select_aid(const struct contents *contents, const char *pattern, enum ros_part part,
                      const struct topic **out, struct mfl_err *err)
{
    if (pattern)
        return select_one(contents, pattern, part, out, err);
    const struct topic *best =
        contents->is_table ? select_unasked(contents, part, part == ROS_IMU ? "--imu" : "--odom") : NULL;
    *out = best && best->motion.spool ? best : NULL;
    return 0;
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
        rc = select_poses(contents, out, err);
    if (rc == 0)
        rc = select_aid(contents, request->odometry, ROS_TWIST, &out->odometry, err);
    if (rc == 0)
        rc = select_aid(contents, request->imu, ROS_IMU, &out->imu, err);
    if (rc < 0)
        return rc;
    for (size_t i = 0; i < out->rig.sensor_count; i++)
        out->ut_per_unit[i] = topic_ut_per_unit(request, out->sensors[i]);
    const struct topic *sensor = out->sensors[0];
    out->tree = contents_tree_for(contents, out->poses && (out->poses->tree_owner || !sensor) ? out->poses : sensor);
    out->body = request->body ? request->body : default_body(out->tree, sensor, out->poses);
    return 0;
}
