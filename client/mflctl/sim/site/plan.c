#include "client/mflctl/sim/site/site.h"

#include <string.h>

#include "proto/base/memory.h"

#define FLIGHT_M 18.0 /* A ramp is two flights and a landing. This length keeps it under 10 degrees. */

static const struct {
    const char *name;
    double usual_area_m2;
    double width_m;              /* Of an aisle. */
    double pitch_x_m, pitch_y_m; /* Between junctions, at most. */
} kinds[] = {
    [SIM_WAREHOUSE] = {"warehouse", 450, 2.5, 30, 4.8},
    [SIM_CORRIDOR] = {"corridor", 230, 2.3, 36, 14},
    [SIM_BUILDING] = {"building", 360, 2.3, 20, 10},
    [SIM_CARPARK] = {"carpark", 650, 4.7, 24, 16},
    [SIM_VOLUME] = {"volume", 50},
};

bool sim_kind_from_name(const char *name, enum sim_kind *out)
{
    for (size_t i = 0; i < COUNT(kinds); i++) {
        if (strcmp(name, kinds[i].name) == 0) {
            *out = (enum sim_kind)i;
            return true;
        }
    }
    return false;
}

double sim_kind_usual_area_m2(enum sim_kind kind)
{
    return kinds[kind].usual_area_m2;
}

static double covered_area_m2(const struct sim_plan *plan)
{
    double w = plan->width_m, rows = (double)plan->rows, columns = (double)plan->columns;
    double storey_m2 = w * (rows * (plan->length_m + w) + columns * (plan->depth_m + w - rows * w));
    double ramp_m2 = w * (2 * FLIGHT_M + plan->depth_m / fmax(rows - 1, 1) - w);
    return (double)plan->storeys * storey_m2 + (double)(plan->storeys - 1) * ramp_m2;
}

/* Adds rows and columns, keeping the site about twice as long as deep, until it is large enough. */
static void grow_grid(struct sim_plan *plan, double area_m2)
{
    double pitch_x_m = kinds[plan->kind].pitch_x_m, pitch_y_m = kinds[plan->kind].pitch_y_m;
    plan->rows = 2;
    plan->length_m = pitch_x_m;
    plan->depth_m =
        clamp(area_m2 / (double)plan->storeys / (7 * plan->width_m), fmin(2 * plan->width_m, pitch_y_m), pitch_y_m);
    while (covered_area_m2(plan) < area_m2) {
        if (2 * plan->depth_m < plan->length_m) {
            plan->depth_m = (double)plan->rows++ * pitch_y_m;
        } else {
            plan->length_m = (double)plan->columns++ * pitch_x_m;
        }
    }
}

/* The area is linear in the length. */
static void fit_length(struct sim_plan *plan, double area_m2)
{
    plan->length_m += (area_m2 - covered_area_m2(plan)) / (plan->width_m * (double)(plan->rows * plan->storeys));
}

/* False where the area is too little. */
static bool choose_shape(enum sim_kind kind, double area_m2, size_t storeys, struct sim_plan *plan)
{
    *plan = (struct sim_plan){.kind = kind, .storeys = storeys, .columns = 2, .width_m = kinds[kind].width_m};
    if (kind == SIM_VOLUME) {
        plan->width_m = sqrt(area_m2 / 2);
    } else {
        grow_grid(plan, area_m2);
        fit_length(plan, area_m2);
        if (plan->length_m >= 2 * plan->width_m)
            return true;
    }
    /* A hall, or too small for a loop: one aisle, which leaves no room for a ramp. */
    plan->rows = 1;
    plan->depth_m = 0;
    fit_length(plan, area_m2);
    return storeys == 1 && plan->length_m >= 1;
}

static double enough_area_m2(enum sim_kind kind, double area_m2, size_t storeys)
{
    struct sim_plan plan;
    area_m2 = ceil(area_m2);
    while (!choose_shape(kind, area_m2, storeys, &plan))
        area_m2++;
    return area_m2;
}

static size_t add_junction(struct sim_plan *plan, struct vec3 position_m)
{
    plan->junctions[plan->junction_count].position_m = position_m;
    return plan->junction_count++;
}

static void add_aisle(struct sim_plan *plan, size_t from, size_t to, bool in_ramp)
{
    struct sim_junction *start = &plan->junctions[from], *end = &plan->junctions[to];
    struct vec3 span = vec3_sub(end->position_m, start->position_m);
    double length_m = hypot(span.x, span.y);
    struct vec3 along = {span.x / length_m, span.y / length_m, 0}, across = {-along.y, along.x, 0};
    start->aisles[start->aisle_count++] = end->aisles[end->aisle_count++] = plan->aisle_count;
    plan->aisles[plan->aisle_count++] =
        (struct sim_aisle){from, to, start->position_m, along, across, length_m, span.z, in_ramp};
}

static void add_storey(struct sim_plan *plan, size_t storey)
{
    for (size_t row = 0; row < plan->rows; row++) {
        for (size_t column = 0; column < plan->columns; column++) {
            size_t here =
                add_junction(plan, (struct vec3){plan->length_m * (double)column / (double)(plan->columns - 1),
                                                 plan->depth_m * (double)row / fmax((double)plan->rows - 1, 1),
                                                 SIM_STOREY_M * (double)storey});
            if (column > 0)
                add_aisle(plan, here - 1, here, false);
            if (row > 0)
                add_aisle(plan, here - plan->columns, here, false);
        }
    }
}

/* West from the storey's first junction, north on a landing, and east into the second row of the storey above. */
static void add_ramp(struct sim_plan *plan, size_t storey)
{
    size_t per_storey = plan->rows * plan->columns;
    size_t foot = storey * per_storey, head = foot + per_storey + plan->columns;
    double landing_z_m = SIM_STOREY_M * ((double)storey + 0.5);
    size_t south = add_junction(plan, (struct vec3){-FLIGHT_M, 0, landing_z_m});
    size_t north = add_junction(plan, (struct vec3){-FLIGHT_M, plan->junctions[head].position_m.y, landing_z_m});
    add_aisle(plan, foot, south, true);
    add_aisle(plan, south, north, true);
    add_aisle(plan, north, head, true);
}

int sim_plan_create(enum sim_kind kind, double area_m2, size_t storeys, struct sim_plan *out, struct mfl_err *err)
{
    struct sim_plan plan;
    if (!choose_shape(kind, area_m2, storeys, &plan))
        return mfl_fail(err, -MFL_EUSAGE, "%g m2 is too little for this %s%s; give %.0f or more", area_m2,
                        kinds[kind].name, storeys > 1 ? " with its storeys and ramps" : "",
                        enough_area_m2(kind, area_m2, storeys));
    size_t most_junctions = storeys * (plan.rows * plan.columns + 2);
    plan.junctions = mfl_alloc(most_junctions, sizeof *plan.junctions);
    plan.aisles = mfl_alloc(2 * most_junctions, sizeof *plan.aisles);
    for (size_t storey = 0; storey < storeys; storey++)
        add_storey(&plan, storey);
    for (size_t storey = 0; storey + 1 < storeys; storey++)
        add_ramp(&plan, storey);
    *out = plan;
    return 0;
}

void sim_plan_free(struct sim_plan *plan)
{
    free(plan->junctions);
    free(plan->aisles);
    *plan = (struct sim_plan){0};
}

/* A flight is half a cosine wave between level ends, so that it meets its junctions with no kink. */
static double height_m(const struct sim_plan *plan, const struct sim_aisle *aisle, double along_m, double *slope)
{
    *slope = 0;
    if (aisle->rise_m == 0)
        return aisle->start_m.z;
    double run_m = aisle->length_m - plan->width_m;
    double phase = M_PI * clamp((along_m - plan->width_m / 2) / run_m, 0, 1);
    *slope = aisle->rise_m * M_PI / 2 / run_m * sin(phase);
    return aisle->start_m.z + aisle->rise_m * (1 - cos(phase)) / 2;
}

struct vec3 sim_aisle_place(const struct sim_plan *plan, const struct sim_aisle *aisle, double along_m, double across_m)
{
    double slope;
    struct vec3 place =
        vec3_add_scaled(vec3_add_scaled(aisle->start_m, aisle->along, along_m), aisle->across, across_m);
    place.z = height_m(plan, aisle, along_m, &slope);
    return place;
}

struct transform sim_aisle_stand(const struct sim_plan *plan, const struct sim_aisle *aisle, struct vec3 near_m,
                                 double yaw_rad)
{
    double slope;
    near_m.z = height_m(plan, aisle, vec3_dot(vec3_sub(near_m, aisle->start_m), aisle->along), &slope);
    struct vec3 forward = {cos(yaw_rad), sin(yaw_rad), 0}, left = {-forward.y, forward.x, 0};
    double pitch_rad = -atan(slope * vec3_dot(forward, aisle->along));
    double roll_rad = atan(slope * vec3_dot(left, aisle->along) * cos(pitch_rad));
    return (struct transform){near_m, quat_from_rpy((struct vec3){roll_rad, pitch_rad, yaw_rad})};
}
