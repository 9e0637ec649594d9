#include "client/mflctl/live/playback.h"

#include "proto/base/clock.h"
#include "proto/base/interrupt.h"

/* A longer step in the log, either way, is a pause or a clock that was set, and nobody wants to sit through it. */
#define LONGEST_STEP_S 10.0

struct player {
    struct playback *playback;
    double latest_t_s; /* The furthest that the log's clock has come. */
    double sent_t_s;
    bool answered; /* The last frame sent has its pose. */
};

static int take_pose(struct player *player, double timeout_s, struct mfl_err *err)
{
    struct playback *playback = player->playback;
    struct mfl_message message;
    struct mfl_pose_message decoded;
    if (mfl_link_next(playback->poses, timeout_s, &message, err) < 0)
        return 0;
    if (mfl_pose_decode(message.payload, &decoded, err) < 0)
        return mfl_fail_within(err, -EPROTO, "a pose from %s makes no sense", playback->poses->endpoint);
    playback->pose_count++;
    player->answered |= decoded.pose.t_s == player->sent_t_s;
    if (playback->on_pose)
        playback->on_pose(playback->context, &decoded);
    return 0;
}

static int pass_time(struct player *player, double until_s, struct mfl_err *err)
{
    int status = 0;
    do {
        double wait_s = fmin(mfl_time_left_s(until_s), MFL_INTERRUPT_CHECK_S);
        /* ZeroMQ waits in whole milliseconds, which is too coarse for the last of them. */
        if (player->playback->poses)
            status = take_pose(player, fmax(0, wait_s - 1e-3), err);
        if (wait_s > 0 && (!player->playback->poses || wait_s <= 1e-3))
            usleep((useconds_t)(1e6 * wait_s));
    } while (status == 0 && !mfl_interrupted() && mfl_time_left_s(until_s) > 0);
    return status;
}

static int await_answer(struct player *player, struct mfl_err *err)
{
    const struct playback *playback = player->playback;
    double deadline_s = mfl_deadline_s(playback->timeout_s);
    int status = 0;
    while (status == 0 && playback->poses && !player->answered && !mfl_interrupted()) {
        if (mfl_time_left_s(deadline_s) == 0)
            return mfl_fail(err, -ETIMEDOUT,
                            "no pose for frame %zu came from %s within %g s; 'mflctl status' tells why",
                            playback->frame_count, playback->poses->endpoint, playback->timeout_s);
        status = take_pose(player, fmin(mfl_time_left_s(deadline_s), MFL_INTERRUPT_CHECK_S), err);
    }
    return status;
}

static void advance_clock(struct player *player, double t_s)
{
    double step_s = t_s - player->latest_t_s;
    bool jump = !(fabs(step_s) <= LONGEST_STEP_S);
    if (jump || step_s > 0 || step_s < -1) /* Otherwise only a frame out of order. */
        player->latest_t_s = t_s;
    player->playback->log_s += jump ? 0 : fmax(0, step_s);
}

static int play_frames(struct player *player, struct mfl_frame *frame, struct mfl_err *err)
{
    struct playback *playback = player->playback;
    double start_s = mfl_monotonic_s();
    int status;
    do {
        advance_clock(player, frame->t_s);
        status = isinf(playback->speed) ? await_answer(player, err)
                                        : pass_time(player, start_s + playback->log_s / playback->speed, err);
        if (status < 0 || mfl_interrupted())
            break;
        if ((status = mfl_feed_send_frame(playback->feed, playback->robot, frame, playback->sensor_count, err)) < 0)
            break;
        playback->frame_count++;
        player->sent_t_s = frame->t_s;
        player->answered = false;
    } while ((status = mfl_log_next(playback->log, frame, err)) > 0);
    if (status == 0)
        status = await_answer(player, err);
    playback->elapsed_s = mfl_monotonic_s() - start_s;
    return status;
}

int playback_run(struct playback *playback, struct mfl_err *err)
{
    struct player player = {playback, .latest_t_s = NAN, .answered = true};
    struct mfl_frame frame;
    if (playback->poses)
        mfl_socket_subscribe(&playback->poses->socket, MFL_TOPIC_POSE, playback->robot);
    mfl_feed_make_lossless(playback->feed, playback->timeout_s);
    int status = mfl_log_next(playback->log, &frame, err);
    if (status >= 0)
        status = mfl_feed_wait(playback->feed, MFL_TOPIC_MAG, playback->robot, playback->timeout_s, err);
    if (status == 0)
        status = play_frames(&player, &frame, err);
    return mfl_interrupted() ? mfl_fail(err, -EINTR, "interrupted") : status;
}
