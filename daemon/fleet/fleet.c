/* Who is in the fleet, and looking after them from second to second. */
#include "daemon/fleet/fleet.h"

#include <string.h>

#include "daemon/base/log.h"
#include "daemon/base/values.h"
#include "daemon/storage/stretches.h"
#include "proto/base/memory.h"

#define ROBOTS_PER_SHARE 16

static int end_recording(void *robot, struct mfl_err *err)
{
    (void)err;
    robot_stop_recording(robot);
    return 0;
}

static void release_robot(void *context, int code, const struct mfl_err *err)
{
    (void)code, (void)err;
    struct robot *robot = context;
    robot_release(&robot);
}

/* By way of the thread of the `record` commands, which may still be using the robot. The member keeps its map. */
static void remove_member(struct fleet *fleet, struct member *member)
{
    bus_detach(fleet->bus, member->robot);
    fleet_remember(fleet, member, true);
    jobs_post(fleet->jobs, THREAD_DISK, end_recording, release_robot, member->robot);
    member->robot = NULL;
}

static struct member add_member(struct fleet *fleet, const struct mfl_robot_config *config)
{
    struct member member = {config, robot_create(config, fleet->pool, fleet->outbox)};
    saved_robot_read(saver_recall(fleet->saver, config->name), config, &member.saved);
    member.chosen = member.saved.chosen;
    robot_set_biases(member.robot, member.saved.findings.biases_ut);
    return member;
}

static struct member carry_over(struct fleet *fleet, struct member *old, const struct mfl_robot_config *config)
{
    struct member member = *old;
    if (old->robot) {
        member.config = config;
        *old = (struct member){old->config};
    } else {
        member = add_member(fleet, config);
        member.chosen = old->chosen;
        member.choices_out = old->choices_out;
        if (old->loaded.map) {
            member_take_map(&member, &old->loaded, "reload");
            fleet_attach(fleet, &member);
        }
    }
    if (!same_text(old->config->map, config->map)) {
        member.chosen = member.saved.chosen = (struct mfl_map_ref){0};
        fleet_remember(fleet, &member, true);
    }
    return member;
}

void fleet_configure(struct fleet *fleet, const struct mfl_config *config)
{
    /* All who go do so first, since another may be taking over a serial port. */
    for (size_t i = 0; i < fleet->count; i++) {
        struct member *old = &fleet->members[i];
        const struct mfl_robot_config *wanted = mfl_config_robot(config, old->config->name);
        if (!wanted || !same_robot(old->config, wanted))
            remove_member(fleet, old);
    }
    struct member *members = mfl_alloc(config->robot_count, sizeof *members);
    for (size_t i = 0; i < config->robot_count; i++) {
        struct member *old = fleet_find(fleet, config->robots[i].name);
        members[i] = old ? carry_over(fleet, old, &config->robots[i]) : add_member(fleet, &config->robots[i]);
        robot_set_max_delay(members[i].robot, config->max_delay_s);
        robot_cut_stretches(members[i].robot, config->max_stretches_bytes > 0);
    }
    fleet_release(fleet);
    fleet->config = config;
    fleet->members = members;
    fleet->count = config->robot_count;
}

void fleet_release(struct fleet *fleet)
{
    for (size_t i = 0; i < fleet->count; i++) {
        robot_release(&fleet->members[i].robot);
        mfl_map_release(&fleet->members[i].loaded.map);
    }
    free(fleet->members);
    fleet->members = NULL;
    fleet->count = 0;
}

struct stretch_job {
    struct fleet *fleet;
    struct stretch *stretch;
    size_t max_bytes;
};

static int write_stretch(void *context, struct mfl_err *err)
{
    struct stretch_job *job = context;
    return stretches_keep(job->fleet->stretches_dir, job->max_bytes, job->stretch, err);
}

static void finish_stretch(void *context, int code, const struct mfl_err *err)
{
    struct stretch_job *job = context;
    struct fleet *fleet = job->fleet;
    const struct member *member = fleet_find(fleet, job->stretch->robot);
    fleet->stretches_out--;
    mfl_err_set(&fleet->stretch_error, "%s", code ? err->text : "");
    if (member && code != -ECANCELED)
        robot_announce_stretch(member->robot, code ? err->text : NULL);
    stretch_destroy(&job->stretch);
    free(job);
}

/* Takes the stretches that robots have cut to the disk. */
static void keep_stretches(struct fleet *fleet)
{
    if (fleet->stretches_out) /* A stuck disk must not fill the memory. */
        return;
    for (size_t i = 0; i < fleet->count; i++) {
        for (struct stretch *stretch; (stretch = robot_take_stretch(fleet->members[i].robot));) {
            struct stretch_job *job = mfl_alloc(1, sizeof *job);
            *job = (struct stretch_job){fleet, stretch, fleet->config->max_stretches_bytes};
            fleet->stretches_out++;
            jobs_post(fleet->jobs, THREAD_TRANSFERS, write_stretch, finish_stretch, job);
        }
    }
}

size_t fleet_shares(const struct fleet *fleet)
{
    return MFL_MAX((fleet->count + ROBOTS_PER_SHARE - 1) / ROBOTS_PER_SHARE, 1);
}

void fleet_watch(struct fleet *fleet, size_t share)
{
    for (size_t i = share % fleet_shares(fleet); i < fleet->count; i += fleet_shares(fleet)) {
        robot_watch_input(fleet->members[i].robot);
        fleet_remember(fleet, &fleet->members[i], false);
    }
}

void fleet_tick(struct fleet *fleet)
{
    saver_save(fleet->saver, (struct waiter){0});
    keep_stretches(fleet);
    map_cache_sweep(fleet->maps);
    fleet_watch_database(fleet);
}

void fleet_publish_status(const struct fleet *fleet, size_t share)
{
    for (size_t i = share % fleet_shares(fleet); i < fleet->count && bus_wants_status(fleet->bus);
         i += fleet_shares(fleet))
        robot_publish_status(fleet->members[i].robot);
}

void fleet_summarise(const struct fleet *fleet, struct mfl_err *line)
{
    if (!fleet->count) {
        mfl_err_set(line, "No robot yet: add a [robot NAME] section to %s, then reload", fleet->config->path);
        return;
    }
    size_t in_state[MFL_LOST + 1] = {0}, unmapped = 0, silent = 0;
    for (size_t i = 0; i < fleet->count; i++) {
        const struct member *member = &fleet->members[i];
        if (!member->loaded.map)
            unmapped++;
        else if (!robot_has_input(member->robot))
            silent++;
        else
            in_state[robot_state(member->robot)]++;
    }
    mfl_err_set(line, "%zu robot%s:", fleet->count, fleet->count == 1 ? "" : "s");
    const struct {
        size_t count;
        const char *words;
    } groups[] = {
        {in_state[MFL_TRACKING], "tracking"},
        {in_state[MFL_DEGRADED], "degraded"},
        {in_state[MFL_LOST], "lost"},
        {in_state[MFL_SEARCHING], "searching"},
        {silent, "without input"},
        {unmapped, "without a map (send one with mflctl push)"},
    };
    size_t length = strlen(line->text);
    for (size_t i = 0; i < COUNT(groups); i++)
        if (groups[i].count)
            length += (size_t)snprintf(line->text + length, sizeof line->text - length, " %zu %s,", groups[i].count,
                                       groups[i].words);
    line->text[length - 1] = '\0';
}
