#include "client/mflctl/bag/message/decode.h"

/* The second byte of a CDR message. The lowest bit is set for little-endian data. */
enum { CDR_PLAIN = 0, CDR2_PLAIN = 6 };

static uint64_t read_uint(struct ros_decoder *decoder, size_t size)
{
    cursor_take(&decoder->data, -decoder->data.at & (MFL_MIN(size, decoder->max_alignment) - 1));
    uint64_t value = cursor_uint(&decoder->data, size);
    return decoder->big_endian ? __builtin_bswap64(value) >> (64 - 8 * size) : value;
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

static void read_frame_name(struct ros_decoder *decoder, char out[BAG_NAME_SIZE])
{
    struct cursor name = cursor_take(&decoder->data, read_uint(decoder, 4));
    size_t slash = cursor_starts_with(name, "/");
    if (!cursor_copy((struct cursor){name.bytes + slash, name.size - slash}, out, BAG_NAME_SIZE))
        decoder->malformed = true;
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
    decoder->malformed |= decoder->data.overrun;
    return !decoder->malformed;
}
