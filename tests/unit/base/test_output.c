#include "tests/unit/scratch.h"

#include <glob.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "proto/file/output.h"

static struct mfl_output output;
static struct mfl_err err;

static void begin(const char *path, const char *text)
{
    assert_int_equal(mfl_output_open(&output, path, &err), 0);
    fputs(text, output.stream);
    fflush(output.stream);
}

static void assert_no_partial_file(void)
{
    glob_t found;
    assert_int_equal(glob(".*.partial", 0, NULL, &found), GLOB_NOMATCH);
    globfree(&found);
}

static void the_old_file_stands_until_the_commit(void **state)
{
    (void)state;
    write_text("out", "old");
    begin("out", "discarded");
    mfl_output_discard(&output);
    mfl_output_discard(&output);
    begin("out", "new");
    assert_string_equal(read_text("out"), "old");
    assert_int_equal(mfl_output_commit(&output, &err), 0);
    assert_string_equal(read_text("out"), "new");
    assert_no_partial_file();
}

static void links_and_permissions_survive(void **state)
{
    (void)state;
    struct stat info;
    write_text("target", "old");
    assert_int_equal(chmod("target", 0604) | symlink("target", "link"), 0);
    begin("link", "new");
    assert_int_equal(mfl_output_commit(&output, &err), 0);
    assert_string_equal(read_text("target"), "new");
    assert_true(stat("target", &info) == 0 && (info.st_mode & ALLPERMS) == 0604);
}

static void a_failed_write_is_reported_and_costs_nothing(void **state)
{
    (void)state;
    struct rlimit limit;
    write_text("out", "old");
    getrlimit(RLIMIT_FSIZE, &limit);
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){4, limit.rlim_max});
    begin("out", "more than there is room for");
    setrlimit(RLIMIT_FSIZE, &limit);
    assert_int_equal(mfl_output_commit(&output, &err), -EFBIG);
    assert_string_equal(read_text("out"), "old");
    assert_no_partial_file();

    begin("/dev/full", "text");
    assert_int_equal(mfl_output_commit(&output, &err), -ENOSPC);
    assert_contains(err.text, "/dev/full");
}

static void impossible_paths_are_refused_at_once(void **state)
{
    (void)state;
    assert_int_equal(mfl_output_open(&output, "absent/out", &err), -ENOENT);
    assert_contains(err.text, "absent/out");
    assert_int_equal(mfl_output_open(&output, ".", &err), -EISDIR);
    assert_int_equal(mfl_output_open(&output, "", &err), -EINVAL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(the_old_file_stands_until_the_commit),
        scratch_test(links_and_permissions_survive),
        scratch_test(a_failed_write_is_reported_and_costs_nothing),
        scratch_test(impossible_paths_are_refused_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
