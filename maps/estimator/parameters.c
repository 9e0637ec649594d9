#include "maps/estimator/parameters.h"

#include <string.h>

const struct mfl_parameter mfl_parameter_table[] = {
#define PARAMETER(name, value, unit) {#name, unit, offsetof(struct mfl_parameters, name), value},
#include "maps/estimator/parameters.def"
#undef PARAMETER
    {0},
};

void mfl_parameters_default(struct mfl_parameters *parameters)
{
    for (const struct mfl_parameter *entry = mfl_parameter_table; entry->name; entry++)
        memcpy((char *)parameters + entry->offset, &entry->value, sizeof entry->value);
}
