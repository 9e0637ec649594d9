/* Guesses which topics the user wants. */
#include "client/mflctl/bag/import/listing.h"

#include <ctype.h>

#include "client/mflctl/bag/import/selection.h"
#include "proto/file/units.h"

#define LINE_WIDTH 100

struct command_line {
    FILE *out;
    size_t column;
};

/* Quoted if the shell would make anything of it. */
static void print_word(FILE *out, const char *word)
{
    const char *plain = word;
    while (isalnum((unsigned char)*plain) || (*plain && strchr("/_-.=:+,", *plain)))
        plain++;
    if (*word && !*plain) {
        fputs(word, out);
        return;
    }
    char *copy = mfl_strdup(word);
    for (char *rest = copy; rest;) {
        fputc('\'', out);
        mfl_print_escaped(out, strsep(&rest, "'"));
        fputs(rest ? "'\\'" : "'", out);
    }
    free(copy);
}

/* The option is "" for an operand. */
static void add(struct command_line *line, const char *option, const char *value)
{
    size_t width = strlen(option) + strlen(value) + 2;
    if (line->column + width > LINE_WIDTH) {
        fputs(" \\\n     ", line->out);
        line->column = 5;
    }
    fprintf(line->out, " %s%s", option, *option ? " " : "");
    print_word(line->out, value);
    line->column += width;
}

/* Before MagneticField existed, drivers sent a Vector3Stamped. */
static bool is_sensor(const struct topic *topic)
{
    return topic->fields.count && (topic->type == &ros_magnetic_field || strcasestr(topic->name, "mag"));
}

static bool name_is_taken(const struct contents *contents, size_t index)
{
    char name[MFL_NAME_SIZE], other[MFL_NAME_SIZE];
    sensor_name_from_topic(contents->topics.items[index]->name, name);
    for (size_t i = 0; i < index; i++) {
        sensor_name_from_topic(contents->topics.items[i]->name, other);
        if (is_sensor(contents->topics.items[i]) && strcasecmp(name, other) == 0)
            return true;
    }
    return false;
}

static void add_sensors(struct command_line *line, const struct contents *contents, const struct topic *first)
{
    for (size_t i = 0, count = 0; i < contents->topics.count && count < MFL_MAX_SENSORS; i++) {
        const struct topic *topic = contents->topics.items[i];
        if (!is_sensor(topic))
            continue;
        count++;
        char *value =
            name_is_taken(contents, i) ? mfl_format("sensor%zu=%s", count, topic->name) : mfl_strdup(topic->name);
        add(line, "--mag", value);
        free(value);
    }
    struct mfl_err err;
    double size = topic_field_size(first);
    if (mfl_check_field_size(size * 1e6, 1e6, &err) < 0)
        add(line, "--unit", mfl_likely_unit(size) ? mfl_likely_unit(size) : "uT");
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
    } else if (topic->poses.count < 2 || topic_matches(topic, "*goal*") || topic_matches(topic, "*initial*")) {
        return 0;
    }
    if (strcmp(basename(world), "odom") == 0)
        return 1;
    return topic->tree_owner && strcmp(world, "map") == 0 ? 3 : 2;
}

static int odometry_merit(const struct topic *topic, const struct topic *sensor)
{
    (void)sensor;
    if (!topic->has_speed)
        return 0;
    return topic_matches(topic, "*wheel*") ? 2 : strcmp(basename(topic->frame), "odom") == 0;
}

static void add_best(struct command_line *line, const char *option, const struct contents *contents,
                     const struct topic *sensor, int (*merit)(const struct topic *, const struct topic *))
{
    const struct topic *best = NULL;
    int best_merit = 0;
    for (size_t i = 0; i < contents->topics.count; i++) {
        const struct topic *topic = contents->topics.items[i];
        int its_merit = merit(topic, sensor);
        if (its_merit > best_merit || (best && its_merit == best_merit && topic->messages > best->messages)) {
            best = topic;
            best_merit = its_merit;
        }
    }
    if (best)
        add(line, option, best->name);
}

/* "runs/hall.bag" and "hall/" give "hall.csv". */
static char *log_name(const char *path)
{
    size_t end = strlen(path), start;
    while (end > 0 && path[end - 1] == '/')
        end--;
    for (start = end; start > 0 && path[start - 1] != '/';)
        start--;
    int length = (int)strcspn(path + start, "./");
    return length ? mfl_format("%.*s.csv", length, path + start) : mfl_strdup("survey.csv");
}

void suggestion_print(FILE *out, const struct contents *contents, const char *const *paths, size_t count)
{
    const struct topic *sensor = NULL;
    for (size_t i = 0; i < contents->topics.count && !sensor; i++)
        sensor = is_sensor(contents->topics.items[i]) ? contents->topics.items[i] : NULL;
    if (!sensor) {
        fputs("\nNo topic holds magnetometer readings (sensor_msgs/MagneticField).\n", out);
        return;
    }
    struct command_line line = {out, strlen("  mflctl import")};
    fputs("\nTo import it:\n  mflctl import", out);
    for (size_t i = 0; i < count; i++)
        add(&line, "", paths[i]);
    add_sensors(&line, contents, sensor);
    add_best(&line, "--poses", contents, sensor, pose_merit);
    add_best(&line, "--odom", contents, sensor, odometry_merit);
    add(&line, "--rig-out", "rig.conf");
    char *log = log_name(paths[0]);
    add(&line, "-o", log);
    free(log);
    fputc('\n', out);
}
