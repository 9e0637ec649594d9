#include "tests/unit/scratch.h"

#include "client/mflctl/bag/container/bag.h"
#include "client/mflctl/bag/container/mcap.h"
#include "proto/base/random.h"

/* Message n is sent at n ns, and holds random bytes that follow from n. */
struct replay {
    size_t size, messages;
    bool wanted, cut_short;
};

static struct buffer payload(uint64_t n, size_t size)
{
    struct buffer data = {0};
    for (struct mfl_random random = {n}; data.size < size;)
        buffer_uint(&data, mfl_random_bits(&random), 8);
    return data;
}

static off_t write_recording(size_t count, size_t size)
{
    FILE *file = fopen("a.mcap", "wb");
    struct mcap_writer *writer = mcap_writer_start(file);
    uint16_t channel = mcap_writer_channel(writer, "/topic", "a/msg/B", "", "");
    for (size_t n = 0; n < count; n++) {
        struct buffer data = payload(n, size);
        mcap_writer_message(writer, channel, n, &data);
        free(data.bytes);
    }
    mcap_writer_finish(&writer);
    off_t file_size = ftello(file);
    assert_int_equal(fclose(file), 0);
    return file_size;
}

static int on_channel(void *context, const struct bag_channel *channel, struct bag_interest *out, struct mfl_err *err)
{
    (void)err;
    assert_string_equal(channel->topic, "/topic");
    out->wants_data = ((struct replay *)context)->wanted;
    return 0;
}

static int on_message(void *context, const struct bag_message *message, struct mfl_err *err)
{
    (void)err;
    struct replay *replay = context;
    struct buffer want = payload(replay->messages, replay->wanted ? replay->size : 0);
    assert_int_equal(message->received_ns, replay->messages++);
    assert_int_equal(message->data.size, want.size);
    assert_memory_equal(message->data.bytes, want.bytes, want.size);
    free(want.bytes);
    return 0;
}

static void on_cut_short(void *context, const char *path)
{
    (void)path;
    ((struct replay *)context)->cut_short = true;
}

static int read_recording(struct replay *replay, struct mfl_err *err)
{
    return bag_read("a.mcap", &(struct bag_visitor){replay, on_channel, on_message, on_cut_short}, err);
}

static void messages_come_back_across_blocks_and_chunks(void **state)
{
    (void)state;
    static const size_t sizes[] = {0, 8, 5000, 65536, 700000};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        struct replay replay = {sizes[i], .wanted = true};
        struct mfl_err err;
        size_t count = 2500000 / (sizes[i] + 500);
        write_recording(count, sizes[i]);
        assert_int_equal(read_recording(&replay, &err), 0);
        assert_true(replay.messages == count && !replay.cut_short);
    }
}

static void a_cut_at_any_byte_is_noticed_and_gives_only_true_messages(void **state)
{
    (void)state;
    size_t messages = 5;
    for (off_t size = write_recording(messages, 16) - 1; size >= 8; size--) {
        struct replay replay = {16, .wanted = true};
        struct mfl_err err;
        assert_int_equal(truncate("a.mcap", size), 0);
        assert_int_equal(read_recording(&replay, &err), 0);
        assert_true(replay.cut_short && replay.messages <= messages);
        messages = replay.messages;
    }
}

static void only_a_wanted_message_has_a_limit_on_its_size(void **state)
{
    (void)state;
    struct replay skipping = {BAG_MAX_RECORD_BYTES + 8}, wanting = {skipping.size, .wanted = true};
    struct mfl_err err;
    write_recording(1, skipping.size);
    assert_int_equal(read_recording(&skipping, &err), 0);
    assert_int_equal(skipping.messages, 1);
    assert_int_equal(read_recording(&wanting, &err), -EBADMSG);
    assert_contains(err.text, "the limit is");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(messages_come_back_across_blocks_and_chunks),
        scratch_test(a_cut_at_any_byte_is_noticed_and_gives_only_true_messages),
        scratch_test(only_a_wanted_message_has_a_limit_on_its_size),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
