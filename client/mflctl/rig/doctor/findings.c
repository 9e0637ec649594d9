#include "client/mflctl/rig/doctor/doctor.h"

#include <stdarg.h>

#include "proto/base/text.h"

#define TEXT_BYTES 2048

void find(struct findings *findings, enum level level, const char *subject, const char *fix, const char *format, ...)
{
    static const char *const level_names[] = {[FINE] = "ok", [WARNING] = "warning", [PROBLEM] = "problem"};
    char raw[TEXT_BYTES], message[TEXT_BYTES], advice[TEXT_BYTES];
    va_list args;
    va_start(args, format);
    vsnprintf(raw, sizeof raw, format, args);
    va_end(args);
    mfl_escape(message, sizeof message, raw);
    fix = fix ? mfl_escape(advice, sizeof advice, fix) : NULL;
    findings->counts[level]++;
    const char *robot = findings->robot;
    if (findings->list) {
        json_array_append_new(findings->list, json_pack("{ss ss? ss ss ss?}", "level", level_names[level], "robot",
                                                        robot, "subject", subject, "message", message, "fix", fix));
        return;
    }
    printf("%-8s %s%s%s: %s\n", level_names[level], robot ? robot : "", robot ? " " : "", subject, message);
    if (fix)
        printf("%-8s fix: %s\n", "", fix);
    fflush(stdout);
}
