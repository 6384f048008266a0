/* Gaussians seen through each row's own error, with some cells unknown. Rows lie across the lanes.

   A row y has the covariance A = Sigma + E. An unknown cell's row and column of A become those of the identity, and
   its residual 0, which integrates it out. A is factored as L D L', and kept as L with 1 / D on its diagonal. */

/* Copy W rows to `tile` as y, rounded, known and E. True if their errors and unknown cells are those already there. */
FUNCTION int N(load_measured)(const cmix_measured *rows, ptrdiff_t i, vd *tile) {
    ptrdiff_t d = rows->d, P = d * (d + 1) / 2, left = rows->n - i;
    vl changed = {0};
    for (ptrdiff_t j = 0; j < d; j++) tile[j] = N(load)(rows->y + j * rows->stride + i, left, 0);
    tile[d] = N(load)(rows->rounded + i, left, 0);
    for (ptrdiff_t j = 0; j < d + P; j++) {
        const double *column = j < d ? rows->known + j * rows->stride : rows->error + (j - d) * rows->stride;
        vd value = j < d || rows->error ? N(load)(column + i, left, 0) : (vd){0};
        changed |= (vl)(value != tile[d + 1 + j]);
        tile[d + 1 + j] = value;
    }
    for (int l = 0; l < W; l++) if (changed[l]) return 0;
    return i > 0;
}

/* Each component's factor, followed by half its log determinant, and then its score. */
INLINE void N(score_measured_in)(ptrdiff_t d, const vd *tile, const double *table, ptrdiff_t K, int factored,
                                 vd *work, vd *factors, vd *scores) {
    const ptrdiff_t P = d * (d + 1) / 2, width = 2 + d + 2 * P;
    const vd *known = tile + d + 1, *error = known + d;
    vd few[4], few_factors[10], *u = d <= 4 ? few : work;
    for (ptrdiff_t k = 0; k < (factored ? 0 : K); k++) {
        const double *covariance = table + k * width + 2 + d;
        vd *kept = factors + k * (P + 1), *f = d <= 4 ? few_factors : kept, product = N(splat)(1), log_det = {0};
        FEW for (ptrdiff_t i = 0; i < d; i++) {
            vd *row = f + i * (i + 1) / 2;
            FEW for (ptrdiff_t j = 0; j <= i; j++) {
                const vd *above = f + j * (j + 1) / 2;
                vd whole = known[i] * known[j] * (covariance[row - f + j] + error[row - f + j]), v = whole;
                FEW for (ptrdiff_t l = 0; l < j; l++) v -= u[l] * above[l];
                if (j < i) u[j] = v, row[j] = v * above[j];
                else v = N(larger)(v, 1e-15 * whole + 1e-60) + (1 - known[i]), row[i] = 1 / v, product *= v;
            }
            if (i % 4 == 3 || i == d - 1) log_det += N(log)(product), product = N(splat)(1);
        }
        if (d <= 4) UNROLL for (ptrdiff_t p = 0; p < P; p++) kept[p] = f[p];
        kept[P] = 0.5 * log_det;
    }
    for (ptrdiff_t k = 0; k < K; k++) {
        const double *own = table + k * width;
        const vd *f = factors + k * (P + 1);
        vd square = {0};
        FEW for (ptrdiff_t i = 0; i < d; i++) {
            vd z = known[i] * (tile[i] - own[2 + i]);
            FEW for (ptrdiff_t l = 0; l < i; l++) z -= f[i * (i + 1) / 2 + l] * u[l];
            u[i] = z;
            square += z * z * f[i * (i + 3) / 2];
        }
        scores[k] = own[0] + own[1] * tile[d] - 0.5 * square - f[P];
    }
}

typedef struct { vd *tile, *work, *scores, *factors; } N(measuring);

FUNCTION N(measuring) N(score_measured)(const cmix_measured *rows, ptrdiff_t i, const double *table, ptrdiff_t K,
                                        double *scratch) {
    ptrdiff_t d = rows->d, P = d * (d + 1) / 2;
    N(measuring) m = {(vd *)cmix_align(scratch)};
    m.work = m.tile + 2 * d + P + 1, m.scores = m.work + 4 * d + 3 * P, m.factors = m.scores + K;
    int factored = N(load_measured)(rows, i, m.tile);
    BY_DIMENSION(N(score_measured_in), d, m.tile, table, K, factored, m.work, m.factors, m.scores);
    return m;
}

/* out[k * n + i] is row i's score under component k. */
FUNCTION void N(measured_scores)(const cmix_measured *rows, const double *table, ptrdiff_t K, double *scratch,
                                 double *out) {
    for (ptrdiff_t i = 0; i < rows->n; i += W) {
        N(measuring) m = N(score_measured)(rows, i, table, K, scratch);
        for (ptrdiff_t k = 0; k < K; k++) N(store)(out + k * rows->n + i, rows->n - i, m.scores[k]);
    }
}

/* Draw a component for each row with its true value integrated out, and then that value. `chosen` comes in as uniforms,
   and x and y, which have the rows' stride, as standard normals. They go out as a place in the table, the true value and
   the measured one.

   A draw (x0, y0) from the component and the error is moved by the regression on y - y0 (Hoffman and Ribak 1991). */
FUNCTION void N(measured_draws)(const cmix_measured *rows, const double *table, ptrdiff_t K, double *scratch,
                                double *chosen, double *x, double *y) {
    const ptrdiff_t d = rows->d, P = d * (d + 1) / 2, stride = rows->stride;
    for (ptrdiff_t i = 0; i < rows->n; i += W) {
        N(measuring) m = N(score_measured)(rows, i, table, K, scratch);
        const ptrdiff_t left = rows->n - i;
        vd top = m.scores[0], sum = {0};
        for (ptrdiff_t k = 1; k < K; k++) top = N(larger)(top, m.scores[k]);
        for (ptrdiff_t k = 0; k < K; k++) m.scores[k] = sum += N(exp)(m.scores[k] - top);
        vd point = sum * N(load)(chosen + i, left, 0), place;
        vl below = {0};
        for (ptrdiff_t k = 0; k < K - 1; k++) below -= (vl)(m.scores[k] < point);

        vd *mean = m.work, *covariance = mean + d, *lower = covariance + P, *f = lower + P;
        vd *truth = f + P, *noise = truth + d, *s = noise + d;
        for (int l = 0; l < W; l++) {
            const double *own = table + below[l] * (2 + d + 2 * P) + 2;
            const double *factor = (const double *)(m.factors + below[l] * (P + 1)) + l;
            for (ptrdiff_t p = 0; p < d + 2 * P; p++) ((double *)mean)[p * W + l] = own[p];
            for (ptrdiff_t p = 0; p < P; p++) ((double *)f)[p * W + l] = factor[p * W];
            place[l] = (double)below[l];
        }
        const vd *known = m.tile + d + 1, *error = known + d;
        for (ptrdiff_t j = 0, p = 0; j < d; j++) {
            truth[j] = mean[j], noise[j] = (vd){0};
            for (ptrdiff_t l = 0; l <= j; l++, p++) {
                truth[j] += lower[p] * N(load)(x + l * stride + i, left, 0);
                if (rows->error)
                    noise[j] += N(load)(rows->root + p * stride + i, left, 0) * N(load)(y + l * stride + i, left, 0);
            }
            s[j] = known[j] * (m.tile[j] - truth[j] - noise[j]);
            for (ptrdiff_t l = 0; l < j; l++) s[j] -= f[j * (j + 1) / 2 + l] * s[l];
        }
        for (ptrdiff_t j = d - 1; j >= 0; j--) {
            s[j] *= f[j * (j + 3) / 2];
            for (ptrdiff_t l = j + 1; l < d; l++) s[j] -= f[l * (l + 1) / 2 + j] * s[l];
        }
        for (ptrdiff_t j = 0; j < d; j++) {
            for (ptrdiff_t l = 0; l < d; l++) {
                ptrdiff_t p = l < j ? j * (j + 1) / 2 + l : l * (l + 1) / 2 + j;
                truth[j] += covariance[p] * s[l], noise[j] += error[p] * s[l];
            }
            N(store)(x + j * stride + i, left, truth[j]);
            N(store)(y + j * stride + i, left, truth[j] + noise[j]);
        }
        N(store)(chosen + i, left, place);
    }
}
