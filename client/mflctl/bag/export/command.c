#include "client/mflctl/commands.h"

#include <inttypes.h>

#include "client/mflctl/bag/export/exporter.h"
#include "proto/file/output.h"
#include "proto/file/rig.h"

static int frame_option(const struct mfl_args *args, const char *option, const char **inout, struct mfl_err *err)
{
    const char *frame = mfl_arg(args, option);
    if (!frame)
        return 0;
    if (!*frame || strlen(frame) >= BAG_NAME_SIZE || !mfl_utf8_valid(frame, strlen(frame)))
        return mfl_fail(err, -MFL_EUSAGE, "--%s must be 1 to %d bytes of UTF-8", option, BAG_NAME_SIZE - 1);
    *inout = frame;
    return 0;
}

static int run_export(const struct mfl_args *args, struct mfl_err *err)
{
    const char *input = args->operands[0], *rig_path = mfl_arg(args, "rig");
    struct exporter exporter = {.world = "map", .body = "base_link"};
    struct mfl_rig rig;
    struct mfl_output output;
    int rc = frame_option(args, "world", &exporter.world, err);
    if (rc == 0)
        rc = frame_option(args, "body", &exporter.body, err);
    if (rc == 0 && rig_path)
        rc = mfl_rig_read(rig_path, &rig, err);
    if (rc == 0)
        rc = mfl_output_open(&output, mfl_arg(args, "output"), err);
    if (rc != 0)
        return rc;

    exporter.writer = mcap_writer_start(output.stream);
    rc = rig_path ? export_log(&exporter, input, &rig, err) : export_poses(&exporter, input, err);
    mcap_writer_finish(&exporter.writer);
    free(exporter.message.bytes);
    if (rc == 0)
        rc = mfl_output_commit(&output, err);
    mfl_output_discard(&output);
    if (rc == 0) {
        mfl_print_escaped(stderr, mfl_arg(args, "output"));
        fprintf(stderr, ": %" PRIu64 " messages\n", exporter.messages);
    }
    return rc;
}

const struct mfl_command export_command = {
    .name = "export",
    .operands = "FILE",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Write poses or a log as MCAP, for Foxglove and rosbag2",
    .details =
        "FILE holds poses, as CSV or TUM rows. With --rig it is a log, and the trajectory beside it goes in too.",
    .example = "mflctl export poses.csv -o poses.mcap",
    .options =
        (const struct mfl_option[]){
            {"output", "FILE.mcap", "The recording to write", 'o', .required = true, .extensions = ".mcap"},
            {"rig", "RIG", "The rig that the log was made with"},
            {"body", "FRAME", "The robot's frame (default: base_link)"},
            {"world", "FRAME", "The frame of the poses (default: map)"},
            {0},
        },
    .run = run_export,
};
