/* The commands that list, push and pull maps, and give out the stretches that heal them. Each does its work, from
 * reading its keys on, as a job. */
#include <string.h>

#include "daemon/control/call.h"
#include "daemon/storage/stretches.h"
#include "proto/wire/document.h"

static int list_maps(void *context, struct mfl_err *err)
{
    struct call *call = context;
    struct mfl_store *store = NULL;
    json_t *maps = NULL;
    int code = mfl_store_open(call->database, MFL_STORE_READ, &store, err);
    if (!code)
        code = mfl_store_list(store, &maps, err);
    mfl_store_close(&store);
    if (code && code != -ENOENT)
        return code;
    for (size_t i = 0; i < json_array_size(maps); i++) {
        json_t *version = json_array_get(maps, i);
        json_object_set(version, "map", json_object_get(version, "name"));
    }
    value_put(call->reply, "maps", maps ? maps : json_array());
    return 0;
}

static void reply_with_ticket(struct call *call, const struct transfer_ticket *ticket)
{
    value_put(call->reply, "transfer", value_text(ticket->id));
    value_put(call->reply, "chunk_size", value_count(TRANSFER_CHUNK_BYTES));
}

static int begin_push(void *context, struct mfl_err *err)
{
    struct call *call = context;
    struct transfer_ticket ticket = {0};
    const char *sha256 = "";
    size_t digits = sizeof ticket.sha256 - 1;
    int code = read_count(call, "size", REQUIRED, &ticket.size, err);
    if (!code)
        code = read_text(call, "sha256", REQUIRED, &sha256, err);
    if (code)
        return code;
    if (strspn(sha256, "0123456789abcdefABCDEF") != digits || sha256[digits])
        return mfl_fail(err, -EINVAL, "'sha256' must be %zu hexadecimal digits", digits);
    if (!ticket.size)
        return mfl_fail(err, -EINVAL, "the map is empty");
    if (ticket.size > call->max_map_bytes)
        return mfl_fail(err, -EFBIG, "the map has %zu bytes, and max_map_mb allows %zu", ticket.size,
                        call->max_map_bytes);
    memcpy(ticket.sha256, sha256, digits);
    code = push_begin(call->service->transfers, &ticket, err);
    reply_with_ticket(call, &ticket);
    return code;
}

static int read_position(const struct call *call, const char **id, size_t *offset, struct mfl_err *err)
{
    int code = read_text(call, "transfer", REQUIRED, id, err);
    return code ? code : read_count(call, "offset", REQUIRED, offset, err);
}

static int take_chunk(void *context, struct mfl_err *err)
{
    struct call *call = context;
    const char *id = "";
    size_t offset = 0, received = 0;
    struct mfl_bytes data;
    int code = read_position(call, &id, &offset, err);
    if (code)
        return code;
    if (!mfl_blob_get(value_at(call->request, "data"), &data))
        return mfl_fail(err, -EPROTO, "'data' must be msgpack's bin");
    code = push_chunk(call->service->transfers, id, offset, data, &received, err);
    value_put(call->reply, "received", value_count(received));
    return code;
}

static int commit_push(void *context, struct mfl_err *err)
{
    struct call *call = context;
    const char *id = "";
    struct mfl_import options = {.activate = true, .max_bytes = call->max_map_bytes};
    int code = read_text(call, "transfer", REQUIRED, &id, err);
    if (!code)
        code = read_switch(call, "activate", &options.activate, err);
    if (!code)
        code = push_commit(call->service->transfers, id, call->database, &options, &call->ref, err);
    if (!code)
        call_reply_map(call, &call->ref);
    return code;
}

static void reply_as_stored(void *call, int code, const struct mfl_err *err)
{
    (void)code;
    call_finish(call, 0, err);
}

static void serve_waiting_robots(void *context, int code, const struct mfl_err *err)
{
    struct call *call = context;
    if (code)
        call_finish(call, code, err);
    else
        fleet_load_maps(&call->service->fleet, MAPS_AWAITED, (struct waiter){reply_as_stored, call});
}

static void reply_with_pull(struct call *call, const struct transfer_ticket *ticket)
{
    reply_with_ticket(call, ticket);
    value_put(call->reply, "size", value_count(ticket->size));
    value_put(call->reply, "sha256", value_text(ticket->sha256));
}

static int begin_pull(void *context, struct mfl_err *err)
{
    struct call *call = context;
    struct transfer_ticket ticket = {0};
    int code = read_map_ref(call, &ticket.ref, err);
    if (!code)
        code = pull_begin(call->service->transfers, call->database, &ticket, err);
    reply_with_pull(call, &ticket);
    call_reply_map(call, &ticket.ref);
    return code;
}

static int address_stretches(struct call *call, struct mfl_err *err)
{
    struct member *member = NULL;
    value_put(call->reply, "max_bytes", value_count(call->service->config->max_stretches_bytes));
    return call_address(call, &member, err);
}

static int list_stretches(void *context, struct mfl_err *err)
{
    struct call *call = context;
    json_t *list = NULL;
    int code = stretches_list(call->service->fleet.stretches_dir, call->robot_name, &list, err);
    value_put(call->reply, "stretches", list);
    return code;
}

static int begin_stretch(void *context, struct mfl_err *err)
{
    struct call *call = context;
    struct transfer_ticket ticket = {0};
    size_t id = 0;
    char *path = NULL;
    json_t *rig = NULL;
    int code = read_count(call, "stretch", REQUIRED, &id, err);
    if (!code)
        code = stretches_find(call->service->fleet.stretches_dir, call->robot_name, id, &path, &rig, err);
    if (code)
        return code;
    value_put(call->reply, "rig", rig);
    code = pull_begin_file(call->service->transfers, path, &ticket, err);
    reply_with_pull(call, &ticket);
    free(path);
    return code;
}

static int give_chunk(void *context, struct mfl_err *err)
{
    struct call *call = context;
    const char *id = "";
    size_t offset = 0;
    struct mfl_bytes data = {0};
    int code = read_position(call, &id, &offset, err);
    if (!code)
        code = pull_chunk(call->service->transfers, id, offset, &data, err);
    value_put(call->reply, "data", mfl_blob_new(data));
    return code;
}

static int end_transfer(void *context, struct mfl_err *err)
{
    struct call *call = context;
    const char *id = "";
    int code = read_text(call, "transfer", REQUIRED, &id, err);
    if (!code)
        transfers_end(call->service->transfers, id);
    return code;
}

const struct command map_commands[] = {
    {"list_maps", MFL_ROLE_READ_ONLY, .thread = THREAD_CATALOG, .work = list_maps},
    {"push_begin", MFL_ROLE_OPERATOR, .logged = true, .thread = THREAD_TRANSFERS, .work = begin_push},
    {"push_chunk", MFL_ROLE_OPERATOR, .thread = THREAD_TRANSFERS, .work = take_chunk},
    {"push_commit", MFL_ROLE_OPERATOR, .logged = true, .thread = THREAD_TRANSFERS, .work = commit_push,
     .done = serve_waiting_robots},
    {"pull_begin", MFL_ROLE_READ_ONLY, .thread = THREAD_TRANSFERS, .work = begin_pull},
    {"list_stretches", MFL_ROLE_OPERATOR, .begin = address_stretches, THREAD_TRANSFERS, list_stretches},
    {"stretch_begin", MFL_ROLE_OPERATOR, .logged = true, address_stretches, THREAD_TRANSFERS, begin_stretch},
    {"pull_chunk", MFL_ROLE_READ_ONLY, .thread = THREAD_TRANSFERS, .work = give_chunk},
    {"transfer_end", MFL_ROLE_READ_ONLY, .thread = THREAD_TRANSFERS, .work = end_transfer},
    {0},
};
