#include "client/mflctl/bag/message/message.h"

/* The second byte of a CDR message. The lowest bit is set for little-endian data. */
enum { CDR_PLAIN = 0, CDR2_PLAIN = 6 };

static uint64_t read_uint(struct ros_decoder *decoder, size_t size)
{
    cursor_take(&decoder->data, -decoder->data.at & (MFL_MIN(size, decoder->max_alignment) - 1));
    return decoder->big_endian ? cursor_big_uint(&decoder->data, size) : cursor_uint(&decoder->data, size);
}

static double read_double(struct ros_decoder *decoder)
{
    uint64_t bits = read_uint(decoder, 8);
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static struct vec3 read_vector(struct ros_decoder *decoder)
{
    double x = read_double(decoder), y = read_double(decoder), z = read_double(decoder);
    return (struct vec3){x, y, z};
}

static void skip_covariance(struct ros_decoder *decoder, size_t dimensions)
{
    if (decoder->parts & ROS_COVARIANCES)
        cursor_take(&decoder->data, dimensions * dimensions * sizeof(double));
}

/* A covariance that starts with -1 says that there is no such measurement. */
static struct vec3 read_measured(struct ros_decoder *decoder)
{
    struct vec3 vector = read_vector(decoder);
    bool is_absent = read_double(decoder) == -1;
    cursor_take(&decoder->data, 8 * sizeof(double));
    return is_absent ? (struct vec3){NAN, NAN, NAN} : vector;
}

bool ros_frame_name(struct cursor name, char out[BAG_NAME_SIZE])
{
    size_t slash = cursor_starts_with(name, "/");
    return cursor_copy((struct cursor){name.bytes + slash, name.size - slash}, out, BAG_NAME_SIZE);
}

static void read_frame_name(struct ros_decoder *decoder, char out[BAG_NAME_SIZE])
{
    decoder->malformed |= !ros_frame_name(cursor_take(&decoder->data, read_uint(decoder, 4)), out);
}

static void read_header(struct ros_decoder *decoder, struct ros_sample *out)
{
    if (!decoder->is_cdr)
        read_uint(decoder, 4); /* ROS 1's sequence number. */
    uint32_t seconds = (uint32_t)read_uint(decoder, 4), nanoseconds = (uint32_t)read_uint(decoder, 4);
    out->stamp_ns = (decoder->is_cdr ? (int64_t)(int32_t)seconds : (int64_t)seconds) * 1000000000 + nanoseconds;
    read_frame_name(decoder, out->frame);
}

struct ros_decoder ros_decode(const struct ros_type *type, enum bag_encoding encoding, struct cursor data)
{
    struct ros_decoder decoder = {data, type->parts, .max_alignment = 1, .malformed = encoding == BAG_OTHER_ENCODING};
    if (encoding == BAG_CDR) {
        uint64_t zero = cursor_uint(&data, 1), kind = cursor_uint(&data, 1), layout = kind & ~UINT64_C(1);
        cursor_take(&data, 2);
        decoder.data = cursor_take(&data, data.size - data.at); /* Alignment counts from here. */
        decoder.is_cdr = true;
        decoder.big_endian = !(kind & 1);
        decoder.max_alignment = layout == CDR_PLAIN ? 8 : 4;
        decoder.malformed = data.overrun || zero != 0 || (layout != CDR_PLAIN && layout != CDR2_PLAIN);
        if (layout == CDR2_PLAIN && type->parts & ROS_LIST)
            read_uint(&decoder, 4); /* The array's size in bytes. */
    }
    decoder.samples_left = type->parts & ROS_LIST ? read_uint(&decoder, 4) : 1;
    decoder.malformed |= decoder.data.overrun;
    return decoder;
}

bool ros_decode_next(struct ros_decoder *decoder, struct ros_sample *out)
{
    if (decoder->malformed || decoder->samples_left == 0)
        return false;
    decoder->samples_left--;
    read_header(decoder, out);
    out->child[0] = '\0';
    if (decoder->parts & ROS_CHILD)
        read_frame_name(decoder, out->child);
    if (decoder->parts & ROS_VECTOR) {
        out->vector = read_vector(decoder);
        skip_covariance(decoder, 3);
    }
    if (decoder->parts & ROS_POSE) {
        struct vec3 position_m = read_vector(decoder), axis = read_vector(decoder);
        out->pose = (struct transform){position_m, {axis.x, axis.y, axis.z, read_double(decoder)}};
        skip_covariance(decoder, 6);
    }
    if (decoder->parts & ROS_TWIST) {
        out->velocity_mps = read_vector(decoder);
        out->angular_velocity_radps = read_vector(decoder);
        skip_covariance(decoder, 6);
    }
    if (decoder->parts & ROS_IMU) {
        read_double(decoder);
        read_measured(decoder); /* With the number before it, the orientation. */
        out->angular_velocity_radps = read_measured(decoder);
        out->force_mps2 = read_measured(decoder);
    }
    decoder->malformed |= decoder->data.overrun;
    return !decoder->malformed;
}

struct walk {
    struct ros_decoder decoder;
    const struct ros_layout *layout;
    const struct ros_walker *walker;
};

static double read_number(struct ros_decoder *decoder, const struct ros_field *field)
{
    if (field->kind == ROS_FLOAT && field->size == sizeof(double))
        return read_double(decoder);
    uint64_t bits = read_uint(decoder, field->size), sign = UINT64_C(1) << ((8 * field->size - 1) & 63);
    if (field->kind != ROS_FLOAT)
        return field->kind == ROS_INT ? (double)(int64_t)((bits ^ sign) - sign) : (double)bits;
    float value;
    memcpy(&value, &(uint32_t){(uint32_t)bits}, sizeof value);
    return value;
}

static void walk_fields(struct walk *walk, size_t first, size_t end);

static void walk_array(struct walk *walk, size_t index)
{
    struct ros_decoder *decoder = &walk->decoder;
    const struct ros_field *array = &walk->layout->items[index];
    if (decoder->max_alignment == 4 && !array->size)
        read_uint(decoder, 4); /* CDR 2 gives the array's size in bytes. */
    uint64_t count = array->count ? array->count : read_uint(decoder, 4);
    if (array->size && count > 0 && (array->end == index + 1 || count % 3)) {
        read_uint(decoder, array->size);
        cursor_take(&decoder->data, (count - 1) * array->size);
        return;
    }
    for (uint64_t i = 0; i < (array->size ? count / 3 : count); i++) {
        size_t start = decoder->data.at;
        walk_fields(walk, index + 1, array->end);
        if (decoder->data.overrun || decoder->data.at == start)
            break;
        if (walk->walker->element)
            walk->walker->element(walk->walker->context, index, i);
    }
}

static void walk_fields(struct walk *walk, size_t first, size_t end)
{
    struct ros_decoder *decoder = &walk->decoder;
    for (size_t i = first; i < end && !decoder->data.overrun; i = walk->layout->items[i].end) {
        const struct ros_field *field = &walk->layout->items[i];
        if (field->kind == ROS_ARRAY)
            walk_array(walk, i);
        else if (field->kind == ROS_STRING)
            walk->walker->texts[i] = cursor_take(&decoder->data, read_uint(decoder, 4));
        else
            walk->walker->numbers[i] = read_number(decoder, field);
    }
}

bool ros_walk(const struct ros_layout *layout, enum bag_encoding encoding, struct cursor data,
              const struct ros_walker *walker)
{
    struct walk walk = {ros_decode(&ros_string, encoding, data), layout, walker};
    if (walk.decoder.malformed)
        return false;
    walk_fields(&walk, 0, layout->count);
    size_t most_padding = walk.decoder.is_cdr ? 7 : 0;
    return !walk.decoder.data.overrun && walk.decoder.data.size - walk.decoder.data.at <= most_padding;
}
