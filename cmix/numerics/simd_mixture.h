/* A mixture's scores and its density. A tile of V * W rows lies across the lanes, so no step reduces across a
   vector. */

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
