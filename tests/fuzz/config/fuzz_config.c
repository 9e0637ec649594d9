/* Reads the file alone: a mutated path must not make the fuzzer open whatever it names. */
#include <string.h>

#include "proto/config/config.h"
#include "tests/fuzz/fuzz.h"

static void check_endpoints(const struct mfl_endpoints *endpoints)
{
    struct mfl_err err;
    REQUIRE(endpoints->count >= 1 && endpoints->count <= MFL_MAX_ENDPOINTS);
    for (size_t i = 0; i < endpoints->count; i++)
        REQUIRE(mfl_endpoint_check(endpoints->items[i], MFL_BIND, &err) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct mfl_config *config = NULL;
    struct mfl_err err = {""};
    const char *path = fuzz_file(data, size);
    if (mfl_config_read(path, &config, &err) < 0) {
        REQUIRE(!config && strstr(err.text, path));
        return 0;
    }
    REQUIRE(config->database[0] == '/' && config->state_dir[0] == '/' && config->recordings_dir[0] == '/');
    check_endpoints(&config->publish);
    check_endpoints(&config->control);
    for (const struct mfl_robot_config *r = config->robots; r && r < config->robots + config->robot_count; r++) {
        REQUIRE(mfl_config_robot(config, r->name) == r);
        REQUIRE(r->rig_path[0] == '/');
        REQUIRE(r->serial_device || mfl_endpoint_check(r->input, MFL_CONNECT, &err) == 0);
    }
    mfl_config_free(&config);
    return 0;
}
