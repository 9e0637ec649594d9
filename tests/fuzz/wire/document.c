/* A request, reply, status or event. Whatever is accepted, msgpack-c accepts too, and it survives being sent on. */
#include "tests/fuzz/fuzz.h"

#include "proto/wire/document.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    json_t *document, *again;
    struct mfl_err err;
    if (mfl_document_decode((struct mfl_bytes){data, size}, MFL_MAX_REQUEST_VALUES, &document, &err) < 0)
        return 0;

    msgpack_unpacked unpacked;
    size_t used = 0;
    msgpack_unpacked_init(&unpacked);
    REQUIRE(msgpack_unpack_next(&unpacked, (const char *)data, size, &used) == MSGPACK_UNPACK_SUCCESS && used == size);
    REQUIRE(unpacked.data.type == MSGPACK_OBJECT_MAP && unpacked.data.via.map.size >= json_object_size(document));
    msgpack_unpacked_destroy(&unpacked);

    msgpack_sbuffer packed = {0};
    mfl_document_encode(&packed, document);
    REQUIRE(mfl_document_decode((struct mfl_bytes){packed.data, packed.size}, MFL_MAX_REQUEST_VALUES, &again, &err) ==
            0);
    REQUIRE(json_equal(document, again));
    msgpack_sbuffer_destroy(&packed);
    json_decref(again);
    json_decref(document);
    return 0;
}
