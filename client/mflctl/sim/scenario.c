#include "client/mflctl/sim/scenario.h"

#include "client/mflctl/sim/site/chance.h"
#include "proto/base/memory.h"
#include "proto/file/output.h"
#include "proto/file/rig.h"

#define CHECK_POINTS 2000
#define CHANGE_REACH_M 3.0 /* A second survey goes this far past the steel that moved. */

struct writer {
    const struct sim_scenario *scenario;
    const char *folder;
    struct sim_plan plan;
    struct sim_change change;
    struct sim_field *field;
    struct mfl_err *err;
};

/* The files of one drive. */
struct recording {
    struct sim_drive drive;
    struct mfl_output files[3]; /* The log, its poses, and a survey's true poses. */
    size_t file_count;
};

void sim_scenario_init(struct sim_scenario *scenario, enum sim_kind kind)
{
    *scenario = (struct sim_scenario){
        .kind = kind,
        .area_m2 = sim_kind_usual_area_m2(kind),
        .storeys = kind == SIM_BUILDING ? 2 : 1,
        .seed = 1,
        .survey = {.wanted = true, .rate_hz = 20, .lane_spacing_m = 0.55, .pose_error_m = 0.01, .errors = {0.5, 0.2}},
        .runs = {.count = 1, .first_seed = 1, .rate_hz = 100, .duration_s = 60, .errors = {0.8, 0.2}},
    };
    if (kind == SIM_VOLUME)
        sim_array_rig(SIM_USUAL_SENSORS, SIM_USUAL_WIDTH_M, 0, MFL_MOTION_FREE, &scenario->rig);
    else
        sim_array_rig(SIM_USUAL_SENSORS, SIM_USUAL_WIDTH_M, SIM_USUAL_HEIGHT_M, MFL_MOTION_DIFFERENTIAL,
                      &scenario->rig);
}

static int open_file(const struct writer *writer, const char *name, const char *ending, struct mfl_output *out)
{
    char *path = mfl_format("%s/%s%s", writer->folder, name, ending);
    int status = mfl_output_open(out, path, writer->err);
    free(path);
    return status;
}

static int write_rig(const struct writer *writer, const char *name, const char *ending, const struct mfl_rig *rig)
{
    struct mfl_output output;
    int status = open_file(writer, name, ending, &output);
    if (status < 0)
        return status;
    mfl_rig_write(output.stream, rig);
    return mfl_output_commit(&output, writer->err);
}

/* Commits the files while all is well, and discards the rest. */
static int finish_recording(const struct writer *writer, struct recording *recording, int status)
{
    for (size_t i = 0; i < recording->file_count; i++) {
        if (status == 0)
            status = mfl_output_commit(&recording->files[i], writer->err);
        else
            mfl_output_discard(&recording->files[i]);
    }
    return status;
}

/* Each drive is made with another copy of the rig. Finish the recording even if this fails. */
static int start_recording(const struct writer *writer, const char *name, bool is_survey, uint64_t seed,
                           struct recording *out)
{
    static const char *const endings[] = {".csv", ".tum", "-true.tum"};
    const struct sim_scenario *scenario = writer->scenario;
    struct sim_drive *drive = &out->drive;
    *out = (struct recording){.drive = {.plan = &writer->plan, .field = writer->field, .seed = seed}};
    sim_device_init(&drive->device, &scenario->rig, is_survey ? scenario->survey.errors : scenario->runs.errors, seed);
    sim_imu_init(&drive->imu, scenario->imu, &scenario->rig, seed);
    if (scenario->imu != SIM_IMU_NONE)
        drive->device.rig.imu = drive->imu.mounting;
    int status = write_rig(writer, name, "-true.conf", &drive->device.rig);
    for (size_t i = 0; status == 0 && i < COUNT(endings) - !is_survey; i++) {
        status = open_file(writer, name, endings[i], &out->files[i]);
        out->file_count += status == 0;
    }
    drive->log = out->files[0].stream;
    drive->trajectory = out->files[1].stream;
    drive->truth = out->files[2].stream;
    return status;
}

static int write_survey(const struct writer *writer, const char *name, enum sim_purpose purpose, double east_edge_m)
{
    const struct sim_scenario *scenario = writer->scenario;
    struct recording recording;
    int status = start_recording(writer, name, true, sim_random(scenario->seed, purpose).state, &recording);
    if (status == 0 && scenario->survey.unbroken && purpose == SIM_FOR_SURVEY)
        sim_drive_tour(&recording.drive, &scenario->survey);
    else if (status == 0)
        sim_drive_survey(&recording.drive, &scenario->survey, east_edge_m);
    return finish_recording(writer, &recording, status);
}

/* The site with things that stand beside one run's route, spread over its time. */
static struct sim_field *field_with_passing_things(const struct writer *writer, uint64_t seed)
{
    const struct sim_run_options *runs = &writer->scenario->runs;
    struct sim_change change = writer->change;
    struct mfl_random random = sim_random(seed, SIM_FOR_ARRIVALS);
    struct sim_route *route = sim_route_create(&writer->plan, writer->scenario->rig.motion, seed);
    for (size_t i = 0; i < runs->passing; i++) {
        double share = ((double)i + mfl_random_uniform(&random, 0.3, 0.8)) / (double)runs->passing;
        struct vec3 place_m = sim_route_at(route, share * runs->duration_s).position_m;
        const struct sim_aisle *aisle = sim_route_aisle(route);
        *MFL_PUSH(&change.passing) =
            sim_heavy_thing(&writer->plan, aisle, vec3_dot(vec3_sub(place_m, aisle->start_m), aisle->along), &random);
    }
    sim_route_destroy(&route);
    struct sim_field *field = sim_steel_field(&writer->plan, writer->scenario->seed, change);
    free(change.passing.items);
    return field;
}

static int write_run(const struct writer *writer, size_t index)
{
    const struct sim_scenario *scenario = writer->scenario;
    uint64_t seed = sim_random(scenario->seed, SIM_FOR_ROUTE).state + scenario->runs.first_seed + index;
    char name[32];
    snprintf(name, sizeof name, "run%zu", index + 1);
    struct recording recording;
    int status = start_recording(writer, name, false, seed, &recording);
    struct sim_field *own_field = scenario->runs.passing ? field_with_passing_things(writer, seed) : NULL;
    if (own_field)
        recording.drive.field = own_field;
    if (status == 0)
        sim_drive_run(&recording.drive, &scenario->runs);
    sim_field_destroy(&own_field);
    return finish_recording(writer, &recording, status);
}

/* The true field at places where the first sensor could ride. */
static int write_check_points(const struct writer *writer)
{
    struct mfl_output output;
    int status = open_file(writer, "check-points", ".csv", &output);
    if (status < 0)
        return status;
    const struct sim_plan *plan = &writer->plan;
    const struct mfl_rig *rig = &writer->scenario->rig;
    struct mfl_random random = sim_random(writer->scenario->seed, SIM_FOR_CHECKS);
    double half_m = plan->width_m / 2 - 0.5;
    bool carried = rig->motion == MFL_MOTION_FREE;
    fputs("x,y,z,bx,by,bz\n", output.stream);
    for (int i = 0; i < CHECK_POINTS; i++) {
        const struct sim_aisle *aisle = &plan->aisles[sim_pick(&random, plan->aisle_count)];
        struct vec3 at = sim_within(&random, (struct vec3){0, -half_m, SIM_CARRY_LOW_M},
                                    (struct vec3){aisle->length_m, half_m, SIM_CARRY_HIGH_M});
        struct vec3 p = sim_aisle_place(plan, aisle, at.x, at.y);
        p.z += rig->sensors[0].position_m.z + (carried ? at.z : 0);
        struct vec3 b = sim_field_at(writer->field, p);
        fprintf(output.stream, "%.4f,%.4f,%.4f,%.3f,%.3f,%.3f\n", p.x, p.y, p.z, b.x, b.y, b.z);
    }
    return mfl_output_commit(&output, writer->err);
}

static int write_site_as_surveyed(struct writer *writer)
{
    writer->field = sim_steel_field(&writer->plan, writer->scenario->seed, (struct sim_change){0});
    int status = write_survey(writer, "survey", SIM_FOR_SURVEY, INFINITY);
    sim_field_destroy(&writer->field);
    return status;
}

static int write_site_as_it_is_now(struct writer *writer)
{
    const struct sim_scenario *scenario = writer->scenario;
    const struct sim_plan *plan = &writer->plan;
    double share = scenario->survey.resurvey_share;
    double east_edge_m = share > 0 ? share * (plan->length_m + plan->width_m) - plan->width_m / 2 : INFINITY;
    writer->change = (struct sim_change){scenario->runs.moved_share, east_edge_m, scenario->runs.arrivals};
    writer->field = sim_steel_field(plan, scenario->seed, writer->change);
    int status = write_check_points(writer);
    if (status == 0 && share > 0)
        status = write_survey(writer, "resurvey", SIM_FOR_RESURVEY, east_edge_m + CHANGE_REACH_M);
    for (size_t i = 0; status == 0 && i < scenario->runs.count; i++)
        status = write_run(writer, i);
    sim_field_destroy(&writer->field);
    return status;
}

int sim_scenario_write(const struct sim_scenario *scenario, const char *folder, struct mfl_err *err)
{
    struct writer writer = {scenario, folder, .err = err};
    int status = sim_plan_create(scenario->kind, scenario->area_m2, scenario->storeys, &writer.plan, err);
    bool keeps_rig = scenario->rig_path && sim_folder_has_rig(folder, scenario->rig_path);
    if (status == 0)
        status = sim_folder_claim(folder, keeps_rig, err);
    if (status == 0 && !keeps_rig)
        status = write_rig(&writer, "rig", ".conf", &scenario->rig);
    if (status == 0 && scenario->survey.wanted)
        status = write_site_as_surveyed(&writer);
    if (status == 0)
        status = write_site_as_it_is_now(&writer);
    sim_plan_free(&writer.plan);
    return status;
}
