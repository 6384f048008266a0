from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport Predictive
from cmix.kernels.mixture.components cimport Components
from cmix.kernels.rejection cimport Imputer
from cmix.kernels.mixture.weights cimport WeightPrior
from cmix.numerics.buffers cimport Doubles, Integers


cdef class SplitMerge:
    cdef Components components
    cdef WeightPrior weight_prior
    cdef Predictive predictive
    cdef Imputer imputer
    cdef const double* T
    cdef int32_t* labels
    cdef Py_ssize_t n, n_items
    # The items in play: a row's index, or n plus a kept rejection's.
    cdef Integers who, side, others
    cdef Doubles items, x, x_T, pair, caches, scores, totals, closeness

    cdef int attempt(self, const double* T, Py_ssize_t n, int32_t* labels, bitgen_t* rng) except -1 nogil
    cdef int try_split(self, Py_ssize_t a, Py_ssize_t n_occupied, bitgen_t* rng) except -1 nogil
    cdef int try_merge(self, Py_ssize_t a, Py_ssize_t n_occupied, bitgen_t* rng) except -1 nogil
    cdef double log_odds(self, Py_ssize_t a, Py_ssize_t b, Py_ssize_t n_occupied) except? -1 nogil
    cdef double weigh_partners(self, Py_ssize_t a, Py_ssize_t b) except -1 nogil
    cdef int list_items(self, Py_ssize_t slot, int side) except -1 nogil
    cdef void swap(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil
    cdef int load_items(self, Py_ssize_t start, Py_ssize_t stop) except -1 nogil
    cdef double allocate(self, bint forced, double floor, bitgen_t* rng) except? -1 nogil
    cdef int commit(self, Py_ssize_t a, Py_ssize_t b, bitgen_t* rng) except -1 nogil
