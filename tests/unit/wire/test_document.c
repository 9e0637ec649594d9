#include "tests/unit/scratch.h"

#include <fcntl.h>

#include "proto/base/memory.h"
#include "proto/base/random.h"
#include "proto/wire/checksum.h"
#include "proto/wire/document.h"
#include "tests/unit/wire/bytes.h"

static struct mfl_err err;

/* Sizes on both sides of each change in the width of msgpack's headers. */
static json_t *any_run(struct mfl_random *random, bool binary)
{
    static const size_t sizes[] = {0, 1, 31, 32, 255, 256, 65535, 65536};
    static char filler[65536];
    size_t size = sizes[mfl_random_bits(random) % COUNT(sizes)];
    memset(filler, binary ? (int)mfl_random_bits(random) : 'x', size);
    return binary ? mfl_blob_new((struct mfl_bytes){filler, size}) : json_stringn(filler, size);
}

static json_t *any_value(struct mfl_random *random, int depth)
{
    uint64_t kind = depth == 0 ? 7 : mfl_random_bits(random) % (depth < 3 ? 8 : 6), bits = mfl_random_bits(random);
    if (kind < 2)
        return kind ? json_boolean(bits & 1) : json_null();
    if (kind < 4)
        return kind == 2 ? json_integer((int64_t)bits >> (bits % 64)) : json_real(mfl_random_normal(random));
    if (kind < 6)
        return any_run(random, kind == 5);
    json_t *container = kind == 6 ? json_array() : json_object();
    for (uint64_t i = 0; i < bits % 19; i++) {
        char key[16];
        snprintf(key, sizeof key, "µ%d", (int)i);
        if (kind == 6)
            json_array_append_new(container, any_value(random, depth + 1));
        else
            json_object_set_new(container, key, any_value(random, depth + 1));
    }
    return container;
}

static void documents_come_back_exactly(void **state)
{
    (void)state;
    struct mfl_random random = {3};
    for (int round = 0; round < 60; round++) {
        json_t *sent = any_value(&random, 0), *got;
        msgpack_sbuffer packed = {0};
        mfl_document_encode(&packed, sent);
        struct mfl_bytes bytes = {packed.data, packed.size};
        assert_int_equal(mfl_document_decode(bytes, MFL_MAX_REPLY_VALUES, &got, &err), 0);
        assert_true(json_equal(sent, got));
        json_decref(got);
        bytes.size = mfl_random_bits(&random) % bytes.size;
        assert_int_equal(mfl_document_decode(bytes, MFL_MAX_REPLY_VALUES, &got, &err), -EBADMSG);
        msgpack_sbuffer_destroy(&packed);
        json_decref(sent);
    }
}

static void what_json_cannot_hold_is_refused_by_name(void **state)
{
    (void)state;
    const struct {
        struct mfl_bytes bytes;
        const char *cause;
    } cases[] = {
        {BYTES("\220"), "not a msgpack map"},
        {BYTES("\200\200"), "stray bytes"},
        {BYTES("\201\241p\221\xca\x7f\xc0\0\0"), "'p' holds a number that is not finite"},
        {BYTES("\201\241s\242a\0"), "'s' holds a string with a NUL"},
        {BYTES("\201\241s\242\xc0\x80"), "invalid UTF-8"},
        {BYTES("\201\241\xff\241x"), "key that is not text"}, /* It would pass for a blob. */
        {BYTES("\201\241a\xdd\x7f\xff\xff\xff"), "cut short"},
        {BYTES("\201\241a\xc1"), "not msgpack"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        json_t *document;
        assert_int_equal(mfl_document_decode(cases[i].bytes, 100, &document, &err), -EBADMSG);
        assert_contains(err.text, cases[i].cause);
    }
}

static void an_extension_of_any_width_is_passed_over(void **state)
{
    (void)state;
#define AROUND(extension) BYTES("\202\241e" extension "\241n\007")
    const struct mfl_bytes cases[] = {AROUND("\xd4\001\002"), AROUND("\xd6\xff\0\0\0\001"), AROUND("\xc7\0\005"),
                                      AROUND("\xc8\0\001\005x"), AROUND("\221\xc9\0\0\0\001\005x")};
    for (size_t i = 0; i < COUNT(cases); i++) {
        json_t *document;
        assert_int_equal(mfl_document_decode(cases[i], 100, &document, &err), 0);
        assert_int_equal(json_integer_value(json_object_get(document, "n")), 7);
        json_decref(document);
    }
}

static int decode_nested(size_t levels, size_t max_values)
{
    char bytes[64] = "\201\241a";
    json_t *document = NULL;
    memset(bytes + 3, 0x91, levels - 1);
    int status = mfl_document_decode((struct mfl_bytes){bytes, 3 + levels}, max_values, &document, &err);
    json_decref(document);
    return status;
}

static void limits_are_exact(void **state)
{
    (void)state;
    assert_int_equal(decode_nested(MFL_MAX_NESTING, 100), 0);
    assert_int_equal(decode_nested(MFL_MAX_NESTING + 1, 100), -EMSGSIZE);
    assert_int_equal(decode_nested(4, 5), 0);
    assert_int_equal(decode_nested(4, 4), -EMSGSIZE);
}

static void the_checksum_is_sha256(void **state)
{
    (void)state;
    char hex[MFL_SHA256_HEX_SIZE], *million = mfl_alloc(1000001, 1);
    write_text("file", memset(million, 'a', 1000000));
    free(million);
    int fd = open("file", O_RDONLY);
    assert_int_equal(mfl_file_sha256(fd, hex, &err), 0);
    assert_string_equal(hex, "cdc76e5c9914fb9281a1c7e284d73e67f1809a48a497200e046d39ccc7112cd0"); /* FIPS 180-2 */
    close(fd);
    assert_int_equal(mfl_file_sha256(fd, hex, &err), -EIO);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(documents_come_back_exactly),
        cmocka_unit_test(what_json_cannot_hold_is_refused_by_name),
        cmocka_unit_test(an_extension_of_any_width_is_passed_over),
        cmocka_unit_test(limits_are_exact),
        scratch_test(the_checksum_is_sha256),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
