/* What there is to see in a map. */
#pragma once

#include "maps/draw/canvas.h"
#include "maps/field/map.h"
#include "proto/rig.h"

/* ---- A map cut into storeys, each of which can be laid flat on a page. */

#define MFL_MOST_STOREYS 64

/* Borrows its map. A map that was surveyed as a volume has one storey, a level plane. */
struct mfl_storey {
    const struct mfl_map *map;
    double floor_m;            /* The height of most of its floor. */
    struct mfl_range floors_m; /* The floor that counts as its own: the middle of a ramp belongs to both its ends. */
    double ride_m;             /* How far over the floor the field is looked at. */
    double size;               /* In proportion to its area. */
    double usual_sigma_ut;     /* The harmonic mean of the uncertainty where it is known best. */
};

/* From the lowest up, each at the ride where the map is known best. Returns how many, and at least one. */
size_t mfl_storeys_of(const struct mfl_map *map, struct mfl_storey storeys[MFL_MOST_STOREYS]);
/* The point at the ride's height over a place. False where the storey has no floor. */
bool mfl_storey_point(const struct mfl_storey *storey, double x_m, double y_m, struct vec3 *out);
/* Whether a body at this height is on the storey. */
bool mfl_storey_holds(const struct mfl_storey *storey, double z_m);
/* Widens the ranges to hold all that is mapped of it. */
void mfl_storey_extent(const struct mfl_storey *storey, struct mfl_range *x_m, struct mfl_range *y_m);

/* ---- How well a map can place a rig. */

/* A rig's readings over one metre of straight, level driving, in several directions. */
struct mfl_accuracy_probe {
    const struct mfl_map *map;
    bool grounded;
    size_t sensor_count;
    struct {
        struct vec3 position_m; /* From the middle of the sensors' heights. */
        double noise_ut;
        double crowding; /* How many sensors share its part of the map's error, itself included. */
    } sensors[MFL_MAX_SENSORS];
};

/* Over the body's origin. */
struct mfl_accuracy_probe mfl_accuracy_probe_for(const struct mfl_map *map, const struct mfl_rig *rig);
/* The RMS position error that those readings leave, attitude being unknown too: the Cramér-Rao bound, which knows
 * nothing of places that look alike. point_m is at the height of the sensors. */
double mfl_expected_error_m(const struct mfl_accuracy_probe *probe, struct vec3 point_m);

/* ---- What can be shown of a storey, sampled on a grid and given a colour scale. */

enum mfl_layer_kind {
    MFL_LAYER_STRENGTH,
    MFL_LAYER_X,
    MFL_LAYER_Y,
    MFL_LAYER_Z,
    MFL_LAYER_UNCERTAINTY,
    MFL_LAYER_ACCURACY,
    MFL_LAYER_CHANGE,
    MFL_LAYER_COUNT,
};

struct mfl_layer_names {
    const char *word, *title, *unit;
};

const struct mfl_layer_names *mfl_layer_names(enum mfl_layer_kind kind);

/* Everything is borrowed. */
struct mfl_layer {
    enum mfl_layer_kind kind;
    struct mfl_storey storey;
    const struct mfl_rig *rig;     /* For accuracy. */
    const struct mfl_map *earlier; /* For change. */
};

struct mfl_spot {
    float value;   /* NaN where unmapped. */
    float opacity; /* The field fades where the map is guessing, as it does past the survey's last lane. */
};

/* Release with free(spots). */
struct mfl_raster {
    int columns, rows;
    struct mfl_spot *spots; /* Row by row from the top. */
    size_t known;
    double median;
    enum mfl_palette palette;
    struct mfl_range scale; /* Leaves out the rarest extremes, which would drain the rest of colour. */
};

/* Covers the two ranges, in about `columns` steps across where that is of any use. */
struct mfl_raster mfl_layer_sample(const struct mfl_layer *layer, struct mfl_range x_m, struct mfl_range y_m,
                                   int columns);
