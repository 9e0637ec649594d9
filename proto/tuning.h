/* The choice of estimator and its settings, as a configuration file or a command line gives them. */
#pragma once

#include <stdint.h>

#include "proto/base/error.h"

enum mfl_method { MFL_METHOD_DEFAULT, MFL_METHOD_IDF };

struct mfl_tuning {
    enum mfl_method method;
    uint64_t seed;
    double alert_limit_m; /* The widest bound that is still called tracking. */
    struct {
        uint32_t samples;         /* K */
        double lambda_ut2;        /* The temperature of the weights. */
        double outlier_ut;        /* c */
        double acceleration_mps2; /* The spreads of the sampled controls. */
        double turn_rate_radps;
    } idf;
};

struct mfl_tuning mfl_tuning_default(void);
/* Sets "estimator", "seed", "alert_limit_m" or an "idf_..." key. Fails with -ENOENT for any other key, and
 * -EINVAL for a bad value. */
int mfl_tuning_set(struct mfl_tuning *tuning, const char *key, const char *value, struct mfl_err *err);
const char *mfl_method_name(enum mfl_method method);
