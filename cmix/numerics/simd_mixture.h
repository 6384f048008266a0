/* The label step and the mixture density. A tile of V * W rows lies across the lanes, so no step
   reduces across a vector. Included by simd.h after simd_random.h. */

#define TILE (V * W)

INLINE void N(load_tile)(const double *T, ptrdiff_t stride, ptrdiff_t left, ptrdiff_t S, vd *tile) {
    for (ptrdiff_t s = 0; s < S; s++)
        UNROLL for (int v = 0; v < V; v++) {
            __builtin_prefetch(T + s * stride + 2 * TILE + v * W);
            tile[s * V + v] = N(load)(T + s * stride + v * W, left - v * W, T[s * stride]);
        }
}

INLINE void N(score_group)(const int G, const vd *tile, ptrdiff_t S, const double *eta, const double *bias,
                           vd *scores, vd *top) {
    vd sum[4][V];
    UNROLL for (int g = 0; g < G; g++)
        UNROLL for (int v = 0; v < V; v++) sum[g][v] = N(splat)(bias[g]);
    for (ptrdiff_t s = 0; s < S; s++)
        UNROLL for (int g = 0; g < G; g++)
            UNROLL for (int v = 0; v < V; v++) sum[g][v] += eta[g * S + s] * tile[s * V + v];
    UNROLL for (int g = 0; g < G; g++)
        UNROLL for (int v = 0; v < V; v++) {
            scores[g * V + v] = sum[g][v];
            top[v] = N(larger)(top[v], sum[g][v]);
        }
}

/* scores[k] = bias[k] + eta[k] . T for each row of the tile, and each row's largest score. */
INLINE void N(score)(const vd *tile, ptrdiff_t S, const double *eta, const double *bias, ptrdiff_t K,
                     vd *scores, vd *top) {
    ptrdiff_t k = 0;
    UNROLL for (int v = 0; v < V; v++) top[v] = N(splat)(-1e300);
    for (; k + 4 <= K; k += 4) N(score_group)(4, tile, S, eta + k * S, bias + k, scores + k * V, top);
    for (; k < K; k++) N(score_group)(1, tile, S, eta + k * S, bias + k, scores + k * V, top);
}

INLINE vf N(narrow)(vd a, vd b) {
#ifdef NARROW
    return NARROW(a, b);
#else
    union { vh half[2]; vf whole; } u = {{__builtin_convertvector(a, vh), __builtin_convertvector(b, vh)}};
    return u.whole;
#endif
}

/* Draw a label in 0..K-1 for each row. Differences of scores are taken in double precision; only the
   weights that follow are floats.

   On entry labels[i] is the row's present label, or -1 for a fresh draw. With the weights laid round a
   circle, a row goes from a uniform point of its own arc to the opposite point. That keeps the
   distribution, and leaves a row where it is as seldom as can be. */
FUNCTION void N(draw_labels)(const double *T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const double *eta,
                             const double *bias, ptrdiff_t K, uint64_t seed, double *scratch, int32_t *labels) {
    vd *tile = (vd *)cmix_align(scratch), *scores = tile + S * V, top[V];
    vf *cumulative = (vf *)scores;
    float uniforms[32];
    int32_t chosen[TILE] = {0};
    N(lanes) g;
    N(seed_lanes)(&g, seed);
    for (ptrdiff_t i = 0; i < n; i += TILE) {
        if (i % 32 == 0) {
            N(uniform_floats)(&g, uniforms);
            N(uniform_floats)(&g, uniforms + 16);
        }
        N(load_tile)(T + i, stride, n - i, S, tile);
        N(score)(tile, S, eta, bias, K, scores, top);
        ptrdiff_t size = n - i < TILE ? n - i : TILE;
        vf sum[V / 2] = {{0}}, start[V / 2] = {{0}}, end[V / 2] = {{0}};
        vi below[V / 2] = {{0}}, present[V / 2];
        memcpy(chosen, labels + i, sizeof(int32_t) * size);
        UNROLL for (int h = 0; h < V / 2; h++) present[h] = *(vi *)(chosen + 2 * W * h);
        for (ptrdiff_t k = 0; k < K; k++)
            UNROLL for (int h = 0; h < V / 2; h++) {
                const vd *pair = scores + k * V + 2 * h;
                vi own = present[h] == (int32_t)k;
                start[h] = (vf)((vi)start[h] | (own & (vi)sum[h]));
                sum[h] += N(exp_float)(N(narrow)(pair[0] - top[2 * h], pair[1] - top[2 * h + 1]));
                end[h] = (vf)((vi)end[h] | (own & (vi)sum[h]));
                cumulative[k * (V / 2) + h] = sum[h];
            }
        UNROLL for (int h = 0; h < V / 2; h++) {
            vf half = 0.5f * sum[h], arc = end[h] - start[h] + (vf)((present[h] < 0) & (vi)sum[h]);
            vf point = start[h] + arc * *(vf *)(uniforms + i % 32 + 2 * W * h);
            vi early = point <= half;
            sum[h] = point + (vf)((early & (vi)half) | (~early & (vi)-half));
        }
        for (ptrdiff_t k = 0; k < K - 1; k++)
            UNROLL for (int h = 0; h < V / 2; h++) below[h] -= (vi)(cumulative[k * (V / 2) + h] < sum[h]);
        UNROLL for (int h = 0; h < V / 2; h++) *(vi *)(chosen + 2 * W * h) = below[h];
        memcpy(labels + i, chosen, sizeof(int32_t) * size);
    }
}

/* For a box of rows, an upper bound on each component's score, less the best score at its centre.
   `probes` holds T at the centre and then T's change toward each of d faces; `eta` has the K components
   across, with their bias in the first row, and K is a multiple of 32. A concave score lies below its tangent plane. */
FUNCTION void N(bound_scores)(const double *eta, ptrdiff_t K, ptrdiff_t S, const double *probes, ptrdiff_t d,
                              double *out) {
    vd top = N(splat)(-1e300);
    for (ptrdiff_t k = 0; k < K; k += 4 * W) {
        vd bound[4] = {{0}};
        for (ptrdiff_t j = 0; j <= d; j++) {
            vd sum[4] = {{0}};
            for (ptrdiff_t s = 0; s < S; s++)
                UNROLL for (int v = 0; v < 4; v++) sum[v] += probes[j * S + s] * *(const vd *)(eta + s * K + k + v * W);
            UNROLL for (int v = 0; v < 4; v++) {
                if (j == 0) top = N(larger)(top, bound[v] = sum[v]);
                else bound[v] += N(larger)(sum[v], -sum[v]);
            }
        }
        UNROLL for (int v = 0; v < 4; v++) *(vd *)(out + k + v * W) = bound[v];
    }
    double best = top[0];
    for (int l = 1; l < W; l++) best = top[l] > best ? top[l] : best;
    for (ptrdiff_t k = 0; k < K; k++) out[k] -= best;
}

/* totals[labels[i]] += T[:, i]. Four statistics go together, which saves most of the scattered stores. */
FUNCTION void N(add_rows)(const double *T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const int32_t *labels,
                          double *totals) {
    typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
    for (ptrdiff_t i = 0; i < n; i++) {
        const double *t = T + i;
        double *to = totals + labels[i] * S, *end = to + S;
        for (; to + 4 <= end; to += 4, t += 4 * stride) *(four *)to += (four){t[0], t[stride], t[2 * stride], t[3 * stride]};
        for (; to < end; to++, t += stride) *to += *t;
    }
}

/* out[i] = log sum_k exp(bias[k] + eta[k] . T[:, i]). */
FUNCTION void N(log_mixture)(const double *T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const double *eta,
                             const double *bias, ptrdiff_t K, double *scratch, double *out) {
    vd *tile = (vd *)cmix_align(scratch), *scores = tile + S * V, top[V];
    for (ptrdiff_t i = 0; i < n; i += TILE) {
        N(load_tile)(T + i, stride, n - i, S, tile);
        N(score)(tile, S, eta, bias, K, scores, top);
        vd sum[V] = {{0}};
        for (ptrdiff_t k = 0; k < K; k++)
            UNROLL for (int v = 0; v < V; v++) sum[v] += N(exp)(scores[k * V + v] - top[v]);
        UNROLL for (int v = 0; v < V; v++) N(store)(out + i + v * W, n - i - v * W, top[v] + N(log)(sum[v]));
    }
}

/* Add component k's share of row i to out[column[k] * n + i]. */
FUNCTION void N(add_shares)(const double *T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const double *eta,
                            const double *bias, ptrdiff_t K, const int64_t *column, double *scratch, double *out) {
    vd *tile = (vd *)cmix_align(scratch), *scores = tile + S * V, top[V];
    for (ptrdiff_t i = 0; i < n; i += TILE) {
        N(load_tile)(T + i, stride, n - i, S, tile);
        N(score)(tile, S, eta, bias, K, scores, top);
        vd sum[V] = {{0}};
        for (ptrdiff_t k = 0; k < K; k++)
            UNROLL for (int v = 0; v < V; v++) sum[v] += scores[k * V + v] = N(exp)(scores[k * V + v] - top[v]);
        UNROLL for (int v = 0; v < V; v++) sum[v] = 1 / sum[v];
        for (ptrdiff_t k = 0; k < K; k++)
            UNROLL for (int v = 0; v < V; v++) {
                double *at = out + column[k] * n + i + v * W;
                ptrdiff_t left = n - i - v * W;
                N(store)(at, left, N(load)(at, left, 0) + scores[k * V + v] * sum[v]);
            }
    }
}

static const cmix_routines N(routines) = {
    N(exps), N(logs), N(sigmoids), N(log_sigmoid_sum), N(normals), N(affine), N(quadratic), N(within), N(sum),
    N(draw_labels),
    N(bound_scores), N(add_rows), N(log_mixture), N(add_shares),
};

#undef TILE
#undef vd
#undef vl
#undef vu
#undef vf
#undef vi
#undef vh
#undef N
#undef W
#undef V
#undef TARGET
#undef MAX_DOUBLE
#undef MAX_FLOAT
#undef NARROW
#undef LOAD_PART
#undef STORE_PART
