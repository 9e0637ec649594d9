#include "proto/cli/internal.h"

#include <stdio.h>
#include <stdlib.h>

static void print_prose(const char *text, size_t length)
{
    bool in_code = false;
    for (size_t i = 0; i < length; i++) {
        in_code ^= text[i] == '`';
        printf(!in_code && strchr("\\*_<[", text[i]) ? "\\%c" : "%c", text[i]);
    }
}

/* As in --help, a line that starts with a blank is shown as it is. */
static void print_details(const char *text)
{
    bool in_block = false;
    while (*text) {
        size_t length = strcspn(text, "\n");
        if (in_block != (*text == ' '))
            puts(in_block ? "```\n" : "\n```");
        in_block = *text == ' ';
        if (in_block)
            fwrite(text, 1, length, stdout);
        else
            print_prose(text, length);
        putchar('\n');
        text += length + (text[length] == '\n');
    }
    puts(in_block ? "```\n" : "");
}

static void print_command(const struct mfl_program *program, const struct mfl_command *command)
{
    char *synopsis = mfl_help_synopsis(program, command);
    printf("\n### %s%s%s\n\n`%s`\n\n", program->name, *command->name ? " " : "", command->name, synopsis);
    free(synopsis);
    if (command->summary) {
        print_prose(command->summary, strlen(command->summary));
        puts(".\n");
    }
    if (command->details)
        print_details(command->details);
    FOR_EACH_OPTION (option, command) {
        char *label = mfl_help_option_label(option);
        printf("- `%s`: ", label);
        free(label);
        print_prose(option->help, strlen(option->help));
        puts(option[1].name ? "" : "\n");
    }
    if (command->example)
        printf("```sh\n%s\n```\n", command->example);
}

void mfl_reference_markdown(const struct mfl_program *program)
{
    for (const struct mfl_command_group *const *group = program->groups; *group; group++) {
        printf("\n## %s\n", program->groups[1] ? (*group)->title : program->name);
        for (const struct mfl_command *const *command = (*group)->commands; *command; command++)
            print_command(program, *command);
    }
}

void mfl_reference_words(const struct mfl_program *program)
{
    const struct mfl_command *command;
    for (size_t i = 0; (command = command_at(program, i)); i++) {
        printf("%s:", command->name);
        FOR_EACH_OPTION (option, command) {
            const char *mark = option->value ? "=" : "";
            printf(" --%s%s", option->name, mark);
            if (option->letter)
                printf(" -%c%s", option->letter, mark);
        }
        putchar('\n');
    }
}
