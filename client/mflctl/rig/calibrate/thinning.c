#include "client/mflctl/rig/calibrate/calibrate.h"

#include <stdint.h>

#include "client/mflctl/rig/middle.h"

#define WINDOW 5
#define TAIL_SHARE 0.002
/* A spike lies further from its neighbours than so many usual steps, and than this share of all readings' extent. */
#define SPIKE_STEPS 8
#define SPIKE_EXTENT 0.1
#define PLACES_PER_EXTENT 64
#define PLACE_SLOTS (1 << 18)
#define MOST_KEPT 20000
#define FULL_PLACES 4000 /* No place keeps more than one in so many readings. */

/* Each reading replaced by the median of its neighbours, which drops short spikes and keeps steps. */
static struct vec3 *smooth(const struct readings *readings)
{
    struct vec3 *smoothed = mfl_alloc(readings->count, sizeof *smoothed);
    size_t size = MFL_MIN(WINDOW, readings->count);
    for (size_t i = 0; i < readings->count; i++) {
        size_t first = MFL_MIN(i - MFL_MIN(i, WINDOW / 2), readings->count - size);
        smoothed[i] = middle_of(readings->items + first, size);
    }
    return smoothed;
}

/* The diagonal of the box that holds nearly all. */
static double find_extent(const struct vec3 *points, size_t count, double *scratch)
{
    size_t tail = (size_t)(TAIL_SHARE * (double)count);
    double extent = 0;
    for (int axis = 0; axis < 3; axis++) {
        for (size_t i = 0; i < count; i++)
            scratch[i] = vec3_at(points[i], axis);
        qsort(scratch, count, sizeof *scratch, mfl_compare_doubles);
        extent = hypot(extent, scratch[count - 1 - tail] - scratch[tail]);
    }
    return extent;
}

static double find_usual_step(const struct readings *readings, double *scratch)
{
    for (size_t i = 1; i < readings->count; i++)
        scratch[i - 1] = vec3_distance(readings->items[i], readings->items[i - 1]);
    return mfl_median(scratch, readings->count - 1);
}

/* The grid wraps around beyond one extent, where only strays lie. */
static size_t place_of(struct vec3 reading, double extent)
{
    size_t place = 0;
    for (int axis = 0; axis < 3; axis++) {
        double turns = clamp(vec3_at(reading, axis) / extent, -1e9, 1e9);
        place = place * PLACES_PER_EXTENT + (size_t)((turns - floor(turns)) * PLACES_PER_EXTENT);
    }
    return place % PLACE_SLOTS;
}

size_t thin_readings(const struct vec3 *readings, size_t count, struct readings *out)
{
    *out = (struct readings){0};
    for (size_t i = 0; i < count; i++)
        if (i == 0 || vec3_distance(readings[i], readings[i - 1]) > 0)
            *MFL_PUSH(out) = readings[i];
    if (out->count < 2)
        return out->count;
    struct vec3 *smoothed = smooth(out);
    double *scratch = mfl_alloc(out->count, sizeof *scratch);
    double extent = find_extent(smoothed, out->count, scratch);
    double spike_size = fmax(SPIKE_STEPS * find_usual_step(out, scratch), SPIKE_EXTENT * extent);
    uint8_t *crowds = mfl_alloc(PLACE_SLOTS, sizeof *crowds);
    size_t kept = 0, places = 0, room = 1 + MFL_MIN(out->count, MOST_KEPT) / FULL_PLACES;
    for (size_t i = 0; isnormal(extent) && i < out->count; i++) {
        uint8_t *crowd = &crowds[place_of(out->items[i], extent)];
        if (*crowd == room || vec3_distance(out->items[i], smoothed[i]) > spike_size)
            continue;
        places += (*crowd)++ == 0;
        out->items[kept++] = out->items[i];
    }
    out->count = kept;
    free(crowds);
    free(scratch);
    free(smoothed);
    return places;
}
