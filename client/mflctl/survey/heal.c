/* mflctl map heal */
#include "client/mflctl/survey/survey.h"

#include <unistd.h>

#include "client/mflctl/map/commands.h"
#include "maps/draw/picture.h"
#include "maps/heal/heal.h"
#include "proto/file/rig.h"

#define MOST_DRIVES 4096
#define LISTED_PLACES 8
#define CHANGE_UT 1 /* As for map diff. */

struct healing {
    struct new_version version;
    struct mfl_map *parent;
    struct mfl_drive *drives;
    size_t count;
    struct mfl_map_change change;
};

static const struct {
    const char *word, *meaning;
} outcomes[] =
    {
        [MFL_HEAL_UNCHANGED] = {"unchanged", "the drives fit the map"},
        [MFL_HEAL_UNCONFIRMED] = {"unconfirmed", "drives differ from the map, but a change needs three that agree"},
        [MFL_HEAL_NO_BETTER] = {"no_better", "a healed map did no better on the drives that were held out"},
        [MFL_HEAL_HEALED] = {"healed"},
},
  uses[] = {
      [MFL_DRIVE_USED] = {"used"},
      [MFL_DRIVE_NOT_FOUND] = {"not_found", "is never tracked on the map for long enough"},
      [MFL_DRIVE_POOR_FIT] = {"poor_fit", "fits the map nearly nowhere; check that robot's sensors and rig"},
      [MFL_DRIVE_REPEATED] = {"repeated", "repeats an earlier log"},
};

static int read_drives(const struct mfl_args *args, struct healing *healing, struct mfl_err *err)
{
    size_t rigs = count_given(args, "rig");
    int rc = check_once_or_for_each(args, "rig", err);
    healing->count = args->operand_count - 1;
    healing->drives = mfl_alloc(healing->count, sizeof *healing->drives);
    for (size_t i = 0; rc == 0 && i < healing->count; i++) {
        struct mfl_survey *survey = &healing->drives[i].survey;
        const char *rig = mfl_arg_nth(args, "rig", i), *log = args->operands[1 + i];
        if (i >= rigs)
            survey->rig = healing->drives[0].survey.rig;
        else if ((rc = mfl_rig_read(rig, &survey->rig, err)) == 0)
            record_input(healing->version.inputs, "rig", rig);
        if (rc == 0 && (rc = mfl_survey_add_log(survey, log, NULL, err)) == 0)
            record_input(healing->version.inputs, "log", log);
    }
    return rc;
}

static json_t *describe_drive(const struct mfl_drive *drive, json_t *warnings)
{
    const struct mfl_rig *rig = &drive->survey.rig;
    json_t *path = json_path(drive->survey.logs.items->path), *faulty = json_array();
    if (drive->use != MFL_DRIVE_USED)
        json_array_append_new(
            warnings, json_sprintf("%s is left out, as it %s", json_string_value(path), uses[drive->use].meaning));
    for (size_t sensor = 0; sensor < rig->sensor_count; sensor++) {
        if (!(drive->faulty >> sensor & 1))
            continue;
        json_array_append_new(faulty, json_string(rig->sensors[sensor].name));
        json_array_append_new(warnings, json_sprintf("%s: sensor %s fits far worse than the others, and is left out",
                                                     json_string_value(path), rig->sensors[sensor].name));
    }
    return json_pack("{so ss so so so so}", "file", path, "use", uses[drive->use].word, "tracking",
                     rounded(drive->tracking), "placed_m", rounded(drive->placed_m), "misfit_ut",
                     rounded(drive->misfit_ut > 0 ? drive->misfit_ut : NAN), "faulty_sensors", faulty);
}

static json_t *describe(const struct healing *healing, const struct mfl_heal_report *found)
{
    json_t *warnings = json_array(), *logs = json_array(), *places = json_array();
    for (size_t i = 0; i < healing->count; i++)
        json_array_append_new(logs, describe_drive(&healing->drives[i], warnings));
    for (size_t i = 0; i < MFL_MIN(healing->change.regions.count, LISTED_PLACES); i++) {
        const struct mfl_changed_region *region = &healing->change.regions.items[i];
        json_array_append_new(places, json_pack("{so so so}", "area_m2", rounded(region->area_m2), "peak_ut",
                                                rounded(region->peak_ut), "peak_m", rounded_vector(region->peak_m)));
    }
    json_t *held_out =
        isnan(found->misfit_ut[0])
            ? json_null()
            : json_pack("{s[oo] s[oo]}", "misfit_ut", rounded(found->misfit_ut[0]), rounded(found->misfit_ut[1]),
                        "tracking", rounded(found->tracking[0]), rounded(found->tracking[1]));
    return json_pack("{ss so so so so so}", "outcome", outcomes[found->outcome].word, "changed_m2",
                     rounded(healing->change.changed_m2), "places", places, "held_out", held_out, "logs", logs,
                     "warnings", warnings);
}

static void print_healing(const struct healing *healing, const struct mfl_version *saved,
                          const struct mfl_heal_report *found)
{
    const struct mfl_map_ref *parent = &healing->version.ref;
    if (found->outcome == MFL_HEAL_HEALED)
        printf("Map:        %s@%d%s\nChanged:    %.1f m2 since version %d\n", parent->name, saved->ref.version,
               saved->active ? " (active)" : "", healing->change.changed_m2, parent->version);
    else
        printf("Map:        %s@%d stays as it is: %s\n", parent->name, parent->version,
               outcomes[found->outcome].meaning);
    for (size_t i = 0; i < MFL_MIN(healing->change.regions.count, LISTED_PLACES); i++) {
        const struct mfl_changed_region *region = &healing->change.regions.items[i];
        printf("            %.1f m2, by up to %.1f uT at (%.1f, %.1f, %.1f)\n", region->area_m2, region->peak_ut,
               region->peak_m.x, region->peak_m.y, region->peak_m.z);
    }
    if (!isnan(found->misfit_ut[0]))
        printf("Held out:   misfit there from %.2f to %.2f uT; tracking from %.0f to %.0f %%\n", found->misfit_ut[0],
               found->misfit_ut[1], 100 * found->tracking[0], 100 * found->tracking[1]);
    puts("\nUSE        TRACKING  PLACED_M  MISFIT_UT  LOG");
    for (const struct mfl_drive *drive = healing->drives; drive < healing->drives + healing->count; drive++) {
        char misfit[32] = "-";
        if (drive->misfit_ut > 0)
            snprintf(misfit, sizeof misfit, "%.2f", drive->misfit_ut);
        printf("%-10s %6.0f %% %9.0f %10s  ", uses[drive->use].word, 100 * drive->tracking, drive->placed_m, misfit);
        mfl_print_escaped(stdout, drive->survey.logs.items->path);
        putchar('\n');
    }
}

/* The storey with the largest change. */
static int plot(const struct healing *healing, const char *path, struct mfl_err *err)
{
    const struct mfl_map_ref *parent = &healing->version.ref;
    struct mfl_storey storeys[MFL_MOST_STOREYS];
    size_t count = mfl_storeys_of(healing->version.map ? healing->version.map : healing->parent, storeys), chosen = 0;
    for (size_t i = 0; i < count && healing->change.regions.count; i++)
        if (mfl_storey_holds(&storeys[i], healing->change.regions.items->peak_m.z - storeys[i].ride_m))
            chosen = i;
    char subject[MFL_NAME_SIZE + 48], place[64];
    snprintf(subject, sizeof subject, "%s@%d, %s", parent->name, parent->version,
             healing->version.map ? "healed" : "as it was");
    snprintf(place, sizeof place, "Storey %zu of %zu", chosen + 1, count);
    struct mfl_picture picture = {
        {MFL_LAYER_CHANGE, storeys[chosen], .earlier = healing->parent}, subject, place, .width_px = 1600};
    return mfl_picture_write(&picture, path, err);
}

static int heal(const struct mfl_args *args, struct healing *healing, size_t threads, struct mfl_err *err)
{
    struct new_version *version = &healing->version;
    struct mfl_heal_report found;
    struct mfl_version saved = {0};
    int rc = mfl_heal(healing->parent, healing->drives, healing->count, threads,
                      isatty(STDERR_FILENO) ? show_progress : NULL, &version->map, &found, err);
    if (rc == -ENODATA)
        mfl_err_prefix(err, "%s@%d", version->ref.name, version->ref.version);
    if (rc < 0)
        return rc;
    if (version->map)
        healing->change = mfl_map_compare(healing->parent, version->map, CHANGE_UT);
    version->parameters = json_object();
    version->report = describe(healing, &found);
    if (mfl_arg(args, "plot"))
        rc = plot(healing, mfl_arg(args, "plot"), err);
    if (rc == 0 && version->map)
        rc = save_version(args, version, &saved, err);
    if (rc < 0)
        return rc;
    json_auto_t *result = describe_version(version, version->map ? &saved : NULL);
    if (mfl_arg(args, "json"))
        print_json(result);
    else
        print_healing(healing, &saved, &found);
    show_warnings(version->report, 0);
    return 0;
}

static int run_heal(const struct mfl_args *args, struct mfl_err *err)
{
    struct healing healing = {.version.inputs = json_array()};
    size_t threads = 0;
    int rc = read_threads(args, &threads, err);
    if (rc == 0)
        rc = check_outputs(args, err);
    if (rc == 0)
        rc = load_parent(args, &healing.version, &healing.parent, err);
    if (rc == 0)
        rc = read_drives(args, &healing, err);
    if (rc == 0)
        rc = heal(args, &healing, threads, err);
    for (size_t i = 0; i < healing.count; i++)
        mfl_drive_free(&healing.drives[i]);
    free(healing.drives);
    free(healing.change.regions.items);
    mfl_map_release(&healing.parent);
    release_version(&healing.version);
    return rc;
}

const struct mfl_command heal_command = {
    .name = "map heal",
    .operands = "NAME[@VERSION] LOG.csv...",
    .min_operands = 2,
    .max_operands = 1 + MOST_DRIVES,
    .summary = "Make a new version of a map from ordinary drives, with no poses",
    .details = "Each log is one drive. A change is taken up where three or more drives, and most of those that pass "
               "there, agree on it. The new version is kept only if such a map does better on drives that were held "
               "out. Finding nothing to change is no failure.",
    .example = "mflctl map heal lab --db maps.db --rig rig.conf --plot change.png r1.csv r2.csv r3.csv",
    .options =
        (const struct mfl_option[]){
            DB_OPTION,
            {"rig", "FILE", "The rig, once for all logs or once for each", .required = true, .repeatable = true},
            {"plot", "FILE.png", "Draw what changed", .extensions = ".png"},
            {"note", "TEXT", "Kept with the version"},
            {"no-activate", NULL, "Leave the active version as it is"},
            {"threads", "N", "Workers; the map is the same for any number (one for each core)"},
            JSON_OPTION,
            {0},
        },
    .run = run_heal,
};
