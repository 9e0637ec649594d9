#include "proto/file/table/internal.h"

#include <string.h>

#include "proto/base/memory.h"
#include "proto/file/lines.h"

/* After so many rows, a cell that was always written alike is taken to have a fixed format. */
#define ROWS_THAT_SHOW_FORMAT 5

/* Those of the fraction, or all where the column has no fractions. */
static size_t count_digits(const struct mfl_tail *tail, const char *cell, const char *mark)
{
    return mark ? strlen(mark + 1) : tail->has_fractions ? 0 : strlen(cell);
}

void mfl_tail_learn(struct mfl_tail *tail, const char *cell)
{
    const char *mark = strpbrk(cell, ".,");
    size_t digits = count_digits(tail, cell, mark);
    tail->has_numbers |= mfl_is_digit(cell[*cell == '-']);
    tail->has_fractions |= mark != NULL;
    tail->fewest_digits = tail->rows++ ? MFL_MIN(tail->fewest_digits, digits) : digits;
    tail->most_digits = MFL_MAX(tail->most_digits, digits);
}

enum mfl_tail_verdict mfl_tail_judge(const struct mfl_tail *tail, const char *cell, bool is_time)
{
    if (!tail->has_numbers)
        return MFL_TAIL_WHOLE;
    if (*cell ? !mfl_cell_is_value(cell) : is_time)
        return MFL_TAIL_CUT;
    if (count_digits(tail, cell, strpbrk(cell, ".,")) >= tail->most_digits)
        return MFL_TAIL_WHOLE;
    bool is_fixed = tail->rows >= ROWS_THAT_SHOW_FORMAT && tail->fewest_digits == tail->most_digits;
    /* Whole numbers may lose a digit by getting smaller, but time does not. */
    return (tail->has_fractions ? is_fixed : is_time) ? MFL_TAIL_CUT : MFL_TAIL_DOUBTFUL;
}
