/* The terms of a mixture's likelihood when nothing is imputed: the chances of values and intervals, and their sums. */

FUNCTION double N(dot)(const double *a, const double *b, ptrdiff_t n) {
    vd sum = {0};
    for (ptrdiff_t i = 0; i < n; i += W) sum += N(load)(a + i, n - i, 0) * N(load)(b + i, n - i, 0);
    return N(total)(sum);
}

/* In each of n columns of the S rows of T, eta . T. */
FUNCTION void N(scores)(const double *T, ptrdiff_t n, ptrdiff_t S, const double *eta, double *out) {
    for (ptrdiff_t i = 0; i < n; i += W) {
        vd sum = {0};
        for (ptrdiff_t s = 0; s < S; s++) sum += eta[s] * N(load)(T + s * n + i, n - i, 0);
        N(store)(out + i, n - i, sum);
    }
}

/* log P(lower < x < upper) for a normal x. An interval above the mean is reflected, so that two tails are compared.
   The work is split into passes, each short enough for the processor to overlap its rounds. */
FUNCTION void N(log_normal_betweens)(const double *lower, const double *upper, ptrdiff_t n, double mean, double sd,
                                     double *out) {
    double inverse = 1 / sd;
    for (ptrdiff_t start = 0; start < n; start += 16 * W) {
        /* Each interval's far end, which is below 0, and then its other end. */
        vd z[32], factor[32], exponent[32];
        int count = n - start < 16 * W ? (int)((n - start + W - 1) / W) : 16;
        for (int v = 0; v < count; v++) {
            ptrdiff_t i = start + v * W;
            vd a = (N(load)(lower + i, n - i, 0) - mean) * inverse, b = (N(load)(upper + i, n - i, 0) - mean) * inverse;
            vl above = (vl)(a > 0);
            z[2 * v] = N(choose)(above, -b, a);
            z[2 * v + 1] = N(choose)(above, -a, b);
        }
        for (int e = 0; e < 2 * count; e++)
            factor[e] = N(normal_tail)(-N(larger)(-N(larger)(z[e], -z[e]), N(splat)(-1e9)), exponent + e);
        for (int e = 0; e < 2 * count; e += 2) {
            vl left = (vl)(z[e + 1] < 0);
            vd unit = N(choose)(left, exponent[e + 1], (vd){0});
            vd below = N(choose)(left, factor[e + 1], 1 - factor[e + 1] * N(exp)(exponent[e + 1]));
            factor[e] = below - factor[e] * N(exp)(exponent[e] - unit);
            exponent[e] = unit;
        }
        for (int v = 0; v < count; v++) {
            ptrdiff_t i = start + v * W;
            vl possible = (vl)(z[2 * v] < z[2 * v + 1]) & (vl)(factor[2 * v] > 1e-300);
            N(store)(out + i, n - i, N(choose)(possible, exponent[2 * v] + N(log)(factor[2 * v]), N(splat)(-INFINITY)));
        }
    }
}

/* In each of n columns, the log of exp(first) plus the sum over K rows of exp(bias + table). */
FUNCTION void N(log_sums)(const double *first, const double *table, const double *bias, ptrdiff_t K, ptrdiff_t n,
                          double *out) {
    for (ptrdiff_t i = 0; i < n; i += W) {
        vd own = N(load)(first + i, n - i, 0), top = own;
        for (ptrdiff_t k = 0; k < K; k++) top = N(larger)(top, bias[k] + N(load)(table + k * n + i, n - i, 0));
        vd sum = N(exp)(own - top);
        for (ptrdiff_t k = 0; k < K; k++) sum += N(exp)(bias[k] + N(load)(table + k * n + i, n - i, 0) - top);
        N(store)(out + i, n - i, top + N(log)(sum));
    }
}

/* exp(log_parts - log_unit), with the exponent held within 600 of 0. */
FUNCTION void N(ratios)(const double *log_parts, const double *log_unit, ptrdiff_t n, double *out) {
    for (ptrdiff_t i = 0; i < n; i += W) {
        vd below = N(load)(log_unit + i, n - i, 0) - N(load)(log_parts + i, n - i, 0);
        N(store)(out + i, n - i, N(exp)(N(larger)(-N(larger)(below, N(splat)(-600)), N(splat)(-600))));
    }
}

/* out = sums + weight parts. The weight may be negative: this returns 0 if that leaves under a hundredth of some
   sum, and so loses its digits. */
FUNCTION int N(add_times)(const double *sums, double weight, const double *parts, ptrdiff_t n, double *out) {
    vl lost = {0};
    for (ptrdiff_t i = 0; i < n; i += W) {
        vd before = N(load)(sums + i, n - i, 1), after = before + weight * N(load)(parts + i, n - i, 0);
        lost |= (vl)(after < 0.01 * before);
        N(store)(out + i, n - i, after);
    }
    return N(total)((vd)(lost & (vl)N(splat)(1))) == 0;
}

/* The sum of a / b, where b counts for at least 1e-280. */
FUNCTION double N(sum_of_quotients)(const double *a, const double *b, ptrdiff_t n) {
    vd sum = {0};
    for (ptrdiff_t i = 0; i < n; i += W)
        sum += N(load)(a + i, n - i, 0) / N(larger)(N(load)(b + i, n - i, 1), N(splat)(1e-280));
    return N(total)(sum);
}

/* The sum of power log(first + scale second). */
FUNCTION double N(log_product)(const double *first, double scale, const double *second, const double *power,
                               ptrdiff_t n) {
    vd sum = {0};
    for (ptrdiff_t i = 0; i < n; i += W) {
        vd factor = N(load)(first + i, n - i, 1) + scale * N(load)(second + i, n - i, 0);
        sum += N(load)(power + i, n - i, 0) * N(log)(N(larger)(factor, N(splat)(1e-300)));
    }
    return N(total)(sum);
}
