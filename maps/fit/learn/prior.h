/* Chooses the prior under which whole passes are best foretold by the passes around them. Single readings would be
 * foretold by their neighbours along the path, which share their errors. */
#pragma once

#include "maps/fit/job.h"

/* In `given`, 0 stands for a number that is to be learned. */

/* A prior that suits most buildings, to start from. */
struct mfl_prior mfl_prior_first_guess(const struct mfl_prior *given);
/* Searches on from the job's prior. */
void mfl_prior_learn(struct mfl_job *job, const struct mfl_prior *given);
/* The same by the plain likelihood of some patches, for passes that cannot yet be laid side by side. */
void mfl_prior_learn_from(struct mfl_job *job, const struct mfl_prior *given, const struct mfl_bins *patches,
                          size_t count);

/* Per axis, the error with which passes are foretold. NaN if no pass runs near another. */
struct mfl_held_out {
    double rms_ut;
    double contrast; /* How many times more the field differs between passes than over as far along one. */
};

struct mfl_held_out mfl_prior_held_out(const struct mfl_job *job);
