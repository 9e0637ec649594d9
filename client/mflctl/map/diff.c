/* mflctl map diff */
#include "client/mflctl/map/commands.h"

#include <string.h>

#define SHOWN_REGIONS 8

static bool identical(const struct map_pair *pair)
{
    return strcmp(pair->versions[0].checksum, pair->versions[1].checksum) == 0;
}

static void print_change(const struct map_pair *pair, const struct mfl_map_change *change)
{
    const struct mfl_map_ref *from = &pair->versions[0].ref, *to = &pair->versions[1].ref;
    printf("From %s@%d to %s@%d%s\n", from->name, from->version, to->name, to->version,
           identical(pair) ? ": the maps are identical" : "");
    if (identical(pair))
        return;
    printf("Area:     %.1f m2 in both, %.1f m2 added, %.1f m2 dropped\n", change->common_m2, change->added_m2,
           change->dropped_m2);
    printf("Tiles:    %zu of %zu are identical\n", change->identical_tiles, change->tiles);
    if (change->common_m2 == 0)
        return;
    printf("Field:    differs by %.2f uT RMS\n", change->rms_ut);
    printf("Changed:  %.1f m2, or %.1f %%\n", change->changed_m2, 100 * change->changed_m2 / change->common_m2);
    for (size_t i = 0; i < MFL_MIN(change->regions.count, SHOWN_REGIONS); i++) {
        const struct mfl_changed_region *region = &change->regions.items[i];
        printf("  %7.1f m2, by up to %.1f uT at %.1f, %.1f, %.1f\n", region->area_m2, region->peak_ut, region->peak_m.x,
               region->peak_m.y, region->peak_m.z);
    }
    if (change->regions.count > SHOWN_REGIONS)
        printf("  and %zu smaller places\n", change->regions.count - SHOWN_REGIONS);
}

static void print_change_json(const struct map_pair *pair, const struct mfl_map_change *change)
{
    const struct mfl_map_ref *from = &pair->versions[0].ref, *to = &pair->versions[1].ref;
    json_t *regions = json_array();
    for (size_t i = 0; i < change->regions.count; i++) {
        const struct mfl_changed_region *region = &change->regions.items[i];
        json_array_append_new(regions,
                              json_pack("{sf sf s[fff]}", "area_m2", region->area_m2, "peak_ut", region->peak_ut,
                                        "peak_m", region->peak_m.x, region->peak_m.y, region->peak_m.z));
    }
    json_auto_t *json = json_pack("{s{ss si} s{ss si} sb sf sf sf sf so sI sI so}", "from", "name", from->name,
                                  "version", from->version, "to", "name", to->name, "version", to->version, "identical",
                                  identical(pair), "common_m2", change->common_m2, "added_m2", change->added_m2,
                                  "dropped_m2", change->dropped_m2, "changed_m2", change->changed_m2, "rms_ut",
                                  json_known(change->rms_ut), "tiles", (json_int_t)change->tiles, "identical_tiles",
                                  (json_int_t)change->identical_tiles, "regions", regions);
    print_json(json);
}

static int run_diff(const struct mfl_args *args, struct mfl_err *err)
{
    struct map_pair pair = {0};
    double threshold_ut = 1;
    bool both = args->operand_count == 2;
    int rc = mfl_arg_number(args, "threshold", 0, 1000, &threshold_ut, err);
    if (rc == 0)
        rc = load_map_pair(args, both ? args->operands[0] : NULL, args->operands[both], &pair, err);
    if (rc == 0) {
        struct mfl_map_change change = mfl_map_compare(pair.maps[0], pair.maps[1], threshold_ut);
        (mfl_arg(args, "json") ? print_change_json : print_change)(&pair, &change);
        free(change.regions.items);
    }
    release_map_pair(&pair);
    return rc;
}

const struct mfl_command map_diff_command = {
    .name = "map diff",
    .operands = "[EARLIER] NAME[@VERSION]",
    .min_operands = 1,
    .max_operands = 2,
    .summary = "Say how much and where the field differs between two versions",
    .details = "Given one version, compares it with its parent, or else with the version before. A place has changed "
               "if its field differs by more than the threshold and than the two maps' uncertainty explains.",
    .example = "mflctl map diff hall@1 hall@2 --db maps.db",
    .options =
        (const struct mfl_option[]){
            DB_OPTION, {"threshold", "UT", "The least difference that counts as a change (1)"}, JSON_OPTION, {0}},
    .run = run_diff,
};
