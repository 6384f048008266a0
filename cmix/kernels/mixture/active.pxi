"""The active components as the collapsed moves see them: a list, with each one's weight and its chances."""

from libc.stdint cimport int64_t

from cmix.numerics.buffers cimport Doubles, copy

import numpy as np


cdef class ActiveComponents:
    """There are k, whose slots `components.active` lists. They keep their total weight, and each stays above the level.

    A move puts its proposal on `trial`, and then either has `running` accept it or calls `undo`.
    """

    cdef Components components
    cdef Weights weights
    cdef RunningLikelihood running
    cdef Py_ssize_t k
    cdef Doubles weight, copies, log_chances
    # The weights before a trial.
    cdef Doubles former

    def __init__(self, Components components not None, Weights weights not None, RunningLikelihood running not None):
        self.components, self.weights, self.running = components, weights, running
        self.weight, self.copies, self.former = Doubles(), Doubles(), Doubles()
        self.log_chances = Doubles(np.zeros(running.cells.n_terms))

    cdef int begin(self, const double* log_chances) except -1 nogil:
        """Take their points from them. `log_chances` has a row for each."""
        cdef Py_ssize_t c
        self.running.cells.release(self.weights.active.data, self.weights.n_slots)
        self.components.totals.forget_rejections(self.weights.active.data)
        self.resize(self.components.n_active)
        for c in range(self.k):
            self.components.totals.counts.data[self.components.active.data[c]] = 0
            self.weight.data[c] = self.weights.active.data[self.components.active.data[c]]
        return self.running.begin(log_chances, self.weight.data, self.k)

    cdef int resize(self, Py_ssize_t k) except -1 nogil:
        """With room for one more."""
        self.k = self.components.n_active = k
        self.weight.reserve(k + 1)
        self.former.reserve(k + 1)
        self.copies.reserve(k + 1)
        return self.running.reserve(k + 1)

    cdef inline double* parameters(self, Py_ssize_t c) noexcept nogil:
        return self.components.theta.data + self.components.active.data[c] * self.components.P

    cdef const double* log_chances_of(self, const double* theta) except NULL nogil:
        self.running.cells.log_chances(theta, self.log_chances.data)
        return self.log_chances.data

    cdef void set_weight(self, Py_ssize_t c, double weight) noexcept nogil:
        cdef Py_ssize_t slot = self.components.active.data[c]
        self.weight.data[c] = self.weights.weight.data[slot] = self.weights.active.data[slot] = weight

    cdef void set_weights(self, const double* weight, Py_ssize_t m) noexcept nogil:
        """The first m."""
        cdef Py_ssize_t c
        for c in range(m):
            self.set_weight(c, weight[c])

    cdef void swap(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef int64_t* slots = self.components.active.data
        slots[a], slots[b] = slots[b], slots[a]
        self.weight.data[a], self.weight.data[b] = self.weight.data[b], self.weight.data[a]
        self.copies.data[a], self.copies.data[b] = self.copies.data[b], self.copies.data[a]
        self.running.swap_rows(a, b)

    cdef const double* expected_copies(self) noexcept nogil:
        """How many copies each would be given, under the trial if there is one."""
        self.running.expected_copies(self.weight.data, self.k, self.copies.data)
        return self.copies.data

    cdef double trial(self, const double* weight, Py_ssize_t m) noexcept nogil:
        """What the log likelihood and the weights' log prior gain by the proposed chances, and the first m weights."""
        cdef double gain = -self.weights.log_prior()
        copy(self.former.data, self.weight.data, self.k)
        self.set_weights(weight, m)
        self.running.add_up(self.weight.data, 0, self.k, -1)
        return gain + self.weights.log_prior() + self.running.gain(1)

    cdef void undo(self) noexcept nogil:
        self.set_weights(self.former.data, self.k)
        self.running.undo()
