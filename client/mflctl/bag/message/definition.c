#include "client/mflctl/bag/message/message.h"

#include <stdio.h>

#define MAX_TYPES 1024
#define MAX_MEMBERS (4 * ROS_MAX_FIELDS) /* Met while flattening, since types may multiply without adding a field. */

struct member {
    const char *type, *name;
};

struct type {
    const char *name;
    size_t first, count; /* Of the members. */
};

struct parser {
    MFL_ARRAY(struct member) members;
    MFL_ARRAY(struct type) types;
    struct ros_layout *layout;
    bool is_cdr;
    size_t members_met, array;
    struct mfl_err *err;
};

static const struct primitive {
    const char *name;
    enum ros_kind kind;
    size_t size;
} primitives[] = {
    {"bool", ROS_UINT, 1},     {"byte", ROS_INT, 1},      {"char", ROS_UINT, 1},   {"int8", ROS_INT, 1},
    {"uint8", ROS_UINT, 1},    {"int16", ROS_INT, 2},     {"uint16", ROS_UINT, 2}, {"int32", ROS_INT, 4},
    {"uint32", ROS_UINT, 4},   {"int64", ROS_INT, 8},     {"uint64", ROS_UINT, 8}, {"float32", ROS_FLOAT, 4},
    {"float64", ROS_FLOAT, 8}, {"string", ROS_STRING, 0},
};

/* Cuts the text in place. Comments, constants and defaults take no room in a message. */
static int read_types(struct parser *parser, const char *top, char *text)
{
    *MFL_PUSH(&parser->types) = (struct type){top};
    for (char *line; (line = strsep(&text, "\n"));) {
        char *rest, *first = strtok_r(strsep(&line, "#"), " \t\r", &rest);
        char *second = first ? strtok_r(NULL, " \t\r", &rest) : NULL;
        if (!second || strchr(second, '=') || rest[strspn(rest, " \t")] == '=')
            continue;
        if (strcmp(first, "IDL:") == 0)
            return mfl_fail(parser->err, -ENOTSUP, "it is defined in IDL; give its .msg file with --msg");
        if (strcmp(first, "MSG:") != 0) {
            *MFL_PUSH(&parser->members) = (struct member){first, second};
            parser->types.items[parser->types.count - 1].count++;
        } else if (parser->types.count == MAX_TYPES) {
            return mfl_fail(parser->err, -E2BIG, "its definition has more than the limit of %d types", MAX_TYPES);
        } else {
            *MFL_PUSH(&parser->types) = (struct type){second, parser->members.count};
        }
    }
    return 0;
}

/* A name without a package means that of the type which uses it, or else any. */
static const struct type *find_type(const struct parser *parser, const char *name, const char *user, size_t first)
{
    const char *package = strchr(name, '/') ? name : user;
    const struct type *loose = NULL;
    for (const struct type *type = parser->types.items + first; type < parser->types.items + parser->types.count;
         type++) {
        if (strcmp(basename(type->name), basename(name)) != 0)
            continue;
        if (strncmp(type->name, package, strcspn(package, "/") + 1) == 0)
            return type;
        if (!loose && (package != name || !strchr(type->name, '/')))
            loose = type;
    }
    return loose;
}

static int add_field(struct parser *parser, const char *path, const char *name, enum ros_kind kind, size_t size)
{
    struct ros_layout *layout = parser->layout;
    if (layout->count == ROS_MAX_FIELDS)
        return mfl_fail(parser->err, -E2BIG, "it has more than the limit of %d fields", ROS_MAX_FIELDS);
    struct ros_field field = {mfl_format("%s%s", path, name), kind, size, .end = layout->count + 1, parser->array};
    *MFL_PUSH(layout) = field;
    return 0;
}

static int add_vector(struct parser *parser, const char *path, const struct primitive *number)
{
    int rc = 0;
    for (int axis = 0; axis < 3 && rc == 0; axis++)
        rc = add_field(parser, path, (char[]){'/', "xyz"[axis], '\0'}, number->kind, number->size);
    return rc;
}

static int add_members(struct parser *parser, const struct type *type, const char *path, int depth);

static int add_one(struct parser *parser, const char *name, const struct primitive *primitive, const char *user,
                   const char *path, int depth)
{
    if (primitive)
        return add_field(parser, path, "", primitive->kind, primitive->size);
    if (strcmp(name, "time") == 0 || strcmp(name, "duration") == 0) {
        int rc = add_field(parser, path, "/sec", ROS_UINT, 4);
        return rc < 0 ? rc : add_field(parser, path, "/nanosec", ROS_UINT, 4);
    }
    const struct type *type = find_type(parser, name, user, 1);
    if (!type)
        return mfl_fail(parser->err, -ENOENT, "it uses %.100s, which is not defined; give that .msg file with --msg",
                        name);
    return add_members(parser, type, path, depth + 1);
}

/* The type is like "float64", "Point[3]", "string<=8" or "int16[<=9]". */
static int add_member(struct parser *parser, const char *type, const char *user, const char *path, int depth)
{
    char name[BAG_NAME_SIZE];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(type, "[<"), type);
    const struct primitive *primitive = NULL;
    for (size_t i = 0; i < COUNT(primitives); i++)
        primitive = strcmp(name, primitives[i].name) == 0 ? &primitives[i] : primitive;
    const char *bracket = strchr(type, '[');
    if (!bracket)
        return add_one(parser, name, primitive, user, path, depth);

    bool is_fixed = mfl_is_digit(bracket[1]);
    unsigned long count = is_fixed ? MFL_MIN(strtoul(bracket + 1, NULL, 10), UINT32_MAX) : 0;
    size_t size = primitive ? primitive->size : 0, index = parser->layout->count, outer = parser->array;
    if (is_fixed && count == 0)
        return 0;
    if (size > 1 && count == 3)
        return add_vector(parser, path, primitive);
    int rc = add_field(parser, path, "", ROS_ARRAY, size);
    if (rc < 0)
        return rc;
    parser->array = index;
    if (size == 0)
        rc = add_one(parser, name, primitive, user, path, depth);
    else if (size > 1 && count % 3 == 0)
        rc = add_vector(parser, path, primitive);
    parser->array = outer;
    parser->layout->items[index].count = (uint32_t)count;
    parser->layout->items[index].end = parser->layout->count;
    return rc;
}

static int add_members(struct parser *parser, const struct type *type, const char *path, int depth)
{
    if (depth > ROS_MAX_DEPTH)
        return mfl_fail(parser->err, -E2BIG, "its types are nested deeper than the limit of %d", ROS_MAX_DEPTH);
    /* ROS 2 gives an empty type one byte. */
    int rc = type->count == 0 && parser->is_cdr ? add_field(parser, path, "", ROS_UINT, 1) : 0;
    for (size_t i = type->first; i < type->first + type->count && rc == 0; i++) {
        const struct member *member = &parser->members.items[i];
        char inner[BAG_NAME_SIZE];
        if (++parser->members_met > MAX_MEMBERS)
            return mfl_fail(parser->err, -E2BIG, "it has more than the limit of %d fields", ROS_MAX_FIELDS);
        if (snprintf(inner, sizeof inner, "%s%s%s", path, *path ? "/" : "", member->name) >= BAG_NAME_SIZE)
            return mfl_fail(parser->err, -E2BIG, "the path of a field is longer than %d bytes", BAG_NAME_SIZE - 1);
        rc = add_member(parser, member->type, type->name, inner, depth);
    }
    return rc;
}

int ros_layout_parse(const char *type, struct cursor definition, enum bag_encoding encoding, struct ros_layout *out,
                     struct mfl_err *err)
{
    *out = (struct ros_layout){0};
    if (definition.size > BAG_MAX_DEFINITION_BYTES)
        return mfl_fail(err, -E2BIG, "its definition is longer than the limit of %d bytes", BAG_MAX_DEFINITION_BYTES);
    char *text =
        mfl_format("%.*s\nMSG: sensor_msgs/MagneticField\n%s\nMSG: sensor_msgs/Imu\n%s", (int)definition.size,
                   (const char *)definition.bytes, ros_definition(&ros_magnetic_field), ros_definition(&ros_imu));
    struct parser parser = {.layout = out, .is_cdr = encoding == BAG_CDR, .array = ROS_NO_ARRAY, .err = err};
    int rc = read_types(&parser, type, text);
    const struct type *top = parser.types.items->count ? parser.types.items : find_type(&parser, type, "", 1);
    if (rc == 0 && !top)
        rc = mfl_fail(err, -ENOENT, "the bag does not define it; give its .msg file with --msg");
    if (rc == 0)
        rc = add_members(&parser, top, "", 1);
    free(parser.members.items);
    free(parser.types.items);
    free(text);
    return rc;
}

void ros_layout_release(struct ros_layout *layout)
{
    for (size_t i = 0; i < layout->count; i++)
        free(layout->items[i].path);
    free(layout->items);
    *layout = (struct ros_layout){0};
}
