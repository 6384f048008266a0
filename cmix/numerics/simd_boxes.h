/* The label step for Gaussians in few dimensions, on rows that are sorted into small boxes.

   About a box's centre, a score is value + slope . offset + offset' curvature offset. Value and slope are found in
   double precision. They bound the score within the box, because a concave function lies below its tangent plane.
   What is left to sum for each row is then small, so that floats can hold it. */

/* Each array has the components across, in rows of `width`. */
typedef struct {
    ptrdiff_t width;
    double *eta, *value, *bound, *swing;
    /* In bits: the value less the best, the d slopes, and the packed curvature. */
    float *local;
    vd *tile;
} N(expansion);

/* It lies in the scratch, after the tile that every label step may use: see `scratch_size` in simd.pxd. */
INLINE N(expansion) N(expansion_of)(const cmix_choice *choice) {
    ptrdiff_t S = choice->S, width = (choice->K + 7) / 8 * 8;
    double *tile = (double *)cmix_align(choice->scratch), *eta = tile + 32 * (S + choice->K), *value = eta + S * width;
    float *local = (float *)(value + 3 * width);
    return (N(expansion)){width, eta, value, value + width, value + 2 * width, local, (vd *)tile};
}

/* Lay the components side by side, padded with ones that can never win. `label_boxes` needs this done first. */
FUNCTION void N(lay_across)(const cmix_choice *choice) {
    N(expansion) e = N(expansion_of)(choice);
    ptrdiff_t S = choice->S, width = e.width;
    double *eta = e.eta;
    for (ptrdiff_t k = 0; k < width; k++) {
        for (ptrdiff_t s = 0; s < S; s++) eta[s * width + k] = k < choice->K ? choice->eta[k * S + s] : 0;
        eta[k] += k < choice->K ? choice->bias[k] : -1e300;
    }
    for (ptrdiff_t i = 0; i < S * width; i += W)
        *(vh *)(e.local + i) = __builtin_convertvector(*(vd *)(eta + i) * LOG2_E, vh);
}

/* Expand the scores about a box's centre, and pick the components whose bound is within `cut` of the best value.
   `frame` holds T at the centre and then the half-widths. Returns how many, and whether floats will do for them. */
INLINE ptrdiff_t N(screen)(ptrdiff_t d, const N(expansion) *e, const double *frame, double cut, int64_t *picks,
                           int *gentle) {
    ptrdiff_t S = (d + 1) * (d + 2) / 2, width = e->width;
    const double *center = frame + 1, *half = frame + S;
    vd top = N(splat)(-1e300), steep = {0};
    for (ptrdiff_t k = 0; k < width; k += W) {
        vd eta[FEW_STATISTICS], value[2] = {{0}}, rise = {0}, bend = {0};
        UNROLL for (ptrdiff_t s = 0; s < S; s++) value[s % 2] += (eta[s] = *(vd *)(e->eta + s * width + k)) * frame[s];
        UNROLL for (ptrdiff_t j = 0; j < d; j++) {
            vd diagonal = eta[1 + d + j * (j + 3) / 2], slope = eta[1 + j] + diagonal * (2 * center[j]);
            UNROLL for (ptrdiff_t l = 0; l < d; l++)
                if (l != j) slope += eta[1 + d + (l < j ? j * (j + 1) / 2 + l : l * (l + 1) / 2 + j)] * center[l];
            *(vh *)(e->local + (1 + j) * width + k) = __builtin_convertvector(slope * LOG2_E, vh);
            rise += N(larger)(slope, -slope) * half[j];
            bend -= diagonal * (d * half[j] * half[j]);
        }
        top = N(larger)(top, value[0] += value[1]);
        *(vd *)(e->value + k) = value[0];
        *(vd *)(e->bound + k) = value[0] + rise;
        *(vd *)(e->swing + k) = rise + bend;
    }
    double best = top[0];
    UNROLL for (int l = 1; l < W; l++) best = top[l] > best ? top[l] : best;
    int64_t *end = picks;
    for (ptrdiff_t k = 0; k < width; k += W) {
        vl near = (vl)(*(vd *)(e->bound + k) - best > -cut);
        *(vh *)(e->local + k) = __builtin_convertvector((*(vd *)(e->value + k) - best) * LOG2_E, vh);
        steep += (vd)(near & *(vl *)(e->swing + k) & (vl)(*(vd *)(e->swing + k) > MAX_SWING));
        end = N(append_set)(near, k, end);
    }
    *gentle = N(total)(steep) == 0;
    return end - picks;
}

/* Move a box's rows, on scores that are summed from their offsets to its centre. */
INLINE void N(move_by_offsets)(ptrdiff_t d, const cmix_choice *choice, const N(expansion) *e, ptrdiff_t K,
                               const double *center, const double *points, ptrdiff_t stride, ptrdiff_t n,
                               const float *uniforms, int32_t *labels) {
    vf *weights = (vf *)e->tile;
    const int64_t *picks = choice->picks;
    ptrdiff_t width = e->width;
    for (ptrdiff_t i = 0; i < n; i += 2 * TILE) {
        vf offset[CMIX_FEW_DIMENSIONS][V], top[V];
        UNROLL for (int v = 0; v < V; v++) {
            top[v] = N(splat_float)(-1e30f);
            UNROLL for (ptrdiff_t j = 0; j < d; j++) {
                ptrdiff_t at = i + 2 * W * v;
                const double *x = points + j * stride + at;
                offset[j][v] = N(narrow)(N(load)(x, n - at, center[j]) - center[j],
                                         N(load)(x + W, n - at - W, center[j]) - center[j]);
            }
        }
        for (ptrdiff_t k = 0; k < K; k++) {
            const float *own = e->local + picks[k];
            vf sum[V], factor[V];
            UNROLL for (int v = 0; v < V; v++) sum[v] = N(splat_float)(own[0]);
            UNROLL for (ptrdiff_t j = 0; j < d; j++) {
                UNROLL for (int v = 0; v < V; v++) factor[v] = N(splat_float)(own[(1 + j) * width]);
                UNROLL for (ptrdiff_t l = 0; l <= j; l++)
                    UNROLL for (int v = 0; v < V; v++)
                        factor[v] += own[(1 + d + j * (j + 1) / 2 + l) * width] * offset[l][v];
                UNROLL for (int v = 0; v < V; v++) sum[v] += factor[v] * offset[j][v];
            }
            UNROLL for (int v = 0; v < V; v++) top[v] = N(larger_float)(top[v], weights[k * V + v] = sum[v]);
        }
        N(move_tile)(choice, weights, top, K, uniforms + i, n - i, labels + i);
    }
}

/* The same in double precision, on statistics that are made from the points. */
APART void N(move_by_points)(ptrdiff_t d, const cmix_choice *choice, ptrdiff_t K, const double *points,
                             ptrdiff_t stride, ptrdiff_t n, const double *excess, const float *uniforms, vd *tile,
                             int32_t *labels) {
    double T[FEW_STATISTICS * CMIX_BOX_ROWS], *product = T + (1 + d) * n;
    for (ptrdiff_t i = 0; i < n; i++) T[i] = 1;
    for (ptrdiff_t j = 0; j < d; j++) {
        const double *x = memcpy(T + (1 + j) * n, points + j * stride, n * sizeof(double));
        for (ptrdiff_t k = 0; k <= j; k++, product += n)
            for (ptrdiff_t i = 0; i < n; i += W)
                N(store)(product + i, n - i, N(load)(x + i, n - i, 0) * N(load)(T + (1 + k) * n + i, n - i, 0)
                                             + (k == j ? excess[j] : 0));
    }
    N(move_by_statistics)(choice, choice->picks, K, T, n, n, uniforms, tile, labels);
}

INLINE void N(label_boxes_in)(ptrdiff_t d, const cmix_choice *choice, const double *frames, const double *T,
                              ptrdiff_t stride, ptrdiff_t n, const double *excess, int32_t *labels) {
    float uniforms[CMIX_BOX_ROWS], cuts[16];
    N(expansion) e = N(expansion_of)(choice);
    N(lanes) g;
    N(seed_lanes)(&g, choice->seed);
    for (ptrdiff_t box = 0, i = 0; i < n; box++, i += CMIX_BOX_ROWS) {
        ptrdiff_t size = n - i < CMIX_BOX_ROWS ? n - i : CMIX_BOX_ROWS;
        if (box % 16 == 0) N(uniform_floats)(&g, cuts);
        /* The cut is random, so that none is shut out for ever. The more dimensions a box has, the more its bound
           flatters a component. */
        double cut = choice->K > 8 ? (d > 2 ? 3.0 / d : 1.5) / __builtin_sqrtf(cuts[box % 16]) : 1e4;
        int gentle;
        const double *frame = frames + box * (choice->S + d);
        ptrdiff_t K = N(screen)(d, &e, frame, cut, choice->picks, &gentle);
        if (K < 2) continue;
        N(uniforms_for_box)(&g, uniforms);
        if (gentle && (excess || N(sum)(T + i, size) <= size))
            N(move_by_offsets)(d, choice, &e, K, frame + 1, T + stride + i, stride, size, uniforms, labels + i);
        else if (excess)
            N(move_by_points)(d, choice, K, T + stride + i, stride, size, excess, uniforms, e.tile, labels + i);
        else
            N(move_by_statistics)(choice, choice->picks, K, T + i, stride, size, uniforms, e.tile, labels + i);
    }
}

/* Move each of n labelled rows among the components near its box. T is that of `add_points`, and only its points
   are read. Without an `excess` all of it is, because some rows have rejections added to their statistics. */
FUNCTION void N(label_boxes)(ptrdiff_t d, const cmix_choice *choice, const double *frames, const double *T,
                             ptrdiff_t stride, ptrdiff_t n, const double *excess, int32_t *labels) {
    BY_FEW_DIMENSIONS(N(label_boxes_in), d, choice, frames, T, stride, n, excess, labels);
}
