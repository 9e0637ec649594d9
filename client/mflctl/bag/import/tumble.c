#include "client/mflctl/bag/import/tumble.h"

#include "client/mflctl/bag/import/selection.h"
#include "proto/file/rig.h"

static char *name_columns(const struct mfl_rig *rig, const size_t *cells)
{
    char *text = NULL;
    for (size_t i = 0; cells && i < 3 * rig->sensor_count; i++) {
        char *before = text;
        text = mfl_format("%s%sm%zu_%c=%zu", i ? before : "", i ? "," : "", i / 3, "xyz"[i % 3], cells[i] + 1);
        free(before);
    }
    return text;
}

static int give_readings(const struct topic *topic, double scale, size_t sensor, tumble_reading_fn *take, void *context,
                         struct mfl_err *err)
{
    struct track track = track_open(&topic->fields);
    double share;
    int rc = 0;
    while (rc == 0 && track.has_after && track_seek(&track, track.after.t_us, &share))
        rc = take(context, sensor, vec3_scale(track.before.field, scale), err);
    track_close(&track);
    return rc;
}

/* Only tesla can be told by size from the rig's unit and from raw counts. */
static double scale_of(const struct topic *topic, const struct request *request, const struct mfl_rig *rig)
{
    double ut_per_unit = topic_ut_per_unit(request, topic);
    return topic->ut_per_unit > 0 || ut_per_unit > 1 ? ut_per_unit / rig->ut_per_unit : 1;
}

/* Which of the file's sensors is the rig's, or -1. */
static int find_sensor(const struct mfl_rig *found, const struct mfl_rig *rig, size_t sensor, bool by_cells)
{
    char name[MFL_NAME_SIZE];
    snprintf(name, sizeof name, "m%zu", sensor);
    if (found->sensor_count == 1 && rig->sensor_count == 1)
        return 0;
    return mfl_rig_find_sensor(found, by_cells ? name : rig->sensors[sensor].name);
}

int import_tumble(const char *path, const struct mfl_rig *rig, const size_t *cells, tumble_reading_fn *take,
                  void *context, struct mfl_err *err)
{
    char *columns = name_columns(rig, cells);
    const struct request request = {.sensor_count = 1, .columns = columns, .rate_hz = 1, .use_receipt_time = true};
    struct contents contents;
    struct selection selection;
    int rc = contents_read(&contents, &request, &path, 1, err);
    if (rc == 0)
        rc = selection_make(&contents, &selection, err);
    for (size_t i = 0; i < rig->sensor_count && rc == 0; i++) {
        int index = find_sensor(&selection.rig, rig, i, cells);
        const struct topic *topic = index < 0 ? NULL : selection.sensors[index];
        if (topic)
            rc = give_readings(topic, scale_of(topic, &request, rig), i, take, context, err);
        else
            rc = mfl_fail(err, -ENOENT, "%s has no sensor %s; its first is %s", path, rig->sensors[i].name,
                          selection.rig.sensors[0].name);
    }
    if (rc == 0)
        rc = spool_check(contents.spool, err);
    contents_release(&contents);
    free(columns);
    return rc;
}
