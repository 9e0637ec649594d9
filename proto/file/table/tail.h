/* Whether a file's very last cell was cut short. Only the way in which the rows above wrote theirs can tell. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* All zero before the first row. */
struct mfl_tail {
    size_t rows;
    bool has_numbers, has_fractions;
    size_t fewest_digits, most_digits;
};

enum mfl_tail_verdict { MFL_TAIL_WHOLE, MFL_TAIL_DOUBTFUL, MFL_TAIL_CUT };

/* Takes the last cell of a row that has its line ending. */
void mfl_tail_learn(struct mfl_tail *tail, const char *cell);
enum mfl_tail_verdict mfl_tail_judge(const struct mfl_tail *tail, const char *cell, bool is_time);
