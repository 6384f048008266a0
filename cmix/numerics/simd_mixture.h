/* The label step and the mixture density. A tile of V * W rows lies across the lanes, so no step
   reduces across a vector. Included by simd.h after simd_random.h. */

#define TILE (V * W)

INLINE void N(load_tile)(const double *T, ptrdiff_t stride, ptrdiff_t left, ptrdiff_t S, vd *tile) {
    for (ptrdiff_t s = 0; s < S; s++, T += stride)
        if (left >= TILE) {
            UNROLL for (int v = 0; v < V; v++) {
                __builtin_prefetch(T + 2 * TILE + v * W);
                tile[s * V + v] = *(const vd *)(T + v * W);
            }
        } else
            for (int v = 0; v < V; v++) tile[s * V + v] = N(load)(T + v * W, left - v * W, *T);
}

INLINE void N(score_group)(const int G, const vd *tile, ptrdiff_t S, const double *eta, const double *bias,
                           const int64_t *picks, ptrdiff_t first, vd *scores, vd *top) {
    vd sum[4][V];
    const double *own[4];
    UNROLL for (int g = 0; g < G; g++) {
        ptrdiff_t k = picks ? picks[first + g] : first + g;
        own[g] = eta + k * S;
        UNROLL for (int v = 0; v < V; v++) sum[g][v] = N(splat)(bias[k]);
    }
    for (ptrdiff_t s = 0; s < S; s++)
        UNROLL for (int g = 0; g < G; g++)
            UNROLL for (int v = 0; v < V; v++) sum[g][v] += own[g][s] * tile[s * V + v];
    UNROLL for (int g = 0; g < G; g++)
        UNROLL for (int v = 0; v < V; v++) {
            scores[(first + g) * V + v] = sum[g][v];
            top[v] = N(larger)(top[v], sum[g][v]);
        }
}

/* bias[k] + eta[k] . T for each row of the tile, and each row's largest score. The K components are those in
   `picks`, or the first K where that is NULL. */
INLINE void N(score)(const vd *tile, ptrdiff_t S, const double *eta, const double *bias, const int64_t *picks,
                     ptrdiff_t K, vd *scores, vd *top) {
    ptrdiff_t k = 0;
    UNROLL for (int v = 0; v < V; v++) top[v] = N(splat)(-1e300);
    for (; k + 4 <= K; k += 4) N(score_group)(4, tile, S, eta, bias, picks, k, scores, top);
    if (K & 2) N(score_group)(2, tile, S, eta, bias, picks, k, scores, top);
    if (K & 1) N(score_group)(1, tile, S, eta, bias, picks, K - 1, scores, top);
}

INLINE vf N(narrow)(vd a, vd b) {
#ifdef NARROW
    return NARROW(a, b);
#else
    union { vh half[2]; vf whole; } u = {{__builtin_convertvector(a, vh), __builtin_convertvector(b, vh)}};
    return u.whole;
#endif
}

/* Move each row among the K components in `picks`, of which component k has the label slots[k]. A row whose
   label is none of theirs stays, and a label of -1 stands for one of them. Differences of scores are taken in
   double precision; only the weights that follow are floats.

   To relax, the weights are laid round a circle, and a row goes from a uniform point of its own arc to the
   opposite point. That keeps the distribution, and leaves a row where it is as seldom as can be. */
FUNCTION void N(draw_labels)(const double *T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const double *eta,
                             const double *bias, const int64_t *slots, const int64_t *picks, ptrdiff_t K, int relax,
                             uint64_t seed, double *scratch, int32_t *labels) {
    vd *tile = (vd *)cmix_align(scratch), *scores = tile + S * V, top[V];
    vf *cumulative = (vf *)scores;
    float uniforms[32];
    int32_t last_tile[TILE] = {0};
    N(lanes) g;
    N(seed_lanes)(&g, seed);
    for (ptrdiff_t i = 0; i < n; i += TILE) {
        if (i % 32 == 0) {
            N(uniform_floats)(&g, uniforms);
            N(uniform_floats)(&g, uniforms + 16);
        }
        N(load_tile)(T + i, stride, n - i, S, tile);
        N(score)(tile, S, eta, bias, picks, K, scores, top);
        vi *held = (vi *)(n - i < TILE ? memcpy(last_tile, labels + i, sizeof(int32_t) * (n - i)) : labels + i);
        vf sum[V / 2] = {{0}}, start[V / 2] = {{0}}, arc[V / 2] = {{0}}, point[V / 2];
        vi present[V / 2], chosen[V / 2];
        UNROLL for (int h = 0; h < V / 2; h++) present[h] = held[h];
        for (ptrdiff_t k = 0; k < K; k++) {
            int32_t slot = (int32_t)slots[picks[k]];
            UNROLL for (int h = 0; h < V / 2; h++) {
                const vd *pair = scores + k * V + 2 * h;
                vf weight = N(exp_float)(N(narrow)(pair[0] - top[2 * h], pair[1] - top[2 * h + 1]));
                start[h] = N(choose_float)(present[h] == slot, sum[h], start[h]);
                arc[h] = N(choose_float)(present[h] == slot, weight, arc[h]);
                cumulative[k * (V / 2) + h] = sum[h] += weight;
            }
        }
        UNROLL for (int h = 0; h < V / 2; h++) {
            vf u = *(vf *)(uniforms + i % 32 + 2 * W * h), half = 0.5f * sum[h], own = start[h] + arc[h] * u;
            vf opposite = N(choose_float)(own <= half, own + half, own - half);
            point[h] = u * sum[h];
            if (relax) point[h] = N(choose_float)(present[h] < 0, point[h], opposite);
            chosen[h] = (vi){0} + (int32_t)slots[picks[K - 1]];
        }
        for (ptrdiff_t k = K - 2; k >= 0; k--) {
            vf slot = (vf)((vi){0} + (int32_t)slots[picks[k]]);
            UNROLL for (int h = 0; h < V / 2; h++)
                chosen[h] = (vi)N(choose_float)(cumulative[k * (V / 2) + h] >= point[h], slot, (vf)chosen[h]);
        }
        UNROLL for (int h = 0; h < V / 2; h++)
            held[h] = (vi)N(choose_float)((arc[h] > 0) | (present[h] < 0), (vf)chosen[h], (vf)present[h]);
        if (n - i < TILE) memcpy(labels + i, last_tile, sizeof(int32_t) * (n - i));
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
            for (ptrdiff_t s = 0; s < S; s++) {
                /* Most statistics do not change along any one axis. */
                if (probes[j * S + s] == 0) continue;
                UNROLL for (int v = 0; v < 4; v++) sum[v] += probes[j * S + s] * *(const vd *)(eta + s * K + k + v * W);
            }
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

/* out[i] = log sum_k exp(bias[k] + eta[k] . T[:, i]). */
FUNCTION void N(log_mixture)(const double *T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const double *eta,
                             const double *bias, ptrdiff_t K, double *scratch, double *out) {
    vd *tile = (vd *)cmix_align(scratch), *scores = tile + S * V, top[V];
    for (ptrdiff_t i = 0; i < n; i += TILE) {
        N(load_tile)(T + i, stride, n - i, S, tile);
        N(score)(tile, S, eta, bias, NULL, K, scores, top);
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
        N(score)(tile, S, eta, bias, NULL, K, scores, top);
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
    N(add_sums), N(draw_labels), N(bound_scores), N(add_rows), N(log_mixture), N(add_shares),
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
#undef TOTAL
#undef EVEN_LANES
#undef ODD_LANES
#undef LOAD_PART
#undef STORE_PART
