from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport Family, Proposer
from cmix.kernels.incomplete.measured cimport MeasuredRows
from cmix.numerics.buffers cimport Doubles, Integers


cdef class LatentRows:
    cdef Family family
    cdef Proposer proposer
    cdef Selector selector
    cdef MeasuredRows measured
    cdef readonly object statistics
    cdef double* T
    # The latent rows, all the rows, and the columns.
    cdef Py_ssize_t m, n, d
    cdef bint on_measured
    # By column, for each latent row: its values, the ends of their cells, and its error.
    cdef Doubles x, y, x_lower, x_upper, y_lower, y_upper, noisy, root
    cdef Doubles fixed, rounded, excess, unit, whole
    # For each latent row, the moves that it takes.
    cdef Integers moves
    # For each slot.
    cdef Doubles eta, packed
    cdef Integers listed, counts
    # The rows in hand, and a trial value and a slot for each.
    cdef Integers rows, slots, entries
    cdef Doubles trial_x, trial_y, trial_T, value, chance, level, low, high, offset, fresh
    # The sweep in hand.
    cdef const double* parameters
    cdef int32_t* labels

    cdef int move(self, const double* theta, const double* weight, Py_ssize_t k, const double* parameters,
                  int32_t* labels, bitgen_t* rng) except -1 nogil
    cdef int write_statistics(self) except -1 nogil
    cdef int write_selected(self, Doubles out) except -1 nogil
