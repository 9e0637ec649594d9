/* Between C and the Jansson values of requests, status and saved state. */
#pragma once

#include <jansson.h>

#include "proto/base/error.h"
#include "proto/geometry.h"

/* Each of these is a new value, never NULL. What is absent, empty or not finite becomes null. */
json_t *value_text(const char *text); /* Bytes that are not UTF-8, as in a path, are escaped. */
json_t *value_number(double number);
json_t *value_count(unsigned long long count);
json_t *value_vec3(struct vec3 v);
json_t *value_quat(struct quat q);

/* Takes the value over. */
void value_put(json_t *object, const char *key, json_t *value);
/* The value under a key, or NULL if it is absent or null. */
const json_t *value_at(const json_t *object, const char *key);

/* A place is [x, y, z], or [x, y] for one on the floor, whose z is NaN. */
json_t *value_place(struct vec3 place_m);
bool value_read_place(const json_t *array, struct vec3 *out_m);
bool value_read_quat(const json_t *array, struct quat *out);

/* Either may be NULL. */
bool same_text(const char *a, const char *b);
