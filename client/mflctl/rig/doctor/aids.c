/* Judges a few samples of odometry and of an IMU: what can be told of them with no map, even at rest. */
#include "client/mflctl/rig/doctor/doctor.h"

#include "client/mflctl/rig/middle.h"

#define LATEST_S 0.3
#define FASTEST_MPS 15
#define FASTEST_GROUND_TURN_RADPS 7
#define FASTEST_TURN_RADPS 35 /* Where gyroscopes clip. */
#define SIDEWAYS_MPS 0.05
#define GRAVITY_MPS2 9.81
#define STEEPEST_DEG 25

static void note_sample(struct aid_samples *samples, double t_s, const struct frames *frames)
{
    if (samples->count++ == 0)
        samples->first_t_s = t_s;
    samples->last_t_s = t_s;
    if (frames->count && samples->lag_count < JUDGED_FRAMES)
        samples->lags_s[samples->lag_count++] = frames->items[frames->count - 1].t_s - t_s;
}

void keep_odometry(struct frames *frames, double t_s, const struct mfl_odometry *odometry)
{
    note_sample(&frames->odometry, t_s, frames);
    frames->odometry.top_turn_radps = fmax(frames->odometry.top_turn_radps, fabs(odometry->yaw_rate_radps));
    frames->top_speed_mps = fmax(frames->top_speed_mps, fabs(odometry->speed_mps));
    if (odometry->has_sideways)
        frames->top_sideways_mps = fmax(frames->top_sideways_mps, fabs(odometry->sideways_mps));
}

void keep_imu(struct frames *frames, double t_s, const struct mfl_imu *imu)
{
    note_sample(&frames->imu, t_s, frames);
    frames->imu.top_turn_radps = fmax(frames->imu.top_turn_radps, vec3_norm(imu->rate_radps));
    if (imu->has_force && frames->force_count < JUDGED_FRAMES)
        frames->forces_mps2[frames->force_count++] = imu->force_mps2;
}

static void judge_samples(struct findings *findings, const char *subject, struct aid_samples samples,
                          const struct mfl_rig *rig)
{
    double lag_s = samples.lag_count ? mfl_median(samples.lags_s, samples.lag_count) : 0;
    if (fabs(lag_s) > LATEST_S)
        find(findings, PROBLEM, subject, "stamp it in seconds, on the same clock as the frames, and send it promptly",
             "its stamps are %.3g s %s those of the frames", fabs(lag_s), lag_s > 0 ? "behind" : "ahead of");
    if (samples.top_turn_radps > (rig->motion == MFL_MOTION_FREE ? FASTEST_TURN_RADPS : FASTEST_GROUND_TURN_RADPS))
        find(findings, PROBLEM, subject, "send radians per second",
             "it turns at %.0f, which looks like degrees per second", samples.top_turn_radps);
}

static void judge_wheels(struct findings *findings, const struct frames *frames, const struct mfl_rig *rig)
{
    if (frames->top_speed_mps > FASTEST_MPS)
        find(findings, PROBLEM, "odometry", "send metres per second", "it gives a speed of %.0f",
             frames->top_speed_mps);
    if (frames->top_sideways_mps > SIDEWAYS_MPS && rig->motion == MFL_MOTION_DIFFERENTIAL)
        find(findings, WARNING, "odometry", "set motion = planar in the rig, or send no vy",
             "it moves sideways at %.2f m/s, which a differential rig cannot", frames->top_sideways_mps);
}

static void judge_gravity(struct findings *findings, const struct frames *frames, const struct mfl_rig *rig)
{
    double sizes_mps2[JUDGED_FRAMES];
    for (size_t i = 0; i < frames->force_count; i++)
        sizes_mps2[i] = vec3_norm(frames->forces_mps2[i]);
    double size_mps2 = mfl_median(sizes_mps2, frames->force_count);
    struct vec3 up = quat_rotate(mfl_rig_imu_mounting(rig), middle_of(frames->forces_mps2, frames->force_count));
    double tilt_deg = atan2(hypot(up.x, up.y), up.z) / RAD_PER_DEG;
    if (fabs(size_mps2 / GRAVITY_MPS2 - 1) > 0.3)
        find(findings, PROBLEM, "imu", "send m/s^2 with gravity left in: about 9.81 upwards at rest",
             "the accelerometer shows %.2f%s", size_mps2, fabs(size_mps2 - 1) < 0.2 ? ", which looks like g" : "");
    else if (rig->motion != MFL_MOTION_FREE && tilt_deg > STEEPEST_DEG)
        find(findings, PROBLEM, "imu", "correct rpy_deg under [imu] in the rig",
             "by the accelerometer, the body is tilted by %.0f degrees", tilt_deg);
}

static void tell_if_fine(struct findings *findings, size_t faults, const char *subject,
                         const struct aid_samples *samples)
{
    double span_s = samples->last_t_s - samples->first_t_s;
    if (faults == count_faults(findings) && span_s > 0)
        find(findings, FINE, subject, NULL, "it comes at %.0f Hz", (double)(samples->count - 1) / span_s);
}

void judge_aids(struct findings *findings, const struct frames *frames, const struct mfl_rig *rig)
{
    size_t faults = count_faults(findings);
    judge_samples(findings, "odometry", frames->odometry, rig);
    judge_wheels(findings, frames, rig);
    tell_if_fine(findings, faults, "odometry", &frames->odometry);

    faults = count_faults(findings);
    judge_samples(findings, "imu", frames->imu, rig);
    if (frames->force_count)
        judge_gravity(findings, frames, rig);
    tell_if_fine(findings, faults, "imu", &frames->imu);
}
