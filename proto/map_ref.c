#include "proto/map_ref.h"

#include <string.h>

#include "proto/base/memory.h"

struct mfl_map_ref mfl_map_ref_to(const char *name, int version)
{
    struct mfl_map_ref ref = {.version = version};
    snprintf(ref.name, sizeof ref.name, "%s", name);
    return ref;
}

int mfl_map_ref_parse(const char *text, struct mfl_map_ref *out, struct mfl_err *err)
{
    char *name = mfl_format("%.*s", (int)strcspn(text, "@"), text);
    struct mfl_map_ref ref = mfl_map_ref_to(name, 0);
    int rc = mfl_name_check("map", name, err);
    free(name);
    if (rc < 0)
        return rc;
    const char *at = strchr(text, '@');
    if (at) {
        long number = at[1 + strspn(at + 1, "0123456789")] == '\0' ? strtol(at + 1, NULL, 10) : 0;
        if (number < 1 || number > MFL_MAX_MAP_VERSION)
            return mfl_fail(err, -EINVAL, "a map's version is a whole number from 1, as in %s@2", ref.name);
        ref.version = (int)number;
    }
    *out = ref;
    return 0;
}
