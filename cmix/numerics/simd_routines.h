/* The table of vector routines. One instruction set fills it; see simd.h. */
#ifndef CMIX_SIMD_ROUTINES_H
#define CMIX_SIMD_ROUTINES_H
#include <stddef.h>
#include <stdint.h>

typedef struct {
    void (*exps)(double *, ptrdiff_t);
    void (*logs)(double *, ptrdiff_t);
    void (*sigmoids)(int, const double *, ptrdiff_t, double, double, double *);
    double (*log_sigmoid_sum)(int, const double *, ptrdiff_t, double, double);
    void (*normals)(uint64_t, double *, ptrdiff_t);
    void (*affine)(const double *, const double *, const double *, ptrdiff_t, double *, ptrdiff_t, ptrdiff_t);
    void (*quadratic)(const double *, ptrdiff_t, ptrdiff_t, const double *, const double *, double *);
    void (*within)(const double *, ptrdiff_t, ptrdiff_t, const double *, const double *, double *);
    double (*sum)(const double *, ptrdiff_t);
    void (*add_sums)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, double *);
    void (*draw_labels)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, const double *,
                        const int64_t *, const int64_t *, ptrdiff_t, int, uint64_t, double *, int32_t *);
    void (*bound_scores)(const double *, ptrdiff_t, ptrdiff_t, const double *, ptrdiff_t, double *);
    void (*add_rows)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const int32_t *, double *);
    void (*log_mixture)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, const double *,
                        ptrdiff_t, double *, double *);
    void (*add_shares)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, const double *,
                       ptrdiff_t, const int64_t *, double *, double *);
} cmix_routines;
#endif
