/* Key files, lists of keys, and the rule on which endpoints need them. Nothing here opens a socket. */
#include "tests/unit/scratch.h"

#include <czmq.h>

#include "proto/base/memory.h"
#include "proto/wire/security.h"

#define ALICE "Yne@$w-vo<fVvi]a<NY6T1ed:M$fCG*[IaLV{hID"
#define BOB "0#e@$w-vo<fVvi]a<NY6T1ed:M$fCG*[IaLV{hID"

static struct mfl_err err;

static void a_new_pair_is_private_and_replaces_nothing(void **state)
{
    (void)state;
    struct mfl_key made, loaded;
    struct mfl_key_pair pair;
    struct stat info;
    assert_int_equal(mfl_key_pair_create("a.key", "a.pub", &made, &err), 0);
    assert_true(stat("a.key", &info) == 0 && (info.st_mode & 077) == 0);
    assert_int_equal(mfl_key_pair_create("a.key", "b.pub", &loaded, &err), -EEXIST);
    assert_int_equal(mfl_key_pair_create("b.key", "a.pub", &loaded, &err), -EEXIST);
    assert_true(access("b.key", F_OK) < 0 && access("b.pub", F_OK) < 0);

    assert_int_equal(mfl_key_pair_load("a.key", &pair, &err), 0);
    assert_string_equal(pair.public.z85, made.z85);
    assert_null(strstr(read_text("a.pub"), pair.secret.z85));
    assert_int_equal(mfl_public_key_load("a.pub", &loaded, &err), 0);
    assert_string_equal(loaded.z85, made.z85);
    assert_int_equal(mfl_public_key_load(ALICE, &loaded, &err), 0);
    assert_string_equal(loaded.z85, ALICE);
    assert_int_equal(mfl_key_pair_load("a.pub", &pair, &err), -EINVAL);
    assert_contains(err.text, "a.pub holds no secret-key");
}

static enum mfl_role role_in(const char *list, const char *key, int status)
{
    struct mfl_grant grant;
    write_text("keys", list);
    assert_int_equal(mfl_authorized_keys_find("keys", key, &grant, &err), status);
    return grant.role;
}

static void the_list_gives_each_key_its_role(void **state)
{
    (void)state;
    const char *list = "\xef\xbb\xbf# Who may connect\r\n\r\nOperator\t" ALICE " alice\r\n  read-only " BOB;
    assert_int_equal(role_in(list, ALICE, 0), MFL_ROLE_OPERATOR);
    assert_int_equal(role_in(list, BOB, 0), MFL_ROLE_READ_ONLY);
    assert_int_equal(role_in("operator " BOB "\n#operator " ALICE "\n", ALICE, 0), MFL_ROLE_NONE);
    assert_int_equal(role_in("", ALICE, 0), MFL_ROLE_NONE);
    assert_int_equal(role_in("operator " BOB "\nread-only " BOB "\noperator " BOB, BOB, 0), MFL_ROLE_READ_ONLY);
}

static void a_faulty_list_admits_nobody(void **state)
{
    (void)state;
    assert_int_equal(role_in("operator " ALICE "\nadmin " BOB "\n", ALICE, -EINVAL), MFL_ROLE_NONE);
    assert_contains(err.text, "keys:2");
    assert_int_equal(role_in("operator " ALICE "x\n", ALICE, -EINVAL), MFL_ROLE_NONE);
    assert_int_equal(role_in("operator\n", ALICE, -EINVAL), MFL_ROLE_NONE);
}

static void only_loopback_does_without_keys(void **state)
{
    (void)state;
    const char *local[] = {"ipc:///run/x", "tcp://127.0.0.1:1", "tcp://127.9.9.9:65535", "tcp://[::1]:5"};
    const char *beyond[] = {"tcp://*:1",    "tcp://0.0.0.0:1",           "tcp://[::]:1",
                            "tcp://eth0:1", "tcp://127.0.0.1.invalid:1", "tcp://192.0.2.1:1"};
    const char *malformed[] = {
        "",          "/run/x",        "ipc://",     "ipc://@hidden",         "udp://127.0.0.1:1",
        "tcp://a:0", "tcp://a:65536", "tcp://a:1x", "tcp://127.0.0.1:1;b:2", "tcp://localhost:1"};
    for (size_t i = 0; i < COUNT(local); i++)
        assert_int_equal(mfl_security_check(NULL, local[i], MFL_BIND, &err), 0);
    for (size_t i = 0; i < COUNT(beyond); i++) {
        assert_int_equal(mfl_security_check(&(struct mfl_security){.secret_key = "a"}, beyond[i], MFL_BIND, &err),
                         -EPERM);
        assert_int_equal(mfl_security_check(&(struct mfl_security){.insecure = true}, beyond[i], MFL_BIND, &err), 0);
    }
    for (size_t i = 0; i < COUNT(malformed); i++)
        assert_int_equal(mfl_endpoint_check(malformed[i], MFL_BIND, &err), -EINVAL);
    char *long_path = mfl_format("ipc:///%0107d", 0);
    assert_int_equal(mfl_endpoint_check(long_path, MFL_BIND, &err), -ENAMETOOLONG);
    free(long_path);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_new_pair_is_private_and_replaces_nothing),
        scratch_test(the_list_gives_each_key_its_role),
        scratch_test(a_faulty_list_admits_nobody),
        cmocka_unit_test(only_loopback_does_without_keys),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
