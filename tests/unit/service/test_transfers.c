#include "tests/unit/scratch.h"

#include "daemon/storage/transfers.h"
#include "proto/base/clock.h"

static void test_an_abandoned_push_expires_with_its_file(void **state)
{
    (void)state;
    struct transfers *transfers = transfers_create("spool");
    struct transfer_ticket ticket = {.size = 10};
    struct mfl_err err;
    size_t received = 0;
    double begun_s = mfl_monotonic_s();
    assert_int_equal(push_begin(transfers, &ticket, &err), 0);

    transfers_expire(transfers, begun_s + TRANSFER_IDLE_S - 1);
    assert_int_equal(push_chunk(transfers, ticket.id, 0, (struct mfl_bytes){"half", 4}, &received, &err), 0);
    assert_int_equal(received, 4);
    assert_int_not_equal(rmdir("spool"), 0);

    transfers_expire(transfers, mfl_monotonic_s() + TRANSFER_IDLE_S + 1);
    assert_int_equal(push_chunk(transfers, ticket.id, 4, (struct mfl_bytes){"more", 4}, &received, &err), -ENOENT);
    assert_false(transfers_exist(transfers));
    assert_int_equal(rmdir("spool"), 0);
    transfers_destroy(&transfers);
}

int main(void)
{
    const struct CMUnitTest tests[] = {scratch_test(test_an_abandoned_push_expires_with_its_file)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
