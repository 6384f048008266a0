/* The label step. Its weights are floats, two to each double of a vector. */

INLINE vf N(where_equal)(vi labels, int32_t slot, vf a, vf b) {
#ifdef WHERE_EQUAL
    return WHERE_EQUAL(labels, slot, a, b);
#else
    return N(choose_float)(labels == slot, a, b);
#endif
}

/* Move H vectors of rows among K components, of which component k has the label slots[picks[k]]. weights[k * H + h]
   holds its score in bits, and `top` each row's largest. A row whose label is none of theirs stays, and a label of -1
   stands for one of them. Only the first `left` rows exist.

   To relax, the weights are laid round a circle, and a row goes from a uniform point of its own arc to the
   opposite point. That keeps the distribution, and leaves a row where it is as seldom as can be. */
INLINE void N(move_rows)(const int H, vf *weights, const vf *top, const int64_t *slots, const int64_t *picks,
                         ptrdiff_t K, int relax, const float *uniforms, ptrdiff_t left, int32_t *labels) {
    int32_t last_tile[2 * TILE];
    vi *held = (vi *)labels, present[V], chosen[V];
    vf sum[V] = {{0}}, start[V] = {{0}}, arc[V] = {{0}}, point[V];
    if (left < 2 * W * H) held = (vi *)memcpy(memset(last_tile, 0, sizeof last_tile), labels, sizeof(int32_t) * left);
    UNROLL for (int h = 0; h < H; h++) present[h] = held[h];
    for (ptrdiff_t k = 0; k < K; k++) {
        int32_t slot = (int32_t)slots[picks[k]];
        UNROLL for (int h = 0; h < H; h++) {
            vf weight = N(exp2_float)(weights[k * H + h] - top[h]);
            start[h] = N(where_equal)(present[h], slot, sum[h], start[h]);
            arc[h] = N(where_equal)(present[h], slot, weight, arc[h]);
            weights[k * H + h] = sum[h] += weight;
        }
    }
    UNROLL for (int h = 0; h < H; h++) {
        vf u = *(const vf *)(uniforms + 2 * W * h), half = 0.5f * sum[h], own = start[h] + arc[h] * u;
        vf opposite = N(choose_float)(own <= half, own + half, own - half);
        point[h] = u * sum[h];
        if (relax) point[h] = N(choose_float)(present[h] < 0, point[h], opposite);
        chosen[h] = (vi){0} + (int32_t)slots[picks[K - 1]];
    }
    for (ptrdiff_t k = K - 2; k >= 0; k--) {
        vf slot = (vf)((vi){0} + (int32_t)slots[picks[k]]);
        UNROLL for (int h = 0; h < H; h++)
            chosen[h] = (vi)N(choose_float)(weights[k * H + h] >= point[h], slot, (vf)chosen[h]);
    }
    UNROLL for (int h = 0; h < H; h++)
        held[h] = (vi)N(choose_float)((arc[h] > 0) | (present[h] < 0), (vf)chosen[h], (vf)present[h]);
    if (left < 2 * W * H) memcpy(labels, last_tile, sizeof(int32_t) * left);
}

/* The same for a whole tile. */
APART void N(move_tile)(const cmix_choice *choice, vf *weights, const vf *top, ptrdiff_t K,
                        const float *uniforms, ptrdiff_t left, int32_t *labels) {
    vf own_top[V];
    UNROLL for (int v = 0; v < V; v++) own_top[v] = top[v];
    N(move_rows)(V, weights, own_top, choice->slots, choice->picks, K, choice->relax, uniforms, left, labels);
}

/* Move up to a box of rows, on scores whose differences are taken in double precision. */
FUNCTION void N(move_by_statistics)(const cmix_choice *choice, const int64_t *picks, ptrdiff_t K, const double *T,
                                    ptrdiff_t stride, ptrdiff_t n, const float *uniforms, vd *tile, int32_t *labels) {
    vd *scores = tile + choice->S * V, top[V];
    vf *weights = (vf *)scores, zero[V] = {{0}};
    for (ptrdiff_t i = 0; i < n; i += TILE) {
        N(load_tile)(T + i, stride, n - i, choice->S, tile);
        N(score)(tile, choice->S, choice->eta, choice->bias, picks, K, scores, top);
        for (ptrdiff_t k = 0; k < K; k++)
            UNROLL for (int h = 0; h < V / 2; h++) {
                const vd *pair = scores + k * V + 2 * h;
                weights[k * (V / 2) + h] = N(narrow)(pair[0] - top[2 * h], pair[1] - top[2 * h + 1]) * (float)LOG2_E;
            }
        N(move_rows)(V / 2, weights, zero, choice->slots, picks, K, choice->relax, uniforms + i, n - i, labels + i);
    }
}

APART void N(uniforms_for_box)(N(lanes) *g, float *out) {
    UNROLL for (int i = 0; i < CMIX_BOX_ROWS; i += 16) N(uniform_floats)(g, out + i);
}

/* Move each of n rows among all the components. */
FUNCTION void N(draw_labels)(const cmix_choice *choice, const double *T, ptrdiff_t stride, ptrdiff_t n,
                             int32_t *labels) {
    float uniforms[CMIX_BOX_ROWS];
    N(lanes) g;
    N(seed_lanes)(&g, choice->seed);
    for (ptrdiff_t k = 0; k < choice->K; k++) choice->picks[k] = k;
    for (ptrdiff_t i = 0; i < n; i += CMIX_BOX_ROWS) {
        N(uniforms_for_box)(&g, uniforms);
        N(move_by_statistics)(choice, choice->picks, choice->K, T + i, stride,
                              n - i < CMIX_BOX_ROWS ? n - i : CMIX_BOX_ROWS, uniforms,
                              (vd *)cmix_align(choice->scratch), labels + i);
    }
}
