#include "maps/draw/track.h"

#include "proto/base/memory.h"

#define JUMP_M 0.5 /* A shorter step is always drawn. */
#define FASTEST_MPS 10.0
#define PAUSE_STEPS 4

void mfl_track_extend(struct mfl_track *track, double t_s, struct vec3 point_m)
{
    double step_s = track->count > 0 ? t_s - track->last_t_s : INFINITY;
    double step_m = track->count > 0 ? vec3_distance(point_m, track->items[track->count - 1]) : 0;
    if (step_m > JUMP_M && (step_m > FASTEST_MPS * step_s || step_s > PAUSE_STEPS * track->last_step_s))
        *MFL_PUSH(track) = (struct vec3){NAN, NAN, NAN};
    *MFL_PUSH(track) = point_m;
    track->last_t_s = t_s;
    track->last_step_s = step_s;
}

void mfl_track_draw(const struct mfl_track *track, const struct mfl_axes *plan, const struct mfl_storey *storey,
                    struct mfl_pen pen)
{
    struct mfl_xy *points = mfl_alloc(track->count, sizeof *points);
    for (size_t i = 0; i < track->count; i++) {
        struct vec3 at_m = track->items[i];
        points[i] = (struct mfl_xy){!storey || mfl_storey_holds(storey, at_m.z) ? at_m.x : NAN, at_m.y};
    }
    mfl_axes_draw_line(plan, points, track->count, pen);
    free(points);
}
