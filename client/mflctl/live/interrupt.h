/* Lets a long command finish its work after Ctrl-C. */
#pragma once

#include <stdbool.h>

/* From now on the first SIGINT, SIGTERM or SIGHUP only cuts a wait short. A second one ends the process. */
void interrupt_catch(void);
bool interrupted(void);

/* No wait should be longer, for a signal can arrive just before it begins. */
#define INTERRUPT_CHECK_S 0.25
