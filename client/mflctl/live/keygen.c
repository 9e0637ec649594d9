#include "client/mflctl/commands.h"
#include "client/mflctl/live/remote.h"
#include "client/mflctl/show.h"

static void show_keys(const struct mfl_args *args, const char *name, const char *secret_path, const char *public_path,
                      const char *key, const char *role)
{
    if (!mfl_arg(args, "json")) {
        show_line("%s %s %s", role, key, name);
        mfl_warn("wrote %s, to keep secret, and %s; the line for a server's authorized_keys is on stdout", secret_path,
                 public_path);
        return;
    }
    json_t *result = json_pack("{sb ss ss ss}", "ok", true, "name", name, "role", role, "public_key", key);
    json_object_set_new(result, "secret_file", json_string(secret_path));
    json_object_set_new(result, "public_file", json_string(public_path));
    print_json(result);
    json_decref(result);
}

static int run_keygen(const struct mfl_args *args, struct mfl_err *err)
{
    const char *given = args->operands[0], *ending = strrchr(given, '.'), *role = mfl_arg(args, "role");
    role = role ? role : mfl_role_name(MFL_ROLE_READ_ONLY);
    if (strcmp(role, mfl_role_name(MFL_ROLE_READ_ONLY)) != 0 && strcmp(role, mfl_role_name(MFL_ROLE_OPERATOR)) != 0)
        return mfl_fail(err, -MFL_EUSAGE, "--role must be read-only or operator, not '%s'", role);

    size_t length = ending && strcmp(ending, ".key") == 0 ? (size_t)(ending - given) : strlen(given);
    char *stem = mfl_format("%.*s", (int)length, given), *slash = strrchr(stem, '/');
    char *secret_path = mfl_format("%s.key", stem), *public_path = mfl_format("%s.pub", stem);
    const char *name = slash ? slash + 1 : stem;
    struct mfl_key key;
    int status =
        mfl_name_check("key", name, err) < 0 ? -MFL_EUSAGE : mfl_key_pair_create(secret_path, public_path, &key, err);
    if (status == 0)
        show_keys(args, name, secret_path, public_path, key.z85, role);
    free(public_path);
    free(secret_path);
    free(stem);
    return status;
}

const struct mfl_command keygen_command = {
    .name = "keygen",
    .operands = "NAME",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Make a key pair for TCP connections",
    .details = "Writes NAME.key, which only its owner may read, and NAME.pub, and never over existing files. NAME may "
               "start with a folder. Prints the line that admits this key to a daemon or hub.",
    .example = "mflctl keygen alice --role operator >> authorized_keys",
    .options =
        (const struct mfl_option[]){
            {"role", "ROLE", "What that line grants: read-only or operator (default: read-only)"},
            JSON_OPTION,
            {0},
        },
    .run = run_keygen,
};
