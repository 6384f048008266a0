/* Elementary functions on vectors of W doubles. This is compiled once for each instruction set,
   with N(name) giving the name a suffix and FUNCTION the target attribute. */

typedef double N(vd) __attribute__((vector_size(8 * W), aligned(8), may_alias));
typedef int64_t N(vl) __attribute__((vector_size(8 * W), aligned(8), may_alias));
typedef uint64_t N(vu) __attribute__((vector_size(8 * W), aligned(8), may_alias));
typedef float N(vf) __attribute__((vector_size(8 * W), aligned(4), may_alias));
typedef int32_t N(vi) __attribute__((vector_size(8 * W), aligned(4), may_alias));
typedef uint32_t N(vw) __attribute__((vector_size(8 * W), aligned(4), may_alias));
typedef float N(vh) __attribute__((vector_size(4 * W), aligned(4), may_alias));
#define vd N(vd)
#define vl N(vl)
#define vu N(vu)
#define vf N(vf)
#define vi N(vi)
#define vw N(vw)
#define vh N(vh)

INLINE vd N(splat)(double x) { return x - (vd){0}; }
INLINE vd N(choose)(vl mask, vd a, vd b) { return (vd)((mask & (vl)a) | (~mask & (vl)b)); }
INLINE vf N(splat_float)(float x) { return x - (vf){0}; }
INLINE vf N(choose_float)(vi mask, vf a, vf b) { return (vf)((mask & (vi)a) | (~mask & (vi)b)); }

INLINE vf N(narrow)(vd a, vd b) {
#ifdef NARROW
    return NARROW(a, b);
#else
    union { vh half[2]; vf whole; } u = {{__builtin_convertvector(a, vh), __builtin_convertvector(b, vh)}};
    return u.whole;
#endif
}

INLINE vd N(widen)(const float *x) {
#ifdef WIDEN
    return WIDEN(x);
#else
    return __builtin_convertvector(*(const vh *)x, vd);
#endif
}

#ifdef MAX_DOUBLE
INLINE vd N(larger)(vd a, vd b) { return MAX_DOUBLE(a, b); }
INLINE vf N(larger_float)(vf a, vf b) { return MAX_FLOAT(a, b); }
#else
INLINE vd N(larger)(vd a, vd b) { return N(choose)((vl)(a > b), a, b); }
INLINE vf N(larger_float)(vf a, vf b) { return N(choose_float)((vi)(a > b), a, b); }
#endif

/* The first min(left, W) values at x; the other lanes hold `fill`. */
INLINE vd N(load)(const double *x, ptrdiff_t left, double fill) {
    if (left >= W) return *(const vd *)x;
#ifdef LOAD_PART
    return LOAD_PART(x, left > 0 ? left : 0, N(splat)(fill));
#else
    vd v = N(splat)(fill);
    for (int l = 0; l < left; l++) v[l] = x[l];
    return v;
#endif
}

INLINE void N(store)(double *x, ptrdiff_t left, vd v) {
    if (left >= W) *(vd *)x = v;
#ifdef STORE_PART
    else STORE_PART(x, left > 0 ? left : 0, v);
#else
    else for (int l = 0; l < left; l++) x[l] = v[l];
#endif
}

INLINE double N(total)(vd v) {
#ifdef TOTAL
    return TOTAL(v);
#else
    double sum = 0;
    for (int l = 0; l < W; l++) sum += v[l];
    return sum;
#endif
}

INLINE vd N(polynomial)(const double *coefficients, int count, vd x) {
    /* Alternate terms make two chains, so that neither multiplier waits for the other. */
    vd square = x * x, p[2] = {N(splat)(coefficients[0]), N(splat)(coefficients[1])};
    UNROLL for (int i = 2; i < count; i++) p[i % 2] = p[i % 2] * square + coefficients[i];
    return p[count % 2] * x + p[1 - count % 2];
}

/* exp(x) for x <= 709, to 1e-14. It never goes below exp(-700), so no lane turns denormal. */
INLINE vd N(exp)(vd x) {
    x = N(larger)(x, N(splat)(-700));
    vd shifted = x * LOG2_E + ROUND_DOUBLE, k = shifted - ROUND_DOUBLE;
    vd r = x - k * LN2_HIGH - k * LN2_LOW;
    return (vd)((vu)N(polynomial)(EXP_SERIES, 12, r) + ((vu)shifted << 52));
}

INLINE vf N(polynomial_float)(const float *coefficients, int count, vf x) {
    vf p = N(splat_float)(coefficients[0]);
    UNROLL for (int i = 1; i < count; i++) p = p * x + coefficients[i];
    return p;
}

/* 2^x for x <= 0 in single precision, never below 2^-86. */
INLINE vf N(exp2_float)(vf x) {
    x = N(larger_float)(x, N(splat_float)(-86));
#ifdef SCALE_BY_FLOOR
    return SCALE_BY_FLOOR(N(polynomial_float)(EXP2_FIT, 6, FRACTION(x)), x);
#else
    vf shifted = (x - 0.5f) + ROUND_FLOAT;
    return (vf)((vw)N(polynomial_float)(EXP2_FIT, 6, x - (shifted - ROUND_FLOAT)) + ((vw)shifted << 23));
#endif
}

/* log(x) for a positive normal x, from x = 2^k m and log m = 2 atanh((m - 1) / (m + 1)). */
INLINE vd N(log)(vd x) {
    vu bits = (vu)x + (ONE_BITS - SQRT_HALF_BITS);
    vd k = (vd)((bits >> 52) | TWO_52_BITS) - (0x1p52 + 1023);
    vd m = (vd)((bits & MANTISSA_BITS) + SQRT_HALF_BITS);
    vd s = (m - 1) / (m + 1);
    return k * LN2 + s * N(polynomial)(ATANH_SERIES, 10, s * s);
}

/* P(Z < -size) for a standard normal Z, as factor * exp(*exponent). The size must be finite. */
INLINE vd N(normal_tail)(vd size, vd *exponent) {
    vd t = 2 / (2 + size * SQRT_HALF);
    *exponent = N(polynomial)(ERFC_FIT, 25, 2 * t - 1) - 0.5 * size * size;
    return 0.5 * t;
}

/* A probit or logistic curve at z as factor * exp(*exponent), which cannot underflow on the left. */
INLINE vd N(sigmoid)(int logistic, vd z, vd *exponent) {
    vl left = (vl)(z < 0);
    vd size = -N(larger)(-N(larger)(z, -z), N(splat)(-1e9)), zero = {0}, log_tail;
    if (logistic) {
        *exponent = N(choose)(left, -size, zero);
        return 1 / (1 + N(exp)(-size));
    }
    vd factor = N(normal_tail)(size, &log_tail);
    *exponent = N(choose)(left, log_tail, zero);
    return N(choose)(left, factor, 1 - factor * N(exp)(log_tail));
}

FUNCTION void N(exps)(double *x, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i += W) {
        vd v = N(load)(x + i, n - i, 0);
        v = N(choose)((vl)(v < -700), (vd){0}, N(exp)(-N(larger)(-v, N(splat)(-709))));
        N(store)(x + i, n - i, v);
    }
}

/* A lone value is common, and would wait far longer for a partial load and store than for its logarithm. */
FUNCTION void N(logs)(double *x, ptrdiff_t n) {
    if (n == 1) x[0] = N(log)(N(splat)(x[0]))[0];
    else for (ptrdiff_t i = 0; i < n; i += W) N(store)(x + i, n - i, N(log)(N(load)(x + i, n - i, 1)));
}

FUNCTION double N(sum)(const double *x, ptrdiff_t n) {
    vd sum = {0};
    for (ptrdiff_t i = 0; i < n; i += W) sum += N(load)(x + i, n - i, 0);
    return N(total)(sum);
}

/* The columns of y = (x - center) / scale. */
FUNCTION void N(standardise)(const double *x, ptrdiff_t n, ptrdiff_t d, const double *center, const double *scale,
                             double *y) {
    for (ptrdiff_t j = 0; j < d; j++) {
        double middle = center[j], inverse = 1 / scale[j];
        for (ptrdiff_t i = 0; i < n; i += W)
            N(store)(y + j * n + i, n - i, (N(load)(x + j * n + i, n - i, 0) - middle) * inverse);
    }
}

/* Columns 1, y and the lower triangle of y y'. */
FUNCTION void N(quadratic)(const double *x, ptrdiff_t n, ptrdiff_t d, const double *center, const double *scale,
                           double *out) {
    double *y = out + n, *product = y + d * n;
    for (ptrdiff_t i = 0; i < n; i++) out[i] = 1;
    N(standardise)(x, n, d, center, scale, y);
    for (ptrdiff_t j = 0; j < d; j++) {
        for (ptrdiff_t k = 0; k <= j; k++, product += n)
            for (ptrdiff_t i = 0; i < n; i += W)
                N(store)(product + i, n - i, N(load)(y + j * n + i, n - i, 0) * N(load)(y + k * n + i, n - i, 0));
    }
}

/* 1 where lower <= x <= upper in all d coordinates, else 0. */
INLINE void N(within_in)(ptrdiff_t d, const double *x, ptrdiff_t n, const double *lower, const double *upper,
                         double *restrict out) {
    for (ptrdiff_t i = 0; i < n; i += W) {
        vl inside = (vl)N(splat)(1);
        for (ptrdiff_t j = 0; j < d; j++) {
            vd v = N(load)(x + j * n + i, n - i, 0);
            inside &= (vl)(v >= lower[j]) & (vl)(v <= upper[j]);
        }
        N(store)(out + i, n - i, (vd)inside);
    }
}

FUNCTION void N(within)(const double *x, ptrdiff_t n, ptrdiff_t d, const double *lower, const double *upper,
                        double *out) {
    BY_DIMENSION(N(within_in), d, x, n, lower, upper, out);
}

FUNCTION void N(sigmoids)(int logistic, const double *x, ptrdiff_t n, double location, double slope,
                          double *out) {
    for (ptrdiff_t i = 0; i < n; i += W) {
        vd exponent, factor = N(sigmoid)(logistic, slope * (N(load)(x + i, n - i, 0) - location), &exponent);
        N(store)(out + i, n - i, N(choose)((vl)(exponent < -670), (vd){0}, factor * N(exp)(exponent)));
    }
}

/* The factors are at least 1e-9, so sixteen of them can share one logarithm. */
FUNCTION double N(log_sigmoid_sum)(int logistic, const double *x, ptrdiff_t n, double location, double slope) {
    vd sum = {0}, lane;
    for (int l = 0; l < W; l++) lane[l] = l;
    for (ptrdiff_t i = 0; i < n;) {
        vd product = N(splat)(1);
        for (int j = 0; j < 16 && i < n; j++, i += W) {
            vd exponent, z = slope * (N(load)(x + i, n - i, 0) - location);
            if (n - i < W) z = N(choose)((vl)(lane < (double)(n - i)), z, N(splat)(1e3));
            product *= N(sigmoid)(logistic, z, &exponent);
            sum += exponent;
        }
        sum += N(log)(product);
    }
    return N(total)(sum);
}
