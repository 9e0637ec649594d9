/* Vectors and rotations, passed by value. Frames are right-handed: x forward, y left, z up. */
#pragma once

#include <math.h>
#include <stdbool.h>

#define RAD_PER_DEG (M_PI / 180)

struct vec3 {
    double x, y, z;
};

struct quat {
    double x, y, z, w;
};

struct mat3 {
    double m[3][3]; /* [row][column] */
};

/* Where a body is in a frame, and the rotation that takes its vectors there. */
struct transform {
    struct vec3 position_m;
    struct quat attitude;
};

#define QUAT_IDENTITY ((struct quat){0, 0, 0, 1})
#define MAT3_IDENTITY ((struct mat3){{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}})

static inline double square(double x)
{
    return x * x;
}

static inline double clamp(double x, double low, double high)
{
    return x < low ? low : x > high ? high : x;
}

/* Into [-pi, pi]. */
static inline double wrap_angle(double angle_rad)
{
    return fabs(angle_rad) <= M_PI ? angle_rad : remainder(angle_rad, 2 * M_PI);
}

static inline double vec3_at(struct vec3 v, int axis)
{
    return axis == 0 ? v.x : axis == 1 ? v.y : v.z;
}

static inline struct vec3 vec3_from(const double v[3])
{
    return (struct vec3){v[0], v[1], v[2]};
}

static inline struct vec3 vec3_add(struct vec3 a, struct vec3 b)
{
    return (struct vec3){a.x + b.x, a.y + b.y, a.z + b.z};
}

static inline struct vec3 vec3_sub(struct vec3 a, struct vec3 b)
{
    return (struct vec3){a.x - b.x, a.y - b.y, a.z - b.z};
}

static inline struct vec3 vec3_scale(struct vec3 v, double factor)
{
    return (struct vec3){v.x * factor, v.y * factor, v.z * factor};
}

/* a + factor b */
static inline struct vec3 vec3_add_scaled(struct vec3 a, struct vec3 b, double factor)
{
    return vec3_add(a, vec3_scale(b, factor));
}

static inline double vec3_dot(struct vec3 a, struct vec3 b)
{
    return a.x * b.x + a.y * b.y + a.z * b.z;
}

static inline struct vec3 vec3_cross(struct vec3 a, struct vec3 b)
{
    return (struct vec3){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

static inline double vec3_norm(struct vec3 v)
{
    return sqrt(vec3_dot(v, v));
}

static inline double vec3_distance(struct vec3 a, struct vec3 b)
{
    return vec3_norm(vec3_sub(a, b));
}

static inline bool vec3_is_finite(struct vec3 v)
{
    return isfinite(v.x) && isfinite(v.y) && isfinite(v.z);
}

static inline struct vec3 mat3_apply(const struct mat3 *a, struct vec3 v)
{
    return (struct vec3){vec3_dot(vec3_from(a->m[0]), v), vec3_dot(vec3_from(a->m[1]), v),
                         vec3_dot(vec3_from(a->m[2]), v)};
}

static inline struct vec3 mat3_apply_transposed(const struct mat3 *a, struct vec3 v)
{
    struct vec3 sum = vec3_scale(vec3_from(a->m[0]), v.x);
    return vec3_add_scaled(vec3_add_scaled(sum, vec3_from(a->m[1]), v.y), vec3_from(a->m[2]), v.z);
}

static inline struct vec3 mat3_column(const struct mat3 *a, int column)
{
    return (struct vec3){a->m[0][column], a->m[1][column], a->m[2][column]};
}

struct mat3 mat3_mul(const struct mat3 *a, const struct mat3 *b);
struct mat3 mat3_transposed(const struct mat3 *a);
double mat3_determinant(const struct mat3 *a);
/* Not finite where a is singular. */
struct mat3 mat3_inverse(const struct mat3 *a);

static inline struct quat quat_mul(struct quat a, struct quat b)
{
    return (struct quat){a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y, a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x,
                         a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w, a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z};
}

static inline struct quat quat_inverse(struct quat q)
{
    return (struct quat){-q.x, -q.y, -q.z, q.w};
}

static inline double quat_norm(struct quat q)
{
    return sqrt(q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w);
}

static inline struct quat quat_normalized(struct quat q)
{
    double scale = 1 / quat_norm(q);
    return (struct quat){q.x * scale, q.y * scale, q.z * scale, q.w * scale};
}

static inline struct vec3 quat_rotate(struct quat q, struct vec3 v)
{
    struct vec3 axis = {q.x, q.y, q.z}, twice = vec3_scale(vec3_cross(axis, v), 2);
    return vec3_add(vec3_add_scaled(v, twice, q.w), vec3_cross(axis, twice));
}

/* To and from the rotation vector: the axis, as long as the angle. */
struct quat quat_exp(struct vec3 rotation_rad);
struct vec3 quat_log(struct quat q);
/* R = Rz(yaw) Ry(pitch) Rx(roll), with roll, pitch and yaw in x, y and z. */
struct quat quat_from_rpy(struct vec3 rpy_rad);
struct vec3 quat_to_rpy(struct quat q);
struct quat quat_from_yaw(double yaw_rad);
double quat_yaw(struct quat q);
struct mat3 quat_to_mat3(struct quat q);
struct quat quat_from_mat3(const struct mat3 *rotation);

static inline struct vec3 transform_point(struct transform t, struct vec3 point_m)
{
    return vec3_add(t.position_m, quat_rotate(t.attitude, point_m));
}

/* a after b: with b given in a's frame, the result is b in the frame that a is given in. */
struct transform transform_mul(struct transform a, struct transform b);
struct transform transform_inverse(struct transform t);
/* The shortest way from a (share 0) to b (share 1). */
struct transform transform_interpolate(struct transform a, struct transform b, double share);
