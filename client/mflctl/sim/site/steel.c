#include "client/mflctl/sim/site/site.h"

#include "client/mflctl/sim/site/chance.h"
#include "proto/base/memory.h"

#define REBAR_PER_M2 2.0
#define MARGIN_M 2.0 /* How far the floor reaches beyond the outermost aisles. */
#define RACK_BAY_M 2.7

/* Things that stand along both sides of the aisles. */
struct row {
    double pitch_m;     /* 0 for no such row. */
    double setback_m;   /* From the aisle's edge. */
    double moment_utm3; /* Per axis, RMS. */
    double occupied;    /* The share of places that hold one. */
};

static const struct furnishing {
    double rebar_utm3;
    struct row pillars, loose;
} furnishings[] = {
    [SIM_WAREHOUSE] = {0.085, {0}, {1.35, 0.7, 0.7, 0.6}},
    [SIM_CORRIDOR] = {0.27, {4, 0.3, 0.6, 0.7}, {5, 0.5, 1.2, 0.4}},
    [SIM_BUILDING] = {0.22, {5, 0.3, 0.6, 0.8}, {4, 0.5, 1.2, 0.4}},
    [SIM_CARPARK] = {0.21, {7.5, 0.5, 1.2, 1}, {2.5, 1.2, 3.0, 0.6}},
    [SIM_VOLUME] = {0.4, {2.5, 0.4, 1.5, 0.8}, {2, 0.8, 2.0, 0.5}},
};

struct builder {
    const struct sim_plan *plan;
    const struct furnishing *furnishing;
    struct sim_change change;
    struct mfl_random random, moving;
    struct sim_dipoles dipoles;
};

static void add_dipole(struct builder *builder, struct vec3 position_m, struct vec3 moment_utm3)
{
    *MFL_PUSH(&builder->dipoles) = (struct sim_dipole){position_m, moment_utm3};
}

/* A stretch of the car park's first lane has next to no steel in its floor. */
static double rebar_share(const struct sim_plan *plan, struct vec3 floor_m)
{
    bool bare = plan->kind == SIM_CARPARK && fabs(floor_m.x - 15) < 4 && floor_m.y < plan->width_m;
    return bare ? 0.1 : 1;
}

/* Sizes are log-normal: real floors have a few spots far stronger than the rest. */
static void add_rebar(struct builder *builder, struct vec3 floor_m)
{
    double size = builder->furnishing->rebar_utm3 * exp(0.5 * mfl_random_normal(&builder->random));
    floor_m.z -= mfl_random_uniform(&builder->random, 0.2, 0.6);
    add_dipole(builder, floor_m, sim_normal_vec3(&builder->random, size * rebar_share(builder->plan, floor_m)));
}

static void reinforce_storey(struct builder *builder, double z_m)
{
    const struct sim_plan *plan = builder->plan;
    double margin_m = plan->width_m / 2 + MARGIN_M;
    struct vec3 low = {-margin_m, -margin_m, z_m}, high = {plan->length_m + margin_m, plan->depth_m + margin_m, z_m};
    for (size_t n = (size_t)(REBAR_PER_M2 * (high.x - low.x) * (high.y - low.y)); n > 0; n--)
        add_rebar(builder, sim_within(&builder->random, low, high));
}

static void reinforce_ramp(struct builder *builder, const struct sim_aisle *aisle)
{
    double half_m = builder->plan->width_m / 2 + 0.5;
    struct vec3 low = {0, -half_m, 0}, high = {aisle->length_m, half_m, 0};
    for (size_t n = (size_t)(REBAR_PER_M2 * aisle->length_m * 2 * half_m); n > 0; n--) {
        struct vec3 at = sim_within(&builder->random, low, high);
        add_rebar(builder, sim_aisle_place(builder->plan, aisle, at.x, at.y));
    }
}

static void add_pillar(struct builder *builder, struct vec3 foot_m)
{
    const struct row *row = &builder->furnishing->pillars;
    if (!sim_happens(&builder->random, row->occupied))
        return;
    for (int level = 0; level < 3; level++)
        add_dipole(builder, vec3_add(foot_m, (struct vec3){0, 0, 0.3 + 0.9 * level}),
                   sim_normal_vec3(&builder->random, row->moment_utm3));
}

/* Every upright is magnetised alike, to within a tenth, so that one bay resembles the next. */
static void add_rack_upright(struct builder *builder, struct vec3 foot_m)
{
    static const struct sim_dipole upright[] = {
        {{0, 0, 0.2}, {0.1, 0.15, -0.7}}, {{0, 0, 1.4}, {0, 0.2, -0.9}}, {{RACK_BAY_M / 2, 0, 1.2}, {0.6, 0.1, 0}}};
    for (size_t i = 0; i < COUNT(upright); i++)
        add_dipole(builder, vec3_add(foot_m, upright[i].position_m),
                   vec3_scale(upright[i].moment_utm3, 1 + 0.1 * mfl_random_normal(&builder->random)));
}

/* A dipole that has no moment where the place is empty. */
static struct sim_dipole draw_loose_thing(const struct row *row, struct mfl_random *random, struct vec3 place_m)
{
    struct vec3 offset_m = sim_within(random, (struct vec3){-0.2, -0.2, 0.3}, (struct vec3){0.2, 0.2, 1});
    double size = sim_happens(random, row->occupied) ? row->moment_utm3 : 0;
    return (struct sim_dipole){vec3_add(place_m, offset_m), sim_normal_vec3(random, size)};
}

static void add_loose_thing(struct builder *builder, struct vec3 place_m)
{
    struct sim_dipole surveyed = draw_loose_thing(&builder->furnishing->loose, &builder->random, place_m);
    struct sim_dipole later = draw_loose_thing(&builder->furnishing->loose, &builder->moving, place_m);
    bool moved = sim_happens(&builder->moving, builder->change.share) && place_m.x < builder->change.east_edge_m;
    *MFL_PUSH(&builder->dipoles) = moved ? later : surveyed;
}

/* Keeps clear of the junctions, where other aisles cross. */
static void line_aisle(struct builder *builder, const struct sim_aisle *aisle, double pitch_m, double setback_m,
                       void (*add)(struct builder *, struct vec3))
{
    const struct sim_plan *plan = builder->plan;
    double offset_m = plan->width_m / 2 + setback_m, first_m = plan->rows > 1 ? offset_m : -plan->width_m / 2;
    for (int i = 0; pitch_m > 0 && first_m + i * pitch_m <= aisle->length_m - first_m; i++) {
        add(builder, sim_aisle_place(plan, aisle, first_m + i * pitch_m, offset_m));
        add(builder, sim_aisle_place(plan, aisle, first_m + i * pitch_m, -offset_m));
    }
}

static void furnish_aisle(struct builder *builder, const struct sim_aisle *aisle)
{
    const struct row *pillars = &builder->furnishing->pillars, *loose = &builder->furnishing->loose;
    if (aisle->in_ramp) {
        reinforce_ramp(builder, aisle);
        return;
    }
    if (builder->plan->kind == SIM_WAREHOUSE && aisle->along.y == 0)
        line_aisle(builder, aisle, RACK_BAY_M, 0.25, add_rack_upright);
    line_aisle(builder, aisle, pillars->pitch_m, pillars->setback_m, add_pillar);
    line_aisle(builder, aisle, loose->pitch_m, loose->setback_m, add_loose_thing);
}

/* It adds some 3 to 10 uT in the middle of an aisle of any width. */
struct sim_dipole sim_heavy_thing(const struct sim_plan *plan, const struct sim_aisle *aisle, double along_m,
                                  struct mfl_random *random)
{
    double offset_m = plan->width_m / 2 + 0.6, clear_m = fmin(offset_m, aisle->length_m / 2);
    struct vec3 place_m = sim_aisle_place(plan, aisle, clamp(along_m, clear_m, aisle->length_m - clear_m),
                                          sim_happens(random, 0.5) ? offset_m : -offset_m);
    place_m.z += mfl_random_uniform(random, 0.6, 1);
    double size_utm3 = mfl_random_uniform(random, 3, 5) * pow(offset_m, 3);
    return (struct sim_dipole){place_m, sim_any_direction(random, size_utm3)};
}

static void add_heavy_things(struct builder *builder, uint64_t seed)
{
    struct mfl_random random = sim_random(seed, SIM_FOR_ARRIVALS);
    const struct sim_plan *plan = builder->plan;
    double total_m = 0;
    for (size_t i = 0; i < plan->aisle_count; i++)
        total_m += plan->aisles[i].length_m;
    for (size_t i = 0; i < builder->change.arrivals; i++) {
        const struct sim_aisle *aisle = plan->aisles;
        double along_m = mfl_random_uniform(&random, 0, total_m);
        while (along_m > aisle->length_m && aisle + 1 < plan->aisles + plan->aisle_count)
            along_m -= aisle++->length_m;
        *MFL_PUSH(&builder->dipoles) = sim_heavy_thing(plan, aisle, along_m, &random);
    }
    for (size_t i = 0; i < builder->change.passing.count; i++)
        *MFL_PUSH(&builder->dipoles) = builder->change.passing.items[i];
}

struct sim_field *sim_steel_field(const struct sim_plan *plan, uint64_t seed, struct sim_change change)
{
    struct builder builder = {plan, &furnishings[plan->kind], change, sim_random(seed, SIM_FOR_STEEL),
                              sim_random(seed, SIM_FOR_MOVING)};
    for (size_t storey = 0; storey < plan->storeys; storey++)
        reinforce_storey(&builder, SIM_STOREY_M * (double)storey);
    for (size_t i = 0; i < plan->aisle_count; i++)
        furnish_aisle(&builder, &plan->aisles[i]);
    add_heavy_things(&builder, seed);
    struct sim_field *field = sim_field_create(&builder.dipoles);
    free(builder.dipoles.items);
    return field;
}
