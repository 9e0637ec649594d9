#include "client/mflctl/bag/commands.h"

#include "client/mflctl/commands.h"
#include "proto/base/output.h"

const struct mfl_command_group bag_commands = {
    "Recordings", (const struct mfl_command *const[]){&import_command, &export_command, NULL}};

int check_output_is_no_operand(const struct mfl_args *args, struct mfl_err *err)
{
    const char *path = mfl_arg(args, "output");
    for (size_t i = 0; path && i < args->operand_count; i++) {
        if (mfl_same_file(path, args->operands[i]))
            return mfl_fail(err, -MFL_EUSAGE, "-o would replace %s, which is to be read", args->operands[i]);
    }
    return 0;
}
