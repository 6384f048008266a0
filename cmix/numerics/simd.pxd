from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint64_t


cdef extern from "simd_routines.h" nogil:
    enum:
        BOX "CMIX_BOX_ROWS"
        FEW_DIMENSIONS "CMIX_FEW_DIMENSIONS"
        BATCH "CMIX_BATCH"

    ctypedef struct Choice "cmix_choice":
        ptrdiff_t S, K
        const double* eta
        const double* bias
        const int64_t* slots
        int relax
        uint64_t seed
        int64_t* picks
        double* scratch

    ctypedef struct Measured "cmix_measured":
        ptrdiff_t d, n, stride
        const double* y
        const double* known
        const double* rounded
        const double* error
        const double* root

    ctypedef struct Routines "cmix_routines":
        void exps(double* x, ptrdiff_t n) nogil
        void logs(double* x, ptrdiff_t n) nogil
        void sigmoids(int logistic, const double* x, ptrdiff_t n, double location, double slope,
                      double* out) nogil
        double log_sigmoid_sum(int logistic, const double* x, ptrdiff_t n, double location,
                               double slope) nogil
        void log_normal_betweens(const double* lower, const double* upper, ptrdiff_t n, double mean, double sd,
                                 double* out) nogil
        void log_sums(const double* first, const double* table, const double* bias, ptrdiff_t K, ptrdiff_t n,
                      double* out) nogil
        void ratios(const double* log_parts, const double* log_unit, ptrdiff_t n, double* out) nogil
        bint add_times(const double* sums, double weight, const double* parts, ptrdiff_t n, double* out) nogil
        double sum_of_quotients(const double* a, const double* b, ptrdiff_t n) nogil
        double log_product(const double* first, double scale, const double* second, const double* power,
                           ptrdiff_t n) nogil
        void normals(uint64_t seed, double* out, ptrdiff_t n) nogil
        void affine(const double* theta, const double* center, const double* scale, ptrdiff_t d,
                    double* x, ptrdiff_t n, ptrdiff_t stride) nogil
        void standardise(const double* x, ptrdiff_t n, ptrdiff_t d, const double* center, const double* scale,
                         double* y) nogil
        void quadratic(const double* x, ptrdiff_t n, ptrdiff_t d, const double* center, const double* scale,
                       double* out) nogil
        void within(const double* x, ptrdiff_t n, ptrdiff_t d, const double* lower, const double* upper,
                    double* out) nogil
        double sum(const double* x, ptrdiff_t n) nogil
        double dot(const double* a, const double* b, ptrdiff_t n) nogil
        void scores(const double* T, ptrdiff_t n, ptrdiff_t S, const double* eta, double* out) nogil
        void add_sums(const double* T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, double* totals) nogil
        void propose_normals(ptrdiff_t d, uint64_t seed, const double* theta, const int64_t* counts, ptrdiff_t n,
                             const double* center, const double* scale, double* x) nogil
        void copy_points(ptrdiff_t d, const double* x, ptrdiff_t n, const int64_t* picked, ptrdiff_t n_picked,
                         double* out) nogil
        void gather_points(ptrdiff_t d, const double* points, const int64_t* picked, ptrdiff_t n, double* x) nogil
        ptrdiff_t find_zeros(const double* x, ptrdiff_t n, int64_t first, int64_t* out) nogil
        ptrdiff_t find_label(const int32_t* labels, ptrdiff_t n, int32_t label, int64_t first, int64_t* out) nogil
        void add_moments(ptrdiff_t d, const double* x, const double* accepted, ptrdiff_t n, const int64_t* counts,
                         ptrdiff_t K, const double* center, const double* scale, double* totals) nogil
        void draw_labels(const Choice* choice, const double* T, ptrdiff_t stride, ptrdiff_t n,
                         int32_t* labels) nogil
        void lay_across(const Choice* choice) nogil
        void label_boxes(ptrdiff_t d, const Choice* choice, const double* frames, const double* T,
                         ptrdiff_t stride, ptrdiff_t n, const double* excess, int32_t* labels) nogil
        void add_rows(const double* T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const int32_t* labels,
                      double* totals) nogil
        void add_points(ptrdiff_t d, const double* T, ptrdiff_t stride, ptrdiff_t n, const double* excess,
                        const int32_t* labels, double* totals) nogil
        void naturals(ptrdiff_t d, const double* theta, ptrdiff_t K, double log_constant, double* scratch,
                      double* eta) nogil
        void pool(ptrdiff_t d, const double* theta, ptrdiff_t K, const double* center, double* scratch,
                  double* out) nogil
        bint wishart_posteriors(ptrdiff_t d, const double* prior, double kappa, const double* totals, ptrdiff_t K,
                                double* scratch, double* out) nogil
        void wishart_variates(ptrdiff_t d, const double* posteriors, const double* theta, ptrdiff_t K,
                              double* scratch, double* out) nogil
        void wishart_draws(ptrdiff_t d, const double* posteriors, const double* variates, ptrdiff_t K,
                           double* scratch, double* theta) nogil
        void log_mixture(const double* T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const double* eta,
                         const double* bias, ptrdiff_t K, double* scratch, double* out) nogil
        void add_shares(const double* T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const double* eta,
                        const double* bias, ptrdiff_t K, const int64_t* column, double* scratch,
                        double* out) nogil
        void measured_scores(const Measured* rows, const double* table, ptrdiff_t K, double* scratch,
                             double* out) nogil
        void measured_draws(const Measured* rows, const double* table, ptrdiff_t K, double* scratch,
                            double* chosen, double* x, double* y) nogil

cdef Routines simd


cdef inline Py_ssize_t scratch_size(Py_ssize_t S, Py_ssize_t K) noexcept nogil:
    """The doubles that a mixture routine needs for its widest tile, with room to align it."""
    return 32 * (S + K) + 8


cdef inline Py_ssize_t box_scratch_size(Py_ssize_t S, Py_ssize_t K) noexcept nogil:
    """The same for `label_boxes`, which also lays the components out across."""
    return scratch_size(S, K) + (2 * S + 3) * (K + 8)


cdef inline Py_ssize_t inverse_scratch_size(Py_ssize_t P) noexcept nogil:
    """The same for `naturals` and `pool`, where a component has P parameters."""
    return 8 * (4 * P + 5)


cdef inline Py_ssize_t measured_scratch_size(Py_ssize_t d, Py_ssize_t K) noexcept nogil:
    """The same for `measured_scores` and `measured_draws`."""
    cdef Py_ssize_t P = (d * (d + 1)) >> 1
    return 8 * (6 * d + 4 * P + 2 + K * (P + 2))
