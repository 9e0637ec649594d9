/* Linear least squares that wild rows cannot move, as long as they are fewer than half. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define MAX_TERMS 9

struct regression_row {
    double terms[MAX_TERMS], value;
    double weight; /* Set by the fit: 1 for a perfect row, 0 for a wild one. */
};

struct regression {
    size_t term_count;
    double coefficients[MAX_TERMS];
    double sigma; /* The standard deviation of the rows that are not wild. */
    double inverse_normal[MAX_TERMS][MAX_TERMS];
};

/* The same rows give the same fit. What the rows cannot determine stays small, and shows in
 * the leverage. */
struct regression regression_fit(struct regression_row *rows, size_t count, size_t term_count);
double regression_predict(const struct regression *fit, const double *terms);
/* The variance of that prediction, over that of one row. */
double regression_leverage(const struct regression *fit, const double *terms);
