/* follow PUBLISH CONTROL KEY SERVER_KEY: a program on libmfl that opens its handles once, and says how each use went.
 */
#include <stdio.h>

#include "client/libmfl/mfl.h"

int main(int argc, char **argv)
{
    if (argc != 5)
        return 2;
    struct mfl_access access = {argv[3], argv[4]};
    struct mfl_subscriber *poses = NULL;
    struct mfl_control *control = NULL;
    if (mfl_subscriber_open(argv[1], NULL, &access, 0, &poses) < 0)
        return 1;
    while (!ferror(stdout)) {
        const struct mfl_fix *fix;
        if (mfl_subscriber_latest(poses, 0.2, &fix) == 0)
            printf("pose %.3f\n", fix->t_s);
        else
            puts(mfl_last_error());
        int status = control ? mfl_command(control, "{\"cmd\": \"status\"}", NULL)
                             : mfl_control_open(argv[2], &access, 1, &control);
        printf("control: %s\n", status == 0 ? "ok" : mfl_last_error());
        fflush(stdout);
    }
    mfl_control_close(control);
    mfl_subscriber_close(poses);
    return 0;
}
