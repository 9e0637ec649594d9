#include "client/mflctl/sim/site/site.h"

#include "proto/base/memory.h"

#define ROAM_M 1.0 /* How far from their centre the nearby dipoles serve. */
#define CELL_M (SIM_REACH_M + ROAM_M)

/* Relative to their centre, and a column per coordinate, so that the sum runs on vectors of floats. */
struct nearby {
    struct vec3 centre_m;
    size_t count;
    float *position_m[3], *moment_utm3[3];
};

struct sim_field {
    struct vec3 origin_m;
    size_t columns, rows;
    struct sim_dipole *dipoles; /* Cell by cell. */
    size_t *starts;             /* Where each cell's dipoles start, and the last one's end. */
    struct nearby nearby;
};

static size_t cell_along(double offset_m, size_t count)
{
    return (size_t)clamp(offset_m / CELL_M, 0, (double)count - 1);
}

static size_t cell_of(const struct sim_field *field, struct vec3 position_m)
{
    struct vec3 offset_m = vec3_sub(position_m, field->origin_m);
    return cell_along(offset_m.y, field->rows) * field->columns + cell_along(offset_m.x, field->columns);
}

static void span_grid(struct sim_field *field, const struct sim_dipoles *dipoles)
{
    struct vec3 low = {0}, high = {0};
    for (size_t i = 0; i < dipoles->count; i++) {
        struct vec3 p = dipoles->items[i].position_m;
        low = (struct vec3){fmin(low.x, p.x), fmin(low.y, p.y), 0};
        high = (struct vec3){fmax(high.x, p.x), fmax(high.y, p.y), 0};
    }
    field->origin_m = low;
    field->columns = (size_t)((high.x - low.x) / CELL_M) + 1;
    field->rows = (size_t)((high.y - low.y) / CELL_M) + 1;
}

struct sim_field *sim_field_create(const struct sim_dipoles *dipoles)
{
    struct sim_field *field = mfl_alloc(1, sizeof *field);
    span_grid(field, dipoles);

    size_t cells = field->columns * field->rows, fullest = 0;
    field->starts = mfl_alloc(cells + 1, sizeof *field->starts);
    for (size_t i = 0; i < dipoles->count; i++) {
        size_t count = ++field->starts[cell_of(field, dipoles->items[i].position_m)];
        fullest = MFL_MAX(fullest, count);
    }
    for (size_t cell = 1; cell <= cells; cell++)
        field->starts[cell] += field->starts[cell - 1];
    field->dipoles = mfl_alloc(dipoles->count, sizeof *field->dipoles);
    for (size_t i = 0; i < dipoles->count; i++)
        field->dipoles[--field->starts[cell_of(field, dipoles->items[i].position_m)]] = dipoles->items[i];

    field->nearby.centre_m.x = INFINITY;
    for (int axis = 0; axis < 3; axis++) {
        field->nearby.position_m[axis] = mfl_alloc(9 * fullest, sizeof(float));
        field->nearby.moment_utm3[axis] = mfl_alloc(9 * fullest, sizeof(float));
    }
    return field;
}

void sim_field_destroy(struct sim_field **field)
{
    if (!*field)
        return;
    for (int axis = 0; axis < 3; axis++) {
        free((*field)->nearby.position_m[axis]);
        free((*field)->nearby.moment_utm3[axis]);
    }
    free((*field)->dipoles);
    free((*field)->starts);
    free(*field);
    *field = NULL;
}

static void keep_if_near(struct nearby *nearby, const struct sim_dipole *dipole)
{
    struct vec3 offset_m = vec3_sub(dipole->position_m, nearby->centre_m);
    if (vec3_dot(offset_m, offset_m) > square(CELL_M))
        return;
    for (int axis = 0; axis < 3; axis++) {
        nearby->position_m[axis][nearby->count] = (float)vec3_at(offset_m, axis);
        nearby->moment_utm3[axis][nearby->count] = (float)vec3_at(dipole->moment_utm3, axis);
    }
    nearby->count++;
}

static void gather_nearby(struct sim_field *field, struct vec3 centre_m)
{
    field->nearby.centre_m = centre_m;
    field->nearby.count = 0;
    size_t cell = cell_of(field, centre_m), column = cell % field->columns, row = cell / field->columns;
    size_t first = column ? column - 1 : 0, end = MFL_MIN(column + 2, field->columns);
    for (size_t r = row ? row - 1 : 0; r < MFL_MIN(row + 2, field->rows); r++) {
        const size_t *starts = field->starts + r * field->columns;
        for (size_t i = starts[first]; i < starts[end]; i++)
            keep_if_near(&field->nearby, &field->dipoles[i]);
    }
}

/* Minus the gradient of the potential f^3 (m . r) / r^3, where f = 1 - (r / reach)^4 within reach and 0 beyond. */
static struct vec3 sum_nearby(const struct nearby *nearby, struct vec3 offset_m)
{
    const float per_reach4 = (float)(1 / square(square(SIM_REACH_M)));
    const float core_m2 = 1e-4F; /* Softens the pole, should a wide rig pass through a wall. */
    const float *px = nearby->position_m[0], *py = nearby->position_m[1], *pz = nearby->position_m[2];
    const float *mx = nearby->moment_utm3[0], *my = nearby->moment_utm3[1], *mz = nearby->moment_utm3[2];
    float at_x = (float)offset_m.x, at_y = (float)offset_m.y, at_z = (float)offset_m.z, bx = 0, by = 0, bz = 0;
#pragma omp simd reduction(+ : bx, by, bz)
    for (size_t i = 0; i < nearby->count; i++) {
        float x = at_x - px[i], y = at_y - py[i], z = at_z - pz[i];
        float r2 = x * x + y * y + z * z + core_m2, per_r2 = 1 / r2;
        float unbounded = 1 - r2 * r2 * per_reach4, f = (unbounded + fabsf(unbounded)) / 2;
        float scale = f * f * per_r2 * sqrtf(per_r2);
        float radial = scale * (mx[i] * x + my[i] * y + mz[i] * z) * (3 * f * per_r2 + 12 * r2 * per_reach4);
        bx += radial * x - scale * f * mx[i];
        by += radial * y - scale * f * my[i];
        bz += radial * z - scale * f * mz[i];
    }
    return (struct vec3){bx, by, bz};
}

struct vec3 sim_field_at(struct sim_field *field, struct vec3 position_m)
{
    if (vec3_distance(position_m, field->nearby.centre_m) > ROAM_M)
        gather_nearby(field, position_m);
    return vec3_add(SIM_EARTH_UT, sum_nearby(&field->nearby, vec3_sub(position_m, field->nearby.centre_m)));
}

struct vec3 sim_dipole_field(struct sim_dipole dipole, struct vec3 position_m)
{
    struct vec3 r = vec3_sub(position_m, dipole.position_m);
    double r2 = vec3_dot(r, r);
    struct vec3 radial = vec3_scale(r, 3 * vec3_dot(dipole.moment_utm3, r) / r2);
    return vec3_scale(vec3_sub(radial, dipole.moment_utm3), 1 / (r2 * sqrt(r2)));
}
