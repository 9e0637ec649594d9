/* Finds the command that a command line names, and runs it. */
#include <fnmatch.h>
#include <stdarg.h>
#include <stdio.h>
#include <wchar.h>

#include "proto/base/memory.h"
#include "proto/base/text.h"
#include "proto/cli/cli.h"
#include "proto/cli/internal.h"
#include "proto/file/output.h"

/* What can be told of a command line before its command is known. */
struct outline {
    const char *words[2]; /* The first operands, or "". */
    bool help, version;
};

/* The command's own meaning of an option comes first, then any other command's. */
static bool takes_next_word(const struct mfl_program *program, const struct mfl_command *command, char **word)
{
    const char *attached;
    const struct mfl_option *option = mfl_cli_option(command, *word, &attached);
    for (size_t i = 0; !option && (command = command_at(program, i)); i++)
        option = mfl_cli_option(command, *word, &attached);
    return option && option->value && !attached && word[1] && strncmp(word[1], "--", 2) != 0;
}

static struct outline outline_as(const struct mfl_program *program, const struct mfl_command *command, char **argv)
{
    struct outline outline = {.words = {"", ""}};
    size_t count = 0;
    bool options_ended = false;
    for (char **word = argv; *word; word++) {
        const char *attached;
        if (options_ended || !mfl_cli_is_option(*word)) {
            if (count == 0 && strcmp(*word, "help") == 0)
                outline.help = true;
            else if (count < COUNT(outline.words))
                outline.words[count++] = *word;
            continue;
        }
        bool own = mfl_cli_option(command, *word, &attached);
        if (strcmp(*word, "--") == 0)
            options_ended = true;
        else if (!own && (strcmp(*word, "--help") == 0 || strcmp(*word, "-h") == 0))
            outline.help = true;
        else if (!own && strcmp(*word, "--version") == 0)
            outline.version = true;
        else if (takes_next_word(program, command, word))
            word++;
    }
    return outline;
}

static bool names(const struct outline *outline, const struct mfl_command *command)
{
    if (in_family(command, outline->words[0]))
        return strcmp(strchr(command->name, ' ') + 1, outline->words[1]) == 0;
    if (!*command->name)
        return !*outline->words[0] || command->max_operands > 0;
    return !strchr(command->name, ' ') && strcmp(command->name, outline->words[0]) == 0;
}

/* The command with the longest name that fits, or NULL. */
static const struct mfl_command *find_command(const struct mfl_program *program, char **argv, struct outline *outline)
{
    static const struct mfl_command no_command = {0};
    const struct mfl_command *command, *found = NULL;
    *outline = outline_as(program, &no_command, argv);
    for (size_t i = 0; (command = command_at(program, i)); i++) {
        struct outline reading = outline_as(program, command, argv);
        if (names(&reading, command) && (!found || strlen(command->name) > strlen(found->name))) {
            found = command;
            *outline = reading;
        }
    }
    return found;
}

static bool is_family(const struct mfl_program *program, const char *word)
{
    const struct mfl_command *command;
    for (size_t i = 0; (command = command_at(program, i)); i++)
        if (in_family(command, word))
            return true;
    return false;
}

/* Two words are compared with names of two. One word is compared with names of one, then with second words. */
static const char *nearest_command(const struct mfl_program *program, const struct outline *outline, const char *both)
{
    struct mfl_nearest one = {.typed = outline->words[0]}, two = {.typed = both};
    const struct mfl_command *command;
    const char *by_second_word = NULL;
    for (size_t i = 0; (command = command_at(program, i)); i++) {
        const char *space = strchr(command->name, ' ');
        mfl_nearest_offer(space ? &two : &one, command->name);
        if (space && strcmp(space + 1, one.typed) == 0)
            by_second_word = command->name;
    }
    if (by_second_word)
        return by_second_word;
    if (is_family(program, one.typed) || !one.best || (two.best && two.edits <= one.edits))
        return two.best;
    return one.best;
}

static int refuse_command(const struct mfl_program *program, const struct outline *outline, struct mfl_err *err)
{
    const char *first = outline->words[0];
    bool family = is_family(program, first);
    if (!*first)
        return mfl_fail(err, -MFL_EUSAGE, "name a command");
    if (family && !*outline->words[1])
        return mfl_fail(err, -MFL_EUSAGE, "name a command after '%s'", first);
    char both[160];
    snprintf(both, sizeof both, "%s %s", first, outline->words[1]);
    const char *nearest = nearest_command(program, outline, both), *typed = family ? both : first;
    if (nearest)
        return mfl_fail(err, -MFL_EUSAGE, "unknown command '%.80s'; did you mean '%s'?", typed, nearest);
    return mfl_fail(err, -MFL_EUSAGE, "unknown command '%.80s'", typed);
}

static void print_json_failure(int status, const char *message)
{
    printf("{\n  \"ok\": false,\n  \"error\": {\n    \"code\": \"%s\",\n    \"message\": ", mfl_error_code(status));
    mfl_print_json_string(stdout, message);
    puts("\n  }\n}");
}

/* Also where the command line could not be read to its end. */
static bool wants_json(const struct mfl_command *command, char **argv)
{
    const char *attached;
    while (*argv && strcmp(*argv, "--json") != 0 && strcmp(*argv, "--") != 0)
        argv++;
    return *argv && strcmp(*argv, "--json") == 0 && mfl_cli_option(command, *argv, &attached);
}

static bool is_output(const struct mfl_option *option)
{
    return option->value && fnmatch("@(output|plot|*-out)", option->name, FNM_EXTMATCH) == 0;
}

static int guard_outputs(const struct mfl_args *args, struct mfl_err *err)
{
    const char *rig = mfl_arg(args, "rig"), *rig_out = mfl_arg(args, "rig-out");
    bool writes = false, writes_rig = false;
    FOR_EACH_OPTION (option, args->command) {
        writes |= is_output(option);
        writes_rig |= strcmp(option->name, "rig-out") == 0;
    }
    bool edits_rig = writes_rig && rig && (!rig_out || mfl_same_file(rig_out, rig));
    if (writes)
        mfl_guard_begin((struct mfl_guard){mfl_arg(args, "db"), edits_rig ? rig : NULL});
    int rc = 0;
    FOR_EACH_OPTION (option, args->command) {
        const char *path;
        for (size_t n = 0; rc == 0 && is_output(option) && (path = mfl_arg_nth(args, option->name, n)); n++)
            rc = mfl_guard_output(option->name, path, option->extensions, err);
    }
    return rc;
}

static int run_command(const struct mfl_command *command, char **argv, struct mfl_err *err)
{
    struct mfl_args args = {.command = command};
    int result = mfl_args_parse(&args, argv, err);
    if (result == 0)
        result = guard_outputs(&args, err);
    if (result == 0)
        result = command->run(&args, err);
    mfl_guard_end();
    /* A stream has no orientation until it is first written to. */
    if (result < 0 && wants_json(command, argv) && fwide(stdout, 0) == 0)
        print_json_failure(result, *err->text ? err->text : strerror(-result));
    mfl_args_free(&args);
    return result;
}

/* *topic is what to ask --help about after wrong usage. */
static int dispatch(const struct mfl_program *program, char **argv, const char **topic, struct mfl_err *err)
{
    struct outline outline;
    const struct mfl_command *command = find_command(program, argv, &outline);
    const char *family = is_family(program, outline.words[0]) ? outline.words[0] : NULL;
    *topic = command ? command->name : family ? family : "";

    if (*argv && strcmp(*argv, "--help=markdown") == 0)
        mfl_reference_markdown(program);
    else if (*argv && strcmp(*argv, "--help=words") == 0)
        mfl_reference_words(program);
    else if (outline.version && !*outline.words[0])
        printf("%s %s\n", program->name, MFL_VERSION);
    else if (outline.help && command && *command->name)
        mfl_help_command(program, command);
    else if (outline.help && !*outline.words[family ? 1 : 0])
        mfl_help_overview(program, family);
    else
        return command ? run_command(command, argv, err) : refuse_command(program, &outline, err);
    return 0;
}

int mfl_cli_main(const struct mfl_program *program, int argc, char **argv)
{
    struct mfl_err err = {""};
    const char *topic;
    int result = dispatch(program, argv + (argc > 0), &topic, &err);
    if ((fflush(stdout) != 0 || ferror(stdout)) && result == 0)
        result = mfl_fail(&err, -EIO, "cannot write the output: %s", strerror(errno ? errno : EIO));
    if (result >= 0)
        return result;
    mfl_warn("%s", *err.text ? err.text : strerror(-result));
    if (result != -MFL_EUSAGE)
        return 1;
    fprintf(stderr, "Try '%s%s%s --help'.\n", program->name, *topic ? " " : "", topic);
    return 2;
}
