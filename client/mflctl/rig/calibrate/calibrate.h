/* mflctl calibrate */
#pragma once

#include <jansson.h>

#include "maps/fit/learn/learn.h"
#include "proto/base/memory.h"
#include "proto/geometry.h"
#include "proto/rig.h"

/* ---- A fit works in the sensor's frame, on readings with the rig's present calibration applied, so that whatever the
 * data cannot determine stays as it was. */

static inline struct vec3 sensor_field_ut(const struct mfl_rig *rig, size_t sensor, struct vec3 reading)
{
    return quat_rotate(quat_inverse(rig->sensors[sensor].mounting), mfl_rig_field_ut(rig, sensor, reading));
}

static inline void correct_sensor(struct mfl_rig *rig, size_t index, const struct mfl_sensor_fit *correction)
{
    struct mfl_sensor *sensor = &rig->sensors[index];
    struct mat3 inverse = mat3_inverse(&sensor->gain);
    sensor->bias = vec3_add_scaled(sensor->bias, mat3_apply(&inverse, correction->centre_ut), 1 / rig->ut_per_unit);
    sensor->gain = mat3_mul(&correction->matrix, &sensor->gain);
}

/* ---- What calibrate tells of each sensor, as text or JSON. */

/* 'x', 'y' or 'z'. */
char nearest_axis(struct vec3 direction);
/* Appends to an array the sensor's new calibration and what every fit says, with the keys of `figures`, which it takes
 * over. */
void report_add(json_t *report, const struct mfl_sensor *sensor, const struct mfl_sensor_fit *correction,
                json_t *figures);
void report_print(const json_t *report);

/* ---- Linear least squares that wild rows cannot move, as long as they are fewer than half. */

#define MAX_TERMS 9

struct regression_row {
    double terms[MAX_TERMS], value;
    double weight; /* Set by the fit: 1 for a perfect row, 0 for a wild one. */
};

struct regression {
    size_t term_count;
    double coefficients[MAX_TERMS];
    double sigma; /* The standard deviation of the rows that are not wild. */
    double inverse_normal[MAX_TERMS][MAX_TERMS];
};

/* The same rows give the same fit. What the rows cannot determine stays small, and shows in
 * the leverage. */
struct regression regression_fit(struct regression_row *rows, size_t count, size_t term_count);
double regression_predict(const struct regression *fit, const double *terms);
/* The variance of that prediction, over that of one row. */
double regression_leverage(const struct regression *fit, const double *terms);

/* ---- Picks the readings of a tumble that are worth fitting. */

/* Release with free(items). */
struct readings {
    struct vec3 *items;
    size_t count, capacity;
};

/* Leaves out repeats, plain spikes, and most of what a sensor read while it lay still, which would otherwise outvote
 * the tumble. Takes them in the order in which they were read. Returns in how many distinct places the rest lie. */
size_t thin_readings(const struct vec3 *readings, size_t count, struct readings *out);

/* ---- Hard and soft iron from a sensor that was turned in a steady field: its readings lie on an ellipsoid, or after a
 * flat turn on an ellipse. */

struct ellipsoid {
    struct mfl_sensor_fit correction; /* Its matrix is symmetric, and keeps volumes. */
    double radius_ut;                 /* Once corrected. After a flat turn, that of the circle. */
    double spread;                    /* The standard deviation of that radius, over the radius. */
    double uncertainty;               /* Of the corrected size in the worst direction, likewise. */
};

/* Takes the fields in the order in which they were read. Fails where they determine neither shape, and says what to
 * do instead. */
int ellipsoid_fit(const struct vec3 *fields_ut, size_t count, struct ellipsoid *out, struct mfl_err *err);

/* ---- Calibrates sensors that were turned every way on one spot. */

struct tumble {
    const char *path;
    const size_t *cells; /* Where x, y and z of each sensor stand in a row, from 0; NULL to go by the header. */
    double field_ut;     /* The field's strength on that spot; 0 if it is not known. */
};

/* Calibrates every sensor of the rig, and adds each to the report. */
int calibrate_from_tumble(const struct tumble *tumble, struct mfl_rig *rig, json_t *report, struct mfl_err *err);

/* ---- Calibrates sensors from a drive with known poses on a map. */

struct posed_drive {
    const char *log_path, *trajectory_path;
    const struct mfl_map *map;
};

/* Calibrates every sensor of the rig, and adds each to the report. */
int calibrate_from_drive(const struct posed_drive *drive, struct mfl_rig *rig, json_t *report, struct mfl_err *err);
