/* Kills the writer, or fills its disk, at each of the writes that a change makes in turn. SQLite lets a test stand
 * between it and the system's calls. */
#include "tests/unit/store/fixtures.h"

#include <signal.h>
#include <sqlite3.h>
#include <sys/wait.h>

static enum { KILLED, DISK_FULL } mishap;
static long writes_left = -1; /* Until the mishap; negative for never. */

static bool time_has_come(void)
{
    if (writes_left > 0)
        writes_left--;
    return writes_left == 0;
}

static ssize_t write_until_mishap(int fd, const void *bytes, size_t size, off_t offset)
{
    struct stat status;
    if (!time_has_come())
        return pwrite(fd, bytes, size, offset);
    if (mishap == KILLED && pwrite(fd, bytes, size / 2, offset) >= 0)
        raise(SIGKILL);
    if (fstat(fd, &status) == 0 && offset + (off_t)size <= status.st_size) /* A full disk takes what needs no room. */
        return pwrite(fd, bytes, size, offset);
    errno = ENOSPC;
    return -1;
}

/* Deleting the journal is what commits. */
static int unlink_until_mishap(const char *path)
{
    if (time_has_come() && mishap == KILLED)
        raise(SIGKILL);
    int result = unlink(path);
    if (time_has_come() && mishap == KILLED)
        raise(SIGKILL);
    return result;
}

/* Only a power cut can tell whether a write has reached the disk, and waiting for it would take most of the time. */
int fdatasync(int fildes)
{
    (void)fildes;
    return 0;
}

static struct mfl_map *maps[3];

static int add_version(struct mfl_store *store)
{
    return mfl_store_save(store, "hall", maps[2], NULL, NULL, &err);
}

static int remove_version(struct mfl_store *store)
{
    return mfl_store_remove(store, REF("hall", 1), &err);
}

static int go_back(struct mfl_store *store)
{
    return mfl_store_activate(store, REF("hall", 1), &err);
}

/* What hall, hall@1, hall@2 and hall@3 are, each an index into `maps` or '-' for none. */
static void assert_holds(const char *want)
{
    static const char *const refs[] = {"hall", "hall@1", "hall@2", "hall@3"};
    for (size_t i = 0; i < COUNT(refs); i++)
        assert_int_equal(load_as("maps.db", refs[i], want[i] == '-' ? NULL : maps[want[i] - '0']),
                         want[i] == '-' ? -ENOENT : 0);
    assert_true(*want == '-' || verifies("maps.db"));
}

struct change {
    int (*make)(struct mfl_store *store);
    const char *before, *after;
};

static int attempt(const struct change *change, long writes)
{
    struct mfl_store *store = NULL;
    writes_left = writes;
    int rc = mfl_store_open("maps.db", MFL_STORE_CREATE, &store, &err);
    if (rc == 0)
        rc = change->make(store);
    mfl_store_close(&store);
    writes_left = -1;
    return rc;
}

/* Returns whether the change ran to its end. */
static bool survives(const struct change *change, long writes)
{
    if (mishap == DISK_FULL) {
        int rc = attempt(change, writes);
        if (rc < 0)
            assert_refused(rc, -ENOSPC, "the disk is full");
        assert_int_not_equal(access("maps.db-journal", F_OK), 0);
        assert_holds(rc < 0 ? change->before : change->after);
        return rc == 0;
    }
    int status;
    pid_t writer = fork();
    if (writer == 0)
        _exit(attempt(change, writes) < 0);
    assert_int_equal(waitpid(writer, &status, 0), writer);
    assert_true(status == 0 || (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL));
    /* Killed with no journal left, it was either done or had not begun. */
    struct mfl_map *active = NULL;
    bool undone = access("maps.db-journal", F_OK) == 0;
    bool begun = *change->before != '-' || mfl_store_load_from("maps.db", "hall", &active, NULL, &err) == 0;
    mfl_map_release(&active);
    assert_holds(undone || !begun ? change->before : change->after);
    return status == 0;
}

static void interrupt_every_change(void)
{
    static const struct change changes[] = {
        {add_version, "----", "22--"},
        {add_version, "101-", "2012"},
        {remove_version, "101-", "1-1-"},
        {go_back, "101-", "001-"},
    };
    save_to("start.db", "hall", maps[0]);
    save_to("start.db", "hall", maps[1]);
    struct image start = read_image("start.db");
    for (const struct change *change = changes; change < changes + COUNT(changes); change++) {
        long writes = 0;
        do {
            unlink("maps.db-journal");
            write_image("maps.db", (struct image){start.bytes, *change->before == '-' ? 0 : start.size});
        } while (!survives(change, ++writes));
        print_message("%s to %s: interrupted at %ld points\n", change->before, change->after, writes - 1);
        assert_true(writes > 5);
    }
    free(start.bytes);
}

static void a_kill_at_any_write_leaves_all_of_a_change_or_none(void **state)
{
    (void)state;
    mishap = KILLED;
    interrupt_every_change();
}

static void a_disk_that_fills_at_any_write_costs_nothing_stored(void **state)
{
    (void)state;
    mishap = DISK_FULL;
    interrupt_every_change();
}

int main(void)
{
    sqlite3_vfs *files = sqlite3_vfs_find(NULL);
    files->xSetSystemCall(files, "pwrite", (sqlite3_syscall_ptr)write_until_mishap);
    files->xSetSystemCall(files, "pwrite64", (sqlite3_syscall_ptr)write_until_mishap);
    files->xSetSystemCall(files, "unlink", (sqlite3_syscall_ptr)unlink_until_mishap);
    for (size_t i = 0; i < COUNT(maps); i++)
        maps[i] = random_map(i, 12, 4);
    const struct CMUnitTest tests[] = {
        scratch_test(a_kill_at_any_write_leaves_all_of_a_change_or_none),
        scratch_test(a_disk_that_fills_at_any_write_costs_nothing_stored),
    };
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    for (size_t i = 0; i < COUNT(maps); i++)
        mfl_map_release(&maps[i]);
    return failed;
}
