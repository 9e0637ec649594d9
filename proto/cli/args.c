#include "proto/cli/internal.h"

#include "proto/base/memory.h"
#include "proto/base/text.h"

struct mfl_given_option {
    const char *name, *value;
};

bool mfl_cli_is_option(const char *word)
{
    return word[0] == '-' && word[1] && !strchr("0123456789.", word[1]);
}

const struct mfl_option *mfl_cli_option(const struct mfl_command *command, const char *word, const char **attached)
{
    size_t length = strcspn(word + 2, "=");
    const char *rest = word[1] == '-' ? word + 2 + length : word + 2;
    *attached = *rest ? rest + (*rest == '=') : NULL;
    FOR_EACH_OPTION (option, command) {
        bool named = word[1] == '-' && strlen(option->name) == length && strncmp(option->name, word + 2, length) == 0;
        if (named || option->letter == word[1])
            return option;
    }
    return NULL;
}

static int refuse_option(const struct mfl_command *command, const char *word, struct mfl_err *err)
{
    char *name = mfl_strdup(word + strspn(word, "-"));
    name[strcspn(name, "=")] = '\0';
    struct mfl_nearest nearest = {.typed = name};
    FOR_EACH_OPTION (option, command)
        mfl_nearest_offer(&nearest, option->name);
    mfl_nearest_offer(&nearest, "help");
    free(name);
    if (nearest.best)
        return mfl_fail(err, -MFL_EUSAGE, "unknown option '%.80s'; did you mean --%s?", word, nearest.best);
    return mfl_fail(err, -MFL_EUSAGE, "unknown option '%.80s'", word);
}

/* Leaves *word on the last word that the option used. */
static int take_option(struct mfl_args *args, char ***word, struct mfl_err *err)
{
    const char *value, *next = (*word)[1];
    const struct mfl_option *option = mfl_cli_option(args->command, **word, &value);
    /* One dash too few, as in -output, would otherwise be read as -o utput. */
    if (!option || strcmp(**word + 1, option->name) == 0)
        return refuse_option(args->command, **word, err);
    if (!option->value && value)
        return mfl_fail(err, -MFL_EUSAGE, "--%s takes no value", option->name);
    if (option->value && !value) {
        if (!next || strncmp(next, "--", 2) == 0)
            return mfl_fail(err, -MFL_EUSAGE, "--%s needs a value: %s", option->name, option->value);
        value = *++*word;
    }
    if (option->value && !option->repeatable && mfl_arg(args, option->name))
        return mfl_fail(err, -MFL_EUSAGE, "--%s is given twice", option->name);
    args->options[args->option_count++] = (struct mfl_given_option){option->name, value ? value : ""};
    return 0;
}

static int check_complete(const struct mfl_args *args, struct mfl_err *err)
{
    const struct mfl_command *command = args->command;
    if (args->operand_count < command->min_operands)
        return mfl_fail(err, -MFL_EUSAGE, "too few operands; expected %s", command->operands);
    if (args->operand_count > command->max_operands)
        return mfl_fail(err, -MFL_EUSAGE, "unexpected operand '%s'", args->operands[command->max_operands]);
    FOR_EACH_OPTION (option, command)
        if (option->required && !mfl_arg(args, option->name))
            return mfl_fail(err, -MFL_EUSAGE, "--%s is required", option->name);
    return 0;
}

int mfl_args_parse(struct mfl_args *args, char **argv, struct mfl_err *err)
{
    size_t count = 0;
    while (argv[count])
        count++;
    args->operands = mfl_alloc(count + 1, sizeof *args->operands);
    args->options = mfl_alloc(count, sizeof *args->options);

    const char *name = args->command->name;
    int name_words = (*name != '\0') + (strchr(name, ' ') != NULL);
    bool options_ended = false;
    for (char **word = argv; *word; word++) {
        if (options_ended || !mfl_cli_is_option(*word)) {
            if (name_words-- <= 0)
                args->operands[args->operand_count++] = *word;
        } else if (strcmp(*word, "--") == 0) {
            options_ended = true;
        } else if (take_option(args, &word, err) < 0) {
            return -MFL_EUSAGE;
        }
    }
    return check_complete(args, err);
}

void mfl_args_free(struct mfl_args *args)
{
    free(args->operands);
    free(args->options);
}

const char *mfl_arg_nth(const struct mfl_args *args, const char *name, size_t index)
{
    for (size_t i = 0; i < args->option_count; i++)
        if (strcmp(args->options[i].name, name) == 0 && index-- == 0)
            return args->options[i].value;
    return NULL;
}

const char *mfl_arg(const struct mfl_args *args, const char *name)
{
    return mfl_arg_nth(args, name, 0);
}

int mfl_arg_number(const struct mfl_args *args, const char *name, double min, double max, double *inout,
                   struct mfl_err *err)
{
    const char *text = mfl_arg(args, name);
    double number;
    if (!text)
        return 0;
    if (!mfl_parse_number(text, &number) || number < min || number > max)
        return mfl_fail(err, -MFL_EUSAGE, "--%s must be a number from %g to %g, not '%s'", name, min, max, text);
    *inout = number;
    return 0;
}

int mfl_arg_integer(const struct mfl_args *args, const char *name, long min, long max, long *inout, struct mfl_err *err)
{
    const char *text = mfl_arg(args, name);
    if (!text)
        return 0;
    char *end;
    errno = 0;
    long number = strtol(text, &end, 10);
    if (errno || end == text || *end || number < min || number > max)
        return mfl_fail(err, -MFL_EUSAGE, "--%s must be a whole number from %ld to %ld, not '%s'", name, min, max,
                        text);
    *inout = number;
    return 0;
}
