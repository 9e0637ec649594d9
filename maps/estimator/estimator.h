/* Frames in, poses out. An estimator has no clock, socket, file or global: time comes with the frame and the seed
 * with the options, so replay and the live service share it and a run can be repeated. One thread at a time. */
#pragma once

#include "maps/estimator/report.h"
#include "maps/field/map.h"
#include "proto/base/parallel.h"
#include "proto/frame.h"
#include "proto/pose.h"
#include "proto/tuning.h"

struct mfl_estimator;
struct mfl_search;

enum mfl_step {
    MFL_STEP_DONE,
    MFL_STEP_STALE,      /* Repeated or out of order, so skipped: the pose is the last one, with this frame's time. */
    MFL_STEP_GAP,        /* Done, after a silence that widened the uncertainty. */
    MFL_STEP_CLOCK_JUMP, /* Done; the clock stepped, and the frame was taken to follow the last as usual. */
};

/* Copies the rig and tuning. Large sample sets spread over the executor, which is borrowed and may be NULL.
 * The estimator starts with no map, searching. */
struct mfl_estimator *mfl_estimator_create(const struct mfl_rig *rig, const struct mfl_tuning *tuning,
                                           const struct mfl_executor *executor);
void mfl_estimator_destroy(struct mfl_estimator **estimator);

/* Retains the map. On another version of the same site tracking goes on; otherwise a search starts. */
void mfl_estimator_use_map(struct mfl_estimator *estimator, struct mfl_map *map, bool same_site);

/* Always fills *out. Allocates nothing. */
enum mfl_step mfl_estimator_step(struct mfl_estimator *estimator, const struct mfl_frame *frame, struct mfl_pose *out);

/* Aids that come apart from the frames, stamped on the frames' clock: at any rate, early or up to 0.3 s late. One that
 * a frame carries is the same as one added just before it, with its stamp. */
void mfl_estimator_add_odometry(struct mfl_estimator *estimator, double t_s, const struct mfl_odometry *odometry);
void mfl_estimator_add_imu(struct mfl_estimator *estimator, double t_s, const struct mfl_imu *imu);

/* A step may put its heavy part off until the next. Doing that in between answers the next frame sooner, and with the
 * same pose. */
bool mfl_estimator_has_work(const struct mfl_estimator *estimator);
void mfl_estimator_work(struct mfl_estimator *estimator);

/* Whether a rig could start from this hint on this map. Safe on any thread. */
int mfl_hint_check(const struct mfl_hint *hint, const struct mfl_rig *rig, const struct mfl_map *map,
                   struct mfl_err *err);
/* These two change nothing when they refuse. region may be NULL for anywhere. */
int mfl_estimator_set_pose(struct mfl_estimator *estimator, const struct mfl_hint *hint, struct mfl_err *err);
int mfl_estimator_relocalize(struct mfl_estimator *estimator, const struct mfl_region *region, struct mfl_err *err);

void mfl_estimator_report(const struct mfl_estimator *estimator, struct mfl_report *out);
/* Starts from biases that an earlier report gave, one per sensor. */
void mfl_estimator_set_biases(struct mfl_estimator *estimator, const struct vec3 *biases_ut);

/* A global search is slow, so the caller runs it. After each step, take the search that is wanted, if any; run it on
 * any thread, while frames go on; then hand it back. Only one is out at a time. The caller may take it many frames
 * late, and an executor may skip parts of a search that is then destroyed. It owns all that it needs, so it may outlive
 * the estimator, and one that a command or a change of map has overtaken is ignored when it comes back. */
struct mfl_search *mfl_estimator_take_search(struct mfl_estimator *estimator);
bool mfl_estimator_wants_search(const struct mfl_estimator *estimator);
/* Works in parts of a millisecond or two at most. The result does not depend on the executor, which may be NULL. */
void mfl_search_run(struct mfl_search *search, const struct mfl_executor *executor);
/* Takes the search back and clears *search. */
void mfl_estimator_finish_search(struct mfl_estimator *estimator, struct mfl_search **search);
void mfl_search_destroy(struct mfl_search **search);

/* A step for callers that can wait: any search runs at once. */
enum mfl_step mfl_estimator_step_and_search(struct mfl_estimator *estimator, const struct mfl_frame *frame,
                                            struct mfl_pose *out);

/* The sampling kernel in use: "avx512", "avx2", "neon" or "scalar". */
const char *mfl_kernel_name(void);
