/* One instruction set's routines and their table. simd.h describes the set in macros, which this uses up. */
#include "simd_math.h"
#ifdef CMIX_OWN_ROUTINES
#include CMIX_OWN_ROUTINES
#else
#include "simd_terms.h"
#include "simd_random.h"
#include "simd_totals.h"
#include "simd_precisions.h"
#include "simd_wishart.h"
#include "simd_mixture.h"
#include "simd_labels.h"
#include "simd_boxes.h"
#include "simd_measured.h"

static const cmix_routines N(routines) = {
    N(exps), N(logs), N(sigmoids), N(log_sigmoid_sum), N(log_normal_betweens), N(log_sums),
    N(ratios), N(add_times), N(sum_of_quotients), N(log_product),
    N(standardise), N(quadratic), N(within), N(sum), N(dot), N(scores), N(normals), N(affine), N(propose_normals),
    N(copy_points), N(gather_points), N(find_zeros), N(find_label),
    N(add_sums), N(add_rows), N(add_points), N(add_moments),
    N(naturals), N(pool), N(wishart_posteriors), N(wishart_variates), N(wishart_draws),
    N(log_mixture), N(add_shares), N(draw_labels), N(lay_across), N(label_boxes),
    N(measured_scores), N(measured_draws),
};
#endif

#undef TILE
#undef vd
#undef vl
#undef vu
#undef vf
#undef vi
#undef vw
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
#undef FRACTION
#undef SCALE_BY_FLOOR
#undef WIDEN
#undef COMPRESS
#undef WHERE_EQUAL
