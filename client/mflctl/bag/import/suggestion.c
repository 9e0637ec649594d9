/* Guesses which topics the user wants. */
#include "client/mflctl/bag/import/selection.h"

#include <ctype.h>

#include "client/mflctl/bag/import/contents.h"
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

static bool name_is_taken(const struct contents *contents, size_t index)
{
    char name[MFL_NAME_SIZE], other[MFL_NAME_SIZE];
    sensor_name_from_topic(contents->topics.items[index]->label, name);
    for (size_t i = 0; i < index; i++) {
        sensor_name_from_topic(contents->topics.items[i]->label, other);
        if (topic_is_sensor(contents->topics.items[i], NULL) && strcasecmp(name, other) == 0)
            return true;
    }
    return false;
}

static void add_sensors(struct command_line *line, const struct contents *contents, const struct topic *first)
{
    for (size_t i = 0, count = 0; i < contents->topics.count && count < MFL_MAX_SENSORS; i++) {
        const struct topic *topic = contents->topics.items[i];
        if (!topic_is_sensor(topic, NULL))
            continue;
        count++;
        char *value =
            name_is_taken(contents, i) ? mfl_format("sensor%zu=%s", count, topic->name) : mfl_strdup(topic->name);
        add(line, "--mag", value);
        free(value);
    }
    struct mfl_err err;
    double size = topic_field_size(first), ut_per_unit = topic_ut_per_unit(contents->request, first);
    if (contents->request->ut_per_unit > 0)
        add(line, "--unit", mfl_unit_name(ut_per_unit));
    else if (mfl_check_field_size(size * ut_per_unit, ut_per_unit, &err) < 0)
        add(line, "--unit", mfl_likely_unit(size) ? mfl_likely_unit(size) : "uT");
}

static void add_best(struct command_line *line, const char *option, const struct contents *contents, enum ros_part part,
                     const struct topic *sensor)
{
    const struct topic *best = best_topic(contents, part, sensor);
    if (best)
        add(line, option, best->name);
}

/* "runs/hall.bag" and "hall/" give "hall" and the ending. */
static char *output_name(const char *path, const char *ending)
{
    size_t end = strlen(path), start;
    while (end > 0 && path[end - 1] == '/')
        end--;
    for (start = end; start > 0 && path[start - 1] != '/';)
        start--;
    int length = (int)strcspn(path + start, "./");
    return length ? mfl_format("%.*s%s", length, path + start, ending) : mfl_format("survey%s", ending);
}

static void explain_absence(FILE *out, const struct contents *contents)
{
    fputs("\nNo topic seems to hold magnetometer readings. If one does:\n", out);
    for (size_t i = 0; i < contents->topics.count; i++) {
        const struct topic *topic = contents->topics.items[i];
        const char *obstacle = custom_obstacle(topic->custom);
        const char *candidates = topic_has(topic, ROS_VECTOR) ? topic->name : custom_candidates(topic->custom);
        char *line = candidates ? mfl_format("  --mag takes %s", candidates)
                                : mfl_format("  %s: %s", topic->name, obstacle ? obstacle : "it has no x, y and z");
        if (candidates || !topic->type) {
            mfl_print_escaped(out, line);
            fputc('\n', out);
        }
        free(line);
    }
}

void suggestion_print(FILE *out, const struct contents *contents, const struct mfl_args *args)
{
    static const char *const kept_options[] = {"--msg", "--columns", "--rate", "--times", "--time"};
    size_t first = 0;
    while (first < contents->topics.count && !topic_is_sensor(contents->topics.items[first], NULL))
        first++;
    const struct topic *sensor = first < contents->topics.count ? contents->topics.items[first] : NULL;
    if (first == contents->topics.count && !contents->is_table) {
        explain_absence(out, contents);
        return;
    }
    struct command_line line = {out, strlen("  mflctl import")};
    fputs("\nTo import it:\n  mflctl import", out);
    for (size_t i = 0; i < args->operand_count; i++)
        add(&line, "", args->operands[i]);
    for (size_t i = 0; i < COUNT(kept_options); i++)
        for (size_t n = 0; mfl_arg_nth(args, kept_options[i] + 2, n); n++)
            add(&line, kept_options[i], mfl_arg_nth(args, kept_options[i] + 2, n));
    if (sensor)
        add_sensors(&line, contents, sensor);
    add_best(&line, "--poses", contents, ROS_POSE, sensor);
    add_best(&line, "--odom", contents, ROS_TWIST, sensor);
    add_best(&line, "--imu", contents, ROS_IMU, sensor);
    if (sensor)
        add(&line, "--rig-out", "rig.conf");
    char *log = output_name(args->operands[0], !sensor ? ".tum" : contents->is_table ? "-log.csv" : ".csv");
    add(&line, "-o", log);
    free(log);
    fputc('\n', out);
}
