#include "maps/estimator/kernel/kernel.h"

const struct mfl_kernel *mfl_kernel(size_t rank)
{
    const struct mfl_kernel *usable[3];
    size_t count = 0;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f"))
        usable[count++] = &mfl_kernel_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        usable[count++] = &mfl_kernel_avx2;
#elif defined(__aarch64__)
    usable[count++] = &mfl_kernel_neon;
#endif
    usable[count++] = &mfl_kernel_scalar;
    return rank < count ? usable[rank] : NULL;
}
