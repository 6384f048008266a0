"""Moves on a truncated component with its rejections integrated out.

Rejections pin a component ever more tightly the further it lies outside the constraint, so Gibbs alone
is slow to enter and to leave that tail of the posterior. These moves cross it in a step.
"""

from libc.math cimport log
from numpy.random cimport bitgen_t

from cmix.kernels.common cimport Imputer, PseudoDataWalk
from cmix.numerics.buffers cimport Doubles, clear, copy, total_of
from cmix.numerics.streams cimport uniform


cdef enum:
    # A simulation gives up after this many proposals, plus a few for each point that it needs.
    PATIENCE = 4000


cdef class ComponentExchange:
    """The exchange algorithm (Murray et al. 2006) on one component of a mixture of truncated ones."""

    cdef Components components
    cdef Imputer imputer
    cdef PseudoDataWalk walk
    cdef Doubles theta, eta, totals

    def __init__(self, Components components not None, Imputer imputer not None):
        self.components, self.imputer, self.walk = components, imputer, PseudoDataWalk(components.family)
        self.theta, self.eta, self.totals = Doubles(), Doubles(), Doubles()

    cdef int attempt(self, const double* parameters, bitgen_t* rng) except -1 nogil:
        """The components' totals must be those of their rows alone."""
        cdef Py_ssize_t S = self.components.S, P = self.components.P, slot, s, n
        cdef Py_ssize_t n_occupied = self.components.totals.count()
        cdef double* pair = self.theta.reserve(2 * P)
        cdef double* eta = self.eta.reserve(2 * S)
        cdef double ratio = 0
        if n_occupied == 0:
            return 0
        slot = self.components.occupied_slot(n_occupied, rng)
        n = <Py_ssize_t>self.components.totals.counts.data[slot]
        cdef const double* observed = self.components.totals.observed.data + slot * S
        copy(pair, self.components.theta.data + slot * P, P)
        self.walk.step(pair, <Py_ssize_t>(2 * n * uniform(rng) ** 2) if self.components.family.conjugate else 0,
                       pair + P, rng)
        if not self.simulate(pair + P, parameters, n, rng):
            return 0
        self.components.family.natural_many(pair, 2, eta)
        for s in range(S):
            ratio += (eta[S + s] - eta[s]) * (observed[s] - self.totals.data[s])
        # Giving up would favour components with more mass, unless the present one must finish in time too.
        if log(uniform(rng)) < ratio and self.simulate(pair, parameters, n, rng):
            copy(self.components.theta.data + slot * P, pair + P, P)
        return 0

    cdef int simulate(self, const double* theta, const double* parameters, Py_ssize_t n,
                      bitgen_t* rng) except -1 nogil:
        """Set `totals` to those of n accepted points. False if the patience ran out first."""
        cdef Py_ssize_t S = self.components.S, left = PATIENCE + 10 * n, size = n, found, s
        cdef double* totals = self.totals.reserve(S)
        clear(totals, S)
        while n > 0 and left > 0:
            size = min(2 * size, left, self.imputer.batch_limit)
            found = self.imputer.find_accepted(theta, size, n, parameters, rng)
            for s in range(S):
                totals[s] += total_of(self.imputer.picked_T.data + s * found, found)
            n, left = n - found, left - size
        return n == 0
