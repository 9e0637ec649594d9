/* Stands in front of three of OpenBLAS's own functions, which would otherwise try for ever under a cap on memory. */
#include <cblas.h>
#include <dlfcn.h>
#include <pthread.h>
#include <sys/mman.h>

#include "proto/base/memory.h"

/* A little over the largest that a build of OpenBLAS asks for. */
#define BUFFER_BYTES ((size_t)129 << 20)

int blas_thread_init(void);
void *blas_memory_alloc(int position);
void blas_memory_free(void *buffer);

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static size_t buffers_in_use, buffers_mapped; /* OpenBLAS keeps each one that it has mapped. */
static void *(*real_alloc)(int position);
static void (*real_free)(void *buffer);

/* Its threads, which start before main, would make sums depend on their number, and each maps a buffer. */
int blas_thread_init(void)
{
    return 0;
}

__attribute__((constructor)) static void use_one_thread(void)
{
    openblas_set_num_threads(1);
}

void *blas_memory_alloc(int position)
{
    pthread_mutex_lock(&lock);
    if (!real_alloc) {
        *(void **)&real_alloc = dlsym(RTLD_NEXT, "blas_memory_alloc");
        *(void **)&real_free = dlsym(RTLD_NEXT, "blas_memory_free");
    }
    if (++buffers_in_use > buffers_mapped) {
        void *trial = mmap(NULL, BUFFER_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (trial == MAP_FAILED)
            mfl_out_of_memory();
        munmap(trial, BUFFER_BYTES);
        buffers_mapped++;
    }
    void *buffer = real_alloc(position);
    pthread_mutex_unlock(&lock);
    return buffer;
}

void blas_memory_free(void *buffer)
{
    pthread_mutex_lock(&lock);
    real_free(buffer);
    buffers_in_use--;
    pthread_mutex_unlock(&lock);
}
