#include "daemon/storage/transfers.h"

#include <fcntl.h>
#include <sodium.h>
#include <stdatomic.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "daemon/base/folder.h"
#include "proto/base/clock.h"
#include "proto/base/memory.h"

#define MAX_EACH_WAY 8 /* Apart, so that read-only keys cannot keep an operator from pushing. */

enum stage { PUSHING, STORED, PULLING };

struct transfer {
    struct transfer_ticket ticket;
    enum stage stage;
    char *path; /* NULL once stored. */
    int fd;
    size_t received;
    double used_s;
};

struct transfers {
    char *folder, *chunk;
    unsigned long serial;
    MFL_ARRAY(struct transfer) list;
    atomic_bool any;
};

struct transfers *transfers_create(const char *folder)
{
    struct transfers *transfers = mfl_alloc(1, sizeof *transfers);
    transfers->folder = mfl_strdup(folder);
    return transfers;
}

static void remove_file(struct transfer *transfer)
{
    if (transfer->fd >= 0)
        close(transfer->fd);
    if (transfer->path)
        unlink(transfer->path);
    free(transfer->path);
    transfer->path = NULL;
    transfer->fd = -1;
}

static void end(struct transfers *transfers, struct transfer *transfer)
{
    remove_file(transfer);
    *transfer = transfers->list.items[--transfers->list.count];
    transfers->any = transfers->list.count > 0;
}

void transfers_expire(struct transfers *transfers, double now_s)
{
    for (size_t i = transfers->list.count; i--;)
        if (now_s - transfers->list.items[i].used_s > TRANSFER_IDLE_S)
            end(transfers, &transfers->list.items[i]);
}

void transfers_destroy(struct transfers **transfers)
{
    struct transfers *self = *transfers;
    if (!self)
        return;
    transfers_expire(self, INFINITY);
    free(self->list.items);
    free(self->folder);
    free(self->chunk);
    free(self);
    *transfers = NULL;
}

bool transfers_exist(const struct transfers *transfers)
{
    return transfers->any;
}

static struct transfer *find(struct transfers *transfers, const char *id)
{
    for (size_t i = 0; i < transfers->list.count; i++) {
        struct transfer *transfer = &transfers->list.items[i];
        size_t length = sizeof transfer->ticket.id - 1;
        if (strlen(id) == length && sodium_memcmp(transfer->ticket.id, id, length) == 0) {
            transfer->used_s = mfl_monotonic_s();
            return transfer;
        }
    }
    return NULL;
}

static int fail_as_unknown(const char *kind, struct mfl_err *err)
{
    return mfl_fail(err, -ENOENT, "there is no such %s: it has ended, or was idle for %d s", kind, TRANSFER_IDLE_S);
}

void transfers_end(struct transfers *transfers, const char *id)
{
    struct transfer *transfer = find(transfers, id);
    if (transfer)
        end(transfers, transfer);
}

/* Names the file, which the caller makes. */
static int prepare(struct transfers *transfers, struct transfer *transfer, struct mfl_err *err)
{
    size_t alike = 0;
    for (size_t i = 0; i < transfers->list.count; i++)
        alike += transfers->list.items[i].stage == transfer->stage;
    if (alike == MAX_EACH_WAY)
        return mfl_fail(err, -EBUSY, "%d such transfers are under way already; try again later", MAX_EACH_WAY);
    if (sodium_init() < 0)
        return mfl_fail(err, -EIO, "cannot start libsodium");
    unsigned char secret[sizeof transfer->ticket.id / 2];
    randombytes_buf(secret, sizeof secret);
    sodium_bin2hex(transfer->ticket.id, sizeof transfer->ticket.id, secret, sizeof secret);
    transfer->path = mfl_format("%s/.transfer-%lu.partial", transfers->folder, transfers->serial++);
    return folder_make(transfers->folder, err);
}

/* Lists the transfer, or on failure takes back what was made for it. */
static int admit(struct transfers *transfers, struct transfer *transfer, int code, struct transfer_ticket *ticket)
{
    if (code) {
        remove_file(transfer);
        return code;
    }
    transfer->used_s = mfl_monotonic_s();
    *MFL_PUSH(&transfers->list) = *transfer;
    transfers->any = true;
    *ticket = transfer->ticket;
    return 0;
}

int push_begin(struct transfers *transfers, struct transfer_ticket *ticket, struct mfl_err *err)
{
    struct transfer push = {*ticket, PUSHING, .fd = -1};
    int code = prepare(transfers, &push, err);
    if (!code && (push.fd = open(push.path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600)) < 0)
        code = file_fail(err, "create", push.path);
    /* So that a disk that is too small says so now, and not after the whole upload. */
    if (!code && fallocate(push.fd, 0, 0, (off_t)ticket->size) != 0 && errno != EOPNOTSUPP)
        code = file_fail(err, "make room for the map in", transfers->folder);
    return admit(transfers, &push, code, ticket);
}

int push_chunk(struct transfers *transfers, const char *id, size_t offset, struct mfl_bytes data, size_t *received,
               struct mfl_err *err)
{
    struct transfer *push = find(transfers, id);
    if (!push || push->stage == PULLING)
        return fail_as_unknown("push", err);
    if (data.size > TRANSFER_CHUNK_BYTES)
        return mfl_fail(err, -EFBIG, "a chunk may have %d bytes at most", TRANSFER_CHUNK_BYTES);
    if (offset > push->received)
        return mfl_fail(err, -EINVAL, "the next chunk starts at %zu, not at %zu", push->received, offset);
    if (offset + data.size > push->ticket.size)
        return mfl_fail(err, -EINVAL, "the chunk goes past the %zu bytes that were announced", push->ticket.size);
    while (push->received < offset + data.size) {
        size_t known = push->received - offset;
        ssize_t written = pwrite(push->fd, (const char *)data.data + known, data.size - known, (off_t)push->received);
        if (written < 0)
            return file_fail(err, "write the map in", transfers->folder);
        push->received += (size_t)written;
    }
    *received = push->received;
    return 0;
}

static int check_whole(const struct transfer *push, struct mfl_err *err)
{
    if (push->received < push->ticket.size)
        return mfl_fail(err, -EINVAL, "only %zu of %zu bytes have come", push->received, push->ticket.size);
    char sha256[MFL_SHA256_HEX_SIZE];
    int code = mfl_file_sha256(push->fd, sha256, err);
    if (!code && strcasecmp(sha256, push->ticket.sha256) != 0)
        return mfl_fail(err, -EBADMSG, "the map was damaged on its way: its checksum is not the one announced");
    return code;
}

static int store_push(struct transfer *push, const char *database, const struct mfl_import *options,
                      struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    struct mfl_version version;
    int code = check_whole(push, err);
    if (!code)
        code = mfl_store_open(database, MFL_STORE_CREATE, &store, err);
    if (!code && (code = mfl_store_import(store, push->path, options, &version, err)))
        mfl_err_prefix(err, "the pushed map was not stored");
    mfl_store_close(&store);
    if (code)
        return code;
    remove_file(push);
    push->stage = STORED; /* It stays listed, so that a repeated commit gets the same answer. */
    push->ticket.ref = version.ref;
    return 0;
}

int push_commit(struct transfers *transfers, const char *id, const char *database, const struct mfl_import *options,
                struct mfl_map_ref *stored, struct mfl_err *err)
{
    struct transfer *push = find(transfers, id);
    if (!push || push->stage == PULLING)
        return fail_as_unknown("push", err);
    int code = push->stage == STORED ? 0 : store_push(push, database, options, err);
    push->used_s = mfl_monotonic_s();
    *stored = push->ticket.ref;
    return code;
}

static int open_for(struct transfer *pull, const char *path, struct mfl_err *err)
{
    pull->fd = open(path, O_RDONLY | O_CLOEXEC);
    off_t size = pull->fd < 0 ? -1 : lseek(pull->fd, 0, SEEK_END);
    if (size < 0)
        return file_fail(err, "read", path);
    pull->ticket.size = (size_t)size;
    return mfl_file_sha256(pull->fd, pull->ticket.sha256, err);
}

static int export_for(struct transfer *pull, const char *database, struct mfl_err *err)
{
    struct mfl_store *store = NULL;
    struct mfl_version version;
    int code = mfl_store_open(database, MFL_STORE_READ, &store, err);
    if (!code)
        code = mfl_store_export(store, &pull->ticket.ref, pull->path, &version, err);
    mfl_store_close(&store);
    if (code)
        return code;
    pull->ticket.ref = version.ref;
    return open_for(pull, pull->path, err);
}

int pull_begin(struct transfers *transfers, const char *database, struct transfer_ticket *ticket, struct mfl_err *err)
{
    struct transfer pull = {*ticket, PULLING, .fd = -1};
    int code = prepare(transfers, &pull, err);
    if (!code)
        code = export_for(&pull, database, err);
    return admit(transfers, &pull, code, ticket);
}

int pull_begin_file(struct transfers *transfers, const char *path, struct transfer_ticket *ticket, struct mfl_err *err)
{
    struct transfer pull = {*ticket, PULLING, .fd = -1};
    int code = prepare(transfers, &pull, err);
    if (!code)
        code = open_for(&pull, path, err);
    return admit(transfers, &pull, code, ticket);
}

int pull_chunk(struct transfers *transfers, const char *id, size_t offset, struct mfl_bytes *data, struct mfl_err *err)
{
    const struct transfer *pull = find(transfers, id);
    if (!pull || pull->stage != PULLING)
        return fail_as_unknown("pull", err);
    if (offset > pull->ticket.size)
        return mfl_fail(err, -EINVAL, "the file has only %zu bytes", pull->ticket.size);
    if (!transfers->chunk)
        transfers->chunk = mfl_alloc(TRANSFER_CHUNK_BYTES, 1);
    ssize_t size = pread(pull->fd, transfers->chunk, TRANSFER_CHUNK_BYTES, (off_t)offset);
    if (size < 0)
        return file_fail(err, "read a file in", transfers->folder);
    *data = (struct mfl_bytes){transfers->chunk, (size_t)size};
    return 0;
}
