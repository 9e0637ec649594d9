#include "client/mflctl/bag/import/topic.h"

#include <fnmatch.h>
#include <stdio.h>

static void dots_to_slashes(const char *pattern, char out[2 * BAG_NAME_SIZE])
{
    snprintf(out, 2 * BAG_NAME_SIZE, "%s", without_slash(pattern));
    for (char *dot = out; (dot = strpbrk(dot, ".:")) && *dot == '.';)
        *dot = '/';
}

bool topic_path_matches(const struct topic *topic, const char *pattern)
{
    char name[BAG_NAME_SIZE], path[2 * BAG_NAME_SIZE];
    snprintf(name, sizeof name, "%s", without_slash(topic->name));
    if (topic->is_signal)
        dots_to_slashes(pattern, path);
    else
        snprintf(path, sizeof path, "%s", without_slash(pattern));
    *strchrnul(name, ':') = *strchrnul(path, ':') = '\0';
    return strcmp(path, name) == 0 || fnmatch(path, name, topic->is_signal ? FNM_LEADING_DIR : 0) == 0;
}

bool topic_matches(const struct topic *topic, const char *pattern)
{
    if (!pattern)
        return false;
    const char *frame = strchr(pattern, ':');
    return fnmatch(without_slash(pattern), without_slash(topic->name), 0) == 0 ||
           (topic_path_matches(topic, pattern) &&
            (!frame || fnmatch(frame + 1, topic->frame, 0) == 0 || fnmatch(frame + 1, topic->child, 0) == 0));
}

bool topic_is_sensor(const struct topic *topic, const char *pattern)
{
    return topic_has(topic, ROS_VECTOR) &&
           (pattern ? topic_matches(topic, pattern) : topic->likely && topic->fields.count);
}

bool request_names(const struct request *request, const char *name, const char *alias)
{
    for (size_t i = 0; i < request->sensor_count && request->sensors[i].topics; i++) {
        char path[2 * BAG_NAME_SIZE];
        dots_to_slashes(request->sensors[i].topics, path);
        *strchrnul(path, ':') = '\0';
        size_t size = strlen(without_slash(name));
        if (strncmp(path, without_slash(name), size) == 0 &&
            (!path[size] || (path[size] == '/' && mfl_is_digit(path[size + 1]))))
            return true;
        if (alias && strcmp(path, without_slash(alias)) == 0)
            return true;
    }
    return false;
}

bool topic_has(const struct topic *topic, enum ros_part part)
{
    return topic->type && topic->type->parts & part;
}

double topic_field_size(const struct topic *topic)
{
    return exp(topic->field_log_sum / (double)(topic->fields.count + topic->fields.repeats));
}

double topic_ut_per_unit(const struct request *request, const struct topic *topic)
{
    if (request->ut_per_unit > 0 || topic->ut_per_unit > 0)
        return request->ut_per_unit > 0 ? request->ut_per_unit : topic->ut_per_unit;
    return topic_field_size(topic) < 1e-3 ? 1e6 : 1;
}

static bool take_field(struct topic *topic, int64_t t_us, struct vec3 field)
{
    double size = vec3_norm(field);
    if (!isnormal(size))
        return false;
    topic->field_log_sum += log(size);
    topic->smallest_field = fmin(topic->smallest_field, size);
    topic->largest_field = fmax(topic->largest_field, size);
    series_add(&topic->fields, &(struct sample){t_us, .field = field});
    return true;
}

static void take_twist(struct topic *topic, int64_t t_us, const struct ros_sample *message)
{
    struct motion twist = {message->velocity_mps, message->angular_velocity_radps};
    if (!isfinite(twist.linear.x) || !isfinite(twist.angular.z))
        return;
    /* A wheel's driver may say NaN of what it does not measure. */
    double *others[] = {&twist.linear.y, &twist.linear.z, &twist.angular.x, &twist.angular.y};
    for (size_t i = 0; i < COUNT(others); i++)
        *others[i] = isfinite(*others[i]) ? *others[i] : 0;
    topic->has_speed |= vec3_norm(twist.linear) + vec3_norm(twist.angular) > 0;
    topic->has_sideways |= twist.linear.y != 0;
    series_add(&topic->motion, &(struct sample){t_us, .motion = twist});
}

static bool take_imu(struct topic *topic, int64_t t_us, const struct ros_sample *message)
{
    struct motion imu = {message->force_mps2, message->angular_velocity_radps};
    if (!vec3_is_finite(imu.angular))
        return false;
    if (isnormal(vec3_norm(imu.linear)))
        topic->has_force = true;
    else
        imu.linear = (struct vec3){NAN, NAN, NAN};
    topic->has_speed |= vec3_norm(imu.angular) > 0;
    series_add(&topic->motion, &(struct sample){t_us, .motion = imu});
    return true;
}

static int take_pose(struct topic *topic, int64_t t_us, const struct ros_sample *message, struct mfl_err *err)
{
    if (!isfinite(vec3_norm(message->pose.position_m)) || !(fabs(quat_norm(message->pose.attitude) - 1) < 0.1)) {
        topic->empty++;
        return 0;
    }
    struct sample sample = {t_us, .pose = {message->pose.position_m, quat_normalized(message->pose.attitude)}};
    if (topic->tree_owner)
        return tf_add(&topic->tree_owner->tree, message->frame, message->child, &sample, topic->is_static, err);
    series_add(&topic->poses, &sample);
    return 0;
}

int topic_take(const struct request *request, struct topic *topic, uint64_t received_ns,
               const struct ros_sample *message, struct mfl_err *err)
{
    bool by_receipt = request->use_receipt_time, stamped = message->stamp_ns > 0 && !by_receipt;
    int64_t t_us = topic->is_from_table
                       ? message->stamp_ns / 1000
                       : (int64_t)(((stamped ? (uint64_t)message->stamp_ns : received_ns) + 500) / 1000);
    topic->unstamped += !stamped && !by_receipt && received_ns > 0 && !topic->is_from_table;
    if (topic_has(topic, ROS_IMU))
        topic->empty += !take_imu(topic, t_us, message);
    if (topic_has(topic, ROS_VECTOR))
        topic->empty += !take_field(topic, t_us, message->vector);
    if (topic_has(topic, ROS_TWIST))
        take_twist(topic, t_us, message);
    return topic_has(topic, ROS_POSE) ? take_pose(topic, t_us, message, err) : 0;
}
