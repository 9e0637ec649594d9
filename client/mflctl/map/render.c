/* mflctl map render */
#include "client/mflctl/map/commands.h"

#include <string.h>

#include "maps/draw/picture.h"
#include "proto/base/memory.h"
#include "proto/file/poses.h"
#include "proto/file/rig.h"

/* The picture, and what it borrows. */
struct scene {
    struct mfl_picture picture;
    struct map_pair pair; /* The later one is drawn; only change has an earlier one. */
    struct mfl_rig rig;
    char subject[2 * MFL_NAME_SIZE + 48], place[128];
};

static int read_layer(const struct mfl_args *args, enum mfl_layer_kind *out, struct mfl_err *err)
{
    bool has_rig = mfl_arg(args, "rig"), has_since = mfl_arg(args, "since");
    const char *word = mfl_arg(args, "layer");
    *out = has_since ? MFL_LAYER_CHANGE : has_rig ? MFL_LAYER_ACCURACY : MFL_LAYER_STRENGTH;
    if (word)
        for (*out = 0; *out < MFL_LAYER_COUNT && strcmp(word, mfl_layer_names(*out)->word) != 0;)
            ++*out;
    if (*out == MFL_LAYER_COUNT)
        return mfl_fail(err, -MFL_EUSAGE, "--layer is strength, x, y, z, uncertainty, accuracy or change, not '%s'",
                        word);
    if (has_rig != (*out == MFL_LAYER_ACCURACY))
        return mfl_fail(err, -MFL_EUSAGE, "--rig and --layer accuracy go together");
    if (has_since && *out != MFL_LAYER_CHANGE)
        return mfl_fail(err, -MFL_EUSAGE, "--since is for --layer change");
    return 0;
}

static int read_options(const struct mfl_args *args, struct mfl_picture *picture, struct mfl_err *err)
{
    const char *range = mfl_arg(args, "range");
    double ends[2] = {0, 0};
    if (range && (mfl_parse_numbers(range, ends, 2) != 2 || ends[0] >= ends[1]))
        return mfl_fail(err, -MFL_EUSAGE, "--range is two rising numbers, as in 30,60, not '%s'", range);
    if (mfl_arg_nth(args, "track", MFL_MOST_TRACKS))
        return mfl_fail(err, -MFL_EUSAGE, "a picture takes %d tracks at most", MFL_MOST_TRACKS);
    long width_px = 1600;
    int rc = mfl_arg_integer(args, "width", 400, 6000, &width_px, err);
    picture->scale = (struct mfl_range){ends[0], ends[1]};
    picture->width_px = (int)width_px;
    return rc < 0 ? rc : read_layer(args, &picture->layer.kind, err);
}

static int load_maps(const struct mfl_args *args, struct scene *scene, struct mfl_err *err)
{
    struct map_pair *pair = &scene->pair;
    const struct mfl_map_ref *from = &pair->versions[0].ref, *to = &pair->versions[1].ref;
    int rc;
    if (scene->picture.layer.kind == MFL_LAYER_CHANGE) {
        rc = load_map_pair(args, mfl_arg(args, "since"), args->operands[0], pair, err);
        snprintf(scene->subject, sizeof scene->subject, "%s@%d to %s@%d", from->name, from->version, to->name,
                 to->version);
    } else {
        rc = load_named_map(args, &pair->maps[1], &pair->versions[1], err);
        snprintf(scene->subject, sizeof scene->subject, "%s@%d", to->name, to->version);
    }
    scene->picture.layer.earlier = pair->maps[0];
    return rc;
}

static int choose_storey(const struct mfl_args *args, struct scene *scene, struct mfl_err *err)
{
    struct mfl_storey storeys[MFL_MOST_STOREYS], *storey = &scene->picture.layer.storey;
    long count = (long)mfl_storeys_of(scene->pair.maps[1], storeys), number = 1;
    for (long i = 1; i < count; i++)
        if (storeys[i].size > storeys[number - 1].size)
            number = i + 1;
    int rc = mfl_arg_integer(args, "storey", 1, MFL_MOST_STOREYS, &number, err);
    if (rc < 0)
        return rc;
    if (number > count)
        return mfl_fail(err, -ENOENT, "there is no storey %ld: the map has %ld", number, count);
    if (count > 1 && !mfl_arg(args, "storey"))
        mfl_warn("drawing storey %ld, the largest of %ld; --storey chooses another", number, count);

    enum mfl_surface surface = mfl_map_traits(scene->pair.maps[1])->surface;
    *storey = storeys[number - 1];
    if (scene->picture.layer.rig && surface == MFL_SURFACE_BODY)
        storey->ride_m = mfl_mean_sensor_height_m(&scene->rig);
    rc = mfl_arg_number(args, "height", -1e9, 1e9, &storey->ride_m, err);
    if (surface == MFL_SURFACE_NONE)
        snprintf(scene->place, sizeof scene->place, "Level cut at z = %.2f m", storey->ride_m);
    else
        snprintf(scene->place, sizeof scene->place, "Storey %ld of %ld at z = %.1f m, %.2f m over the %s", number,
                 count, round(storey->floor_m * 10) / 10 + 0.0, storey->ride_m,
                 surface == MFL_SURFACE_BODY ? "surface driven on" : "surveyed points");
    return rc;
}

static int read_track(const char *path, struct mfl_track *track, struct mfl_err *err)
{
    struct mfl_poses *poses = NULL;
    struct mfl_pose pose;
    track->label = basename(path);
    int rc = mfl_poses_open(path, &poses, err);
    while (rc >= 0 && (rc = mfl_poses_next(poses, &pose, err)) > 0)
        if (pose.has_estimate && pose.state != MFL_LOST)
            mfl_track_extend(track, pose.t_s, pose.body.position_m);
    mfl_poses_close(&poses);
    return rc;
}

static int set_scene(const struct mfl_args *args, struct scene *scene, struct mfl_err *err)
{
    struct mfl_picture *picture = &scene->picture;
    const char *path;
    int rc = read_options(args, picture, err);
    if (rc == 0 && (path = mfl_arg(args, "rig"))) {
        picture->layer.rig = &scene->rig;
        rc = mfl_rig_read(path, &scene->rig, err);
    }
    while (rc == 0 && (path = mfl_arg_nth(args, "track", picture->track_count)))
        rc = read_track(path, &picture->tracks[picture->track_count++], err);
    if (rc == 0)
        rc = load_maps(args, scene, err);
    return rc < 0 ? rc : choose_storey(args, scene, err);
}

static int run_render(const struct mfl_args *args, struct mfl_err *err)
{
    struct scene scene = {.picture = {.subject = scene.subject, .place = scene.place}};
    int rc = set_scene(args, &scene, err);
    if (rc == 0) {
        rc = mfl_picture_write(&scene.picture, mfl_arg(args, "output"), err);
        if (rc == -ENODATA)
            mfl_err_prefix(err, "%s: %s", scene.subject, scene.place);
    }
    for (size_t i = 0; i < scene.picture.track_count; i++)
        free(scene.picture.tracks[i].items);
    release_map_pair(&scene.pair);
    return rc;
}

const struct mfl_command map_render_command = {
    .name = "map render",
    .operands = "NAME[@VERSION]",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Draw a storey of a map as a PNG",
    .details = "The layers are the field's strength, its components x, y and z, the map's uncertainty, the accuracy "
               "to expect with a rig, and the change since another version.",
    .example = "mflctl map render hall --db maps.db --layer accuracy --rig rig.conf -o hall.png",
    .options =
        (const struct mfl_option[]){
            DB_OPTION,
            {"output", "FILE.png", "Where to write it", 'o', .required = true, .extensions = ".png"},
            {"layer", "LAYER", "strength (the default), x, y, z, uncertainty, accuracy or change"},
            {"rig", "FILE", "For accuracy: the robot's rig"},
            {"since", "NAME@VERSION", "For change: what to compare with (the parent, or else the version before)"},
            {"storey", "N", "Counted from 1, the lowest (the largest)"},
            {"height", "M", "Over the surface driven on, or z in a volume (where the map is known best)"},
            {"track", "FILE", "Poses or a trajectory to draw on top", .repeatable = true},
            {"range", "LOW,HIGH", "The ends of the colour bar"},
            {"width", "PIXELS", "400 to 6000 (1600)"},
            {0},
        },
    .run = run_render,
};
