#include "proto/tuning.h"

#include <math.h>
#include <string.h>

#include "proto/base/memory.h"
#include "proto/base/text.h"

static const char *const method_names[] = {[MFL_METHOD_DEFAULT] = "default", [MFL_METHOD_IDF] = "idf"};

struct mfl_tuning mfl_tuning_default(void)
{
    return (struct mfl_tuning){
        .seed = 1,
        .alert_limit_m = 0.5,
        .idf = {.samples = 256, .lambda_ut2 = 1, .outlier_ut = 4, .acceleration_mps2 = 300, .turn_rate_radps = 1},
    };
}

const char *mfl_method_name(enum mfl_method method)
{
    return method_names[method];
}

static int set_method(struct mfl_tuning *tuning, const char *name, struct mfl_err *err)
{
    for (size_t i = 0; i < COUNT(method_names); i++) {
        if (strcmp(name, method_names[i]) == 0) {
            tuning->method = (enum mfl_method)i;
            return 0;
        }
    }
    return mfl_fail(err, -EINVAL, "unknown estimator '%s'; choose default or idf", name);
}

int mfl_tuning_set(struct mfl_tuning *tuning, const char *key, const char *value, struct mfl_err *err)
{
    if (strcmp(key, "estimator") == 0)
        return set_method(tuning, value, err);

    double seed = (double)tuning->seed, samples = tuning->idf.samples, number;
    const struct setting {
        const char *key;
        double *value, min, max;
        bool whole;
    } settings[] = {
        {"seed", &seed, 0, 1e15, true},
        {"alert_limit_m", &tuning->alert_limit_m, 0.01, 100, false},
        {"idf_samples", &samples, 16, 1 << 20, true},
        {"idf_lambda", &tuning->idf.lambda_ut2, 1e-3, 1e6, false},
        {"idf_outlier", &tuning->idf.outlier_ut, 1e-2, 1e3, false},
        {"idf_acceleration", &tuning->idf.acceleration_mps2, 1e-3, 1e5, false},
        {"idf_turn_rate", &tuning->idf.turn_rate_radps, 1e-3, 1e2, false},
    };
    for (const struct setting *s = settings; s < settings + COUNT(settings); s++) {
        if (strcmp(key, s->key) != 0)
            continue;
        if (!mfl_parse_number(value, &number) || number < s->min || number > s->max ||
            (s->whole && number != floor(number)))
            return mfl_fail(err, -EINVAL, "%s must be a %snumber from %.16g to %.16g, not '%s'", key,
                            s->whole ? "whole " : "", s->min, s->max, value);
        *s->value = number;
        tuning->seed = (uint64_t)seed;
        tuning->idf.samples = (uint32_t)samples;
        return 0;
    }
    return mfl_fail(err, -ENOENT, "unknown setting '%s'", key);
}
