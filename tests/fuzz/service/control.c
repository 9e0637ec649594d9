/* Requests to a whole daemon with a robot and a map. An input is a series of msgpack values, each one request. In them,
 * a run of 32 '#' stands for the latest transfer, whose id cannot be guessed. */
#include <ftw.h>
#include <poll.h>
#include <string.h>

#include "daemon/base/log.h"
#include "daemon/control/control.h"
#include "proto/base/memory.h"
#include "proto/wire/document.h"
#include "proto/wire/token.h"
#include "tests/fuzz/fuzz.h"

#define MAX_REQUESTS 8
#define PLACEHOLDER "################################"

static char folder[] = "/tmp/mfl-XXXXXX";
static struct service service;
static char transfer[] = PLACEHOLDER;

static void write_file(const char *name, const char *text)
{
    char *path = mfl_format("%s/%s", folder, name);
    FILE *file = fopen(path, "w");
    REQUIRE(file && fputs(text, file) >= 0 && fclose(file) == 0);
    free(path);
}

static void store_map(const char *database)
{
    struct mfl_tile **tiles = mfl_alloc(1, sizeof *tiles), *tile = tiles[0] = mfl_tile_create(0, 0, 2, 1);
    tile->sheets[0].layer = 0;
    tile->sheets[1].layer = 1;
    for (int j = 0; j < MFL_TILE_NODES; j++) {
        for (int i = 0; i < MFL_TILE_NODES; i++) {
            tile->sheets[0].nodes[j][i] = tile->sheets[1].nodes[j][i] = (struct mfl_node){{1000, 0, -2500}, 10};
            tile->floors[0].height_m[j / 2][i / 2] = 0;
        }
    }
    struct mfl_map *map = NULL;
    struct mfl_store *store = NULL;
    struct mfl_err err;
    REQUIRE(mfl_map_create(&(struct mfl_map_traits){0.1, 0, 0.5, 0.3, MFL_SURFACE_BODY}, tiles, 1, &map, &err) == 0);
    REQUIRE(mfl_store_open(database, MFL_STORE_CREATE, &store, &err) == 0);
    REQUIRE(mfl_store_save(store, "lab", map, NULL, NULL, &err) == 0);
    mfl_store_close(&store);
    mfl_map_release(&map);
}

static void collect_until(const bool *condition)
{
    while (!*condition) {
        REQUIRE(poll(&(struct pollfd){jobs_fd(service.fleet.jobs), POLLIN}, 1, 60000) != 0);
        jobs_collect(service.fleet.jobs);
    }
}

static int remove_entry(const char *path, const struct stat *info, int kind, struct FTW *walk)
{
    (void)info, (void)kind, (void)walk;
    return remove(path);
}

static void finish(void)
{
    if (service_stop(&service))
        service_close(&service);
    log_finish(60);
    nftw(folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc, (void)argv;
    REQUIRE(mkdtemp(folder));
    write_file("rig.conf", "[rig]\nmotion = planar\nunit = uT\n[sensor m0]\nposition = 0 0 0.05\n");
    write_file("mfld.conf", "[daemon]\npublish = ipc://pose\ncontrol = ipc://control\nworkers = 1\nmax_map_mb = 1\n"
                            "[robot r1]\nrig = rig.conf\nmap = lab\ninput = ipc://input\n");
    char *path = mfl_format("%s/mfld.conf", folder);
    struct mfl_config *config = NULL;
    struct mfl_err err;
    REQUIRE(mfl_config_load(path, &config, &err) == 0);
    free(path);
    store_map(config->database);
    log_start(fopen("/dev/null", "w"));
    REQUIRE(service_open(&service, config, &err) == 0);
    collect_until(&service.ready);
    REQUIRE(service.fleet.members[0].loaded.map && atexit(finish) == 0);
    return 0;
}

static void check_reply(void *answered, const json_t *reply)
{
    REQUIRE(!*(bool *)answered);
    *(bool *)answered = true;
    msgpack_sbuffer bytes = {0};
    json_auto_t *received = NULL;
    struct mfl_err err;
    mfl_document_encode(&bytes, reply);
    REQUIRE(mfl_document_decode((struct mfl_bytes){bytes.data, bytes.size}, MFL_MAX_REPLY_VALUES, &received, &err) ==
            0);
    msgpack_sbuffer_destroy(&bytes);

    const json_t *ok = json_object_get(received, "ok"), *error = json_object_get(received, "error");
    REQUIRE(json_is_true(ok) || (json_is_false(ok) && json_string_length(json_object_get(error, "code")) &&
                                 json_string_length(json_object_get(error, "message"))));
    const char *id = json_string_value(json_object_get(received, "transfer"));
    if (id)
        memcpy(transfer, id, sizeof transfer);
}

static void send_request(const uint8_t *data, size_t size)
{
    char *request = memcpy(mfl_alloc(size, 1), data, size);
    char *placeholder = memmem(request, size, PLACEHOLDER, sizeof transfer - 1);
    if (placeholder)
        memcpy(placeholder, transfer, sizeof transfer - 1);
    bool answered = false;
    control_take(&service, (struct mfl_bytes){request, size}, &(struct mfl_peer){MFL_ROLE_OPERATOR, "the fuzzer"},
                 (struct caller){check_reply, &answered});
    free(request);
    collect_until(&answered);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct mfl_cursor cursor = mfl_cursor_over((struct mfl_bytes){data, size});
    for (size_t i = 0; i < MAX_REQUESTS && cursor.at < cursor.end; i++) {
        const uint8_t *start = cursor.at;
        if (!mfl_token_skip(&cursor, 2 * MFL_MAX_NESTING))
            cursor.at = cursor.end;
        send_request(start, (size_t)(cursor.at - start));
    }
    REQUIRE(service.calls_out == 0);
    transfers_expire(service.transfers, INFINITY); /* Its thread is idle. */
    return 0;
}
