/* Carries a survey's corrections over into the terms of a rig. */
#pragma once

#include "maps/fit/survey/survey.h"

/* Mounting times gain. */
struct mat3 mfl_sensor_matrix(const struct mfl_sensor *sensor);
/* Turns, and perhaps mirrors, a sensor's readings and its entry in the survey's rig. Takes an uncorrected survey. */
void mfl_survey_remount(struct mfl_survey *survey, size_t sensor, struct mat3 turn);
/* How much later than its trajectory a log's usual sensor is stamped, beyond its delay in the rig. */
double mfl_survey_clock_offset_s(const struct mfl_survey *survey, size_t log);
/* The same if it is too long to be the sensors' own latency, or else 0. */
double mfl_survey_clock_difference_s(const struct mfl_survey *survey, size_t log);
/* The rig with the corrections, and each sensor's bias in the latest log. */
struct mfl_rig mfl_survey_corrected_rig(const struct mfl_survey *survey);
