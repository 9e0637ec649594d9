/* Lines on stdout that hold other people's text. */
#pragma once

#include <jansson.h>

/* Escapes the whole line, and ends it. */
__attribute__((format(printf, 1, 2))) void show_line(const char *format, ...);
/* For a stream of JSON values. */
void show_json_line(const json_t *value);
