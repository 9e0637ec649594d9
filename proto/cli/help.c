#include "proto/cli/internal.h"

#include <stdio.h>

#include "proto/base/memory.h"

enum { PAGE_WIDTH = 100, WIDEST_LABEL = 30 };

/* Goes on from `column` and ends the line. A line of the text that starts with a blank is left as it is. */
static void print_wrapped(const char *text, int column)
{
    const int margin = column;
    bool verbatim = *text == ' ';
    while (*text) {
        int gap = (int)strspn(text, " "), length = gap + (int)strcspn(text + gap, " \n");
        if (*text == '\n' || (!verbatim && column > margin && column + length > PAGE_WIDTH)) {
            verbatim = text[0] == '\n' && text[1] == ' ';
            text += *text == '\n' ? 1 : gap;
            printf("\n%*s", margin, "");
            column = margin;
            continue;
        }
        column += printf("%.*s", length, text);
        text += length;
    }
    putchar('\n');
}

static void print_row(const char *label, int width, const char *text)
{
    if ((int)strlen(label) > width)
        printf("  %s\n%*s", label, width + 4, "");
    else
        printf("  %-*s  ", width, label);
    print_wrapped(text ? text : "", width + 4);
}

static void print_example(const char *example)
{
    for (const char *line = example; line && *line;) {
        int length = (int)strcspn(line, "\n");
        printf("  %.*s\n", length, line);
        line += length + (line[length] == '\n');
    }
}

static void append_word(char **text, const char *dashes, const char *word)
{
    if (!word || !*word)
        return;
    char *longer = mfl_format("%s %s%s", *text, dashes, word);
    free(*text);
    *text = longer;
}

char *mfl_help_synopsis(const struct mfl_program *program, const struct mfl_command *command)
{
    char *text = mfl_strdup(program->name);
    bool has_optional = false;
    append_word(&text, "", command->name);
    append_word(&text, "", command->operands);
    FOR_EACH_OPTION (option, command) {
        has_optional |= !option->required;
        if (option->required) {
            append_word(&text, "--", option->name);
            append_word(&text, "", option->value);
        }
    }
    append_word(&text, "", has_optional ? "[OPTIONS]" : NULL);
    return text;
}

char *mfl_help_option_label(const struct mfl_option *option)
{
    char *label =
        option->letter ? mfl_format("-%c, --%s", option->letter, option->name) : mfl_format("--%s", option->name);
    append_word(&label, "", option->value);
    return label;
}

static void print_options(const struct mfl_command *command)
{
    size_t width = 0;
    FOR_EACH_OPTION (option, command) {
        char *label = mfl_help_option_label(option);
        if (strlen(label) <= WIDEST_LABEL)
            width = MFL_MAX(width, strlen(label));
        free(label);
    }
    FOR_EACH_OPTION (option, command) {
        if (option == command->options)
            puts("\nOptions:");
        char *label = mfl_help_option_label(option);
        print_row(label, (int)width, option->help);
        free(label);
    }
}

void mfl_help_command(const struct mfl_program *program, const struct mfl_command *command)
{
    char *synopsis = mfl_help_synopsis(program, command);
    printf("Usage: %s\n\n", synopsis);
    free(synopsis);
    print_wrapped(command->summary ? command->summary : "", 0);
    if (command->details) {
        putchar('\n');
        print_wrapped(command->details, 0);
    }
    print_options(command);
    puts("\nExample:");
    print_example(command->example);
}

static bool listed(const struct mfl_command *command, const char *family)
{
    return family ? in_family(command, family) : *command->name != '\0';
}

static void print_groups(const struct mfl_program *program, const char *family, int width)
{
    for (const struct mfl_command_group *const *group = program->groups; *group; group++) {
        size_t shown = 0;
        for (const struct mfl_command *const *command = (*group)->commands; *command; command++) {
            if (!listed(*command, family))
                continue;
            if (shown++ == 0)
                printf("\n%s:\n", (*group)->title);
            print_row((*command)->name, width, (*command)->summary);
        }
    }
}

void mfl_help_overview(const struct mfl_program *program, const char *family)
{
    const struct mfl_command *command, *first = NULL, *unnamed = NULL;
    size_t width = 0;
    for (size_t i = 0; (command = command_at(program, i)); i++) {
        if (!*command->name && !family)
            unnamed = command;
        if (listed(command, family)) {
            first = first ? first : command;
            width = MFL_MAX(width, strlen(command->name));
        }
    }
    if (unnamed)
        mfl_help_command(program, unnamed);
    else if (family)
        printf("Usage: %s %s COMMAND [OPERANDS] [OPTIONS]\n", program->name, family);
    else
        printf("Usage: %s COMMAND [OPERANDS] [OPTIONS]\n\n%s\n", program->name, program->summary);
    print_groups(program, family, (int)width);
    if (first && !unnamed) {
        puts("\nExample:");
        print_example(first->example);
    }
    printf("\nEvery command explains itself with --help. '%s --version' shows the release.\n", program->name);
}
