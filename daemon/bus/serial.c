/* A serial port as the input of one robot. */
#include "daemon/bus/input.h"
#include "daemon/bus/port.h"

struct serial_input {
    struct input input;
    struct mfl_port *port;
    struct robot *robot;
    uint64_t bad_frames; /* Those already passed on. */
};

static bool leave_port(struct input *input, const struct robot *robot)
{
    return ((struct serial_input *)input)->robot == robot;
}

static bool read_port(struct input *input, struct round *round)
{
    struct serial_input *self = (struct serial_input *)input;
    const struct mfl_port_status *status = mfl_port_status(self->port);
    struct mfl_frame frame = {0};
    for (enum mfl_port_news news; (news = mfl_port_read(self->port, &frame)) != MFL_PORT_IDLE;) {
        if (news == MFL_PORT_FRAME)
            round_add(round, self->robot, robot_take_frame(self->robot, &frame));
        else
            robot_note_fault(self->robot, 0, news == MFL_PORT_CLOSED ? status->why_closed.text : NULL);
    }
    if (status->counts->bad_frames > self->bad_frames)
        robot_note_fault(self->robot, status->counts->bad_frames - self->bad_frames, status->counts->last_fault.text);
    self->bad_frames = status->counts->bad_frames;
    robot_note_port(self->robot, &(struct port_counts){status->open, status->reopens, status->counts->bytes,
                                                       status->counts->skipped_bytes, status->counts->bad_frames,
                                                       status->counts->lost_frames, status->counts->clock_resets,
                                                       status->counts->clock_fault});
    return false;
}

static void close_port(struct input *input)
{
    mfl_port_destroy(&((struct serial_input *)input)->port);
    free(input);
}

int serial_input_open(struct robot *robot, const struct mfl_robot_config *config, struct input **out,
                      struct mfl_err *err)
{
    static const struct input_kind kind = {.leave = leave_port, .read = read_port, .close = close_port};
    struct mfl_port *port = NULL;
    int code = mfl_port_create(config->serial_device, &config->serial, &config->rig, &port, err);
    if (code)
        return code;
    struct serial_input *self = mfl_alloc(1, sizeof *self);
    *self = (struct serial_input){{&kind, mfl_port_fd(port)}, port, robot};
    *out = &self->input;
    return 0;
}
