/* Sums over very many components that pass over the negligible ones. simd.h reads the second half of this file
   once for each instruction set. */
#ifndef CMIX_OWN_ROUTINES
#include <math.h>
#include <stddef.h>
#include <stdint.h>

enum { POOL_ROWS = 64, POOL_BLOCK = 256, POOL_DIMENSIONS = 16 };
/* The shares of a row's sum that may be left out by its own box, and by the box around many boxes. */
#define NEGLECTED 8e-4
#define NEGLECTED_AROUND 3e-4
/* Floats serve a component if a box is at most about this many of its standard deviations wide. */
#define FLOAT_REACH 64

/* POOL_ROWS points in a Gaussian's working units. The arrays are by column, about the centre. */
typedef struct {
    double center[POOL_DIMENSIONS], half[POOL_DIMENSIONS], x[POOL_DIMENSIONS * POOL_ROWS];
    float rounded[POOL_DIMENSIONS * POOL_ROWS];
    /* Each row's sum so far, the least of them, and bounds on what any has lost to screening and gained from
       underflow. */
    double total[POOL_ROWS], least, lost, gained;
} cmix_box;

/* The shares above `least`, of which there is room for `most`. */
typedef struct {
    double least;
    ptrdiff_t found, most;
    int64_t *component, *row;
    double *share;
} cmix_shares;

typedef struct {
    void (*add_gaussians)(ptrdiff_t, const double *, const double *, ptrdiff_t, cmix_box *, ptrdiff_t, double *);
    void (*large_shares)(const double *, ptrdiff_t, ptrdiff_t, const double *, const double *, ptrdiff_t, double *,
                         cmix_shares *);
    void (*add_near_shares)(const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *, const double *,
                            ptrdiff_t, const int64_t *, double *, double *);
} cmix_own_routines;

#define CMIX_OWN_ROUTINES "../kernels/mixture/density.h"
#include "simd.h"

#else
#include "simd_totals.h"
#include "simd_mixture.h"

INLINE int N(any)(vl mask) {
#if W == 8
    return _mm512_movepi64_mask((__m512i)mask) != 0;
#elif W == 4
    return _mm256_movemask_pd((__m256d)mask) != 0;
#else
    return (mask[0] | mask[1]) != 0;
#endif
}

INLINE double N(largest)(vd x) {
    double top = x[0];
    UNROLL for (int l = 1; l < W; l++) top = x[l] > top ? x[l] : top;
    return top;
}

/* A block holds each component as 2^(w - |A (x - mean)|^2), with A lower triangular. Its rows, of POOL_BLOCK values
   each, are w, the mean, and A packed. */
INLINE void N(lay_out)(const ptrdiff_t d, const double *theta, const double *bias, ptrdiff_t K, double *block) {
    const ptrdiff_t P = d + d * (d + 1) / 2;
    for (ptrdiff_t k = 0; k < POOL_BLOCK; k++) {
        block[k] = k < K && bias[k] > -1e30 ? bias[k] : -1e30;
        for (ptrdiff_t p = 0; p < P; p++) block[(1 + p) * POOL_BLOCK + k] = theta[(k < K ? k : 0) * P + p];
    }
    for (ptrdiff_t k = 0; k < POOL_BLOCK; k += W) {
        vd *w = (vd *)(block + k), *A = w + (1 + d) * (POOL_BLOCK / W);
#define ENTRY(i, j) A[((i) * ((i) + 1) / 2 + (j)) * (POOL_BLOCK / W)]
        for (ptrdiff_t i = 0; i < d; i++) {
            vd inverse = 1 / ENTRY(i, i);
            for (ptrdiff_t j = 0; j < i; j++) {
                vd sum = {0};
                for (ptrdiff_t m = j; m < i; m++) sum += ENTRY(i, m) * ENTRY(m, j);
                ENTRY(i, j) = -sum * inverse;
            }
            ENTRY(i, i) = inverse;
            *w += N(log)(N(larger)(inverse, -inverse));
        }
#undef ENTRY
        *w *= LOG2_E;
        for (ptrdiff_t p = 0; p < P - d; p++) A[p * (POOL_BLOCK / W)] *= sqrt(LOG2_E / 2);
    }
}

/* An upper bound on the log2 of W components over a box. It also gives A (centre - mean), and the most that an
   entry of A x changes within the box. */
INLINE vd N(bound)(const ptrdiff_t d, const double *block, const cmix_box *box, double *shift, vd *widest) {
    const double *A = block + (1 + d) * POOL_BLOCK;
    vd bound = *(const vd *)block, apart[POOL_DIMENSIONS], zero = {0};
    *widest = zero;
    TWO for (ptrdiff_t i = 0; i < d; i++) {
        vd z = zero, reach = zero;
        apart[i] = box->center[i] - *(const vd *)(block + (1 + i) * POOL_BLOCK);
        TWO for (ptrdiff_t j = 0; j <= i; j++, A += POOL_BLOCK) {
            vd a = *(const vd *)A;
            z += a * apart[j];
            reach += (vd)((vl)a & INT64_MAX) * box->half[j];
        }
        *(vd *)(shift + i * POOL_BLOCK) = z;
        z = N(larger)((vd)((vl)z & INT64_MAX) - reach, zero);
        bound -= z * z;
        *widest = N(larger)(*widest, reach);
    }
    return bound;
}

/* Add the picked components to the box's totals in single precision, as multiples of 2^top. */
INLINE void N(add_in_floats)(const ptrdiff_t d, const double *block, const float *A, const double *shift,
                             const int64_t *picks, ptrdiff_t n, double top, cmix_box *box) {
    double scale = exp2(top);
    for (int first = 0; first < POOL_ROWS; first += 8 * W) {
        vf sum[4] = {{0}};
        for (ptrdiff_t pick = 0; pick < n; pick++) {
            ptrdiff_t k = picks[pick];
            const float *a = A + k;
            vf score[4], z[4];
            UNROLL for (int v = 0; v < 4; v++) score[v] = N(splat_float)(block[k] - top);
            TWO for (ptrdiff_t i = 0; i < d; i++) {
                UNROLL for (int v = 0; v < 4; v++) z[v] = N(splat_float)(shift[i * POOL_BLOCK + k]);
                TWO for (ptrdiff_t j = 0; j <= i; j++, a += POOL_BLOCK)
                    UNROLL for (int v = 0; v < 4; v++)
                        z[v] += *a * ((const vf *)(box->rounded + j * POOL_ROWS + first))[v];
                UNROLL for (int v = 0; v < 4; v++) score[v] -= z[v] * z[v];
            }
            UNROLL for (int v = 0; v < 4; v++) sum[v] += N(exp2_float)(score[v]);
        }
        float sums[8 * W];
        memcpy(sums, sum, sizeof sums);
        for (int i = 0; i < 8 * W; i += W) *(vd *)(box->total + first + i) += scale * N(widen)(sums + i);
    }
    box->gained += n * scale * 0x1p-86;
}

INLINE void N(add_in_doubles)(const ptrdiff_t d, const double *block, const double *shift, cmix_box *box) {
    for (int first = 0; first < POOL_ROWS; first += W) {
        const double *a = block + (1 + d) * POOL_BLOCK;
        vd score = N(splat)(*block);
        TWO for (ptrdiff_t i = 0; i < d; i++) {
            vd z = N(splat)(shift[i * POOL_BLOCK]);
            TWO for (ptrdiff_t j = 0; j <= i; j++, a += POOL_BLOCK)
                z += *a * *(const vd *)(box->x + j * POOL_ROWS + first);
            score -= z * z;
        }
        *(vd *)(box->total + first) += N(exp)(-N(larger)(-LN2 * score, N(splat)(-700)));
    }
}

/* The components of a block that a box keeps, by the precision that they need. */
typedef struct {
    int64_t broad[POOL_BLOCK + W], sharp[POOL_BLOCK + W];
    ptrdiff_t n_broad, n_sharp;
    double top;
} N(kept);

/* A component is left out if a whole block of its like would fit in what the box's least row may still lose. What
   is not lost is carried forward, so the threshold rises until the allowance is just used up. */
INLINE void N(screen)(const ptrdiff_t d, const double *block, double neglected, double float_reach, double *shift,
                      cmix_box *box, N(kept) *kept) {
    double allowed = (neglected * box->least - box->lost) / POOL_BLOCK;
    allowed = allowed > 0x1p-900 ? allowed : 0x1p-900;
    double threshold = log2(allowed);
    int64_t *broad = kept->broad, *sharp = kept->sharp;
    vd none = N(splat)(-1000), tops = none;
    union { vf whole; float lane[2 * W]; } losses = {{0}};
    for (ptrdiff_t k = 0; k < POOL_BLOCK; k += 2 * W) {
        vd below[2];
        UNROLL for (int v = 0; v < 2; v++) {
            ptrdiff_t at = k + v * W;
            vd reach, bound = N(bound)(d, block + at, box, shift + at, &reach);
            vl dropped = (vl)(bound < threshold), in_floats = ~dropped & (vl)(reach < float_reach);
            below[v] = N(choose)(dropped, bound - threshold, none);
            tops = N(larger)(tops, N(choose)(in_floats, bound, none));
            broad = N(append_set)(in_floats, at, broad);
            if (N(any)(~(dropped | in_floats))) sharp = N(append_set)(~(dropped | in_floats), at, sharp);
        }
        losses.whole += N(exp2_float)(N(narrow)(below[0], below[1]));
    }
    box->lost += allowed * N(total)(N(widen)(losses.lane) + N(widen)(losses.lane + W));
    kept->n_broad = broad - kept->broad, kept->n_sharp = sharp - kept->sharp, kept->top = N(largest)(tops);
}

/* Add a block to every box, and return the least total. */
INLINE double N(add_block)(const ptrdiff_t d, const double *block, float *A, double *shift, cmix_box *boxes,
                           ptrdiff_t n_boxes) {
    double least = INFINITY;
    N(kept) kept;
    for (ptrdiff_t i = 0; i < d * (d + 1) / 2 * POOL_BLOCK; i += 2 * W) {
        const vd *pair = (const vd *)(block + (1 + d) * POOL_BLOCK + i);
        *(vf *)(A + i) = N(narrow)(pair[0], pair[1]);
    }
    for (cmix_box *box = boxes; box < boxes + n_boxes; box++) {
        N(screen)(d, block, NEGLECTED, FLOAT_REACH, shift, box, &kept);
        if (kept.n_broad) N(add_in_floats)(d, block, A, shift, kept.broad, kept.n_broad, kept.top, box);
        for (ptrdiff_t i = 0; i < kept.n_sharp; i++)
            N(add_in_doubles)(d, block + kept.sharp[i], shift + kept.sharp[i], box);
        vd negated = N(splat)(-INFINITY);
        for (int i = 0; i < POOL_ROWS; i += W) negated = N(larger)(negated, -*(vd *)(box->total + i));
        box->least = -N(largest)(negated);
        least = box->least < least ? box->least : least;
    }
    return least;
}

/* What the box around all the others keeps is gathered into full blocks for them. */
INLINE void N(add_blocks)(const ptrdiff_t d, const double *theta, const double *bias, ptrdiff_t K, cmix_box *boxes,
                          ptrdiff_t n_boxes, double *scratch) {
    const ptrdiff_t P = d + d * (d + 1) / 2;
    double *shift = cmix_align(scratch), *block = shift + d * POOL_BLOCK, *gathered = block + (1 + P) * POOL_BLOCK;
    float *A = (float *)(gathered + (1 + P) * POOL_BLOCK);
    cmix_box *around = boxes + n_boxes;
    ptrdiff_t n = 0;
    N(kept) kept;
    for (ptrdiff_t k = 0; k < K; k += POOL_BLOCK) {
        N(lay_out)(d, theta + k * P, bias + k, K - k, block);
        N(screen)(d, block, NEGLECTED_AROUND, INFINITY, shift, around, &kept);
        for (ptrdiff_t i = 0; i < kept.n_broad + kept.n_sharp; i++) {
            ptrdiff_t at = i < kept.n_broad ? kept.broad[i] : kept.sharp[i - kept.n_broad];
            for (ptrdiff_t p = 0; p <= P; p++) gathered[p * POOL_BLOCK + n] = block[p * POOL_BLOCK + at];
            if (++n == POOL_BLOCK) around->least = N(add_block)(d, gathered, A, shift, boxes, n_boxes), n = 0;
        }
    }
    for (; n < POOL_BLOCK; n++)
        for (ptrdiff_t p = 0; p <= P; p++) gathered[p * POOL_BLOCK + n] = p ? 0 : -1e30;
    N(add_block)(d, gathered, A, shift, boxes, n_boxes);
}

/* Add exp(bias - |L^-1 (x - mean)|^2 / 2) / det L of K Gaussians to the totals of the boxes. One more box
   follows those, and contains them all. */
FUNCTION void N(add_gaussians)(ptrdiff_t d, const double *theta, const double *bias, ptrdiff_t K, cmix_box *boxes,
                               ptrdiff_t n_boxes, double *scratch) {
    if (d == 2) N(add_blocks)(2, theta, bias, K, boxes, n_boxes, scratch);
    else N(add_blocks)(d, theta, bias, K, boxes, n_boxes, scratch);
}

/* Turn a vector of rows' scores, which lie V apart, into shares, and list the components that have any. A term
   under exp(-21) of its own row's largest has none, whichever rows are beside it. */
INLINE ptrdiff_t N(near_shares)(vd *scores, vd top, ptrdiff_t K, int64_t *near) {
    ptrdiff_t count = 0;
    vd sum = {0}, floor = top - 21;
    for (ptrdiff_t k = 0; k < K; k++) {
        near[count] = k;
        count += N(any)((vl)(scores[k * V] >= floor));
    }
    for (ptrdiff_t c = 0; c < count; c++) {
        vd *own = scores + near[c] * V;
        sum += *own = N(choose)((vl)(*own >= floor), N(exp)(*own - top), (vd){0});
    }
    sum = 1 / sum;
    for (ptrdiff_t c = 0; c < count; c++) scores[near[c] * V] *= sum;
    return count;
}

/* As add_shares, for a mixture of any family, and quicker if neighbouring rows are near the same components. */
FUNCTION void N(add_near_shares)(const double *T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const double *eta,
                                 const double *bias, ptrdiff_t K, const int64_t *column, double *scratch,
                                 double *out) {
    vd *tile = (vd *)cmix_align(scratch), *scores = tile + S * V, top[V];
    int64_t *near = (int64_t *)(scores + K * V);
    for (ptrdiff_t i = 0; i < n; i += TILE) {
        N(load_tile)(T + i, stride, n - i, S, tile);
        N(score)(tile, S, eta, bias, NULL, K, scores, top);
        for (int v = 0; v < V && i + v * W < n; v++) {
            ptrdiff_t count = N(near_shares)(scores + v, top[v], K, near), left = n - i - v * W;
            for (ptrdiff_t c = 0; c < count; c++) {
                double *at = out + column[near[c]] * n + i + v * W;
                N(store)(at, left, N(load)(at, left, 0) + scores[near[c] * V + v]);
            }
        }
    }
}

/* List one mixture's large shares of n rows. */
FUNCTION void N(large_shares)(const double *T, ptrdiff_t n, ptrdiff_t S, const double *eta, const double *bias,
                              ptrdiff_t K, double *scratch, cmix_shares *out) {
    vd *tile = (vd *)cmix_align(scratch), *scores = tile + S * V, top[V];
    int64_t *near = (int64_t *)(scores + K * V), lanes[2 * W];
    for (ptrdiff_t i = 0; i < n; i += TILE) {
        N(load_tile)(T + i, n, n - i, S, tile);
        N(score)(tile, S, eta, bias, NULL, K, scores, top);
        for (int v = 0; v < V && i + v * W < n; v++) {
            ptrdiff_t count = N(near_shares)(scores + v, top[v], K, near), first = i + v * W;
            for (ptrdiff_t c = 0; c < count; c++) {
                vd share = scores[near[c] * V + v];
                int64_t *end = N(append_set)((vl)(share > out->least), 0, lanes);
                for (int64_t *l = lanes; l < end && first + *l < n && out->found < out->most; l++, out->found++) {
                    out->component[out->found] = near[c];
                    out->row[out->found] = first + *l;
                    out->share[out->found] = share[*l];
                }
            }
        }
    }
}

static const cmix_own_routines N(routines) = {N(add_gaussians), N(large_shares), N(add_near_shares)};
#endif
