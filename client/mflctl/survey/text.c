#include "client/mflctl/survey/text.h"

#include <math.h>
#include <string.h>

#include "client/mflctl/members.h"
#include "proto/base/memory.h"
#include "proto/base/text.h"

#define BAR "########################################"

void show_progress(const char *stage, size_t done, size_t total)
{
    int width = (int)strlen(BAR);
    if (done == total)
        fputs("\r\033[K", stderr);
    else if (done <= 1 || 100 * done / total != 100 * (done - 1) / total)
        fprintf(stderr, "\r%-12s [%-*.*s] %3zu %%", stage, width, (int)(width * done / total), BAR, 100 * done / total);
}

static double element_of(const json_t *object, const char *key, size_t index)
{
    return json_number_value(json_array_get(json_object_get(object, key), index));
}

static void print_model(const json_t *parameters)
{
    static const char *const options[][2] = {{"length", "length_m"}, {"sigma", "sigma_ut"}, {"noise", "noise_ut"}};
    fputs("Model:     ", stdout);
    for (size_t i = 0; i < COUNT(options); i++)
        printf(" --%s %.3g,%.3g", options[i][0], element_of(parameters, options[i][1], 0),
               element_of(parameters, options[i][1], 1));
    putchar('\n');
}

static void print_regions(const char *label, const json_t *regions)
{
    size_t count = (size_t)number_of(regions, "count"), listed = MFL_MIN(count, 3);
    printf("%-12s", label);
    if (count)
        printf("%.0f m2 in %zu place%s", number_of(regions, "area_m2"), count, count > 1 ? "s" : "");
    for (size_t i = 0; i < listed; i++) {
        const json_t *region = json_array_get(json_object_get(regions, "largest"), i);
        printf("%s %.0f m2 at (%.1f, %.1f, %.1f)", i ? "," : ":", number_of(region, "area_m2"),
               element_of(region, "centre_m", 0), element_of(region, "centre_m", 1), element_of(region, "centre_m", 2));
    }
    puts(count == 0 ? "none" : count > listed ? ", ..." : "");
}

static void print_sensors(const json_t *sensors)
{
    int width = (int)strlen("SENSOR");
    for (size_t i = 0; i < json_array_size(sensors); i++)
        width = MFL_MAX(width, (int)strlen(text_of(json_array_get(sensors, i), "name")));
    bool has_rig = json_object_get(json_array_get(sensors, 0), "gain");
    printf("\n%-*s      USED   MISSING   NO_POSE  REJECTED  MISFIT_UT%s\n", width, "SENSOR",
           has_rig ? "  BIAS_UT    GAIN  TURN_DEG  DELAY_MS" : "");
    for (size_t i = 0; i < json_array_size(sensors); i++) {
        const json_t *sensor = json_array_get(sensors, i), *tally = json_object_get(sensor, "readings");
        double used = number_of(tally, "used"), missing = number_of(tally, "missing");
        double unposed = number_of(tally, "without_pose");
        printf("%-*s %9.0f %9.0f %9.0f %9.0f", width, text_of(sensor, "name"), used, missing, unposed,
               number_of(tally, "given") - used - missing - unposed);
        if (used > 0)
            printf(" %10.2f", number_of(sensor, "misfit_ut"));
        if (used > 0 && has_rig)
            printf(" %8.2f %7.3f %9.1f %9ld", number_of(sensor, "bias_ut"), number_of(sensor, "gain"),
                   number_of(sensor, "turn_deg"), lround(1000 * number_of(sensor, "delay_s")));
        putchar('\n');
    }
}

void print_report(const json_t *result)
{
    const json_t *report = json_object_get(result, "report"), *update = json_object_get(report, "update");
    const json_t *logs = json_object_get(report, "logs"), *undetermined = json_object_get(report, "undetermined");
    printf("Map:        %s@%.0f%s\n", text_of(result, "name"), number_of(result, "version"),
           json_is_true(json_object_get(result, "active")) ? " (active)" : "");
    printf("Surveyed:   %.0f m2\n", number_of(report, "surveyed_m2"));
    if (update)
        printf("Changed:    %.0f m2 since version %.0f; %.0f of %.0f tiles are untouched\n",
               number_of(update, "changed_m2"), number_of(result, "parent"), number_of(update, "untouched_tiles"),
               number_of(update, "tiles"));
    if (json_is_number(json_object_get(report, "held_out_ut")))
        printf("Held out:   %.2f uT per axis, on passes foretold from the others\n", number_of(report, "held_out_ut"));
    else
        puts("Held out:   unknown, as no pass runs near another");
    print_model(json_object_get(result, "parameters"));
    print_regions("Gaps:", json_object_get(report, "gaps"));
    print_regions("Too flat:", json_object_get(report, "flat"));
    for (size_t i = 0; i < json_array_size(logs) && json_array_size(undetermined); i++) {
        printf("%-12s%+ld ms in ",
               i ? "" : "Clock:", lround(1000 * number_of(json_array_get(logs, i), "clock_offset_s")));
        mfl_print_escaped(stdout, text_of(json_array_get(logs, i), "file"));
        putchar('\n');
    }
    print_sensors(json_object_get(report, "sensors"));
    for (size_t i = 0; i < json_array_size(undetermined); i++)
        printf("%sNot determined: %s.\n", i ? "" : "\n", json_string_value(json_array_get(undetermined, i)));
}
