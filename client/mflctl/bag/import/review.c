#include "client/mflctl/bag/import/selection.h"

#include <inttypes.h>

#include "proto/cli/cli.h"
#include "proto/file/units.h"

#define CLOCK_STEP_US 1000000 /* Less than this may be messages that overtook each other. */

static void warn_of_losses(const struct topic *topic, const struct series *series)
{
    const char *name = topic->name;
    if (topic->messages == 0)
        mfl_warn("%s has no messages", name);
    if (topic->malformed)
        mfl_warn("%s: left out %" PRIu64 " messages that are not a %s", name, topic->malformed, topic->type->name);
    if (topic->empty && (series != &topic->motion || topic_has(topic, ROS_IMU)))
        mfl_warn("%s: %" PRIu64 " of %" PRIu64 " messages are NaN or zero, and count as missing", name, topic->empty,
                 topic->messages);
    if (topic->beyond_frames)
        mfl_warn("%s: left out %" PRIu64 " messages in frames beyond the limit of %d", name, topic->beyond_frames,
                 MFL_MAX_SENSORS);
    if (topic->unstamped)
        mfl_warn("%s: %" PRIu64 " messages have no stamp, and got the time of their receipt", name, topic->unstamped);
    if (series->repeats)
        mfl_warn("%s: left out %" PRIu64 " messages that repeat an earlier stamp%s", name, series->repeats,
                 topic->is_from_table ? "; if the rows came at a steady rate, add --rate HZ" : "");
    if (series->step_back_us > CLOCK_STEP_US)
        mfl_warn("%s: time steps back by %.1f s, and the messages were sorted; if the clock was set meanwhile, the "
                 "overlap mixes two stretches of the drive",
                 name, (double)series->step_back_us * 1e-6);
}

static int check_unit(const struct request *request, const struct topic *topic, struct mfl_err *err)
{
    double size = topic_field_size(topic), ut_per_unit = topic_ut_per_unit(request, topic);
    if (topic->fields.count > 100 && topic->largest_field < topic->smallest_field * (1 + 1e-5) &&
        topic->largest_field > topic->smallest_field)
        mfl_warn("%s: every reading has the same strength; mapping needs readings that are not normalised",
                 topic->name);
    if (mfl_check_field_size(size * ut_per_unit, ut_per_unit, err) == 0)
        return 0;
    if (request->ut_per_unit > 0) {
        mfl_warn("%s: %s", topic->name, err->text);
        return 0;
    }
    const char *likely = mfl_likely_unit(size);
    if (likely)
        return mfl_fail(err, -ERANGE,
                        "%s has readings of about %.3g, too far from the Earth's field to be %s; add "
                        "--unit %s%s",
                        topic->name, size, mfl_unit_find(mfl_unit_name(ut_per_unit))->full_name, likely,
                        topic->ut_per_unit > 0 ? "" : ", or --unit uT to keep raw counts as they are");
    return mfl_fail(err, -ERANGE,
                    "%s has readings of about %.3g, which no unit makes the Earth's field; add --unit uT "
                    "to keep them as they are, for mflctl calibrate",
                    topic->name, size);
}

static int check_same_clock(const struct topic *a, const struct series *in_a, const struct topic *b,
                            const struct series *in_b, struct mfl_err *err)
{
    bool received_together = a->first_ns < b->last_ns && b->first_ns < a->last_ns;
    if (!received_together || (in_a->first_us <= in_b->last_us && in_b->first_us <= in_a->last_us))
        return 0;
    return mfl_fail(err, -EINVAL,
                    "%s is stamped %.1f to %.1f s and %s %.1f to %.1f s, so their clocks differ; add --time received",
                    a->name, (double)in_a->first_us * 1e-6, (double)in_a->last_us * 1e-6, b->name,
                    (double)in_b->first_us * 1e-6, (double)in_b->last_us * 1e-6);
}

int review_topics(const struct contents *contents, const struct selection *selection, struct mfl_err *err)
{
    const struct request *request = contents->request;
    for (size_t i = 0; i < contents->topics.count; i++) {
        const struct topic *topic = contents->topics.items[i];
        if (topic->custom && topic->malformed)
            mfl_warn("%s: left out %" PRIu64 " messages that do not fit the definition of %s", topic->name,
                     topic->malformed, topic->type_name);
    }
    const struct topic *first = NULL, *odometry = selection->odometry;
    int rc = 0;
    for (size_t i = 0; i < selection->rig.sensor_count && rc == 0; i++) {
        const struct topic *topic = selection->sensors[i];
        warn_of_losses(topic, &topic->fields);
        if (topic->fields.count == 0)
            continue;
        first = first ? first : topic;
        rc = check_unit(request, topic, err);
        if (rc == 0)
            rc = check_same_clock(first, &first->fields, topic, &topic->fields, err);
    }
    if (selection->poses)
        warn_of_losses(selection->poses, &selection->poses->poses);
    const struct topic *imu = selection->imu;
    if (rc == 0 && imu && first) {
        warn_of_losses(imu, &imu->motion);
        rc = check_same_clock(first, &first->fields, imu, &imu->motion, err);
    }
    if (rc < 0 || !odometry || !first)
        return rc;
    if (odometry != selection->poses)
        warn_of_losses(odometry, &odometry->motion);
    if (!odometry->has_speed)
        mfl_warn("%s: every speed is zero", odometry->name);
    return check_same_clock(first, &first->fields, odometry, &odometry->motion, err);
}
