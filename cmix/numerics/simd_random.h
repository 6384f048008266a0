/* Bulk variates. Eight xoshiro256++ generators run side by side whatever W is, so that every
   instruction set consumes the same bits. */

typedef struct { vu s[4][8 / W]; } N(lanes);

APART void N(seed_lanes)(N(lanes) *g, uint64_t seed) {
    for (int word = 0; word < 4; word++)
        for (int l = 0; l < 8; l++) g->s[word][l / W][l % W] = cmix_splitmix(&seed);
}

INLINE vu N(next)(N(lanes) *g, int v) {
    vu sum = g->s[0][v] + g->s[3][v], shifted = g->s[1][v] << 17;
    vu result = ((sum << 23) | (sum >> 41)) + g->s[0][v];
    g->s[2][v] ^= g->s[0][v];
    g->s[3][v] ^= g->s[1][v];
    g->s[1][v] ^= g->s[2][v];
    g->s[0][v] ^= g->s[3][v];
    g->s[2][v] ^= shifted;
    g->s[3][v] = (g->s[3][v] << 45) | (g->s[3][v] >> 19);
    return result;
}

/* Sixteen floats in (0, 1). */
INLINE void N(uniform_floats)(N(lanes) *g, float *out) {
    for (int v = 0; v < 8 / W; v++) {
        vi bits = ((vi)N(next)(g, v) & 0x007fffff) | 0x3f800000;
        *(vf *)(out + 2 * W * v) = (vf)bits - (1.0f - 0x1p-24f);
    }
}

/* Box-Muller. The angle is uniform on a half circle, and a spare bit mirrors it. Each stage runs over a few
   vectors in turn, because one alone would spend its time waiting on the divider. */
FUNCTION void N(normals)(uint64_t seed, double *out, ptrdiff_t n) {
    enum { RUN = 64 / W };
    N(lanes) g;
    N(seed_lanes)(&g, seed);
    for (ptrdiff_t i = 0; i < n; i += 2 * RUN * W) {
        vd radius[RUN];
        vu angle[RUN];
        int size = n - i < 2 * RUN * W ? (n - i + 15) / 16 * (8 / W) : RUN;
        for (int r = 0; r < size; r += 8 / W)
            UNROLL for (int v = 0; v < 8 / W; v++) {
                radius[r + v] = (vd)((N(next)(&g, v) >> 12) | ONE_BITS) - (1 - 0x1p-53);
                angle[r + v] = N(next)(&g, v);
            }
        for (int r = 0; r < size; r++) radius[r] = -2 * N(log)(radius[r]);
        for (int r = 0; r < size; r++) {
            vd root = radius[r], half = ((vd)((angle[r] >> 12) | ONE_BITS) - 1.5) * HALF_PI, square = half * half;
            for (int l = 0; l < W; l++) root[l] = __builtin_sqrt(root[l]);
            vd sine = half * N(polynomial)(SINE_SERIES, 7, square);
            vd cosine = N(polynomial)(COSINE_SERIES, 8, square);
            ptrdiff_t at = i + r / (8 / W) * 16 + r % (8 / W) * W;
            N(store)(out + at, n - at, 2 * root * sine * cosine);
            N(store)(out + at + 8, n - at - 8, (vd)((vu)(root * (1 - 2 * sine * sine)) ^ (angle[r] << 63)));
        }
    }
}

/* x <- center + scale * (mean + L x) for n columns; L is a packed lower triangle that follows the mean. */
INLINE void N(affine_in)(ptrdiff_t d, const double *theta, const double *center, const double *scale, double *x,
                         ptrdiff_t n, ptrdiff_t stride) {
    for (ptrdiff_t i = 0; i < n; i += W) {
        for (ptrdiff_t j = d - 1; j >= 0; j--) {
            const double *row = theta + d + j * (j + 1) / 2;
            vd y = N(splat)(theta[j]);
            for (ptrdiff_t l = 0; l <= j; l++) y += row[l] * N(load)(x + l * stride + i, n - i, 0);
            N(store)(x + j * stride + i, n - i, center[j] + scale[j] * y);
        }
    }
}

FUNCTION void N(affine)(const double *theta, const double *center, const double *scale, ptrdiff_t d,
                        double *x, ptrdiff_t n, ptrdiff_t stride) {
    BY_DIMENSION(N(affine_in), d, theta, center, scale, x, n, stride);
}

/* Box-Muller in single precision, for `size` variates, a multiple of 32. Each pair takes 64 bits: 39 for the
   radius, which then reaches 7.4, and the rest for the angle. */
APART void N(normal_floats)(N(lanes) *lanes, float *out, ptrdiff_t size) {
    N(lanes) g = *lanes;
    for (ptrdiff_t i = 0; i < size; i += 32)
        UNROLL for (int v = 0; v < 8 / W; v++) {
            vw high = (vw)N(next)(&g, v), low = (vw)N(next)(&g, v);
            vf fine = __builtin_convertvector((vi)(low & 255), vf) * 0x1p-39f + 0x1p-40f;
            vw bits = (vw)(__builtin_convertvector((vi)(high >> 1), vf) * 0x1p-31f + fine) - SQRT_HALF_FLOAT_BITS;
            vf m = (vf)((bits & 0x007fffff) + SQRT_HALF_FLOAT_BITS) - 1.0f;
            *(vf *)(out + i + 2 * W * v) = __builtin_convertvector((vi)bits >> 23, vf) * (float)(-2 * LN2) +
                                           m * N(polynomial_float)(RADIUS_FIT, 9, m);
            *(vw *)(out + i + 16 + 2 * W * v) = (low >> 9 | 0x3f800000) | high << 31;
        }
    *lanes = g;
    for (ptrdiff_t i = 0; i < size; i += 32)
        UNROLL for (int v = 0; v < 8 / W; v++) {
            vf *first = (vf *)(out + i + 2 * W * v), *second = first + 8 / W, root = *first;
            vf turn = ((vf)((vw)*second & 0x7fffffff) - 1.5f) + 0x1p-24f, square = turn * turn;
            UNROLL for (int l = 0; l < 2 * W; l++) root[l] = __builtin_sqrtf(root[l]);
            *first = root * turn * N(polynomial_float)(SINE_FIT, 5, square);
            *second = (vf)((vw)(root * N(polynomial_float)(COSINE_FIT, 5, square)) ^ ((vw)*second & 0x80000000));
        }
}

/* counts[c] points from each component of `affine` in turn, n in all, for d up to CMIX_FEW_DIMENSIONS. Only the
   standard variates are in single precision. */
INLINE void N(propose_normals_in)(ptrdiff_t d, uint64_t seed, const double *theta, const int64_t *counts,
                                  ptrdiff_t n, const double *center, const double *scale, double *x) {
    enum { RUN = 128 };
    float z[CMIX_FEW_DIMENSIONS * RUN + 8] __attribute__((aligned(64))) = {0};
    ptrdiff_t at = 0, start = 0, size = 0;
    N(lanes) g;
    N(seed_lanes)(&g, seed);
    for (; at < n; counts++, theta += d * (d + 3) / 2) {
        if (!*counts) continue;
        vd mean[CMIX_FEW_DIMENSIONS], lower[FEW_STATISTICS], variate[CMIX_FEW_DIMENSIONS];
        UNROLL for (ptrdiff_t j = 0; j < d; j++) {
            mean[j] = N(splat)(scale[j] * theta[j]);
            UNROLL for (ptrdiff_t l = j * (j + 1) / 2; l <= j * (j + 3) / 2; l++)
                lower[l] = N(splat)(scale[j] * theta[d + l]);
        }
        for (ptrdiff_t end = at + *counts; at < end;) {
            if (at == start + size) {
                start = at, size = n - at < RUN ? (n - at + 31) / 32 * 32 : RUN;
                N(normal_floats)(&g, z, d * size);
            }
            /* What a last vector writes beyond `stop`, the next one writes over. */
            ptrdiff_t stop = end < start + size ? end : start + size;
            for (; at < stop; at += W)
                UNROLL for (ptrdiff_t j = 0; j < d; j++) {
                    vd y = mean[j];
                    variate[j] = N(widen)(z + j * size + at - start);
                    UNROLL for (ptrdiff_t l = 0; l <= j; l++) y += lower[j * (j + 1) / 2 + l] * variate[l];
                    N(store)(x + j * n + at, n - at, center[j] + y);
                }
            at = stop;
        }
    }
}

FUNCTION void N(propose_normals)(ptrdiff_t d, uint64_t seed, const double *theta, const int64_t *counts, ptrdiff_t n,
                                 const double *center, const double *scale, double *x) {
    BY_FEW_DIMENSIONS(N(propose_normals_in), d, seed, theta, counts, n, center, scale, x);
}
