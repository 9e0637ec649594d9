#include "proto/geometry.h"

struct mat3 mat3_mul(const struct mat3 *a, const struct mat3 *b)
{
    struct mat3 product;
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            product.m[i][j] = a->m[i][0] * b->m[0][j] + a->m[i][1] * b->m[1][j] + a->m[i][2] * b->m[2][j];
    return product;
}

struct mat3 mat3_transposed(const struct mat3 *a)
{
    struct mat3 transposed;
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            transposed.m[i][j] = a->m[j][i];
    return transposed;
}

double mat3_determinant(const struct mat3 *a)
{
    return vec3_dot(vec3_from(a->m[0]), vec3_cross(vec3_from(a->m[1]), vec3_from(a->m[2])));
}

struct mat3 mat3_inverse(const struct mat3 *a)
{
    struct mat3 inverse;
    double scale = 1 / mat3_determinant(a);
    for (int j = 0; j < 3; j++) {
        struct vec3 column = vec3_cross(vec3_from(a->m[(j + 1) % 3]), vec3_from(a->m[(j + 2) % 3]));
        for (int i = 0; i < 3; i++)
            inverse.m[i][j] = vec3_at(column, i) * scale;
    }
    return inverse;
}

struct quat quat_exp(struct vec3 rotation_rad)
{
    double angle_rad = vec3_norm(rotation_rad);
    struct vec3 v = vec3_scale(rotation_rad, angle_rad < 1e-8 ? 0.5 : sin(angle_rad / 2) / angle_rad);
    return (struct quat){v.x, v.y, v.z, cos(angle_rad / 2)};
}

struct vec3 quat_log(struct quat q)
{
    struct vec3 v = {q.x, q.y, q.z};
    double sine = vec3_norm(v);
    return vec3_scale(v, copysign(sine < 1e-8 ? 2 : 2 * atan2(sine, fabs(q.w)) / sine, q.w));
}

struct quat quat_from_rpy(struct vec3 rpy_rad)
{
    struct quat roll = quat_exp((struct vec3){rpy_rad.x, 0, 0}), pitch = quat_exp((struct vec3){0, rpy_rad.y, 0});
    return quat_mul(quat_from_yaw(rpy_rad.z), quat_mul(pitch, roll));
}

struct vec3 quat_to_rpy(struct quat q)
{
    struct mat3 r = quat_to_mat3(q);
    double level = hypot(r.m[0][0], r.m[1][0]), pitch_rad = atan2(-r.m[2][0], level);
    if (level < 1e-7) /* Pointing straight up or down, roll and yaw are one rotation. */
        return (struct vec3){0, pitch_rad, atan2(-r.m[0][1], r.m[1][1])};
    return (struct vec3){atan2(r.m[2][1], r.m[2][2]), pitch_rad, atan2(r.m[1][0], r.m[0][0])};
}

struct quat quat_from_yaw(double yaw_rad)
{
    return (struct quat){0, 0, sin(yaw_rad / 2), cos(yaw_rad / 2)};
}

double quat_yaw(struct quat q)
{
    return atan2(2 * (q.x * q.y + q.w * q.z), 1 - 2 * (q.y * q.y + q.z * q.z));
}

struct mat3 quat_to_mat3(struct quat q)
{
    double xx = q.x * q.x, yy = q.y * q.y, zz = q.z * q.z, xy = q.x * q.y, xz = q.x * q.z, yz = q.y * q.z;
    double wx = q.w * q.x, wy = q.w * q.y, wz = q.w * q.z;
    return (struct mat3){{{1 - 2 * (yy + zz), 2 * (xy - wz), 2 * (xz + wy)},
                          {2 * (xy + wz), 1 - 2 * (xx + zz), 2 * (yz - wx)},
                          {2 * (xz - wy), 2 * (yz + wx), 1 - 2 * (xx + yy)}}};
}

struct quat quat_from_mat3(const struct mat3 *rotation)
{
    const double(*m)[3] = rotation->m;
    double trace = m[0][0] + m[1][1] + m[2][2];
    if (trace > 0)
        return quat_normalized((struct quat){m[2][1] - m[1][2], m[0][2] - m[2][0], m[1][0] - m[0][1], 1 + trace});
    /* Near half a turn w vanishes, so start from the largest part of the axis. */
    int i = m[1][1] > m[0][0] ? 1 : 0;
    i = m[2][2] > m[i][i] ? 2 : i;
    int j = (i + 1) % 3, k = (i + 2) % 3;
    double axis[3] = {0};
    axis[i] = 1 + 2 * m[i][i] - trace;
    axis[j] = m[j][i] + m[i][j];
    axis[k] = m[k][i] + m[i][k];
    return quat_normalized((struct quat){axis[0], axis[1], axis[2], m[k][j] - m[j][k]});
}

struct transform transform_mul(struct transform a, struct transform b)
{
    return (struct transform){transform_point(a, b.position_m), quat_mul(a.attitude, b.attitude)};
}

struct transform transform_inverse(struct transform t)
{
    struct quat back = quat_inverse(t.attitude);
    return (struct transform){quat_rotate(back, vec3_scale(t.position_m, -1)), back};
}

struct transform transform_interpolate(struct transform a, struct transform b, double share)
{
    struct vec3 turn_rad = quat_log(quat_mul(b.attitude, quat_inverse(a.attitude)));
    return (struct transform){vec3_add_scaled(a.position_m, vec3_sub(b.position_m, a.position_m), share),
                              quat_mul(quat_exp(vec3_scale(turn_rad, share)), a.attitude)};
}
