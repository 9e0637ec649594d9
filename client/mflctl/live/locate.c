/* The commands that tell a robot where it is: set-pose, relocalize and use-map. */
#include "client/libmfl/link.h"
#include "client/mflctl/commands.h"
#include "client/mflctl/live/remote.h"
#include "client/mflctl/show.h"
#include "proto/map_ref.h"
#include "proto/pose.h"

/* clang-format off */
#define SIGMA_OPTIONS \
    {"sigma", "METRES", "How far off the position may be, as a standard deviation"}, \
    {"sigma-deg", "DEGREES", "The same for the heading"}
/* clang-format on */

/* Releases the request if that fails. */
static int add_typed_pose(json_t *request, const char *text, const struct mfl_args *args, struct mfl_err *err)
{
    struct transform pose;
    double sigma_m = NAN, sigma_deg = NAN;
    if (mfl_parse_typed_pose(text, &pose, err) < 0 || mfl_arg_number(args, "sigma", 0.001, 1000, &sigma_m, err) < 0 ||
        mfl_arg_number(args, "sigma-deg", 0.01, 180, &sigma_deg, err) < 0) {
        json_decref(request);
        return -MFL_EUSAGE;
    }
    mfl_request_add_pose(request, pose);
    if (!isnan(sigma_m))
        json_object_set_new(request, "sigma_m", json_real(sigma_m));
    if (!isnan(sigma_deg))
        json_object_set_new(request, "sigma_rad", json_real(sigma_deg * RAD_PER_DEG));
    return 0;
}

static void show_set_pose(const json_t *reply)
{
    show_line("%s continues from that pose.", json_text_at(reply, "robot"));
}

static int run_set_pose(const struct mfl_args *args, struct mfl_err *err)
{
    char *text = mfl_strdup(args->operands[0]);
    for (size_t i = 1; i < args->operand_count; i++) {
        char *longer = mfl_format("%s %s", text, args->operands[i]);
        free(text);
        text = longer;
    }
    json_t *request = mfl_request_new("set_pose", mfl_arg(args, "robot"));
    int status = add_typed_pose(request, text, args, err);
    free(text);
    return status < 0 ? status : remote_command(args, request, show_set_pose, err);
}

const struct mfl_command set_pose_command = {
    .name = "set-pose",
    .operands = "POSE",
    .min_operands = 1,
    .max_operands = 7,
    .summary = "Tell a robot about where it is",
    .details = "POSE is X,Y,YAW_DEG on the floor, or X,Y,Z,QX,QY,QZ,QW. A pose off the map is refused.",
    .example = "mflctl set-pose 12.5,3,90 --sigma 0.5",
    .options = (const struct mfl_option[]){ROBOT_OPTION, SIGMA_OPTIONS, CONTROL_OPTIONS, {0}},
    .run = run_set_pose,
};

static void show_relocalize(const json_t *reply)
{
    show_line("%s is searching.", json_text_at(reply, "robot"));
}

static int run_relocalize(const struct mfl_args *args, struct mfl_err *err)
{
    const char *near = mfl_arg(args, "near");
    double place_m[3] = {0, 0, NAN}, radius_m = 5;
    if (!near && mfl_arg(args, "radius"))
        return mfl_fail(err, -MFL_EUSAGE, "--radius needs --near");
    if (near && mfl_parse_numbers(near, place_m, 3) < 2)
        return mfl_fail(err, -MFL_EUSAGE, "--near must be X,Y or X,Y,Z, not '%s'", near);
    if (mfl_arg_number(args, "radius", 0.01, 1e5, &radius_m, err) < 0)
        return -MFL_EUSAGE;
    json_t *request = mfl_request_new("relocalize", mfl_arg(args, "robot"));
    if (near) {
        mfl_request_add_position(request, vec3_from(place_m));
        json_object_set_new(request, "radius_m", json_real(radius_m));
    }
    return remote_command(args, request, show_relocalize, err);
}

const struct mfl_command relocalize_command = {
    .name = "relocalize",
    .summary = "Make a robot forget its position and search",
    .example = "mflctl relocalize --near 12,3 --radius 10",
    .options =
        (const struct mfl_option[]){
            ROBOT_OPTION,
            {"near", "X,Y[,Z]", "Search only around this place"},
            {"radius", "METRES", "How far around it (default: 5)"},
            CONTROL_OPTIONS,
            {0},
        },
    .run = run_relocalize,
};

static void show_use_map(const json_t *reply)
{
    show_line("%s uses %s@%.0f.", json_text_at(reply, "robot"), json_text_at(reply, "map"),
              json_number_at(reply, "map_version"));
}

static int run_use_map(const struct mfl_args *args, struct mfl_err *err)
{
    const char *pose = mfl_arg(args, "pose");
    struct mfl_map_ref ref;
    if (mfl_map_ref_parse(args->operands[0], &ref, err) < 0)
        return -MFL_EUSAGE;
    if (!pose && (mfl_arg(args, "sigma") || mfl_arg(args, "sigma-deg")))
        return mfl_fail(err, -MFL_EUSAGE, "--sigma and --sigma-deg need --pose");
    json_t *request = mfl_request_new("use_map", mfl_arg(args, "robot"));
    mfl_request_add_map(request, ref.name, (uint32_t)ref.version);
    int status = pose ? add_typed_pose(request, pose, args, err) : 0;
    return status < 0 ? status : remote_command(args, request, show_use_map, err);
}

const struct mfl_command use_map_command = {
    .name = "use-map",
    .operands = "NAME[@VERSION]",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Switch a robot to another map or version",
    .details = "On another version of the same map, tracking goes on. On another map a search starts, unless --pose "
               "says where the robot is.",
    .example = "mflctl use-map hall@3 --robot r1",
    .options =
        (const struct mfl_option[]){
            ROBOT_OPTION,
            {"pose", "POSE", "Where it is on that map: X,Y,YAW_DEG or X,Y,Z,QX,QY,QZ,QW"},
            SIGMA_OPTIONS,
            CONTROL_OPTIONS,
            {0},
        },
    .run = run_use_map,
};
