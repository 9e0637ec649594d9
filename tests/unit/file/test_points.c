#include "tests/unit/file/reading.h"

#include "proto/file/points.h"

static void points_read_with_or_without_a_header(void **state)
{
    (void)state;
    static const char *const texts[] = {
        "1,2,3,4.5,5,6\n",
        "Hall B\n1 2 3 4,5 5 6\n",
        "BZ;by;bx;id;z;y;x\n6;5;4,5;p1;3;2;1\n",
        "x [mm],y [cm],z,bx [nT],by [G],bz\n1000,200,3,4500,0.05,6\n",
    };
    for (size_t i = 0; i < COUNT(texts); i++) {
        struct mfl_points points;
        struct mfl_err err;
        write_text("f", texts[i]);
        assert_ok(mfl_points_read("f", &points, &err), err);
        assert_int_equal(points.count, 1);
        assert_vec3_near(points.items[0].position_m, (struct vec3){1, 2, 3}, 1e-12);
        assert_vec3_near(points.items[0].field_ut, (struct vec3){4.5, 5, 6}, 1e-12);
        free(points.items);
    }
}

static void points_with_gaps_are_counted(void **state)
{
    (void)state;
    struct mfl_points points;
    struct mfl_err err;
    write_text("f", "x,y,z,bx,by,bz\n1,2,3,4,5,6\n1,2,3,,5,6\nnan,2,3,4,5,6\n");
    assert_ok(mfl_points_read("f", &points, &err), err);
    assert_true(points.count == 1 && points.missing == 2);
    free(points.items);
}

static void the_order_of_columns_is_never_guessed(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"mx,my,mz,east,north,up\n4,5,6,1,2,3\n", "f:1: found no header"},
        {"# mx,my,mz,east,north,up\n4,5,6,1,2,3\n", "f:1: found no header"},
        {"0,1,2,3,4,5,6\n", "f:1: 7 columns where there should be 6"},
        {"1,2,oops,4,5,6\n1,2,3,4,5,6\n", "f:1: 'oops' in column 'z'"},
        {"x,y,z,bx,by,bz\n", "has no row"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct mfl_points points;
        struct mfl_err err;
        write_text("f", cases[i][0]);
        assert_true(mfl_points_read("f", &points, &err) < 0);
        assert_contains(err.text, cases[i][1]);
    }
}

static void places_keep_their_rows_or_are_refused(void **state)
{
    (void)state;
    struct mfl_places places;
    struct mfl_err err;
    write_text("f", "x,y,z,bx\n1,2,3,\n1,2,3,9\n");
    assert_ok(mfl_places_read("f", &places, &err), err);
    assert_int_equal(places.count, 2);
    assert_vec3_near(places.items[1], (struct vec3){1, 2, 3}, 0);
    free(places.items);
    write_text("f", "x,y,z\n1,2,3\n1,,3\n");
    assert_int_equal(mfl_places_read("f", &places, &err), -EINVAL);
    assert_string_equal(err.text, "f:3: the place has no y");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(points_read_with_or_without_a_header),
        scratch_test(points_with_gaps_are_counted),
        scratch_test(the_order_of_columns_is_never_guessed),
        scratch_test(places_keep_their_rows_or_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
