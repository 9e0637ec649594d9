/* Preloaded, it makes the routine that $FAIL_ROUTINE names report a singular matrix from its $FAIL_FROM'th call on. */
#include <dlfcn.h>
#include <lapacke.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <suitesparse/cs.h>

static bool fails(const char *routine)
{
    static atomic_long calls;
    const char *named = getenv("FAIL_ROUTINE"), *from = getenv("FAIL_FROM");
    return named && from && strcmp(named, routine) == 0 && ++calls >= strtol(from, NULL, 10);
}

#define OR_REAL(routine, failure, ...)                                                                                 \
    (fails(#routine) ? (failure) : ((__typeof__(&(routine)))dlsym(RTLD_NEXT, #routine))(__VA_ARGS__))

int LAPACKE_spotrf_work(int matrix_layout, char uplo, int n, float *a, int lda)
{
    return OR_REAL(LAPACKE_spotrf_work, 1, matrix_layout, uplo, n, a, lda);
}

int LAPACKE_dpotrf(int matrix_layout, char uplo, int n, double *a, int lda)
{
    return OR_REAL(LAPACKE_dpotrf, 1, matrix_layout, uplo, n, a, lda);
}

int LAPACKE_dposv(int matrix_layout, char uplo, int n, int nrhs, double *a, int lda, double *b, int ldb)
{
    return OR_REAL(LAPACKE_dposv, 1, matrix_layout, uplo, n, nrhs, a, lda, b, ldb);
}

int LAPACKE_dsyev(int matrix_layout, char jobz, char uplo, int n, double *a, int lda, double *w)
{
    return OR_REAL(LAPACKE_dsyev, 1, matrix_layout, jobz, uplo, n, a, lda, w);
}

cs_din *cs_di_chol(const cs_di *A, const cs_dis *S)
{
    return OR_REAL(cs_di_chol, NULL, A, S);
}
