#include "client/mflctl/bag/commands.h"

#include <sys/stat.h>

#include "client/mflctl/commands.h"

const struct mfl_command_group bag_commands = {
    "Recordings", (const struct mfl_command *const[]){&import_command, &export_command, NULL}};

int check_output_is_no_operand(const struct mfl_args *args, struct mfl_err *err)
{
    const char *path = mfl_arg(args, "output");
    struct stat output, input;
    if (!path || stat(path, &output) < 0)
        return 0;
    for (size_t i = 0; i < args->operand_count; i++) {
        if (stat(args->operands[i], &input) == 0 && input.st_dev == output.st_dev && input.st_ino == output.st_ino)
            return mfl_fail(err, -MFL_EUSAGE, "-o would replace %s, which is to be read", args->operands[i]);
    }
    return 0;
}
