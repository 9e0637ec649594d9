/* Who is in the fleet, and looking after them from second to second. */
#include "daemon/service/fleet/fleet.h"

#include <string.h>

#include "daemon/service/changes.h"
#include "daemon/service/threads/log.h"
#include "proto/base/memory.h"

/* Smaller changes are not worth a write, so a parked robot spares its flash memory. */
#define SAVE_STEP_M 0.05
#define SAVE_STEP_RAD 0.02
#define SAVE_STEP_UT 0.1

struct member *fleet_find(const struct fleet *fleet, const char *name)
{
    for (size_t i = 0; i < fleet->count; i++)
        if (strcmp(fleet->members[i].config->name, name) == 0)
            return &fleet->members[i];
    return NULL;
}

static bool differ_much(const struct robot_findings *a, const struct robot_findings *b, size_t sensor_count)
{
    for (size_t i = 0; i < sensor_count; i++)
        if (vec3_distance(a->biases_ut[i], b->biases_ut[i]) > SAVE_STEP_UT)
            return true;
    if (!a->has_pose || !b->has_pose)
        return a->has_pose != b->has_pose;
    struct vec3 step_m = vec3_sub(a->pose.position_m, b->pose.position_m);
    struct vec3 turn_rad = quat_log(quat_mul(a->pose.attitude, quat_inverse(b->pose.attitude)));
    return hypot(step_m.x, step_m.y) > SAVE_STEP_M || fabs(step_m.z) > SAVE_STEP_M ||
           vec3_norm(turn_rad) > SAVE_STEP_RAD;
}

void fleet_remember(struct fleet *fleet, struct member *member, bool always)
{
    struct memo now = member->memo;
    if (member->map) { /* Until then, what was saved earlier is still the best there is. */
        robot_findings(member->robot, &now.findings);
        memcpy(now.pose_map, member->map->version.ref.name, sizeof now.pose_map);
    }
    if (!always && !differ_much(&now.findings, &member->memo.findings, member->config->rig.sensor_count))
        return;
    member->memo = now;
    saver_note(fleet->saver, member->config->name, memo_write(&now, member->config));
}

void fleet_attach(struct fleet *fleet, struct member *member)
{
    struct mfl_err err;
    if (member->attached)
        return;
    member->attached = bus_attach(fleet->bus, member->robot, member->config, &err) == 0;
    if (member->attached && member->config->aid_input) {
        struct mfl_robot_config aids = *member->config;
        aids.input = aids.aid_input;
        aids.serial_device = NULL;
        if (bus_attach(fleet->bus, member->robot, &aids, &err))
            robot_note_fault(member->robot, 0, err.text);
    }
    if (!member->attached)
        robot_note_fault(member->robot, 0, err.text);
}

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

/* By way of the lane of the `record` commands, which may still be using the robot. The member keeps its map. */
static void dismiss(struct fleet *fleet, struct member *member)
{
    bus_detach(fleet->bus, member->robot);
    fleet_remember(fleet, member, true);
    chores_post(fleet->chores, LANE_DISK, end_recording, release_robot, member->robot);
    member->robot = NULL;
}

static struct member enlist(struct fleet *fleet, const struct mfl_robot_config *config)
{
    struct member member = {config, robot_create(config, fleet->pool, fleet->outbox)};
    memo_read(saver_recall(fleet->saver, config->name), config, &member.memo);
    member.chosen = member.memo.chosen;
    robot_set_biases(member.robot, member.memo.findings.biases_ut);
    return member;
}

static struct member carry_over(struct fleet *fleet, struct member *old, const struct mfl_robot_config *config)
{
    struct member member = *old;
    if (old->robot) {
        member.config = config;
        *old = (struct member){old->config};
    } else {
        member = enlist(fleet, config);
        member.chosen = old->chosen;
        member.choices_out = old->choices_out;
        if (old->map) {
            member_take_map(&member, old->map, "reload");
            fleet_attach(fleet, &member);
        }
    }
    if (!same_text(old->config->map, config->map)) {
        member.chosen = member.memo.chosen = (struct mfl_map_ref){0};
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
            dismiss(fleet, old);
    }
    struct member *members = mfl_alloc(config->robot_count, sizeof *members);
    for (size_t i = 0; i < config->robot_count; i++) {
        struct member *old = fleet_find(fleet, config->robots[i].name);
        members[i] = old ? carry_over(fleet, old, &config->robots[i]) : enlist(fleet, &config->robots[i]);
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
        library_return(&fleet->members[i].map);
    }
    free(fleet->members);
    fleet->members = NULL;
    fleet->count = 0;
}

void fleet_tick(struct fleet *fleet)
{
    for (size_t i = 0; i < fleet->count; i++) {
        robot_watch_input(fleet->members[i].robot);
        fleet_remember(fleet, &fleet->members[i], false);
    }
    saver_save(fleet->saver, (struct waiter){0});
    fleet_keep_stretches(fleet);
    fleet_watch_database(fleet);
}

void fleet_publish_status(const struct fleet *fleet)
{
    for (size_t i = 0; i < fleet->count; i++)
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
        if (!member->map)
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
