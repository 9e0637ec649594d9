/* Getting each robot onto its map. */
#include <string.h>

#include "daemon/service/fleet/fleet.h"
#include "daemon/service/threads/log.h"
#include "proto/base/memory.h"

struct order {
    struct mfl_map_ref ref;
    struct lent_map *map; /* NULL if it would not load. */
    int code;
    struct mfl_err err;
};

struct delivery {
    struct fleet *fleet;
    enum map_round round;
    struct waiter waiter;
    char *database;
    MFL_ARRAY(struct order) orders;
};

/* With no name where there is none. */
static struct mfl_map_ref wanted_map(const struct member *member)
{
    struct mfl_map_ref ref = member->chosen;
    struct mfl_err ignored; /* The configuration has been checked. */
    if (!*ref.name && member->config->map)
        mfl_map_ref_parse(member->config->map, &ref, &ignored);
    return ref;
}

static bool has_saved_pose(const struct member *member, const struct lent_map *map)
{
    return member->memo.findings.has_pose && strcmp(member->memo.pose_map, map->version.ref.name) == 0;
}

static int switch_map(struct member *member, struct lent_map *map, const struct mfl_hint *hint, const char *reason,
                      struct mfl_err *err)
{
    bool saved = hint && hint->doubtful && has_saved_pose(member, map);
    int code = robot_use_map(member->robot, &(struct map_change){map->map, map->version.ref, hint, reason, saved}, err);
    if (code)
        return code;
    struct lent_map *old = member->map;
    member->map = library_share(map);
    member->waits_for_map = false;
    library_return(&old);
    return 0;
}

/* The robot may have been moved while nobody was looking, so either pose is in doubt. */
static bool first_hint(const struct member *member, const struct lent_map *map, struct mfl_hint *out)
{
    const struct memo *memo = &member->memo;
    bool saved = has_saved_pose(member, map);
    *out = (struct mfl_hint){saved ? memo->findings.pose : member->config->initial_pose, .doubtful = true};
    return !member->map && (saved || member->config->has_initial_pose);
}

void member_take_map(struct member *member, struct lent_map *map, const char *reason)
{
    struct mfl_hint hint;
    struct mfl_err err;
    if (first_hint(member, map, &hint)) {
        if (switch_map(member, map, &hint, reason, &err) == 0)
            return;
        log_say((struct log_entry){LOG_WARNING, "map", member->config->name, "bad_hint"},
                "searching, since the saved or initial pose is of no use: %s", err.text);
    }
    switch_map(member, map, NULL, reason, &err);
}

static bool same_ref(const struct mfl_map_ref *a, const struct mfl_map_ref *b)
{
    return a->version == b->version && strcmp(a->name, b->name) == 0;
}

struct choosing {
    struct fleet *fleet;
    struct map_choice choice;
    struct waiter waiter;
};

static int find_chooser(const struct fleet *fleet, const char *robot, struct member **out, struct mfl_err *err)
{
    *out = fleet_find(fleet, robot);
    return *out ? 0 : mfl_fail(err, -ENOENT, "a reload has removed robot %s", robot);
}

static int obey_choice(struct member *member, const struct map_choice *choice, struct mfl_err *err)
{
    int code = choice->hint ? switch_map(member, choice->map, choice->hint, "command", err) : 0;
    if (!choice->hint)
        member_take_map(member, choice->map, "command");
    if (!code)
        member->chosen = *choice->ref;
    return code;
}

static void finish_choosing(void *context, int code, const struct mfl_err *save_err)
{
    struct choosing *choosing = context;
    struct member *member = NULL;
    struct mfl_err err;
    int found = find_chooser(choosing->fleet, choosing->choice.robot, &member, &err);
    if (code)
        mfl_err_set(&err, "the robot stays on its map, since the choice cannot be saved: %s", save_err->text);
    else
        code = found ? found : obey_choice(member, &choosing->choice, &err);
    if (member && member->choices_out && --member->choices_out == 0 &&
        !same_ref(&member->memo.chosen, &member->chosen)) {
        member->memo.chosen = member->chosen;
        fleet_remember(choosing->fleet, member, true);
    }
    waiter_tell(choosing->waiter, code, &err);
    free(choosing);
}

void fleet_choose_map(struct fleet *fleet, struct map_choice choice, struct waiter waiter)
{
    struct member *member = NULL;
    struct mfl_err err;
    int code = find_chooser(fleet, choice.robot, &member, &err);
    if (!code && choice.hint)
        code = mfl_hint_check(choice.hint, &member->config->rig, choice.map->map, &err);
    if (code) {
        waiter_tell(waiter, code, &err);
        return;
    }
    member->memo.chosen = *choice.ref;
    member->choices_out++;
    fleet_remember(fleet, member, true);
    struct choosing *choosing = mfl_alloc(1, sizeof *choosing);
    *choosing = (struct choosing){fleet, choice, waiter};
    saver_save(fleet->saver, (struct waiter){finish_choosing, choosing});
}

static struct order *find_order(const struct delivery *delivery, const struct mfl_map_ref *ref)
{
    for (size_t i = 0; i < delivery->orders.count; i++) {
        struct order *order = &delivery->orders.items[i];
        if (same_ref(&order->ref, ref))
            return order;
    }
    return NULL;
}

static bool takes_part(const struct member *member, enum map_round round)
{
    return round != MAPS_AWAITED || member->waits_for_map;
}

static int load_orders(void *context, struct mfl_err *err)
{
    (void)err;
    struct delivery *delivery = context;
    for (size_t i = 0; i < delivery->orders.count; i++) {
        struct order *order = &delivery->orders.items[i];
        order->code =
            library_borrow(delivery->fleet->library, delivery->database, &order->ref, &order->map, &order->err);
    }
    return 0;
}

static void wait_for_map(struct member *member, const struct order *order)
{
    struct mfl_err advice;
    mfl_err_set(&advice, "waiting for map %s: %s%s", order->ref.name, order->err.text,
                order->code == -EACCES   ? "" /* The store has named the mend. */
                : order->code == -ENOENT ? "; make it with `mflctl map build`, or send it with `mflctl push`"
                                         : "; see `mflctl map verify`, or choose another with `mflctl use-map`");
    robot_lacks_map(member->robot, advice.text);
    member->waits_for_map = true;
}

/* What a robot wants is looked up afresh, since a command may have come in between. */
static void deliver_to(const struct delivery *delivery, struct member *member)
{
    static const char *const reasons[] = {
        [MAPS_AT_START] = "start", [MAPS_AT_RELOAD] = "reload", [MAPS_AWAITED] = "available"};
    struct mfl_map_ref ref = wanted_map(member);
    const struct order *order = find_order(delivery, &ref);
    if (order && !order->map) {
        wait_for_map(member, order);
    } else if (order && order->map != member->map) {
        member_take_map(member, order->map, reasons[delivery->round]);
    } else if (order || !*ref.name) {
        member->waits_for_map = false;
        robot_lacks_map(member->robot,
                        member->map ? "" : "no map is configured; set `map`, or choose one with `mflctl use-map`");
    }
    fleet_attach(delivery->fleet, member);
}

static void deliver(void *context, int code, const struct mfl_err *err)
{
    struct delivery *delivery = context;
    struct fleet *fleet = delivery->fleet;
    fleet->map_rounds_out--;
    for (size_t i = 0; !code && i < fleet->count; i++)
        if (takes_part(&fleet->members[i], delivery->round))
            deliver_to(delivery, &fleet->members[i]);
    for (size_t i = 0; i < delivery->orders.count; i++)
        library_return(&delivery->orders.items[i].map);
    waiter_tell(delivery->waiter, code, err);
    free(delivery->orders.items);
    free(delivery->database);
    free(delivery);
}

static struct stat look_at(const char *database)
{
    struct stat status;
    return stat(database, &status) == 0 ? status : (struct stat){0};
}

void fleet_load_maps(struct fleet *fleet, enum map_round round, struct waiter waiter)
{
    struct delivery *delivery = mfl_alloc(1, sizeof *delivery);
    *delivery = (struct delivery){fleet, round, waiter, mfl_strdup(fleet->config->database)};
    for (size_t i = 0; i < fleet->count; i++) {
        struct mfl_map_ref ref = wanted_map(&fleet->members[i]);
        if (*ref.name && takes_part(&fleet->members[i], round) && !find_order(delivery, &ref))
            *MFL_PUSH(&delivery->orders) = (struct order){ref};
    }
    fleet->database_seen = look_at(delivery->database);
    fleet->map_rounds_out++;
    chores_post(fleet->chores, LANE_MAPS, load_orders, deliver, delivery);
}

void fleet_watch_database(struct fleet *fleet)
{
    bool awaited = false;
    for (size_t i = 0; i < fleet->count; i++)
        awaited |= fleet->members[i].waits_for_map;
    if (!awaited || fleet->map_rounds_out)
        return;
    struct stat now = look_at(fleet->config->database), *seen = &fleet->database_seen;
    if (now.st_ino != seen->st_ino || now.st_size != seen->st_size || now.st_ctim.tv_sec != seen->st_ctim.tv_sec ||
        now.st_ctim.tv_nsec != seen->st_ctim.tv_nsec)
        fleet_load_maps(fleet, MAPS_AWAITED, (struct waiter){0});
}
