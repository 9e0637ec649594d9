/* Publishes lines of "T X Y Z X Y Z ..." from stdin as frames, and prints the pose that comes back for each.
 * cc locate.c $(pkg-config --cflags --libs mfl); ./a.out ROBOT MAP INPUT PUBLISH CONTROL < readings */
#include <mfl.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv)
{
    struct mfl_publisher *frames = NULL;
    struct mfl_subscriber *poses = NULL;
    struct mfl_control *control = NULL;
    const struct mfl_fix *fix;
    int failed = argc != 6 || mfl_subscriber_open(argv[4], argv[1], NULL, 30, &poses) ||
                 mfl_control_open(argv[5], NULL, 30, &control) || mfl_use_map(control, argv[1], argv[2], 0) ||
                 mfl_publisher_open(argv[3], NULL, &frames) || mfl_publisher_wait(frames, argv[1], 30);
    for (char line[4096]; !failed && fgets(line, sizeof line, stdin);) {
        double numbers[1 + 3 * 64] = {0};
        size_t count = 0;
        for (char *at = line; count < 1 + 3 * 64 && *at && *at != '\n'; count++)
            numbers[count] = strtod(at, &at);
        failed = mfl_publish_frame(frames, argv[1], numbers[0], numbers + 1, count / 3) ||
                 mfl_subscriber_next(poses, 30, &fix);
        if (!failed)
            printf("%.3f %s %.3f %.3f\n", fix->t_s, fix->state_name, fix->position_m[0], fix->position_m[1]);
    }
    if (failed)
        fprintf(stderr, "%s\n", argc != 6 ? "usage: locate ROBOT MAP INPUT PUBLISH CONTROL" : mfl_last_error());
    mfl_publisher_close(frames);
    mfl_subscriber_close(poses);
    mfl_control_close(control);
    return failed;
}
