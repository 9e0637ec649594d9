/* libmfl: publish sensors' readings to mfld, receive its poses, and send it commands.
 * Build with `pkg-config --cflags --libs mfl`.
 *
 * Units are metres, seconds and radians; quaternions are x, y, z, w. An endpoint is ipc://PATH or tcp://HOST:PORT.
 * A function that returns int gives 0, or a negative errno with the cause in mfl_last_error(). A negative time-out
 * waits for ever. One thread at a time may use a handle. The close functions accept NULL; call them before exit. */
#ifndef MFL_H
#define MFL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Why this thread's last failed call failed: one line, safe to print. */
const char *mfl_last_error(void);

/* Keys for TCP, as 'mflctl keygen' makes them. Pass NULL instead on ipc, and on loopback without keys. */
struct mfl_access {
    const char *secret_key;      /* The file of this program's own key. */
    const char *server_key;      /* To subscribe or command: the daemon's public key, or its file. */
    const char *authorized_keys; /* To publish: the file that lists the daemons that may connect. */
    bool insecure;               /* Allows TCP beyond loopback with no keys. */
};

/* ---- Frames in ---- */

struct mfl_publisher;

/* Binds the endpoint that the daemon has as the robot's input. One publisher can serve many robots. */
int mfl_publisher_open(const char *endpoint, const struct mfl_access *access, struct mfl_publisher **out);
void mfl_publisher_close(struct mfl_publisher *publisher);
/* Waits until the daemon has connected, for earlier frames reach nobody. -ETIMEDOUT, or -EINTR after a signal. */
int mfl_publisher_wait(struct mfl_publisher *publisher, const char *robot, double timeout_s);
/* readings holds x, y, z for each of 1 to 64 sensors, in the rig's order and unit. NaN marks a missing reading.
 * Publishing never blocks. */
int mfl_publish_frame(struct mfl_publisher *publisher, const char *robot, double t_s, const double *readings,
                      size_t sensor_count);
int mfl_publish_odometry(struct mfl_publisher *publisher, const char *robot, double t_s, double speed_mps,
                         double yaw_rate_radps);
/* For a base that can also move sideways; sideways_mps is to the left. */
int mfl_publish_planar_odometry(struct mfl_publisher *publisher, const char *robot, double t_s, double speed_mps,
                                double yaw_rate_radps, double sideways_mps);
/* In the IMU's own frame, at its own rate. The specific force points up at rest; pass NULL for a gyroscope alone. */
int mfl_publish_imu(struct mfl_publisher *publisher, const char *robot, double t_s, const double rate_radps[3],
                    const double force_mps2[3]);

/* ---- Poses out ---- */

enum mfl_fix_state {
    MFL_FIX_SEARCHING, /* No position yet. */
    MFL_FIX_TRACKING,  /* Safe to drive on: bound_m is within the robot's alert limit. */
    MFL_FIX_DEGRADED,  /* A best guess, coasting or in doubt. */
    MFL_FIX_LOST       /* The last position is not to be trusted; a search is under way. */
};

/* One pose. The library owns it, and later releases may add members at its end. */
struct mfl_fix {
    const char *robot;
    const char *map; /* Empty while the robot has none. */
    uint32_t map_version;
    uint32_t resets; /* Counts jumps. */
    uint64_t seq;    /* Rises by one per pose, so a gap shows a loss. */
    double t_s;      /* The frame's. */
    enum mfl_fix_state state;
    const char *state_name, *reason;
    bool has_estimate; /* Without one, the rest is NaN. All of it is in the map frame. */
    double position_m[3], attitude[4], velocity_mps[3], angular_velocity_radps[3];
    double covariance[6][6]; /* x, y, z, roll, pitch, yaw. */
    double bound_m;          /* The truth is this near, 999 times in 1,000. NaN where nothing can be said. */
};

struct mfl_subscriber;

/* Connects to a daemon's or a hub's publish endpoint, for one robot or, with NULL, for all. Fails with -ECONNREFUSED
 * if nobody is there within timeout_s, and -EACCES if access is denied; a time-out of 0 connects in the background.
 * The connection then outlives outages and refusals. */
int mfl_subscriber_open(const char *endpoint, const char *robot, const struct mfl_access *access, double timeout_s,
                        struct mfl_subscriber **out);
void mfl_subscriber_close(struct mfl_subscriber *subscriber);
/* The oldest pose not yet read. *fix lasts until the next call. -ETIMEDOUT, or -EINTR after a signal. */
int mfl_subscriber_next(struct mfl_subscriber *subscriber, double timeout_s, const struct mfl_fix **fix);
/* The same, but skips to the newest that has arrived: for a control loop slower than the frames. */
int mfl_subscriber_latest(struct mfl_subscriber *subscriber, double timeout_s, const struct mfl_fix **fix);

/* ---- Commands ---- */

struct mfl_control;

/* Fails like mfl_subscriber_open. timeout_s also limits each command, and must not be 0. */
int mfl_control_open(const char *endpoint, const struct mfl_access *access, double timeout_s, struct mfl_control **out);
void mfl_control_close(struct mfl_control *control);
/* robot may be NULL where the daemon has only one. A z that is NaN means "on the floor". */
int mfl_set_pose(struct mfl_control *control, const char *robot, const double position_m[3], const double attitude[4]);
int mfl_relocalize(struct mfl_control *control, const char *robot);
/* Version 0 is the map's active one. */
int mfl_use_map(struct mfl_control *control, const char *robot, const char *map, uint32_t version);
/* Any command as a JSON object, such as {"cmd": "status"}. *reply_json, if asked for, lasts until the next call; it
 * is set when the daemon refuses too, and is NULL when there was no reply. */
int mfl_command(struct mfl_control *control, const char *request_json, const char **reply_json);

#ifdef __cplusplus
}
#endif

#endif
