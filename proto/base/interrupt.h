/* What a signal that ends the program must not leave behind. Signals that the program blocks, ignores or catches
 * stay its own affair. Safe on any thread. */
#pragma once

#include <stdbool.h>

/* Has a file removed if a signal ends the program, or memory runs out, before it is forgotten. */
void mfl_interrupt_removes(const char *path);
void mfl_interrupt_forgets(const char *path);
void mfl_interrupt_clean_up(void); /* Removes them now. */

/* Between these two, which nest, such a signal waits for a change to be finished or undone. A second does not. */
void mfl_interrupt_hold(void);
void mfl_interrupt_release(void);
bool mfl_interrupt_waits(void);

/* The other way: a long command that finishes its work after Ctrl-C. */

/* From now on the first SIGINT, SIGTERM or SIGHUP only cuts a wait short. A second one ends the process. */
void mfl_interrupt_catch(void);
bool mfl_interrupted(void);

/* No wait should be longer, for a signal can arrive just before it begins. */
#define MFL_INTERRUPT_CHECK_S 0.25
