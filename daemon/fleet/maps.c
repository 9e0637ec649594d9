/* Getting each robot onto its map. */
#include <string.h>

#include "daemon/base/log.h"
#include "daemon/fleet/fleet.h"
#include "proto/base/memory.h"

struct wanted_map {
    struct mfl_map_ref ref;
    struct loaded_map loaded; /* None if it would not load. */
    int code;
    struct mfl_err err;
};

struct map_job {
    struct fleet *fleet;
    enum map_round round;
    struct waiter waiter;
    char *database;
    MFL_ARRAY(struct wanted_map) maps;
};

/* With no name where there is none. */
static struct mfl_map_ref map_wanted_by(const struct member *member)
{
    struct mfl_map_ref ref = member->chosen;
    struct mfl_err ignored; /* The configuration has been checked. */
    if (!*ref.name && member->config->map)
        mfl_map_ref_parse(member->config->map, &ref, &ignored);
    return ref;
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
    int code = choice->hint ? member_switch_map(member, choice->map, choice->hint, "command", err) : 0;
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
        !same_ref(&member->saved.chosen, &member->chosen)) {
        member->saved.chosen = member->chosen;
        fleet_remember(choosing->fleet, member, true);
        saver_save(choosing->fleet->saver, (struct waiter){0}); /* The refused choice may have reached the disk. */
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
    member->saved.chosen = *choice.ref;
    member->choices_out++;
    fleet_remember(fleet, member, true);
    struct choosing *choosing = mfl_alloc(1, sizeof *choosing);
    *choosing = (struct choosing){fleet, choice, waiter};
    saver_save(fleet->saver, (struct waiter){finish_choosing, choosing});
}

static struct wanted_map *find_wanted(const struct map_job *job, const struct mfl_map_ref *ref)
{
    for (size_t i = 0; i < job->maps.count; i++) {
        struct wanted_map *wanted = &job->maps.items[i];
        if (same_ref(&wanted->ref, ref))
            return wanted;
    }
    return NULL;
}

static bool takes_part(const struct member *member, enum map_round round)
{
    return round != MAPS_AWAITED || member->waits_for_map;
}

static int load_wanted(void *context, struct mfl_err *err)
{
    (void)err;
    struct map_job *job = context;
    for (size_t i = 0; i < job->maps.count; i++) {
        struct wanted_map *wanted = &job->maps.items[i];
        wanted->code = map_cache_load(job->fleet->maps, job->database, &wanted->ref, &wanted->loaded, &wanted->err);
    }
    return 0;
}

static void wait_for_map(struct member *member, const struct wanted_map *wanted)
{
    struct mfl_err advice;
    mfl_err_set(&advice, "waiting for map %s: %s%s", wanted->ref.name, wanted->err.text,
                wanted->code == -EACCES   ? "" /* The store has named the mend. */
                : wanted->code == -ENOENT ? "; make it with `mflctl map build`, or send it with `mflctl push`"
                                          : "; see `mflctl map verify`, or choose another with `mflctl use-map`");
    robot_lacks_map(member->robot, advice.text);
    member->waits_for_map = true;
}

/* What a robot wants is looked up afresh, since a command may have come in between. */
static void apply_to(const struct map_job *job, struct member *member)
{
    static const char *const reasons[] = {
        [MAPS_AT_START] = "start", [MAPS_AT_RELOAD] = "reload", [MAPS_AWAITED] = "available"};
    struct mfl_map_ref ref = map_wanted_by(member);
    const struct wanted_map *wanted = find_wanted(job, &ref);
    if (wanted && !wanted->loaded.map) {
        wait_for_map(member, wanted);
    } else if (wanted && wanted->loaded.map != member->loaded.map) {
        member_take_map(member, &wanted->loaded, reasons[job->round]);
    } else if (wanted || !*ref.name) {
        member->waits_for_map = false;
        robot_lacks_map(member->robot, member->loaded.map
                                           ? ""
                                           : "no map is configured; set `map`, or choose one with `mflctl use-map`");
    }
    fleet_attach(job->fleet, member);
}

static void apply_maps(void *context, int code, const struct mfl_err *err)
{
    struct map_job *job = context;
    struct fleet *fleet = job->fleet;
    fleet->map_rounds_out--;
    for (size_t i = 0; !code && i < fleet->count; i++)
        if (takes_part(&fleet->members[i], job->round))
            apply_to(job, &fleet->members[i]);
    for (size_t i = 0; i < job->maps.count; i++)
        mfl_map_release(&job->maps.items[i].loaded.map);
    waiter_tell(job->waiter, code, err);
    free(job->maps.items);
    free(job->database);
    free(job);
}

static struct stat look_at(const char *database)
{
    struct stat status;
    return stat(database, &status) == 0 ? status : (struct stat){0};
}

void fleet_load_maps(struct fleet *fleet, enum map_round round, struct waiter waiter)
{
    struct map_job *job = mfl_alloc(1, sizeof *job);
    *job = (struct map_job){fleet, round, waiter, mfl_strdup(fleet->config->database)};
    for (size_t i = 0; i < fleet->count; i++) {
        struct mfl_map_ref ref = map_wanted_by(&fleet->members[i]);
        if (*ref.name && takes_part(&fleet->members[i], round) && !find_wanted(job, &ref))
            *MFL_PUSH(&job->maps) = (struct wanted_map){ref};
    }
    fleet->database_seen = look_at(job->database);
    fleet->map_rounds_out++;
    jobs_post(fleet->jobs, THREAD_MAPS, load_wanted, apply_maps, job);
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
