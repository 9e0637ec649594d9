/* The shared library, with the other end of each socket played by the test. */
#include "tests/unit/scratch.h"

#include <pthread.h>

#include "client/libmfl/feed.h"
#include "client/libmfl/link.h"
#include "client/libmfl/mfl.h"

#define PATIENCE_S 60

/* Released programs have these places compiled in. */
_Static_assert(offsetof(struct mfl_fix, bound_m) == offsetof(struct mfl_fix, covariance) + sizeof(double[6][6]) &&
                   (sizeof(void *) != 8 || offsetof(struct mfl_fix, covariance) == 176),
               "new members go at the end");

static struct mfl_err err;

static void frames_odometry_and_an_imu_reach_a_subscriber(void **state)
{
    (void)state;
    const double readings[] = {1, 2, 3, NAN, 5, 6};
    struct mfl_publisher *publisher, *second;
    assert_int_equal(mfl_publisher_open("ipc://in", NULL, &publisher), 0);
    assert_int_equal(mfl_publisher_open("ipc://in", NULL, &second), -EADDRINUSE);
    assert_int_equal(mfl_publisher_wait(publisher, "r1", 0), -ETIMEDOUT);
    assert_contains(mfl_last_error(), "nobody subscribed to mag/r1");

    struct mfl_link link;
    assert_int_equal(mfl_link_open(&link, MFL_LINK_BUS, "ipc://in", NULL, PATIENCE_S, &err), 0);
    mfl_socket_subscribe(&link.socket, MFL_TOPIC_ODOM, "r1");
    mfl_socket_subscribe(&link.socket, MFL_TOPIC_IMU, "r1");
    mfl_socket_subscribe(&link.socket, MFL_TOPIC_MAG, "r1");
    assert_int_equal(mfl_publisher_wait(publisher, "r1", PATIENCE_S), 0);
    assert_int_equal(mfl_publish_frame(publisher, "r1", 7, readings, 65), -EINVAL);
    assert_int_equal(mfl_publish_frame(publisher, "r1", NAN, readings, 2), -EINVAL);
    assert_int_equal(mfl_publish_frame(publisher, "r1 \033", 7, readings, 2), -EINVAL);
    assert_null(strchr(mfl_last_error(), '\033'));
    assert_int_equal(mfl_publish_odometry(publisher, "r1", 7, INFINITY, 0), -EINVAL);
    assert_int_equal(mfl_publish_odometry(publisher, "r1", 7, 0.5, -1), 0);
    assert_int_equal(mfl_publish_planar_odometry(publisher, "r1", 7, 0.5, -1, NAN), -EINVAL);
    assert_int_equal(mfl_publish_planar_odometry(publisher, "r1", 7, 0.5, -1, 0.25), 0);
    assert_int_equal(mfl_publish_imu(publisher, "r1", 7, readings + 3, NULL), -EINVAL);
    assert_int_equal(mfl_publish_imu(publisher, "r1", 7, readings, readings + 3), -EINVAL);
    assert_int_equal(mfl_publish_imu(publisher, "r1", 7, readings, NULL), 0);
    assert_int_equal(mfl_publish_imu(publisher, "r1", 7, readings, (double[]){0, 0, 9.75}), 0);
    assert_int_equal(mfl_publish_frame(publisher, "r1", 7, readings, 2), 0);

    struct mfl_message message;
    struct mfl_frame frame;
    size_t count;
    for (int sideways = 0; sideways < 2; sideways++) {
        assert_int_equal(mfl_link_next(&link, PATIENCE_S, &message, &err), 0);
        assert_int_equal(mfl_odom_decode(message.payload, &frame.t_s, &frame.odometry, &err), 0);
        assert_true(frame.odometry.speed_mps == 0.5 && frame.odometry.yaw_rate_radps == -1);
        assert_int_equal(frame.odometry.has_sideways, sideways);
    }
    for (int force = 0; force < 2; force++) {
        assert_int_equal(mfl_link_next(&link, PATIENCE_S, &message, &err), 0);
        assert_int_equal(mfl_imu_decode(message.payload, &frame.t_s, &frame.imu, &err), 0);
        assert_true(frame.imu.rate_radps.y == 2 && frame.imu.has_force == force);
    }
    assert_true(frame.odometry.sideways_mps == 0.25 && frame.imu.force_mps2.z == 9.75);
    assert_int_equal(mfl_link_next(&link, PATIENCE_S, &message, &err), 0);
    assert_int_equal(mfl_mag_decode(message.payload, &frame, &count, &err), 0);
    assert_true(frame.t_s == 7 && count == 2 && frame.present == 1 && frame.readings[0].z == 3);
    mfl_link_close(&link);
    mfl_publisher_close(publisher);
}

static void publish_pose(struct mfl_feed *feed, const struct mfl_pose_message *message)
{
    struct mfl_packet packet;
    mfl_pose_encode(&packet, "r1", message);
    assert_int_equal(mfl_feed_send(feed, &packet, &err), 0);
}

static void poses_are_read_in_turn_or_skipped_to_the_newest(void **state)
{
    (void)state;
    struct mfl_feed feed;
    struct mfl_subscriber *subscriber;
    const struct mfl_fix *fix;
    assert_int_equal(mfl_subscriber_open("ipc://pose", NULL, NULL, 0.01, &subscriber), -ECONNREFUSED);
    assert_int_equal(mfl_subscriber_open("ipc://pose", NULL, NULL, 0, &subscriber), 0);
    assert_int_equal(mfl_subscriber_next(subscriber, 0, &fix), -ETIMEDOUT);
    assert_int_equal(mfl_feed_open(&feed, "ipc://pose", NULL, &err), 0);
    assert_int_equal(mfl_feed_wait(&feed, MFL_TOPIC_POSE, "r1", PATIENCE_S, &err), 0);

    publish_pose(&feed, &(struct mfl_pose_message){{.reason = MFL_REASON_NO_MAP}, .seq = 1});
    struct mfl_pose_message message = {{9,
                                        MFL_DEGRADED,
                                        MFL_REASON_POOR_FIT,
                                        4,
                                        true,
                                        {{1, 2, 3}, QUAT_IDENTITY},
                                        {4, 5, 6},
                                        {7, 8, 9},
                                        0.75,
                                        {{0, 0.5}}},
                                       .map = "hall",
                                       .map_version = 3};
    for (message.seq = 2; message.seq <= 5000; message.seq++)
        publish_pose(&feed, &message);

    assert_int_equal(mfl_subscriber_next(subscriber, PATIENCE_S, &fix), 0);
    assert_true(fix->seq == 1 && fix->state == MFL_FIX_SEARCHING && !fix->has_estimate && isnan(fix->position_m[0]));
    assert_true(isnan(fix->bound_m));
    assert_string_equal(fix->reason, "no_map");
    int calls = 0;
    for (; fix->seq < 5000; calls++) {
        usleep(1000); /* A control loop slower than the frames. */
        assert_int_equal(mfl_subscriber_latest(subscriber, PATIENCE_S, &fix), 0);
    }
    assert_true(calls < 4999 && fix->t_s == 9 && fix->resets == 4 && fix->map_version == 3);
    assert_true(fix->state == MFL_FIX_DEGRADED && fix->position_m[2] == 3 && fix->attitude[3] == 1);
    assert_true(fix->velocity_mps[0] == 4 && fix->angular_velocity_radps[1] == 8 && fix->covariance[0][1] == 0.5);
    assert_true(fix->bound_m == 0.75);
    assert_string_equal(fix->robot, "r1");
    assert_string_equal(fix->map, "hall");
    mfl_subscriber_close(subscriber);
    mfl_feed_close(&feed);
}

/* Refuses each request with its own text as the message, until one comes that holds `ok`, and returns that as it is. */
static void *mirror(void *socket)
{
    for (bool last = false; !last;) {
        json_t *request = NULL;
        zframe_t *frame = zframe_recv(socket);
        mfl_document_decode((struct mfl_bytes){zframe_data(frame), zframe_size(frame)}, 100, &request, &err);
        char *text = json_dumps(request, JSON_COMPACT);
        json_t *refusal = json_pack("{sb s{ss ss}}", "ok", false, "error", "code", "not_found", "message", text);
        msgpack_sbuffer packed = {0};
        last = json_object_get(request, "ok");
        mfl_document_encode(&packed, last ? request : refusal);
        zmq_send(zsock_resolve(socket), packed.data, packed.size, 0);
        msgpack_sbuffer_destroy(&packed);
        json_decref(refusal);
        json_decref(request);
        zframe_destroy(&frame);
        free(text);
    }
    return NULL;
}

static void commands_and_refusals_travel(void **state)
{
    (void)state;
    struct mfl_socket server;
    struct mfl_control *control;
    pthread_t thread;
    const char *reply;
    assert_int_equal(mfl_socket_open(&server, ZMQ_REP, 1000, 10, &err), 0);
    assert_int_equal(mfl_socket_bind(&server, "ipc://control", NULL, &err), 0);
    assert_int_equal(pthread_create(&thread, NULL, mirror, server.zsock), 0);
    assert_int_equal(mfl_control_open("ipc://control", NULL, PATIENCE_S, &control), 0);

    assert_int_equal(mfl_use_map(control, "r1", "hall", 3), -ENOENT);
    assert_string_equal(mfl_last_error(), "{\"cmd\":\"use_map\",\"robot\":\"r1\",\"map\":\"hall\",\"version\":3}");
    assert_int_equal(mfl_relocalize(control, NULL), -ENOENT);
    assert_string_equal(mfl_last_error(), "{\"cmd\":\"relocalize\"}");
    assert_int_equal(mfl_set_pose(control, NULL, (double[]){1, 2, NAN}, (double[]){0, 0, 0, 1}), -ENOENT);
    assert_contains(mfl_last_error(), "\"p\":[1.0,2.0],\"q\":[0.0,0.0,0.0,1.0]");
    assert_int_equal(mfl_set_pose(control, NULL, (double[]){NAN, 2, 0}, (double[]){0, 0, 0, 1}), -EINVAL);
    assert_int_equal(mfl_command(control, "status", &reply), -EINVAL);
    assert_null(reply);
    assert_int_equal(mfl_command(control, "{}", &reply), -ENOENT);
    assert_contains(reply, "not_found");
    assert_int_equal(mfl_command(control, "{\"ok\": true}", &reply), 0);
    assert_string_equal(reply, "{\"ok\": true}");

    pthread_join(thread, NULL);
    mfl_control_close(control);
    mfl_socket_close(&server);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(frames_odometry_and_an_imu_reach_a_subscriber),
        scratch_test(poses_are_read_in_turn_or_skipped_to_the_newest),
        scratch_test(commands_and_refusals_travel),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
