/* The input is a bag. It is listed, and then imported as far as it will go. */
#include "tests/fuzz/fuzz.h"

#include "client/mflctl/bag/import/chain.h"
#include "client/mflctl/bag/import/listing.h"
#include "client/mflctl/bag/import/merge.h"
#include "client/mflctl/bag/import/review.h"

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
    review_topics(contents->request, &selection, &err);
    merge_into_log(&selection, contents->request->ut_per_unit, nowhere);
    if (chain_find(&selection, contents->request->world, &chain, &err) == 0)
        chain_write(&chain, nowhere);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    REQUIRE(pwrite(fd, data, size, 0) == (ssize_t)size && ftruncate(fd, (off_t)size) == 0);
    const struct request request = {
        .sensors = {{.topics = "*/mag"}},
        .sensor_count = 1,
        .poses = size % 2 ? "tf" : "odom",
        .odometry = "odom",
        .world = size % 3 ? NULL : "map",
        .ut_per_unit = 1e6,
    };
    const char *const paths[] = {path};
    struct contents contents;
    struct mfl_err err;
    FILE *usual_stderr = stderr;
    stderr = nowhere; /* Warnings would fill the fuzzer's log. */
    if (contents_read(&contents, &request, paths, 1, &err) == 0) {
        listing_print(nowhere, &contents);
        suggestion_print(nowhere, &contents, paths, 1);
        import(&contents);
    }
    stderr = usual_stderr;
    REQUIRE(spool_check(contents.spool, &err) == 0);
    contents_release(&contents);
    return 0;
}
