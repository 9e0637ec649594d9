#include "client/mflctl/live/poses.h"

#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "proto/base/memory.h"

#define LEAST_WIDTH 80
#define WIDTH_AFTER_NAME 58 /* For the state, x, y, the bound and a reason. */
#define INDENT "    "

static size_t line_width(void)
{
    struct winsize window;
    return ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) == 0 ? MFL_MAX(window.ws_col, LEAST_WIDTH) : LEAST_WIDTH;
}

/* A long name keeps its end, which is where a fleet's names differ. Returns the columns taken. */
static size_t print_name(const char *robot, size_t width)
{
    size_t length = strlen(robot), room = width - WIDTH_AFTER_NAME;
    return (size_t)(length > room ? printf("...%s", robot + length - room + 3) : printf("%s", robot));
}

void show_pose_line(const char *robot, const struct mfl_pose_message *message)
{
    enum { TIME, STATE, PLACE, HEIGHT, YAW, BOUND, SPEED, REASON, PARTS };
    static const int least_needed_first[] = {SPEED, HEIGHT, TIME, YAW, REASON, BOUND, PLACE};
    const struct mfl_pose *pose = &message->pose;
    char parts[PARTS][LEAST_WIDTH + 1] = {""}; /* One that is cut short here cannot fit either. */
    size_t size = sizeof parts[0];
    snprintf(parts[TIME], size, " t %.2f", pose->t_s);
    snprintf(parts[STATE], size, " %-9s", mfl_state_name(pose->state));
    if (pose->has_estimate) {
        snprintf(parts[PLACE], size, " x %6.2f y %6.2f", pose->body.position_m.x, pose->body.position_m.y);
        snprintf(parts[HEIGHT], size, " z %5.2f", pose->body.position_m.z);
        snprintf(parts[YAW], size, " yaw %4.0f", quat_yaw(pose->body.attitude) / RAD_PER_DEG);
        snprintf(parts[SPEED], size, " %4.2f m/s", vec3_norm(pose->velocity_mps));
        if (isfinite(pose->bound_m))
            snprintf(parts[BOUND], size, " within %.2f m", ceil(100 * pose->bound_m) / 100);
    }
    if (pose->state != MFL_TRACKING && *message->reason)
        snprintf(parts[REASON], size, " (%s)", message->reason);

    size_t width = line_width(), length = print_name(robot, width);
    for (size_t i = 0; i < PARTS; i++)
        length += strlen(parts[i]);
    for (size_t i = 0; i < COUNT(least_needed_first) && length > width; i++) {
        length -= strlen(parts[least_needed_first[i]]);
        *parts[least_needed_first[i]] = '\0';
    }
    for (size_t i = 0; i < PARTS; i++)
        fputs(parts[i], stdout);
    putchar('\n');
}

/* How many bytes of the text go on a line: up to a space if there is one, and never half a character. */
static size_t bytes_that_fit(const char *text, size_t room)
{
    if (strlen(text) <= room)
        return strlen(text);
    const char *space = memrchr(text, ' ', room + 1);
    if (space && space > text)
        return (size_t)(space - text);
    while ((text[room] & 0xc0) == 0x80)
        room--;
    return room;
}

void show_event_lines(const char *robot, const char *text)
{
    char safe[8192];
    const char *rest = mfl_escape(safe, sizeof safe, text);
    size_t width = line_width(), used = print_name(robot, width);
    used += (size_t)printf(" event: ");
    for (;;) {
        size_t bytes = bytes_that_fit(rest, width - used);
        printf("%.*s\n", (int)bytes, rest);
        rest += bytes + strspn(rest + bytes, " ");
        if (!*rest)
            return;
        used = (size_t)printf(INDENT);
    }
}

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
