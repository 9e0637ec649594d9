/* Any bytes as a database of maps. */
#include "tests/fuzz/store/exercise.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static int fd = -1;
    if (fd < 0)
        fd = create_database_file();
    REQUIRE(pwrite(fd, data, size, 0) == (ssize_t)size && ftruncate(fd, (off_t)size) == 0);
    struct mfl_err err;
    struct mfl_store *store = NULL;
    if (mfl_store_open(database_path, MFL_STORE_READ, &store, &err) == 0)
        exercise_store(store);
    mfl_store_close(&store);
    return 0;
}
