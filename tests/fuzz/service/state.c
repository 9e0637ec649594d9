/* Saved state: whatever is taken from a file is sound, and is the same after being saved again. */
#include "daemon/storage/state.h"
#include "proto/file/rig.h"
#include "tests/fuzz/fuzz.h"

static void check_record(const json_t *record)
{
    static struct mfl_robot_config config = {"r1", .map = "site", .rig = {.ut_per_unit = 1, .sensor_count = 2}};
    config.rig.sensors[0] = mfl_sensor_default("m0");
    config.rig.sensors[1] = mfl_sensor_default("m1");

    struct saved_robot saved, again;
    struct mfl_err err;
    saved_robot_read(record, &config, &saved);
    REQUIRE(!*saved.chosen.name || mfl_name_check("map", saved.chosen.name, &err) == 0);
    REQUIRE(vec3_is_finite(saved.findings.biases_ut[0]) && vec3_is_finite(saved.findings.biases_ut[1]));
    json_auto_t *written = saved_robot_write(&saved, &config);
    saved_robot_read(written, &config, &again);
    json_auto_t *rewritten = saved_robot_write(&again, &config);
    REQUIRE(json_equal(written, rewritten));
    REQUIRE(again.findings.has_pose == saved.findings.has_pose && again.chosen.version == saved.chosen.version);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    json_auto_t *records = NULL;
    struct mfl_err err = {""};
    if (state_read(fuzz_file(data, size), &records, &err))
        REQUIRE(*err.text);
    else
        check_record(json_object_get(records, "r1"));
    return 0;
}
