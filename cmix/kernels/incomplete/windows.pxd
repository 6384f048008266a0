from cmix.kernels.incomplete.counted cimport IntervalTotals, Tally
from cmix.kernels.rejection cimport Imputer
from cmix.numerics.buffers cimport Doubles, Integers


cdef class WindowedImputer(Imputer):
    cdef IntervalTotals intervals
    cdef Tally tally
    cdef Py_ssize_t n_groups
    cdef bint noisy
    cdef double patience, allowed
    # For each group.
    cdef Doubles lower, upper, root, sizes, needed, proposed, found, exposure
    cdef Doubles by_lower, by_upper
    cdef Integers waiting, planned
    # For each proposal of a batch, and for each slot.
    cdef Doubles y, noise, held
    cdef Integers place, slot, touched

    cdef int count_needed(self, const double* weight) except -1 nogil
    cdef int log_parts(self, const double* theta, double weight, double* out) except -1 nogil
