#include "client/mflctl/rig/calibrate/calibrate.h"

#include "client/mflctl/show.h"
#include "maps/fit/algebra/principal.h"
#include "proto/base/memory.h"

static const struct {
    const char *key, *label, *unit;
    double factor;
} lines[] = {
    {"bias", "bias", "", 1},
    {"gain", "gain", "", 1},
    {"field_ut", "field strength", " uT", 1},
    {"spread", "spread in size", " %", 100},
    {"uncertainty", "worst direction", " % uncertain", 100},
    {"misfit_before_ut", "misfit before", " uT", 1},
    {"misfit_ut", "misfit now", " uT", 1},
    {"turn_deg", "turned by", " degrees", 1},
};

char nearest_axis(struct vec3 direction)
{
    double x = fabs(direction.x), y = fabs(direction.y), z = fabs(direction.z);
    return (char)(z >= x && z >= y ? 'z' : y >= x ? 'y' : 'x');
}

static json_t *array_of(const double *values, size_t count)
{
    json_t *array = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(array, json_real(values[i]));
    return array;
}

void report_add(json_t *report, const struct mfl_sensor *sensor, const struct mfl_sensor_fit *correction,
                json_t *figures)
{
    json_t *gain = json_array();
    for (int row = 0; row < 3; row++)
        json_array_append_new(gain, array_of(sensor->gain.m[row], 3));
    char unseen[] = {nearest_axis(correction->unseen_axis), '\0'};
    const char *undetermined = correction->determined_axes == 3 ? "" : correction->determined_axes ? unseen : "xyz";
    json_t *entry =
        json_pack("{ss sI sI ss so so}", "sensor", sensor->name, "readings", (json_int_t)correction->readings,
                  "rejected", (json_int_t)correction->rejected, "undetermined", undetermined, "bias",
                  array_of((double[]){sensor->bias.x, sensor->bias.y, sensor->bias.z}, 3), "gain", gain);
    json_object_update_new(entry, figures);
    json_array_append_new(report, entry);
}

static void print_numbers(const json_t *array)
{
    for (size_t i = 0; i < json_array_size(array); i++) {
        const json_t *item = json_array_get(array, i);
        if (json_is_array(item)) {
            printf("%s%*s", i ? "\n" : "", i ? 17 : 0, "");
            print_numbers(item);
        } else {
            printf(" %-10.5g", json_number_value(item));
        }
    }
}

static void print_sensor(const json_t *entry)
{
    printf("%s: %.0f readings, %.0f rejected\n", json_text_at(entry, "sensor"), json_number_at(entry, "readings"),
           json_number_at(entry, "rejected"));
    for (size_t i = 0; i < COUNT(lines); i++) {
        const json_t *value = json_object_get(entry, lines[i].key);
        if (!value)
            continue;
        printf("  %-15s", lines[i].label);
        if (json_is_array(value))
            print_numbers(value);
        else
            printf(" %.2f%s", lines[i].factor * json_number_value(value), lines[i].unit);
        putchar('\n');
    }
    const char *undetermined = json_text_at(entry, "undetermined");
    if (*undetermined)
        printf("  %-15s along %s\n", "not determined", undetermined);
}

void report_print(const json_t *report)
{
    for (size_t i = 0; i < json_array_size(report); i++)
        print_sensor(json_array_get(report, i));
}
