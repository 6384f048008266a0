from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport DistributionFunction, Family
from cmix.numerics.buffers cimport Doubles, Integers


cdef struct Entry:
    double row, slot, count


cdef class Tally:
    cdef Doubles entries
    cdef Py_ssize_t size

    cdef int append(self, Py_ssize_t row, Py_ssize_t slot, double count) except -1 nogil
    cdef void keep_inactive(self, const double* weight, double sign, double* by_row) noexcept nogil
    cdef object array(self)
    cdef int assign(self, table, Py_ssize_t n_rows, Py_ssize_t n_slots) except -1


cdef class IntervalTotals:
    cdef Family family
    cdef DistributionFunction distribution
    cdef const double* theta
    cdef double* totals
    cdef Py_ssize_t n
    cdef Doubles eta, x, copies, T, nodes, node_weights

    cdef int begin(self, const double* theta, double* totals) except -1 nogil
    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil
    cdef int draw(self, double lower, double upper, int64_t count, bitgen_t* rng) except -1 nogil
    cdef int finish(self) except -1 nogil


cdef class CountedRows:
    cdef Family family
    cdef IntervalTotals intervals
    cdef Tally tally
    cdef Py_ssize_t n_exact, n
    cdef Doubles T, lower, upper, counts, free, packed, eta, scores, chances
    cdef Integers active, order, starts

    cdef int share(self, const double* theta, const double* weight, Py_ssize_t k, double* totals,
                   double* n_observed, bitgen_t* rng) except -1 nogil

cdef void share_copies(bitgen_t* rng, int64_t n, double* weight, Py_ssize_t k, double* scratch) noexcept nogil
