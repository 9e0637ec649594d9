/* Samples a second for each kernel, beside the most multiply-adds that the core can do at the same width. */
#include <stdio.h>
#include <string.h>

#include "maps/estimator/kernel/kernel.h"
#include "proto/base/memory.h"
#include "proto/base/random.h"
#include "tests/bench/speed/drive.h"

enum { SAMPLES = 1024, SENSORS = 7, REPEATS = 1000, ROUNDS = 7, CHAINS = 12, LINKS = 2000000 };
/* Counted in kernel.c, a multiply-add as two: 96 for each sensor, 102 to pose a sample and 32 to tally it. */
enum { FLOPS_PER_SAMPLE = 96 * SENSORS + 102 + 32 };

#if defined(__x86_64__)
#include <immintrin.h>

#define DEFINE_PEAK(name, features, type, prefix)                                                                      \
    __attribute__((target(features))) static double name(void)                                                         \
    {                                                                                                                  \
        type sums[CHAINS], half = prefix##_set1_ps(0.5f);                                                              \
        _Pragma("GCC unroll 12") for (int i = 0; i < CHAINS; i++) sums[i] = prefix##_set1_ps((float)i);                \
        double began_s = processor_s();                                                                                \
        for (int link = 0; link < LINKS; link++) {                                                                     \
            _Pragma("GCC unroll 12") for (int i = 0; i < CHAINS; i++)                                                  \
            {                                                                                                          \
                sums[i] = prefix##_fmadd_ps(sums[i], half, half);                                                      \
                __asm__ volatile("" : "+v"(sums[i]));                                                                  \
            }                                                                                                          \
        }                                                                                                              \
        return 2.0 * CHAINS * LINKS * (double)sizeof(type) / sizeof(float) / (processor_s() - began_s);                \
    }

DEFINE_PEAK(peak_avx2, "avx2,fma", __m256, _mm256)
DEFINE_PEAK(peak_avx512, "avx512f", __m512, _mm512)
#endif

/* 0 where it is not measured. */
static double peak_flops(const struct mfl_kernel *kernel)
{
#if defined(__x86_64__)
    if (kernel != &mfl_kernel_scalar)
        return kernel == &mfl_kernel_avx2 ? peak_avx2() : peak_avx512();
#endif
    (void)kernel;
    return 0;
}

void print_kernels(void)
{
    static float draws[MFL_POSE_AXES][SAMPLES], costs[SAMPLES];
    struct mfl_patch patches[SENSORS] = {0};
    struct mfl_cloud cloud = {SAMPLES};
    struct mfl_random random = {1};
    for (int axis = 0; axis < MFL_POSE_AXES; axis++) {
        for (int k = 0; k < SAMPLES; k++)
            draws[axis][k] = (float)mfl_random_normal(&random);
        cloud.draws[axis] = draws[axis];
        cloud.spread[axis][axis] = 0.02f;
    }
    for (int i = 0; i < SENSORS; i++)
        patches[i] = (struct mfl_patch){{0.2f, 0.1f, 0.3f}, {20, 1, -40}, {{20, 1, -40}, {5, 2, 1}, {2, 4, 3}}, 1, 4};

    for (size_t rank = 0; mfl_kernel(rank); rank++) {
        const struct mfl_kernel *kernel = mfl_kernel(rank);
        double rate = 0, peak = 0;
        for (int round = 0; round < ROUNDS; round++) {
            double began_s = processor_s();
            for (int repeat = 0; repeat < REPEATS; repeat++) {
                kernel->cost(&cloud, patches, SENSORS, costs);
                kernel->tally(&cloud, costs);
            }
            rate = fmax(rate, SAMPLES * REPEATS / (processor_s() - began_s));
            peak = fmax(peak, peak_flops(kernel));
        }
        printf("{\"kernel\": \"%s\", \"samples_per_s\": %g, \"peak_share\": %g}\n", kernel->name, rate,
               peak > 0 ? rate * FLOPS_PER_SAMPLE / peak : 0);
    }
}
