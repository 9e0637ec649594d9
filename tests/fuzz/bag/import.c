/* The input is a bag or a table. It is listed, and then imported as far as it will go. */
#include "tests/fuzz/fuzz.h"

#include "client/mflctl/bag/import/selection.h"
#include "client/mflctl/commands.h"

/* SQLite wants a file with a name. */
static char path[] = "/tmp/mfl-fuzz-bag-XXXXXX";
static int fd;
static FILE *nowhere;

static void remove_file(void)
{
    unlink(path);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc, (void)argv;
    fd = mkstemp(path);
    nowhere = fopen("/dev/null", "w");
    REQUIRE(fd >= 0 && nowhere && atexit(remove_file) == 0);
    return 0;
}

static void import(const struct contents *contents)
{
    struct selection selection;
    struct chain chain;
    struct mfl_err err;
    if (selection_make(contents, &selection, &err) < 0)
        return;
    review_topics(contents, &selection, &err);
    if (!selection.odometry || chain_find_twist_frame(&selection, &chain, &err) == 0)
        merge_into_log(&selection, &chain, nowhere);
    if (selection.poses && chain_find(&selection, contents->request->world, &chain, &err) == 0)
        chain_write(&chain, ' ', nowhere);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    REQUIRE(pwrite(fd, data, size, 0) == (ssize_t)size && ftruncate(fd, (off_t)size) == 0);
    /* The input's size picks the request, so that a mutation can reach each. */
    const struct request requests[] = {
        {.sensors = {{.topics = "*/mag"}}, .sensor_count = 1, .poses = "tf", .odometry = "odom", .ut_per_unit = 1e6},
        {.sensors = {{.topics = "*/mag"}}, .sensor_count = 1, .poses = "odom", .odometry = "odom", .world = "map"},
        {.sensor_count = 1},
        {.sensor_count = 1, .imu = "*"},
        {.sensor_count = 1, .columns = "t_ms,x,y,z"},
        {.poses = ""},
        {.sensor_count = 0},
    };
    const struct request request = requests[size % COUNT(requests)];
    const char *paths[] = {path};
    struct contents contents;
    struct mfl_err err;
    FILE *usual_stderr = stderr;
    stderr = nowhere; /* Warnings would fill the fuzzer's log. */
    if (contents_read(&contents, &request, paths, 1, &err) == 0) {
        listing_print(nowhere, &contents);
        suggestion_print(nowhere, &contents, &(struct mfl_args){&import_command, 1, .operands = paths});
        if (request.sensor_count || request.poses)
            import(&contents);
    }
    stderr = usual_stderr;
    REQUIRE(spool_check(contents.spool, &err) == 0);
    contents_release(&contents);
    return 0;
}
