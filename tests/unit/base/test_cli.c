#include "tests/unit/scratch.h"

#include <sys/wait.h>

#include "proto/base/memory.h"
#include "proto/cli/cli.h"

/* Prints what it was given. */
static int echo(const struct mfl_args *args, struct mfl_err *err)
{
    long count = 0;
    double rate = 0;
    if (mfl_arg_integer(args, "count", 1, 9, &count, err) < 0 || mfl_arg_number(args, "rate", -5, 5, &rate, err) < 0)
        return -MFL_EUSAGE;
    printf("%s:", args->command->name);
    for (size_t i = 0; i < args->operand_count; i++)
        printf(" %s", args->operands[i]);
    for (size_t i = 0; i < args->option_count; i++)
        for (const struct mfl_option *option = args->command->options; option->name; option++)
            if (mfl_arg_nth(args, option->name, i))
                printf(" %s=%s", option->name, mfl_arg_nth(args, option->name, i));
    return 0;
}

static int fail_with_operand(const struct mfl_args *args, struct mfl_err *err)
{
    return mfl_fail(err, -EIO, "cannot read %s", args->operands[0]);
}

static const struct mfl_option build_options[] = {
    {"db", "FILE", "", 'd', .required = true},
    {"json", NULL, ""},
    {"count", "N", ""},
    {"rate", "HZ", ""},
    {"tag", "TEXT", "", .repeatable = true},
    {0},
};
static const struct mfl_option use_options[] = {{"json", "FILE", ""}, {"version", "N", ""}, {0}};
static const struct mfl_command build = {"map build", "NAME...", 1, 3, "Build", NULL, "Example", build_options, echo};
static const struct mfl_command use = {"use", "", 0, 0, "Use", NULL, "Example", use_options, echo};
static const struct mfl_command load = {"load", "FILE", 1, 1, "Load", NULL, "Example", NULL, fail_with_operand};
static const struct mfl_command_group group = {"All", (const struct mfl_command *const[]){&build, &use, &load, NULL}};
static const struct mfl_program program = {"tool", "A tool", (const struct mfl_command_group *const[]){&group, NULL}};

/* Runs the words of `line` in a child, with stderr in the file "err". Returns the exit status. */
static int run(const char *line, const char *out_path)
{
    fflush(NULL);
    pid_t child = fork();
    if (child == 0) {
        char *argv[32], *words = mfl_format("tool %s", line);
        int argc = 0;
        for (char *word = strtok(words, " "); (argv[argc] = word); word = strtok(NULL, " "))
            argc++;
        if (!freopen(out_path, "w", stdout) || !freopen("err", "w", stderr))
            _exit(99);
        int status = mfl_cli_main(&program, argc, argv);
        fflush(stderr);
        _exit(status);
    }
    int status;
    assert_true(waitpid(child, &status, 0) == child && WIFEXITED(status));
    return WEXITSTATUS(status);
}

static void options_stand_anywhere(void **state)
{
    (void)state;
    const char *const cases[][2] = {
        {"map build a --db x", "map build: a db=x"},
        {"--db=x --json map build a", "map build: a db=x json="},
        {"map -d use build a", "map build: a db=use"},
        {"map build -dx -1.5 -.5,2 -", "map build: -1.5 -.5,2 - db=x"},
        {"map build a --db= --rate -2", "map build: a db= rate=-2"},
        {"map build --db x -- --help -d", "map build: --help -d db=x"},
        {"map build help --tag 1 --db x --tag=2=3", "map build: help db=x tag=1 tag=2=3"},
        {"--json map use --version 2", "use: json=map version=2"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_int_equal(run(cases[i][0], "out"), 0);
        assert_string_equal(read_text("out"), cases[i][1]);
    }
}

static void wrong_usage_is_explained(void **state)
{
    (void)state;
    const char *const cases[][2] = {
        {"", "name a command"},
        {"map", "Try 'tool map --help'"},
        {"map biuld a", "did you mean 'map build'?"},
        {"--db x mpa build a", "did you mean 'map build'?"},
        {"build", "did you mean 'map build'?"},
        {"laod --help", "did you mean 'load'?"},
        {"zebra", "unknown command 'zebra'\n"},
        {"map build a", "--db is required"},
        {"map build --db x", "expected NAME..."},
        {"map build a b c d --db x", "unexpected operand 'd'"},
        {"map build a --db", "--db needs a value"},
        {"map build a --db --json", "--db needs a value"},
        {"map build a --db x -d y", "--db is given twice"},
        {"map build a -db x", "did you mean --db?"},
        {"map build a --db x --jsno=1", "did you mean --json?"},
        {"map build a --db x --json=no", "--json takes no value"},
        {"map build a --db x --count 2.5", "whole number from 1 to 9"},
        {"map build a --db x --count 10", "whole number from 1 to 9"},
        {"map build a --db x --rate nan", "number from -5 to 5"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_int_equal(run(cases[i][0], "out"), 2);
        if (strstr(cases[i][0], "--db --json"))
            assert_contains(read_text("out"), "\"code\": \"usage\"");
        else
            assert_string_equal(read_text("out"), "");
        assert_contains(read_text("err"), cases[i][1]);
    }
}

static void help_and_version_need_nothing_else(void **state)
{
    (void)state;
    const char *const cases[][2] = {
        {"-h", "Usage: tool COMMAND"},
        {"map --help", "Usage: tool map COMMAND"},
        {"help map build", "Usage: tool map build NAME... --db FILE [OPTIONS]"},
        {"map build --db --help", "-d, --db FILE"},
        {"--version", "tool " MFL_VERSION "\n"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        assert_int_equal(run(cases[i][0], "out"), 0);
        assert_contains(read_text("out"), cases[i][1]);
    }
}

static void failures_exit_with_one_escaped_line(void **state)
{
    (void)state;
    assert_int_equal(run("load a\nb\x1b", "out"), 1);
    assert_contains(read_text("err"), ": cannot read a\\x0ab\\x1b\n");
    assert_int_equal(run("use", "/dev/full"), 1);
    assert_contains(read_text("err"), "cannot write the output: No space left");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(options_stand_anywhere),
        scratch_test(wrong_usage_is_explained),
        scratch_test(help_and_version_need_nothing_else),
        scratch_test(failures_exit_with_one_escaped_line),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
