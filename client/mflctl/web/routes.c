#include "client/mflctl/web/routes.h"

#include <dirent.h>
#include <fnmatch.h>

#include "client/libmfl/link.h"
#include "client/mflctl/show.h"
#include "client/mflctl/web/fleet.h"
#include "proto/base/clock.h"

#define LIVE_SHARED_S 0.04
#define MOST_SEGMENTS 8
#define ROBOTS_MARK "<!-- robots -->"

static int add_asset(struct console *console, const char *file, const char *path, struct mfl_err *err)
{
    static const char *const types[][2] = {{".html", "text/html; charset=utf-8"},
                                           {".js", "text/javascript; charset=utf-8"},
                                           {".css", "text/css; charset=utf-8"},
                                           {".svg", "image/svg+xml"}};
    const char *ending = strrchr(file, '.');
    for (size_t i = 0; ending && i < COUNT(types); i++)
        if (strcmp(ending, types[i][0]) == 0) {
            struct asset *asset = MFL_PUSH(&console->assets);
            *asset = (struct asset){mfl_strdup(strcmp(path, "/index.html") == 0 ? "/" : path), types[i][1]};
            return web_read_file(file, &asset->bytes, &asset->size, err);
        }
    return 0;
}

/* In the build tree, or where it is installed as seen from this program. Release with free(). */
static char *find_page(void)
{
    static const char *const folders[] = {"web/page", PAGE_FROM_BINDIR};
    char *self = realpath("/proc/self/exe", NULL), *found = NULL;
    for (size_t i = 0; self && !found && i < COUNT(folders); i++) {
        char *guess = mfl_format("%.*s/%s", (int)(strrchr(self, '/') - self), self, folders[i]);
        found = realpath(guess, NULL);
        free(guess);
    }
    free(self);
    return found;
}

int routes_load_assets(struct console *console, struct mfl_err *err)
{
    char *folder = find_page();
    DIR *listing = folder ? opendir(folder) : NULL;
    int status = listing ? 0 : mfl_fail(err, -ENOENT, "the page's files are not in %s from mflctl", PAGE_FROM_BINDIR);
    for (struct dirent *entry; status == 0 && (entry = readdir(listing));) {
        char *file = mfl_format("%s/%s", folder, entry->d_name);
        status = add_asset(console, file, file + strlen(folder), err);
        free(file);
    }
    if (listing)
        closedir(listing);
    free(folder);
    if (status == 0 && (add_asset(console, LEAFLET_DIR "/leaflet.js", "/leaflet.js", err) < 0 ||
                        add_asset(console, LEAFLET_DIR "/leaflet.css", "/leaflet.css", err) < 0))
        return mfl_fail_within(err, -ENOENT, "the page needs Leaflet, from the package libjs-leaflet");
    return status;
}

void routes_release(struct console *console)
{
    for (size_t i = 0; i < console->assets.count; i++) {
        free(console->assets.items[i].path);
        free(console->assets.items[i].bytes);
    }
    free(console->assets.items);
    free(console->live_text);
}

/* For a browser without scripts. Names and states hold nothing that HTML takes for markup. */
static void list_robots(struct fleet *fleet, FILE *out)
{
    json_t *rows = fleet_live(fleet, false);
    for (size_t i = 0; i < json_array_size(rows); i++)
        fprintf(out, "<li>%s: %s</li>", json_text_at(json_array_get(rows, i), "robot"),
                json_text_at(json_array_get(rows, i), "state"));
    json_decref(rows);
}

static void send_asset(struct console *console, const struct asset *asset, enum web_role role, struct web_reply *reply)
{
    const char *mark = strcmp(asset->path, "/") == 0 ? strstr(asset->bytes, ROBOTS_MARK) : NULL;
    size_t before = mark ? (size_t)(mark - asset->bytes) : asset->size;
    reply->type = asset->type;
    fwrite(asset->bytes, 1, before, reply->body);
    if (mark && role != WEB_STRANGER)
        list_robots(console->fleet, reply->body);
    fwrite(asset->bytes + before, 1, asset->size - before, reply->body);
}

static void send_failure(struct web_reply *reply, int status, const struct mfl_err *err)
{
    static const int statuses[][2] = {{EINVAL, 400}, {EACCES, 403},       {ENOENT, 404},   {EFBIG, 413},
                                      {EBUSY, 503},  {ECONNREFUSED, 502}, {ETIMEDOUT, 504}};
    int http_status = 500;
    for (size_t i = 0; i < COUNT(statuses); i++)
        if (status == -statuses[i][0])
            http_status = statuses[i][1];
    web_reply_error(reply, (unsigned)http_status, mfl_error_code(status), err->text);
}

/* A request that has found its route. `words` are the parts of its path that stand for the pattern's stars. */
struct call {
    struct console *console;
    const struct web_request *request;
    const char *command, *words[MOST_SEGMENTS];
    struct web_reply *reply;
};

static int get_metrics(const struct call *call, struct mfl_err *err)
{
    (void)err;
    call->reply->type = "text/plain; version=0.0.4; charset=utf-8";
    metrics_write(call->console->fleet, call->reply->body);
    return 0;
}

static int get_statuses(const struct call *call, struct mfl_err *err)
{
    (void)err;
    web_reply_json(call->reply, fleet_statuses(call->console->fleet));
    return 0;
}

static int get_live(const struct call *call, struct mfl_err *err)
{
    (void)err;
    struct console *console = call->console;
    pthread_mutex_lock(&console->live_lock);
    if (mfl_time_left_s(console->live_until_s) == 0) {
        console->live_until_s = mfl_deadline_s(LIVE_SHARED_S);
        json_t *rows = fleet_live(console->fleet, false);
        free(console->live_text);
        console->live_text = json_dumps(rows, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(12));
        json_decref(rows);
    }
    call->reply->type = "application/json";
    fprintf(call->reply->body, "{\"operator\":%s,\"takes_commands\":%s,\"robots\":%s}",
            call->request->role == WEB_OPERATOR ? "true" : "false", call->request->takes_commands ? "true" : "false",
            console->live_text);
    pthread_mutex_unlock(&console->live_lock);
    return 0;
}

static int get_robot(const struct call *call, struct mfl_err *err)
{
    json_t *robot = fleet_robot(call->console->fleet, call->words[0]);
    if (!robot)
        return mfl_fail(err, -ENOENT, "the console knows no robot '%.80s'", call->words[0]);
    web_reply_json(call->reply, robot);
    return 0;
}

/* Sends the route's command to the robot's daemon, with these keys, and passes its reply on. Releases the keys. */
static int relay(const struct call *call, json_t *keys, struct mfl_err *err)
{
    const char *robot = call->words[0];
    json_t *request = mfl_request_new(call->command, robot);
    json_object_update_missing_new(request, keys);
    struct remote remote = {0};
    int status = fleet_has(call->console->fleet, robot)
                     ? daemons_reach(&call->console->daemons, robot, &remote, err)
                     : mfl_fail(err, -ENOENT, "the console knows no robot '%.80s'", robot);
    if (status == 0)
        status = remote_request(&remote, json_incref(request), err);
    if (status == 0)
        web_reply_json(call->reply, json_incref(remote.reply));
    remote_close(&remote);
    json_decref(request);
    return status;
}

static int get_versions(const struct call *call, struct mfl_err *err)
{
    return relay(call, json_object(), err);
}

static int post_command(const struct call *call, struct mfl_err *err)
{
    const struct web_request *request = call->request;
    json_error_t flaw;
    json_t *keys = request->body_size ? json_loadb(request->body, request->body_size, JSON_REJECT_DUPLICATES, &flaw)
                                      : json_object();
    if (!json_is_object(keys)) {
        mfl_err_set(err, "the body must be a JSON object: %s", keys ? "it is an array" : flaw.text);
        json_decref(keys);
        return -EINVAL;
    }
    /* Before it is sent, since a command that gets no answer may still take effect. */
    char *text = json_dumps(keys, JSON_COMPACT | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(9));
    mfl_warn("%s for %.80s from %s: %.400s", call->command, call->words[0], request->peer, text);
    free(text);
    int status = relay(call, keys, err);
    mfl_warn("%s for %.80s %s%s", call->command, call->words[0], status < 0 ? "failed: " : "is done",
             status < 0 ? err->text : "");
    return status;
}

static int read_version(const struct call *call, struct mfl_map_ref *out, struct mfl_err *err)
{
    if (mfl_map_ref_parse(call->words[0], out, err) < 0 || out->version == 0)
        return mfl_fail(err, -EINVAL, "a map is named as NAME@VERSION");
    return 0;
}

static int get_map(const struct call *call, struct mfl_err *err)
{
    struct mfl_map_ref ref;
    json_t *description;
    int status = read_version(call, &ref, err);
    if (status == 0 && (status = atlas_describe(call->console->atlas, &ref, &description, err)) == 0)
        web_reply_json(call->reply, description);
    return status;
}

static int get_changes(const struct call *call, struct mfl_err *err)
{
    struct mfl_map_ref ref;
    int status = read_version(call, &ref, err);
    if (status == 0)
        web_reply_json(call->reply, fleet_changes(call->console->fleet, &ref));
    return status;
}

static bool parse_index(const char *text, int *out)
{
    char *end;
    long number = strtol(text, &end, 10);
    *out = (int)number;
    return end != text && !*end && number == *out;
}

static int get_tile(const struct call *call, struct mfl_err *err)
{
    struct mfl_map_ref ref;
    struct tile_address address = {.layer = call->words[2]};
    if (!parse_index(call->words[1], &address.storey) || !parse_index(call->words[3], &address.zoom) ||
        !parse_index(call->words[4], &address.column) || !parse_index(call->words[5], &address.row))
        return mfl_fail(err, -EINVAL, "a tile's storey, zoom, column and row are whole numbers");
    int status = read_version(call, &ref, err);
    if (status == 0 && (status = atlas_draw(call->console->atlas, &ref, address, call->reply->body, err)) == 0) {
        call->reply->type = "image/png";
        call->reply->lasting = true;
    }
    return status;
}

static const struct route {
    const char *pattern;
    int (*answer)(const struct call *call, struct mfl_err *err);
    const char *command;
} routes[] = {
    {"/metrics", get_metrics},
    {"/api/live", get_live},
    {"/api/robots", get_statuses},
    {"/api/robots/*", get_robot},
    {"/api/robots/*/maps", get_versions, "list_maps"},
    {"/api/robots/*/set_pose", post_command, "set_pose"},
    {"/api/robots/*/relocalize", post_command, "relocalize"},
    {"/api/robots/*/use_map", post_command, "use_map"},
    {"/api/maps/*", get_map},
    {"/api/maps/*/changes", get_changes},
    {"/api/maps/*/*/*/*/*/*", get_tile},
};

/* Cuts a path that fits the pattern at its slashes. */
static void take_words(const char *pattern, char *path, const char **words)
{
    for (; pattern; pattern = strchr(pattern + 1, '/')) {
        *path++ = '\0';
        if (pattern[1] == '*')
            *words++ = path;
        path += strcspn(path, "/");
    }
}

void routes_answer(void *context, const struct web_request *request, struct web_reply *reply)
{
    struct console *console = context;
    for (size_t i = 0; !request->post && i < console->assets.count; i++)
        if (strcmp(console->assets.items[i].path, request->path) == 0) {
            send_asset(console, &console->assets.items[i], request->role, reply);
            return;
        }
    const struct route *route = routes;
    while (route < routes + COUNT(routes) && fnmatch(route->pattern, request->path, FNM_PATHNAME) != 0)
        route++;
    if (request->role == WEB_STRANGER) {
        web_reply_error(reply, 401, "denied", "the token is missing or wrong");
    } else if (route == routes + COUNT(routes)) {
        web_reply_error(reply, 404, "not_found", "there is nothing at this path");
    } else if (request->post != (route->answer == post_command)) {
        web_reply_error(reply, 405, "bad_request", request->post ? "this path takes GET" : "this path takes POST");
    } else {
        struct call call = {console, request, route->command, .reply = reply};
        struct mfl_err err;
        char *path = mfl_strdup(request->path);
        take_words(route->pattern, path, call.words);
        int status = route->answer(&call, &err);
        if (status < 0)
            send_failure(reply, status, &err);
        free(path);
    }
}
