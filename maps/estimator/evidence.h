/* A filter follows something wherever it is put, and stays narrow while it does. So beside its covariance there is a
 * sequential test of whether the place is the right one. The same test judges a tracked pose, a search's result, a hint
 * and a saved pose: they differ in its start alone. */
#pragma once

#include "maps/estimator/parameters.h"
#include "proto/rig.h"

/* Readings that have not changed for this long show a robot that stands. */
#define MFL_STILL_S 0.5
/* In L/s: a poor fit counts, and a bound shrinks, even where the estimate stands and the robot may not. */
#define MFL_LEAST_PACE 0.5

/* One comparison of the readings with the map. */
struct mfl_sight {
    size_t count;
    double travel_m, elapsed_s;
    bool still;
    bool wheeled, steered; /* Odometry carries the pose, and a gyroscope bears it out. */
    bool standing;         /* So those wheels say. */
    struct vec3 place_m;

    /* Unless the count is 0: */
    double slope2;                          /* Of the map, in (uT/m)^2: see mfl_level_slope2. */
    double map_ut2;                         /* Per axis, the variance that the map states, */
    double guessed_ut2;                     /* and its part that comes of too few readings, not of their noise. */
    double freedoms;                        /* How many numbers were fitted to make the misfit small. */
    double surprise;                        /* The normalised innovation squared, for each row and up to 1. */
    struct vec3 residual_ut;                /* The mean innovation, which at rest is slow to become misfit. */
    struct vec3 pull_m;                     /* How far the readings moved the pose, with its turn as the third. */
    const struct vec3 *field_ut;            /* The map at each sensor, */
    struct vec3 misfit_ut[MFL_MAX_SENSORS]; /* and what is left of its reading. */
};

static inline double per_axis_square(struct vec3 v)
{
    return vec3_dot(v, v) / 3;
}

/* The mean square of a component's slope along x or y. */
static inline double mfl_level_slope2(const struct mat3 *gradient)
{
    double sum = 0;
    for (int c = 0; c < 3; c++)
        sum += square(gradient->m[c][0]) + square(gradient->m[c][1]);
    return sum / 6;
}

struct mfl_evidence {
    /* Logarithms of the odds that the place is right: */
    double sum;       /* From all sights so far. */
    double sight;     /* From the last alone, if it was against. */
    double charged;   /* By the search, for the biases that the place needs. */
    bool given;       /* By a hint, not picked as the best of many. */
    bool established; /* It was given, or has earned all that it can. */
    bool fitting;     /* The last sight on the move was in favour. */
    double driven_m;  /* While confirmed, and since the last doubt. */
    double blind_s;   /* Since the last sight. */

    /* The ground that has been seen, a second sight of which shows nothing: */
    struct vec3 trail_m; /* A point that is dragged along behind, */
    double reach_m;      /* and how far from it the robot has been. */
    double fresh;        /* In L, the new ground that has yet to count. */

    /* What carries the pose: */
    bool loose; /* It has as many freedoms as the readings have numbers, or nearly. */
    bool wheeled;
    bool checked;         /* And steered, and little drawn from that path: a poor fit then says little. */
    struct vec3 pull_m;   /* How far a poor or changed map has lately drawn it from the wheels' path. */
    struct vec3 stood_ut; /* The shared misfit when the wheels stopped, */
    double stirred;       /* and how it has changed since, over what is allowed. */

    /* The fit: */
    double shared_ut2, spread_ut2; /* Per axis: what all sensors are off by, and what each is beyond that. */
    double misfit, lasting_misfit; /* Over the map's own variance: now, and at worst over the last few metres. */
    double surprise;               /* The sights' own, of late. */
    struct vec3 mean_field_ut, mean_misfit_ut; /* Over the last L or so, */
    double change_ut2, unexplained_ut2;        /* and the variance about them of the readings and of the misfit. */
    double contrast_ut2;                       /* How much the field varies around here. */
    double guesswork;                          /* How much of that has lately been the map's own error. */
};

bool mfl_is_confirmed(const struct mfl_evidence *evidence);
/* The first sight, before anything has been fitted to it. */
void mfl_evidence_begin(struct mfl_evidence *evidence, const struct mfl_parameters *parameters, double length_m,
                        const struct mfl_sight *sight);
void mfl_evidence_add(struct mfl_evidence *evidence, const struct mfl_parameters *parameters, double length_m,
                      const struct mfl_sight *sight);
/* The readings at this place have been put down to new biases, so it must earn this much anew, and elsewhere. */
void mfl_evidence_doubt(struct mfl_evidence *evidence, double doubt, struct vec3 place_m, double length_m);
/* What a place must earn that was picked as the best of an area. */
double mfl_search_doubt(const struct mfl_parameters *parameters, double area_m2, double length_m);
