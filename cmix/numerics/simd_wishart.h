/* Normal-inverse-Wishart posteriors of a batch of components, one in each lane. A batch's arrays have CMIX_BATCH
   doubles for each entry, whatever the instruction set. Lanes beyond the K components repeat the first.

   A posterior is its mean, the packed Cholesky factor C of its scale, and log det C. A draw's variates are a vector z
   and a packed lower triangle A. They give the covariance's factor L = C inverse(A), and the mean plus L z. */

#define AT(array, entry) (*(vd *)((array) + (entry) * CMIX_BATCH + first))
#define PACKED(d, i, j) ((d) + (i) * ((i) + 1) / 2 + (j))

FUNCTION void N(lay_batch)(const double *rows, ptrdiff_t size, ptrdiff_t K, double *restrict out) {
    for (ptrdiff_t l = 0; l < CMIX_BATCH; l++) {
        const double *row = rows + (l < K ? l : 0) * size;
        for (ptrdiff_t p = 0; p < size; p++) out[p * CMIX_BATCH + l] = row[p];
    }
}

/* `prior` is a mean and a packed scale, and `totals` has a row for each component. False if a scale is singular. */
FUNCTION int N(wishart_posteriors)(ptrdiff_t d, const double *prior, double kappa, const double *totals, ptrdiff_t K,
                                   double *scratch, double *out) {
    const ptrdiff_t P = PACKED(d, d, 0);
    const double *sums = scratch + CMIX_BATCH;
    vl sound = ~(vl){0};
    N(lay_batch)(totals, P + 1, K, scratch);
    for (ptrdiff_t first = 0; first < K; first += W) {
        vd n = AT(scratch, 0), pull = n / (kappa + n), per_point = (vd)((vl)(n > 0) & (vl)(1 / n)), log_det = {0};
        for (ptrdiff_t i = 0; i < d; i++) AT(out, i) = AT(sums, i) * per_point - prior[i];
        for (ptrdiff_t j = 0; j < d; j++) {
            vd average = AT(sums, j) * per_point, shift = kappa * pull * AT(out, j), pivot = {0};
            for (ptrdiff_t i = j; i < d; i++) {
                vd value = AT(sums, PACKED(d, i, j)) - AT(sums, i) * average + AT(out, i) * shift + prior[PACKED(d, i, j)];
                /* Far from the centre the scatter is lost to rounding, and must not come out negative. */
                if (i == j) value += 1e-14 * AT(sums, PACKED(d, j, j));
                for (ptrdiff_t k = 0; k < j; k++) value -= AT(out, PACKED(d, i, k)) * AT(out, PACKED(d, j, k));
                if (i == j) {
                    sound &= (vl)(value > 0) & (vl)(value < 1e308);
                    for (int l = 0; l < W; l++) pivot[l] = 1 / __builtin_sqrt(value[l]);
                    log_det -= N(log)(pivot);
                }
                AT(out, PACKED(d, i, j)) = value * pivot;
            }
            AT(out, j) = prior[j] + pull * AT(out, j);
        }
        AT(out, P) = log_det;
    }
    for (int l = 0; l < W; l++) if (!sound[l]) return 0;
    return 1;
}

/* The variates that give these rows of theta. */
FUNCTION void N(wishart_variates)(ptrdiff_t d, const double *posteriors, const double *theta, ptrdiff_t K,
                                  double *scratch, double *out) {
    N(lay_batch)(theta, PACKED(d, d, 0), K, scratch);
    for (ptrdiff_t first = 0; first < K; first += W)
        for (ptrdiff_t i = 0; i < d; i++) {
            vd pivot = 1 / AT(scratch, PACKED(d, i, i)), value = AT(scratch, i) - AT(posteriors, i);
            for (ptrdiff_t k = 0; k < i; k++) value -= AT(scratch, PACKED(d, i, k)) * AT(out, k);
            AT(out, i) = value * pivot;
            for (ptrdiff_t j = 0; j <= i; j++) {
                value = AT(posteriors, PACKED(d, i, j));
                for (ptrdiff_t k = j; k < i; k++) value -= AT(scratch, PACKED(d, i, k)) * AT(out, PACKED(d, k, j));
                AT(out, PACKED(d, i, j)) = value * pivot;
            }
        }
}

/* The rows of theta that these variates give. */
FUNCTION void N(wishart_draws)(ptrdiff_t d, const double *posteriors, const double *variates, ptrdiff_t K,
                               double *scratch, double *theta) {
    const ptrdiff_t P = PACKED(d, d, 0);
    for (ptrdiff_t first = 0; first < K; first += W)
        for (ptrdiff_t j = d - 1; j >= 0; j--) {
            vd pivot = 1 / AT(variates, PACKED(d, j, j));
            AT(scratch, j) = AT(posteriors, j);
            for (ptrdiff_t i = j; i < d; i++) {
                vd value = AT(posteriors, PACKED(d, i, j));
                for (ptrdiff_t k = j + 1; k <= i; k++)
                    value -= AT(scratch, PACKED(d, i, k)) * AT(variates, PACKED(d, k, j));
                AT(scratch, PACKED(d, i, j)) = value *= pivot;
                AT(scratch, i) += value * AT(variates, j);
            }
        }
    for (ptrdiff_t l = 0; l < K; l++)
        for (ptrdiff_t p = 0; p < P; p++) theta[l * P + p] = scratch[p * CMIX_BATCH + l];
}

#undef AT
#undef PACKED
