/* What named numbers mean: the columns of a table, or the fields of a driver's own message type. */
#pragma once

#include "client/mflctl/bag/message/message.h"
#include "proto/file/table.h"

/* Where each number of a signal stands among its cells. */
enum slot {
    SLOT_LINEAR,      /* The field, a position, a velocity or a specific force. */
    SLOT_ANGULAR = 3, /* Turn rates; or an attitude, as the signal's `attitude` says. */
    SLOT_COUNT = 12,
};

/* Numbers that make up one standard message. */
struct signal {
    const struct ros_type *type; /* MagneticField, Imu, a twist or a pose. */
    char name[BAG_NAME_SIZE];    /* What the columns' names have in common, with slashes for dots. */
    size_t cells[SLOT_COUNT];    /* MFL_NO_CELL for what is absent. */
    enum { QUATERNION, ROLL_PITCH_YAW, MATRIX } attitude;
    bool likely;     /* To be taken unasked. Any three axes are a field, if not a likely one. */
    bool unnamed;    /* Its name says nothing of what it is. */
    bool in_tesla;   /* Its name is ROS's. */
    bool lacks_axis; /* A field by its name, but of no use. */
    bool ambiguous;  /* Two columns fit one of its slots. */
};

struct signals {
    struct signal *items;
    size_t count, capacity;
};

enum unnamed_axes { UNNAMED_NEVER, UNNAMED_IF_ALONE, UNNAMED_ALWAYS }; /* Whether they are likely to be a field. */

/* Moves a unit that ends a name, as in x_mm, to its place. Release with free(signals.items). */
struct signals signals_find(struct mfl_heading *headings, size_t count, enum unnamed_axes unnamed);
/* From the numbers in its slots, NaN for what is absent. Leaves the stamp and the frames alone. */
void signal_fill(const struct signal *signal, const double values[SLOT_COUNT], struct ros_sample *out);

/* Whether a name's words fit an extended shell pattern. "/imu/MagX" has the words "_imu_mag_x_". */
bool words_match(const char *name, const char *pattern);
bool says_magnetic(const char *name);
/* The size in radians of "deg", "rad" and the like, or 0. */
double angle_unit(const char *name);

/* Naming a table's columns where its header does not, and finding those that say when and where a row was made. */

/* By the value of --columns: a name for each in turn, or NAME=COLUMN for some, by number or by heading. */
int columns_name_as_given(struct mfl_headings *headings, const char *given, struct mfl_err *err);
/* By their number, for the few layouts that have no header. Warns of a guess, and fails where that would be rash. */
int columns_name_by_shape(struct mfl_headings *headings, const char *path, bool for_poses, struct mfl_err *err);

/* Each may be MFL_NO_CELL. */
struct context_cells {
    size_t time, nanoseconds, frame, child;
};

/* Gives the time the unit that its name implies. */
struct context_cells columns_find_context(struct mfl_headings *headings, bool use_receipt_time);
