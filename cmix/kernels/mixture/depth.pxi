"""The level of a collapsed sweep behind windows, which follows how improbable those are.

The rows need about U = sum of n_g / Z_g proposals, where stratum g has n_g rows and the mass Z_g. A component far
above the weight 1 / U holds rejections, which pin the masses unless it is active. One far below it holds nothing, and
if it is active it only takes time and pins a learned prior. So the level is the highest l at which

    l U(l) <= V,

where V is a standard exponential variate and U(l) counts only the components that reach l. Since l U(l) rises with
l, the level is a function of V and the active components alone, whatever their labels. Between two weights it has the
density U exp(-l U), which a move on those components must count as a factor of its target. The deepest level has
the probability 1 - exp(-l U) instead. The level may also stop on a weight, where U(l) jumps, and then nothing may move.
"""

from libc.math cimport INFINITY, expm1, log
from libc.stdint cimport int64_t
from libc.stdlib cimport qsort
from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles, clear, copy, total_of
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport uniform

import numpy as np

# The level goes down to this share of one row's weight, which reaches the most rejections that there can be.
cdef double DEEPEST = 1e-14

cdef struct Weighed:
    double weight
    int64_t slot


cdef int heavier_first(const void* a, const void* b) noexcept nogil:
    cdef double first = (<const Weighed*>a).weight, second = (<const Weighed*>b).weight
    return (first < second) - (first > second)


cdef class Depth:
    cdef Components components
    cdef Weights weights
    cdef CellLikelihood cells
    cdef Py_ssize_t n_strata
    # For each stratum: its rows, their log, its mass, and one component's chance of its window.
    cdef Doubles sizes, log_sizes, masses, part
    cdef Doubles sorted
    cdef bint at_deepest

    def __init__(self, Components components not None, Weights weights not None, CellLikelihood cells not None):
        self.components, self.weights, self.cells, self.sorted = components, weights, cells, Doubles()
        self.n_strata = cells.strata.n_strata
        sizes = cells.strata.sizes.array(self.n_strata)
        self.sizes, self.masses, self.part = [Doubles(sizes) for _ in range(3)]
        self.log_sizes = Doubles(np.log(sizes.clip(1e-300)))

    cdef int open(self, Doubles log_chances, bitgen_t* rng) except -1 nogil:
        """Draw the level anew, and find the active components' chances. Returns whether those may move."""
        cdef Py_ssize_t n = self.cells.n_terms, k = 0
        cdef const Weighed* heaviest = self.open_deepest(rng)
        cdef double deepest = self.weights.level, limit = -log(uniform(rng)), level = 0, lightest = 1
        cdef double* own
        clear(self.masses.data, self.n_strata)
        while k < self.components.n_active and heaviest[k].weight >= level:
            self.components.active.data[k], lightest = heaviest[k].slot, heaviest[k].weight
            own = log_chances.reserve((k + 1) * n) + k * n
            self.cells.log_chances(self.components.theta.data + heaviest[k].slot * self.components.P, own)
            level = min(limit / self.proposals_with(lightest, own + self.cells.n_cells), lightest)
            k += 1
        self.components.n_active = k
        self.weights.close(self.components, max(level, deepest))
        self.at_deepest = level <= deepest
        return level < lightest

    cdef double proposals_with(self, double weight, const double* log_chances) noexcept nogil:
        """Add a component to the windows' masses, and return U."""
        copy(self.part.data, log_chances, self.n_strata)
        simd.exps(self.part.data, self.n_strata)
        simd.add_times(self.masses.data, weight, self.part.data, self.n_strata, self.masses.data)
        return simd.sum_of_quotients(self.sizes.data, self.masses.data, self.n_strata)

    cdef const Weighed* open_deepest(self, bitgen_t* rng) except NULL nogil:
        """Make active all that any level could, and list them by weight."""
        cdef Py_ssize_t c, slot
        self.weights.close(self.components, INFINITY)
        self.weights.open(self.components, DEEPEST / total_of(self.sizes.data, self.n_strata), rng)
        self.components.activate(self.weights.active.data, rng)
        cdef Weighed* heaviest = <Weighed*>self.sorted.reserve(2 * self.components.n_active)
        for c in range(self.components.n_active):
            slot = self.components.active.data[c]
            heaviest[c] = Weighed(self.weights.active.data[slot], slot)
        qsort(heaviest, self.components.n_active, sizeof(Weighed), heavier_first)
        return heaviest

    cdef double log_density(self, double proposals) noexcept nogil:
        """That of the level, if the active components need so many proposals."""
        if self.at_deepest:
            return log(-expm1(-self.weights.level * proposals))
        return log(proposals) - self.weights.level * proposals
