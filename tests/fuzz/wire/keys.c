/* The input as a list of keys, as a key file and as an endpoint. */
#include "tests/fuzz/fuzz.h"

#include <string.h>

#include "proto/wire/security.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char alice[] = "Yne@$w-vo<fVvi]a<NY6T1ed:M$fCG*[IaLV{hID";
    const char *path = fuzz_file(data, size);
    struct mfl_grant grant;
    struct mfl_key key;
    struct mfl_err err;
    int status = mfl_authorized_keys_find(path, alice, &grant, &err);
    REQUIRE(grant.role == MFL_ROLE_NONE || (status == 0 && size > MFL_KEY_LENGTH));
    REQUIRE(mfl_utf8_valid(grant.name, strlen(grant.name)) && !strchr(grant.name, '\033'));
    if (mfl_public_key_load(path, &key, &err) == 0)
        REQUIRE(strlen(key.z85) == MFL_KEY_LENGTH);

    char *endpoint = strndup(size ? (const char *)data : "", size);
    if (mfl_security_check(NULL, endpoint, MFL_BIND, &err) == 0)
        REQUIRE(mfl_endpoint_path(endpoint) || strstr(endpoint, "//127.") || strstr(endpoint, "//[::1]:"));
    free(endpoint);
    return 0;
}
