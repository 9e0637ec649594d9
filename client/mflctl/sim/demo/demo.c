/* mflctl demo: the whole job, from a survey to live poses, on a simulated site. */
#include "client/mflctl/sim/demo/demo.h"

#include <dirent.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/mflctl/commands.h"
#include "client/mflctl/eval/evaluation.h"
#include "maps/store/store.h"
#include "proto/base/interrupt.h"
#include "proto/base/memory.h"

#define PICTURE "drive.png"

static const char *const simulate[] = {"mflctl", "sim", ".",           "--site", "corridor",
                                       "--area", "150", "--disturbed", NULL};
static const char *const build_map[] = {"mflctl",  "map",   "build",    DEMO_MAP,     "--db",
                                        "maps.db", "--rig", "rig.conf", "survey.csv", NULL};

static bool holds_files(const char *folder)
{
    size_t entries = 0;
    DIR *listing = opendir(folder);
    while (listing && readdir(listing))
        entries++;
    if (listing)
        closedir(listing);
    return entries > 2;
}

/* Makes the folder and moves into it. *out is its full path, to release with free(). */
static int enter_folder(const char *wanted, char **out, struct mfl_err *err)
{
    const char *temporary = getenv("TMPDIR");
    char *folder =
        wanted ? mfl_strdup(wanted) : mfl_format("%s/mfld-demo-XXXXXX", temporary && *temporary ? temporary : "/tmp");
    bool made = wanted ? mkdir(folder, 0777) == 0 || errno == EEXIST : mkdtemp(folder) != NULL;
    int status = 0;
    if (made && holds_files(folder))
        status = mfl_fail(err, -EEXIST, "%s holds files already; name a new or empty folder", folder);
    else if (!made || chdir(folder) < 0 || !(*out = getcwd(NULL, 0)))
        status = mfl_fail(err, -EIO, "cannot make the folder %s: %s", folder, strerror(errno));
    free(folder);
    return status;
}

static int conclude(const struct mfl_evaluation *evaluation, const char *folder, struct mfl_err *err)
{
    struct mfl_metrics metrics = mfl_metrics_of(evaluation);
    if (metrics.tracking_position_m.count == 0)
        return mfl_fail(err, -ENOENT, "mfld never found the robot");
    struct mfl_map *map = NULL;
    int status = mfl_store_load_from("maps.db", DEMO_MAP, &map, NULL, err);
    if (status == 0)
        status = mfl_evaluation_plot(evaluation, map, "A simulated drive, tracked by mfld", PICTURE, err);
    mfl_map_release(&map);
    if (status < 0)
        return status;
    puts("\nTo watch a fleet in a browser: mflctl demo --web, or in the source tree ./run demo --web");
    printf("\nFound the robot after %.1f m, and was tracking for %.0f %% of a simulated drive of %.0f m.\n",
           metrics.first_tracking_m, 100 * metrics.state_share[MFL_TRACKING], metrics.distance_m);
    printf("Position error: %.3f m RMS, %.3f m at worst. Heading error: %.2f degrees RMS.\n", metrics.position_m.rms,
           metrics.position_m.worst, metrics.heading_deg.rms);
    fputs("Picture: ", stdout);
    mfl_print_escaped(stdout, folder);
    puts("/" PICTURE);
    return 0;
}

static int prepare(const char *folder, bool web, struct mfl_err *err)
{
    fprintf(stderr, "Simulating a corridor, its survey and %s, in ", web ? "a fleet" : "a drive");
    mfl_print_escaped(stderr, folder);
    fputc('\n', stderr);
    int status = demo_child_run(web ? demo_fleet_simulation : simulate, err);
    if (status < 0)
        return status;
    fputs("\nBuilding the map from the survey.\n", stderr);
    return demo_child_run(build_map, err);
}

static int track(const char *folder, const char *speed, struct mfl_err *err)
{
    fputs("\nStreaming the drive through a real mfld, which gets neither an initial pose nor odometry.\n"
          "Magnets pass, steel has moved since the survey, one sensor freezes and one drops out.\n",
          stderr);
    struct mfl_trajectory truth = {0};
    struct mfl_evaluation evaluation = {0};
    int status = mfl_trajectory_read("run1.tum", &truth, err);
    if (status == 0)
        status = demo_drive(speed, &truth, err);
    if (status == 0)
        status = mfl_evaluation_read(&evaluation, &truth, DEMO_POSES, err);
    if (status == 0)
        status = conclude(&evaluation, folder, err);
    free(evaluation.items);
    mfl_trajectory_free(&truth);
    return status;
}

static int run(const struct mfl_args *args, struct mfl_err *err)
{
    const char *speed = mfl_arg(args, "speed");
    char *folder = NULL;
    double factor = 1;
    bool web = mfl_arg(args, "web");
    if (!web && mfl_arg(args, "listen"))
        return mfl_fail(err, -MFL_EUSAGE, "--listen is for --web");
    int status =
        speed && (web || strcmp(speed, "max") != 0) ? mfl_arg_number(args, "speed", 0.1, 1000, &factor, err) : 0;
    if (status == 0)
        status = enter_folder(args->operand_count ? args->operands[0] : NULL, &folder, err);
    if (status < 0)
        return status;
    mfl_interrupt_catch();
    signal(SIGPIPE, SIG_IGN); /* A reader that has gone, such as head, must not keep the demo from tidying up. */
    status = prepare(folder, web, err);
    if (status == 0)
        status = web ? demo_fleet(mfl_arg(args, "listen"), factor, err) : track(folder, speed ? speed : "4", err);
    if (status < 0)
        mfl_err_prefix(err, "%s", folder);
    free(folder);
    return status;
}

const struct mfl_command demo_command = {
    .name = "demo",
    .operands = "[FOLDER]",
    .max_operands = 1,
    .summary = "Track a simulated robot through a real mfld",
    .details =
        "Simulates a site, builds its map, starts a daemon of its own, streams a drive through it, and ends with "
        "the measured error and a picture. The files stay in FOLDER, which must be new or empty; by default it "
        "is a new temporary folder. A running mfld service is not touched. With --web it shows five robots in the "
        "console, one of which is carried off now and then, until Ctrl-C.",
    .example = "mflctl demo",
    .options = (const struct mfl_option[]){{"speed", "FACTOR",
                                            "Play the 60 s drive this many times as fast, or max (4; with --web, 1)"},
                                           {"web", NULL, "Show a small fleet in a browser"},
                                           {"listen", "HOST:PORT", "Where its page is served, as for mflctl web"},
                                           {0}},
    .run = run,
};
