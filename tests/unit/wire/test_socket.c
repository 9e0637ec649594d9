/* Real sockets, on ipc and loopback. */
#include "tests/unit/scratch.h"

#include "client/libmfl/feed.h"
#include "client/libmfl/link.h"

#define PATIENCE_S 60

static struct mfl_err err;

static int open_and_bind(struct mfl_socket *socket, const char *endpoint, const struct mfl_security *security)
{
    assert_int_equal(mfl_socket_open(socket, ZMQ_ROUTER, 1000, 10, &err), 0);
    return mfl_socket_bind(socket, endpoint, security, &err);
}

static void binding_replaces_neither_a_file_nor_a_socket_in_use(void **state)
{
    (void)state;
    struct mfl_socket first, second;
    write_text("notes", "precious");
    assert_int_equal(open_and_bind(&first, "ipc://notes", NULL), -EEXIST);
    assert_string_equal(read_text("notes"), "precious");
    assert_int_equal(mfl_socket_bind(&first, "ipc://s", NULL, &err), 0);
    assert_int_equal(open_and_bind(&second, "ipc://s", NULL), -EADDRINUSE);
    unlink("s.lock"); /* As if a program that takes no lock had bound it. */
    assert_int_equal(mfl_socket_bind(&second, "ipc://s", NULL, &err), -EADDRINUSE);
    mfl_socket_close(&second);
    assert_int_equal(mfl_ipc_probe("s"), 0);
    mfl_socket_close(&first);
    assert_true(access("s", F_OK) < 0 && access("s.lock", F_OK) < 0);
}

/* Takes a request from the router and returns who sent it. */
static struct mfl_peer take_request(struct mfl_socket *router, const struct mfl_security *security)
{
    struct mfl_peer peer;
    zmq_msg_t part;
    zmq_msg_init(&part);
    assert_int_equal(mfl_socket_wait(router, ZMQ_POLLIN, PATIENCE_S), 0);
    while (zmq_msg_recv(&part, router->handle, 0) >= 0 && zmq_msg_more(&part))
        continue;
    assert_int_equal(mfl_peer_identify(security, &part, &peer, &err), 0);
    zmq_msg_close(&part);
    return peer;
}

static struct mfl_peer peer_behind(struct mfl_link *link, struct mfl_socket *router,
                                   const struct mfl_security *security)
{
    assert_int_equal(zmq_send(link->socket.handle, "", 0, 0), 0);
    return take_request(router, security);
}

static void curve_admits_listed_keys_and_sees_a_revocation_at_once(void **state)
{
    (void)state;
    struct mfl_key own, alice, eve;
    assert_int_equal(mfl_key_pair_create("own.key", "own.pub", &own, &err), 0);
    assert_int_equal(mfl_key_pair_create("alice.key", "alice.pub", &alice, &err), 0);
    assert_int_equal(mfl_key_pair_create("eve.key", "eve.pub", &eve, &err), 0);
    char line[80], endpoint[40];
    snprintf(line, sizeof line, "read-only %s alice\n", alice.z85);
    write_text("keys", line);

    const struct mfl_security server = {.secret_key = "own.key", .authorized_keys = "keys"};
    struct mfl_socket router;
    assert_int_equal(open_and_bind(&router, "ipc://s", &server), 0);
    int port = 20000 + getpid() % 10000, status;
    do
        snprintf(endpoint, sizeof endpoint, "tcp://127.0.0.1:%d", port++);
    while ((status = mfl_socket_bind(&router, endpoint, &server, &err)) == -EADDRINUSE);
    assert_int_equal(status, 0);

    struct mfl_link link;
    const struct mfl_security refused[] = {
        {0}, {"alice.key", .server_key = "eve.pub"}, {"eve.key", .server_key = "own.pub"}};
    for (size_t i = 0; i < COUNT(refused); i++)
        assert_int_equal(mfl_link_open(&link, MFL_LINK_CONTROL, endpoint, &refused[i], PATIENCE_S, &err), -EACCES);
    assert_contains(err.text, "not among its authorized keys");

    const struct mfl_security listed = {"alice.key", .server_key = own.z85};
    assert_int_equal(mfl_link_open(&link, MFL_LINK_CONTROL, endpoint, &listed, PATIENCE_S, &err), 0);
    struct mfl_peer peer = peer_behind(&link, &router, &server);
    assert_int_equal(peer.role, MFL_ROLE_READ_ONLY);
    assert_string_equal(peer.description, "key alice at 127.0.0.1");
    write_text("keys", "");
    assert_int_equal(peer_behind(&link, &router, &server).role, MFL_ROLE_NONE);
    mfl_link_close(&link);

    assert_int_equal(mfl_link_open(&link, MFL_LINK_CONTROL, "ipc://s", NULL, PATIENCE_S, &err), 0);
    peer = peer_behind(&link, &router, &server);
    snprintf(line, sizeof line, "uid %u pid %d", getuid(), getpid());
    assert_int_equal(peer.role, MFL_ROLE_OPERATOR);
    assert_string_equal(peer.description, line);
    mfl_link_close(&link);
    mfl_socket_close(&router);
}

static void a_feed_hangs_up_on_a_revoked_key(void **state)
{
    (void)state;
    struct mfl_key own, alice;
    assert_int_equal(mfl_key_pair_create("own.key", "own.pub", &own, &err), 0);
    assert_int_equal(mfl_key_pair_create("alice.key", "alice.pub", &alice, &err), 0);
    char line[80], endpoint[40];
    snprintf(line, sizeof line, "read-only %s\n", alice.z85);
    write_text("keys", line);
    struct mfl_feed feed;
    int port = 20000 + getpid() % 10000, status;
    do
        snprintf(endpoint, sizeof endpoint, "tcp://127.0.0.1:%d", port++);
    while ((status = mfl_feed_open(&feed, endpoint, &(struct mfl_security){"own.key", "keys"}, &err)) == -EADDRINUSE);
    assert_int_equal(status, 0);

    struct mfl_link link;
    const struct mfl_security security = {"alice.key", .server_key = "own.pub"};
    assert_int_equal(mfl_link_open(&link, MFL_LINK_BUS, endpoint, &security, PATIENCE_S, &err), 0);
    mfl_socket_subscribe(&link.socket, MFL_TOPIC_MAG, "r1");
    assert_int_equal(mfl_feed_wait(&feed, MFL_TOPIC_MAG, "r1", PATIENCE_S, &err), 0);
    write_text("keys", "");
    assert_int_equal(mfl_socket_wait(&link.socket, 0, PATIENCE_S), 0);
    assert_int_equal(mfl_dial_state(link.socket.dial), MFL_DIAL_DENIED);
    mfl_link_close(&link);
    mfl_feed_close(&feed);
}

/* First of all, since CZMQ starts with the first socket. */
static void sockets_leave_the_programs_random_numbers_alone(void **state)
{
    (void)state;
    srandom(7);
    long expected[] = {random(), random()};
    srandom(7);
    assert_int_equal(random(), expected[0]);
    struct mfl_socket router;
    struct mfl_link link;
    assert_int_equal(open_and_bind(&router, "ipc://s", NULL), 0);
    assert_int_equal(mfl_link_open(&link, MFL_LINK_CONTROL, "ipc://s", NULL, PATIENCE_S, &err), 0);
    mfl_link_close(&link);
    mfl_socket_close(&router);
    assert_int_equal(random(), expected[1]);
}

static void a_request_that_found_nobody_is_never_delivered(void **state)
{
    (void)state;
    struct mfl_link link;
    struct mfl_socket router;
    json_t *request = mfl_request_new("relocalize", NULL), *reply;
    assert_int_equal(mfl_link_open(&link, MFL_LINK_CONTROL, "ipc://s", NULL, 0, &err), 0);
    assert_int_equal(mfl_link_request(&link, request, 0.05, &reply, &err), -ECONNREFUSED);
    json_decref(request);

    assert_int_equal(open_and_bind(&router, "ipc://s", NULL), 0);
    mfl_socket_set(&link.socket, ZMQ_SNDTIMEO, -1);
    assert_int_equal(zmq_send(link.socket.handle, "later", 5, 0), 5);
    zmsg_t *first = zmsg_recv(router.zsock);
    assert_true(zframe_streq(zmsg_last(first), "later"));
    zmsg_destroy(&first);
    mfl_link_close(&link);
    mfl_socket_close(&router);
}

static void a_subscriber_gets_only_whole_messages_of_its_robot(void **state)
{
    (void)state;
    struct mfl_feed feed;
    struct mfl_link link;
    struct mfl_message message;
    struct stat info;
    umask(022);
    assert_int_equal(mfl_feed_open(&feed, "ipc://s", NULL, &err), 0);
    assert_true(stat("s", &info) == 0 && (info.st_mode & ACCESSPERMS) == 0775);
    assert_int_equal(mfl_link_open(&link, MFL_LINK_BUS, "ipc://s", NULL, PATIENCE_S, &err), 0);
    mfl_socket_subscribe(&link.socket, MFL_TOPIC_MAG, "r1");
    assert_int_equal(mfl_feed_wait(&feed, MFL_TOPIC_MAG, "r1", PATIENCE_S, &err), 0);
    assert_int_equal(mfl_feed_wait(&feed, MFL_TOPIC_MAG, "r10", 0, &err), -ETIMEDOUT);
    zstr_send(feed.socket.zsock, "mag/r10 other");
    zstr_sendx(feed.socket.zsock, "mag/r1 two", "mag/r1 parts", NULL);
    zstr_send(feed.socket.zsock, "mag/r1 mine");
    assert_int_equal(mfl_link_next(&link, PATIENCE_S, &message, &err), 0);
    assert_memory_equal(message.payload.data, "mine", 4);
    assert_int_equal(mfl_link_next(&link, 0, &message, &err), -ETIMEDOUT);
    mfl_link_close(&link);
    mfl_feed_close(&feed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(sockets_leave_the_programs_random_numbers_alone),
        scratch_test(a_feed_hangs_up_on_a_revoked_key),
        scratch_test(binding_replaces_neither_a_file_nor_a_socket_in_use),
        scratch_test(curve_admits_listed_keys_and_sees_a_revocation_at_once),
        scratch_test(a_request_that_found_nobody_is_never_delivered),
        scratch_test(a_subscriber_gets_only_whole_messages_of_its_robot),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
