from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint64_t


cdef extern from "simd_routines.h" nogil:
    ctypedef struct Routines "cmix_routines":
        void exps(double* x, ptrdiff_t n) nogil
        void logs(double* x, ptrdiff_t n) nogil
        void sigmoids(int logistic, const double* x, ptrdiff_t n, double location, double slope,
                      double* out) nogil
        double log_sigmoid_sum(int logistic, const double* x, ptrdiff_t n, double location,
                               double slope) nogil
        void normals(uint64_t seed, double* out, ptrdiff_t n) nogil
        void affine(const double* theta, const double* center, const double* scale, ptrdiff_t d,
                    double* x, ptrdiff_t n, ptrdiff_t stride) nogil
        void quadratic(const double* x, ptrdiff_t n, ptrdiff_t d, const double* center, const double* scale,
                       double* out) nogil
        void within(const double* x, ptrdiff_t n, ptrdiff_t d, const double* lower, const double* upper,
                    double* out) nogil
        double sum(const double* x, ptrdiff_t n) nogil
        void add_sums(const double* T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, double* totals) nogil
        void draw_labels(const double* T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const double* eta,
                         const double* bias, const int64_t* slots, const int64_t* picks, ptrdiff_t K, int relax,
                         uint64_t seed, double* scratch, int32_t* labels) nogil
        void bound_scores(const double* eta, ptrdiff_t K, ptrdiff_t S, const double* probes, ptrdiff_t d,
                          double* out) nogil
        void add_rows(const double* T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const int32_t* labels,
                      double* totals) nogil
        void log_mixture(const double* T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const double* eta,
                         const double* bias, ptrdiff_t K, double* scratch, double* out) nogil
        void add_shares(const double* T, ptrdiff_t stride, ptrdiff_t n, ptrdiff_t S, const double* eta,
                        const double* bias, ptrdiff_t K, const int64_t* column, double* scratch,
                        double* out) nogil

cdef Routines simd


cdef inline Py_ssize_t scratch_size(Py_ssize_t S, Py_ssize_t K) noexcept nogil:
    """The doubles that a mixture routine needs for its widest tile, with room to align it."""
    return 32 * (S + K) + 8
