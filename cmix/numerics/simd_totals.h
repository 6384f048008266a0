/* Finding points, and adding up their statistics. */

/* Copy the picked points of x, which has n columns, to consecutive rows of `out`. */
INLINE void N(copy_points_in)(ptrdiff_t d, const double *x, ptrdiff_t n, const int64_t *picked, ptrdiff_t n_picked,
                              double *restrict out) {
    for (ptrdiff_t i = 0; i < n_picked; i++)
        for (ptrdiff_t j = 0; j < d; j++) out[i * d + j] = x[j * n + picked[i]];
}

FUNCTION void N(copy_points)(ptrdiff_t d, const double *x, ptrdiff_t n, const int64_t *picked, ptrdiff_t n_picked,
                             double *out) {
    BY_DIMENSION(N(copy_points_in), d, x, n, picked, n_picked, out);
}

/* The reverse: the n picked rows of `points` become the columns of x. */
INLINE void N(gather_points_in)(ptrdiff_t d, const double *points, const int64_t *picked, ptrdiff_t n,
                                double *restrict x) {
    ptrdiff_t i = 0;
    for (; i + W <= n; i += W)
        UNROLL for (ptrdiff_t j = 0; j < d; j++) {
            vd column;
            UNROLL for (int l = 0; l < W; l++) column[l] = points[picked[i + l] * d + j];
            *(vd *)(x + j * n + i) = column;
        }
    for (; i < n; i++)
        for (ptrdiff_t j = 0; j < d; j++) x[j * n + i] = points[picked[i] * d + j];
}

FUNCTION void N(gather_points)(ptrdiff_t d, const double *points, const int64_t *picked, ptrdiff_t n, double *x) {
    BY_DIMENSION(N(gather_points_in), d, points, picked, n, x);
}

/* Write first + l for each lane l that is set, and return the end of them. This may write W values. */
INLINE int64_t *N(append_set)(vl mask, int64_t first, int64_t *out) {
#ifdef COMPRESS
    return COMPRESS(mask, first, out);
#else
    UNROLL for (int l = 0; l < W; l++) {
        *out = first + l;
        out -= mask[l];
    }
    return out;
#endif
}

/* List first + i wherever x[i] is 0, and count them. `out` needs eight values to spare. */
FUNCTION ptrdiff_t N(find_zeros)(const double *x, ptrdiff_t n, int64_t first, int64_t *out) {
    int64_t *end = out;
    for (ptrdiff_t i = 0; i < n; i += W) end = N(append_set)((vl)(N(load)(x + i, n - i, 1) == 0), first + i, end);
    return end - out;
}

/* The same wherever labels[i] is `label`. Most runs of labels hold none, and are passed over. */
FUNCTION ptrdiff_t N(find_label)(const int32_t *labels, ptrdiff_t n, int32_t label, int64_t first, int64_t *out) {
    int64_t *end = out;
    for (ptrdiff_t start = 0; start < n; start += 32) {
        int32_t found = n - start < 32;
        if (!found)
            for (int i = 0; i < 32; i++) found |= labels[start + i] == label;
        for (ptrdiff_t i = start; found && i < start + 32 && i < n; i++) {
            *end = first + i;
            end += labels[i] == label;
        }
    }
    return end - out;
}

/* totals[s] += the sum of the n values at T + s * stride. */
FUNCTION void N(add_sums)(const double *T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, double *totals) {
    for (ptrdiff_t s = 0; s < S; s += 4) {
        const double *t[4];
        vd sum[4] = {{0}};
        UNROLL for (int j = 0; j < 4; j++) t[j] = T + (s + j < S ? s + j : s) * stride;
        for (ptrdiff_t i = 0; i < n; i += W)
            UNROLL for (int j = 0; j < 4; j++) sum[j] += N(load)(t[j] + i, n - i, 0);
        UNROLL for (int j = 0; j < 4; j++)
            if (s + j < S) totals[s + j] += N(total)(sum[j]);
    }
}

/* Exchange rows and columns of a W x W block. */
INLINE void N(transpose)(vd *m) {
    vd t[W];
    UNROLL for (int step = 1; step < W; step *= 2) {
        UNROLL for (int j = 0; j < W / 2; j++) {
            t[j] = EVEN_LANES(m[2 * j], m[2 * j + 1]);
            t[j + W / 2] = ODD_LANES(m[2 * j], m[2 * j + 1]);
        }
        UNROLL for (int j = 0; j < W; j++) m[j] = t[j];
    }
}

/* totals[labels[i]] += T[:, i], where each label's totals are padded to a multiple of eight with values that mean
   nothing. */
FUNCTION void N(add_rows)(const double *T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const int32_t *labels,
                          double *totals) {
    ptrdiff_t width = (S + 7) / 8 * 8, i = 0;
    for (; i + W <= n; i += W) {
        double *to[W];
        UNROLL for (int l = 0; l < W; l++) to[l] = totals + labels[i + l] * width;
        for (ptrdiff_t s = 0; s < S; s += W) {
            vd block[W];
            const double *t = T + s * stride + i;
            UNROLL for (int j = 0; j < W; j++) {
                block[j] = *(const vd *)t;
                t += s + j + 1 < S ? stride : 0;
            }
            N(transpose)(block);
            UNROLL for (int l = 0; l < W; l++) *(vd *)(to[l] + s) += block[l];
        }
    }
    for (; i < n; i++)
        for (ptrdiff_t s = 0; s < S; s++) totals[labels[i] * width + s] += T[s * stride + i];
}

/* One vector of the rows of `add_points`, of which the first n exist. */
INLINE void N(add_some_points)(ptrdiff_t d, const double *T, ptrdiff_t stride, ptrdiff_t n, const double *excess,
                               const int32_t *labels, double *totals) {
    ptrdiff_t S = (d + 1) * (d + 2) / 2, width = (S + 7) / 8 * 8;
    vd t[FEW_STATISTICS + 8] = {N(splat)(1)};
    double *to[W];
    UNROLL for (int l = 0; l < W; l++) to[l] = totals + (l < n ? labels[l] : 0) * width;
    UNROLL for (ptrdiff_t j = 0; j < d; j++) {
        t[1 + j] = N(load)(T + (1 + j) * stride, n, 0);
        UNROLL for (ptrdiff_t k = 0; k < j; k++) t[1 + d + j * (j + 1) / 2 + k] = t[1 + j] * t[1 + k];
        t[1 + d + j * (j + 3) / 2] = t[1 + j] * t[1 + j] + excess[j];
    }
    UNROLL for (ptrdiff_t s = 0; s < S; s += W) {
        N(transpose)(t + s);
        UNROLL for (int l = 0; l < W; l++)
            if (l < n) *(vd *)(to[l] + s) += t[s + l];
    }
}

/* `add_rows` for the T of `quadratic` plus `excess` on its squares, for d up to CMIX_FEW_DIMENSIONS. Only the points
   are read, because the whole of T would crowd the cache. */
INLINE void N(add_points_in)(ptrdiff_t d, const double *T, ptrdiff_t stride, ptrdiff_t n, const double *excess,
                             const int32_t *labels, double *totals) {
    ptrdiff_t i = 0;
    for (; i + W <= n; i += W) N(add_some_points)(d, T + i, stride, W, excess, labels + i, totals);
    if (i < n) N(add_some_points)(d, T + i, stride, n - i, excess, labels + i, totals);
}

FUNCTION void N(add_points)(ptrdiff_t d, const double *T, ptrdiff_t stride, ptrdiff_t n, const double *excess,
                            const int32_t *labels, double *totals) {
    BY_FEW_DIMENSIONS(N(add_points_in), d, T, stride, n, excess, labels, totals);
}

/* Add the statistics of `quadratic` to totals[c], over those of component c's points whose `accepted` is 0.
   The n points are grouped by component, and d is at most CMIX_FEW_DIMENSIONS. */
INLINE void N(add_moments_in)(ptrdiff_t d, const double *x, const double *accepted, ptrdiff_t n,
                              const int64_t *counts, ptrdiff_t K, const double *center, const double *scale,
                              double *totals) {
    ptrdiff_t S = (d + 1) * (d + 2) / 2;
    double inverse[CMIX_FEW_DIMENSIONS];
    for (ptrdiff_t j = 0; j < d; j++) inverse[j] = 1 / scale[j];
    for (ptrdiff_t c = 0; c < K; x += counts[c], accepted += counts[c], totals += S, c++) {
        if (!counts[c]) continue;
        vd sum[FEW_STATISTICS], y[CMIX_FEW_DIMENSIONS];
        UNROLL for (ptrdiff_t s = 0; s < S; s++) sum[s] = (vd){0};
        for (ptrdiff_t i = 0, left = counts[c]; left > 0; i += W, left -= W) {
            vl rejected = (vl)(N(load)(accepted + i, left, 1) == 0);
            sum[0] += (vd)(rejected & (vl)N(splat)(1));
            UNROLL for (ptrdiff_t j = 0; j < d; j++) {
                y[j] = (vd)(rejected & (vl)((N(load)(x + j * n + i, left, 0) - center[j]) * inverse[j]));
                sum[1 + j] += y[j];
                UNROLL for (ptrdiff_t k = 0; k <= j; k++) sum[1 + d + j * (j + 1) / 2 + k] += y[j] * y[k];
            }
        }
        UNROLL for (ptrdiff_t s = 0; s < S; s += W) {
            vd block[W];
            UNROLL for (int l = 0; l < W; l++) block[l] = s + l < S ? sum[s + l] : (vd){0};
            UNROLL for (int width = W / 2; width; width /= 2)
                UNROLL for (int l = 0; l < width; l++)
                    block[l] = EVEN_LANES(block[2 * l], block[2 * l + 1]) + ODD_LANES(block[2 * l], block[2 * l + 1]);
            N(store)(totals + s, S - s, N(load)(totals + s, S - s, 0) + block[0]);
        }
    }
}

FUNCTION void N(add_moments)(ptrdiff_t d, const double *x, const double *accepted, ptrdiff_t n, const int64_t *counts,
                             ptrdiff_t K, const double *center, const double *scale, double *totals) {
    BY_FEW_DIMENSIONS(N(add_moments_in), d, x, accepted, n, counts, K, center, scale, totals);
}
