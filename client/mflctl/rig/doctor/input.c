/* Listens to a robot's input, as the daemon would. */
#include "client/mflctl/rig/doctor/doctor.h"

#include <poll.h>

#include "proto/base/clock.h"
#include "proto/serial/decoder.h"
#include "proto/serial/tty.h"
#include "proto/wire/bus.h"
#include "proto/wire/socket.h"

#define QUEUE_LENGTH 1000

struct listening {
    const struct mfl_robot_config *robot;
    const struct mfl_rig *rig;
    double deadline_s;
    struct frames frames;
    size_t malformed;
    struct mfl_err last_fault;
    char other_robot[MFL_NAME_SIZE]; /* One whose frames came on the same endpoint. */
    size_t serial_bytes;
    const char *clock_fault; /* Of a serial board, or NULL. */
};

static bool wants_more(const struct listening *listening)
{
    return listening->frames.count < JUDGED_FRAMES && mfl_time_left_s(listening->deadline_s) > 0;
}

static void keep_frame(struct listening *listening, const struct mfl_frame *frame)
{
    struct frames *frames = &listening->frames;
    frames->last_arrival_s = mfl_monotonic_s();
    if (frames->count == 0)
        frames->first_arrival_s = frames->last_arrival_s;
    frames->items[frames->count++] = *frame;
    if (frame->has_odometry && listening->robot->odometry)
        keep_odometry(frames, frame->t_s, &frame->odometry);
    if (frame->has_imu && listening->robot->imu)
        keep_imu(frames, frame->t_s, &frame->imu);
}

static int take_aid(struct frames *frames, const struct mfl_message *message, struct mfl_err *err)
{
    struct mfl_frame aid;
    bool is_imu = message->kind == MFL_TOPIC_IMU;
    int rc = is_imu ? mfl_imu_decode(message->payload, &aid.t_s, &aid.imu, err)
                    : mfl_odom_decode(message->payload, &aid.t_s, &aid.odometry, err);
    if (rc < 0)
        return mfl_fail_within(err, rc, "%s", is_imu ? "the IMU" : "odometry");
    if (is_imu)
        keep_imu(frames, aid.t_s, &aid.imu);
    else
        keep_odometry(frames, aid.t_s, &aid.odometry);
    return 0;
}

static int take_message(struct listening *listening, struct mfl_bytes bytes, struct mfl_err *err)
{
    struct mfl_message message;
    struct mfl_frame frame = {0};
    size_t count;
    int rc = mfl_message_split(bytes, &message, err);
    if (rc == 0 && strcmp(message.robot, listening->robot->name) != 0) {
        memcpy(listening->other_robot, message.robot, MFL_NAME_SIZE);
        return 0;
    }
    if (rc == 0 && message.kind != MFL_TOPIC_MAG)
        return take_aid(&listening->frames, &message, err);
    if (rc == 0)
        rc = mfl_mag_decode(message.payload, &frame, &count, err);
    if (rc == 0 && count != listening->rig->sensor_count)
        rc = mfl_fail(err, -EBADMSG, "a frame has %zu sensors, and the rig has %zu", count,
                      listening->rig->sensor_count);
    if (rc == 0)
        keep_frame(listening, &frame);
    return rc;
}

static int listen_to_bus(struct listening *listening, struct mfl_err *err)
{
    struct mfl_socket socket;
    int rc = mfl_socket_open(&socket, ZMQ_SUB, MFL_MAX_BUS_BYTES, QUEUE_LENGTH, err);
    if (rc < 0)
        return rc;
    if (listening->robot->odometry)
        mfl_socket_subscribe(&socket, MFL_TOPIC_ODOM, listening->robot->name);
    if (listening->robot->imu)
        mfl_socket_subscribe(&socket, MFL_TOPIC_IMU, listening->robot->name);
    mfl_socket_subscribe(&socket, MFL_TOPIC_MAG, NULL);
    rc = mfl_socket_connect(&socket, listening->robot->input, &listening->robot->security, err);
    zmq_msg_t received;
    zmq_msg_init(&received);
    while (rc == 0 && wants_more(listening)) {
        mfl_socket_wait(&socket, ZMQ_POLLIN, mfl_time_left_s(listening->deadline_s));
        int got = mfl_socket_receive(&socket, &received);
        if (got == -EBADMSG)
            mfl_err_set(&listening->last_fault, "a message has several parts; send topic, space and map as one");
        else if (got == 0)
            got = take_message(listening, mfl_msg_bytes(&received), &listening->last_fault);
        listening->malformed += got < 0 && got != -EAGAIN;
    }
    zmq_msg_close(&received);
    /* Where nobody answers at all, explain_silence has the better advice. */
    if (rc == 0 && !listening->frames.count && mfl_dial_state(socket.dial) != MFL_DIAL_CALLING)
        rc = mfl_dial_explain(socket.dial, err);
    mfl_socket_close(&socket);
    return rc;
}

static int listen_to_port(struct listening *listening, struct mfl_err *err)
{
    const struct mfl_robot_config *robot = listening->robot;
    struct mfl_serial_decoder *decoder;
    int rc = mfl_serial_decoder_create(&robot->serial, listening->rig, &decoder, err);
    if (rc < 0)
        return rc;
    struct pollfd port = {mfl_tty_open(robot->serial_device, robot->serial.baud, err), POLLIN};
    while (port.fd >= 0 && wants_more(listening) &&
           poll(&port, 1, (int)ceil(1000 * mfl_time_left_s(listening->deadline_s))) > 0) {
        char bytes[MFL_SERIAL_FEED_SIZE];
        ssize_t size = read(port.fd, bytes, sizeof bytes);
        if (size <= 0)
            break;
        mfl_serial_decoder_feed(decoder, bytes, (size_t)size, mfl_monotonic_s());
        for (struct mfl_frame frame; wants_more(listening) && mfl_serial_decoder_next(decoder, &frame);)
            keep_frame(listening, &frame);
    }
    const struct mfl_serial_counts *counts = mfl_serial_decoder_counts(decoder);
    listening->serial_bytes = counts->bytes;
    listening->malformed = counts->bad_frames;
    listening->last_fault = counts->last_fault;
    listening->clock_fault = counts->clock_fault;
    mfl_serial_decoder_destroy(&decoder);
    if (port.fd >= 0)
        mfl_tty_close(port.fd);
    return MFL_MIN(port.fd, 0);
}

static void explain_silence(struct findings *findings, const struct listening *listening, double listen_s)
{
    const struct mfl_robot_config *robot = listening->robot;
    if (listening->serial_bytes)
        find(findings, PROBLEM, "input", "make serial_baud, serial_framing and serial_columns agree with the board",
             "%zu bytes came from %s, but no frame%s%s", listening->serial_bytes, robot->serial_device,
             listening->malformed ? ": " : "", listening->last_fault.text);
    else if (listening->malformed)
        find(findings, PROBLEM, "input", "make the driver and the rig agree", "no message from %s could be used: %s",
             robot->input, listening->last_fault.text);
    else if (*listening->other_robot)
        find(findings, PROBLEM, "input", "give the robot the same name in the driver and in the configuration",
             "%s publishes mag/%s, but not mag/%s", robot->input, listening->other_robot, robot->name);
    else
        find(findings, PROBLEM, "input",
             robot->serial_device         ? "check that the board has power and is sending"
             : robot->security.server_key ? "start the sensors' driver, and check that it admits the daemon's key"
                                          : "start the sensors' driver, which must bind a PUB socket there",
             "nothing came from %s within %g s", robot->input, listen_s);
}

void check_input(struct findings *findings, const struct mfl_robot_config *robot, const struct mfl_rig *rig,
                 double listen_s)
{
    struct listening *listening = mfl_alloc(1, sizeof *listening);
    listening->robot = robot;
    listening->rig = rig;
    listening->deadline_s = mfl_deadline_s(listen_s);
    struct mfl_err err;
    int rc = (robot->serial_device ? listen_to_port : listen_to_bus)(listening, &err);
    size_t count = listening->frames.count;
    if (rc < 0)
        find(findings, PROBLEM, "input",
             rc == -EBUSY    ? "stop the program that reads the port; only root sees those of other users"
             : rc == -ENOENT ? "plug the board in, and look for its name in /dev/serial/by-id"
                             : NULL,
             "%s", err.text);
    else if (count == 0)
        explain_silence(findings, listening, listen_s);
    else
        judge_frames(findings, &listening->frames, rig);
    judge_aids(findings, &listening->frames, rig);
    if (listening->clock_fault)
        find(findings, WARNING, "input", "name the clock's unit in serial_columns, or mend the firmware", "%s",
             listening->clock_fault);
    /* Joining a serial line in mid-frame costs one. */
    if (count > 0 && listening->malformed > (robot->serial_device ? 1 : 0))
        find(findings, WARNING, "input", "check the cable and the driver", "%zu of %zu messages were faulty: %s",
             listening->malformed, listening->malformed + count, listening->last_fault.text);
    free(listening);
}
