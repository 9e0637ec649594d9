/* A configuration while it is being read and checked. */
#pragma once

#include "proto/base/memory.h"
#include "proto/config/config.h"
#include "proto/file/ini.h"

/* Stands for [daemon] where a robot's index is asked for. */
#define DAEMON_SECTION ((size_t)-1)

struct origin {
    size_t section;
    const char *key; /* "" for the heading. */
    size_t line;
};

struct draft {
    struct mfl_config config; /* First, so that mfl_config_free finds the rest. */
    const char *given_path, *folder;
    size_t robot_capacity;
    MFL_ARRAY(char *) strings;
    MFL_ARRAY(struct origin) origins;
};

/* Takes text, which then lasts as long as the configuration. */
static inline const char *draft_keep(struct draft *draft, char *text)
{
    return *MFL_PUSH(&draft->strings) = text;
}

/* Sets a key of [daemon], or of a robot if one is given. */
int mfl_config_set(struct draft *draft, struct mfl_robot_config *robot, const struct mfl_ini_entry *entry,
                   struct mfl_err *err);
/* What the keys must satisfy together, and then what the files that they name must. */
int mfl_config_check_keys(const struct draft *draft, struct mfl_err *err);
int mfl_config_load_files(struct draft *draft, struct mfl_err *err);
