"""Moves on the active components and their weights under the likelihood of cells.pxi.

Imputation moves a chain at the rate of the information that is missing, which in a bin or a narrow window is nearly
all. These moves impute nothing.
"""

from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles
from cmix.numerics.streams cimport uniform

cdef enum:
    # The rounds in a step, which then costs about as much as the rest of a small table's sweep.
    ROUNDS = 4


cdef class CollapsedMoves:
    """`rate` is the mean number of steps in a sweep. With a `depth`, a sweep that has any takes its level from that."""

    cdef Components components
    cdef Weights weights
    cdef CellLikelihood cells
    cdef Depth depth
    cdef ActiveComponents active
    cdef Births births
    cdef BusyMoves busy
    cdef double rate
    cdef Doubles log_chances

    def __init__(self, Components components not None, Weights weights not None, CellLikelihood cells not None,
                 Depth depth, double rate):
        self.components, self.weights, self.cells, self.depth, self.rate = components, weights, cells, depth, rate
        self.active = ActiveComponents(components, weights, RunningLikelihood(cells, depth))
        self.births, self.busy = Births(self.active), BusyMoves(self.active, components.family.coordinates())
        self.log_chances = Doubles()

    cdef int attempt(self, bitgen_t* rng) except -1 nogil:
        """Returns whether the active components may have changed. If so, they are left without rows or rejections."""
        cdef Py_ssize_t n_steps = <Py_ssize_t>(self.rate + uniform(rng)), _round
        if n_steps == 0:
            return False
        cdef bint may_move = self.score_active() if self.depth is None else self.depth.open(self.log_chances, rng)
        self.active.begin(self.log_chances.data)
        if may_move:
            for _round in range(n_steps * ROUNDS):
                self.make_round(rng)
        self.components.find_naturals()
        return True

    cdef int score_active(self) except -1 nogil:
        """Find the chances of the components that are active already, and return whether there are any."""
        cdef Py_ssize_t n = self.cells.n_terms, c
        self.log_chances.reserve(self.components.n_active * n)
        for c in range(self.components.n_active):
            self.cells.log_chances(self.active.parameters(c), self.log_chances.data + c * n)
        return self.components.n_active > 0

    cdef int make_round(self, bitgen_t* rng) except -1 nogil:
        """Most of the components may hold no row. A learned prior can move only as fast as they are replaced."""
        if self.weights.prior.has_births():
            self.births.renew(rng)
        self.components.update_prior(self.weights.active.data, rng)
        self.busy.reweigh(rng)
        return self.busy.follow_ridge(rng)
