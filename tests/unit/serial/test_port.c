#include "tests/unit/serial/bench.h"

#include <asm/termbits.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "daemon/bus/port.h"
#include "proto/base/clock.h"
#include "proto/serial/firmware/mfl_serial.h"
#include "proto/serial/tty.h"

/* A port on a link such as udev makes, and the far end of the pty behind it. */
struct cable {
    char folder[32], *path;
    int board_fd;
    struct mfl_port *port;
    struct mfl_frame frame;
};

static int set_up(void **state)
{
    struct cable *cable = *state = mfl_alloc(1, sizeof *cable);
    *cable = (struct cable){.folder = "/tmp/mfl-port-XXXXXX", .board_fd = -1};
    assert_non_null(mkdtemp(cable->folder));
    cable->path = mfl_format("%s/board", cable->folder);
    struct mfl_serial_settings settings = mfl_serial_settings_default();
    struct mfl_rig rig = rig_of(1);
    struct mfl_err err;
    return mfl_port_create(cable->path, &settings, &rig, &cable->port, &err);
}

static void plug(struct cable *cable)
{
    cable->board_fd = posix_openpt(O_RDWR | O_NOCTTY);
    assert_int_equal(unlockpt(cable->board_fd), 0);
    assert_int_equal(symlink(ptsname(cable->board_fd), cable->path), 0);
}

static void unplug(struct cable *cable)
{
    unlink(cable->path);
    if (cable->board_fd >= 0)
        close(cable->board_fd);
    cable->board_fd = -1;
}

static int tear_down(void **state)
{
    struct cable *cable = *state;
    mfl_port_destroy(&cable->port);
    unplug(cable);
    rmdir(cable->folder);
    free(cable->path);
    free(cable);
    return 0;
}

static void wait_for(const struct cable *cable)
{
    assert_int_equal(poll(&(struct pollfd){mfl_port_fd(cable->port), POLLIN}, 1, 60000), 1);
}

static enum mfl_port_news next_news(struct cable *cable)
{
    enum mfl_port_news news;
    while ((news = mfl_port_read(cable->port, &cable->frame)) == MFL_PORT_IDLE)
        wait_for(cable);
    return news;
}

/* The sequence number is the frame's first value too. */
static void expect_passed_on(struct cable *cable, uint16_t sequence)
{
    uint8_t bytes[MFL_SERIAL_FRAME_SIZE(1, false)];
    mfl_serial_encode(bytes, sequence, sequence, (float[]){sequence, 0, 0}, 1, NULL);
    assert_int_equal(write(cable->board_fd, bytes, sizeof bytes), sizeof bytes);
    assert_int_equal(next_news(cable), MFL_PORT_FRAME);
    assert_near(cable->frame.readings[0].x, sequence, 0);
}

static void every_byte_value_passes_the_tty_unchanged(void **state)
{
    struct cable *cable = *state;
    double start_s = mfl_clock_s(CLOCK_REALTIME);
    plug(cable);
    assert_int_equal(next_news(cable), MFL_PORT_OPENED);
    for (uint16_t sequence = 0; sequence < 256; sequence++)
        expect_passed_on(cable, sequence);
    assert_int_equal(mfl_port_status(cable->port)->counts->skipped_bytes, 0);
    assert_true(cable->frame.t_s > start_s - 1 && cable->frame.t_s < mfl_clock_s(CLOCK_REALTIME) + 1);
}

static void the_device_may_come_late_vanish_and_return(void **state)
{
    struct cable *cable = *state;
    const struct mfl_port_status *status = mfl_port_status(cable->port);
    assert_int_equal(next_news(cable), MFL_PORT_CLOSED);
    assert_non_null(strstr(status->why_closed.text, "No such file"));
    for (uint16_t round = 0; round < 3; round++) {
        plug(cable);
        assert_int_equal(next_news(cable), MFL_PORT_OPENED);
        expect_passed_on(cable, round);
        assert_true(status->open && status->reopens == round);
        unplug(cable);
        assert_int_equal(next_news(cable), MFL_PORT_CLOSED);
        assert_non_null(strstr(status->why_closed.text, "has gone"));
    }
}

static void attempts_grow_rarer_and_are_told_once(void **state)
{
    struct cable *cable = *state;
    double start_s = mfl_monotonic_s();
    assert_int_equal(next_news(cable), MFL_PORT_CLOSED);
    for (int attempt = 0; attempt < 3; attempt++) {
        wait_for(cable);
        assert_int_equal(mfl_port_read(cable->port, &cable->frame), MFL_PORT_IDLE);
    }
    assert_true(mfl_monotonic_s() - start_s > 0.05 + 0.1 + 0.2 - 1e-3);
}

static void a_second_reader_and_a_plain_file_are_refused(void **state)
{
    struct cable *cable = *state;
    struct mfl_err err;
    plug(cable);
    assert_int_equal(next_news(cable), MFL_PORT_OPENED);
    assert_int_equal(mfl_tty_open(cable->path, 9600, &err), -EBUSY);
    expect_passed_on(cable, 1);
    assert_int_equal(mfl_tty_open(cable->folder, 9600, &err), -ENOTTY);
}

static void any_rate_is_set_and_the_port_is_exclusive_until_closed(void **state)
{
    static const unsigned rates[] = {9600, 74880, 250000, 3500000};
    struct cable *cable = *state;
    struct mfl_err err;
    plug(cable);
    int bystander = open(cable->path, O_RDONLY | O_NOCTTY), exclusive = 0;
    for (size_t i = 0; i < COUNT(rates); i++) {
        struct termios2 mode;
        int fd = mfl_tty_open(cable->path, rates[i], &err);
        assert_int_equal(ioctl(fd, TCGETS2, &mode), 0);
        assert_int_equal(mode.c_ispeed, rates[i]);
        assert_true(ioctl(bystander, TIOCGEXCL, &exclusive) == 0 && exclusive);
        mfl_tty_close(fd);
        assert_true(ioctl(bystander, TIOCGEXCL, &exclusive) == 0 && !exclusive);
    }
    close(bystander);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(every_byte_value_passes_the_tty_unchanged, set_up, tear_down),
        cmocka_unit_test_setup_teardown(the_device_may_come_late_vanish_and_return, set_up, tear_down),
        cmocka_unit_test_setup_teardown(attempts_grow_rarer_and_are_told_once, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_second_reader_and_a_plain_file_are_refused, set_up, tear_down),
        cmocka_unit_test_setup_teardown(any_rate_is_set_and_the_port_is_exclusive_until_closed, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
