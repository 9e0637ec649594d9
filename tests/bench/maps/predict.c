/* predict SURVEY.csv CHECKS.csv L1 L2 SIGMA1 SIGMA2 SEGMENT PASS
 * Fits a map to points and looks it up at others. Prints the seconds that took, without the files, and the mean
 * squared error. */
#include <stdio.h>
#include <unistd.h>

#include "maps/fit/fit.h"
#include "proto/base/clock.h"

static double mean_squared_error(const struct mfl_map *map, const struct mfl_points *checks)
{
    double sum_ut2 = 0;
    for (size_t i = 0; i < checks->count; i++) {
        struct mfl_field field;
        if (!mfl_map_field(map, checks->items[i].position_m, &field))
            return NAN;
        sum_ut2 += square(vec3_distance(field.field_ut, checks->items[i].field_ut));
    }
    return sum_ut2 / 3 / (double)checks->count;
}

int main(int argc, char **argv)
{
    double n[6];
    for (int i = 0; i < 6; i++)
        if (argc != 9 || !mfl_parse_number(argv[3 + i], &n[i]))
            return 2;
    struct mfl_fit_options options = {{{{n[2], n[0]}, {n[3], n[1]}}, n[4], n[5]},
                                      .threads = (size_t)sysconf(_SC_NPROCESSORS_ONLN)};
    struct mfl_survey survey = {0};
    struct mfl_points checks = {0};
    struct mfl_map *map = NULL;
    struct mfl_fit_report report;
    struct mfl_err err;
    int rc = mfl_survey_add_points(&survey, argv[1], &err);
    if (rc == 0)
        rc = mfl_points_read(argv[2], &checks, &err);
    double start_s = mfl_monotonic_s();
    if (rc == 0)
        rc = mfl_fit(&survey, &options, &map, &report, &err);
    if (rc == 0) {
        double error_ut2 = mean_squared_error(map, &checks);
        printf("%f %f\n", mfl_monotonic_s() - start_s, error_ut2);
    } else {
        fprintf(stderr, "%s\n", err.text);
    }
    mfl_map_release(&map);
    mfl_survey_free(&survey);
    free(checks.items);
    return rc != 0;
}
