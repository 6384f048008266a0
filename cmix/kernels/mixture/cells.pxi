"""The likelihood of rows in one dimension, with their labels, their bins' values and their rejections integrated out.

It is a product of *terms*, each a sum over the active components that is raised to a power:

    a cell, which is a value or a bin:  (sum of w_k P_k(cell)) ^ its copies
    a stratum:                          (the inactive weight + sum of w_k P_k(window)) ^ -(the acceptances it needs)

What inactive components hold is conditioned on. So are the values of latent rows, which are cells like exact ones.
"""

from libc.math cimport log, sqrt
from libc.stdint cimport int64_t

from cmix.families._family cimport Family
from cmix.kernels.incomplete.rows cimport UNLABELLED, CountedRows, IntervalTotals, StratifiedImputer
from cmix.numerics.buffers cimport Doubles, Integers, copy, total_of
from cmix.numerics.simd cimport simd

import numpy as np

# Stands for the log of 0, where differences and products of such logs must stay finite.
cdef double LOG_NOTHING = -1e30


cdef class CellLikelihood:
    """The terms are the labelled rows, the counted rows, and then the strata. `stratum` is that of each cell."""

    cdef Family family
    cdef LabelledRows rows
    cdef CountedRows counted
    cdef StratifiedImputer strata
    cdef IntervalTotals intervals
    cdef Py_ssize_t n_cells, n_terms
    # For each term: its power, and the log of what inactive components add to it.
    cdef Doubles power, log_inactive
    # For each cell: the square root of its copies, and the term of its stratum.
    cdef Doubles root
    cdef Integers divisor
    cdef Doubles eta

    def __init__(self, LabelledRows rows not None, CountedRows counted, StratifiedImputer strata, stratum):
        self.family, self.rows, self.counted, self.strata = rows.family, rows, counted, strata
        self.intervals = IntervalTotals(self.family, False)
        self.n_cells = rows.n + (0 if counted is None else counted.n)
        self.n_terms = self.n_cells + (0 if strata is None else strata.n_strata)
        self.power, self.log_inactive = Doubles(np.zeros(self.n_terms)), Doubles(np.full(self.n_terms, LOG_NOTHING))
        self.root, self.divisor = Doubles(np.zeros(self.n_cells)), Integers()
        self.eta = Doubles(np.zeros(self.family.n_statistics))
        if strata is not None:
            for i in range(self.n_cells):
                self.divisor.reserve(self.n_cells)[i] = self.n_cells + stratum[i]

    cdef int release(self, const double* weight, Py_ssize_t n_slots) except -1 nogil:
        """Take the labels and the tallies from the components that have a `weight`, and find the terms' powers."""
        cdef Py_ssize_t i
        for i in range(self.rows.n):
            self.power.data[i] = self.rows.labels[i] == UNLABELLED or weight[self.rows.labels[i]] > 0
            if self.power.data[i]:
                self.rows.labels[i] = UNLABELLED
        if self.counted is not None:
            copy(self.power.data + self.rows.n, self.counted.counts.data, self.counted.n)
            self.counted.tally.keep_inactive(weight, -1, self.power.data + self.rows.n)
        for i in range(self.n_cells):
            self.root.data[i] = sqrt(self.power.data[i])
        if self.strata is None:
            return 0
        self.strata.count_needed(weight)
        cdef double log_inactive = max(log(max(1 - total_of(weight, n_slots), 0)), LOG_NOTHING)
        for i in range(self.n_cells, self.n_terms):
            self.power.data[i], self.log_inactive.data[i] = -self.strata.needed.data[i - self.n_cells], log_inactive
        return 0

    cdef int log_chances(self, const double* theta, double* out) except -1 nogil:
        """log P(cell) and log P(window) under one component, for every term."""
        cdef Py_ssize_t S = self.family.n_statistics, n_exact
        self.family.natural_many(theta, 1, self.eta.data)
        simd.scores(self.rows.T, self.rows.n, S, self.eta.data, out)
        if self.counted is not None:
            n_exact = self.counted.n_exact
            simd.scores(self.counted.T.data, n_exact, S, self.eta.data, out + self.rows.n)
            self.score_intervals(theta, self.counted.lower.data, self.counted.upper.data, self.counted.n - n_exact,
                                 out + self.rows.n + n_exact)
        if self.strata is not None:
            self.score_intervals(theta, self.strata.lower.data, self.strata.upper.data, self.strata.n_strata,
                                 out + self.n_cells)
        return 0

    cdef int score_intervals(self, const double* theta, const double* lower, const double* upper, Py_ssize_t n,
                             double* out) except -1 nogil:
        cdef Py_ssize_t i
        self.intervals.log_betweens(theta, lower, upper, NULL, n, out)
        for i in range(n):
            out[i] = max(out[i], LOG_NOTHING)
        return 0

    cdef double log_likelihood(self, const double* log_terms) noexcept nogil:
        return simd.dot(self.power.data, log_terms, self.n_terms)

    cdef void standardise(self, const double* log_terms, double* out) noexcept nogil:
        """Each cell's log probability within its window, in units of its sampling error. This is linear."""
        cdef const int64_t* divisor = self.divisor.data
        cdef Py_ssize_t i
        for i in range(self.n_cells):
            out[i] = self.root.data[i] * (log_terms[i] - (0 if self.strata is None else log_terms[divisor[i]]))
