/* Members of a JSON object, for display: "" or NaN where one is absent or of another type. */
#pragma once

#include <jansson.h>

const char *json_text_at(const json_t *object, const char *key);
double json_number_at(const json_t *object, const char *key);
