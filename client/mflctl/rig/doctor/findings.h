/* What the doctor finds: each a sentence about one subject, and what to do about it. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

enum level { FINE, WARNING, PROBLEM, LEVEL_COUNT };

struct findings {
    json_t *list;      /* Takes them for --json; with none, each is printed as it comes. */
    const char *robot; /* The one being examined, or NULL. */
    size_t counts[LEVEL_COUNT];
};

/* fix is NULL where all is fine, or where the sentence already says what to do. */
__attribute__((format(printf, 5, 6))) void find(struct findings *findings, enum level level, const char *subject,
                                                const char *fix, const char *format, ...);

static inline size_t count_faults(const struct findings *findings)
{
    return findings->counts[WARNING] + findings->counts[PROBLEM];
}
