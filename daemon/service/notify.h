/* What the daemon tells systemd. Without systemd these do nothing. For the main thread. */
#pragma once

void notify_still_starting(void);
void notify_ready(void);
void notify_reloading(void);
void notify_stopping(void);
/* The line that `systemctl status` shows. It is sent only when it changes. */
void notify_status(const char *line);

/* How often to feed the watchdog; infinite where there is none. */
double notify_watchdog_period_s(void);
void notify_alive(void);
