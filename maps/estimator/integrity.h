/* The one place that decides whether a pose may be driven on: its place must be confirmed by the evidence, and its
 * bound within the alert limit. */
#pragma once

#include "maps/estimator/evidence.h"
#include "proto/pose.h"

/* Of an error past the bound. */
#define MFL_RISK 1e-3
/* The usual size of the field along the floor, by which a misfit stands for a turn. */
#define MFL_LEVEL_FIELD_UT 20.0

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
double mfl_bound_m(const struct mfl_parameters *parameters, double length_m, double alert_limit_m,
                   const struct mfl_component *components, size_t count);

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
