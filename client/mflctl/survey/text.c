/* The report and the progress, for a person. */
#include "client/mflctl/survey/survey.h"

#include <math.h>
#include <string.h>

#include "client/mflctl/show.h"
#include "proto/base/memory.h"
#include "proto/base/text.h"

#define SHOWN_TIES 3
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
    size_t count = (size_t)json_number_at(regions, "count"), listed = MFL_MIN(count, 3);
    printf("%-12s", label);
    if (count)
        printf("%.0f m2 in %zu place%s", json_number_at(regions, "area_m2"), count, count > 1 ? "s" : "");
    for (size_t i = 0; i < listed; i++) {
        const json_t *region = json_array_get(json_object_get(regions, "largest"), i);
        printf("%s %.0f m2 at (%.1f, %.1f, %.1f)", i ? "," : ":", json_number_at(region, "area_m2"),
               element_of(region, "centre_m", 0), element_of(region, "centre_m", 1), element_of(region, "centre_m", 2));
    }
    puts(count == 0 ? "none" : count > listed ? ", ..." : "");
}

static void print_sensors(const json_t *sensors)
{
    int width = (int)strlen("SENSOR");
    for (size_t i = 0; i < json_array_size(sensors); i++)
        width = MFL_MAX(width, (int)strlen(json_text_at(json_array_get(sensors, i), "name")));
    bool has_rig = json_object_get(json_array_get(sensors, 0), "gain");
    printf("\n%-*s      USED   MISSING   NO_POSE  REJECTED  MISFIT_UT%s\n", width, "SENSOR",
           has_rig ? "  BIAS_UT    GAIN  TURN_DEG  DELAY_MS" : "");
    for (size_t i = 0; i < json_array_size(sensors); i++) {
        const json_t *sensor = json_array_get(sensors, i), *tally = json_object_get(sensor, "readings");
        double used = json_number_at(tally, "used"), missing = json_number_at(tally, "missing");
        double unposed = json_number_at(tally, "without_pose");
        printf("%-*s %9.0f %9.0f %9.0f %9.0f", width, json_text_at(sensor, "name"), used, missing, unposed,
               json_number_at(tally, "given") - used - missing - unposed);
        if (used > 0)
            printf(" %10.2f", json_number_at(sensor, "misfit_ut"));
        if (used > 0 && has_rig)
            printf(" %8.2f %7.3f %9.1f %9ld", json_number_at(sensor, "bias_ut"), json_number_at(sensor, "gain"),
                   json_number_at(sensor, "turn_deg"), lround(1000 * json_number_at(sensor, "delay_s")));
        putchar('\n');
    }
}

static void print_place(const json_t *tie, const char *end)
{
    const json_t *place = json_object_get(json_object_get(tie, end), "place_m");
    printf("(%.1f, %.1f, %.1f)", json_number_value(json_array_get(place, 0)),
           json_number_value(json_array_get(place, 1)), json_number_value(json_array_get(place, 2)));
}

static void print_loops(const json_t *poses)
{
    const json_t *loops = json_object_get(poses, "loops"), *weak = json_object_get(poses, "weak"),
                 *loosest = json_object_get(poses, "loosest");
    printf("Loops:      %.0f closures tie %.0f of %.0f m of path\n", json_number_at(poses, "closures"),
           json_number_at(poses, "path_m") - json_number_at(poses, "untied_m"), json_number_at(poses, "path_m"));
    for (size_t i = 0; i < MFL_MIN(json_array_size(loops), SHOWN_TIES); i++) {
        printf("            %.2f m of drift was taken out at ", json_number_at(json_array_get(loops, i), "drift_m"));
        print_place(json_array_get(loops, i), "to");
        putchar('\n');
    }
    printf("Loosest:    up to %.2f m as seen from the start, at ", json_number_at(loosest, "doubt_m"));
    print_place(loosest, "to");
    printf("\nWeak ties:  %s", json_array_size(weak) ? "" : "none\n");
    for (size_t i = 0; i < MFL_MIN(json_array_size(weak), SHOWN_TIES); i++) {
        printf("%*s%.2f m in doubt; if you can, drive from ", i ? 12 : 0, "",
               json_number_at(json_array_get(weak, i), "doubt_m"));
        print_place(json_array_get(weak, i), "from");
        fputs(" to ", stdout);
        print_place(json_array_get(weak, i), "to");
        putchar('\n');
    }
}

static void print_poses(const json_t *report)
{
    const json_t *poses = json_object_get(report, "poses");
    if (json_object_get(poses, "loops"))
        print_loops(poses);
    else if (json_object_get(poses, "rms_m"))
        printf("Poses:      corrected by %.3f m RMS (%.2f m at most), %.2f degrees, and %.3f m in height; about %.3f m "
               "is left\n",
               json_number_at(poses, "rms_m"), json_number_at(poses, "largest_m"),
               json_number_at(poses, "heading_rms_deg"), json_number_at(poses, "levelled_rms_m"),
               json_number_at(poses, "left_m"));
}

void print_report(const json_t *result)
{
    const json_t *report = json_object_get(result, "report"), *update = json_object_get(report, "update");
    const json_t *logs = json_object_get(report, "logs"), *undetermined = json_object_get(report, "undetermined");
    printf("Map:        %s@%.0f%s\n", json_text_at(result, "name"), json_number_at(result, "version"),
           json_is_true(json_object_get(result, "active")) ? " (active)" : "");
    printf("Surveyed:   %.0f m2\n", json_number_at(report, "surveyed_m2"));
    if (update)
        printf("Changed:    %.0f m2 since version %.0f; %.0f of %.0f tiles are untouched\n",
               json_number_at(update, "changed_m2"), json_number_at(result, "parent"),
               json_number_at(update, "untouched_tiles"), json_number_at(update, "tiles"));
    if (json_is_number(json_object_get(report, "held_out_ut")))
        printf("Held out:   %.3g uT per axis, on passes foretold from the others\n",
               json_number_at(report, "held_out_ut"));
    else
        puts("Held out:   unknown, as no pass runs near another");
    print_poses(report);
    print_model(json_object_get(result, "parameters"));
    print_regions("Gaps:", json_object_get(report, "gaps"));
    if (json_number_at(json_object_get(report, "gaps"), "count") > 0)
        puts("            No harm where walls or racks stand; elsewhere, survey them and use map update.");
    print_regions("Too flat:", json_object_get(report, "flat"));
    for (size_t i = 0; i < json_array_size(logs) && json_is_true(json_object_get(report, "calibrated")); i++) {
        printf("%-12s%+ld ms in ",
               i ? "" : "Clock:", lround(1000 * json_number_at(json_array_get(logs, i), "clock_offset_s")));
        mfl_print_escaped(stdout, json_text_at(json_array_get(logs, i), "file"));
        putchar('\n');
    }
    print_sensors(json_object_get(report, "sensors"));
    for (size_t i = 0; i < json_array_size(undetermined); i++)
        printf("%sNot determined: %s.\n", i ? "" : "\n", json_string_value(json_array_get(undetermined, i)));
}
