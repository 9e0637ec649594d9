#include "daemon/commands.h"

const struct mfl_command serve_command = {.name = ""};
