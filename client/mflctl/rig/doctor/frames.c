/* Judges live frames against the rig. */
#include "client/mflctl/rig/doctor/doctor.h"

#include "client/mflctl/rig/middle.h"
#include "proto/file/units.h"

#define SLOWEST_RATE_HZ 9
#define ENOUGH_FRAMES 10
/* Milliseconds run 1,000 times too fast. A log that is played in a hurry stays well below this. */
#define WRONG_CLOCK_SPEED 200
#define WRONG_CLOCK_STEP 0.9
/* Steel seldom bends the field this much within one array; a wrong mounting or hard iron does. */
#define DISAGREEMENT_UT 20

/* Returns the rate in hertz, or NaN. */
static double judge_clock(struct findings *findings, const struct frames *frames)
{
    double steps_s[JUDGED_FRAMES];
    size_t count = frames->count - 1, stale = 0;
    for (size_t i = 0; i < count; i++) {
        steps_s[i] = frames->items[i + 1].t_s - frames->items[i].t_s;
        stale += steps_s[i] <= 0;
    }
    double step_s = mfl_median(steps_s, count), arrival_s = frames->last_arrival_s - frames->first_arrival_s;
    if (count == 0)
        find(findings, WARNING, "input", "have the sensors report at 10 Hz or more", "only one frame came");
    else if (stale > count / 10)
        find(findings, step_s > 0 ? WARNING : PROBLEM, "input", "stamp each frame with the time of its reading",
             "%zu of %zu frames repeat a time or go back", stale, frames->count);
    else if (step_s > WRONG_CLOCK_STEP && step_s * (double)count > WRONG_CLOCK_SPEED * arrival_s)
        find(findings, PROBLEM, "input", "send t in seconds", "t steps by %g while frames come every %.3f s", step_s,
             arrival_s / (double)count);
    else if (step_s > 1.0 / SLOWEST_RATE_HZ)
        find(findings, WARNING, "input", "have the sensors report at 10 Hz or more", "frames come at %.1f Hz",
             1 / step_s);
    return 1 / step_s;
}

/* Whether the sensor shows a field that the Earth could have; *usual_ut is that field in the body frame. */
static bool judge_sensor(struct findings *findings, const struct frames *frames, const struct mfl_rig *rig,
                         size_t index, struct vec3 *usual_ut)
{
    const char *name = rig->sensors[index].name;
    struct vec3 fields_ut[JUDGED_FRAMES];
    double sizes_ut[JUDGED_FRAMES];
    size_t count = 0, changes = 0;
    MFL_EACH (frame, frames)
        if (mfl_frame_has(frame, index)) {
            fields_ut[count] = mfl_rig_field_ut(rig, index, frame->readings[index]);
            sizes_ut[count] = mfl_rig_reading_size_ut(rig, index, frame->readings[index]);
            changes += vec3_distance(fields_ut[count++], fields_ut[0]) > 0;
        }
    if (count < frames->count - frames->count / 10)
        find(findings, count ? WARNING : PROBLEM, "input", "check its cable and its driver",
             "sensor %s is missing from %zu of %zu frames", name, frames->count - count, frames->count);
    if (count >= ENOUGH_FRAMES && changes == 0)
        find(findings, WARNING, "input", "move the robot and ask again; if the reading stays, restart the sensor",
             "sensor %s gave the same reading %zu times: it is frozen, or coarse and at rest", name, count);
    if (count == 0)
        return false;
    struct mfl_err err;
    if (mfl_check_rig_unit(rig, mfl_median(sizes_ut, count), &err) < 0) {
        find(findings, PROBLEM, "input", "correct the rig's unit, or run mflctl calibrate", "sensor %s: %s", name,
             err.text);
        return false;
    }
    *usual_ut = middle_of(fields_ut, count);
    return true;
}

void judge_frames(struct findings *findings, const struct frames *frames, const struct mfl_rig *rig)
{
    size_t faults = count_faults(findings), count = 0;
    double rate_hz = judge_clock(findings, frames);
    struct vec3 fields_ut[MFL_MAX_SENSORS] = {0};
    const char *names[MFL_MAX_SENSORS];
    for (size_t i = 0; i < rig->sensor_count; i++)
        if (judge_sensor(findings, frames, rig, i, &fields_ut[count]))
            names[count++] = rig->sensors[i].name;
    struct vec3 common_ut = middle_of(fields_ut, count);
    for (size_t i = 0; i < count; i++)
        if (vec3_distance(fields_ut[i], common_ut) > DISAGREEMENT_UT)
            find(findings, WARNING, "input",
                 "check its rpy_deg and the order of the sensors, then run mflctl calibrate",
                 "sensor %s shows %.0f %.0f %.0f uT in the body frame, where the array as a whole shows %.0f %.0f %.0f",
                 names[i], fields_ut[i].x, fields_ut[i].y, fields_ut[i].z, common_ut.x, common_ut.y, common_ut.z);
    if (faults == count_faults(findings))
        find(findings, FINE, "input", NULL, "frames come at %.0f Hz, and show a field of %.0f uT", rate_hz,
             vec3_norm(common_ut));
}
