/* What --json prints. */
#pragma once

#include <jansson.h>

/* One line on stdout, in ASCII, so that no text in it can steer a terminal. */
void show_json(const json_t *value);

/* A member, for display: "" or NaN where it is absent or of another type. */
const char *json_text_at(const json_t *object, const char *key);
double json_number_at(const json_t *object, const char *key);
