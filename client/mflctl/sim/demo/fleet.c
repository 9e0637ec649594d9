#include "client/mflctl/sim/demo/demo.h"

#include <poll.h>
#include <sodium.h>

#include "client/libmfl/feed.h"
#include "client/mflctl/sim/site/site.h"
#include "proto/base/clock.h"
#include "proto/base/interrupt.h"
#include "proto/file/log.h"
#include "proto/file/output.h"
#include "proto/file/rig.h"

#define ROBOTS 5
#define AREA_M2 420
#define RATE_HZ 50
#define CARRIED 2 /* The index of the robot that is carried off. */
#define CARRIED_FIRST_S 20
#define CARRIED_EVERY_S 40
#define CARRIED_FOR_S 5
#define CARRIED_PACE 3
#define LIFTED_SHARE 0.8 /* Of the field, as a stand-in for what it is off the floor. */
#define TURN_S 1.0       /* To slow down at the end of a drive. */
#define WEB_LOG "web.log"
#define TOKEN_BYTES 16
#define PLAN_CELL_M 0.05
#define PLAN_MARGIN_M 2.5
#define WALL_M 0.15

#define TEXT(number) #number
#define TEXT_OF(macro) TEXT(macro)

const char *const demo_fleet_simulation[] = {
    "mflctl", "sim",           ".",      "--site",         "corridor",   "--area", TEXT_OF(AREA_M2),
    "--runs", TEXT_OF(ROBOTS), "--rate", TEXT_OF(RATE_HZ), "--arrivals", "3",      NULL};

/* Goes through its log there and back, without end. */
struct robot {
    MFL_ARRAY(struct mfl_frame) frames;
    double row, pace, direction;
};

struct show {
    struct demo_stage stage;
    struct demo_child console;
    struct mfl_feed feed;
    struct mfl_rig rig;
    struct robot robots[ROBOTS];
    char token[2 * TOKEN_BYTES + 1];
};

static double distance_from_aisles_m(const struct sim_plan *plan, struct vec3 point_m)
{
    double least_m = INFINITY;
    for (const struct sim_aisle *aisle = plan->aisles; aisle < plan->aisles + plan->aisle_count; aisle++) {
        struct vec3 offset_m = vec3_sub(point_m, aisle->start_m);
        double past_end_m = fabs(vec3_dot(offset_m, aisle->along) - aisle->length_m / 2) - aisle->length_m / 2;
        least_m = fmin(least_m, fmax(past_end_m, fabs(vec3_dot(offset_m, aisle->across))) - plan->width_m / 2);
    }
    return least_m;
}

/* In the shades that nav2 saves: free, occupied and unknown. */
static void draw_walls(const struct sim_plan *plan, FILE *out)
{
    int columns = (int)((plan->length_m + 2 * PLAN_MARGIN_M) / PLAN_CELL_M);
    int rows = (int)((plan->depth_m + 2 * PLAN_MARGIN_M) / PLAN_CELL_M);
    fprintf(out, "P5\n%d %d\n255\n", columns, rows);
    for (int row = rows - 1; row >= 0; row--)
        for (int column = 0; column < columns; column++) {
            struct vec3 point_m = {(column + 0.5) * PLAN_CELL_M - PLAN_MARGIN_M,
                                   (row + 0.5) * PLAN_CELL_M - PLAN_MARGIN_M};
            double outside_m = distance_from_aisles_m(plan, point_m);
            fputc(outside_m < WALL_M ? 254 : outside_m < 2 * WALL_M ? 0 : 205, out);
        }
}

static int write_floor_plan(struct mfl_err *err)
{
    struct sim_plan plan;
    struct mfl_output output;
    int status = sim_plan_create(SIM_CORRIDOR, AREA_M2, 1, &plan, err);
    if (status < 0)
        return status;
    if ((status = mfl_output_open(&output, "plan.pgm", err)) == 0) {
        draw_walls(&plan, output.stream);
        status = mfl_output_commit(&output, err);
    }
    sim_plan_free(&plan);
    if (status < 0 || (status = mfl_output_open(&output, "plan.yaml", err)) < 0)
        return status;
    fprintf(output.stream,
            "image: plan.pgm\nresolution: %g\norigin: [%g, %g, 0]\nnegate: 0\n"
            "occupied_thresh: 0.65\nfree_thresh: 0.196\n",
            PLAN_CELL_M, -PLAN_MARGIN_M, -PLAN_MARGIN_M);
    return mfl_output_commit(&output, err);
}

static int write_token(struct show *show, struct mfl_err *err)
{
    uint8_t bytes[TOKEN_BYTES];
    randombytes_buf(bytes, sizeof bytes);
    sodium_bin2hex(show->token, sizeof show->token, bytes, sizeof bytes);
    int fd = open("token", O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    int status = fd < 0 || dprintf(fd, "%s\n", show->token) < 0
                     ? mfl_fail(err, -EIO, "cannot write the token: %s", strerror(errno))
                     : 0;
    if (fd >= 0)
        close(fd);
    return status;
}

static int read_drive(const struct mfl_rig *rig, size_t index, struct robot *out, struct mfl_err *err)
{
    char *path = mfl_format("run%zu.csv", index + 1);
    struct mfl_log *log = NULL;
    struct mfl_frame frame;
    int status = mfl_log_open(path, rig, MFL_LOG_ODOMETRY, &log, err);
    while (status >= 0 && (status = mfl_log_next(log, &frame, err)) > 0)
        *MFL_PUSH(&out->frames) = frame;
    out->pace = out->direction = 1;
    mfl_log_close(&log);
    free(path);
    return status;
}

/* The console's first line says where it is, or why it is not. */
static int start_console(struct show *show, const char *listen, struct mfl_err *err)
{
    const char *argv[] = {
        "mflctl", "web", "-c", DEMO_CONFIG, "--plan", "plan.yaml", "--token-file", "token", listen ? "--listen" : NULL,
        listen,   NULL};
    int status = demo_child_start(&show->console, argv, WEB_LOG, err);
    for (char line[1024] = "", *url = NULL; status == 0; poll(NULL, 0, 20)) {
        bool runs = demo_child_runs(&show->console);
        FILE *log = fopen(WEB_LOG, "re");
        while (log && !url && fgets(line, sizeof line, log))
            url = strstr(line, "http://");
        if (log)
            fclose(log);
        if (url) {
            printf("\nOpen %.*s#token=%s\nr%d is carried off every %d s, and found again. Ctrl-C ends the demo.\n",
                   (int)strcspn(url, " "), url, show->token, CARRIED + 1, CARRIED_EVERY_S);
            fflush(stdout);
            return 0;
        }
        status =
            runs ? demo_stage_check(&show->stage, err) : mfl_fail(err, -ECHILD, "%.*s", (int)strcspn(line, "\n"), line);
    }
    return status;
}

static void move(struct robot *robot)
{
    double last_row = (double)robot->frames.count - 2, turn_rows = TURN_S * RATE_HZ;
    if (robot->row > last_row - turn_rows || robot->row < turn_rows)
        robot->direction = robot->row < turn_rows ? 1 : -1;
    robot->pace = clamp(robot->pace + robot->direction / turn_rows, -1, 1);
    robot->row = clamp(robot->row + robot->pace, 0, last_row);
}

/* While it is carried, it goes along its way with its wheels at rest. */
static struct mfl_frame next_frame(struct robot *robot, size_t sensor_count, double t_s, bool carried)
{
    for (int i = 0; i < (carried ? CARRIED_PACE : 1); i++)
        move(robot);
    const struct mfl_frame *before = &robot->frames.items[(size_t)robot->row];
    double wheels = carried ? 0 : robot->pace;
    struct mfl_frame frame = {
        .t_s = t_s,
        .has_odometry = true,
        .odometry = {wheels * before[1].odometry.speed_mps, wheels * before[1].odometry.yaw_rate_radps}};
    for (size_t i = 0; i < sensor_count; i++) {
        struct vec3 step = vec3_sub(before[1].readings[i], before->readings[i]);
        struct vec3 reading = vec3_add(before->readings[i], vec3_scale(step, fmod(robot->row, 1)));
        mfl_frame_set(&frame, i, vec3_scale(reading, carried ? LIFTED_SHARE : 1));
    }
    return frame;
}

static int drive(struct show *show, double speed, struct mfl_err *err)
{
    int status = 0;
    double due_s = mfl_monotonic_s();
    for (long step = 0; status == 0 && (status = demo_stage_check(&show->stage, err)) == 0; step++) {
        if (!demo_child_runs(&show->console))
            return mfl_fail(err, -ECHILD, "the console has stopped; see " WEB_LOG);
        double t_s = (double)step / RATE_HZ;
        bool carrying = t_s >= CARRIED_FIRST_S && fmod(t_s - CARRIED_FIRST_S, CARRIED_EVERY_S) < CARRIED_FOR_S;
        for (size_t i = 0; status == 0 && i < ROBOTS; i++) {
            char name[MFL_NAME_SIZE];
            snprintf(name, sizeof name, "r%zu", i + 1);
            struct mfl_frame frame =
                next_frame(&show->robots[i], show->rig.sensor_count, t_s, carrying && i == CARRIED);
            status = mfl_feed_send_frame(&show->feed, name, &frame, show->rig.sensor_count, err);
        }
        /* Time that was lost, as in a laptop's sleep, is not made up for. */
        due_s = fmax(due_s + 1 / (speed * RATE_HZ), mfl_monotonic_s() - 1);
        poll(NULL, 0, (int)(1000 * mfl_time_left_s(due_s)));
    }
    return status;
}

int demo_fleet(const char *listen, double speed, struct mfl_err *err)
{
    struct show *show = mfl_alloc(1, sizeof *show);
    int status = mfl_rig_read("rig.conf", &show->rig, err);
    for (size_t i = 0; status == 0 && i < ROBOTS; i++)
        status = read_drive(&show->rig, i, &show->robots[i], err);
    if (status == 0)
        status = write_floor_plan(err);
    if (status == 0)
        status = write_token(show, err);
    if (status == 0 && (status = demo_stage_open(&show->stage, ROBOTS, err)) == 0) {
        char *input = mfl_format("ipc://%s/input", show->stage.sockets);
        status = mfl_feed_open(&show->feed, input, NULL, err);
        free(input);
    }
    if (status == 0)
        status = start_console(show, listen, err);
    if (status == 0)
        status = drive(show, speed, err);
    demo_child_stop(&show->console);
    mfl_feed_close(&show->feed);
    demo_stage_close(&show->stage);
    for (size_t i = 0; i < ROBOTS; i++)
        free(show->robots[i].frames.items);
    free(show);
    return mfl_interrupted() ? 0 : status;
}
