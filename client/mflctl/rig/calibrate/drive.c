#include "client/mflctl/rig/calibrate/calibrate.h"

#include "client/mflctl/rig/calibrate/matching.h"
#include "maps/fit/algebra/dense.h"
#include "proto/base/memory.h"
#include "proto/base/statistics.h"
#include "proto/cli/cli.h"
#include "proto/file/log.h"
#include "proto/file/trajectory.h"

/* A robot that has moved less than this meets the same error of the map again. */
#define STEP_M 0.01
#define STEP_RAD 0.01
#define FEWEST_PAIRS 50
#define MOST_PAIRS 10000
#define MAX_MISFIT_UT 5
#define SURPRISING_TURN_DEG 10
/* The search for the offset between the two clocks. */
#define OFFSET_PAIRS 300
#define OFFSET_STEP_S 0.1
#define OFFSET_STEPS 5
#define OFFSET_ROUNDS 3
#define CONVINCING_SHARE 0.9 /* Of the misfit with no offset. */
#define NOTABLE_OFFSET_S 0.02

struct sample {
    double t_s; /* When the field was so, on the log's clock. */
    struct vec3 field_ut;
};

struct recording {
    const struct posed_drive *drive;
    const struct mfl_rig *rig;
    struct mfl_trajectory trajectory;
    MFL_ARRAY(struct sample) samples[MFL_MAX_SENSORS];
};

static bool has_moved(struct transform from, struct transform to)
{
    return vec3_distance(from.position_m, to.position_m) >= STEP_M ||
           vec3_norm(quat_log(quat_mul(quat_inverse(from.attitude), to.attitude))) >= STEP_RAD;
}

static int read_samples(struct recording *recording, struct mfl_log *log, struct mfl_err *err)
{
    const struct mfl_rig *rig = recording->rig;
    const struct mfl_trajectory *trajectory = &recording->trajectory;
    struct transform body, last[MFL_MAX_SENSORS];
    struct mfl_frame frame;
    double first_s = INFINITY, last_s = -INFINITY;
    bool overlaps = false;
    int rc;
    while ((rc = mfl_log_next(log, &frame, err)) > 0) {
        first_s = fmin(first_s, frame.t_s);
        last_s = fmax(last_s, frame.t_s);
        if (!mfl_trajectory_at(trajectory, frame.t_s, &body))
            continue;
        overlaps = true;
        for (size_t i = 0; i < rig->sensor_count; i++) {
            struct vec3 field_ut = sensor_field_ut(rig, i, frame.readings[i]);
            if (!isfinite(vec3_norm(field_ut)) || (recording->samples[i].count > 0 && !has_moved(last[i], body)))
                continue;
            *MFL_PUSH(&recording->samples[i]) = (struct sample){frame.t_s - rig->sensors[i].delay_s, field_ut};
            last[i] = body;
        }
    }
    if (rc < 0 || overlaps)
        return rc;
    return mfl_fail(err, -ENODATA, "no frame has a pose: %s spans %.3f to %.3f s, and %s spans %.3f to %.3f s",
                    recording->drive->log_path, first_s, last_s, recording->drive->trajectory_path,
                    trajectory->items[0].t_s, trajectory->items[trajectory->count - 1].t_s);
}

/* Matches at most so many of a sensor's samples, spread over the drive. Too few on the map give an infinite misfit. */
static struct matching match_sensor(const struct recording *recording, size_t index, double offset_s, size_t most)
{
    const struct mfl_sensor *sensor = &recording->rig->sensors[index];
    size_t count = recording->samples[index].count;
    struct field_pairs pairs = {mfl_alloc(count, sizeof(struct vec3)), mfl_alloc(count, sizeof(struct vec3))};
    for (const struct sample *s = recording->samples[index].items; count > 0; s++, count--) {
        struct transform body;
        struct mfl_field mapped;
        if (!mfl_trajectory_at(&recording->trajectory, s->t_s + offset_s, &body) ||
            !mfl_map_field(recording->drive->map, transform_point(body, sensor->position_m), &mapped))
            continue;
        pairs.read_ut[pairs.count] = s->field_ut;
        pairs.true_ut[pairs.count++] =
            quat_rotate(quat_inverse(quat_mul(body.attitude, sensor->mounting)), mapped.field_ut);
    }
    for (size_t i = 0; pairs.count > most && i < most; i++) {
        pairs.read_ut[i] = pairs.read_ut[i * pairs.count / most];
        pairs.true_ut[i] = pairs.true_ut[i * pairs.count / most];
    }
    pairs.count = MFL_MIN(pairs.count, most);
    struct matching matching = {.correction.readings = pairs.count, .misfit_ut = INFINITY};
    if (pairs.count >= FEWEST_PAIRS)
        matching = match_fields(&pairs);
    free(pairs.read_ut);
    free(pairs.true_ut);
    return matching;
}

/* What to add to a sensor's times to get the trajectory's. */
static double find_offset_s(const struct recording *recording, size_t sensor)
{
    double best_s = 0;
    double least_ut = CONVINCING_SHARE * match_sensor(recording, sensor, 0, OFFSET_PAIRS).misfit_ut;
    for (int round = 0, steps = OFFSET_STEPS; round < OFFSET_ROUNDS; round++, steps = 2) {
        double centre_s = best_s, step_s = OFFSET_STEP_S / pow(3, round);
        for (int k = -steps; k <= steps; k++) {
            double misfit_ut = match_sensor(recording, sensor, centre_s + k * step_s, OFFSET_PAIRS).misfit_ut;
            if (misfit_ut < least_ut) {
                least_ut = misfit_ut;
                best_s = centre_s + k * step_s;
            }
        }
    }
    return best_s;
}

static int check_matching(const struct matching *matching, struct mfl_err *err)
{
    if (matching->correction.readings < FEWEST_PAIRS)
        return mfl_fail(err, -ENODATA,
                        "only %zu readings were taken in motion on the map, and %d are needed: are the poses in the "
                        "map's frame, and is the sensor at the height of the survey's?",
                        matching->correction.readings, FEWEST_PAIRS);
    if (!(matching->misfit_ut <= MAX_MISFIT_UT))
        return mfl_fail(err, -EDOM,
                        "no calibration makes the readings follow the map (%.3g uT remain): are the poses in the map's "
                        "frame and on the log's clock, and did the robot turn?",
                        matching->misfit_ut);
    return 0;
}

/* By how much the correction turns the sensor's axes. Says what the user would not expect. */
static double explain(const char *name, const struct correction *correction)
{
    if (correction->determined_axes == 0)
        mfl_warn("sensor %s: the field varied too little to determine the gain, so only the bias is new; drive "
                 "through every heading",
                 name);
    struct mat3 turn, stretch;
    mfl_polar_decompose(&correction->matrix, &turn, &stretch);
    if (mat3_determinant(&turn) < 0) {
        mfl_warn(
            "sensor %s: its axes are mirrored, as when one is flipped or two are swapped; the gain now undoes that",
            name);
        return NAN;
    }
    double turn_deg = vec3_norm(quat_log(quat_from_mat3(&turn))) / RAD_PER_DEG;
    if (turn_deg > SURPRISING_TURN_DEG)
        mfl_warn("sensor %s is turned by %.0f degrees from its rpy_deg; the gain now undoes that", name, turn_deg);
    return turn_deg;
}

static int calibrate_sensors(const struct recording *recording, struct mfl_rig *rig, json_t *report,
                             struct mfl_err *err)
{
    double offsets_s[MFL_MAX_SENSORS], sorted_s[MFL_MAX_SENSORS];
    for (size_t i = 0; i < rig->sensor_count; i++)
        offsets_s[i] = sorted_s[i] = find_offset_s(recording, i);
    /* What the sensors share is put down to the clocks, and the rest to each one's delay. */
    double offset_s = mfl_median(sorted_s, rig->sensor_count);
    for (size_t i = 0; i < rig->sensor_count; i++) {
        struct mfl_sensor *sensor = &rig->sensors[i];
        struct matching matching = match_sensor(recording, i, offsets_s[i], MOST_PAIRS);
        int rc = check_matching(&matching, err);
        if (rc < 0)
            return mfl_fail_within(err, rc, "%s: sensor %s", recording->drive->log_path, sensor->name);
        correct_sensor(rig, i, &matching.correction);
        sensor->noise_ut = matching.misfit_ut;
        if (fabs(offset_s - offsets_s[i]) >= NOTABLE_OFFSET_S) {
            sensor->delay_s += offset_s - offsets_s[i];
            mfl_warn("sensor %s is out of step with the others; its delay_s is now %.2f", sensor->name,
                     sensor->delay_s);
        }
        json_t *figures = json_pack("{so* sf so* sf}", "misfit_before_ut", json_real(matching.misfit_before_ut),
                                    "misfit_ut", matching.misfit_ut, "turn_deg",
                                    json_real(explain(sensor->name, &matching.correction)), "clock_offset_s", offset_s);
        report_add(report, sensor, &matching.correction, figures);
    }
    if (fabs(offset_s) >= NOTABLE_OFFSET_S)
        mfl_warn("the poses' clock is %.2f s %s the log's; that was allowed for", fabs(offset_s),
                 offset_s > 0 ? "ahead of" : "behind");
    return 0;
}

int calibrate_from_drive(const struct posed_drive *drive, struct mfl_rig *rig, json_t *report, struct mfl_err *err)
{
    struct recording recording = {drive, rig};
    struct mfl_log *log = NULL;
    int rc = mfl_log_open(drive->log_path, rig, false, &log, err);
    if (rc == 0)
        rc = mfl_trajectory_read(drive->trajectory_path, &recording.trajectory, err);
    if (rc == 0)
        rc = read_samples(&recording, log, err);
    if (rc == 0)
        rc = calibrate_sensors(&recording, rig, report, err);
    for (size_t i = 0; i < rig->sensor_count; i++)
        free(recording.samples[i].items);
    mfl_trajectory_free(&recording.trajectory);
    mfl_log_close(&log);
    return rc;
}
