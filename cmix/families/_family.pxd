from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.families.kernel cimport FamilyKernel
from cmix.numerics.buffers cimport Doubles


cdef class Family(FamilyKernel):
    cdef public bint discrete
    cdef public double lower, upper
    cdef readonly bint compiled
    cdef readonly Py_ssize_t n_hyper
    cdef Doubles hyper, points
    # A point's `width` columns are its `dim` values and then its covariates. Those are read, and never drawn: they
    # must be in place before a draw. `typical` is one row of them.
    cdef readonly Py_ssize_t n_covariates
    cdef Doubles typical
    cdef readonly bint learns_slopes

    cdef inline Py_ssize_t width(self) noexcept nogil:
        return self.dim + self.n_covariates

    cdef void fill_typical(self, double* x, Py_ssize_t n) noexcept nogil

    # The contract for k components at once.
    cdef int natural_many(self, const double* theta, Py_ssize_t k, double* out) except -1 nogil
    cdef int update_many(self, const double* totals, Py_ssize_t k, double* theta,
                         bitgen_t* rng) except -1 nogil
    cdef int draw_many(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                       double* out, bitgen_t* rng) except -1 nogil
    cdef int log_marginal_many(self, const double* totals, Py_ssize_t k, double* out) except -1 nogil

    # Refinements, each with a default that serves any family.
    cdef int observed_statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil
    cdef int linear_statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil
    cdef int relax_many(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except -1 nogil
    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil
    cdef int hyper_changed(self) except -1 nogil
    cdef int moments(self, const double* theta, double* mean, double* sd) except -1 nogil

    # For a family that `learns_slopes`.
    cdef int update_shared(self, const double* totals, Py_ssize_t k, double* theta, bint relax,
                           bitgen_t* rng) except -1 nogil
    cdef double walk_slopes(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except? -1 nogil


cdef class Proposer:
    cdef Family family

    cdef int propose(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                     double* out, bitgen_t* rng) except -1 nogil
    cdef bint add_rejected(self, const double* x, const double* accepted, const int64_t* counts, Py_ssize_t k,
                           Py_ssize_t n, double* totals) noexcept nogil
    cdef int spread(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                    double* out, bitgen_t* rng) except -1 nogil


cdef class Predictive:
    cdef Family family
    cdef Py_ssize_t n_cache
    cdef Doubles sums, marginals

    cdef int prepare(self, const double* totals, double* cache) except -1 nogil
    cdef int predict(self, const double* items, Py_ssize_t m, const double* totals, const double* caches,
                     Py_ssize_t k, double* out) except -1 nogil


cdef class DistributionFunction:
    cdef bint discrete

    cdef void hold(self, const double* covariates) noexcept nogil
    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil
    cdef int log_betweens(self, const double* theta, const double* lower, const double* upper, Py_ssize_t n,
                          double* out) except -1 nogil
    cdef double quantile_between(self, const double* theta, double lower, double upper,
                                 double u) except? -1 nogil
    cdef double draw_between(self, const double* theta, double lower, double upper, bitgen_t* rng) except? -1 nogil


cdef class CellSampler:
    cdef void hold(self, const double* covariates) noexcept nogil
    cdef int sample(self, const double* theta, const double* lower, const double* upper, const double* u,
                    Py_ssize_t m, double* x, double* log_weight) except -1 nogil


cdef class Coordinates:
    cdef readonly Py_ssize_t size

    cdef void to_free(self, const double* theta, double* u) noexcept nogil
    cdef double from_free(self, const double* u, double* theta) except? -1 nogil
