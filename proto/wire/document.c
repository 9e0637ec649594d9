#include "proto/wire/document.h"

#include <math.h>
#include <string.h>

#include "proto/wire/token.h"

/* A blob is an object with this one key. It is not UTF-8, so no peer can forge it. */
static const char blob_key[] = "\xff";

json_t *mfl_blob_new(struct mfl_bytes bytes)
{
    json_t *blob = json_object();
    json_object_set_new_nocheck(blob, blob_key, json_stringn_nocheck(bytes.size ? bytes.data : "", bytes.size));
    return blob;
}

bool mfl_blob_get(const json_t *value, struct mfl_bytes *out)
{
    const json_t *content = json_object_get(value, blob_key);
    if (content)
        *out = (struct mfl_bytes){json_string_value(content), json_string_length(content)};
    return content != NULL;
}

struct decoder {
    struct mfl_cursor cursor;
    size_t values, max_values;
    struct mfl_bytes key; /* The last one read, to say where a fault lies. */
    struct mfl_err *err;
};

static int decode_value(struct decoder *decoder, unsigned depth, json_t **out);

static int refuse_value(const struct decoder *decoder, const char *fault)
{
    int shown = decoder->key.size < MFL_NAME_SIZE ? (int)decoder->key.size : 0;
    return mfl_fail(decoder->err, -EBADMSG, "'%.*s' holds %s", shown, (const char *)decoder->key.data, fault);
}

static bool is_text(const struct mfl_token *token)
{
    return token->type == MFL_TOKEN_STRING && !memchr(token->bytes.data, '\0', token->bytes.size) &&
           mfl_utf8_valid(token->bytes.data, token->bytes.size);
}

static int decode_items(struct decoder *decoder, size_t count, unsigned depth, json_t *array)
{
    int status = 0;
    for (size_t i = 0; i < count && status == 0; i++) {
        json_t *item = NULL;
        status = decode_value(decoder, depth, &item);
        json_array_append_new(array, item);
    }
    return status;
}

static int decode_pairs(struct decoder *decoder, size_t count, unsigned depth, json_t *object)
{
    int status = 0;
    for (size_t i = 0; i < count && status == 0; i++) {
        struct mfl_token key;
        if (!mfl_token_next(&decoder->cursor, &key) || !is_text(&key))
            return mfl_fail(decoder->err, -EBADMSG, "a map is cut short or has a key that is not text");
        decoder->key = key.bytes;
        json_t *value = NULL;
        status = decode_value(decoder, depth, &value);
        json_object_setn_new_nocheck(object, key.bytes.data, key.bytes.size, value);
    }
    return status;
}

/* Even on failure, *out may hold something to release. */
static int decode_value(struct decoder *decoder, unsigned depth, json_t **out)
{
    struct mfl_token token;
    if (!mfl_token_next(&decoder->cursor, &token))
        return mfl_fail(decoder->err, -EBADMSG, "the message is cut short or is not msgpack");
    if (depth == 0 && token.type != MFL_TOKEN_MAP)
        return mfl_fail(decoder->err, -EBADMSG, "the message is not a msgpack map");
    if (++decoder->values > decoder->max_values)
        return mfl_fail(decoder->err, -EMSGSIZE, "the message holds more than %zu values", decoder->max_values);
    /* An extension becomes a map, and must not be too deep when it is sent on. */
    bool nests = token.type == MFL_TOKEN_ARRAY || token.type == MFL_TOKEN_MAP || token.type == MFL_TOKEN_EXTENSION;
    if (nests && depth == MFL_MAX_NESTING)
        return mfl_fail(decoder->err, -EMSGSIZE, "the message is nested more than %d deep", MFL_MAX_NESTING);

    switch (token.type) {
    case MFL_TOKEN_NIL:
        *out = json_null();
        return 0;
    case MFL_TOKEN_BOOL:
        *out = json_boolean(token.boolean);
        return 0;
    case MFL_TOKEN_INTEGER:
        *out = json_integer(token.integer);
        return 0;
    case MFL_TOKEN_REAL:
        if (!isfinite(token.real))
            return refuse_value(decoder, "a number that is not finite");
        *out = json_real(token.real);
        return 0;
    case MFL_TOKEN_STRING:
        if (!is_text(&token))
            return refuse_value(decoder, "a string with a NUL or invalid UTF-8");
        *out = json_stringn_nocheck(token.bytes.data, token.bytes.size);
        return 0;
    case MFL_TOKEN_BINARY:
        *out = mfl_blob_new(token.bytes);
        return 0;
    case MFL_TOKEN_ARRAY:
        *out = json_array();
        return decode_items(decoder, token.count, depth + 1, *out);
    case MFL_TOKEN_MAP:
        *out = json_object();
        return decode_pairs(decoder, token.count, depth + 1, *out);
    default: /* An extension. An empty map does no harm under an unknown key, and is refused under a known one. */
        *out = json_object();
        return 0;
    }
}

int mfl_document_decode(struct mfl_bytes bytes, size_t max_values, json_t **out, struct mfl_err *err)
{
    struct decoder decoder = {mfl_cursor_over(bytes), .max_values = max_values, .key = {"", 0}, .err = err};
    json_t *document = NULL;
    int status = decode_value(&decoder, 0, &document);
    if (status == 0 && decoder.cursor.at != decoder.cursor.end)
        status = mfl_fail(err, -EBADMSG, "stray bytes follow the map");
    if (status < 0)
        json_decref(document);
    else
        *out = document;
    return status;
}

static void encode_value(msgpack_packer *packer, const json_t *value);

static void encode_object(msgpack_packer *packer, const json_t *object)
{
    struct mfl_bytes blob;
    if (mfl_blob_get(object, &blob)) {
        msgpack_pack_bin_with_body(packer, blob.data, blob.size);
        return;
    }
    const char *key;
    json_t *value;
    msgpack_pack_map(packer, json_object_size(object));
    json_object_foreach((json_t *)object, key, value)
    {
        msgpack_pack_str_with_body(packer, key, strlen(key));
        encode_value(packer, value);
    }
}

static void encode_value(msgpack_packer *packer, const json_t *value)
{
    switch (value ? json_typeof(value) : JSON_NULL) {
    case JSON_OBJECT:
        encode_object(packer, value);
        break;
    case JSON_ARRAY:
        msgpack_pack_array(packer, json_array_size(value));
        for (size_t i = 0; i < json_array_size(value); i++)
            encode_value(packer, json_array_get(value, i));
        break;
    case JSON_STRING:
        msgpack_pack_str_with_body(packer, json_string_value(value), json_string_length(value));
        break;
    case JSON_INTEGER:
        msgpack_pack_int64(packer, json_integer_value(value));
        break;
    case JSON_REAL:
        msgpack_pack_double(packer, json_real_value(value));
        break;
    case JSON_TRUE:
        msgpack_pack_true(packer);
        break;
    case JSON_FALSE:
        msgpack_pack_false(packer);
        break;
    case JSON_NULL:
        msgpack_pack_nil(packer);
        break;
    }
}

void mfl_document_encode(msgpack_sbuffer *out, const json_t *document)
{
    encode_value(&(msgpack_packer){out, msgpack_sbuffer_write}, document);
}

void mfl_document_encode_message(msgpack_sbuffer *out, enum mfl_topic_kind kind, const char *robot,
                                 const json_t *document)
{
    char topic[MFL_TOPIC_SIZE];
    msgpack_sbuffer_write(out, topic, mfl_topic(topic, kind, robot));
    mfl_document_encode(out, document);
}
