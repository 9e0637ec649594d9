/* Rigs, and with them the reader of INI files. */
#include "tests/unit/file/reading.h"

#include <glob.h>

#include "proto/file/ini.h"
#include "proto/file/units.h"

#define START "[rig]\nmotion = free\n[sensor a]\n"
#define PLACED START "position = 0 0 0\n"

static struct mfl_rig read_rig(const char *path)
{
    struct mfl_rig rig = {0};
    struct mfl_err err;
    assert_ok(mfl_rig_read(path, &rig, &err), err);
    return rig;
}

static void rigs_read_however_they_were_typed(void **state)
{
    (void)state;
    static const char *const texts[] = {
        "[rig]\nmotion=planar\nunit=mG\n[sensor a]\nposition=0.25 0 -1\nrpy_deg=0 0 90",
        ("; H\u00f6he\r\n[ RIG ] # all\r\n  Motion = Planar\r\n  UNIT : MG\r\n[Sensor \"a\"]\r\n"
         "\tposition = 0,25 0 -1 ; \u00b5\r\n\tRPY_deg = 0; 0; 90\r\n"),
        "[sensor a]\nposition = [0.25, 0, -1]\nrpy_deg = 0,0,90\n[rig]\nmotion = 'planar'\nunit = \"milligauss\"\n",
    };
    static const char *const encodings[] = {"UTF-8", "UTF-16", "ISO-8859-1"};
    for (size_t i = 0; i < COUNT(texts) * COUNT(encodings); i++) {
        write_encoded("f", texts[i % COUNT(texts)], encodings[i / COUNT(texts)]);
        struct mfl_rig rig = read_rig("f");
        assert_true(rig.motion == MFL_MOTION_PLANAR && rig.sensor_count == 1);
        assert_string_equal(rig.sensors[0].name, "a");
        assert_vec3_near(rig.sensors[0].position_m, (struct vec3){0.25, 0, -1}, 0);
        assert_vec3_near(mfl_rig_field_ut(&rig, 0, (struct vec3){200, 0, 400}), (struct vec3){0, 20, 40}, 1e-12);
    }
}

static void expect_refusal(const char *text, const char *cause)
{
    struct mfl_rig rig;
    struct mfl_err err;
    write_text("f", text);
    if (mfl_rig_read("f", &rig, &err) == 0)
        fail_msg("accepted:\n%.200s", text);
    assert_contains(err.text, cause);
}

static void faults_name_their_line_and_cause(void **state)
{
    (void)state;
    expect_refusal("", "no [sensor NAME]");
    expect_refusal("motion = free\n", "f:1: 'motion' stands before any [section]");
    expect_refusal("[rig\n", "f:1: a heading is");
    expect_refusal("[rig]\n\nmotion free\n", "f:3: expected KEY = VALUE");
    expect_refusal("[robot r1]\n", "f:1: unknown section [robot r1]");
    expect_refusal("[rig]\nformat = 2\n", "f:2: this release reads rigs of format 1");
    expect_refusal("[rig]\nunit = counts\n", "mflctl calibrate");
    expect_refusal("[sensor a]\nposition = 0 0 0\n", "needs motion");
    expect_refusal("[sensor ../a]\n", "f:1: bad sensor name");
    expect_refusal(START, "f:3: [sensor a] needs position");
    expect_refusal(START "positon = 0 0 0\n", "f:4: unknown key 'positon' in [sensor]; did you mean 'position'?");
    expect_refusal(START "position = 1 2\n", "f:4: position needs 3 numbers");
    expect_refusal(START "position = 1,2 3\n", "f:4: position needs 3 numbers");
    expect_refusal(START "position = 1 2 nan\n", "f:4: position needs 3 numbers");
    expect_refusal(START "position = 250 0 300\n", "it must be in metres");
    expect_refusal(PLACED "Position = 0 0 0\n", "f:5: 'position' is given twice");
    expect_refusal(PLACED "[sensor a]\n", "f:5: [sensor a] is given twice");
    expect_refusal(PLACED "[sensor A]\n", "only in case");
    expect_refusal(PLACED "gain = 1 1 0\n", "no inverse");
    expect_refusal(PLACED "noise_ut = 1,250\n", "may be a decimal mark or group thousands");
}

static void limits_are_kept(void **state)
{
    (void)state;
    char *text = mfl_alloc(2, MFL_MAX_INI_BYTES), *end = stpcpy(text, "[rig]\nmotion = free\n");
    for (int i = 0; i < MFL_MAX_SENSORS; i++)
        end += sprintf(end, "[sensor %063d]\nposition = 0 0 0\n", i);
    write_text("f", text);
    assert_int_equal(read_rig("f").sensor_count, MFL_MAX_SENSORS);
    stpcpy(end, "[sensor more]\n");
    expect_refusal(text, "at most 64 sensors");
    memset(end, '1', MFL_MAX_INI_LINE_BYTES + 1);
    expect_refusal(text, "the line is longer than the limit");
    memset(end, '\n', MFL_MAX_INI_BYTES);
    expect_refusal(text, "the file is larger than the limit");
    free(text);
}

static struct vec3 any_vector(struct mfl_random *random, double size)
{
    double x = mfl_random_uniform(random, -size, size), y = mfl_random_uniform(random, -size, size);
    return (struct vec3){x, y, mfl_random_uniform(random, -size, size)};
}

static void any_rig_is_written_and_updated_faithfully(void **state)
{
    (void)state;
    static const double units_ut[] = {1, 1e-3, 1e6, 100, 0.15};
    struct mfl_random random = {1};
    struct mfl_err err;
    for (int trial = 0; trial < 100; trial++) {
        struct mfl_rig rig = {MFL_MOTION_PLANAR, PICK(&random, units_ut), .sensor_count = 1, {mfl_sensor_default("a")}};
        struct mfl_sensor *s = rig.sensors;
        s->position_m = any_vector(&random, 1);
        s->mounting = trial % 5 ? quat_exp(any_vector(&random, 3)) : quat_from_rpy((struct vec3){1, M_PI / 2, 2});
        s->bias = any_vector(&random, 30 / rig.ut_per_unit);
        for (int i = 0; i < 9; i++)
            s->gain.m[i / 3][i % 3] += mfl_random_uniform(&random, -0.2, 0.2);
        FILE *stream = fopen("new", "w");
        mfl_rig_write(stream, &rig);
        fclose(stream);
        write_text("old", PLACED);
        assert_ok(mfl_rig_update("old", "old", &rig, &err), err);
        struct vec3 reading = any_vector(&random, 50 / rig.ut_per_unit);
        for (int i = 0; i < 2; i++) {
            struct mfl_rig back = read_rig(i ? "old" : "new");
            assert_int_equal(back.motion, MFL_MOTION_PLANAR);
            assert_vec3_near(back.sensors[0].position_m, s->position_m, 1e-6);
            assert_vec3_near(mfl_rig_field_ut(&back, 0, reading), mfl_rig_field_ut(&rig, 0, reading), 2e-3);
        }
    }
}

static void an_update_changes_only_what_is_new(void **state)
{
    (void)state;
    struct mfl_err err;
    write_text("f", "; Mine\r\n[rig]\r\nMOTION=free\r\n[sensor a]\r\n  position = 0,50 0 0\r\n  Bias = 1 1 1 ; May\r\n"
                    "\r\n; Spare\r\n[sensor b]\r\nposition = 0 0 0");
    struct mfl_rig rig = read_rig("f");
    rig.sensors[0].bias.x = 2;
    rig.sensors[0].noise_ut = rig.sensors[1].delay_s = 0.5;
    assert_ok(mfl_rig_update("f", "f", &rig, &err), err);
    static const char want[] = "; Mine\r\n[rig]\r\nMOTION=free\r\n[sensor a]\r\n  position = 0,50 0 0\r\n"
                               "  bias = 2 1 1 ; May\r\n  noise_ut = 0.5\r\n\r\n; Spare\r\n[sensor b]\r\n"
                               "position = 0 0 0\r\ndelay_s = 0.5\r\n";
    assert_string_equal(read_text("f"), want);
    rig.sensors[1].bias.y = NAN;
    assert_int_equal(mfl_rig_update("f", "f", &rig, &err), -EDOM);
    assert_string_equal(read_text("f"), want);
}

static void the_examples_are_valid(void **state)
{
    (void)state;
    glob_t found;
    assert_int_equal(glob(FOLDER "/../../../etc/rigs/*", 0, NULL, &found), 0);
    for (size_t i = 0; i < found.gl_pathc; i++)
        assert_true(read_rig(found.gl_pathv[i]).sensor_count > 0);
    globfree(&found);
}

static void a_wrong_unit_is_named(void **state)
{
    (void)state;
    struct mfl_err err;
    assert_int_equal(mfl_check_field_size(48, 1e6, &err), 0);
    assert_int_equal(mfl_check_field_size(4.8e-5, 1, &err), -ERANGE);
    assert_contains(err.text, "4.8e-05, read as uT");
    assert_contains(err.text, "likely unit is T");
    assert_int_equal(mfl_check_field_size(4800, 100, &err), -ERANGE);
    assert_contains(err.text, "likely unit is uT");
    assert_int_equal(mfl_check_field_size(5000, 1, &err), -ERANGE);
    assert_contains(err.text, "raw counts");
}

static void the_imu_is_placed_written_and_updated(void **state)
{
    (void)state;
    struct mfl_err err;
    write_text("f", PLACED "[imu]\nrpy_deg = 0 0 90\n");
    write_text("plain", PLACED);
    struct mfl_rig rig = read_rig("f");
    rig.imu.position_m.x = 0.5;
    FILE *stream = fopen("new", "w");
    mfl_rig_write(stream, &rig);
    fclose(stream);
    assert_ok(mfl_rig_update("f", "f", &rig, &err), err);
    assert_ok(mfl_rig_update("plain", "plain", &rig, &err), err);
    for (const char *const *path = (const char *const[]){"new", "f", "plain", NULL}; *path; path++) {
        rig = read_rig(*path);
        assert_vec3_near(rig.imu.position_m, (struct vec3){0.5, 0, 0}, 0);
        assert_near(quat_yaw(mfl_rig_imu_mounting(&rig)), M_PI / 2, 1e-9);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(rigs_read_however_they_were_typed),
        scratch_test(faults_name_their_line_and_cause),
        scratch_test(limits_are_kept),
        scratch_test(any_rig_is_written_and_updated_faithfully),
        scratch_test(an_update_changes_only_what_is_new),
        scratch_test(the_imu_is_placed_written_and_updated),
        cmocka_unit_test(the_examples_are_valid),
        cmocka_unit_test(a_wrong_unit_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
