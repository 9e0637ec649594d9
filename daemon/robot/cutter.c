#include "daemon/robot/cutter.h"

#include "daemon/robot/queue.h"
#include "proto/base/memory.h"

#define CHANGE_UT 2.0 /* Well over what a survey leaves unexplained. */
#define LEAST_CHANGE_S 1.0
#define LEAD_IN_M 20.0
#define LEAST_LEAD_IN_M 3.0 /* So a robot that is parked or lost for good cuts no more. */
#define LEAD_OUT_M 10.0
#define LEAST_STEP_S 0.015 /* Faster frames add bytes, and nothing to a map. */
#define LONGEST_JUDGED_S 0.5
#define MAX_LEAD_IN_ROWS 3000
#define MAX_ROWS 9000
#define MAX_WAITING 4

struct cutter {
    const char *robot, *map;
    const struct mfl_rig *rig;
    struct rows merging;
    struct queue rows, marks_m; /* For each row, clean_m as it was then. */
    double judged_t_s;
    double clean_m;        /* Tracked over unchanged floor. */
    double changed_s;      /* In the stretch under way; 0 while there is none. */
    double last_change_m;  /* clean_m as it was then. */
    struct queue finished; /* Of pointers. */
};

struct cutter *cutter_create(const char *robot, const char *map, const struct mfl_rig *rig)
{
    struct cutter *cutter = mfl_alloc(1, sizeof *cutter);
    *cutter = (struct cutter){robot,
                              map,
                              rig,
                              rows_start(rig->sensor_count),
                              queue_of_frames(rig->sensor_count, MAX_ROWS),
                              {sizeof(double), MAX_ROWS},
                              .finished = {sizeof(struct stretch *), MAX_WAITING}};
    return cutter;
}

void stretch_destroy(struct stretch **stretch)
{
    if (*stretch)
        queue_clear(&(*stretch)->rows);
    free(*stretch);
    *stretch = NULL;
}

struct stretch *cutter_take(struct cutter *cutter)
{
    struct stretch *stretch = NULL;
    queue_pop(&cutter->finished, &stretch);
    return stretch;
}

void cutter_destroy(struct cutter **cutter)
{
    if (!*cutter)
        return;
    cutter_break(*cutter);
    for (struct stretch *stretch; (stretch = cutter_take(*cutter));)
        stretch_destroy(&stretch);
    queue_clear(&(*cutter)->finished);
    free(*cutter);
    *cutter = NULL;
}

bool cutter_is_cutting(const struct cutter *cutter)
{
    return cutter->changed_s > 0;
}

void cutter_break(struct cutter *cutter)
{
    if (cutter->changed_s >= LEAST_CHANGE_S && cutter->finished.count < MAX_WAITING) {
        struct stretch *stretch = mfl_alloc(1, sizeof *stretch);
        *stretch = (struct stretch){.rig = *cutter->rig, .rows = cutter->rows};
        snprintf(stretch->robot, sizeof stretch->robot, "%s", cutter->robot);
        snprintf(stretch->map, sizeof stretch->map, "%s", cutter->map);
        queue_push(&cutter->finished, &stretch);
        cutter->rows.items = NULL;
    }
    cutter->changed_s = 0;
    queue_clear(&cutter->rows);
    queue_clear(&cutter->marks_m);
    rows_clear(&cutter->merging);
    cutter->merging = rows_start(cutter->rig->sensor_count);
}

static double lead_in_m(const struct cutter *cutter)
{
    const double *first_m = queue_front(&cutter->marks_m);
    return first_m ? cutter->clean_m - *first_m : 0;
}

void cutter_add_aid(struct cutter *cutter, const struct aid *aid)
{
    rows_add_aid(&cutter->merging, aid);
}

void cutter_add_frame(struct cutter *cutter, const struct mfl_frame *frame, enum mfl_step step)
{
    if (step == MFL_STEP_CLOCK_JUMP || cutter->rows.count == MAX_ROWS)
        cutter_break(cutter);
    if (step == MFL_STEP_STALE)
        return;
    /* Aids go apart from their frames, so that those of the frames left out still count. */
    if (frame->has_odometry)
        cutter_add_aid(cutter, &(struct aid){frame->t_s, frame->arrival_s, .odometry = frame->odometry});
    if (frame->has_imu)
        cutter_add_aid(cutter, &(struct aid){frame->t_s, frame->arrival_s, true, .imu = frame->imu});
    if (fabs(frame->t_s - cutter->merging.newest_t_s) < LEAST_STEP_S)
        return;
    struct mfl_frame row = *frame;
    row.has_odometry = row.has_imu = false;
    rows_add_frame(&cutter->merging, &row);

    while (cutter->rows.count < MAX_ROWS && rows_next(&cutter->merging, -INFINITY, &row)) {
        queue_push(&cutter->rows, &row);
        queue_push(&cutter->marks_m, &cutter->clean_m);
    }
    while (!cutter_is_cutting(cutter) && (lead_in_m(cutter) > LEAD_IN_M || cutter->rows.count > MAX_LEAD_IN_ROWS)) {
        queue_pop(&cutter->rows, NULL);
        queue_pop(&cutter->marks_m, NULL);
    }
}

/* A change that is large enough loses the robot, and then looks like any other poor fit. */
static bool finds_change(const struct mfl_pose *pose, const struct mfl_report *report)
{
    return pose->reason == MFL_REASON_FIELD_CHANGED || pose->reason == MFL_REASON_POOR_FIT ||
           (pose->has_estimate && report->field_change_ut >= CHANGE_UT);
}

void cutter_judge(struct cutter *cutter, const struct mfl_pose *pose, const struct mfl_report *report)
{
    double elapsed_s = clamp(pose->t_s - cutter->judged_t_s, 0, LONGEST_JUDGED_S);
    cutter->judged_t_s = pose->t_s;
    if (report->inputs[MFL_CLOCK].fault) {
        cutter_break(cutter);
    } else if (finds_change(pose, report)) {
        if (cutter_is_cutting(cutter) || lead_in_m(cutter) >= LEAST_LEAD_IN_M)
            cutter->changed_s += elapsed_s;
        cutter->last_change_m = cutter->clean_m;
    } else if (pose->state == MFL_TRACKING) {
        cutter->clean_m += vec3_norm(pose->velocity_mps) * elapsed_s;
    }
    if (cutter->clean_m - cutter->last_change_m < LEAD_OUT_M)
        return;
    if (cutter->changed_s >= LEAST_CHANGE_S)
        cutter_break(cutter);
    cutter->changed_s = 0;
}
