/* mflctl doctor */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <sys/types.h>

#include "proto/base/error.h"
#include "proto/cli/cli.h"
#include "proto/config/config.h"
#include "proto/frame.h"

/* ---- What the doctor finds: each a sentence about one subject, and what to do about it. */

enum level { FINE, WARNING, PROBLEM, LEVEL_COUNT };

struct findings {
    json_t *list;      /* Takes them for --json; with none, each is printed as it comes. */
    const char *robot; /* The one being examined, or NULL. */
    size_t counts[LEVEL_COUNT];
};

/* fix is NULL where all is fine, or where the sentence already says what to do. */
__attribute__((format(printf, 5, 6))) void find(struct findings *findings, enum level level, const char *subject,
                                                const char *fix, const char *format, ...);

static inline size_t count_faults(const struct findings *findings)
{
    return findings->counts[WARNING] + findings->counts[PROBLEM];
}

/* ---- What the user that mfld runs as may do with a file. */

#define SERVICE_USER "mfld"
#define MAX_GROUPS 256

struct account {
    char name[64];
    bool is_self;    /* This process's own, so the kernel can be asked. For others only the mode bits count. */
    bool is_service; /* Runs in the unit's sandbox, with the group that the unit adds. */
    uid_t uid;
    int group_count;
    gid_t groups[MAX_GROUPS + 1];
};

/* A NULL name is this process's user. */
int account_find(const char *name, struct account *out, struct mfl_err *err);

/* ---- Judges a few frames of live input against the rig. */

#define JUDGED_FRAMES 100

/* Of odometry, or of an IMU. */
struct aid_samples {
    size_t count, lag_count;
    double first_t_s, last_t_s, top_turn_radps;
    double lags_s[JUDGED_FRAMES]; /* Behind the latest frame. */
};

struct frames {
    size_t count;
    double first_arrival_s, last_arrival_s;
    struct mfl_frame items[JUDGED_FRAMES];

    struct aid_samples odometry, imu;
    double top_speed_mps, top_sideways_mps;
    size_t force_count;
    struct vec3 forces_mps2[JUDGED_FRAMES];
};

void keep_odometry(struct frames *frames, double t_s, const struct mfl_odometry *odometry);
void keep_imu(struct frames *frames, double t_s, const struct mfl_imu *imu);
/* Says nothing of an aid that never came. */
void judge_aids(struct findings *findings, const struct frames *frames, const struct mfl_rig *rig);

/* Takes at least one frame. */
void judge_frames(struct findings *findings, const struct frames *frames, const struct mfl_rig *rig);

/* ---- The doctor's examinations, one to a file. */

void check_permissions(struct findings *findings, const struct mfl_config *config, const struct account *account);
void check_robot_permissions(struct findings *findings, const struct mfl_robot_config *robot,
                             const struct account *account);

/* Whether the rig could be read. */
bool check_rig(struct findings *findings, const char *path, struct mfl_rig *out);
/* name is NAME[@VERSION] or NULL. rig is NULL if it could not be read. */
void check_map(struct findings *findings, const char *database, const char *name, const struct mfl_rig *rig);

/* Names the programs that have the device open, as far as this user may see them. */
void check_port_holders(struct findings *findings, const char *link, long daemon_pid);
/* Listens for at most listen_s. */
void check_input(struct findings *findings, const struct mfl_robot_config *robot, const struct mfl_rig *rig,
                 double listen_s);

/* Gives the daemon's status, which the caller releases, or NULL. Fails only on wrong usage. */
int check_daemon(struct findings *findings, const struct mfl_config *config, const struct mfl_args *args,
                 json_t **status, struct mfl_err *err);
/* A robot's entry in that status, or NULL. */
const json_t *status_of_robot(const json_t *status, const char *robot);
void check_robot_status(struct findings *findings, const struct mfl_robot_config *robot, const json_t *entry);
