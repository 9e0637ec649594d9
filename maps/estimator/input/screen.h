/* Calibrates readings, measures their noise, and sets aside sensors whose own output shows them to be faulty. */
#pragma once

#include "maps/estimator/input/observation.h"
#include "proto/pose.h"

struct mfl_screened_sensor {
    struct vec3 trend;   /* Its recent step, */
    double swerve2;      /* and per axis, how far its steps have lately been from that. */
    double leap2, leap;  /* The same for the last step but one, if it was a leap; and that over what is usual. */
    struct mat3 to_body; /* The whole calibration but the bias. */
    double ut_per_unit;
    enum mfl_sensor_health health;
    unsigned changes;                /* Distinct readings so far, counted up to a few hundred. */
    struct vec3 reading, step, bend; /* The last one as it came, and its first and second differences. */
    struct vec3 field_ut;            /* That reading, calibrated. */
    unsigned axis_repeats[3];        /* Changes in a row that left an axis as it was. */
    double quantum, jitter2;         /* Smallest step seen, and noise variance, both in the readings' unit. */
    double absent_s, unchanged_s, usual_hold_s;
    struct vec3 others_ut; /* The mean of all sensors when this one last changed, */
    double rolled_m;       /* and how far the wheels have gone since. */
};

struct mfl_screen {
    const struct mfl_rig *rig;
    uint64_t usable;                   /* In the last frame. */
    struct vec3 mean_ut;               /* Of the last usable readings. */
    double size_ut;                    /* Recent size of the readings, usable or not. */
    double changes_per_s, unchanged_s; /* Of any axis of any sensor: lately, and the time since the last. */
    struct mfl_screened_sensor sensors[MFL_MAX_SENSORS];
};

void mfl_screen_init(struct mfl_screen *screen, const struct mfl_rig *rig);
/* Whether most readings are close to the last frame's. */
bool mfl_screen_unbroken(const struct mfl_screen *screen, const struct mfl_frame *frame);
/* Fills in the readings of an observation that has its time, gap and odometry. */
void mfl_screen_frame(struct mfl_screen *screen, const struct mfl_frame *frame, struct mfl_observation *out);
/* No field indoors has the size that the readings have. */
bool mfl_screen_wrong_unit(const struct mfl_screen *screen);
