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
from cmix.numerics.buffers cimport Doubles, Integers, clear, copy, total_of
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
    cdef Doubles eta, shares

    def __init__(self, LabelledRows rows not None, CountedRows counted, StratifiedImputer strata, stratum):
        self.family, self.rows, self.counted, self.strata = rows.family, rows, counted, strata
        self.intervals = IntervalTotals(self.family, False)
        self.n_cells = rows.n + (0 if counted is None else counted.n)
        self.n_terms = self.n_cells + (0 if strata is None else strata.n_strata)
        self.power, self.log_inactive = Doubles(np.zeros(self.n_terms)), Doubles(np.full(self.n_terms, LOG_NOTHING))
        self.root, self.divisor = Doubles(np.zeros(self.n_cells)), Integers()
        self.eta, self.shares = Doubles(np.zeros(self.family.n_statistics)), Doubles(np.zeros(self.n_cells))
        if strata is not None:
            for i in range(self.n_cells):
                self.divisor.reserve(self.n_cells)[i] = self.n_cells + stratum[i]

    cdef int release(self, const double* weight, Py_ssize_t n_slots) except -1 nogil:
        """Take the labels and the tallies from the components that have a `weight`, and find the terms' powers."""
        cdef Py_ssize_t i
        for i in range(self.rows.n):
            self.power.data[i] = weight[self.rows.labels[i]] > 0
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

    cdef double expected_copies(self, const double* log_chances, double weight, const double* log_terms) noexcept nogil:
        """How many copies a component would be given."""
        clear(self.shares.data, self.n_cells)
        simd.add_exps(self.shares.data, weight, log_chances, log_terms, self.n_cells, self.shares.data)
        return simd.dot(self.power.data, self.shares.data, self.n_cells)

    cdef void standardise(self, const double* log_terms, double* out) noexcept nogil:
        """Each cell's log probability within its window, in units of its sampling error. This is linear."""
        cdef const int64_t* divisor = self.divisor.data
        cdef Py_ssize_t i
        for i in range(self.n_cells):
            out[i] = self.root.data[i] * (log_terms[i] - (0 if self.strata is None else log_terms[divisor[i]]))


cdef class RunningLikelihood:
    """The same up to a constant, while components come and go, at a cost that does not follow their number.

    Each term is held in units of its value at the start, as `inactive` + `scale` * `active`. A `trial` may take the
    place of `active`. A component counts for at most e^600 of those units, which only an absurd state can reach.
    """

    cdef CellLikelihood cells
    cdef Doubles log_unit, inactive, active, trial
    cdef double scale, present, trial_scale, proposed

    def __init__(self, CellLikelihood cells not None):
        self.cells = cells
        self.log_unit, self.inactive, self.active, self.trial = [Doubles(np.zeros(cells.n_terms)) for _ in range(4)]

    cdef void begin(self, const double* log_terms, const double* log_chances, const double* weight,
                    Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t n = self.cells.n_terms, i
        copy(self.log_unit.data, log_terms, n)
        for i in range(n):
            self.inactive.data[i] = self.cells.log_inactive.data[i] - log_terms[i]
        simd.exps(self.inactive.data, n)
        self.scale = 1
        self.add_up(log_chances, weight, k, -1)
        self.gain(1)
        self.accept()

    cdef bint add(self, const double* log_chances, double weight) noexcept nogil:
        """Try one more component, or with a negative weight one fewer. False if that needs `add_up` instead."""
        return simd.add_exps(self.active.data, weight / self.scale, log_chances, self.log_unit.data,
                             self.cells.n_terms, self.trial.data)

    cdef void add_up(self, const double* log_chances, const double* weight, Py_ssize_t k,
                     Py_ssize_t left_out) noexcept nogil:
        """Try these components, summed afresh."""
        cdef Py_ssize_t n = self.cells.n_terms, c
        clear(self.trial.data, n)
        for c in range(k):
            if c != left_out:
                simd.add_exps(self.trial.data, weight[c] / self.scale, log_chances + c * n, self.log_unit.data, n,
                              self.trial.data)

    cdef double gain(self, double factor) noexcept nogil:
        """What the trial adds to the log likelihood, once all of its weights have been multiplied by a factor."""
        self.trial_scale = factor * self.scale
        self.proposed = simd.log_product(self.inactive.data, self.trial_scale, self.trial.data, self.cells.power.data,
                                         self.cells.n_terms)
        return self.proposed - self.present

    cdef void accept(self) noexcept nogil:
        copy(self.active.data, self.trial.data, self.cells.n_terms)
        self.scale, self.present = self.trial_scale, self.proposed
