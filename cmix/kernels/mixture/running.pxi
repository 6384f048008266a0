"""The likelihood of cells.pxi while components come, go and move, from a table of their chances."""

from cmix.numerics.buffers cimport Doubles, Integers, clear, copy
from cmix.numerics.simd cimport simd

import numpy as np


cdef class RunningLikelihood:
    """It is known up to a constant. With a `depth` it includes the density of the level, which the masses set.

    Each term is held in units of its value at the start, as `inactive` + `scale` * `active`. A `trial` may take the
    place of `active`. A component counts for at most e^600 of those units, which only an absurd state can reach.
    """

    cdef CellLikelihood cells
    cdef Depth depth
    # `places` has the row of each component's chances in `table`. A trial exchanges the first few with `spares`.
    cdef Doubles table
    cdef Integers places, spares
    cdef Py_ssize_t n_places, n_spares, n_proposed
    cdef Doubles log_unit, inactive, active, trial, scratch
    # Each stratum's rows over its unit.
    cdef Doubles sizes
    cdef double scale, present, trial_scale, proposed

    def __init__(self, CellLikelihood cells not None, Depth depth):
        self.cells, self.depth = cells, depth
        self.table, self.places, self.spares, self.scratch = Doubles(), Integers(), Integers(), Doubles()
        self.log_unit, self.inactive, self.active, self.trial = [Doubles(np.zeros(cells.n_terms)) for _ in range(4)]
        self.sizes = Doubles(np.zeros(cells.n_terms - cells.n_cells))

    cdef int reserve(self, Py_ssize_t k) except -1 nogil:
        """Room for k components."""
        while self.n_places < k:
            self.places.reserve(k)[self.n_places] = self.new_row()
            self.n_places += 1
        return 0

    cdef Py_ssize_t new_row(self) except -1 nogil:
        cdef Py_ssize_t n_rows = self.n_places + self.n_spares
        self.table.reserve((n_rows + 1) * self.cells.n_terms)
        return n_rows

    cdef int begin(self, const double* log_chances, const double* weight, Py_ssize_t k) except -1 nogil:
        cdef Py_ssize_t n = self.cells.n_terms, n_cells = self.cells.n_cells, c
        cdef double* log_weight = self.scratch.reserve(max(k, n))
        copy(log_weight, weight, k)
        simd.logs(log_weight, k)
        simd.log_sums(self.cells.log_inactive.data, log_chances, log_weight, k, n, self.log_unit.data)
        simd.ratios(self.cells.log_inactive.data, self.log_unit.data, n, self.inactive.data)
        if self.depth is not None:
            simd.ratios(self.depth.log_sizes.data, self.log_unit.data + n_cells, n - n_cells, self.sizes.data)
        for c in range(k):
            self.set_row(c, log_chances + c * n)
        self.refresh(weight, k)
        return 0

    cdef inline double* row(self, Py_ssize_t c) noexcept nogil:
        return self.table.data + self.places.data[c] * self.cells.n_terms

    cdef void set_row(self, Py_ssize_t c, const double* log_chances) noexcept nogil:
        simd.ratios(log_chances, self.log_unit.data, self.cells.n_terms, self.row(c))

    cdef int propose_rows(self, const double* log_chances, Py_ssize_t m) except -1 nogil:
        """The same for the first m components, unless the trial is undone."""
        cdef Py_ssize_t c
        while self.n_spares < m:
            self.spares.reserve(m)[self.n_spares] = self.new_row()
            self.n_spares += 1
        self.n_proposed = m
        self.exchange_spares()
        for c in range(m):
            self.set_row(c, log_chances + c * self.cells.n_terms)
        return 0

    cdef void exchange_spares(self) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.n_proposed):
            self.places.data[c], self.spares.data[c] = self.spares.data[c], self.places.data[c]

    cdef void swap_rows(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        self.places.data[a], self.places.data[b] = self.places.data[b], self.places.data[a]

    cdef void refresh(self, const double* weight, Py_ssize_t k) noexcept nogil:
        """Sum the k components afresh, so that rounding errors do not build up."""
        self.scale = 1
        self.add_up(weight, 0, k, -1)
        self.gain(1)
        self.accept()

    cdef bint add(self, Py_ssize_t c, double weight) noexcept nogil:
        """Try one more component, or with a negative weight one fewer. False if that needs `add_up` instead."""
        return simd.add_times(self.active.data, weight / self.scale, self.row(c), self.cells.n_terms, self.trial.data)

    cdef void add_up(self, const double* weight, Py_ssize_t first, Py_ssize_t k, Py_ssize_t left_out) noexcept nogil:
        """Try the components from `first` up to k."""
        cdef Py_ssize_t n = self.cells.n_terms, c
        clear(self.trial.data, n)
        for c in range(first, k):
            if c != left_out:
                simd.add_times(self.trial.data, weight[c] / self.scale, self.row(c), n, self.trial.data)

    cdef double gain(self, double factor) noexcept nogil:
        """What the trial adds to the log likelihood, once all of its weights have been multiplied by a factor."""
        cdef Py_ssize_t n = self.cells.n_terms, n_cells = self.cells.n_cells
        cdef double proposals
        self.trial_scale = factor * self.scale
        self.proposed = simd.log_product(self.inactive.data, self.trial_scale, self.trial.data, self.cells.power.data,
                                         n)
        if self.depth is not None:
            proposals = simd.sum_of_quotients(self.sizes.data, self.trial.data + n_cells, n - n_cells)
            self.proposed += self.depth.log_density(proposals / self.trial_scale)
        return self.proposed - self.present

    cdef void accept(self) noexcept nogil:
        copy(self.active.data, self.trial.data, self.cells.n_terms)
        self.scale, self.present, self.n_proposed = self.trial_scale, self.proposed, 0

    cdef void undo(self) noexcept nogil:
        """Make the trial the present state again."""
        self.exchange_spares()
        self.n_proposed = 0
        copy(self.trial.data, self.active.data, self.cells.n_terms)

    cdef inline double trial_term(self, Py_ssize_t i) noexcept nogil:
        return max(self.inactive.data[i] + self.scale * self.trial.data[i], 1e-300)

    cdef void log_terms_from(self, Py_ssize_t first, const double* weight, Py_ssize_t k, double* out) noexcept nogil:
        """What the inactive components and the active ones from `first` on add to each term, as in cells.pxi."""
        cdef Py_ssize_t n = self.cells.n_terms, i
        self.add_up(weight, first, k, -1)
        for i in range(n):
            out[i] = self.trial_term(i)
        self.undo()
        simd.logs(out, n)
        for i in range(n):
            out[i] += self.log_unit.data[i]

    cdef void expected_copies(self, const double* weight, Py_ssize_t k, double* out) noexcept nogil:
        """How many copies each of the trial's k components would be given."""
        cdef Py_ssize_t n_cells = self.cells.n_cells, i, c
        for i in range(n_cells):
            self.scratch.data[i] = self.cells.power.data[i] / self.trial_term(i)
        for c in range(k):
            out[c] = weight[c] * simd.dot(self.scratch.data, self.row(c), n_cells)
