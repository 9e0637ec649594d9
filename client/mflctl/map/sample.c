/* mflctl map sample */
#include "client/mflctl/map/commands.h"

#include "proto/base/memory.h"
#include "proto/file/number.h"
#include "proto/file/points.h"

static void print_sample(const struct mfl_map *map, struct vec3 place_m)
{
    char row[7 * MFL_NUMBER_SIZE], *end = row;
    struct mfl_field field;
    if (!mfl_map_field(map, place_m, &field))
        field = (struct mfl_field){{NAN, NAN, NAN}, NAN};
    for (int axis = 0; axis < 3; axis++) {
        end = mfl_put_exact(end, vec3_at(place_m, axis));
        *end++ = ',';
    }
    for (int axis = 0; axis < 3; axis++) {
        end = mfl_put_rounded(end, vec3_at(field.field_ut, axis), 4);
        *end++ = ',';
    }
    end = mfl_put_rounded(end, hypot(field.sigma_ut, mfl_map_traits(map)->noise_ut), 4);
    *end++ = '\n';
    fwrite(row, 1, (size_t)(end - row), stdout);
}

static int run_sample(const struct mfl_args *args, struct mfl_err *err)
{
    struct mfl_map *map = NULL;
    struct mfl_places places = {0};
    int rc = load_named_map(args, &map, NULL, err);
    if (rc == 0)
        rc = mfl_places_read(args->operands[1], &places, err);
    if (rc == 0)
        puts("x,y,z,bx,by,bz,sigma");
    for (size_t i = 0; i < places.count; i++)
        print_sample(map, places.items[i]);
    free(places.items);
    mfl_map_release(&map);
    return rc;
}

const struct mfl_command map_sample_command = {
    .name = "map sample",
    .operands = "NAME[@VERSION] PLACES.csv",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "Print a map's field at given places",
    .details = "Reads x,y,z in metres and prints x,y,z,bx,by,bz,sigma in microtesla, a row for each place. sigma is "
               "the per-axis standard deviation expected of a fresh reading there. The cells are empty where nothing "
               "was surveyed.",
    .example = "mflctl map sample hall --db maps.db places.csv",
    .options = (const struct mfl_option[]){DB_OPTION, {0}},
    .run = run_sample,
};
