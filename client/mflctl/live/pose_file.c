#include "client/mflctl/live/pose_file.h"

int pose_file_open(struct pose_file *file, const char *path, struct mfl_err *err)
{
    *file = (struct pose_file){.form = path ? mfl_poses_form_of(path) : MFL_POSES_CSV};
    return path ? mfl_output_open(&file->output, path, err) : 0;
}

void pose_file_add(struct pose_file *file, const struct mfl_pose *pose)
{
    if (!file->output.stream)
        return;
    if (file->count++ == 0)
        mfl_poses_write_header(file->output.stream, file->form);
    mfl_poses_write_row(file->output.stream, file->form, pose);
}

int pose_file_close(struct pose_file *file, int status, struct mfl_err *err)
{
    int written = file->count ? mfl_output_commit(&file->output, err) : 0;
    mfl_output_discard(&file->output);
    return written < 0 ? written : status;
}
