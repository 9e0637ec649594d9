/* One robot of the fleet: what is saved of it, its input, and its map. */
#include <string.h>

#include "daemon/base/log.h"
#include "daemon/fleet/fleet.h"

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
    struct saved_robot now = member->saved;
    if (member->loaded.map) { /* Until then, what was saved earlier is still the best there is. */
        robot_findings(member->robot, &now.findings);
        memcpy(now.pose_map, member->loaded.version.ref.name, sizeof now.pose_map);
    }
    if (!always && !differ_much(&now.findings, &member->saved.findings, member->config->rig.sensor_count))
        return;
    member->saved = now;
    saver_note(fleet->saver, member->config->name, saved_robot_write(&now, member->config));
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

static bool has_saved_pose(const struct member *member, const struct loaded_map *map)
{
    return member->saved.findings.has_pose && strcmp(member->saved.pose_map, map->version.ref.name) == 0;
}

int member_switch_map(struct member *member, const struct loaded_map *map, const struct mfl_hint *hint,
                      const char *reason, struct mfl_err *err)
{
    bool was_saved = hint && hint->doubtful && has_saved_pose(member, map);
    int code =
        robot_use_map(member->robot, &(struct map_change){map->map, map->version.ref, hint, reason, was_saved}, err);
    if (code)
        return code;
    mfl_map_release(&member->loaded.map);
    member->loaded = (struct loaded_map){mfl_map_retain(map->map), map->version};
    member->waits_for_map = false;
    return 0;
}

/* The robot may have been moved while nobody was looking, so either pose is in doubt. */
static bool first_hint(const struct member *member, const struct loaded_map *map, struct mfl_hint *out)
{
    const struct saved_robot *saved = &member->saved;
    bool was_saved = has_saved_pose(member, map);
    *out = (struct mfl_hint){was_saved ? saved->findings.pose : member->config->initial_pose, .doubtful = true};
    return !member->loaded.map && (was_saved || member->config->has_initial_pose);
}

void member_take_map(struct member *member, const struct loaded_map *map, const char *reason)
{
    struct mfl_hint hint;
    struct mfl_err err;
    if (first_hint(member, map, &hint)) {
        if (member_switch_map(member, map, &hint, reason, &err) == 0)
            return;
        log_say((struct log_entry){LOG_WARNING, "map", member->config->name, "bad_hint"},
                "searching, since the saved or initial pose is of no use: %s", err.text);
    }
    member_switch_map(member, map, NULL, reason, &err);
}
