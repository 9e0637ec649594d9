/* speed kernels
 * speed default|idf|ceres|plain-idf|plain-idf-ahead|search DB RIG LOG
 * Prints JSON, a line for each result. */
#include <stdio.h>
#include <string.h>

#include "maps/estimator/estimator.h"
#include "maps/store/store.h"
#include "proto/base/memory.h"
#include "proto/file/log.h"
#include "proto/file/rig.h"
#include "proto/file/trajectory.h"
#include "tests/bench/speed/drive.h"

static int load(char **paths, struct drive *drive, struct mfl_err *err)
{
    struct mfl_log *log = NULL;
    struct mfl_trajectory truth = {0};
    char *truth_path = mfl_trajectory_path_for(paths[2]);
    int status = mfl_store_load_from(paths[0], "site", &drive->map, NULL, err);
    if (status == 0)
        status = mfl_rig_read(paths[1], &drive->rig, err);
    if (status == 0)
        status = mfl_trajectory_read(truth_path, &truth, err);
    if (status == 0)
        status = mfl_log_open(paths[2], &drive->rig, false, &log, err);
    drive->frames = mfl_alloc(truth.count, sizeof *drive->frames);
    drive->truth = mfl_alloc(truth.count, sizeof *drive->truth);
    while (status >= 0 && drive->count < truth.count &&
           (status = mfl_log_next(log, &drive->frames[drive->count], err)) > 0)
        drive->count += mfl_trajectory_at(&truth, drive->frames[drive->count].t_s, &drive->truth[drive->count]);
    mfl_log_close(&log);
    mfl_trajectory_free(&truth);
    free(truth_path);
    return status;
}

static struct timing time_estimator(const struct drive *drive, const struct mfl_tuning *tuning)
{
    struct mfl_estimator *estimator = mfl_estimator_create(&drive->rig, tuning, NULL);
    struct mfl_err err;
    mfl_estimator_use_map(estimator, drive->map, false);
    mfl_estimator_set_pose(estimator, &(struct mfl_hint){drive->truth[0]}, &err);
    double began_s = processor_s(), errors_m2 = 0;
    for (size_t k = 0; k < drive->count; k++) {
        struct mfl_pose pose;
        if (tuning->method == MFL_METHOD_DEFAULT) {
            mfl_estimator_step_and_search(estimator, &drive->frames[k], &pose);
        } else {
            mfl_estimator_step(estimator, &drive->frames[k], &pose);
            if (has_strayed(pose.body.position_m.x, pose.body.position_m.y, &drive->truth[k]))
                mfl_estimator_set_pose(estimator, &(struct mfl_hint){drive->truth[k]}, &err);
        }
        errors_m2 += square(vec3_distance(pose.body.position_m, drive->truth[k].position_m));
    }
    struct timing timing = timing_since(began_s, errors_m2, drive->count);
    mfl_estimator_destroy(&estimator);
    return timing;
}

/* From a fresh start every 15 s of the drive, until the robot is found. */
static void print_searches(const struct drive *drive, const struct mfl_tuning *tuning)
{
    size_t length = (size_t)(15 / (drive->frames[1].t_s - drive->frames[0].t_s));
    for (size_t first = 0; first + length <= drive->count; first += length) {
        struct mfl_estimator *estimator = mfl_estimator_create(&drive->rig, tuning, NULL);
        struct mfl_pose pose = {0};
        double longest_s = 0, driven_m = 0;
        size_t attempts = 0, k = first;
        mfl_estimator_use_map(estimator, drive->map, false);
        for (; k < first + length && pose.state != MFL_TRACKING; k++) {
            double began_s = processor_s();
            driven_m += k > first ? vec3_distance(drive->truth[k].position_m, drive->truth[k - 1].position_m) : 0;
            mfl_estimator_step(estimator, &drive->frames[k], &pose);
            struct mfl_search *search = mfl_estimator_take_search(estimator);
            if (!search)
                continue;
            mfl_search_run(search, NULL);
            mfl_estimator_finish_search(estimator, &search);
            longest_s = fmax(longest_s, processor_s() - began_s);
            attempts++;
        }
        printf("{\"found\": %d, \"error_m\": %g, \"driven_m\": %g, \"attempts\": %zu, \"longest_s\": %g}\n",
               pose.state == MFL_TRACKING, vec3_distance(pose.body.position_m, drive->truth[k - 1].position_m),
               driven_m, attempts, longest_s);
        mfl_estimator_destroy(&estimator);
    }
}

int main(int argc, char **argv)
{
    static struct drive drive;
    struct mfl_err err = {"see the top of speed.c for its usage"};
    if (argc == 2 && strcmp(argv[1], "kernels") == 0) {
        print_kernels();
        return 0;
    }
    if (argc != 5 || load(argv + 2, &drive, &err) < 0) {
        fprintf(stderr, "%s\n", err.text);
        return 1;
    }
    struct mfl_tuning tuning = mfl_tuning_default();
    if (strcmp(argv[1], "search") == 0) {
        print_searches(&drive, &tuning);
        return 0;
    }
    tuning.idf.samples = 1024;
    tuning.method = strcmp(argv[1], "idf") == 0 ? MFL_METHOD_IDF : MFL_METHOD_DEFAULT;
    struct timing timing = strcmp(argv[1], "ceres") == 0  ? time_ceres(&drive)
                           : strstr(argv[1], "plain-idf") ? time_plain_idf(&drive, &tuning, strstr(argv[1], "ahead"))
                                                          : time_estimator(&drive, &tuning);
    printf("{\"frames\": %zu, \"frame_s\": %g, \"rms_m\": %g}\n", drive.count, timing.frame_s, timing.rms_m);
    return 0;
}
