"""Births and deaths among the active components of a Dirichlet process, under the likelihood of cells.pxi."""

from libc.math cimport INFINITY, exp, log
from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles, copy, total_of
from cmix.numerics.streams cimport random_index, uniform

import numpy as np

cdef enum:
    # The attempts in a round.
    LEAST_JUMPS = 10
    MOST_JUMPS = 100


cdef class Births:
    cdef ActiveComponents active
    cdef Components components
    cdef Weights weights
    cdef RunningLikelihood running
    cdef Doubles theta, no_totals

    def __init__(self, ActiveComponents active not None):
        self.active, self.running = active, active.running
        self.components, self.weights = active.components, active.weights
        self.theta, self.no_totals = Doubles(np.zeros(self.components.P)), Doubles(np.zeros(self.components.S))

    cdef int renew(self, bitgen_t* rng) except -1 nogil:
        """A round of them."""
        # About how many are active. The number of attempts must not depend on how many there are in fact.
        cdef double expected = self.weights.prior.concentration * log(1 / self.weights.level)
        cdef int _jump
        for _jump in range(<int>min(LEAST_JUMPS + expected, <double>MOST_JUMPS)):
            if uniform(rng) < 0.5:
                self.birth(rng)
            else:
                self.death(rng)
        self.active.set_weights(self.active.weight.data, self.active.k)
        self.running.refresh(self.active.weight.data, self.active.k)
        return 0

    cdef double log_birth_odds(self, Py_ssize_t n_after, double total, double scale) noexcept nogil:
        """The ratio of priors and proposals for a birth that leaves the others this share of their weight.

        Above the level, a Dirichlet process's log weights are all but a Poisson process.
        """
        return log(self.weights.prior.concentration * log(total / self.weights.level) / (scale * n_after))

    cdef int birth(self, bitgen_t* rng) except -1 nogil:
        """A component from the prior, whose log weight is uniform."""
        cdef Py_ssize_t k = self.active.k, c
        cdef double total = total_of(self.active.weight.data, k), level = self.weights.level
        cdef double weight = level * exp(uniform(rng) * log(total / level)), scale = 1 - weight / total
        for c in range(k):
            if not scale * self.active.weight.data[c] >= level:
                return 0
        self.components.family.update_many(self.no_totals.data, 1, self.theta.data, rng)
        self.running.set_row(k, self.active.log_chances_of(self.theta.data))
        self.running.add(k, weight / scale)
        if not log(uniform(rng)) < self.running.gain(scale) + self.log_birth_odds(k + 1, total, scale) < INFINITY:
            return 0
        cdef Py_ssize_t slot = self.weights.free_slot(self.components)
        self.components.active.data[k] = slot
        copy(self.active.parameters(k), self.theta.data, self.components.P)
        self.active.set_weight(k, weight / scale)
        return self.accept(k + 1, scale)

    cdef int death(self, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t k = self.active.k, c = random_index(rng, k)
        cdef double* weight = self.active.weight.data
        if k == 1:
            return 0
        cdef double left = total_of(weight, c) + total_of(weight + c + 1, k - c - 1), total = left + weight[c]
        if not self.running.add(c, -weight[c]):
            self.running.add_up(weight, 0, k, c)
        cdef double gain = self.running.gain(total / left)
        if not log(uniform(rng)) < gain - self.log_birth_odds(k, total, left / total) < INFINITY:
            return 0
        self.active.swap(c, k - 1)
        self.active.set_weight(k - 1, 0)
        return self.accept(k - 1, total / left)

    cdef int accept(self, Py_ssize_t k, double scale) except -1 nogil:
        """Take a birth or a death, which leaves k components and scales their weights."""
        cdef double* weight = self.active.weight.data
        cdef Py_ssize_t c
        self.running.accept()
        for c in range(k):
            weight[c] *= scale
        return self.active.resize(k)
