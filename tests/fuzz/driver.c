/* Stands in for libFuzzer, so that every build runs each fuzz target as a quick, repeatable test: on each seed input,
 * then on seeded mutations of them. The input in hand is kept in a file, to be looked at after a crash. */
#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "proto/base/memory.h"
#include "proto/base/random.h"
#include "tests/fuzz/fuzz.h"

enum { MAX_INPUT_BYTES = 1 << 20 };

struct input {
    uint8_t *bytes;
    size_t size;
};

/* A target need not have one. */
#pragma weak LLVMFuzzerInitialize

static struct input read_seed(const char *path)
{
    FILE *file = fopen(path, "rb");
    REQUIRE(file);
    struct input seed = {.bytes = mfl_alloc(MAX_INPUT_BYTES, 1)};
    seed.size = fread(seed.bytes, 1, MAX_INPUT_BYTES, file);
    REQUIRE(feof(file));
    fclose(file);
    return seed;
}

static size_t below(struct mfl_random *random, size_t limit)
{
    return limit ? mfl_random_bits(random) % limit : 0;
}

static void replace(struct input *input, size_t at, size_t removed, const void *added, size_t size)
{
    removed = MFL_MIN(removed, input->size - at);
    if (input->size - removed + size > MAX_INPUT_BYTES)
        return;
    memmove(input->bytes + at + size, input->bytes + at + removed, input->size - at - removed);
    memcpy(input->bytes + at, added, size);
    input->size = input->size - removed + size;
}

static void mutate(struct input *input, const struct input *donor, struct mfl_random *random)
{
    static const char *const tokens[] = {
        "\n", "\r", ",", ";", "\"", " ", "-", "nan", "1e308", "%n", "\xff\xff\xff\x7f"};
    const char *token = tokens[below(random, COUNT(tokens))];
    size_t at = below(random, input->size + 1), from = below(random, donor->size), length = below(random, 64);
    uint8_t byte = (uint8_t)mfl_random_bits(random);
    switch (below(random, 8)) {
    case 0:
        input->size = at;
        break;
    case 1:
        replace(input, at, length, "", 0);
        break;
    case 2:
        replace(input, at, 0, donor->bytes + from, MFL_MIN(length, donor->size - from));
        break;
    case 3:
        replace(input, at, 0, token, strlen(token));
        break;
    case 4:
        replace(input, at, strlen(token), token, strlen(token));
        break;
    default:
        replace(input, at, 1, &byte, 1);
    }
}

static void try_input(const struct input *input, int record_fd)
{
    REQUIRE(pwrite(record_fd, input->bytes, input->size, 0) == (ssize_t)input->size);
    REQUIRE(ftruncate(record_fd, (off_t)input->size) == 0);
    /* A copy of the exact size, so that AddressSanitizer sees a read past its end. */
    uint8_t *copy = memcpy(mfl_alloc(input->size, 1), input->bytes, input->size);
    LLVMFuzzerTestOneInput(copy, input->size);
    free(copy);
}

static void try_all(const struct input *seeds, size_t count, size_t mutations, int record_fd)
{
    struct mfl_random random = {1};
    struct input input = {.bytes = mfl_alloc(MAX_INPUT_BYTES, 1)};
    for (size_t run = 0; run < count + mutations; run++) {
        const struct input *seed = &seeds[run % count];
        replace(&input, 0, input.size, seed->bytes, seed->size);
        for (size_t edits = run < count ? 0 : 1 + below(&random, 4); edits > 0; edits--)
            mutate(&input, &seeds[below(&random, count)], &random);
        try_input(&input, record_fd);
    }
    free(input.bytes);
}

int main(int argc, char **argv)
{
    if (argc != 3) {
        fprintf(stderr, "usage: %s SEED_FOLDER MUTATIONS\n", argv[0]);
        return 2;
    }
    char *pattern = mfl_format("%s/*", argv[1]), *record_path = mfl_format("%s.input", argv[0]);
    size_t mutations = strtoul(argv[2], NULL, 10);
    glob_t paths;
    REQUIRE(glob(pattern, 0, NULL, &paths) == 0 && paths.gl_pathc > 0);
    struct input *seeds = mfl_alloc(paths.gl_pathc, sizeof *seeds);
    for (size_t i = 0; i < paths.gl_pathc; i++)
        seeds[i] = read_seed(paths.gl_pathv[i]);

    int record_fd = open(record_path, O_WRONLY | O_CREAT | O_CLOEXEC, 0644);
    REQUIRE(record_fd >= 0);
    fprintf(stderr, "After a crash, the input is in %s\n", record_path);
    if (LLVMFuzzerInitialize)
        LLVMFuzzerInitialize(&argc, &argv);
    try_all(seeds, paths.gl_pathc, mutations, record_fd);

    close(record_fd);
    unlink(record_path);
    for (size_t i = 0; i < paths.gl_pathc; i++)
        free(seeds[i].bytes);
    free(seeds);
    globfree(&paths);
    free(record_path);
    free(pattern);
    return 0;
}
