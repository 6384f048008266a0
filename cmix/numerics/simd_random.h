/* Bulk variates. Eight xoshiro256++ generators run side by side whatever W is, so that every
   instruction set consumes the same bits. Included by simd.h after simd_math.h. */

typedef struct { vu s[4][8 / W]; } N(lanes);

INLINE void N(seed_lanes)(N(lanes) *g, uint64_t seed) {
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

/* Box-Muller. The angle is uniform on a half circle, and a spare bit mirrors it. */
FUNCTION void N(normals)(uint64_t seed, double *out, ptrdiff_t n) {
    N(lanes) g;
    N(seed_lanes)(&g, seed);
    for (ptrdiff_t i = 0; i < n; i += 16)
        for (int v = 0; v < 8 / W; v++) {
            vu a = N(next)(&g, v), b = N(next)(&g, v);
            vd radius = -2 * N(log)((vd)((a >> 12) | ONE_BITS) - (1 - 0x1p-53));
            for (int l = 0; l < W; l++) radius[l] = __builtin_sqrt(radius[l]);
            vd half = ((vd)((b >> 12) | ONE_BITS) - 1.5) * HALF_PI, square = half * half;
            vd sine = half * N(polynomial)(SINE_SERIES, 7, square);
            vd cosine = N(polynomial)(COSINE_SERIES, 8, square);
            ptrdiff_t at = i + v * W;
            N(store)(out + at, n - at, 2 * radius * sine * cosine);
            N(store)(out + at + 8, n - at - 8, (vd)((vu)(radius * (1 - 2 * sine * sine)) ^ (b << 63)));
        }
}

/* x <- center + scale * (mean + L x) for n columns; L is a packed lower triangle that follows the mean. */
FUNCTION void N(affine)(const double *theta, const double *center, const double *scale, ptrdiff_t d,
                        double *x, ptrdiff_t n, ptrdiff_t stride) {
    for (ptrdiff_t i = 0; i < n; i += W)
        for (ptrdiff_t j = d - 1; j >= 0; j--) {
            const double *row = theta + d + j * (j + 1) / 2;
            vd y = N(splat)(theta[j]);
            for (ptrdiff_t l = 0; l <= j; l++) y += row[l] * N(load)(x + l * stride + i, n - i, 0);
            N(store)(x + j * stride + i, n - i, center[j] + scale[j] * y);
        }
}
