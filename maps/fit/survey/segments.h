/* A segment is the mean of one sensor's readings over a hand's breadth of its path, in the map frame. Segments make
 * the cost of fitting depend on the distance driven, whatever the frame rate and however long the robot stood. */
#pragma once

#include "maps/field/map.h"
#include "maps/fit/survey/survey.h"

#define MFL_SEGMENT_M 0.1
#define MFL_SEGMENT_MAX_FRAMES 2000

struct mfl_segment {
    struct vec3 position_m;
    float field_ut[3];
    uint32_t leg; /* Counts metres of travel, and skips where the path breaks. Adjacent legs are one pass. */
    uint32_t first_frame;
    uint16_t frame_count;
    uint16_t reading_count; /* 0 once the segment has been rejected. */
    uint16_t log;
    uint8_t sensor;
};

/* Ordered by place, so that those in a box are quickly found. Release with free(items). */
struct mfl_segments {
    struct mfl_segment *items;
    size_t count, capacity;
};

/* Segments picked from among others. Release with free(items). */
struct mfl_selection {
    struct mfl_segment **items;
    size_t count, capacity;
};

/* The change of a segment's field with a further correction of its sensor: new = (1 + gain) old - bias, later by
 * delay. */
struct mfl_segment_jacobian {
    struct vec3 by_bias[3], by_gain[3][3], by_delay;
    struct vec3 body_field_ut; /* The mean reading. */
};

/* The segments have yet to be measured, and then ordered, which drops those without a reading. */
struct mfl_segments mfl_segments_cut(const struct mfl_survey *survey);
void mfl_segments_order(struct mfl_segments *segments);
/* Takes a segment afresh under the survey's present corrections. jacobian may be NULL, and must be for points. */
void mfl_segment_measure(const struct mfl_survey *survey, struct mfl_segment *segment,
                         struct mfl_segment_jacobian *jacobian);
/* The segments in the box that have not been rejected. */
struct mfl_selection mfl_segments_within(const struct mfl_segments *segments, struct mfl_box box);

/* Ordered segments lie in rows a metre wide, and along each row by x. */
static inline double mfl_segment_row(struct vec3 position_m)
{
    return floor(position_m.y);
}

static inline struct vec3 mfl_segment_field(const struct mfl_segment *segment)
{
    return (struct vec3){segment->field_ut[0], segment->field_ut[1], segment->field_ut[2]};
}

static inline struct mfl_box mfl_box_grown(struct mfl_box box, struct vec3 margin_m)
{
    return (struct mfl_box){vec3_sub(box.low_m, margin_m), vec3_add(box.high_m, margin_m)};
}

/* 0 inside. */
static inline double mfl_box_distance(struct mfl_box box, struct vec3 p)
{
    return vec3_distance(p, (struct vec3){clamp(p.x, box.low_m.x, box.high_m.x), clamp(p.y, box.low_m.y, box.high_m.y),
                                          clamp(p.z, box.low_m.z, box.high_m.z)});
}

/* ---- The ground that a survey covered, in small squares, with storeys kept apart. */

#define MFL_SQUARE_M 0.5
#define MFL_STOREY_GAP_M 0.7 /* Heights further apart over one place are separate surfaces. */

struct mfl_square {
    int32_t column, row;
    struct vec3 mean_m; /* Of the places in it. */
    double depth_m;     /* From the lowest of them to the highest. */
};

/* By row, column and height. Release with free(items). */
struct mfl_squares {
    struct mfl_square *items;
    size_t count, capacity;
};

struct mfl_square mfl_square_at(struct vec3 place_m);
/* Takes squares of one place each, in any order, and merges those that are the same square of the same storey. */
void mfl_squares_merge(struct mfl_squares *squares);
struct mfl_squares mfl_squares_of_segments(const struct mfl_segments *segments);
/* The index of the first square at or after this one. */
size_t mfl_squares_seek(const struct mfl_squares *squares, int32_t column, int32_t row);
/* The square there whose height is within a storey's gap of this one, or NULL. */
const struct mfl_square *mfl_squares_find(const struct mfl_squares *squares, int32_t column, int32_t row, double z_m);
