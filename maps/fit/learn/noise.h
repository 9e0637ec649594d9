#pragma once

#include "maps/fit/job.h"

/* Sets the survey's noise shares from how far each sensor's strokes lie from the field that all of them give. */
void mfl_noise_learn_shares(struct mfl_job *job);
