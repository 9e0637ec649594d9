#include "client/libmfl/link.h"
#include "client/mflctl/commands.h"
#include "client/mflctl/live/fleet/peers.h"
#include "client/mflctl/live/transfer.h"
#include "client/mflctl/show.h"
#include "proto/file/output.h"

#define DAY_S 86400

int collection_init(struct collection *collection, const struct mfl_args *args, struct mfl_err *err)
{
    double days = 7;
    *collection = (struct collection){.map = mfl_arg(args, "map"), .most = 10};
    if ((collection->map && mfl_name_check("map", collection->map, err) < 0) ||
        mfl_arg_number(args, "max-age", 1e-6, 1e5, &days, err) < 0 ||
        mfl_arg_integer(args, "most", 1, 256, &collection->most, err) < 0)
        return -MFL_EUSAGE;
    collection->max_age_s = days * DAY_S;
    return 0;
}

static int make_folder(const char *path, struct mfl_err *err)
{
    int cause = mkdir(path, 0777) == 0 || errno == EEXIST ? 0 : errno;
    return cause ? mfl_fail(err, -cause, "cannot make the folder %s: %s", path, strerror(cause)) : 0;
}

/* The log appears last, so where it is there, all is. */
static int fetch(struct remote *remote, json_t *request, const char *log_path, const char *rig_path,
                 struct mfl_err *err)
{
    struct mfl_output log = {0}, rig = {0};
    int status = mfl_output_open(&log, log_path, err);
    if (status == 0)
        status = transfer_fetch(remote, json_incref(request), log.stream, err);
    if (status == 0 && (status = mfl_output_open(&rig, rig_path, err)) == 0) {
        fputs(json_text_at(remote->reply, "rig"), rig.stream);
        status = mfl_output_commit(&rig, err);
    }
    if (status == 0)
        status = mfl_output_commit(&log, err);
    mfl_output_discard(&log);
    return status;
}

static int take_stretch(struct remote *remote, const char *folder, const char *robot, const json_t *listed,
                        json_t *taken, struct mfl_err *err)
{
    const char *map = json_text_at(listed, "map");
    json_int_t id = json_integer_value(json_object_get(listed, "stretch"));
    char *log = mfl_format("%s/%s-%lld.csv", folder, map, id), *rig = mfl_format("%s/%s-%lld.conf", folder, map, id);
    json_auto_t *request = mfl_request_new("stretch_begin", robot);
    json_object_set_new(request, "stretch", json_integer(id));
    int status = mfl_name_check("map", map, err);
    if (status == 0)
        status = make_folder(folder, err);
    if (status == 0 && access(log, F_OK) != 0)
        status = fetch(remote, request, log, rig, err);
    if (status == 0)
        json_array_append_new(taken, json_pack("{ss ss ss sf}", "map", map, "log", log, "rig", rig, "age_s",
                                               json_number_at(listed, "age_s")));
    free(log);
    free(rig);
    return status;
}

static bool was_refused_as(const struct remote *remote, const char *code)
{
    return strcmp(json_text_at(json_object_get(remote->reply, "error"), "code"), code) == 0;
}

int collect_from_robot(void *context, struct contact *contact, const char *robot, json_t *outcome, struct mfl_err *err)
{
    const struct collection *collection = context;
    struct remote *remote = &contact->remote;
    int status = remote_request(remote, mfl_request_new("list_stretches", robot), err);
    if (was_refused_as(remote, "unknown_command")) /* An older daemon keeps none. */
        status = 0;
    json_auto_t *listed = json_incref(json_object_get(remote->reply, "stretches"));
    json_t *taken = json_array();
    json_object_set_new(outcome, "keeps", json_boolean(json_number_at(remote->reply, "max_bytes") > 0));
    json_object_set_new(outcome, "stretches", taken);
    char *folder = mfl_format("%s/%s", collection->folder, robot);
    for (size_t i = 0; status == 0 && i < json_array_size(listed) && (long)json_array_size(taken) < collection->most;
         i++) {
        const json_t *stretch = json_array_get(listed, i);
        if (json_number_at(stretch, "age_s") <= collection->max_age_s &&
            (!collection->map || strcmp(collection->map, json_text_at(stretch, "map")) == 0))
            status = take_stretch(remote, folder, robot, stretch, taken, err);
        if (was_refused_as(remote, "not_found") && status == -ENOENT) /* It has just made room for a newer one. */
            status = 0;
    }
    free(folder);
    return status;
}

char *describe_collection(const json_t *outcome)
{
    size_t count = json_array_size(json_object_get(outcome, "stretches"));
    return mfl_format(
        "%zu stretch%s%s", count, count == 1 ? "" : "es",
        json_is_true(json_object_get(outcome, "keeps")) ? "" : "; it keeps none until max_stretches_mb is set");
}

static int run_collect(const struct mfl_args *args, struct mfl_err *err)
{
    struct peers peers;
    struct collection collection = {0};
    int status = peers_open(&peers, args, 1, true, err);
    if (status == 0)
        status = collection_init(&collection, args, err);
    collection.folder = args->operands[0];
    if (status == 0 && strstr(collection.folder, "://"))
        status = mfl_fail(err, -MFL_EUSAGE, "name the folder first, and then the endpoints");
    json_auto_t *as_text = json_string(collection.folder);
    if (status == 0 && !as_text)
        status = mfl_fail(err, -MFL_EUSAGE, "the folder's name must be UTF-8");
    if (status == 0 && (status = make_folder(collection.folder, err)) == 0)
        status = outcomes_report(args, peers_visit(&peers, collect_from_robot, &collection), describe_collection, err);
    peers_close(&peers);
    return status;
}

const struct mfl_command collect_command = {
    .name = "collect",
    .operands = "FOLDER [CONTROL...]",
    .min_operands = 1,
    .max_operands = SIZE_MAX,
    .summary = "Fetch the stretches where robots found the field changed",
    .details = "Each becomes a log in FOLDER/ROBOT, with the rig that it was driven with beside it, for 'mflctl map "
               "heal' or 'mfld replay'. Those that are there already are not fetched again. The robots are as for "
               "rollout, or else those of this machine's daemon. The key must be an operator's.",
    .example = "mflctl collect stretches --fleet fleet.conf --key alice.key",
    .options =
        (const struct mfl_option[]){
            {"map", "NAME", "Only those driven on this map"}, COLLECTION_OPTIONS, FLEET_OPTIONS, {0}},
    .run = run_collect,
};
