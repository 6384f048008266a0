"""Moves of the active components that expect the most copies.

Weight would be a poor guide: behind windows, the heaviest components may lie where nothing is seen. A move is refused
unless the same components are the busiest at its end, so that the same choice is as likely there.
"""

from libc.math cimport INFINITY, exp, log
from numpy.random cimport bitgen_t

from cmix.families._family cimport Coordinates
from cmix.numerics.buffers cimport Doubles, copy, total_of
from cmix.numerics.streams cimport normal, random_index, uniform

import numpy as np

cdef enum:
    # The coordinates of a step along the ridge, at most.
    MOST_COORDINATES = 24

# A step's damping for each component that it moves. One alone can go far, where many together would be refused.
cdef double LEAST_DAMPING = 0.5, MOST_DAMPING = 50
# The sd of a step in the log odds of the busiest components.
cdef double LEAST_SHIFT = 0.7, MOST_SHIFT = 5


cdef inline double log_uniform(double least, double most, bitgen_t* rng) noexcept nogil:
    """So that some steps suit any table."""
    return least * exp(uniform(rng) * log(most / least))


cdef class BusyMoves:
    cdef ActiveComponents active
    cdef RidgeStep step
    cdef Doubles theta, weight, log_others

    def __init__(self, ActiveComponents active not None, Coordinates coordinates not None):
        self.active, self.step = active, RidgeStep(active.running.cells, coordinates)
        self.theta, self.weight = Doubles(), Doubles()
        self.log_others = Doubles(np.zeros(active.running.cells.n_terms))

    cdef int reweigh(self, bitgen_t* rng) except -1 nogil:
        """A step in the log odds of the busiest components to the others, counting each one's weight above the level.

        Where the others lie beyond the windows, the rows leave those odds free over many powers of ten.
        """
        cdef Py_ssize_t k = self.active.k, n_busy = self.choose(1, rng), c
        cdef double level = self.active.weights.level
        cdef double* weight = self.weight.reserve(k)
        if n_busy == k:
            return 0
        for c in range(k):
            weight[c] = self.active.weight.data[c] - level
        cdef double busy = total_of(weight, n_busy), others = total_of(weight + n_busy, k - n_busy)
        cdef double odds = exp(log_uniform(LEAST_SHIFT, MOST_SHIFT, rng) * normal(rng))
        cdef double scale = (busy + others) / (odds * busy + others)
        for c in range(k):
            weight[c] = level + weight[c] * scale * (odds if c < n_busy else 1)
        cdef double log_jacobian = n_busy * log(odds) + k * log(scale)
        if self.accepts(log_jacobian + self.active.trial(weight, k), n_busy, rng):
            self.active.running.accept()
        else:
            self.active.undo()
        return 0

    cdef int follow_ridge(self, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t most = max(MOST_COORDINATES // self.step.width, 2), P = self.step.P, c
        cdef Py_ssize_t m = min(<Py_ssize_t>log_uniform(1, most + 1, rng), self.active.k)
        cdef Py_ssize_t n_busy = self.choose(m, rng)
        cdef double damping = m * log_uniform(LEAST_DAMPING, MOST_DAMPING, rng)
        self.begin_step(m)
        cdef double gain = self.step.propose(damping, self.active.weights.prior.join_offset() - 1, rng)
        if not -INFINITY < gain < INFINITY:
            return 0
        self.active.running.propose_rows(self.step.end.log_chances.data, m)
        gain += self.active.trial(self.step.end.weight.data, m)
        if self.accepts(gain, n_busy, rng) and self.step.returns():
            self.active.running.accept()
            for c in range(m):
                copy(self.active.parameters(c), self.step.end.theta.data + c * P, P)
        else:
            self.active.undo()
        return 0

    cdef int begin_step(self, Py_ssize_t m) except -1 nogil:
        """Hand it the first m components."""
        cdef Py_ssize_t P = self.step.P, c
        cdef double* theta = self.theta.reserve(m * P)
        for c in range(m):
            copy(theta + c * P, self.active.parameters(c), P)
        self.active.running.log_terms_from(m, self.active.weight.data, self.active.k, self.log_others.data)
        return self.step.begin(theta, self.active.weight.data, m, self.active.weights.level, self.log_others.data)

    cdef Py_ssize_t choose(self, Py_ssize_t m, bitgen_t* rng) noexcept nogil:
        """Put first a random number of the busiest, and m of those before the rest. Returns that number."""
        cdef Py_ssize_t k = self.active.k, place, busiest, c
        cdef Py_ssize_t n_busy = m + <Py_ssize_t>((k - m + 1) * uniform(rng) ** 4)
        cdef const double* copies = self.active.expected_copies()
        for place in range(n_busy):
            busiest = place
            for c in range(place + 1, k):
                if copies[c] > copies[busiest]:
                    busiest = c
            self.active.swap(place, busiest)
        for place in range(m):
            self.active.swap(place, place + random_index(rng, n_busy - place))
        return n_busy

    cdef bint accepts(self, double gain, Py_ssize_t n_busy, bitgen_t* rng) noexcept nogil:
        """Whether a trial of this log ratio passes, and leaves the first `n_busy` the busiest."""
        cdef double least = INFINITY
        cdef Py_ssize_t c
        if not log(uniform(rng)) < gain < INFINITY:
            return False
        cdef const double* copies = self.active.expected_copies()
        for c in range(self.active.k):
            if c < n_busy:
                least = min(least, copies[c])
            elif copies[c] >= least:
                return False
        return True
