/* The simulator's physics and geometry, on which every simulated figure rests. */
#include "tests/unit/unit.h"

#include "client/mflctl/sim/robot/robot.h"
#include "client/mflctl/sim/site/chance.h"
#include "client/mflctl/sim/site/site.h"
#include "proto/base/memory.h"

#define FRAME_S 0.02

static struct sim_plan plan_of(enum sim_kind kind, double area_m2, size_t storeys)
{
    struct sim_plan plan = {0};
    struct mfl_err err;
    if (sim_plan_create(kind, area_m2, storeys, &plan, &err) < 0)
        fail_msg("%s", err.text);
    return plan;
}

static void a_dipole_has_the_textbook_field(void **state)
{
    (void)state;
    struct sim_dipole dipole = {{10, 20, 0}, {0, 0, 1}};
    struct sim_field *field = sim_field_create(&(struct sim_dipoles){&dipole, 1});
    assert_near(sim_field_at(field, (struct vec3){10, 20, 0.5}).z - SIM_EARTH_UT.z, 16, 0.05);
    assert_near(sim_field_at(field, (struct vec3){10.5, 20, 0}).z - SIM_EARTH_UT.z, -8, 0.05);
    struct vec3 aslant_m = {10.4, 19.7, 0.6};
    assert_near(
        vec3_distance(sim_field_at(field, aslant_m), vec3_add(SIM_EARTH_UT, sim_dipole_field(dipole, aslant_m))), 0,
        0.02);
    assert_near(vec3_distance(sim_field_at(field, (struct vec3){10, 20 + SIM_REACH_M, 0}), SIM_EARTH_UT), 0, 1e-9);
    sim_field_destroy(&field);
}

static struct vec3 slope_along(struct sim_field *field, struct vec3 place_m, struct vec3 axis)
{
    struct vec3 ahead_ut = sim_field_at(field, vec3_add_scaled(place_m, axis, 0.005));
    return vec3_scale(vec3_sub(ahead_ut, sim_field_at(field, vec3_add_scaled(place_m, axis, -0.005))), 100);
}

static void the_field_has_no_curl_and_no_memory(void **state)
{
    (void)state;
    struct sim_plan plan = plan_of(SIM_CARPARK, 2000, 1);
    struct sim_field *field = sim_steel_field(&plan, 1, (struct sim_change){0});
    struct mfl_random random = {1};
    double slope2 = 0, curl2 = 0;
    for (int i = 0; i < 200; i++) {
        struct vec3 place_m = sim_within(&random, (struct vec3){0, -1, 0.3}, (struct vec3){plan.length_m, 1, 1});
        struct vec3 x = slope_along(field, place_m, (struct vec3){1, 0, 0});
        struct vec3 y = slope_along(field, place_m, (struct vec3){0, 1, 0});
        struct vec3 z = slope_along(field, place_m, (struct vec3){0, 0, 1});
        slope2 += vec3_dot(x, x);
        curl2 += square(y.z - z.y) + square(z.x - x.z) + square(x.y - y.x);

        struct vec3 first_ut = sim_field_at(field, place_m);
        sim_field_at(field, vec3_add(place_m, (struct vec3){20, 0, 0}));
        sim_field_at(field, vec3_add(place_m, sim_any_direction(&random, 0.99)));
        assert_near(vec3_distance(sim_field_at(field, place_m), first_ut), 0, 1e-3);
    }
    assert_true(slope2 / 200 > 1);
    assert_near(sqrt(curl2 / slope2), 0, 0.002);
    sim_field_destroy(&field);
    sim_plan_free(&plan);
}

static void a_site_is_as_large_as_asked(void **state)
{
    (void)state;
    static const double areas_m2[] = {30, 77, 400, 1000, 12345, 100000};
    for (enum sim_kind kind = SIM_WAREHOUSE; kind <= SIM_VOLUME; kind++) {
        for (size_t i = 0; i < COUNT(areas_m2); i++) {
            struct sim_plan plan = plan_of(kind, areas_m2[i], kind != SIM_VOLUME && areas_m2[i] >= 1000 ? 3 : 1);
            double area_m2 = (double)plan.junction_count * square(plan.width_m);
            for (size_t a = 0; a < plan.aisle_count; a++)
                area_m2 += (plan.aisles[a].length_m - plan.width_m) * plan.width_m;
            assert_near(area_m2 / areas_m2[i], 1, 1e-6);
            sim_plan_free(&plan);
        }
    }
}

/* Whether an array of the usual width is over the floor of some aisle, at the given height over it. */
static bool is_in_an_aisle(const struct sim_plan *plan, struct vec3 place_m, double low_m, double high_m)
{
    double half_m = plan->width_m / 2 - 0.25;
    for (const struct sim_aisle *aisle = plan->aisles; aisle < plan->aisles + plan->aisle_count; aisle++) {
        struct vec3 offset_m = vec3_sub(place_m, aisle->start_m);
        double along_m = vec3_dot(offset_m, aisle->along), across_m = vec3_dot(offset_m, aisle->across);
        double height_m = place_m.z - sim_aisle_place(plan, aisle, along_m, across_m).z;
        if (along_m > -half_m && along_m < aisle->length_m + half_m && fabs(across_m) < half_m &&
            height_m > low_m - 1e-3 && height_m < high_m + 1e-3)
            return true;
    }
    return false;
}

struct tally {
    double sideways_m, backwards_m, forwards_m, rest_s, lowest_m, highest_m;
};

static struct tally drive(const struct sim_plan *plan, enum mfl_motion motion, uint64_t seed)
{
    bool carried = motion == MFL_MOTION_FREE;
    struct sim_route *route = sim_route_create(plan, motion, seed);
    struct transform last = sim_route_at(route, 0);
    struct tally tally = {.lowest_m = INFINITY};
    for (int i = 1; i * FRAME_S < 300; i++) {
        struct transform body = sim_route_at(route, i * FRAME_S), step = transform_mul(transform_inverse(last), body);
        if (!is_in_an_aisle(plan, body.position_m, carried * SIM_CARRY_LOW_M, carried * SIM_CARRY_HIGH_M))
            fail_msg("site %d, motion %d: off the aisles after %g s", plan->kind, motion, i * FRAME_S);
        assert_near(vec3_norm(step.position_m) / FRAME_S, 0, carried ? 2.5 : 1.55);
        assert_near(vec3_norm(quat_log(step.attitude)) / FRAME_S, 0, 2.5);
        tally.sideways_m += fabs(step.position_m.y);
        *(step.position_m.x < 0 ? &tally.backwards_m : &tally.forwards_m) += fabs(step.position_m.x);
        tally.rest_s += vec3_norm(step.position_m) < 0.01 * FRAME_S ? FRAME_S : 0;
        tally.lowest_m = fmin(tally.lowest_m, body.position_m.z);
        tally.highest_m = fmax(tally.highest_m, body.position_m.z);
        last = body;
    }
    sim_route_destroy(&route);
    return tally;
}

static void routes_keep_to_the_aisles_and_to_their_motion(void **state)
{
    (void)state;
    for (enum sim_kind kind = SIM_WAREHOUSE; kind <= SIM_VOLUME; kind++) {
        struct sim_plan plan = plan_of(kind, sim_kind_usual_area_m2(kind), kind == SIM_BUILDING ? 2 : 1);
        struct tally wheeled = drive(&plan, MFL_MOTION_DIFFERENTIAL, kind);
        assert_true(wheeled.forwards_m > 100 && wheeled.sideways_m < 0.005 * wheeled.forwards_m);
        assert_true(kind == SIM_VOLUME || (wheeled.backwards_m > 0.5 && wheeled.rest_s > 3));
        assert_near(wheeled.highest_m - wheeled.lowest_m, kind == SIM_BUILDING ? SIM_STOREY_M : 0, 1e-6);
        assert_true(drive(&plan, MFL_MOTION_PLANAR, kind).sideways_m > 50);
        struct tally carried = drive(&plan, MFL_MOTION_FREE, kind);
        assert_true(carried.highest_m - carried.lowest_m > 0.3);
        sim_plan_free(&plan);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_dipole_has_the_textbook_field),
        cmocka_unit_test(the_field_has_no_curl_and_no_memory),
        cmocka_unit_test(a_site_is_as_large_as_asked),
        cmocka_unit_test(routes_keep_to_the_aisles_and_to_their_motion),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
