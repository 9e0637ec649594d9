#include "client/mflctl/bag/import/contents.h"

#include <stdio.h>

#include "client/mflctl/bag/message/message.h"

#define MAX_SIGNALS 128
#define MAX_LISTED_BYTES 400

struct member {
    struct signal signal;
    char path[BAG_NAME_SIZE]; /* The topic's name, then the signal's. */
    size_t array;
    size_t stamps[2], frames[2];               /* Those of its own header, then of the message's; or MFL_NO_CELL. */
    bool names_its_topic;                      /* It is the only one of its kind. */
    struct topic *topics[MFL_MAX_SENSORS + 1]; /* By element. One more than a rig can have, so that this is refused. */
};

struct custom {
    struct ros_layout layout;
    MFL_ARRAY(struct member) members;
    double *numbers;
    struct cursor *texts;
    char *obstacle, *candidates;
};

/* The field that ends in "stamp/sec" or "frame_id", of the innermost or the outermost message around another. */
static size_t find_in_header(const struct ros_layout *layout, const char *path, const char *ending, bool innermost)
{
    size_t best = MFL_NO_CELL, best_scope = 0;
    for (size_t i = 0; i < layout->count; i++) {
        const char *other = layout->items[i].path;
        size_t scope = strlen(other) - strlen(ending);
        if (strlen(other) < strlen(ending) || strcmp(other + scope, ending) != 0 || (scope && other[scope - 1] != '/'))
            continue;
        if (scope >= strlen("header/") &&
            strncasecmp(other + scope - strlen("header/"), "header/", strlen("header/")) == 0)
            scope -= strlen("header/");
        if (strncmp(other, path, scope) == 0 &&
            (best == MFL_NO_CELL || (innermost ? scope > best_scope : scope < best_scope))) {
            best = i;
            best_scope = scope;
        }
    }
    return best;
}

static size_t first_cell(const struct signal *signal)
{
    return signal->cells[signal->type == &ros_imu ? SLOT_ANGULAR : SLOT_LINEAR];
}

static void add_member(struct custom *custom, const struct signal *signal, const char *path)
{
    const struct ros_layout *layout = &custom->layout;
    const struct ros_field *field = &layout->items[first_cell(signal)];
    struct member *member = MFL_PUSH(&custom->members);
    *member = (struct member){*signal, .array = field->array};
    snprintf(member->path, sizeof member->path, "%s", path);
    for (int outer = 0; outer < 2; outer++) {
        size_t stamp = find_in_header(layout, field->path, "stamp/sec", !outer);
        member->stamps[outer] = stamp < layout->count - 1 ? stamp : MFL_NO_CELL;
        member->frames[outer] = find_in_header(layout, field->path, "frame_id", !outer);
    }
}

static void add_candidate(struct custom *custom, const char *path)
{
    char *before = custom->candidates;
    if (before && strlen(before) > MAX_LISTED_BYTES)
        return;
    custom->candidates = before ? mfl_format("%s, %s", before, path) : mfl_strdup(path);
    free(before);
}

static bool is_readable(const struct ros_layout *layout, const struct signal *signal)
{
    if (signal->lacks_axis)
        return false;
    size_t array = layout->items[first_cell(signal)].array;
    return (array == ROS_NO_ARRAY || layout->items[array].array == ROS_NO_ARRAY) && !signal->ambiguous &&
           !words_match(signal->name, "*_covariance_");
}

static void choose_members(struct custom *custom, const struct request *request, const struct bag_channel *channel,
                           const struct signals *signals)
{
    size_t vectors = 0, fields = 0;
    for (size_t i = 0; i < signals->count; i++)
        vectors += signals->items[i].type == &ros_magnetic_field && is_readable(&custom->layout, &signals->items[i]);
    for (size_t i = 0; i < signals->count && custom->members.count < MAX_SIGNALS; i++) {
        const struct signal *signal = &signals->items[i];
        bool is_field = signal->type == &ros_magnetic_field;
        if ((!is_field && signal->type != &ros_imu) || !is_readable(&custom->layout, signal))
            continue;
        char *path = mfl_format("%s%s%s", channel->topic, *signal->name ? "/" : "", signal->name);
        if (is_field)
            add_candidate(custom, path);
        if (!is_field || signal->likely || request_names(request, path, vectors == 1 ? channel->topic : NULL)) {
            add_member(custom, signal, path);
            fields += is_field;
        }
        free(path);
    }
    for (size_t i = 0; i < custom->members.count; i++)
        custom->members.items[i].names_its_topic = fields == 1;
    if (fields == 0 && !request->imu)
        custom->members.count = 0;
}

static void find_members(struct custom *custom, const struct request *request, const struct bag_channel *channel)
{
    const struct ros_layout *layout = &custom->layout;
    struct mfl_heading *headings = mfl_alloc(layout->count, sizeof *headings);
    for (size_t i = 0; i < layout->count; i++)
        if (layout->items[i].kind != ROS_ARRAY && layout->items[i].kind != ROS_STRING)
            snprintf(headings[i].name, sizeof headings[i].name, "%s", layout->items[i].path);
    bool is_magnetometer = says_magnetic(channel->topic) || says_magnetic(channel->type);
    struct signals signals = signals_find(headings, layout->count, is_magnetometer ? UNNAMED_IF_ALONE : UNNAMED_NEVER);
    choose_members(custom, request, channel, &signals);
    free(signals.items);
    free(headings);
}

struct custom *custom_create(struct contents *contents, const struct bag_channel *channel)
{
    struct custom *custom = mfl_alloc(1, sizeof *custom);
    const char *given = contents->request->definitions;
    struct mfl_err err;
    int rc = ros_layout_parse(channel->type, channel->definition, channel->encoding, &custom->layout, &err);
    if (rc < 0 && given) {
        ros_layout_release(&custom->layout);
        rc = ros_layout_parse(channel->type, cursor_of_text(given), channel->encoding, &custom->layout, &err);
    }
    if (rc == 0)
        find_members(custom, contents->request, channel);
    if (custom->members.count && ++contents->decoded_types > MAX_DECODED_TYPES)
        rc = mfl_fail(&err, -E2BIG, "the limit is %d topics with readings in a type of their own", MAX_DECODED_TYPES);
    if (rc < 0)
        custom->obstacle = mfl_strdup(err.text);
    if (rc < 0 || custom->members.count == 0) {
        ros_layout_release(&custom->layout);
        free(custom->members.items);
        memset(&custom->members, 0, sizeof custom->members);
    }
    custom->numbers = mfl_alloc(custom->layout.count, sizeof *custom->numbers);
    custom->texts = mfl_alloc(custom->layout.count, sizeof *custom->texts);
    return custom;
}

void custom_destroy(struct custom **custom)
{
    struct custom *c = *custom;
    if (!c)
        return;
    ros_layout_release(&c->layout);
    free(c->members.items);
    free(c->numbers);
    free(c->texts);
    free(c->obstacle);
    free(c->candidates);
    free(c);
    *custom = NULL;
}

bool custom_wants_data(const struct custom *custom)
{
    return custom && custom->members.count > 0;
}

const char *custom_obstacle(const struct custom *custom)
{
    return custom ? custom->obstacle : NULL;
}

const char *custom_candidates(const struct custom *custom)
{
    return custom ? custom->candidates : NULL;
}

struct delivery {
    struct contents *contents;
    const struct topic *topic;
    uint64_t received_ns;
    struct mfl_err *err;
    int result;
};

static int open_topic(const struct delivery *delivery, struct member *member, size_t index)
{
    const struct signal *signal = &member->signal;
    struct topic model = {
        .type = signal->type, .is_signal = true, .likely = signal->likely, .ut_per_unit = signal->in_tesla ? 1e6 : 0};
    char element[24] = "";
    if (member->array != ROS_NO_ARRAY)
        snprintf(element, sizeof element, "/%zu", index);
    snprintf(model.name, sizeof model.name, "%.230s%s", member->path, element);
    snprintf(model.label, sizeof model.label, "%.230s%s",
             member->names_its_topic ? delivery->topic->name : member->path, element);
    snprintf(model.type_name, sizeof model.type_name, "(in %.240s)", basename(delivery->topic->type_name));
    return contents_topic(delivery->contents, &model, &member->topics[index], delivery->err);
}

/* Drivers often fill in only one of a message's headers. */
static void read_header(const struct custom *custom, const struct member *member, struct ros_sample *out)
{
    for (int outer = 0; outer < 2; outer++) {
        size_t stamp = member->stamps[outer], frame = member->frames[outer];
        if (stamp != MFL_NO_CELL && out->stamp_ns == 0 &&
            fabs(custom->numbers[stamp]) + fabs(custom->numbers[stamp + 1]) < 6e9)
            out->stamp_ns = (int64_t)custom->numbers[stamp] * 1000000000 + (int64_t)custom->numbers[stamp + 1];
        if (frame != MFL_NO_CELL && !*out->frame && custom->texts[frame].size)
            ros_frame_name(custom->texts[frame], out->frame);
    }
}

static void deliver(void *context, size_t array, size_t index)
{
    struct delivery *delivery = context;
    const struct custom *custom = delivery->topic->custom;
    for (size_t i = 0; i < custom->members.count && index <= MFL_MAX_SENSORS && delivery->result == 0; i++) {
        struct member *member = &custom->members.items[i];
        if (member->array != array)
            continue;
        double values[SLOT_COUNT];
        for (size_t slot = 0; slot < SLOT_COUNT; slot++)
            values[slot] =
                member->signal.cells[slot] == MFL_NO_CELL ? NAN : custom->numbers[member->signal.cells[slot]];
        struct ros_sample sample = {0};
        signal_fill(&member->signal, values, &sample);
        read_header(custom, member, &sample);
        delivery->result = member->topics[index] ? 0 : open_topic(delivery, member, index);
        if (delivery->result == 0)
            delivery->result =
                contents_take(delivery->contents, member->topics[index], delivery->received_ns, &sample, delivery->err);
    }
}

int custom_take(struct contents *contents, struct topic *topic, const struct bag_message *message, struct mfl_err *err)
{
    const struct custom *custom = topic->custom;
    struct delivery delivery = {contents, topic, message->received_ns, err};
    struct ros_walker walker = {custom->numbers, custom->texts, .context = &delivery};
    memset(custom->texts, 0, custom->layout.count * sizeof *custom->texts);
    /* Once to see that all of it fits, and to reach a header that stands behind an array. */
    if (!ros_walk(&custom->layout, message->encoding, message->data, &walker)) {
        topic->malformed++;
        return 0;
    }
    deliver(&delivery, ROS_NO_ARRAY, 0);
    walker.element = deliver;
    ros_walk(&custom->layout, message->encoding, message->data, &walker);
    return delivery.result;
}
