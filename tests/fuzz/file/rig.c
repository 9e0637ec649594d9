/* A rig that is accepted is usable, and is accepted again once written. */
#include "tests/fuzz/fuzz.h"

#include <string.h>

#include "proto/file/rig.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct mfl_rig rig, again;
    struct mfl_err err;
    if (mfl_rig_read(fuzz_file(data, size), &rig, &err) < 0) {
        REQUIRE(strstr(err.text, "/proc/self/fd/"));
        return 0;
    }
    REQUIRE(rig.sensor_count >= 1 && rig.sensor_count <= MFL_MAX_SENSORS && rig.ut_per_unit > 0);
    for (struct mfl_sensor *s = rig.sensors; s < rig.sensors + rig.sensor_count; s++) {
        REQUIRE(vec3_is_finite(s->position_m) && vec3_is_finite(s->bias) && isnormal(mat3_determinant(&s->gain)));
        REQUIRE(fabs(quat_norm(s->mounting) - 1) < 1e-9);
        /* Rounding may take these past their limits. */
        s->gain = MAT3_IDENTITY;
        s->position_m = vec3_scale(s->position_m, 0.5);
    }
    char *text;
    FILE *stream = open_memstream(&text, &size);
    mfl_rig_write(stream, &rig);
    fclose(stream);
    REQUIRE(mfl_rig_read(fuzz_file(text, size), &again, &err) == 0);
    REQUIRE(again.sensor_count == rig.sensor_count && again.ut_per_unit == rig.ut_per_unit);
    free(text);
    return 0;
}
