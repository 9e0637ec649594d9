#include "client/libmfl/link.h"
#include "client/mflctl/commands.h"
#include "client/mflctl/live/fleet/peers.h"
#include "client/mflctl/live/transfer.h"
#include "client/mflctl/show.h"

int switch_robot(void *exported, struct contact *contact, const char *robot, json_t *outcome, struct mfl_err *err)
{
    /* Not activated, or the daemon's other robots would take it up at the next restart. */
    int status = contact->pushed ? 0 : transfer_push(&contact->remote, exported, false, err);
    if (status < 0)
        return status;
    if (!contact->pushed)
        contact->pushed = json_incref(contact->remote.reply);
    json_t *request = mfl_request_new("use_map", robot);
    mfl_request_add_map(request, json_text_at(contact->pushed, "map"),
                        (uint32_t)json_integer_value(json_object_get(contact->pushed, "map_version")));
    if ((status = remote_request(&contact->remote, request, err)) == 0)
        json_object_update(outcome, contact->remote.reply);
    return status;
}

static char *describe_switch(const json_t *outcome)
{
    return mfl_format("uses %s@%.0f", json_text_at(outcome, "map"), json_number_at(outcome, "map_version"));
}

static int run_rollout(const struct mfl_args *args, struct mfl_err *err)
{
    struct peers peers;
    struct exported_map exported = {.fd = -1};
    int status = peers_open(&peers, args, 1, false, err);
    if (status == 0 && (status = exported_map_open(&exported, args->operands[0], mfl_arg(args, "db"), err)) == 0)
        status = outcomes_report(args, peers_visit(&peers, switch_robot, &exported), describe_switch, err);
    exported_map_close(&exported);
    peers_close(&peers);
    return status;
}

const struct mfl_command rollout_command = {
    .name = "rollout",
    .operands = "MAP [CONTROL...]",
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .summary = "Send a map to many robots and switch them to it",
    .details = "MAP is as for push. The robots are those of --fleet, and all those of each daemon whose control "
               "endpoint is named. One that fails holds up no other and stays on its map. The report has a row for "
               "each robot, and the exit status is 1 if any failed.",
    .example = "mflctl rollout hall@3 --db maps.db --fleet fleet.conf --key alice.key",
    .options = (const struct mfl_option[]){EXPORT_OPTION, FLEET_OPTIONS, {0}},
    .run = run_rollout,
};
