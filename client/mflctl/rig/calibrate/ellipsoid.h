/* Hard and soft iron from a sensor that was turned in a steady field: its readings lie on an ellipsoid, or after a
 * flat turn on an ellipse. */
#pragma once

#include "client/mflctl/rig/calibrate/correction.h"

struct ellipsoid {
    struct correction correction; /* Its matrix is symmetric, and keeps volumes. */
    double radius_ut;             /* Once corrected. After a flat turn, that of the circle. */
    double spread;                /* The standard deviation of that radius, over the radius. */
    double uncertainty;           /* Of the corrected size in the worst direction, likewise. */
};

/* Takes the fields in the order in which they were read. Fails where they determine neither shape, and says what to
 * do instead. */
int ellipsoid_fit(const struct vec3 *fields_ut, size_t count, struct ellipsoid *out, struct mfl_err *err);
