/* Levels a ground rig's floor. */
#include "maps/fit/poses/poses.h"

#include "proto/base/statistics.h"

#define STEP_M 0.3
#define WINDOW 5     /* Steps either way, over which a slope is judged. */
#define GENTLE 0.005 /* An attitude cannot vouch for less of a slope. */
/* No trajectory drifts this steeply for this much, so it is a slope whatever the attitude says. Less will do where
 * the attitudes are all level, and so say nothing. */
#define STEEP 0.04
#define RISE_M 0.5
#define UNTILTED_RISE_M 0.2
#define JUMP_M 0.1   /* A lone step that rises by more is the trajectory correcting itself. */
#define LONGEST_M 3  /* Poses further apart say nothing of the floor between them. */
#define SHRINK 0.5   /* Makes the squares in which passes meet a metre wide. */
#define LEVEL_M 1e-3 /* The errors of a level step, a sloping one, a meeting of passes, and a height as given. */
#define SLOPING_M 5e-3
#define MEETING_M 0.02
#define GIVEN_M 30

struct station {
    const struct mfl_stamped_pose *pose;
    size_t log;
    bool follows, jumps, slopes;      /* Of the step that leads here. */
    int steep;                        /* 1 up, -1 down, or 0. */
    double length_m, rise_m, climb_m; /* The last is the rise that the attitude implies. */
};

typedef MFL_ARRAY(struct station) station_list;

/* How far a body in this attitude rises as it rolls from one place to another. */
static double climb_m(struct quat attitude, struct vec3 from_m, struct vec3 to_m)
{
    struct vec3 up = quat_rotate(attitude, (struct vec3){0, 0, 1});
    return fabs(up.z) < 0.5 ? 0 : -(up.x * (to_m.x - from_m.x) + up.y * (to_m.y - from_m.y)) / up.z;
}

static void list_stations(const struct mfl_survey *survey, size_t log, station_list *stations)
{
    const struct mfl_trajectory *trajectory = &survey->logs.items[log].trajectory;
    const struct mfl_stamped_pose *last = NULL, *end = trajectory->items + trajectory->count;
    for (const struct mfl_stamped_pose *pose = trajectory->items; pose < end; pose++) {
        struct vec3 to_m = pose->body.position_m, from_m = last ? last->body.position_m : to_m;
        bool pauses = pose + 1 == end || pose[1].t_s - pose->t_s > trajectory->pause_s;
        if (last && !pauses && vec3_distance(from_m, to_m) < STEP_M)
            continue;
        double length_m = hypot(to_m.x - from_m.x, to_m.y - from_m.y);
        *MFL_PUSH(stations) =
            (struct station){pose,
                             log,
                             last && length_m < LONGEST_M && fabs(to_m.z - from_m.z) < MFL_STOREY_GAP_M,
                             .length_m = length_m,
                             to_m.z - from_m.z,
                             climb_m(pose->body.attitude, from_m, to_m)};
        last = pose;
    }
}

/* The slope that the attitude usually implies comes from how the rig is mounted. */
static double usual_pitch(const station_list *stations)
{
    double *slopes = mfl_alloc(stations->count, sizeof *slopes);
    for (size_t i = 0; i < stations->count; i++)
        slopes[i] = stations->items[i].climb_m / fmax(stations->items[i].length_m, 0.01);
    double pitch = mfl_median(slopes, stations->count);
    free(slopes);
    return pitch;
}

static void find_slopes(station_list *stations)
{
    struct station *s = stations->items;
    double pitch = usual_pitch(stations);
    bool tilts = false;
    for (size_t i = 1; i + 1 < stations->count; i++)
        s[i].jumps = fabs(s[i].rise_m) > fmax(JUMP_M, 3 * fmax(fabs(s[i - 1].rise_m), fabs(s[i + 1].rise_m)));
    for (size_t i = 0; i < stations->count; i++) {
        double length_m = 0, rise_m = 0, implied_m = 0;
        for (size_t k = i > WINDOW ? i - WINDOW : 0; k < MFL_MIN(i + WINDOW + 1, stations->count); k++) {
            if (s[k].follows && !s[k].jumps) {
                length_m += s[k].length_m;
                rise_m += s[k].rise_m;
                implied_m += s[k].climb_m - pitch * s[k].length_m;
            }
        }
        s[i].steep = (rise_m > STEEP * length_m) - (rise_m < -STEEP * length_m);
        s[i].slopes = !s[i].jumps && fabs(implied_m) > GENTLE * length_m &&
                      fabs(implied_m - rise_m) < fmax(fabs(implied_m), fabs(rise_m)) / 2;
        tilts |= fabs(s[i].climb_m) > 1e-4;
    }
    for (size_t first = 0, end; first < stations->count; first = end) {
        double rise_m = 0;
        for (end = first; end < stations->count && s[end].steep == s[first].steep; end++)
            rise_m += s[end].follows && !s[end].jumps ? s[end].rise_m : 0;
        bool sustained = s[first].steep && fabs(rise_m) > (tilts ? RISE_M : UNTILTED_RISE_M);
        for (size_t i = first; i < end; i++) {
            s[i].steep *= sustained;
            s[i].slopes |= sustained && !s[i].jumps;
        }
    }
}

static struct mfl_square square_of(const struct station *station)
{
    struct vec3 p = station->pose->body.position_m;
    return mfl_square_at((struct vec3){SHRINK * p.x, SHRINK * p.y, p.z});
}

/* The unknowns are each station's change of height, and then each square's. */
static struct mfl_system *pose_problem(const station_list *stations, const struct mfl_map *map,
                                       struct mfl_noise *robust)
{
    struct mfl_squares squares = {0};
    for (size_t i = 0; i < stations->count; i++)
        *MFL_PUSH(&squares) = square_of(&stations->items[i]);
    mfl_squares_merge(&squares);
    struct mfl_system *system = mfl_system_create(stations->count + squares.count);
    for (int i = 0; i < (int)(stations->count + squares.count); i++)
        mfl_system_add_row(system, (struct mfl_system_row){.sigma = GIVEN_M, .terms = {{i, 1}}});
    for (int i = 0; i < (int)stations->count; i++) {
        const struct station *station = &stations->items[i];
        struct transform body = station->pose->body;
        if (station->follows)
            mfl_system_add_row(system, (struct mfl_system_row){NULL,
                                                               station->slopes ? 0 : station->rise_m,
                                                               (station->slopes ? SLOPING_M : LEVEL_M) *
                                                                   fmax(1, square(station->length_m / STEP_M)),
                                                               {{i, 1}, {i - 1, -1}}});
        struct mfl_square own = square_of(station);
        const struct mfl_square *met = mfl_squares_find(&squares, own.column, own.row, body.position_m.z);
        if (met) {
            struct vec3 middle_m = {met->mean_m.x / SHRINK, met->mean_m.y / SHRINK, met->mean_m.z};
            mfl_system_add_row(system,
                               (struct mfl_system_row){
                                   robust,
                                   body.position_m.z + climb_m(body.attitude, body.position_m, middle_m) - middle_m.z,
                                   MEETING_M * (station->steep ? 5 : 1),
                                   {{i, 1}, {(int)stations->count + (int)(met - squares.items), -1}}});
        }
        struct mfl_floor floor;
        if (map && mfl_map_traits(map)->surface == MFL_SURFACE_BODY && mfl_map_floor(map, body.position_m, &floor) &&
            fabs(body.position_m.z - floor.height_m) < MFL_STOREY_GAP_M)
            mfl_system_add_row(
                system, (struct mfl_system_row){robust, body.position_m.z - floor.height_m, MEETING_M / 2, {{i, 1}}});
    }
    free(squares.items);
    return system;
}

/* Between two stations a slope keeps its shape, and a level floor loses the trajectory's jitter. */
static void move_poses(struct mfl_survey *survey, const station_list *stations, const double *changes_m)
{
    double last_m = 0;
    for (size_t i = 0; i < stations->count; i++) {
        const struct station *station = &stations->items[i];
        struct mfl_stamped_pose *poses = survey->logs.items[station->log].trajectory.items;
        size_t end = (size_t)(station->pose - poses), first = end ? (size_t)(station[-1].pose - poses) : 0;
        double height_m = poses[end].body.position_m.z + changes_m[i];
        for (size_t k = first + 1; k < end; k++) {
            double share = (double)(k - first) / (double)(end - first), *z_m = &poses[k].body.position_m.z;
            if (station->follows && !station->slopes)
                *z_m = last_m + share * (height_m - last_m);
            else
                *z_m += changes_m[i - 1] + share * (changes_m[i] - changes_m[i - 1]);
        }
        last_m = poses[end].body.position_m.z = height_m;
    }
}

double mfl_heights_level_m(const struct mfl_job *job, const struct mfl_map *map)
{
    station_list stations = {0};
    for (size_t log = 0; log < job->survey->logs.count; log++)
        list_stations(job->survey, log, &stations);
    if (!stations.count)
        return 0;
    find_slopes(&stations);
    struct mfl_system *system = pose_problem(&stations, map, &(struct mfl_noise){1, .robust = true});
    const double *changes_m = mfl_system_solve(system, 3);
    double sum_m2 = 0;
    if (changes_m)
        move_poses(job->survey, &stations, changes_m);
    else
        mfl_job_fail(job, "the floor's heights");
    for (size_t i = 0; changes_m && i < stations.count; i++)
        sum_m2 += square(changes_m[i]) / (double)stations.count;
    mfl_system_destroy(&system);
    free(stations.items);
    return sqrt(sum_m2);
}
