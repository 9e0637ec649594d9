/* Keeps the robots' records on disk without making the main thread wait for it. A state that cannot be read or written
 * is reported, and never stops the daemon. For the main thread. */
#pragma once

#include <jansson.h>

#include "daemon/service/threads/chores.h"

struct saver;

struct saver *saver_open(const char *folder, struct chores *chores);
void saver_close(struct saver **saver);

/* Borrowed, or NULL. */
const json_t *saver_recall(const struct saver *saver, const char *robot);
/* Takes the record over; it must not change after that. */
void saver_note(struct saver *saver, const char *robot, json_t *record);
/* Writes what has been noted, if anything. The waiter hears how a write of all that went. */
void saver_save(struct saver *saver, struct waiter waiter);
/* The same on this thread, for when the chores have been cancelled. */
void saver_save_now(struct saver *saver);
/* Why the last write failed, or "". */
const char *saver_error(const struct saver *saver);
