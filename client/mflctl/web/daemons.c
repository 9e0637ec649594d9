#include "client/mflctl/web/daemons.h"

#include "proto/base/clock.h"

#define CHECK_S 2.0 /* Between looks at the connections, for the log. */
#define ANSWER_S 20.0
#define MOST_AT_ONCE 20000 /* From one source, so that a flood there leaves time for the others. */

struct source {
    struct mfl_link link;
    int logged_status;
};

static struct mfl_security security_for(const struct daemons *daemons, const struct roster_entry *entry)
{
    struct mfl_security security = daemons->security;
    if (entry && entry->server_key)
        security.server_key = entry->server_key;
    return security;
}

static int subscribe(struct daemons *daemons, const char *endpoint, struct mfl_security security, struct mfl_err *err)
{
    for (size_t i = 0; i < daemons->sources.count; i++)
        if (strcmp(daemons->sources.items[i]->link.endpoint, endpoint) == 0)
            return 0;
    struct source *source = *MFL_PUSH(&daemons->sources) = mfl_alloc(1, sizeof *source);
    struct mfl_link *link = &source->link;
    int status = mfl_link_open(link, MFL_LINK_BUS, endpoint, &security, 0, err);
    if (status == -EPERM)
        mfl_err_set(err, "%s is beyond this machine: give --key and --server-key, or else --insecure", endpoint);
    if (status < 0)
        return status;
    mfl_socket_subscribe(&link->socket, MFL_TOPIC_POSE, NULL);
    mfl_socket_subscribe(&link->socket, MFL_TOPIC_EVENT, NULL);
    mfl_socket_subscribe(&link->socket, MFL_TOPIC_STATUS, NULL);
    return 0;
}

/* The option's own, or else the configuration's, or else `usual`, which may be NULL. Release with free(). */
static int choose_endpoint(const char *given, const struct mfl_endpoints *configured, const char *usual, char **out,
                           struct mfl_err *err)
{
    if (given && mfl_endpoint_check(given, MFL_CONNECT, err) < 0)
        return -MFL_EUSAGE;
    *out = given        ? mfl_strdup(given)
           : configured ? remote_endpoint_among(configured)
           : usual      ? mfl_strdup(usual)
                        : NULL;
    return 0;
}

int daemons_open(struct daemons *daemons, const struct mfl_args *args, struct fleet *fleet, struct mfl_err *err)
{
    *daemons = (struct daemons){.security = remote_security(args), .next_check_s = mfl_deadline_s(CHECK_S)};
    const char *path = mfl_arg(args, "config"), *given = mfl_arg(args, "publish"), *roster = mfl_arg(args, "fleet");
    int status = path ? mfl_config_read(path, &daemons->config, err) : 0;
    if (status < 0)
        return status;
    const struct mfl_config *config = daemons->config;
    bool local = !given && !roster;
    char *publish = NULL;
    status =
        choose_endpoint(given, config ? &config->publish : NULL, local ? MFL_DEFAULT_PUBLISH : NULL, &publish, err);
    if (status == 0)
        status = choose_endpoint(mfl_arg(args, "control"), config ? &config->control : NULL,
                                 local ? MFL_DEFAULT_CONTROL : NULL, &daemons->control, err);
    if (status == 0)
        status = roster_read(&daemons->roster, roster, publish ? NULL : "publish", err);
    if (status == 0 && daemons->roster.count > FLEET_MAX_ROBOTS)
        status = mfl_fail(err, -EFBIG, "%s lists more than %d robots", roster, FLEET_MAX_ROBOTS);
    if (status == 0 && publish)
        status = subscribe(daemons, publish, daemons->security, err);
    for (size_t i = 0; status == 0 && i < daemons->roster.count; i++) {
        const struct roster_entry *entry = &daemons->roster.items[i];
        fleet_expect(fleet, entry->robot);
        if (!publish)
            status = subscribe(daemons, entry->publish, security_for(daemons, entry), err);
    }
    for (size_t i = 0; config && i < config->robot_count; i++)
        fleet_expect(fleet, config->robots[i].name);
    free(publish);
    return status;
}

void daemons_close(struct daemons *daemons)
{
    for (size_t i = 0; i < daemons->sources.count; i++) {
        mfl_link_close(&daemons->sources.items[i]->link);
        free(daemons->sources.items[i]);
    }
    free(daemons->sources.items);
    free(daemons->control);
    roster_free(&daemons->roster);
    mfl_config_free(&daemons->config);
}

static void log_change(struct source *source)
{
    struct mfl_err why;
    int status = mfl_link_explain(&source->link, &why);
    if (status != source->logged_status)
        mfl_warn("%s%s", status < 0 ? "" : "connected to ", status < 0 ? why.text : source->link.endpoint);
    source->logged_status = status;
}

void daemons_drain(struct daemons *daemons, struct fleet *fleet)
{
    struct mfl_message message;
    struct mfl_err ignored;
    bool checking = mfl_time_left_s(daemons->next_check_s) == 0;
    if (checking)
        daemons->next_check_s = mfl_deadline_s(CHECK_S);
    for (size_t i = 0; i < daemons->sources.count; i++) {
        struct source *source = daemons->sources.items[i];
        for (int n = 0; n < MOST_AT_ONCE && mfl_link_next(&source->link, 0, &message, &ignored) == 0; n++)
            fleet_take(fleet, &message);
        if (checking)
            log_change(source);
    }
}

int daemons_reach(const struct daemons *daemons, const char *robot, struct remote *out, struct mfl_err *err)
{
    const struct roster_entry *entry = NULL;
    for (size_t i = 0; i < daemons->roster.count; i++)
        if (daemons->roster.items[i].control && strcmp(daemons->roster.items[i].robot, robot) == 0)
            entry = &daemons->roster.items[i];
    *out = (struct remote){.security = security_for(daemons, entry), .timeout_s = ANSWER_S};
    if (!entry && !daemons->control)
        return mfl_fail(err, -ECONNREFUSED,
                        "the console knows no control endpoint for %s: start it with --control, or with a fleet file "
                        "that has one",
                        robot);
    return remote_connect(out, MFL_LINK_CONTROL, entry ? entry->control : daemons->control, err);
}
