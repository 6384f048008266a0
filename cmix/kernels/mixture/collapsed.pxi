"""Moves on the active components and their weights under the likelihood of cells.pxi.

Imputation moves a chain at the rate of the information that is missing, which in a bin or a narrow window is nearly
all. These moves impute nothing. The active components keep their total weight, and each stays above the sweep's level.
"""

from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles, clear, copy, total_of
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport random_index, uniform

import numpy as np

cdef enum:
    # The coordinates of a step along the ridge, at most.
    MOST_COORDINATES = 36
    # The rounds of births and deaths before each such step, and the attempts in a round.
    ROUNDS = 5
    LEAST_JUMPS = 10
    MOST_JUMPS = 100

# The damping of a step is uniform in its log between these, so that some steps suit any ridge.
cdef double LEAST_DAMPING = 4, MOST_DAMPING = 600


cdef class CollapsedMoves:
    """`rate` is the mean number of steps in a sweep."""

    cdef Components components
    cdef Weights weights
    cdef CellLikelihood cells
    cdef RunningLikelihood running
    cdef RidgeStep ridge
    cdef double rate
    # The active components, whose slots `components.active` lists: each one's weight, and its chances by term.
    cdef Py_ssize_t k
    cdef Doubles weight, log_chances
    cdef Doubles theta, log_weight, log_terms, copies

    def __init__(self, Components components not None, Weights weights not None, CellLikelihood cells not None,
                 double rate):
        self.components, self.weights, self.cells, self.rate = components, weights, cells, rate
        self.ridge = RidgeStep(cells, components.family.coordinates())
        self.weight, self.log_chances, self.theta, self.log_weight, self.copies = [Doubles() for _ in range(5)]
        self.log_terms, self.running = Doubles(np.zeros(cells.n_terms)), RunningLikelihood(cells)

    cdef int attempt(self, bitgen_t* rng) except -1 nogil:
        """Returns whether it made any steps. If so, the active components are left without rows or rejections."""
        cdef Py_ssize_t n_steps = <Py_ssize_t>(self.rate + uniform(rng)), _step
        if n_steps == 0 or self.components.n_active == 0:
            return False
        self.begin()
        for _step in range(n_steps):
            if self.weights.prior.has_births():
                self.renew(rng)
            self.follow_ridge(rng)
        self.components.n_active = self.k
        self.components.find_naturals()
        return True

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t n = self.cells.n_terms, c
        self.cells.release(self.weights.active.data, self.weights.n_slots)
        self.components.totals.forget_rejections(self.weights.active.data)
        self.k = self.components.n_active
        self.make_room()
        for c in range(self.k):
            # It has given up its points, and may die.
            self.components.totals.counts.data[self.components.active.data[c]] = 0
            self.weight.data[c] = self.weights.active.data[self.components.active.data[c]]
            self.cells.log_chances(self.parameters(c), self.log_chances.data + c * n)
        return 0

    cdef int make_room(self) except -1 nogil:
        """For one more component than there are."""
        self.weight.reserve(self.k + 1)
        self.log_weight.reserve(self.k + 1)
        self.copies.reserve(self.k + 1)
        self.theta.reserve((self.k + 1) * self.components.P)
        self.log_chances.reserve((self.k + 1) * self.cells.n_terms)
        return 0

    cdef inline double* parameters(self, Py_ssize_t c) noexcept nogil:
        return self.components.theta.data + self.components.active.data[c] * self.components.P

    cdef void set_weight(self, Py_ssize_t c, double weight) noexcept nogil:
        cdef Py_ssize_t slot = self.components.active.data[c]
        self.weight.data[c] = self.weights.weight.data[slot] = self.weights.active.data[slot] = weight

    cdef void swap(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t n = self.cells.n_terms
        cdef int64_t* slots = self.components.active.data
        cdef double* chances = self.log_chances.data
        slots[a], slots[b] = slots[b], slots[a]
        self.weight.data[a], self.weight.data[b] = self.weight.data[b], self.weight.data[a]
        if a != b:
            # The row after the last is spare.
            copy(chances + self.k * n, chances + a * n, n)
            copy(chances + a * n, chances + b * n, n)
            copy(chances + b * n, chances + self.k * n, n)

    cdef void add_up(self, Py_ssize_t first) noexcept nogil:
        """Leave in `log_terms` what the inactive components and the active ones from `first` on add to each term."""
        cdef Py_ssize_t n = self.cells.n_terms, c
        for c in range(first, self.k):
            self.log_weight.data[c] = log(self.weight.data[c])
        simd.log_sums(self.cells.log_inactive.data, self.log_chances.data + first * n, self.log_weight.data + first,
                      self.k - first, n, self.log_terms.data)

    cdef int renew(self, bitgen_t* rng) except -1 nogil:
        """Rounds of births and deaths, after each of which the family's prior learns from the components.

        Most of those may hold no row. A learned prior can move only as fast as they are replaced.
        """
        # About how many are active. The number of attempts must not depend on how many there are in fact.
        cdef double expected = self.weights.prior.concentration * log(1 / self.weights.level)
        cdef int n_jumps = <int>min(LEAST_JUMPS + expected, <double>MOST_JUMPS), _round, _jump
        self.add_up(0)
        self.running.begin(self.log_terms.data, self.log_chances.data, self.weight.data, self.k)
        for _round in range(ROUNDS):
            for _jump in range(n_jumps):
                if uniform(rng) < 0.5:
                    self.birth(rng)
                else:
                    self.death(rng)
            self.components.update_prior(self.weights.active.data, rng)
        self.publish_weights()
        return 0

    cdef double log_birth_odds(self, Py_ssize_t n_after, double total, double scale) noexcept nogil:
        """The ratio of priors and proposals for a birth that leaves the others this share of their weight.

        Above the level, a Dirichlet process's log weights are all but a Poisson process.
        """
        return log(self.weights.prior.concentration * log(total / self.weights.level) / (scale * n_after))

    cdef int birth(self, bitgen_t* rng) except -1 nogil:
        """A component from the prior, whose log weight is uniform."""
        cdef Py_ssize_t k = self.k, S = self.components.S, c
        cdef double total = total_of(self.weight.data, k), level = self.weights.level
        cdef double weight = level * exp(uniform(rng) * log(total / level)), scale = 1 - weight / total
        cdef double* log_chances = self.log_chances.data + k * self.cells.n_terms
        for c in range(k):
            if not scale * self.weight.data[c] >= level:
                return 0
        clear(self.components.listed_totals.reserve(S), S)
        self.components.family.update_many(self.components.listed_totals.data, 1, self.theta.data, rng)
        self.cells.log_chances(self.theta.data, log_chances)
        self.running.add(log_chances, weight / scale)
        if not log(uniform(rng)) < self.running.gain(scale) + self.log_birth_odds(k + 1, total, scale) < INFINITY:
            return 0
        cdef Py_ssize_t slot = self.weights.free_slot(self.components)
        self.components.active.data[k] = slot
        copy(self.parameters(k), self.theta.data, self.components.P)
        self.set_weight(k, weight / scale)
        return self.accept(k + 1, scale)

    cdef int death(self, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t k = self.k, c = random_index(rng, k)
        cdef double* weight = self.weight.data
        if k == 1:
            return 0
        cdef double left = total_of(weight, c) + total_of(weight + c + 1, k - c - 1), total = left + weight[c]
        if not self.running.add(self.log_chances.data + c * self.cells.n_terms, -weight[c]):
            self.running.add_up(self.log_chances.data, weight, k, c)
        cdef double gain = self.running.gain(total / left)
        if not log(uniform(rng)) < gain - self.log_birth_odds(k, total, left / total) < INFINITY:
            return 0
        self.swap(c, k - 1)
        self.set_weight(k - 1, 0)
        return self.accept(k - 1, total / left)

    cdef int accept(self, Py_ssize_t k, double scale) except -1 nogil:
        """Take a birth or a death, which leaves k components and scales their weights."""
        cdef double* weight = self.weight.data
        cdef Py_ssize_t c
        self.running.accept()
        self.k = k
        for c in range(k):
            weight[c] *= scale
        return self.make_room()

    cdef void publish_weights(self) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.k):
            self.set_weight(c, self.weight.data[c])

    cdef int follow_ridge(self, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t P = self.components.P, n = self.cells.n_terms, c
        cdef Py_ssize_t m = min(self.k, 1 + random_index(rng, max(MOST_COORDINATES // self.ridge.width, 2)))
        cdef Py_ssize_t n_busy = self.choose(m, rng)
        for c in range(m):
            copy(self.theta.data + c * P, self.parameters(c), P)
        self.add_up(m)
        self.ridge.begin(self.theta.data, self.weight.data, m, self.weights.level, self.log_terms.data)
        cdef double damping = LEAST_DAMPING * exp(uniform(rng) * log(MOST_DAMPING / LEAST_DAMPING))
        cdef double gain = self.ridge.propose(damping, self.weights.prior.join_offset() - 1, rng)
        if not -INFINITY < gain < INFINITY:
            return 0
        gain -= self.weights.log_prior()
        self.trade_weights(self.ridge.end.weight.data, m)
        gain += self.weights.log_prior()
        if log(uniform(rng)) < gain and self.stay_busiest(m, n_busy) and self.ridge.returns():
            copy(self.log_chances.data, self.ridge.end.log_chances.data, m * n)
            for c in range(m):
                copy(self.parameters(c), self.ridge.end.theta.data + c * P, P)
        else:
            self.trade_weights(self.ridge.end.weight.data, m)
        return 0

    cdef void trade_weights(self, double* others, Py_ssize_t m) noexcept nogil:
        """Exchange the first m weights with these."""
        cdef Py_ssize_t c
        cdef double own
        for c in range(m):
            own = self.weight.data[c]
            self.set_weight(c, others[c])
            others[c] = own

    cdef Py_ssize_t choose(self, Py_ssize_t m, bitgen_t* rng) noexcept nogil:
        """Put first m components from among those that expect the most copies, and return among how many.

        Weight would be a poor guide: behind windows, the heaviest components may lie where nothing is seen.
        """
        cdef Py_ssize_t n_busy = m + <Py_ssize_t>((self.k - m + 1) * uniform(rng) ** 4), place, busiest, c
        cdef double* copies = self.copies.data
        self.add_up(0)
        for c in range(self.k):
            copies[c] = self.cells.expected_copies(self.log_chances.data + c * self.cells.n_terms, self.weight.data[c],
                                                   self.log_terms.data)
        for place in range(n_busy):
            busiest = place
            for c in range(place + 1, self.k):
                if copies[c] > copies[busiest]:
                    busiest = c
            self.swap(place, busiest)
            copies[busiest] = copies[place]
        for place in range(m):
            self.swap(place, place + random_index(rng, n_busy - place))
        return n_busy

    cdef bint stay_busiest(self, Py_ssize_t m, Py_ssize_t n_busy) noexcept nogil:
        """Whether the same components are the busiest at the step's end, so that the same choice is as likely there."""
        cdef Py_ssize_t n = self.cells.n_terms, c
        cdef double least = INFINITY, copies
        cdef const double* log_chances
        for c in range(self.k):
            log_chances = self.ridge.end.log_chances.data if c < m else self.log_chances.data
            copies = self.cells.expected_copies(log_chances + c * n, self.weight.data[c], self.ridge.end.log_terms.data)
            if c < n_busy:
                least = min(least, copies)
            elif copies >= least:
                return False
        return True
