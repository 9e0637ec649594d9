#include "proto/file/rig.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/file/ini.h"
#include "proto/file/lines.h"
#include "proto/file/number.h"
#include "proto/file/output.h"
#include "proto/file/units.h"

#define MAX_KEYS 6

/* A section as it would be written. Comparing this text tells which values have changed enough to show. */
struct section {
    size_t count;
    struct {
        const char *key;
        char value[9 * (MFL_NUMBER_SIZE + 2)];
    } items[MAX_KEYS];
};

static char *add_key(struct section *section, const char *key)
{
    section->items[section->count].key = key;
    return section->items[section->count++].value;
}

/* Adds the numbers in groups of three. Micrometres and millionths of a degree hide the noise of arithmetic; the
 * other values come in any size. */
static void add_numbers(struct section *section, const char *key, const double *values, size_t count, bool any_size)
{
    char *out = add_key(section, key);
    for (size_t i = 0; i < count; i++) {
        out = stpcpy(out, i == 0 ? "" : i % 3 ? " " : "  ");
        out = any_size ? mfl_put_significant(out, values[i]) : mfl_put_rounded(out, values[i], 6);
    }
    *out = '\0';
}

static void add_placing(struct section *section, struct vec3 position_m, struct quat mounting)
{
    struct vec3 rpy_deg = vec3_scale(quat_to_rpy(mounting), 1 / RAD_PER_DEG);
    add_numbers(section, "position", (double[]){position_m.x, position_m.y, position_m.z}, 3, false);
    add_numbers(section, "rpy_deg", (double[]){rpy_deg.x, rpy_deg.y, rpy_deg.z}, 3, false);
}

static struct section describe_imu(const struct mfl_rig *rig)
{
    struct section section = {0};
    add_placing(&section, rig->imu.position_m, mfl_rig_imu_mounting(rig));
    return section;
}

/* Leaves the section out where it would say what is assumed. */
static void write_imu(FILE *stream, const struct mfl_rig *rig)
{
    struct section section = describe_imu(rig);
    if (strcmp(section.items[0].value, "0 0 0") != 0 || strcmp(section.items[1].value, "0 0 0") != 0)
        fprintf(stream, "\n[imu]\nposition = %s\nrpy_deg = %s\n", section.items[0].value, section.items[1].value);
}

/* Section 0 is [rig]; the sensors follow. */
static struct section describe(const struct mfl_rig *rig, size_t index)
{
    struct section section = {0};
    /* A unit with no name is written as part of each gain. */
    const char *unit = mfl_unit_name(rig->ut_per_unit);
    if (index == 0) {
        stpcpy(add_key(&section, "motion"), mfl_motion_name(rig->motion));
        stpcpy(add_key(&section, "unit"), unit ? unit : "uT");
        return section;
    }
    const struct mfl_sensor *s = &rig->sensors[index - 1];
    double gain[9];
    for (int i = 0; i < 9; i++)
        gain[i] = s->gain.m[i / 3][i % 3] * (unit ? 1 : rig->ut_per_unit);
    add_placing(&section, s->position_m, s->mounting);
    add_numbers(&section, "bias", (double[]){s->bias.x, s->bias.y, s->bias.z}, 3, true);
    add_numbers(&section, "gain", gain, 9, true);
    add_numbers(&section, "noise_ut", &s->noise_ut, 1, false);
    add_numbers(&section, "delay_s", &s->delay_s, 1, false);
    return section;
}

void mfl_rig_write(FILE *stream, const struct mfl_rig *rig)
{
    const size_t always_written = 2;
    struct mfl_rig plain = {.ut_per_unit = 1, .sensor_count = 1, .sensors = {mfl_sensor_default("")}};
    struct section defaults = describe(&plain, 1);
    for (size_t index = 0; index <= rig->sensor_count; index++) {
        if (index == 0)
            fputs("[rig]\n", stream);
        else
            fprintf(stream, "\n[sensor %s]\n", rig->sensors[index - 1].name);
        struct section section = describe(rig, index);
        for (size_t k = 0; k < section.count; k++)
            if (k < always_written || strcmp(section.items[k].value, defaults.items[k].value) != 0)
                fprintf(stream, "%s = %s\n", section.items[k].key, section.items[k].value);
    }
    write_imu(stream, rig);
}

/* A line to put in place of one in the file, or after it. */
struct edit {
    size_t line;
    bool replaces;
    char *text;
};

struct update {
    struct mfl_rig before;
    const struct mfl_rig *after;
    struct section changes; /* What the current section has yet to take. Keys that are done are NULL. */
    size_t last_line;       /* Of the current section's last entry. */
    bool has_imu_section;
    MFL_ARRAY(struct edit) edits;
};

static void add_edit(struct update *update, size_t key, bool replaces, const char *comment)
{
    struct section *changes = &update->changes;
    char *text =
        mfl_format("%s = %s%s%s", changes->items[key].key, changes->items[key].value, *comment ? " " : "", comment);
    *MFL_PUSH(&update->edits) = (struct edit){update->last_line, replaces, text};
    changes->items[key].key = NULL;
}

static void end_section(struct update *update)
{
    for (size_t k = 0; k < update->changes.count; k++)
        if (update->changes.items[k].key)
            add_edit(update, k, false, "");
}

static struct section describe_under(const struct mfl_rig *rig, const struct mfl_ini_entry *heading)
{
    return strcmp(heading->section, "imu") == 0 ? describe_imu(rig)
                                                : describe(rig, mfl_rig_find_sensor(rig, heading->name) + 1L);
}

static void start_section(struct update *update, const struct mfl_ini_entry *heading)
{
    struct section before = describe_under(&update->before, heading);
    update->changes = describe_under(update->after, heading);
    update->has_imu_section |= strcmp(heading->section, "imu") == 0;
    for (size_t k = 0; k < before.count; k++)
        if (strcmp(before.items[k].value, update->changes.items[k].value) == 0)
            update->changes.items[k].key = NULL;
}

static int plan_entry(void *context, const struct mfl_ini_entry *entry, struct mfl_err *err)
{
    struct update *update = context;
    if (!entry->key) {
        if (*entry->name && mfl_rig_find_sensor(update->after, entry->name) < 0)
            return mfl_fail(err, -EINVAL, "sensor '%s' is not in the rig that is to be written", entry->name);
        end_section(update);
        start_section(update, entry);
    }
    update->last_line = entry->line;
    for (size_t k = 0; entry->key && k < update->changes.count; k++)
        if (update->changes.items[k].key && strcmp(update->changes.items[k].key, entry->key) == 0)
            add_edit(update, k, true, entry->comment);
    return 0;
}

static int copy_with_edits(const char *path, const struct update *update, FILE *stream, struct mfl_err *err)
{
    struct mfl_lines *lines;
    int rc = mfl_lines_open(path, &lines, err);
    if (rc < 0)
        return rc;
    const struct edit *edits = update->edits.items;
    const char *ending = "\n";
    struct mfl_line line;
    for (size_t next = 0; (rc = mfl_lines_next(lines, &line, err)) > 0;) {
        ending = *line.ending ? line.ending : ending;
        int indent = (int)strspn(line.text, " \t");
        if (next == update->edits.count || edits[next].line != line.number || !edits[next].replaces)
            fprintf(stream, "%s%s", line.text, ending);
        for (; next < update->edits.count && edits[next].line == line.number; next++)
            fprintf(stream, "%.*s%s%s", indent, line.text, edits[next].text, ending);
    }
    mfl_lines_close(&lines);
    return rc;
}

/* What would not read back must not replace a rig that does. */
static int check_finite(const struct mfl_rig *rig, struct mfl_err *err)
{
    for (const struct mfl_sensor *s = rig->sensors; s < rig->sensors + rig->sensor_count; s++)
        if (!vec3_is_finite(s->position_m) || !vec3_is_finite(s->bias) || !isnormal(quat_norm(s->mounting)) ||
            !isnormal(mat3_determinant(&s->gain)) || !isfinite(s->noise_ut + s->delay_s))
            return mfl_fail(err, -EDOM, "the calibration of sensor '%s' is not finite, so it is not written", s->name);
    return 0;
}

int mfl_rig_update(const char *from_path, const char *to_path, const struct mfl_rig *rig, struct mfl_err *err)
{
    struct update update = {.after = rig};
    struct mfl_output output = {0};
    int rc = check_finite(rig, err);
    if (rc == 0)
        rc = mfl_rig_read(from_path, &update.before, err);
    if (rc == 0 && update.before.sensor_count != rig->sensor_count)
        rc = mfl_fail(err, -EINVAL, "%s has %zu sensors, not %zu", from_path, update.before.sensor_count,
                      rig->sensor_count);
    if (rc == 0)
        rc = mfl_ini_read(from_path, plan_entry, &update, err);
    end_section(&update);
    if (rc == 0)
        rc = mfl_output_open(&output, to_path, err);
    if (rc == 0)
        rc = copy_with_edits(from_path, &update, output.stream, err);
    if (rc == 0 && !update.has_imu_section)
        write_imu(output.stream, rig);
    if (rc == 0)
        rc = mfl_output_commit(&output, err);
    mfl_output_discard(&output);
    for (size_t i = 0; i < update.edits.count; i++)
        free(update.edits.items[i].text);
    free(update.edits.items);
    return rc;
}
