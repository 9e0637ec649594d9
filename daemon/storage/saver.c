#include "daemon/storage/state.h"

#include "daemon/base/folder.h"
#include "daemon/base/log.h"
#include "daemon/base/values.h"
#include "proto/base/memory.h"

typedef MFL_ARRAY(struct waiter) waiters;

struct saver {
    struct jobs *jobs;
    char *folder, *path;
    json_t *records; /* Also of robots that are not configured now, since they may come back. */
    json_t *entries; /* The same as text. */
    bool unsaved;
    json_t *writing;       /* The copy that is on its way to the disk, or NULL. */
    waiters current, next; /* For that write, and for the one after it. */
    struct mfl_err error;
};

static void set_aside(const struct saver *saver, const struct mfl_err *why)
{
    char *aside = mfl_format("%s.unread", saver->path);
    bool moved = rename(saver->path, aside) == 0;
    log_say((struct log_entry){LOG_WARNING, "saved_state", .reason = "unread"}, "%s; starting without it%s%s",
            why->text, moved ? ", and keeping it as " : "", moved ? aside : "");
    free(aside);
}

struct saver *saver_open(const char *folder, struct jobs *jobs)
{
    struct saver *saver = mfl_alloc(1, sizeof *saver);
    *saver = (struct saver){jobs, mfl_strdup(folder), mfl_format("%s/robots.json", folder)};
    struct mfl_err err;
    int code = state_read(saver->path, &saver->records, &err);
    if (code && code != -ENOENT)
        set_aside(saver, &err);
    if (code)
        saver->records = json_object();
    saver->entries = json_object();
    const char *robot;
    json_t *record;
    json_object_foreach(saver->records, robot, record) value_put(saver->entries, robot, state_entry(robot, record));
    return saver;
}

void saver_close(struct saver **saver)
{
    struct saver *self = *saver;
    if (!self)
        return;
    json_decref(self->records);
    json_decref(self->entries);
    free(self->folder);
    free(self->path);
    free(self);
    *saver = NULL;
}

const json_t *saver_recall(const struct saver *saver, const char *robot)
{
    return value_at(saver->records, robot);
}

void saver_note(struct saver *saver, const char *robot, json_t *record)
{
    value_put(saver->entries, robot, state_entry(robot, record));
    value_put(saver->records, robot, record);
    saver->unsaved = true;
}

static int write_records(const struct saver *saver, json_t *entries, struct mfl_err *err)
{
    int code = folder_make(saver->folder, err);
    return code ? code : state_write(saver->path, entries, err);
}

static void note_outcome(struct saver *saver, int code, const struct mfl_err *err)
{
    saver->unsaved |= code != 0;
    if (code == -ECANCELED)
        return;
    if (code && !*saver->error.text)
        log_say((struct log_entry){LOG_ERR, "saved_state", .reason = "failed"},
                "%s; tracking goes on, but a restart would forget poses, biases and chosen maps", err->text);
    if (!code && *saver->error.text)
        log_say((struct log_entry){LOG_INFO, "saved_state", .reason = "saved"}, "the state can be saved again");
    mfl_err_set(&saver->error, "%s", code ? err->text : "");
}

static int write_copy(void *saver, struct mfl_err *err)
{
    return write_records(saver, ((struct saver *)saver)->writing, err);
}

static void start_writing(struct saver *saver);

static void finish_writing(void *context, int code, const struct mfl_err *err)
{
    struct saver *saver = context;
    waiters told = saver->current;
    saver->current = (waiters){0};
    json_decref(saver->writing);
    saver->writing = NULL;
    note_outcome(saver, code, err);
    if (saver->next.count)
        start_writing(saver);
    for (size_t i = 0; i < told.count; i++)
        waiter_tell(told.items[i], code, err);
    free(told.items);
}

static void start_writing(struct saver *saver)
{
    saver->current = saver->next;
    saver->next = (waiters){0};
    saver->writing = json_copy(saver->entries);
    saver->unsaved = false;
    jobs_post(saver->jobs, THREAD_DISK, write_copy, finish_writing, saver);
}

void saver_save(struct saver *saver, struct waiter waiter)
{
    if (waiter.done)
        *MFL_PUSH(&saver->next) = waiter;
    if (!saver->writing && (saver->unsaved || waiter.done))
        start_writing(saver);
}

void saver_save_now(struct saver *saver)
{
    struct mfl_err err;
    if (saver->unsaved || saver->writing)
        note_outcome(saver, write_records(saver, saver->entries, &err), &err);
}

const char *saver_error(const struct saver *saver)
{
    return saver->error.text;
}
