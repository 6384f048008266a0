/* Inverting Gaussian components' covariances, with one component in each lane. A row of theta is the mean and the
   packed Cholesky factor, P values in all. simd.pxd gives the size of `scratch`. */

/* For the first min(left, W) rows of theta, fill `out` with the precision times the mean and the packed precision.
   Returns the squared Mahalanobis distance to `center`, which is the origin where that is NULL. */
INLINE vd N(invert)(ptrdiff_t d, const double *theta, ptrdiff_t left, const double *center, vd *restrict own,
                    vd *restrict inverse, vd *restrict out, vd *half_log_det) {
    ptrdiff_t P = d * (d + 3) / 2;
    vd *lower = own + d, *precision = out + d, distance = {0};
    for (int l = 0; l < W; l++)
        for (ptrdiff_t p = 0; p < P; p++) ((double *)own)[p * W + l] = theta[(l < left ? l : 0) * P + p];
    for (ptrdiff_t p = 0; p < P; p++) out[p] = (vd){0};
    *half_log_det = (vd){0};
    for (ptrdiff_t i = 0; i < d; i++, lower += i) {
        vd *row = inverse + i * (i + 1) / 2, pivot = 1 / lower[i], white = {0}, offset = {0};
        *half_log_det += N(log)(lower[i]);
        for (ptrdiff_t j = 0; j < i; j++) {
            vd value = {0};
            for (ptrdiff_t k = j; k < i; k++) value -= lower[k] * inverse[k * (k + 1) / 2 + j];
            row[j] = value * pivot;
        }
        row[i] = pivot;
        for (ptrdiff_t j = 0; j <= i; j++) {
            white += row[j] * own[j];
            offset += row[j] * (own[j] - (center ? center[j] : 0.0));
        }
        distance += offset * offset;
        for (ptrdiff_t j = 0; j <= i; j++) {
            out[j] += row[j] * white;
            for (ptrdiff_t k = 0; k <= j; k++) precision[j * (j + 1) / 2 + k] += row[j] * row[k];
        }
    }
    return distance;
}

/* eta[k] . T is component k's log density. */
INLINE void N(naturals_in)(ptrdiff_t d, const double *theta, ptrdiff_t K, double log_constant, vd *scratch,
                           double *eta) {
    ptrdiff_t P = d * (d + 3) / 2;
    vd *out = scratch + 2 * P, half_log_det;
    for (ptrdiff_t k = 0; k < K; k += W) {
        vd distance = N(invert)(d, theta + k * P, K - k, NULL, scratch, scratch + P, out + 1, &half_log_det);
        out[0] = log_constant - half_log_det - 0.5 * distance;
        for (ptrdiff_t i = 0; i < d; i++)
            for (ptrdiff_t j = 0; j <= i; j++) out[1 + d + i * (i + 1) / 2 + j] *= i == j ? -0.5 : -1;
        for (int l = 0; l < W && l < K - k; l++)
            for (ptrdiff_t s = 0; s <= P; s++) *eta++ = ((double *)out)[s * W + l];
    }
}

FUNCTION void N(naturals)(ptrdiff_t d, const double *theta, ptrdiff_t K, double log_constant, double *scratch,
                          double *eta) {
    BY_DIMENSION(N(naturals_in), d, theta, K, log_constant, (vd *)cmix_align(scratch), eta);
}

/* Sums over K components: the P values of `invert`, then the distances to `center` and the log determinants. */
INLINE void N(pool_in)(ptrdiff_t d, const double *theta, ptrdiff_t K, const double *center, vd *scratch, double *out) {
    ptrdiff_t P = d * (d + 3) / 2;
    vd *terms = scratch + 2 * P, *sums = terms + P + 2, lane, half_log_det;
    for (int l = 0; l < W; l++) lane[l] = l;
    for (ptrdiff_t p = 0; p < P + 2; p++) sums[p] = (vd){0};
    for (ptrdiff_t k = 0; k < K; k += W) {
        terms[P] = N(invert)(d, theta + k * P, K - k, center, scratch, scratch + P, terms, &half_log_det);
        terms[P + 1] = 2 * half_log_det;
        for (ptrdiff_t p = 0; p < P + 2; p++) sums[p] += (vd)((vl)(lane < (double)(K - k)) & (vl)terms[p]);
    }
    for (ptrdiff_t p = 0; p < P + 2; p++) out[p] = N(total)(sums[p]);
}

FUNCTION void N(pool)(ptrdiff_t d, const double *theta, ptrdiff_t K, const double *center, double *scratch,
                      double *out) {
    BY_DIMENSION(N(pool_in), d, theta, K, center, (vd *)cmix_align(scratch), out);
}
