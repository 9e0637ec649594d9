#include "tests/unit/scratch.h"

#include <sys/stat.h>

#include "proto/base/memory.h"
#include "proto/base/random.h"
#include "proto/config/config.h"

#define ROBOT "[robot r1]\nrig = rig.conf\n"
#define KEYS "[daemon]\nsecret_key = own.key\nauthorized_keys = allowed\n"

static struct mfl_config *config;
static struct mfl_err err;

/* From a folder other than the current one. Loading opens no socket, so the addresses here are never used. */
static int load(const char *text)
{
    mfl_config_free(&config);
    if (mkdir("etc", 0700) == 0) {
        struct mfl_key key;
        write_text("etc/rig.conf", "[rig]\nmotion = planar\nunit = uT\n[sensor m0]\nposition = 0 0 0.3\n");
        write_text("etc/allowed", "# Nobody yet.\n");
        assert_int_equal(mfl_key_pair_create("etc/own.key", "etc/own.pub", &key, &err), 0);
    }
    write_text("etc/mfld.conf", text);
    return mfl_config_load("etc/mfld.conf", &config, &err);
}

static void assert_loads(const char *text)
{
    if (load(text) < 0)
        fail_msg("%s", err.text);
}

static void assert_in_folder(const char *got, const char *prefix, const char *name)
{
    char *folder = realpath("etc", NULL), *want = mfl_format("%s%s/%s", prefix, folder, name);
    assert_string_equal(got, want);
    free(want);
    free(folder);
}

static void defaults_are_local_and_follow_the_state_directory(void **state)
{
    (void)state;
    setenv("STATE_DIRECTORY", "/var/lib/one:/var/lib/two", 1);
    assert_loads("[daemon]\n");
    assert_string_equal(config->database, "/var/lib/one/maps.db");
    unsetenv("STATE_DIRECTORY");
    assert_loads("[daemon]\n");
    assert_in_folder(config->recordings_dir, "", "recordings");
    assert_string_equal(config->control.items[0], "ipc:///run/mfld/control");
    assert_true(config->robot_count == 0 && !config->security.insecure);
}

static void paths_start_from_the_files_folder(void **state)
{
    (void)state;
    assert_loads("[daemon]\ndatabase = my maps.db\ncontrol = ipc://a b,c , tcp://127.0.0.1:7002 ipc:///d\n" ROBOT
                 "input = serial:port\n");
    assert_in_folder(config->database, "", "my maps.db");
    assert_int_equal(config->control.count, 3);
    assert_in_folder(config->control.items[0], "ipc://", "a b,c");
    assert_string_equal(config->control.items[1], "tcp://127.0.0.1:7002");
    assert_string_equal(config->control.items[2], "ipc:///d");
    assert_in_folder(config->robots[0].serial_device, "", "port");
    assert_int_equal(config->robots[0].rig.motion, MFL_MOTION_PLANAR);
}

static void each_robot_keeps_its_own_settings(void **state)
{
    (void)state;
    assert_loads(ROBOT "input = serial:a\nserial_baud = 9600\nserial_framing = text\nmap = lab@3\nodometry = Off\n"
                       "initial_pose = 1, -2, 90\nestimator = idf\nidf_lambda = 0,5\n"
                       "[daemon]\nmax_delay = 0,5\n[robot r2]\nrig = rig.conf\ninput = ipc://in\n");
    const struct mfl_robot_config *r1 = mfl_config_robot(config, "r1"), *r2 = mfl_config_robot(config, "r2");
    assert_string_equal(r1->map, "lab@3");
    assert_true(r1->serial.baud == 9600 && r1->serial.framing == MFL_FRAMING_TEXT && !r1->odometry);
    assert_true(r1->has_initial_pose && r1->tuning.method == MFL_METHOD_IDF);
    assert_near(r1->tuning.idf.lambda_ut2, 0.5, 0);
    assert_near(config->max_delay_s, 0.5, 0);
    assert_true(r2->odometry && !r2->map && !r2->serial_device && !r2->has_initial_pose);
    assert_int_equal(r2->tuning.method, MFL_METHOD_DEFAULT);
    assert_null(mfl_config_robot(config, "r3"));
}

static void a_pose_reads_the_same_however_it_is_spelled(void **state)
{
    (void)state;
    const char *const spellings[] = {"1.5,-2,90", "1.5, -2, 90", "1,5 -2 90", "1,5; -2,0; 90", "1.5 -2 0 0 0 .71 .71"};
    for (size_t i = 0; i < COUNT(spellings); i++) {
        char *text = mfl_format(ROBOT "input = ipc://in\ninitial_pose = %s\n", spellings[i]);
        assert_loads(text);
        free(text);
        const struct transform *pose = &config->robots[0].initial_pose;
        assert_true(pose->position_m.x == 1.5 && pose->position_m.y == -2);
        assert_near(quat_yaw(pose->attitude), M_PI / 2, 1e-12);
    }
}

static void leaving_loopback_takes_keys_or_saying_so(void **state)
{
    (void)state;
    assert_loads(KEYS "publish = tcp://*:7001\n" ROBOT "input = tcp://192.0.2.1:1\ninput_key = own.pub\n");
    assert_in_folder(config->robots[0].security.secret_key, "", "own.key");
    assert_loads("[daemon]\ninsecure = yes\ncontrol = tcp://*:7002\n" ROBOT "input = tcp://192.0.2.1:1\n");
    assert_loads(ROBOT "input = tcp://192.0.2.1:1\ninsecure = yes\n");

    const char *const refused[] = {
        "[daemon]\npublish = ipc://pose tcp://*:7001\n",
        "[daemon]\nsecret_key = own.key\ncontrol = tcp://*:7002\n",
        "[daemon]\ncontrol = tcp://*:7002\n" ROBOT "input = ipc://in\ninsecure = yes\n",
        KEYS ROBOT "input = tcp://192.0.2.1:1\n",
    };
    for (size_t i = 0; i < COUNT(refused); i++) {
        assert_true(load(refused[i]) < 0);
        assert_contains(err.text, "insecure");
    }
}

static void refusals_name_the_line_and_the_cause(void **state)
{
    (void)state;
    const char *const cases[][3] = {
        {"; nothing\n", "mfld.conf", "neither a [daemon] nor"},
        {"[deamon]\n", ":1:", "did you mean [daemon]?"},
        {"[daemon x]\n", ":1:", "takes no name"},
        {"[daemon]\ndatabse = x\n", ":2:", "database"},
        {"[daemon]\nworkers = 1\nworkers = 2\n", ":3:", "workers"},
        {"[daemon]\nrig = x\n", ":2:", "belongs under [robot NAME]"},
        {"[daemon]\ndatabase =\n", ":2:", "has no value"},
        {"[daemon]\ndatabase = ~/maps.db\n", ":2:", "only a shell"},
        {"[daemon]\nworkers = 65\n", ":2:", "from 0 to 64"},
        {"[daemon]\nmax_map_mb = 1,024\n", ":2:", "whole number"},
        {"[daemon]\nmax_delay = 0\n", ":2:", "seconds"},
        {"[daemon]\ninsecure = maybe\n", ":2:", "yes or no"},
        {"[daemon]\ncontrol = udp://127.0.0.1:1\n", ":2:", "not an endpoint"},
        {"[daemon]\ncontrol = ipc://a ipc://b ipc://c ipc://d ipc://e\n", ":2:", "at most 4"},
        {"[daemon]\npublish = ipc://a\ncontrol = ipc://a\n", ":3:", "used twice"},
        {"[daemon]\nauthorized_keys = allowed\n", ":2:", "needs a secret_key"},
        {"[daemon]\n\nsecret_key = absent\n", ":3:", "absent"},
        {"[robot]\n", ":1:", "name the robot"},
        {"[robot ../r]\n", ":1:", "bad robot name"},
        {"[daemon]\n" ROBOT, ":2:", "lacks the key 'input'"},
        {"[robot r1]\ninput = ipc://in\nrig = absent.conf\n", ":3:", "absent.conf"},
        {ROBOT "input = ipc://in\n" ROBOT, ":4:", "r1"},
        {ROBOT "map = lab@x\n", ":3:", "version is a whole number"},
        {ROBOT "initial_pose = 1,2\n", ":3:", "YAW"},
        {ROBOT "initial_pose = 1,5 2\n", ":3:", "YAW"},
        {ROBOT "initial_pose = 1 2 3 0 0 0 0\n", ":3:", "quaternion of length 0"},
        {ROBOT "input = /dev/ttyACM0\n", ":3:", "serial:/dev/ttyACM0"},
        {ROBOT "input = ipc:///run/mfld/pose\n", ":3:", "itself binds"},
        {ROBOT "input = ipc://in\ninput_key = own.pub\n", ":4:", "only a tcp://"},
        {ROBOT "input = serial:a\nserial_framing = text\nserial_columns = m9\n", ":5:", "m9"},
        {ROBOT "input = serial:a\n[robot r2]\nrig = rig.conf\ninput = serial:a\n", ":6:", "r1 already reads"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        int result = load(cases[i][0]);
        assert_true(result < 0 && result != -MFL_EUSAGE && !config);
        assert_contains(err.text, cases[i][1]);
        assert_contains(err.text, cases[i][2]);
    }
}

static char *random_fleet(uint64_t seed, size_t robots)
{
    struct mfl_random random = {seed};
    char *text;
    size_t size;
    FILE *stream = open_memstream(&text, &size);
    for (size_t i = 0; i < robots; i++)
        fprintf(stream, "[robot r%zu]\nrig = rig.conf\ninput = ipc://in\nidf_outlier = %.17g\n", i,
                mfl_random_uniform(&random, 1, 100));
    fclose(stream);
    return text;
}

static void a_fleet_reads_back_exactly_up_to_the_limit(void **state)
{
    (void)state;
    struct mfl_random random = {7};
    char *full = random_fleet(random.state, MFL_MAX_ROBOTS), *too_many = random_fleet(1, MFL_MAX_ROBOTS + 1);
    assert_loads(full);
    for (size_t i = 0; i < MFL_MAX_ROBOTS; i++)
        assert_near(config->robots[i].tuning.idf.outlier_ut, mfl_random_uniform(&random, 1, 100), 0);
    assert_int_equal(load(too_many), -E2BIG);
    free(full);
    free(too_many);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(defaults_are_local_and_follow_the_state_directory),
        scratch_test(paths_start_from_the_files_folder),
        scratch_test(each_robot_keeps_its_own_settings),
        scratch_test(a_pose_reads_the_same_however_it_is_spelled),
        scratch_test(leaving_loopback_takes_keys_or_saying_so),
        scratch_test(refusals_name_the_line_and_the_cause),
        scratch_test(a_fleet_reads_back_exactly_up_to_the_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
