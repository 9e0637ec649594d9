#include "client/mflctl/bag/import/signals.h"

#include <fnmatch.h>
#include <stdio.h>

#define WORDS_SIZE (2 * BAG_NAME_SIZE + 2)
#define MARKS " _-./:"

enum quantity { UNNAMED, OTHER, FIELD, POSITION, ORIENTATION, ANGLES, SPEED, TURN, GYRO, ACCEL };

/* The first that fits the words before or after an axis says what its numbers are. */
static const struct {
    const char *pattern;
    enum quantity quantity;
} meanings[] = {
    {"*_magnetic_field_", FIELD},
    {"*_cov*", OTHER},
    {"*_bias_*", OTHER},
    {"*_offset*", OTHER},
    {"*_std*", OTHER},
    {"*_sigma_*", OTHER},
    {"*_var_*", OTHER},
    {"*_variance_*", OTHER},
    {"*_err*", OTHER},
    {"_b_[aw]_*", OTHER},
    {"*_twist_linear_", SPEED},
    {"*_twist_angular_", TURN},
    {"*_angular_velocity_", GYRO},
    {"*_linear_acceleration_", ACCEL},
    {"*_position_", POSITION},
    {"*_translation_", POSITION},
    {"*_orientation_", ORIENTATION},
    {"*_rotation_", ORIENTATION},
    {"*_gyr*", GYRO},
    {"*_rotation_rate_*", GYRO},
    {"_[gw]_", GYRO},
    {"*_acc*", ACCEL},
    {"_a_", ACCEL},
    {"*_quat*", ORIENTATION},
    {"_q_*", ORIENTATION},
    {"*_pos_*", POSITION},
    {"_[pt]_*", POSITION},
    {"*_vel*", OTHER},
    {"_v_*", OTHER},
    {"*_grav*", OTHER},
    {"*_euler_*", OTHER},
    {"_[mbh]_", FIELD},
    {"_[mbh]_[0-9]*", FIELD},
};

/* Columns whose names differ only in an axis. */
struct vector {
    char name[BAG_NAME_SIZE];
    enum quantity quantity;
    size_t cells[4]; /* x, y, z, w; or roll, pitch, yaw. */
    bool twice, has_unit;
};

struct finder {
    MFL_ARRAY(struct vector) vectors;
    struct signals signals;
};

static bool is_letter(char c)
{
    return (mfl_lower(c) >= 'a' && mfl_lower(c) <= 'z') || c & 0x80;
}

/* A word is digits, or letters up to where a capital follows a small one. Returns its size, or 0 at the end. */
static size_t next_word(const char **text)
{
    while (**text && !is_letter(**text) && !mfl_is_digit(**text))
        ++*text;
    const char *word = *text;
    size_t size = strspn(word, "0123456789");
    if (size == 0)
        while (is_letter(word[size]) && !(size > 0 && word[size - 1] >= 'a' && mfl_lower(word[size]) != word[size]))
            size++;
    return size;
}

static void spell(const char *name, char out[WORDS_SIZE])
{
    char *end = out;
    *end++ = '_';
    for (size_t size; (size = next_word(&name)) > 0 && end + size + 2 <= out + WORDS_SIZE; *end++ = '_')
        while (size-- > 0)
            *end++ = mfl_lower(*name++);
    *end = '\0';
}

bool words_match(const char *name, const char *pattern)
{
    char words[WORDS_SIZE];
    spell(name, words);
    return fnmatch(pattern, words, FNM_EXTMATCH) == 0;
}

bool says_magnetic(const char *name)
{
    return words_match(name, "*_mag_*") || words_match(name, "*_mags_*") || words_match(name, "*_magfield*") ||
           words_match(name, "*_magn[!i]*") || words_match(name, "*_compass_*");
}

double angle_unit(const char *name)
{
    if (strcmp(name, "\u00b0") == 0 || strcmp(name, "\xb0") == 0 || words_match(name, "_deg?(ree|rees)_"))
        return RAD_PER_DEG;
    return words_match(name, "_rad?(ian|ians)_") ? 1 : 0;
}

static void move_unit(struct mfl_heading *heading)
{
    for (char *mark = heading->name + strlen(heading->name); !*heading->unit && mark > heading->name; mark--) {
        if (*mark && strchr("_ /", *mark) && (mfl_unit_find(mark + 1) || angle_unit(mark + 1) > 0)) {
            snprintf(heading->unit, sizeof heading->unit, "%.23s", mark + 1);
            *mark = '\0';
        }
    }
}

/* Finds the axis in a word, and which of its letters say so. -1 if there is none; 4 to 6 are roll, pitch and yaw. */
static int axis_in(const char *word, size_t size, size_t *at, size_t *length)
{
    static const char *const angles[] = {"roll", "pitch", "yaw", "theta"};
    char text[16];
    if (size >= sizeof text)
        return -1;
    for (size_t i = 0; i <= size; i++)
        text[i] = i < size ? mfl_lower(word[i]) : '\0';
    for (size_t i = 0; i < COUNT(angles); i++)
        if (strcmp(text, angles[i]) == 0) {
            *at = 0;
            *length = size;
            return 4 + (int)MFL_MIN(i, 2);
        }
    bool is_last = fnmatch("?([mbhqptagwv]|mag|acc|accel|gyr|gyro|pos|quat)[xyzw]", text, FNM_EXTMATCH) == 0;
    if (!is_last && fnmatch("[xyz]@(mag|acc|gyro)", text, FNM_EXTMATCH) != 0)
        return -1;
    *at = is_last ? size - 1 : 0;
    *length = 1;
    return text[*at] == 'w' ? 3 : text[*at] - 'x';
}

/* Cuts the last axis out of a name, and returns it. */
static int split_axis(const struct mfl_heading *heading, char stem[BAG_NAME_SIZE])
{
    const char *name = heading->name, *word = name, *from = name + strlen(name), *to = from;
    bool is_indexed = fnmatch("[0-2]", heading->unit, 0) == 0; /* As in mag[0]. */
    int axis = is_indexed ? *heading->unit - '0' : -1;
    for (size_t size, at, length; !is_indexed && (size = next_word(&word)) > 0; word += size) {
        int found = axis_in(word, size, &at, &length);
        if (found >= 0) {
            axis = found;
            from = word + at;
            to = from + length;
        }
    }
    if (axis > 3 && *to) /* Such as yaw_rate. */
        return -1;
    if (from == name)
        to += strspn(to, MARKS);
    while (from > name && strchr(MARKS, from[-1]))
        from--;
    snprintf(stem, BAG_NAME_SIZE, "%.*s%s", (int)(from - name), name, to);
    for (char *dot = stem; (dot = strchr(dot, '.'));)
        *dot = '/';
    return axis;
}

static enum quantity quantity_of(const char *stem, const char *unit)
{
    char words[WORDS_SIZE];
    spell(stem, words);
    for (size_t i = 0; i < COUNT(meanings); i++)
        if (fnmatch(meanings[i].pattern, words, 0) == 0)
            return meanings[i].quantity;
    if (says_magnetic(stem) || (mfl_unit_of(MFL_FIELD, unit) && strcmp(unit, "g") != 0 && strcmp(unit, "mg") != 0))
        return FIELD;
    return mfl_unit_find(unit) && !mfl_unit_of(MFL_LENGTH, unit) ? OTHER : UNNAMED;
}

static void add_axis(struct finder *finder, struct mfl_heading *heading, size_t cell)
{
    struct vector found = {.cells = {MFL_NO_CELL, MFL_NO_CELL, MFL_NO_CELL, MFL_NO_CELL}}, *vector = NULL;
    int axis = split_axis(heading, found.name);
    if (axis < 0)
        return;
    if (mfl_is_digit(*heading->unit) && !heading->unit[1])
        *heading->unit = '\0';
    for (size_t i = finder->vectors.count; i > 0 && !vector; i--) {
        struct vector *other = &finder->vectors.items[i - 1];
        vector = strcasecmp(other->name, found.name) == 0 && (other->quantity == ANGLES) == (axis > 3) ? other : NULL;
    }
    if (!vector) {
        found.quantity = axis > 3 ? ANGLES : quantity_of(found.name, heading->unit);
        found.has_unit = *heading->unit;
        *(vector = MFL_PUSH(&finder->vectors)) = found;
    }
    vector->twice |= vector->cells[axis % 4] != MFL_NO_CELL;
    vector->cells[axis % 4] = cell;
}

/* `axes` has a bit for each of x, y, z and w. */
static bool has_axes(const struct vector *vector, unsigned axes)
{
    for (int axis = 0; axis < 4; axis++)
        if (axes >> axis & 1 && vector->cells[axis] == MFL_NO_CELL)
            return false;
    return true;
}

/* Of the vectors of a quantity, the one whose name begins most like this one's. Paths must part at their last word. */
static const struct vector *partner(const struct finder *finder, const struct vector *vector, enum quantity quantity,
                                    unsigned axes)
{
    const struct vector *best = NULL;
    size_t best_shared = 0, needed = (size_t)(basename(vector->name) - vector->name);
    for (size_t i = 0; i < finder->vectors.count; i++) {
        const struct vector *other = &finder->vectors.items[i];
        size_t shared = 0;
        while (vector->name[shared] && vector->name[shared] == other->name[shared])
            shared++;
        if (other->quantity == quantity && has_axes(other, axes) && shared >= needed &&
            (!best || shared > best_shared)) {
            best = other;
            best_shared = shared;
        }
    }
    return best;
}

static struct signal *add_signal(struct finder *finder, const struct ros_type *type, const char *name,
                                 const struct vector *linear, const struct vector *angular)
{
    struct signal *signal = MFL_PUSH(&finder->signals);
    *signal =
        (struct signal){type, .likely = true, .ambiguous = (linear && linear->twice) || (angular && angular->twice)};
    snprintf(signal->name, sizeof signal->name, "%s", name);
    for (size_t i = 0; i < SLOT_COUNT; i++)
        signal->cells[i] = MFL_NO_CELL;
    if (linear)
        memcpy(signal->cells + SLOT_LINEAR, linear->cells, 3 * sizeof *linear->cells);
    if (angular)
        memcpy(signal->cells + SLOT_ANGULAR, angular->cells, sizeof angular->cells);
    return signal;
}

static size_t cell_named(const struct mfl_heading *headings, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++)
        if (strcasecmp(headings[i].name, name) == 0)
            return i;
    return MFL_NO_CELL;
}

static bool add_pose(struct finder *finder, const struct vector *position, const size_t matrix[9])
{
    const char *name = *position->name ? position->name : "poses";
    const struct vector *turn = partner(finder, position, ORIENTATION, 0xf),
                        *angles = partner(finder, position, ANGLES, 0x4);
    if (!turn && !angles && !matrix)
        return false;
    struct signal *signal = add_signal(finder, &ros_pose, name, position, turn ? turn : angles);
    signal->attitude = turn ? QUATERNION : angles ? ROLL_PITCH_YAW : MATRIX;
    if (signal->attitude == MATRIX)
        memcpy(signal->cells + SLOT_ANGULAR, matrix, 9 * sizeof *matrix);
    return true;
}

static void add_poses(struct finder *finder, const struct mfl_heading *headings, size_t count)
{
    size_t matrix[9], before = finder->signals.count;
    bool has_matrix = true;
    for (int i = 0; i < 9; i++) {
        matrix[i] = cell_named(headings, count, (char[]){'r', (char)('1' + i / 3), (char)('1' + i % 3), '\0'});
        has_matrix &= matrix[i] != MFL_NO_CELL;
    }
    struct vector *bare = NULL;
    for (size_t i = 0; i < finder->vectors.count; i++) {
        struct vector *vector = &finder->vectors.items[i];
        if (vector->quantity == POSITION && has_axes(vector, 0x3))
            add_pose(finder, vector, has_matrix ? matrix : NULL);
        bare = vector->quantity == UNNAMED && !*vector->name && has_axes(vector, 0x3) ? vector : bare;
    }
    if (bare && finder->signals.count == before && add_pose(finder, bare, has_matrix ? matrix : NULL))
        bare->quantity = POSITION;
}

static void add_aids(struct finder *finder, const struct mfl_heading *headings, size_t count)
{
    struct vector speed = {
        .cells = {cell_named(headings, count, "odom_v"), cell_named(headings, count, "odom_vy"), MFL_NO_CELL}};
    struct vector turn = {.cells = {MFL_NO_CELL, MFL_NO_CELL, cell_named(headings, count, "odom_w"), MFL_NO_CELL}};
    if (has_axes(&speed, 0x1) && has_axes(&turn, 0x4))
        add_signal(finder, &ros_twist, "odom", &speed, &turn);
    for (size_t i = 0; i < finder->vectors.count; i++) {
        const struct vector *vector = &finder->vectors.items[i], *other;
        if (vector->quantity == SPEED && has_axes(vector, 0x1) && (other = partner(finder, vector, TURN, 0x4)))
            add_signal(finder, &ros_twist, vector->name, vector, other)->likely = !words_match(vector->name, "*_cmd_*");
        /* A board's gx, gy and gz are as often in degrees or raw counts. */
        if (vector->quantity == GYRO && has_axes(vector, 0x7))
            add_signal(finder, &ros_imu, vector->name, partner(finder, vector, ACCEL, 0x7), vector)->likely =
                vector->has_unit || strcmp(vector->name, "gyro") == 0 ||
                words_match(vector->name, "*_angular_velocity_");
    }
}

static void add_fields(struct finder *finder, enum unnamed_axes unnamed)
{
    bool takes_unnamed = unnamed != UNNAMED_NEVER;
    for (size_t i = 0; i < finder->vectors.count && unnamed == UNNAMED_IF_ALONE; i++)
        takes_unnamed &= finder->vectors.items[i].quantity != FIELD || !has_axes(&finder->vectors.items[i], 0x7);
    for (size_t i = 0; i < finder->vectors.count; i++) {
        const struct vector *vector = &finder->vectors.items[i];
        if (vector->quantity == FIELD && has_axes(vector, 0x3) + has_axes(vector, 0x5) + has_axes(vector, 0x6) == 1) {
            struct signal *partial = add_signal(finder, &ros_magnetic_field, vector->name, vector, NULL);
            partial->likely = false;
            partial->lacks_axis = true;
        }
        if (!has_axes(vector, 0x7) || has_axes(vector, 0x8) || vector->quantity == ANGLES)
            continue;
        struct signal *signal = add_signal(finder, &ros_magnetic_field, vector->name, vector, NULL);
        signal->unnamed = vector->quantity == UNNAMED;
        signal->likely = vector->quantity == FIELD || (signal->unnamed && takes_unnamed);
        signal->in_tesla = strcmp(basename(vector->name), "magnetic_field") == 0;
    }
}

struct signals signals_find(struct mfl_heading *headings, size_t count, enum unnamed_axes unnamed)
{
    struct finder finder = {0};
    for (size_t i = 0; i < count; i++) {
        move_unit(&headings[i]);
        add_axis(&finder, &headings[i], i);
    }
    add_poses(&finder, headings, count);
    add_aids(&finder, headings, count);
    add_fields(&finder, unnamed);
    free(finder.vectors.items);
    return finder.signals;
}

/* NaN for a matrix that is no rotation. */
static struct quat attitude_of(const struct signal *signal, const double *v)
{
    if (signal->attitude == QUATERNION)
        return (struct quat){v[0], v[1], v[2], v[3]};
    if (signal->attitude == ROLL_PITCH_YAW)
        return quat_from_rpy(vec3_from(v));
    struct mat3 matrix;
    memcpy(matrix.m, v, sizeof matrix.m);
    struct quat q = quat_from_mat3(&matrix);
    struct mat3 again = quat_to_mat3(quat_normalized(q));
    for (int i = 0; i < 9; i++)
        q.w = fabs(again.m[i / 3][i % 3] - v[i]) < 0.05 ? q.w : NAN;
    return q;
}

void signal_fill(const struct signal *signal, const double values[SLOT_COUNT], struct ros_sample *out)
{
    double known[SLOT_COUNT];
    for (size_t i = 0; i < SLOT_COUNT; i++)
        known[i] = signal->cells[i] == MFL_NO_CELL ? 0 : values[i];
    out->vector = out->force_mps2 = vec3_from(values + SLOT_LINEAR);
    out->velocity_mps = vec3_from(known + SLOT_LINEAR);
    out->angular_velocity_radps = vec3_from(known + SLOT_ANGULAR);
    if (signal->type == &ros_pose)
        out->pose = (struct transform){vec3_from(known + SLOT_LINEAR), attitude_of(signal, known + SLOT_ANGULAR)};
}
