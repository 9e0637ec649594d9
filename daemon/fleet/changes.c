/* What differs between two configurations. */
#include "daemon/base/values.h"
#include "daemon/fleet/fleet.h"
#include "proto/base/memory.h"
#include "proto/file/rig.h"

static char *rig_text(const struct mfl_rig *rig)
{
    char *text = NULL;
    size_t size = 0;
    FILE *stream = open_memstream(&text, &size);
    if (stream) {
        mfl_rig_write(stream, rig);
        fclose(stream);
    }
    return text;
}

static bool same_rig(const struct mfl_rig *a, const struct mfl_rig *b)
{
    char *first = rig_text(a), *second = rig_text(b);
    bool same = first && same_text(first, second);
    free(first);
    free(second);
    return same;
}

static bool same_tuning(const struct mfl_tuning *a, const struct mfl_tuning *b)
{
    return a->method == b->method && a->seed == b->seed && a->alert_limit_m == b->alert_limit_m &&
           a->idf.samples == b->idf.samples && a->idf.lambda_ut2 == b->idf.lambda_ut2 &&
           a->idf.outlier_ut == b->idf.outlier_ut && a->idf.acceleration_mps2 == b->idf.acceleration_mps2 &&
           a->idf.turn_rate_radps == b->idf.turn_rate_radps;
}

bool same_robot(const struct mfl_robot_config *a, const struct mfl_robot_config *b)
{
    return same_text(a->input, b->input) && same_text(a->aid_input, b->aid_input) &&
           same_text(a->security.server_key, b->security.server_key) &&
           same_text(a->security.secret_key, b->security.secret_key) && a->odometry == b->odometry &&
           a->imu == b->imu && mfl_serial_settings_equal(&a->serial, &b->serial) &&
           same_tuning(&a->tuning, &b->tuning) && same_rig(&a->rig, &b->rig);
}

static bool same_endpoints(const struct mfl_endpoints *a, const struct mfl_endpoints *b)
{
    bool same = a->count == b->count;
    for (size_t i = 0; same && i < a->count; i++)
        same = same_text(a->items[i], b->items[i]);
    return same;
}

json_t *changes_needing_restart(const struct mfl_config *running, const struct mfl_config *wanted)
{
    const struct {
        const char *key;
        bool same;
    } settings[] = {
        {"publish", same_endpoints(&running->publish, &wanted->publish)},
        {"control", same_endpoints(&running->control, &wanted->control)},
        {"secret_key", same_text(running->security.secret_key, wanted->security.secret_key)},
        {"authorized_keys", same_text(running->security.authorized_keys, wanted->security.authorized_keys)},
        {"state_dir", same_text(running->state_dir, wanted->state_dir)},
        {"workers", running->workers == wanted->workers},
    };
    json_t *keys = json_array();
    for (size_t i = 0; i < COUNT(settings); i++)
        if (!settings[i].same)
            json_array_append_new(keys, json_string(settings[i].key));
    return keys;
}
