/* What holds for a whole survey: its sensors' calibration, and the prior. */
#pragma once

#include "maps/fit/model/job.h"

/* How badly a log fits if its readings were taken this much before their stamps. NaN where that cannot be told. */
typedef double mfl_misfit_fn(const void *context, double offset_s);
/* The offset of least misfit, within 2 s and to 0.01 s; or 0 unless it leaves less than `share` of the misfit at 0. */
double mfl_clock_search_s(mfl_misfit_fn *misfit, const void *context, double share);

/* ---- Calibration against a map that exists. */

#define MFL_FEWEST_READINGS 50 /* For a gain that may be anything. */

/* field = matrix * (reading - centre) */
struct mfl_sensor_fit {
    struct vec3 centre_ut;
    struct mat3 matrix;
    size_t readings, rejected;
    int determined_axes;                /* Those along which the gain is known: 3, 2 or 0. */
    struct vec3 unseen_axis;            /* Where there are 2. */
    double misfit_before_ut, misfit_ut; /* Per axis, wild readings aside. */
};

/* Fits what a sensor read in the survey's first log, corrected and in the body frame, to what the map says that it
 * should have. Its gain is right to within gain_sigma; with INFINITY it may be anything, and is fitted only along
 * directions in which the field varied enough. With too few readings in motion on the map, or if the solve fails, no
 * axis is determined and the misfit is infinite. */
struct mfl_sensor_fit mfl_sensor_fit_to_map(const struct mfl_survey *survey, size_t sensor, const struct mfl_map *map,
                                            double gain_sigma);
/* What to add to that sensor's delay for the best such fit. */
double mfl_sensor_delay_on_map_s(const struct mfl_survey *survey, size_t sensor, const struct mfl_map *map);

/* ---- Calibration with no map, in the order of a fit. */

/* Finds a log's clock against its trajectory's to within what the calibration can refine, and adds it to the log's
 * delays. It needs no map: with a wrong clock, the field in the map frame swings about whenever the body turns. */
void mfl_clock_match(const struct mfl_survey *survey, struct mfl_survey_log *log);

/* Whether enough places were passed facing different ways. Along a lone pass, a sensor's small errors of gain and
 * mounting cannot be told from the strip of field that it alone sees. */
bool mfl_survey_revisits(const struct mfl_job *job);

/* Finds sensors whose axes are swapped, flipped or far from where the rig says, and turns them right, in the survey's
 * rig, readings and segments. What is left is small enough for the calibration. */
void mfl_mounting_correct(struct mfl_job *job);

/* Solves for each log's biases and clock, and each sensor's gain, mounting and delay. What the survey
 * cannot show (see mfl_gauge) is taken to be zero on average.
 * Improves the survey's corrections by one step, on at most this many patches, and cuts the segments again.
 * Returns about how far the step moved the readings. */
double mfl_calibrate_ut(struct mfl_job *job, size_t patch_count);

/* Takes the common bias along axes that never turned from a map that the survey overlaps, in place of zero. */
void mfl_level_match(struct mfl_job *job, const struct mfl_map *map);

/* ---- The prior and the noise. */

/* Sets the survey's noise shares from how far each sensor's segments lie from the field that all of them give. */
void mfl_noise_learn_shares(struct mfl_job *job);

/* Chooses the prior under which whole passes are best foretold by the passes around them. Single readings would be
 * foretold by their neighbours along the path, which share their errors.
 * In `given`, 0 stands for a number that is to be learned. */

/* A prior that suits most buildings, to start from. */
struct mfl_gp_prior mfl_prior_first_guess(const struct mfl_gp_prior *given);
/* Searches on from the job's prior. */
void mfl_prior_learn(struct mfl_job *job, const struct mfl_gp_prior *given);
/* The same by the plain likelihood of some patches, for passes that cannot yet be laid side by side. */
void mfl_prior_learn_from(struct mfl_job *job, const struct mfl_gp_prior *given, const struct mfl_bins *patches,
                          size_t count);

/* Per axis, the error with which passes are foretold. NaN if no pass runs near another. */
struct mfl_held_out {
    double rms_ut;
    double contrast; /* How many times more the field differs between passes than over as far along one. */
};

struct mfl_held_out mfl_prior_held_out(const struct mfl_job *job);
