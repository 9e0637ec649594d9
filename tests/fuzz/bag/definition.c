/* The input is a message type's definition, a NUL, and a message. It is read in both serialisations. */
#include "tests/fuzz/fuzz.h"

#include "client/mflctl/bag/import/contents.h"

static void import(enum bag_encoding encoding, struct cursor definition, struct cursor data)
{
    const struct request request = {.imu = "none"};
    struct contents contents = {&request, spool_create()};
    struct topic topic = {"/mag", "driver/Reading"};
    struct mfl_err err;
    topic.custom = custom_create(&contents, &(struct bag_channel){"/mag", "driver/Reading", encoding, definition});
    REQUIRE(!custom_obstacle(topic.custom) || !custom_wants_data(topic.custom));
    if (custom_wants_data(topic.custom))
        custom_take(&contents, &topic, &(struct bag_message){&topic, encoding, 1, data}, &err);
    REQUIRE(!topic.malformed || contents.topics.count == 0);
    custom_destroy(&topic.custom);
    contents_release(&contents);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct cursor input = {data, size}, definition = cursor_take(&input, strnlen((const char *)data, size));
    cursor_take(&input, 1);
    struct cursor message = cursor_take(&input, input.size - input.at);
    import(BAG_ROS1, definition, message);
    import(BAG_CDR, definition, message);
    return 0;
}
