#include "client/mflctl/live/robots.h"

#include <string.h>

#include "client/mflctl/show.h"
#include "proto/base/clock.h"
#include "proto/geometry.h"

struct columns robots_table(void)
{
    struct columns table = {"llrrrrrrlrl"};
    columns_add_all(&table, "ROBOT\tSTATE\tX\tY\tZ\tYAW\t+/-M\tHZ\tMAP\tSENSORS\tNOTE");
    return table;
}

static double number_in(const json_t *status, const char *key, size_t index)
{
    const json_t *value = json_array_get(json_object_get(status, key), index);
    return json_is_number(value) ? json_number_value(value) : NAN;
}

/* Returns how many are healthy. *ailing is the first that is not, or NULL. */
static size_t count_healthy(const json_t *sensors, const json_t **ailing)
{
    size_t count = 0;
    *ailing = NULL;
    for (size_t i = json_array_size(sensors); i-- > 0;) {
        if (strcmp(json_text_at(json_array_get(sensors, i), "health"), "ok") == 0)
            count++;
        else
            *ailing = json_array_get(sensors, i);
    }
    return count;
}

/* The most pressing thing about the robot; empty when all is well. */
static void write_note(const json_t *status, char *note, size_t size)
{
    const char *input = json_text_at(json_object_get(status, "input"), "state");
    const json_t *ailing;
    double age_s = json_number_at(status, "age_s");
    bool silent = json_is_true(json_object_get(status, "silent"));
    count_healthy(json_object_get(status, "sensors"), &ailing);
    if (silent && isnan(age_s))
        snprintf(note, size, "never heard");
    else if (silent)
        snprintf(note, size, "last heard %.0f s ago", age_s);
    else if (strcmp(input, "flowing") != 0)
        snprintf(note, size, "input %s", input);
    else if (strcmp(json_text_at(status, "state"), "tracking") != 0)
        snprintf(note, size, "%s", *json_text_at(status, "reason") ? json_text_at(status, "reason") : "not tracking");
    else if (ailing)
        snprintf(note, size, "%s %s", json_text_at(ailing, "name"), json_text_at(ailing, "health"));
    else
        *note = '\0';
}

/* Whether an operator should look at it. */
static bool needs_attention(const json_t *status)
{
    char note[2];
    write_note(status, note, sizeof note);
    return *note;
}

/* A status keeps the state of the last pose, however old that is. */
static const char *present_state(const json_t *status)
{
    const char *state = json_text_at(status, "state");
    if (json_is_true(json_object_get(status, "silent")))
        return "SILENT";
    return strcmp(json_text_at(json_object_get(status, "input"), "state"), "stalled") == 0 ? "STALLED" : state;
}

bool robot_is_tracking(const json_t *status)
{
    return strcmp(present_state(status), "tracking") == 0;
}

static int by_need_then_name(const void *a, const void *b)
{
    const json_t *left = *(json_t *const *)a, *right = *(json_t *const *)b;
    int need = needs_attention(right) - needs_attention(left);
    return need ? need : strverscmp(json_text_at(left, "robot"), json_text_at(right, "robot"));
}

json_t *robots_take_stock(json_t *by_name, double silent_s)
{
    json_t **rows = mfl_alloc(json_object_size(by_name) + 1, sizeof *rows), *list = json_array(), *status;
    const char *name;
    size_t count = 0;
    json_object_foreach(by_name, name, status)
    {
        json_t *row = rows[count++] = json_copy(status);
        double age_s = mfl_monotonic_s() - json_number_at(status, "heard_s");
        json_object_del(row, "heard_s");
        json_object_set_new(row, "robot", json_string(name));
        json_object_set_new(row, "age_s", isnan(age_s) ? json_null() : json_real(age_s));
        json_object_set_new(row, "silent", json_boolean(!(age_s < silent_s)));
    }
    qsort(rows, count, sizeof *rows, by_need_then_name);
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, rows[i]);
    free(rows);
    return list;
}

void robots_add(struct columns *table, const json_t *status)
{
    const json_t *sensors = json_object_get(status, "sensors"), *ailing;
    bool silent = json_is_true(json_object_get(status, "silent"));
    struct quat q = {number_in(status, "q", 0), number_in(status, "q", 1), number_in(status, "q", 2),
                     number_in(status, "q", 3)};
    char note[160];
    write_note(status, note, sizeof note);

    columns_add(table, "%s", json_text_at(status, "robot"));
    columns_add(table, "%s", present_state(status));
    for (size_t axis = 0; axis < 3; axis++)
        columns_add_number(table, 2, number_in(status, "p", axis));
    columns_add_number(table, 0, quat_yaw(q) / RAD_PER_DEG);
    columns_add_number(table, 3, json_number_at(status, "sigma_m"));
    columns_add_number(table, 0, silent ? NAN : json_number_at(json_object_get(status, "input"), "rate_hz"));
    if (*json_text_at(status, "map"))
        columns_add(table, "%s@%.0f", json_text_at(status, "map"), json_number_at(status, "map_version"));
    else
        columns_add(table, "-");
    if (sensors)
        columns_add(table, "%zu/%zu", count_healthy(sensors, &ailing), json_array_size(sensors));
    else
        columns_add(table, "-");
    columns_add(table, "%s", note);
}
