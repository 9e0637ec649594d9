#include "daemon/commands.h"

const struct mfl_command replay_command = {.name = "replay"};
