#include "daemon/service/notify.h"

#include <math.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#include "proto/base/clock.h"
#include "proto/base/text.h"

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
