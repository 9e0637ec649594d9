/* Users' text: names, numbers, and showing it safely. Nothing here depends on the locale. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

#include "proto/base/error.h"

/* Bytes that hold the name of a robot, map or sensor, with its NUL. */
#define MFL_NAME_SIZE 64

/* A name is 1 to 63 ASCII letters, digits, '_', '-' and '.', and starts with neither '-' nor '.'.
 * kind ("robot", "map") goes into the message. */
int mfl_name_check(const char *kind, const char *name, struct mfl_err *err);

bool mfl_utf8_valid(const char *text, size_t size);
/* Writes text with control characters and invalid UTF-8 as \xNN, so that it cannot steer a terminal or forge a line. */
void mfl_print_escaped(FILE *out, const char *text);
/* The same into a buffer, cut to fit. Returns out. */
char *mfl_escape(char *out, size_t size, const char *text);
/* The same in quotes and in ASCII, as JSON. */
void mfl_print_json_string(FILE *out, const char *text);

/* All of text as one finite number. */
bool mfl_parse_number(const char *text, double *out);
/* Finite numbers parted by commas or blanks. Returns how many, or -1 for anything else or more than `most`. */
int mfl_parse_numbers(const char *text, double *out, int most);

/* Edits that turn one word into the other, for "did you mean". */
size_t mfl_edit_distance(const char *a, const char *b);

/* Looks for the word that was meant: set typed, offer every candidate, and read best, which is NULL if none is close.
 */
struct mfl_nearest {
    const char *typed, *best;
    size_t edits;
};

void mfl_nearest_offer(struct mfl_nearest *nearest, const char *candidate);
