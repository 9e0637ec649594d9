#include "client/mflctl/web/fleet.h"

#include <pthread.h>
#include <string.h>

#include "client/mflctl/live/robots.h"
#include "client/mflctl/show.h"
#include "client/mflctl/web/changes.h"
#include "proto/base/clock.h"
#include "proto/wire/bus.h"
#include "proto/wire/document.h"

#define SILENT_S 3.0      /* With nothing at all from a robot. */
#define STALLED_S 1.5     /* With no sign of a new pose. The status, which is one such sign, comes every second. */
#define LATE_S 3.0        /* Of backlog on the way, past which even a new pose is no news. */
#define CLOCK_DRIFT 0.001 /* More than any two clocks differ in rate. */
#define HISTORY_S 300
#define MOST_EVENTS 100

/* The newest word on where a robot is. Without an estimate, the place is the last one on that map, or NaN. */
struct sighting {
    double made_s;
    uint64_t seq;
    enum mfl_state state;
    char reason[MFL_NAME_SIZE];
    struct mfl_map_ref map;
    uint32_t resets;
    struct vec3 position_m;
    double yaw_rad, bound_m;
};

/* The worst of one second. */
struct moment {
    int64_t second;
    float bound_m, misfit;
    enum mfl_state state;
};

/* How late a robot's messages come. Its clock need not agree with this one: the quickest status so far is the measure.
 */
struct backlog {
    double stamp_s, least_transit_s, late_s;
};

struct robot {
    char name[MFL_NAME_SIZE];
    double heard_s, pose_heard_s;
    struct sighting last;
    struct backlog backlog;
    struct moment history[HISTORY_S]; /* By second, modulo its length. */
    json_t *events, *faults;
};

struct fleet {
    pthread_mutex_t lock;
    MFL_ARRAY(struct robot *) robots;
    json_t *places;   /* By name: the index into robots. */
    json_t *statuses; /* By name, with `heard_s`. Never changed once here, so they may be read outside the lock. */
    change_list changes;
    size_t ignored;
};

struct fleet *fleet_create(void)
{
    struct fleet *fleet = mfl_alloc(1, sizeof *fleet);
    *fleet = (struct fleet){PTHREAD_MUTEX_INITIALIZER, .places = json_object(), .statuses = json_object()};
    return fleet;
}

void fleet_destroy(struct fleet *fleet)
{
    if (!fleet)
        return;
    for (size_t i = 0; i < fleet->robots.count; i++) {
        json_decref(fleet->robots.items[i]->events);
        json_decref(fleet->robots.items[i]->faults);
        free(fleet->robots.items[i]);
    }
    json_decref(fleet->places);
    json_decref(fleet->statuses);
    free(fleet->robots.items);
    free(fleet->changes.items);
    free(fleet);
}

static struct robot *find(const struct fleet *fleet, const char *name)
{
    const json_t *place = json_object_get(fleet->places, name);
    return place ? fleet->robots.items[json_integer_value(place)] : NULL;
}

/* NULL when the fleet is full. */
static struct robot *find_or_add(struct fleet *fleet, const char *name)
{
    struct robot *robot = find(fleet, name);
    if (robot || fleet->robots.count == FLEET_MAX_ROBOTS)
        return robot;
    robot = mfl_alloc(1, sizeof *robot);
    snprintf(robot->name, sizeof robot->name, "%s", name);
    robot->heard_s = robot->pose_heard_s = -INFINITY;
    robot->last = (struct sighting){-INFINITY, .position_m = {NAN, NAN, NAN}, .yaw_rad = NAN, .bound_m = NAN};
    robot->backlog.stamp_s = NAN;
    robot->events = json_array();
    json_object_set_new(fleet->places, name, json_integer((json_int_t)fleet->robots.count));
    json_object_set_new(fleet->statuses, name, json_object());
    return *MFL_PUSH(&fleet->robots) = robot;
}

void fleet_expect(struct fleet *fleet, const char *robot)
{
    pthread_mutex_lock(&fleet->lock);
    find_or_add(fleet, robot);
    pthread_mutex_unlock(&fleet->lock);
}

static struct moment *moment_at(struct robot *robot, double now_s)
{
    int64_t second = (int64_t)now_s;
    struct moment *moment = &robot->history[second % HISTORY_S];
    if (moment->second != second)
        *moment = (struct moment){second, NAN, NAN, robot->last.state};
    return moment;
}

static void sight(struct robot *robot, const struct mfl_pose_message *message, double age_s, double now_s)
{
    const struct mfl_pose *pose = &message->pose;
    struct sighting *last = &robot->last;
    if (pose->has_estimate) {
        last->position_m = pose->body.position_m;
        last->yaw_rad = quat_yaw(pose->body.attitude);
    } else if (strcmp(last->map.name, message->map) != 0) {
        last->position_m = (struct vec3){NAN, NAN, NAN};
    }
    last->made_s = now_s - age_s;
    last->seq = message->seq;
    last->state = pose->state;
    last->resets = pose->resets;
    last->bound_m = pose->bound_m;
    last->map.version = (int)MFL_MIN(message->map_version, MFL_MAX_MAP_VERSION);
    memcpy(last->map.name, message->map, MFL_NAME_SIZE);
    memcpy(last->reason, message->reason, MFL_NAME_SIZE);
    if (age_s > STALLED_S)
        return;
    struct moment *moment = moment_at(robot, now_s);
    moment->bound_m = fmaxf(moment->bound_m, (float)pose->bound_m);
    if (pose->state != MFL_TRACKING)
        moment->state = pose->state;
}

static double count_at(const json_t *object, const char *key)
{
    return fmin(fmax(json_number_at(object, key), 0), 0x1p53);
}

/* A status repeats the last pose, which is all there is to go by for a robot that stopped before the console came. */
static void sight_by_status(struct robot *robot, const json_t *status, double now_s)
{
    const json_t *input = json_object_get(status, "input");
    struct mfl_pose_message message = {.seq = (uint64_t)count_at(input, "poses"),
                                       .map_version = (uint32_t)fmin(count_at(status, "map_version"), UINT32_MAX)};
    struct mfl_pose *pose = &message.pose;
    struct vec3 *p = &pose->body.position_m;
    struct quat *q = &pose->body.attitude;
    pose->has_estimate = json_unpack((json_t *)status, "{s[FFF] s[FFFF]}", "p", &p->x, &p->y, &p->z, "q", &q->x, &q->y,
                                     &q->z, &q->w) == 0;
    pose->bound_m = json_number_at(status, "bound_m");
    pose->resets = (uint32_t)fmin(count_at(status, "resets"), UINT32_MAX);
    struct mfl_err ignored;
    if (mfl_name_check("map", json_text_at(status, "map"), &ignored) == 0)
        snprintf(message.map, sizeof message.map, "%s", json_text_at(status, "map"));
    if (mfl_name_check("reason", json_text_at(status, "reason"), &ignored) == 0)
        snprintf(message.reason, sizeof message.reason, "%s", json_text_at(status, "reason"));

    /* Frames that flow prove nothing if no pose comes of them. */
    bool advanced = mfl_state_from_name(json_text_at(status, "state"), &pose->state) &&
                    strcmp(json_text_at(input, "state"), "flowing") == 0 && message.seq != robot->last.seq;
    sight(robot, &message, advanced ? fmax(json_number_at(input, "age_s"), 0) : INFINITY, now_s);
}

/* A new array of phrases such as "m4 frozen". */
static json_t *list_faults(const json_t *status)
{
    json_t *faults = json_array(), *part;
    const char *name;
    size_t i;
    json_object_foreach(json_object_get(status, "inputs"), name, part)
    {
        const char *health = json_text_at(part, "health");
        if (strcmp(health, "ok") != 0 && strcmp(health, "absent") != 0)
            json_array_append_new(faults, json_sprintf("%.63s %.63s", name, health));
    }
    json_array_foreach(json_object_get(status, "sensors"), i, part)
    {
        const char *health = json_text_at(part, "health");
        if (strcmp(health, "ok") != 0)
            json_array_append_new(faults, json_sprintf("%.63s %.63s", json_text_at(part, "name"), health));
    }
    return faults;
}

static void time_status(struct backlog *backlog, double stamp_s, double now_s)
{
    /* A stamp that steps back is a clock that was set, for a backlog keeps its order. */
    double transit_s = now_s - stamp_s, step_s = stamp_s - backlog->stamp_s;
    double least_s = step_s >= 0 ? fmin(backlog->least_transit_s + CLOCK_DRIFT * step_s, transit_s) : transit_s;
    *backlog = (struct backlog){stamp_s, least_s, transit_s - least_s};
}

static void take_status(struct fleet *fleet, struct robot *robot, json_t *status, double now_s)
{
    json_object_set_new(status, "heard_s", json_real(now_s));
    json_object_set(fleet->statuses, robot->name, status);
    json_decref(robot->faults);
    robot->faults = list_faults(status);
    time_status(&robot->backlog, json_number_at(status, "time"), now_s);
    if (now_s - robot->pose_heard_s > STALLED_S)
        sight_by_status(robot, status, now_s);
    const struct sighting *last = &robot->last;
    if (now_s - last->made_s > STALLED_S)
        return;
    moment_at(robot, now_s)->misfit = (float)json_number_at(status, "misfit");
    /* An offset says something of the map only where the place itself is not in doubt. */
    double change_ut = json_number_at(status, "field_change_ut");
    if ((last->state == MFL_TRACKING || strcmp(last->reason, mfl_reason_name(MFL_REASON_FIELD_CHANGED)) == 0) &&
        isfinite(change_ut) && vec3_is_finite(last->position_m))
        changes_report(&fleet->changes, &last->map, last->position_m, change_ut, now_s);
}

static void take_event(struct robot *robot, json_t *event)
{
    if (json_array_size(robot->events) == MOST_EVENTS)
        json_array_remove(robot->events, 0);
    json_array_append_new(robot->events,
                          json_pack("{so ss ss ss}", "time", json_known(json_number_at(event, "time")), "event",
                                    json_text_at(event, "event"), "reason", json_text_at(event, "reason"), "message",
                                    json_text_at(event, "message")));
}

void fleet_take(struct fleet *fleet, const struct mfl_message *message)
{
    struct mfl_pose_message pose;
    struct mfl_err ignored;
    json_t *document = NULL;
    bool is_pose = message->kind == MFL_TOPIC_POSE;
    int status = is_pose ? mfl_pose_decode(message->payload, &pose, &ignored)
                         : mfl_document_decode(message->payload, MFL_MAX_REQUEST_VALUES, &document, &ignored);
    double now_s = mfl_monotonic_s();

    pthread_mutex_lock(&fleet->lock);
    struct robot *robot = status < 0 ? NULL : find_or_add(fleet, message->robot);
    if (!robot) {
        fleet->ignored++;
    } else if (is_pose) {
        robot->heard_s = robot->pose_heard_s = now_s;
        sight(robot, &pose, 0, now_s);
    } else if (message->kind == MFL_TOPIC_STATUS) {
        robot->heard_s = now_s;
        take_status(fleet, robot, document, now_s);
    } else {
        take_event(robot, document);
    }
    pthread_mutex_unlock(&fleet->lock);
    if (status == 0)
        json_decref(document);
}

size_t fleet_ignored_messages(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    size_t count = fleet->ignored;
    pthread_mutex_unlock(&fleet->lock);
    return count;
}

bool fleet_has(struct fleet *fleet, const char *robot)
{
    pthread_mutex_lock(&fleet->lock);
    bool found = find(fleet, robot) != NULL;
    pthread_mutex_unlock(&fleet->lock);
    return found;
}

bool fleet_user_of(struct fleet *fleet, const struct mfl_map_ref *map, size_t index, char robot[MFL_NAME_SIZE])
{
    bool found = false;
    double now_s = mfl_monotonic_s();
    pthread_mutex_lock(&fleet->lock);
    for (size_t i = 0; !found && i < fleet->robots.count; i++) {
        const struct robot *user = fleet->robots.items[i];
        found = now_s - user->heard_s < SILENT_S && user->last.map.version == map->version &&
                strcmp(user->last.map.name, map->name) == 0 && index-- == 0;
        memcpy(robot, user->name, MFL_NAME_SIZE);
    }
    pthread_mutex_unlock(&fleet->lock);
    return found;
}

json_t *fleet_statuses(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    json_t *statuses = json_copy(fleet->statuses);
    pthread_mutex_unlock(&fleet->lock);
    json_t *list = robots_take_stock(statuses, SILENT_S);
    json_decref(statuses);
    return list;
}

static const char *state_now(const struct robot *robot, double now_s)
{
    if (now_s - robot->heard_s > SILENT_S)
        return "silent";
    if (now_s - robot->last.made_s > STALLED_S || robot->backlog.late_s > LATE_S)
        return robot->last.seq ? "stalled" : "waiting";
    return mfl_state_name(robot->last.state);
}

static json_t *to_the_thousandth(double value)
{
    return json_known(round(value * 1000) / 1000);
}

static json_t *describe(const struct fleet *fleet, const struct robot *robot, bool with_status, double now_s)
{
    const struct sighting *last = &robot->last;
    json_t *status = json_object_get(fleet->statuses, robot->name);
    json_t *row = json_pack("{ss ss ss so sI sI}", "robot", robot->name, "state", state_now(robot, now_s), "reason",
                            last->reason, "age_s", to_the_thousandth(now_s - robot->heard_s), "seq",
                            (json_int_t)(last->seq & INT64_MAX), "resets", (json_int_t)last->resets);
    if (*last->map.name) {
        json_object_set_new(row, "map", json_string(last->map.name));
        json_object_set_new(row, "map_version", json_integer(last->map.version));
    }
    if (vec3_is_finite(last->position_m) && isfinite(last->yaw_rad))
        json_object_set_new(row, "pose",
                            json_pack("[oooo]", to_the_thousandth(last->position_m.x),
                                      to_the_thousandth(last->position_m.y), to_the_thousandth(last->position_m.z),
                                      to_the_thousandth(last->yaw_rad)));
    if (isfinite(last->bound_m))
        json_object_set_new(row, "bound_m", to_the_thousandth(last->bound_m));
    /* A status may be a second older than the pose, and its advice meant for another state. */
    bool advice_holds = strcmp(json_text_at(status, "state"), mfl_state_name(last->state)) == 0;
    if (robot->backlog.late_s > LATE_S)
        json_object_set_new(
            row, "advice",
            json_sprintf("its messages come %.0f s late: the network cannot keep up", robot->backlog.late_s));
    else if (advice_holds && *json_text_at(status, "advice"))
        json_object_set(row, "advice", json_object_get(status, "advice"));
    if (json_array_size(robot->faults) > 0)
        json_object_set(row, "faults", robot->faults);
    if (with_status)
        json_object_set(row, "status", status);
    return row;
}

json_t *fleet_live(struct fleet *fleet, bool with_status)
{
    json_t *list = json_array();
    pthread_mutex_lock(&fleet->lock);
    double now_s = mfl_monotonic_s();
    for (size_t i = 0; i < fleet->robots.count; i++)
        json_array_append_new(list, describe(fleet, fleet->robots.items[i], with_status, now_s));
    pthread_mutex_unlock(&fleet->lock);
    return list;
}

static json_t *describe_history(const struct robot *robot, int64_t now)
{
    json_t *list = json_array();
    for (int64_t second = MFL_MAX(now - HISTORY_S + 1, 1); second <= now; second++) {
        const struct moment *moment = &robot->history[second % HISTORY_S];
        if (moment->second == second)
            json_array_append_new(list,
                                  json_pack("[Isoo]", (json_int_t)(now - second), mfl_state_name(moment->state),
                                            to_the_thousandth(moment->bound_m), to_the_thousandth(moment->misfit)));
    }
    return list;
}

json_t *fleet_robot(struct fleet *fleet, const char *name)
{
    json_t *row = NULL;
    pthread_mutex_lock(&fleet->lock);
    double now_s = mfl_monotonic_s();
    const struct robot *robot = find(fleet, name);
    if (robot) {
        row = describe(fleet, robot, true, now_s);
        json_object_set_new(row, "history", describe_history(robot, (int64_t)now_s));
        json_object_set_new(row, "events", json_copy(robot->events));
    }
    pthread_mutex_unlock(&fleet->lock);
    return row;
}

json_t *fleet_changes(struct fleet *fleet, const struct mfl_map_ref *map)
{
    pthread_mutex_lock(&fleet->lock);
    json_t *list = changes_of(&fleet->changes, map, mfl_monotonic_s());
    pthread_mutex_unlock(&fleet->lock);
    return list;
}
