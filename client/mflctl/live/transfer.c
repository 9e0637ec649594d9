#include "client/mflctl/live/transfer.h"

#include "client/libmfl/link.h"
#include "client/mflctl/show.h"
#include "maps/store/store.h"
#include "proto/base/interrupt.h"

#define MAX_CHUNK_BYTES (1 << 20)

static int open_file(struct exported_map *exported, const char *path, struct mfl_err *err)
{
    struct stat info;
    exported->fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (exported->fd < 0 || fstat(exported->fd, &info) < 0) {
        int cause = errno;
        return mfl_fail(err, -cause, "cannot read %s: %s%s", path, strerror(cause),
                        cause == ENOENT ? "; to send a map by its name, add --db FILE" : "");
    }
    if (!S_ISREG(info.st_mode) || info.st_size == 0)
        return mfl_fail(err, -EINVAL, "%s is not a file that 'mflctl map export' wrote", path);
    exported->size = info.st_size;
    return mfl_file_sha256(exported->fd, exported->sha256, err);
}

int scratch_folder(char **path, struct mfl_err *err)
{
    const char *parent = getenv("TMPDIR");
    parent = parent && *parent ? parent : "/tmp";
    char *folder = mfl_format("%s/mflctl-XXXXXX", parent);
    int status = mkdtemp(folder) ? 0 : mfl_fail(err, -EIO, "cannot make a folder in %s: %s", parent, strerror(errno));
    if (status == 0)
        *path = folder;
    else
        free(folder);
    return status;
}

static int open_export(struct exported_map *exported, struct mfl_store *store, const struct mfl_map_ref *ref,
                       struct mfl_err *err)
{
    char *folder = NULL;
    mfl_interrupt_hold();
    int status = scratch_folder(&folder, err);
    if (status == 0) {
        char *path = mfl_format("%s/export", folder);
        if ((status = mfl_store_export(store, ref, path, NULL, err)) == 0)
            status = open_file(exported, path, err);
        unlink(path);
        rmdir(folder);
        free(path);
    }
    mfl_interrupt_release();
    free(folder);
    return status;
}

int exported_map_open(struct exported_map *exported, const char *map, const char *database, struct mfl_err *err)
{
    *exported = (struct exported_map){.fd = -1};
    if (!database)
        return open_file(exported, map, err);
    struct mfl_map_ref ref;
    struct mfl_store *store = NULL;
    int status = mfl_map_ref_parse(map, &ref, err) < 0 ? -MFL_EUSAGE : 0;
    if (status == 0 && (status = mfl_store_open(database, MFL_STORE_READ, &store, err)) == 0)
        status = open_export(exported, store, &ref, err);
    mfl_store_close(&store);
    return status;
}

void exported_map_close(struct exported_map *exported)
{
    if (exported->fd >= 0)
        close(exported->fd);
    exported->fd = -1;
}

/* A request within the transfer that `begun` answered. */
static json_t *step(const char *command, const json_t *begun)
{
    return json_pack("{ss ss}", "cmd", command, "transfer", json_text_at(begun, "transfer"));
}

static int request_chunk(struct remote *remote, json_t *request, off_t offset, struct mfl_err *err)
{
    json_object_set_new(request, "offset", json_integer(offset));
    int status = remote_request(remote, request, err);
    return status == 0 && mfl_interrupted() ? mfl_fail(err, -EINTR, "interrupted") : status;
}

/* Frees the daemon's slot at once, which it would otherwise do after a while, and releases `begun`. */
static int end_transfer(struct remote *remote, json_t *begun, int status)
{
    json_t *request = step("transfer_end", begun), *reply = NULL;
    struct mfl_err ignored;
    if (status != -ETIMEDOUT && status != -ECONNREFUSED)
        mfl_link_request(&remote->link, request, remote->timeout_s, &reply, &ignored);
    json_decref(reply);
    json_decref(request);
    json_decref(begun);
    return status;
}

static int send_chunks(struct remote *remote, const json_t *begun, const struct exported_map *exported,
                       struct mfl_err *err)
{
    size_t chunk_bytes = (size_t)fmin(fmax(1, json_number_at(begun, "chunk_size")), MAX_CHUNK_BYTES);
    char *chunk = mfl_alloc(chunk_bytes, 1);
    int status = 0;
    for (off_t offset = 0, size; status == 0 && offset < exported->size; offset += size) {
        if ((size = pread(exported->fd, chunk, chunk_bytes, offset)) <= 0) {
            status = mfl_fail(err, -EIO, "cannot read the map: %s", size ? strerror(errno) : "the file has shrunk");
            break;
        }
        json_t *request = step("push_chunk", begun);
        json_object_set_new(request, "data", mfl_blob_new((struct mfl_bytes){chunk, (size_t)size}));
        status = request_chunk(remote, request, offset, err);
    }
    free(chunk);
    return status;
}

int transfer_push(struct remote *remote, const struct exported_map *exported, bool activate, struct mfl_err *err)
{
    json_t *request =
        json_pack("{ss sI ss}", "cmd", "push_begin", "size", (json_int_t)exported->size, "sha256", exported->sha256);
    int status = remote_request(remote, request, err);
    if (status < 0)
        return status;
    json_t *begun = json_incref(remote->reply);
    if ((status = send_chunks(remote, begun, exported, err)) == 0) {
        request = step("push_commit", begun);
        json_object_set_new(request, "activate", json_boolean(activate));
        status = remote_request(remote, request, err);
    }
    return end_transfer(remote, begun, status);
}

static int receive_chunks(struct remote *remote, const json_t *begun, FILE *out, struct mfl_err *err)
{
    off_t size = json_integer_value(json_object_get(begun, "size"));
    struct mfl_checksum checksum;
    struct mfl_bytes chunk;
    mfl_checksum_start(&checksum);
    for (off_t offset = 0; offset < size && !ferror(out); offset += (off_t)chunk.size) {
        int status = request_chunk(remote, step("pull_chunk", begun), offset, err);
        if (status < 0)
            return status;
        if (!mfl_blob_get(json_object_get(remote->reply, "data"), &chunk) || chunk.size == 0)
            return mfl_fail(err, -EBADMSG, "the file ends after %jd of %jd bytes", (intmax_t)offset, (intmax_t)size);
        mfl_checksum_add(&checksum, chunk.data, chunk.size);
        fwrite(chunk.data, 1, chunk.size, out);
    }
    if (ferror(out))
        return mfl_fail(err, -EIO, "cannot write the file: %s", strerror(errno));
    char sha256[MFL_SHA256_HEX_SIZE];
    mfl_checksum_finish(&checksum, sha256);
    if (strcmp(sha256, json_text_at(begun, "sha256")) != 0)
        return mfl_fail(err, -EBADMSG, "the file was damaged on its way: its checksum does not match");
    return 0;
}

int transfer_pull(struct remote *remote, const struct mfl_map_ref *ref, FILE *out, struct mfl_err *err)
{
    json_t *request = mfl_request_new("pull_begin", NULL);
    mfl_request_add_map(request, ref->name, (uint32_t)ref->version);
    return transfer_fetch(remote, request, out, err);
}

int transfer_fetch(struct remote *remote, json_t *request, FILE *out, struct mfl_err *err)
{
    int status = remote_request(remote, request, err);
    if (status < 0)
        return status;
    json_t *begun = json_incref(remote->reply);
    if ((status = receive_chunks(remote, begun, out, err)) == 0) {
        json_decref(remote->reply);
        remote->reply = json_copy(begun);
        json_object_del(remote->reply, "transfer");
        json_object_del(remote->reply, "chunk_size");
    }
    return end_transfer(remote, begun, status);
}
