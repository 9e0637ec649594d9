#include "client/mflctl/rig/calibrate/calibrate.h"

#include "client/mflctl/rig/middle.h"
#include "maps/fit/algebra/principal.h"
#include "proto/base/statistics.h"

#define FEWEST_PLACES 20
#define MAX_SPREAD 0.08
#define MAX_UNCERTAINTY 0.025
#define MAX_ELONGATION 4
/* Readings whose thickness is under this share of their width come from a flat turn. Half a sphere has 0.5. */
#define FLAT_THICKNESS 0.2
/* A tumble's errors come mostly from the field changing with the place, so more readings than this add nothing. */
#define INDEPENDENT_READINGS 100
#define FLAT_MAJORITY 0.6
#define STRAY_SHARE 0.05
#define PROBES 200
#define REJECTED_SIGMAS 5

/* Coordinates in which the readings are about 1 in size, and a flat turn lies in x and y. */
struct frame {
    struct vec3 origin_ut;
    struct mat3 directions;
    double size_ut;
};

/* (p - centre)' * squared * (p - centre) = 1, over the first two or all three of a frame's axes. */
struct quadric {
    int dimensions;
    struct regression fit;
    double weight; /* Of all rows together. */
    struct vec3 centre;
    struct mfl_principal_axes axes; /* Of `squared`. */
};

/* The terms that may stand beside |p|^2 in a quadric of fixed trace, which no shift or turn of the readings changes.
 * An ellipse takes the first five. */
static struct regression_row row_of(struct vec3 p, int dimensions)
{
    double x = p.x, y = p.y, z = dimensions == 3 ? p.z : 0;
    return (struct regression_row){
        .terms = {1, 2 * x, 2 * y, x * x - y * y, 2 * x * y, 2 * z, x * x + y * y - 2 * z * z, 2 * x * z, 2 * y * z},
        .value = x * x + y * y + z * z};
}

/* Leaves in `agreeing` the readings that lie on it. */
static struct quadric fit_quadric(const struct readings *readings, const struct frame *frame, int dimensions,
                                  struct readings *agreeing)
{
    struct regression_row *rows = mfl_alloc(readings->count, sizeof *rows);
    for (size_t i = 0; i < readings->count; i++) {
        struct vec3 p = mat3_apply(&frame->directions, vec3_sub(readings->items[i], frame->origin_ut));
        rows[i] = row_of(vec3_scale(p, 1 / frame->size_ut), dimensions);
    }
    struct quadric q = {dimensions, regression_fit(rows, readings->count, dimensions == 3 ? 9 : 5)};
    agreeing->count = 0;
    for (size_t i = 0; i < readings->count; i++) {
        q.weight += rows[i].weight;
        if (rows[i].weight > 0)
            *MFL_PUSH(agreeing) = readings->items[i];
    }
    free(rows);

    const double *c = q.fit.coefficients;
    struct mat3 squared = {
        {{1 - c[3] - c[6], -c[4], -c[7]}, {-c[4], 1 + c[3] - c[6], -c[8]}, {-c[7], -c[8], 1 + 2 * c[6]}}};
    if (dimensions == 2) /* The third axis takes the mean size of the others, so that it is not stretched. */
        squared.m[2][2] = sqrt(fmax(0, mat3_determinant(&squared)));
    struct mat3 inverse = mat3_inverse(&squared);
    struct vec3 linear = {c[1], c[2], c[5]};
    q.centre = mat3_apply(&inverse, linear);
    squared = mfl_mat3_scaled(&squared, 1 / (c[0] + vec3_dot(linear, q.centre)));
    q.axes = mfl_principal_axes(&squared);
    return q;
}

/* Spread evenly over a sphere or a circle. */
static struct vec3 probe_direction(int index, int dimensions)
{
    double z = dimensions == 3 ? 1 - (2 * index + 1.0) / PROBES : 0, angle_rad = index * M_PI * (3 - sqrt(5));
    return (struct vec3){sqrt(1 - z * z) * cos(angle_rad), sqrt(1 - z * z) * sin(angle_rad), z};
}

/* How much less sure the fit is in its worst direction than a single reading is, and which direction that is. */
static double worst_dilution(const struct quadric *q, struct vec3 *direction)
{
    struct mat3 to_sphere = mfl_principal_stretch(&q->axes), from_sphere = mat3_inverse(&to_sphere);
    double worst = 0;
    for (int i = 0; i < PROBES; i++) {
        struct vec3 probe = probe_direction(i, q->dimensions);
        struct regression_row row = row_of(vec3_add(q->centre, mat3_apply(&from_sphere, probe)), q->dimensions);
        double leverage = regression_leverage(&q->fit, row.terms);
        if (leverage > worst) {
            worst = leverage;
            *direction = probe;
        }
    }
    return sqrt(worst * fmax(1, q->weight / INDEPENDENT_READINGS));
}

/* The corrected size of a reading over the radius, less 1. */
static double relative_error(const struct ellipsoid *e, struct vec3 field_ut)
{
    const struct mfl_sensor_fit *c = &e->correction;
    struct vec3 corrected = mat3_apply(&c->matrix, vec3_sub(field_ut, c->centre_ut));
    if (c->determined_axes == 2)
        corrected = vec3_cross(corrected, c->unseen_axis);
    return vec3_norm(corrected) / e->radius_ut - 1;
}

static int describe(const struct quadric *q, const struct frame *frame, const struct readings *agreeing,
                    struct ellipsoid *out, struct mfl_err *err)
{
    const double *sizes = q->axes.sizes;
    if (!(sizes[0] < MAX_ELONGATION * sizes[2]) || agreeing->count < FEWEST_PLACES)
        return mfl_fail(err, -EDOM,
                        "the readings lie on no ellipsoid: turn the sensor to face every way, on one spot and away "
                        "from steel");
    double radius = 1 / cbrt(sizes[0] * sizes[1] * sizes[2]);
    struct mfl_principal_axes stretch = {mat3_mul(&q->axes.directions, &frame->directions),
                                         {sizes[0] * radius, sizes[1] * radius, sizes[2] * radius}};
    struct vec3 unseen = vec3_from(frame->directions.m[2]);
    struct vec3 centre_ut =
        vec3_add_scaled(frame->origin_ut, mat3_apply_transposed(&frame->directions, q->centre), frame->size_ut);
    if (q->dimensions == 2)
        centre_ut = vec3_add_scaled(centre_ut, unseen, -vec3_dot(centre_ut, unseen));
    *out = (struct ellipsoid){
        {centre_ut, mfl_principal_stretch(&stretch), .determined_axes = q->dimensions, .unseen_axis = unseen},
        radius * frame->size_ut};
    for (size_t i = 0; i < agreeing->count; i++)
        out->spread = hypot(out->spread, relative_error(out, agreeing->items[i]) / sqrt((double)agreeing->count));
    if (!(out->spread <= MAX_SPREAD))
        return mfl_fail(err, -EDOM,
                        "the corrected readings would still vary in size by %.0f %%: the sensor was not turned, or "
                        "was carried through a changing field; turn it on one spot, away from steel",
                        100 * out->spread);
    struct vec3 weakest = {0};
    /* Readings that agree perfectly still say nothing of a direction that none faces. */
    out->uncertainty = fmax(out->spread, 1e-3) * worst_dilution(q, &weakest);
    weakest = mat3_apply_transposed(&frame->directions, weakest);
    char axis = nearest_axis(weakest);
    if (!(out->uncertainty <= MAX_UNCERTAINTY))
        return mfl_fail(err, -EDOM,
                        "the readings cover too few directions to determine the calibration; the widest gap is where "
                        "the field points near the sensor's %c%c axis. Turn the sensor to face every way",
                        vec3_at(weakest, axis - 'x') < 0 ? '-' : '+', axis);
    return 0;
}

/* Medians, since wild readings are still among them. */
static struct frame rough_frame(const struct readings *readings)
{
    struct frame frame = {middle_of(readings->items, readings->count), MAT3_IDENTITY};
    double *distances_ut = mfl_alloc(readings->count, sizeof *distances_ut);
    for (size_t i = 0; i < readings->count; i++)
        distances_ut[i] = vec3_distance(readings->items[i], frame.origin_ut);
    frame.size_ut = mfl_median(distances_ut, readings->count);
    free(distances_ut);
    return frame;
}

/* Many quadrics pass through a flat turn, so a few spikes may have agreed with the one that was found. Of the three
 * axes, takes the one that best follows from the other two, and drops the readings furthest from that plane. */
static struct readings nearest_to_plane(const struct readings *readings, const struct frame *frame)
{
    size_t count = readings->count;
    struct readings nearest = {0};
    struct regression_row *rows = mfl_alloc(count, sizeof *rows);
    double *distances = mfl_alloc(2 * count, sizeof *distances), *sorted = distances + count, least = INFINITY;
    for (int axis = 0; axis < 3; axis++) {
        for (size_t i = 0; i < count; i++) {
            struct vec3 p = vec3_scale(vec3_sub(readings->items[i], frame->origin_ut), 1 / frame->size_ut);
            rows[i] =
                (struct regression_row){{1, vec3_at(p, (axis + 1) % 3), vec3_at(p, (axis + 2) % 3)}, vec3_at(p, axis)};
        }
        struct regression plane = regression_fit(rows, count, 3);
        for (size_t i = 0; plane.sigma < least && i < count; i++)
            distances[i] = sorted[i] = fabs(rows[i].value - regression_predict(&plane, rows[i].terms));
        least = fmin(least, plane.sigma);
    }
    qsort(sorted, count, sizeof *sorted, mfl_compare_doubles);
    for (size_t i = 0; i < count; i++)
        if (distances[i] <= mfl_quantile(sorted, count, 1 - STRAY_SHARE))
            *MFL_PUSH(&nearest) = readings->items[i];
    free(distances);
    free(rows);
    return nearest;
}

/* If so, turns the frame into their plane. */
static bool is_flat(const struct readings *readings, struct frame *frame)
{
    struct readings nearest = nearest_to_plane(readings, frame);
    struct vec3 mean_ut;
    struct mfl_principal_axes cloud = mfl_principal_axes_of_points(nearest.items, nearest.count, &mean_ut);
    free(nearest.items);
    if (!(cloud.sizes[2] < FLAT_THICKNESS * cloud.sizes[1]))
        return false;
    *frame = (struct frame){mean_ut, cloud.directions, cloud.sizes[0]};
    return true;
}

static int fit_thinned(const struct readings *readings, struct ellipsoid *out, struct mfl_err *err)
{
    struct readings agreeing = {0};
    struct frame frame = rough_frame(readings);
    struct quadric quadric = fit_quadric(readings, &frame, 3, &agreeing);
    if ((double)agreeing.count >= FLAT_MAJORITY * (double)readings->count && is_flat(&agreeing, &frame))
        quadric = fit_quadric(readings, &frame, 2, &agreeing);
    int rc = describe(&quadric, &frame, &agreeing, out, err);
    free(agreeing.items);
    return rc;
}

int ellipsoid_fit(const struct vec3 *fields_ut, size_t count, struct ellipsoid *out, struct mfl_err *err)
{
    struct readings thinned;
    size_t places = thin_readings(fields_ut, count, &thinned);
    int rc = places >= FEWEST_PLACES
                 ? fit_thinned(&thinned, out, err)
                 : mfl_fail(err, -ENODATA, "only %zu of %zu readings differ; a tumble needs %d, and better hundreds",
                            places, count, FEWEST_PLACES);
    free(thinned.items);
    if (rc < 0)
        return rc;
    out->correction.readings = count;
    for (size_t i = 0; i < count; i++)
        out->correction.rejected += !(fabs(relative_error(out, fields_ut[i])) <= REJECTED_SIGMAS * out->spread + 1e-6);
    return 0;
}
