from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport Predictive
from cmix.kernels.mixture.components cimport Components
from cmix.kernels.mixture.weights cimport WeightPrior
from cmix.numerics.buffers cimport Doubles, Integers


cdef class Restaurant:
    cdef Components components
    cdef WeightPrior weight_prior
    cdef Predictive predictive
    cdef Py_ssize_t n_tables
    # The occupied clusters side by side, then one empty one that stands for a new cluster.
    cdef Doubles totals, caches, scores, item, saved
    cdef Integers slot_of, table_of

    cdef int seat_all(self, const double* T, Py_ssize_t n, int32_t* labels, bitgen_t* rng) except -1 nogil
    cdef int lay_tables(self) except -1 nogil
    cdef int add_empty_table(self) except -1 nogil
    cdef int close(self, Py_ssize_t table) except -1 nogil
    cdef int shift(self, Py_ssize_t table, double sign) except -1 nogil
    cdef Py_ssize_t choose(self, bitgen_t* rng) except -1 nogil
