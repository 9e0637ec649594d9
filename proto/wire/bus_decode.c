#include "proto/wire/bus.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/wire/token.h"
#include "proto/wire/topic.h"

/* One key of a message. Nil counts as absent. */
struct field {
    const char *key;
    bool (*read)(struct mfl_cursor *cursor, void *out);
    void *out;
    const char *expected; /* Completes "'key' must be ...". */
    bool optional, seen;
};

static bool take_nil(struct mfl_cursor *cursor)
{
    bool nil = cursor->at < cursor->end && *cursor->at == 0xc0;
    cursor->at += nil;
    return nil;
}

static bool take(struct mfl_cursor *cursor, enum mfl_token_type type, struct mfl_token *token)
{
    return mfl_token_next(cursor, token) && token->type == type;
}

/* Nil reads as NaN. */
static bool take_number(struct mfl_cursor *cursor, double *out)
{
    struct mfl_token token;
    if (!mfl_token_next(cursor, &token))
        return false;
    *out = token.type == MFL_TOKEN_REAL ? token.real : token.type == MFL_TOKEN_INTEGER ? (double)token.integer : NAN;
    return token.type == MFL_TOKEN_REAL || token.type == MFL_TOKEN_INTEGER || token.type == MFL_TOKEN_NIL;
}

static bool take_numbers(struct mfl_cursor *cursor, double *out, size_t count, bool finite)
{
    struct mfl_token array;
    if (!take(cursor, MFL_TOKEN_ARRAY, &array) || array.count != count)
        return false;
    for (size_t i = 0; i < count; i++)
        if (!take_number(cursor, &out[i]) || (finite && !isfinite(out[i])))
            return false;
    return true;
}

static bool read_finite(struct mfl_cursor *cursor, void *out)
{
    return take_number(cursor, out) && isfinite(*(double *)out);
}

static bool read_uint64(struct mfl_cursor *cursor, void *out)
{
    struct mfl_token token;
    if (!take(cursor, MFL_TOKEN_INTEGER, &token) || token.integer < 0)
        return false;
    *(uint64_t *)out = (uint64_t)token.integer;
    return true;
}

static bool read_uint32(struct mfl_cursor *cursor, void *out)
{
    uint64_t wide;
    if (!read_uint64(cursor, &wide) || wide > UINT32_MAX)
        return false;
    *(uint32_t *)out = (uint32_t)wide;
    return true;
}

static bool read_name(struct mfl_cursor *cursor, void *out)
{
    struct mfl_token token;
    struct mfl_err ignored;
    if (!take(cursor, MFL_TOKEN_STRING, &token) || token.bytes.size >= MFL_NAME_SIZE)
        return false;
    *(char *)mempcpy(out, token.bytes.data, token.bytes.size) = '\0';
    return strlen(out) == token.bytes.size && mfl_name_check("", out, &ignored) == 0;
}

static bool read_vec3(struct mfl_cursor *cursor, void *out)
{
    double v[3];
    if (!take_numbers(cursor, v, COUNT(v), true))
        return false;
    *(struct vec3 *)out = vec3_from(v);
    return true;
}

static bool read_quat(struct mfl_cursor *cursor, void *out)
{
    double q[4];
    if (!take_numbers(cursor, q, COUNT(q), true))
        return false;
    *(struct quat *)out = (struct quat){q[0], q[1], q[2], q[3]};
    return true;
}

static bool read_covariance(struct mfl_cursor *cursor, void *out)
{
    return take_numbers(cursor, out, 36, true);
}

static struct field *find_field(struct field *fields, size_t count, const struct mfl_token *key)
{
    for (struct field *field = fields; key->type == MFL_TOKEN_STRING && field < fields + count; field++)
        if (strlen(field->key) == key->bytes.size && memcmp(field->key, key->bytes.data, key->bytes.size) == 0)
            return field;
    return NULL;
}

static int read_fields(struct mfl_bytes payload, struct field *fields, size_t count, struct mfl_err *err)
{
    struct mfl_cursor cursor = mfl_cursor_over(payload);
    struct mfl_token map, key;
    if (!take(&cursor, MFL_TOKEN_MAP, &map))
        return mfl_fail(err, -EBADMSG, "what follows the topic is not a msgpack map");
    for (size_t i = 0; i < map.count; i++) {
        if (!take(&cursor, MFL_TOKEN_STRING, &key))
            return mfl_fail(err, -EBADMSG, "the map is cut short or has a key that is not a string");
        if (take_nil(&cursor))
            continue;
        struct field *field = find_field(fields, count, &key);
        if (!field && !mfl_token_skip(&cursor, MFL_MAX_NESTING - 1))
            return mfl_fail(err, -EBADMSG, "a value is cut short or nested more than %d deep", MFL_MAX_NESTING);
        if (field && !(field->seen = field->read(&cursor, field->out)))
            return mfl_fail(err, -EBADMSG, "'%s' must be %s", field->key, field->expected);
    }
    if (cursor.at != cursor.end)
        return mfl_fail(err, -EBADMSG, "stray bytes follow the map");
    for (size_t i = 0; i < count; i++)
        if (!fields[i].seen && !fields[i].optional)
            return mfl_fail(err, -EBADMSG, "'%s' is missing", fields[i].key);
    return 0;
}

struct readings {
    struct mfl_frame *frame;
    size_t count;
};

static bool read_readings(struct mfl_cursor *cursor, void *out)
{
    struct readings *readings = out;
    struct mfl_token array;
    if (!take(cursor, MFL_TOKEN_ARRAY, &array) || array.count == 0 || array.count > MFL_MAX_SENSORS)
        return false;
    readings->count = array.count;
    readings->frame->present = 0;
    for (size_t i = 0; i < array.count; i++) {
        double v[3] = {NAN, NAN, NAN};
        if (!take_nil(cursor) && !take_numbers(cursor, v, COUNT(v), false))
            return false;
        mfl_frame_set(readings->frame, i, vec3_from(v));
    }
    return true;
}

int mfl_mag_decode(struct mfl_bytes payload, struct mfl_frame *frame, size_t *sensor_count, struct mfl_err *err)
{
    struct readings readings = {frame, 0};
    struct field fields[] = {
        {"t", read_finite, &frame->t_s, "a finite number"},
        {"b", read_readings, &readings, "a list of 1 to 64 readings, each [x, y, z] or nil"},
    };
    int status = read_fields(payload, fields, COUNT(fields), err);
    *sensor_count = readings.count;
    return status;
}

int mfl_odom_decode(struct mfl_bytes payload, double *t_s, struct mfl_odometry *odometry, struct mfl_err *err)
{
    *odometry = (struct mfl_odometry){0};
    struct field fields[] = {
        {"vy", read_finite, &odometry->sideways_mps, "a finite number", .optional = true},
        {"t", read_finite, t_s, "a finite number"},
        {"v", read_finite, &odometry->speed_mps, "a finite number"},
        {"w", read_finite, &odometry->yaw_rate_radps, "a finite number"},
    };
    int status = read_fields(payload, fields, COUNT(fields), err);
    odometry->has_sideways = fields[0].seen;
    return status;
}

int mfl_imu_decode(struct mfl_bytes payload, double *t_s, struct mfl_imu *imu, struct mfl_err *err)
{
    *imu = (struct mfl_imu){0};
    struct field fields[] = {
        {"a", read_vec3, &imu->force_mps2, "3 finite numbers", .optional = true},
        {"t", read_finite, t_s, "a finite number"},
        {"w", read_vec3, &imu->rate_radps, "3 finite numbers"},
    };
    int status = read_fields(payload, fields, COUNT(fields), err);
    imu->has_force = fields[0].seen;
    return status;
}

int mfl_pose_decode(struct mfl_bytes payload, struct mfl_pose_message *message, struct mfl_err *err)
{
    *message = (struct mfl_pose_message){.pose.bound_m = NAN};
    struct mfl_pose *pose = &message->pose;
    char state[MFL_NAME_SIZE] = "";
    enum { ESTIMATE_FIELDS = 5 };
    struct field fields[] = {
        {"p", read_vec3, &pose->body.position_m, "3 finite numbers", .optional = true},
        {"q", read_quat, &pose->body.attitude, "4 finite numbers", .optional = true},
        {"vel", read_vec3, &pose->velocity_mps, "3 finite numbers", .optional = true},
        {"omega", read_vec3, &pose->angular_velocity_radps, "3 finite numbers", .optional = true},
        {"cov", read_covariance, pose->covariance, "36 finite numbers", .optional = true},
        {"bound_m", read_finite, &pose->bound_m, "a finite number", .optional = true},
        {"t", read_finite, &pose->t_s, "a finite number"},
        {"seq", read_uint64, &message->seq, "a count"},
        {"state", read_name, state, "a word"},
        {"reason", read_name, message->reason, "a word", .optional = true},
        {"resets", read_uint32, &pose->resets, "a count"},
        {"map", read_name, message->map, "a name", .optional = true},
        {"map_version", read_uint32, &message->map_version, "a count", .optional = true},
    };
    int status = read_fields(payload, fields, COUNT(fields), err);
    if (status < 0)
        return status;
    if (!mfl_state_from_name(state, &pose->state))
        return mfl_fail(err, -EBADMSG, "'%s' is not a state", state);
    mfl_reason_from_name(message->reason, &pose->reason);

    pose->has_estimate = fields[0].seen;
    for (size_t i = 1; i < ESTIMATE_FIELDS; i++)
        if (fields[i].seen != pose->has_estimate)
            return mfl_fail(err, -EBADMSG, "'p' and '%s' must be given together", fields[i].key);
    return 0;
}
