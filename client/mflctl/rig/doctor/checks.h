/* The doctor's examinations, one to a file. */
#pragma once

#include "client/mflctl/rig/doctor/account.h"
#include "client/mflctl/rig/doctor/findings.h"
#include "proto/cli/cli.h"
#include "proto/config/config.h"

void check_permissions(struct findings *findings, const struct mfl_config *config, const struct account *account);
void check_robot_permissions(struct findings *findings, const struct mfl_robot_config *robot,
                             const struct account *account);

/* Whether the rig could be read. */
bool check_rig(struct findings *findings, const char *path, struct mfl_rig *out);
/* name is NAME[@VERSION] or NULL. rig is NULL if it could not be read. */
void check_map(struct findings *findings, const char *database, const char *name, const struct mfl_rig *rig);

/* Names the programs that have the device open, as far as this user may see them. */
void check_port_holders(struct findings *findings, const char *link, long daemon_pid);
/* Listens for at most listen_s. */
void check_input(struct findings *findings, const struct mfl_robot_config *robot, const struct mfl_rig *rig,
                 double listen_s);

/* Gives the daemon's status, which the caller releases, or NULL. Fails only on wrong usage. */
int check_daemon(struct findings *findings, const struct mfl_config *config, const struct mfl_args *args,
                 json_t **status, struct mfl_err *err);
/* A robot's entry in that status, or NULL. */
const json_t *status_of_robot(const json_t *status, const char *robot);
void check_robot_status(struct findings *findings, const struct mfl_robot_config *robot, const json_t *entry);
