/* Reads the command line, and the files that it names. */
#include "client/mflctl/survey/survey.h"

#include <fcntl.h>
#include <sched.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/mflctl/show.h"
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
        rc = read_pair(args, "noise", 0.001, 50, M_SQRT1_2, &out->prior.segment_ut, &out->prior.pass_ut, err);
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

/* ---- With no poses */

#define KNOWN_SIGMA_M 0.02
/* A trajectory gives a known place every so far, over which its errors become independent. */
#define TRAJECTORY_STEP_M 2
#define TRAJECTORY_SIGMA_M 0.05

int read_no_poses(const struct mfl_args *args, struct mfl_fit_options *options, struct mfl_err *err)
{
    options->no_poses = mfl_arg(args, "no-poses");
    if (options->no_poses && (mfl_arg(args, "points") || options->trust_poses))
        return mfl_fail(err, -MFL_EUSAGE, "--no-poses goes with neither --points nor --trust-poses");
    if (!options->no_poses && mfl_arg(args, "known"))
        return mfl_fail(err, -MFL_EUSAGE, "--known goes with --no-poses");
    if (count_given(args, "known") == 1 && !mfl_arg(args, "poses"))
        return mfl_fail(err, -MFL_EUSAGE, "give --known twice or more: one place cannot say which way the site faces");
    return 0;
}

static bool spans(const struct mfl_survey_log *log, double t_s)
{
    return t_s >= log->times_s.items[0] && t_s <= log->times_s.items[log->times_s.count - 1];
}

static int read_known(const char *text, const struct mfl_survey *survey, anchor_list *anchors, struct mfl_err *err)
{
    double values[4] = {[3] = 1};
    if (mfl_parse_numbers(text, values, 4) < 3 ||
        fmax(fabs(values[1]), fabs(values[2])) >= MFL_SURVEY_MAX_COORDINATE_M || values[3] < 1 ||
        values[3] > (double)survey->logs.count || values[3] != floor(values[3]))
        return mfl_fail(err, -MFL_EUSAGE, "--known is T,X,Y and perhaps a log's number, from 1 to %zu; not '%s'",
                        survey->logs.count, text);
    size_t index = (size_t)values[3] - 1;
    const struct mfl_survey_log *log = &survey->logs.items[index];
    if (!spans(log, values[0]))
        return mfl_fail(err, -MFL_EUSAGE, "--known %s: %s spans %.3f to %.3f s", text, log->path, log->times_s.items[0],
                        log->times_s.items[log->times_s.count - 1]);
    *MFL_PUSH(anchors) = (struct mfl_anchor){index, values[0], {values[1], values[2], NAN}, KNOWN_SIGMA_M};
    return 0;
}

/* Each pose goes with the first of the logs that spans its time. */
static int read_partial(const char *path, const struct mfl_survey *survey, size_t first, size_t end,
                        anchor_list *anchors, struct mfl_err *err)
{
    struct mfl_trajectory trajectory;
    int rc = mfl_trajectory_read(path, &trajectory, err);
    if (rc < 0)
        return rc;
    size_t before = anchors->count;
    MFL_EACH (pose, &trajectory) {
        size_t log = first;
        while (log < end && !spans(&survey->logs.items[log], pose->t_s))
            log++;
        if (log < end && vec3_norm(pose->body.position_m) < MFL_SURVEY_MAX_COORDINATE_M &&
            (anchors->count == before ||
             vec3_distance(anchors->items[anchors->count - 1].position_m, pose->body.position_m) > TRAJECTORY_STEP_M))
            *MFL_PUSH(anchors) = (struct mfl_anchor){log, pose->t_s, pose->body.position_m, TRAJECTORY_SIGMA_M};
    }
    mfl_trajectory_free(&trajectory);
    return anchors->count > before
               ? 0
               : mfl_fail(err, -EINVAL, "%s has no pose within the log's time; are they on one clock?", path);
}

int read_anchors(const struct mfl_args *args, const struct mfl_survey *survey, json_t *inputs, anchor_list *anchors,
                 struct mfl_err *err)
{
    int rc = 0;
    size_t files = count_given(args, "poses");
    for (size_t i = 0; rc == 0 && i < count_given(args, "known"); i++)
        rc = read_known(mfl_arg_nth(args, "known", i), survey, anchors, err);
    for (size_t i = 0; rc == 0 && i < files; i++) {
        rc = read_partial(mfl_arg_nth(args, "poses", i), survey, i, files > 1 ? i + 1 : survey->logs.count, anchors,
                          err);
        record_input(inputs, "poses", mfl_arg_nth(args, "poses", i));
    }
    return rc;
}
