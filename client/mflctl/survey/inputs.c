#include "client/mflctl/survey/inputs.h"

#include <fcntl.h>
#include <sched.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/file/rig.h"
#include "proto/wire/checksum.h"

#define MOST_THREADS 1024

size_t count_given(const struct mfl_args *args, const char *name)
{
    size_t count = 0;
    while (mfl_arg_nth(args, name, count))
        count++;
    return count;
}

int check_once_or_for_each(const struct mfl_args *args, const char *name, struct mfl_err *err)
{
    size_t count = count_given(args, name), logs = args->operand_count - 1;
    if (count <= 1 || count == logs)
        return 0;
    return mfl_fail(err, -MFL_EUSAGE, "give --%s once for all logs or once for each, not %zu times for %zu", name,
                    count, logs);
}

static int check_combination(const struct mfl_args *args, struct mfl_err *err)
{
    static const char *const for_logs[] = {"rig", "rig-out", "trust-rig", "poses", "poses-out", "trust-poses"};
    size_t logs = args->operand_count - 1;
    bool points = mfl_arg(args, "points");
    for (size_t i = 0; points && i < COUNT(for_logs); i++)
        if (logs || mfl_arg(args, for_logs[i]))
            return mfl_fail(err, -MFL_EUSAGE, "points are already in the map frame, and go with no log or rig");
    if (!points && (!logs || !mfl_arg(args, "rig")))
        return mfl_fail(err, -MFL_EUSAGE, "give the survey: one or more logs with --rig, or --points");
    int rc = check_once_or_for_each(args, "poses", err);
    return rc < 0 ? rc : check_once_or_for_each(args, "poses-out", err);
}

/* A single number stands for both, each taking this share of it. */
static int read_pair(const struct mfl_args *args, const char *name, double low, double high, double share,
                     double *first, double *second, struct mfl_err *err)
{
    const char *text = mfl_arg(args, name);
    if (!text)
        return 0;
    double values[2];
    int count = mfl_parse_numbers(text, values, 2);
    if (count < 1 || fmin(values[0], values[count - 1]) < low || fmax(values[0], values[count - 1]) > high)
        return mfl_fail(err, -MFL_EUSAGE, "--%s takes one or two numbers from %g to %g, not '%s'", name, low, high,
                        text);
    *first = values[0] * (count == 1 ? share : 1);
    *second = count == 1 ? *first : values[1];
    return 0;
}

int read_threads(const struct mfl_args *args, size_t *out, struct mfl_err *err)
{
    cpu_set_t cores;
    long threads = sched_getaffinity(0, sizeof cores, &cores) ? sysconf(_SC_NPROCESSORS_ONLN) : CPU_COUNT(&cores);
    int rc = mfl_arg_integer(args, "threads", 1, MOST_THREADS, &threads, err);
    *out = (size_t)MFL_MAX(threads, 1);
    return rc;
}

int read_fit_options(const struct mfl_args *args, struct mfl_fit_options *out, struct mfl_err *err)
{
    struct mfl_scale *scales = out->prior.scales;
    int rc = check_combination(args, err);
    if (rc == 0)
        rc = read_pair(args, "length", 0.02, 50, 1, &scales[0].length_m, &scales[1].length_m, err);
    if (rc == 0)
        rc = read_pair(args, "sigma", 0.01, 200, M_SQRT1_2, &scales[0].sigma_ut, &scales[1].sigma_ut, err);
    if (rc == 0)
        rc = read_pair(args, "noise", 0.001, 50, M_SQRT1_2, &out->prior.stroke_ut, &out->prior.pass_ut, err);
    if (rc == 0)
        rc = read_threads(args, &out->threads, err);
    out->trust_rig = mfl_arg(args, "trust-rig");
    out->trust_poses = mfl_arg(args, "trust-poses");
    return rc;
}

json_t *json_path(const char *path)
{
    char escaped[4096];
    return json_string(mfl_utf8_valid(path, strlen(path)) ? path : mfl_escape(escaped, sizeof escaped, path));
}

/* What came through a pipe is gone by now, and gets no checksum. */
void record_input(json_t *inputs, const char *role, const char *path)
{
    json_t *input = json_pack("{ss so}", "role", role, "file", json_path(path));
    struct stat status;
    int fd = stat(path, &status) == 0 && S_ISREG(status.st_mode) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    char sha256[MFL_SHA256_HEX_SIZE];
    if (fd >= 0 && mfl_file_sha256(fd, sha256, &(struct mfl_err){0}) == 0)
        json_object_update_new(input, json_pack("{sI ss}", "bytes", (json_int_t)status.st_size, "sha256", sha256));
    if (fd >= 0)
        close(fd);
    json_array_append_new(inputs, input);
}

static int read_log(const struct mfl_args *args, size_t index, struct mfl_survey *survey, json_t *inputs,
                    struct mfl_err *err)
{
    const char *log = args->operands[1 + index];
    const char *named = mfl_arg_nth(args, "poses", count_given(args, "poses") > 1 ? index : 0);
    char *poses = named ? mfl_strdup(named) : mfl_trajectory_path_for(log);
    int rc;
    if (!named && access(log, F_OK) == 0 && access(poses, F_OK) != 0)
        rc = mfl_fail(err, -ENOENT,
                      "%s has no trajectory: put it in %s, name it with --poses, or give map build --no-poses", log,
                      poses);
    else
        rc = mfl_survey_add_log(survey, log, poses, err);
    if (rc == 0) {
        record_input(inputs, "log", log);
        record_input(inputs, "poses", poses);
    }
    free(poses);
    return rc;
}

static int read_bare_log(const struct mfl_args *args, size_t index, struct mfl_survey *survey, json_t *inputs,
                         struct mfl_err *err)
{
    int rc = mfl_survey_add_log(survey, args->operands[1 + index], NULL, err);
    if (rc == 0)
        record_input(inputs, "log", args->operands[1 + index]);
    return rc;
}

int read_survey(const struct mfl_args *args, const struct mfl_fit_options *options, struct mfl_survey *survey,
                json_t *inputs, struct mfl_err *err)
{
    const char *rig = mfl_arg(args, "rig"), *points;
    survey->without_aids = options->trust_poses;
    int rc = rig ? mfl_rig_read(rig, &survey->rig, err) : 0;
    if (rc == 0 && rig)
        record_input(inputs, "rig", rig);
    for (size_t i = 0; rc == 0 && i + 1 < args->operand_count; i++)
        rc = (options->no_poses ? read_bare_log : read_log)(args, i, survey, inputs, err);
    for (size_t i = 0; rc == 0 && (points = mfl_arg_nth(args, "points", i)); i++) {
        rc = mfl_survey_add_points(survey, points, err);
        if (rc == 0)
            record_input(inputs, "points", points);
    }
    return rc;
}
