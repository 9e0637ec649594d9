/* A stroke is the mean of one sensor's readings over a hand's breadth of its path, in the map frame. Strokes make
 * the cost of fitting depend on the distance driven, whatever the frame rate and however long the robot stood. */
#pragma once

#include "maps/field/map.h"
#include "maps/fit/survey/survey.h"

#define MFL_STROKE_M 0.1
#define MFL_STROKE_MAX_FRAMES 2000

struct mfl_stroke {
    struct vec3 position_m;
    float field_ut[3];
    uint32_t leg; /* Counts metres of travel, and skips where the path breaks. Adjacent legs are one pass. */
    uint32_t first_frame;
    uint16_t frame_count;
    uint16_t reading_count; /* 0 once the stroke has been rejected. */
    uint16_t log;
    uint8_t sensor;
};

/* Ordered by place, so that those in a box are quickly found. Release with free(items). */
struct mfl_strokes {
    struct mfl_stroke *items;
    size_t count, capacity;
};

/* Strokes picked from among others. Release with free(items). */
struct mfl_selection {
    struct mfl_stroke **items;
    size_t count, capacity;
};

/* The change of a stroke's field with a further correction of its sensor: new = (1 + gain) old - bias, later by
 * delay. */
struct mfl_stroke_slopes {
    struct vec3 by_bias[3], by_gain[3][3], by_delay;
    struct vec3 body_field_ut; /* The mean reading. */
};

/* The strokes have yet to be measured, and then ordered, which drops those without a reading. */
struct mfl_strokes mfl_strokes_cut(const struct mfl_survey *survey);
void mfl_strokes_order(struct mfl_strokes *strokes);
/* Takes a stroke afresh under the survey's present corrections. slopes may be NULL, and must be for points. */
void mfl_stroke_measure(const struct mfl_survey *survey, struct mfl_stroke *stroke, struct mfl_stroke_slopes *slopes);
/* The strokes in the box that have not been rejected. */
struct mfl_selection mfl_strokes_within(const struct mfl_strokes *strokes, struct mfl_box box);

/* Ordered strokes lie in rows a metre wide, and along each row by x. */
static inline double mfl_stroke_row(struct vec3 position_m)
{
    return floor(position_m.y);
}

static inline struct vec3 mfl_stroke_field(const struct mfl_stroke *stroke)
{
    return (struct vec3){stroke->field_ut[0], stroke->field_ut[1], stroke->field_ut[2]};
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
