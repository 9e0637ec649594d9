#include "client/libmfl/link.h"
#include "client/mflctl/commands.h"
#include "client/mflctl/live/remote.h"
#include "client/mflctl/show.h"

#define MIB 1048576.0

static void show_record(const json_t *reply)
{
    const json_t *recording = json_object_get(reply, "recording");
    const char *robot = json_text_at(reply, "robot"), *path = json_text_at(recording, "path");
    if (json_is_true(json_object_get(recording, "active")))
        show_line("%s is recorded to %s, up to %g MiB.", robot, path, json_number_at(recording, "max_bytes") / MIB);
    else if (*path)
        show_line("%.0f frames of %s are in %s.", json_number_at(recording, "frames"), robot, path);
    else
        show_line("%s is not being recorded.", robot);
    if (json_number_at(recording, "skipped") > 0)
        mfl_warn("%.0f frames came faster than the disk took them", json_number_at(recording, "skipped"));
}

static int run_record(const struct mfl_args *args, struct mfl_err *err)
{
    double max_mib = 0;
    if (mfl_arg_number(args, "max-mb", 0.001, 1e9, &max_mib, err) < 0)
        return -MFL_EUSAGE;
    if (max_mib > 0 && mfl_arg(args, "stop"))
        return mfl_fail(err, -MFL_EUSAGE, "--max-mb does not go with --stop");
    json_t *request = mfl_request_new("record", mfl_arg(args, "robot"));
    if (mfl_arg(args, "stop"))
        json_object_set_new(request, "stop", json_true());
    if (max_mib > 0)
        json_object_set_new(request, "max_bytes", json_integer((json_int_t)(max_mib * MIB)));
    struct remote remote;
    int status = remote_open(&remote, MFL_LINK_CONTROL, args, err);
    if (status == 0)
        status = remote_request(&remote, json_incref(request), err);
    json_decref(request);
    const json_t *recording = json_object_get(remote.reply, "recording");
    if (status == 0 && *json_text_at(recording, "error"))
        status = mfl_fail(err, -EIO, "the recording broke off: %s; its first %.0f frames are in %s",
                          json_text_at(recording, "error"), json_number_at(recording, "frames"),
                          json_text_at(recording, "path"));
    return remote_finish(&remote, args, status, show_record, err);
}

const struct mfl_command record_command = {
    .name = "record",
    .summary = "Have the daemon record a robot's raw input",
    .details = "The daemon writes a log for mfld replay on its own machine, until --stop or until the log is full.",
    .example = "mflctl record --robot r1 --max-mb 50",
    .options =
        (const struct mfl_option[]){
            ROBOT_OPTION,
            {"max-mb", "MIB", "Stop at this size (default: the daemon's max_recording_mb)"},
            {"stop", NULL, "End the recording"},
            CONTROL_OPTIONS,
            {0},
        },
    .run = run_record,
};
