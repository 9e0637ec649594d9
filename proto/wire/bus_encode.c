#include "proto/wire/bus.h"

#include <assert.h>
#include <endian.h>
#include <msgpack.h>
#include <string.h>

#define PACKED_DOUBLE 9
static_assert(sizeof((struct mfl_packet *)0)->data >=
                  MFL_TOPIC_SIZE + 32 + (size_t)MFL_MAX_SENSORS * (1 + 3 * PACKED_DOUBLE),
              "the longest message, a mag of the largest rig, must fit in a packet");

static int append(void *packet, const char *bytes, size_t size)
{
    struct mfl_packet *out = packet;
    memcpy(out->data + out->size, bytes, size);
    out->size += size;
    return 0;
}

static msgpack_packer begin(struct mfl_packet *out, enum mfl_topic_kind kind, const char *robot, size_t keys)
{
    msgpack_packer packer = {out, append};
    out->size = mfl_topic(out->data, kind, robot);
    msgpack_pack_map(&packer, keys);
    return packer;
}

static void pack_text(msgpack_packer *packer, const char *text)
{
    msgpack_pack_str_with_body(packer, text, strlen(text));
}

static void pack_keyed_number(msgpack_packer *packer, const char *key, double number)
{
    pack_text(packer, key);
    msgpack_pack_double(packer, number);
}

static void pack_numbers_or_nil(msgpack_packer *packer, bool known, const double *numbers, size_t count)
{
    if (!known) {
        msgpack_pack_nil(packer);
        return;
    }
    msgpack_pack_array(packer, count);
    /* Most of every message, so not by a call to the packer for each. */
    struct mfl_packet *out = packer->data;
    char *at = out->data + out->size;
    out->size += count * PACKED_DOUBLE;
    for (size_t i = 0; i < count; i++, at += PACKED_DOUBLE) {
        uint64_t bits;
        memcpy(&bits, &numbers[i], sizeof bits);
        bits = htobe64(bits);
        at[0] = (char)0xcb;
        memcpy(at + 1, &bits, sizeof bits);
    }
}

static void pack_vec3_or_nil(msgpack_packer *packer, bool known, const struct vec3 *v)
{
    pack_numbers_or_nil(packer, known, known ? (const double[]){v->x, v->y, v->z} : NULL, 3);
}

void mfl_mag_encode(struct mfl_packet *out, const char *robot, const struct mfl_frame *frame, size_t sensor_count)
{
    assert(sensor_count <= MFL_MAX_SENSORS);
    msgpack_packer packer = begin(out, MFL_TOPIC_MAG, robot, 2);
    pack_keyed_number(&packer, "t", frame->t_s);
    pack_text(&packer, "b");
    msgpack_pack_array(&packer, sensor_count);
    for (size_t i = 0; i < sensor_count; i++)
        pack_vec3_or_nil(&packer, mfl_frame_has(frame, i), &frame->readings[i]);
}

void mfl_odom_encode(struct mfl_packet *out, const char *robot, double t_s, struct mfl_odometry odometry)
{
    msgpack_packer packer = begin(out, MFL_TOPIC_ODOM, robot, odometry.has_sideways ? 4 : 3);
    pack_keyed_number(&packer, "t", t_s);
    pack_keyed_number(&packer, "v", odometry.speed_mps);
    pack_keyed_number(&packer, "w", odometry.yaw_rate_radps);
    if (odometry.has_sideways)
        pack_keyed_number(&packer, "vy", odometry.sideways_mps);
}

void mfl_imu_encode(struct mfl_packet *out, const char *robot, double t_s, struct mfl_imu imu)
{
    msgpack_packer packer = begin(out, MFL_TOPIC_IMU, robot, 3);
    pack_keyed_number(&packer, "t", t_s);
    pack_text(&packer, "w");
    pack_vec3_or_nil(&packer, true, &imu.rate_radps);
    pack_text(&packer, "a");
    pack_vec3_or_nil(&packer, imu.has_force, &imu.force_mps2);
}

static void pack_map_in_use(msgpack_packer *packer, const struct mfl_pose_message *message)
{
    pack_text(packer, "map");
    if (message->map[0])
        pack_text(packer, message->map);
    else
        msgpack_pack_nil(packer);
    pack_text(packer, "map_version");
    if (message->map[0])
        msgpack_pack_uint32(packer, message->map_version);
    else
        msgpack_pack_nil(packer);
}

static void pack_estimate(msgpack_packer *packer, const struct mfl_pose *pose)
{
    const struct quat *q = &pose->body.attitude;
    double covariance[36];
    memcpy(covariance, pose->covariance, sizeof covariance);
    pack_text(packer, "p");
    pack_vec3_or_nil(packer, pose->has_estimate, &pose->body.position_m);
    pack_text(packer, "q");
    pack_numbers_or_nil(packer, pose->has_estimate, (const double[]){q->x, q->y, q->z, q->w}, 4);
    pack_text(packer, "vel");
    pack_vec3_or_nil(packer, pose->has_estimate, &pose->velocity_mps);
    pack_text(packer, "omega");
    pack_vec3_or_nil(packer, pose->has_estimate, &pose->angular_velocity_radps);
    pack_text(packer, "cov");
    pack_numbers_or_nil(packer, pose->has_estimate, covariance, 36);
    pack_text(packer, "bound_m");
    if (pose->has_estimate && isfinite(pose->bound_m))
        msgpack_pack_double(packer, pose->bound_m);
    else
        msgpack_pack_nil(packer);
}

void mfl_pose_encode(struct mfl_packet *out, const char *robot, const struct mfl_pose_message *message)
{
    const struct mfl_pose *pose = &message->pose;
    msgpack_packer packer = begin(out, MFL_TOPIC_POSE, robot, 13);
    pack_keyed_number(&packer, "t", pose->t_s);
    pack_text(&packer, "seq");
    msgpack_pack_uint64(&packer, message->seq);
    pack_text(&packer, "state");
    pack_text(&packer, mfl_state_name(pose->state));
    pack_text(&packer, "reason");
    pack_text(&packer, mfl_reason_name(pose->reason));
    pack_text(&packer, "resets");
    msgpack_pack_uint32(&packer, pose->resets);
    pack_map_in_use(&packer, message);
    pack_estimate(&packer, pose);
}
