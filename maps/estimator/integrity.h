/* The one place that decides whether a pose may be driven on. A filter follows something wherever it is put, and stays
 * narrow while it does, so beside its covariance there is a sequential test of whether the place is the right one.
 * The same test judges a tracked pose, a search's result, a hint and a saved pose: they differ in its start alone. */
#pragma once

#include "maps/estimator/parameters.h"
#include "proto/pose.h"
#include "proto/rig.h"

/* Of an error past the bound. */
#define MFL_RISK 1e-3
/* Readings that have not changed for this long show a robot that stands. */
#define MFL_STILL_S 0.5
#define MFL_SPENT_EVIDENCE 0.7
/* The usual size of the field along the floor, by which a misfit stands for a turn. */
#define MFL_LEVEL_FIELD_UT 20.0

/* One comparison of the readings with the map. With a count of 0, only those up to `steered` hold. */
struct mfl_sight {
    size_t count;
    double travel_m, elapsed_s;
    bool still;
    bool standing;         /* So its wheels say. */
    bool wheeled, steered; /* Odometry carries the pose, and a gyroscope bears it out. */
    double slope2;         /* Of the map, in (uT/m)^2: see mfl_level_slope2. */
    double map_ut2;        /* Per axis, the variance that the map states. */
    struct vec3 place_m;
    struct vec3 residual_ut;                /* Their mean, which at rest the filter is slow to take for misfit. */
    struct vec3 pull_m;                     /* How far the readings moved the pose, with its turn as the third. */
    double guessed_ut2;                     /* And its part that comes of too few readings, not of their noise. */
    double surprise;                        /* The normalised innovation squared, for each row and up to 1. */
    double freedoms;                        /* How many numbers were fitted to make the misfit small. */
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

/* Logarithms of the odds that the place is right. */
struct mfl_evidence {
    double sum;     /* From all sights so far. The pose is confirmed at 0 and above. */
    double sight;   /* From the last alone, if it was against. */
    double charged; /* By the search, for the biases that the place needs. */
    bool loose;     /* The pose has as many freedoms as the readings have numbers, or nearly. */
    bool wheeled;
    bool checked;         /* And steered, and little drawn from that path: a poor fit then says little. */
    bool fitting;         /* The last sight on the move was in favour. */
    bool given;           /* By a hint, not picked as the best of many. */
    bool established;     /* It was given, or has earned all that it can. */
    struct vec3 trail_m;  /* Dragged along behind, */
    double reach_m;       /* and how far from there the ground has been seen. A second sight of it shows nothing. */
    double fresh;         /* In L, the new ground that has yet to count. */
    struct vec3 stood_ut; /* The shared misfit when the wheels stopped, */
    double stirred;       /* and how it has changed since, over what is allowed. */
    double driven_m;      /* While confirmed, and since the last doubt. */
    double blind_s;       /* Since the last sight. */
    struct vec3 mean_field_ut, mean_misfit_ut; /* Over the last L or so, */
    double change_ut2, unexplained_ut2;        /* and the variance about them of the readings and of the misfit. */
    double contrast_ut2;                       /* How much the field varies around here. */
    double misfit, lasting_misfit; /* Over the map's own variance: now, and at worst over the last few metres. */
    double surprise;               /* The sights' own, of late. */
    struct vec3 pull_m; /* How far a map with little relief has lately drawn the pose from the wheels' path. */
    double guesswork;   /* How much of the map's relief has lately been its own error. */
    double shared_ut2, spread_ut2; /* Per axis: what all sensors are off by, and what each is beyond that. */
};

static inline bool mfl_is_confirmed(const struct mfl_evidence *evidence)
{
    /* One that has nearly spent its evidence on a poor fit must fit again first. */
    double least = evidence->established && !evidence->fitting ? MFL_SPENT_EVIDENCE : 0;
    return evidence->sum + evidence->sight >= least && evidence->stirred <= 1;
}

/* The first sight, before anything has been fitted to it. */
void mfl_evidence_begin(struct mfl_evidence *evidence, const struct mfl_parameters *parameters, double length_m,
                        const struct mfl_sight *sight);
void mfl_evidence_add(struct mfl_evidence *evidence, const struct mfl_parameters *parameters, double length_m,
                      const struct mfl_sight *sight);
/* The readings at this place have been put down to new biases, so it must earn this much anew, and elsewhere. */
void mfl_evidence_doubt(struct mfl_evidence *evidence, double doubt, struct vec3 place_m, double length_m);
/* What a place must earn that was picked as the best of an area. */
double mfl_search_doubt(const struct mfl_parameters *parameters, double area_m2, double length_m);

/* The variance that is published is a filter's own times the first, for what its model leaves out, plus the second. */
double mfl_inflation(const struct mfl_parameters *parameters, const struct mfl_evidence *evidence);
/* To shrink a variance is to raise the density to a power. This is the one for the weights of neighbours. */
double mfl_sharpening(const struct mfl_parameters *parameters, const struct mfl_evidence *evidence);
double mfl_survey_variance_m2(const struct mfl_parameters *parameters, double length_m);

/* A hypothesis, as the bound sees it. */
struct mfl_component {
    double share;       /* Of the probability. */
    double apart_m;     /* From the pose. */
    double variance_m2; /* The published one, along its widest axis. */
};

/* The radius that holds all but a thousandth of the probability. Infinite if the shares leave that much out. */
double mfl_bound_m(const struct mfl_parameters *parameters, double length_m, const struct mfl_component *components,
                   size_t count);

/* Wheels keep an error for long, and a poor fit mends none. So then a bound that was wide shrinks only as the robot
 * drives on, whatever a wrong match does to the covariance. Returns the least that the last one allows. */
double mfl_held_bound_m(const struct mfl_parameters *parameters, double length_m, double last_m, double speed_mps,
                        double elapsed_s);

/* Past this bound so many paths fit that the right one may have been dropped, and a narrower bound later proves
 * nothing. */
bool mfl_is_adrift(const struct mfl_parameters *parameters, double bound_m, double length_m, double alert_limit_m);

/* All that is known of a pose. */
struct mfl_findings {
    struct mfl_evidence evidence;
    double bound_m; /* Supposing that the place is right. */
    bool rivalled;  /* Another place is what makes it so large. */
    bool stepped;   /* The readings have just stepped. */
    bool off_map;   /* If it is blind, that is why. */
};

/* Sets the state, the reason and the bound. */
void mfl_judge(double alert_limit_m, const struct mfl_findings *findings, struct mfl_pose *pose);
/* No pose is vouched for while the time of its frames is unknown. */
void mfl_judge_clock(bool faulty, struct mfl_pose *pose);
