#include "daemon/base/log.h"

#include <math.h>
#include <stdarg.h>
#include <string.h>
#include <sys/stat.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-daemon.h>
#include <systemd/sd-journal.h>

#include "daemon/base/threads.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"
#include "proto/base/text.h"

#define BURST_LINES 30
#define TRICKLE_S 5.0
#define MAX_WAITING_LINES 4096
#define MAX_TEXT_BYTES 2048

/* As the journal takes it: "KEY=value", with the message first. */
struct line {
    int field_count;
    struct iovec fields[8];
};

static struct {
    FILE *stream;
    bool to_journal;
    struct inbox_thread *thread;
    pthread_mutex_t lock; /* Guards the rest and every log_limit. */
    size_t waiting;
    unsigned long overflowed;
} logger = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* The variable alone could have been inherited from a service that redirected stderr. */
static bool leads_to_journal(FILE *stream)
{
    const char *journal = getenv("JOURNAL_STREAM");
    struct stat status;
    if (!journal || fstat(fileno(stream), &status) != 0)
        return false;
    char ours[48];
    snprintf(ours, sizeof ours, "%llu:%llu", (unsigned long long)status.st_dev, (unsigned long long)status.st_ino);
    return strcmp(journal, ours) == 0;
}

void log_start(FILE *stream)
{
    logger.stream = stream;
    logger.to_journal = leads_to_journal(stream);
    logger.thread = inbox_thread_start("mfld-log");
}

bool log_finish(double timeout_s)
{
    inbox_thread_close(logger.thread);
    return inbox_thread_finish(&logger.thread, timeout_s);
}

static void write_line(void *argument)
{
    struct line *line = argument;
    if (!logger.to_journal || sd_journal_sendv(line->fields, line->field_count) < 0)
        fprintf(logger.stream, "mfld: %s\n", (const char *)line->fields[0].iov_base + strlen("MESSAGE="));
    for (int i = 0; i < line->field_count; i++)
        free(line->fields[i].iov_base);
    free(line);
    pthread_mutex_lock(&logger.lock);
    logger.waiting--;
    pthread_mutex_unlock(&logger.lock);
}

static bool within_limit(struct log_limit *limit)
{
    double now_s = mfl_monotonic_s();
    if (limit->clear_at_s > now_s + (BURST_LINES - 1) * TRICKLE_S)
        return false;
    limit->clear_at_s = MFL_MAX(limit->clear_at_s, now_s) + TRICKLE_S;
    return true;
}

/* Whether there is room for a line, and if so how many before it were left out. */
static bool admit(struct log_limit *limit, unsigned long *left_out)
{
    bool admitted = false;
    pthread_mutex_lock(&logger.lock);
    if (limit && !within_limit(limit)) {
        limit->suppressed++;
    } else if (logger.waiting == MAX_WAITING_LINES) {
        logger.overflowed++;
    } else {
        admitted = true;
        logger.waiting++;
        *left_out = logger.overflowed + (limit ? limit->suppressed : 0);
        logger.overflowed = 0;
        if (limit)
            limit->suppressed = 0;
    }
    pthread_mutex_unlock(&logger.lock);
    return admitted;
}

static void add_field(struct line *line, const char *key, const char *value)
{
    if (!value)
        return;
    char escaped[MAX_TEXT_BYTES];
    char *field = mfl_format("%s=%s", key, mfl_escape(escaped, sizeof escaped, value));
    line->fields[line->field_count++] = (struct iovec){field, strlen(field)};
}

void log_say(struct log_entry entry, const char *format, ...)
{
    unsigned long left_out = 0;
    if (!admit(entry.limit, &left_out))
        return;

    char text[MAX_TEXT_BYTES], note[64] = "";
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (left_out)
        snprintf(note, sizeof note, " (after %lu lines left out)", left_out);
    char *message = mfl_format("%s%s%s%s", entry.robot ? entry.robot : "", entry.robot ? ": " : "", text, note);

    struct line *line = mfl_alloc(1, sizeof *line);
    add_field(line, "MESSAGE", message);
    add_field(line, "PRIORITY", (char[]){(char)('0' + entry.priority), '\0'});
    add_field(line, "SYSLOG_IDENTIFIER", "mfld");
    add_field(line, "MFLD_EVENT", entry.event);
    add_field(line, "MFLD_ROBOT", entry.robot);
    add_field(line, "MFLD_REASON", entry.reason);
    add_field(line, "MFLD_SENDER", entry.sender);
    free(message);
    inbox_post(inbox_of(logger.thread), write_line, line);
}

#define FEEDS_PER_TIMEOUT 4 /* So that one missed check is not fatal. */

void notify_still_starting(void)
{
    sd_notify(0, "STATUS=Loading maps\nEXTEND_TIMEOUT_USEC=10000000");
}

void notify_ready(void)
{
    sd_notify(0, "READY=1");
}

void notify_reloading(void)
{
    sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%.0f", 1e6 * mfl_monotonic_s());
}

void notify_stopping(void)
{
    sd_notify(0, "STOPPING=1");
}

void notify_status(const char *line)
{
    static char last[sizeof(struct mfl_err)];
    char escaped[sizeof last];
    if (strcmp(mfl_escape(escaped, sizeof escaped, line), last) == 0)
        return;
    memcpy(last, escaped, sizeof last);
    sd_notifyf(0, "STATUS=%s", escaped);
}

double notify_watchdog_period_s(void)
{
    uint64_t timeout_us = 0;
    return sd_watchdog_enabled(0, &timeout_us) > 0 ? 1e-6 * (double)timeout_us / FEEDS_PER_TIMEOUT : INFINITY;
}

void notify_alive(void)
{
    sd_notify(0, "WATCHDOG=1");
}
