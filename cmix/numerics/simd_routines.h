/* The table of vector routines. One instruction set fills it; see simd.h. */
#ifndef CMIX_SIMD_ROUTINES_H
#define CMIX_SIMD_ROUTINES_H
#include <stddef.h>
#include <stdint.h>

enum { CMIX_BOX_ROWS = 64, CMIX_FEW_DIMENSIONS = 6, CMIX_BATCH = 8 };

/* What rows choose among: K components, of which component k has the score bias[k] + eta[k] . T and the label
   slots[k]. `picks` is scratch for K + 8 values, and `scratch` has the size that simd.pxd gives. */
typedef struct {
    ptrdiff_t S, K;
    const double *eta, *bias;
    const int64_t *slots;
    int relax;
    uint64_t seed;
    int64_t *picks;
    double *scratch;
} cmix_choice;

/* n rows of d measurements, by column, in a Gaussian's working units. `known` is 0 for a cell that is unknown and
   otherwise 1, and so is `rounded` for a row. `error` is each row's packed covariance, or NULL, and `root` its
   Cholesky factor. A component's row of a table is its bias, what a rounded row adds to that, its mean, its packed
   covariance and the Cholesky factor of that. */
typedef struct {
    ptrdiff_t d, n, stride;
    const double *y, *known, *rounded, *error, *root;
} cmix_measured;

typedef struct {
    void (*exps)(double *, ptrdiff_t);
    void (*logs)(double *, ptrdiff_t);
    void (*sigmoids)(int, const double *, ptrdiff_t, double, double, double *);
    double (*log_sigmoid_sum)(int, const double *, ptrdiff_t, double, double);
    void (*log_normal_betweens)(const double *, const double *, ptrdiff_t, double, double, double *);
    void (*log_sums)(const double *, const double *, const double *, ptrdiff_t, ptrdiff_t, double *);
    void (*ratios)(const double *, const double *, ptrdiff_t, double *);
    int (*add_times)(const double *, double, const double *, ptrdiff_t, double *);
    double (*sum_of_quotients)(const double *, const double *, ptrdiff_t);
    double (*log_product)(const double *, double, const double *, const double *, ptrdiff_t);
    void (*standardise)(const double *, ptrdiff_t, ptrdiff_t, const double *, const double *, double *);
    void (*quadratic)(const double *, ptrdiff_t, ptrdiff_t, const double *, const double *, double *);
    void (*within)(const double *, ptrdiff_t, ptrdiff_t, const double *, const double *, double *);
    double (*sum)(const double *, ptrdiff_t);
    double (*dot)(const double *, const double *, ptrdiff_t);
    void (*scores)(const double *, ptrdiff_t, ptrdiff_t, const double *, double *);
    void (*normals)(uint64_t, double *, ptrdiff_t);
    void (*affine)(const double *, const double *, const double *, ptrdiff_t, double *, ptrdiff_t, ptrdiff_t);
    void (*propose_normals)(ptrdiff_t, uint64_t, const double *, const int64_t *, ptrdiff_t, const double *,
                            const double *, double *);
    void (*copy_points)(ptrdiff_t, const double *, ptrdiff_t, const int64_t *, ptrdiff_t, double *);
    void (*gather_points)(ptrdiff_t, const double *, const int64_t *, ptrdiff_t, double *);
    ptrdiff_t (*find_zeros)(const double *, ptrdiff_t, int64_t, int64_t *);
    ptrdiff_t (*find_label)(const int32_t *, ptrdiff_t, int32_t, int64_t, int64_t *);
    void (*add_sums)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, double *);
    void (*add_rows)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const int32_t *, double *);
    void (*add_points)(ptrdiff_t, const double *, ptrdiff_t, ptrdiff_t, const double *, const int32_t *, double *);
    void (*add_moments)(ptrdiff_t, const double *, const double *, ptrdiff_t, const int64_t *, ptrdiff_t,
                        const double *, const double *, double *);
    void (*naturals)(ptrdiff_t, const double *, ptrdiff_t, double, double *, double *);
    void (*pool)(ptrdiff_t, const double *, ptrdiff_t, const double *, double *, double *);
    int (*wishart_posteriors)(ptrdiff_t, const double *, double, const double *, ptrdiff_t, double *, double *);
    void (*wishart_variates)(ptrdiff_t, const double *, const double *, ptrdiff_t, double *, double *);
    void (*wishart_draws)(ptrdiff_t, const double *, const double *, ptrdiff_t, double *, double *);
    void (*log_mixture)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, const double *,
                        ptrdiff_t, double *, double *);
    void (*add_shares)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, const double *,
                       ptrdiff_t, const int64_t *, double *, double *);
    void (*draw_labels)(const cmix_choice *, const double *, ptrdiff_t, ptrdiff_t, int32_t *);
    void (*lay_across)(const cmix_choice *);
    void (*label_boxes)(ptrdiff_t, const cmix_choice *, const double *, const double *, ptrdiff_t, ptrdiff_t,
                        const double *, int32_t *);
    void (*measured_scores)(const cmix_measured *, const double *, ptrdiff_t, double *, double *);
    void (*measured_draws)(const cmix_measured *, const double *, ptrdiff_t, double *, double *, double *, double *);
} cmix_routines;
#endif
