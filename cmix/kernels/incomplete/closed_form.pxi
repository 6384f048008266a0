"""The rejections of windows in one dimension, at a cost that does not follow their number.

A stratum that needs m acceptances, each of chance Z, has an exposure of Gamma(m) / Z proposals. Given that, a
component's rejections on each side of the window are a Poisson process.
"""

from libc.math cimport INFINITY, exp
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport Proposer
from cmix.numerics.buffers cimport Doubles, Integers, add, clear, copy
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport gamma, poisson, uniform

import numpy as np


cdef class Spans:
    """An interval for each of the strata in `order`, at its covariates."""

    def __init__(self, lower, upper, covariates, order):
        self.n_all, self.width, self.order = len(order), covariates.shape[1], Doubles(order)
        self.all_lower, self.all_upper = Doubles(lower[order]), Doubles(upper[order])
        self.all_covariates, self.covariates = Doubles(covariates[order]), Doubles(covariates[order])
        self.lower, self.upper, self.chance = [Doubles(order) for _ in range(3)]
        self.stratum = Integers()
        self.stratum.reserve(self.n_all)

    cdef void list_needy(self, const double* needed) noexcept nogil:
        """Those of the strata that still need an acceptance."""
        cdef Py_ssize_t n = 0, i, g
        for i in range(self.n_all):
            g = <Py_ssize_t>self.order.data[i]
            if needed[g] > 0:
                self.stratum.data[n] = g
                self.lower.data[n], self.upper.data[n] = self.all_lower.data[i], self.all_upper.data[i]
                copy(self.covariates.data + n * self.width, self.all_covariates.data + i * self.width, self.width)
                n += 1
        self.n = n

    cdef const double* chances(self, IntervalTotals intervals, const double* theta) except NULL nogil:
        intervals.log_betweens(theta, self.lower.data, self.upper.data, self.covariates.data, self.n, self.chance.data)
        simd.exps(self.chance.data, self.n)
        return self.chance.data


cdef class ClosedForm:
    """It adds the rejections to `tally`. The tails `below` and `above` the windows are in order of going outwards."""

    def __init__(self, IntervalTotals intervals not None, Proposer proposer not None, Tally tally not None, strata):
        self.intervals, self.proposer, self.tally = intervals, proposer, tally
        lower, upper, far = strata.windows.lower[:, 0], strata.windows.upper[:, 0], np.full(len(strata.kind), np.inf)
        downwards, upwards = np.lexsort([-lower, strata.kind]), np.lexsort([upper, strata.kind])
        self.windows = Spans(lower, upper, strata.covariates, np.arange(len(lower)))
        self.below = Spans(-far, lower, strata.covariates, downwards[np.isfinite(lower[downwards])])
        self.above = Spans(upper, far, strata.covariates, upwards[np.isfinite(upper[upwards])])
        self.kind = Doubles(strata.kind)
        self.exposure, self.masses, self.cumulative = [Doubles(far) for _ in range(3)]
        self.x, self.owners = Doubles(), Integers()

    cdef double impute(self, const double* theta, const double* weight, Py_ssize_t k, double rest,
                       const double* needed, double allowed, double* totals, bitgen_t* rng) except -1 nogil:
        """Returns the share that was cut off, so as to expect no more than `allowed`. `rest` is always accepted."""
        cdef Py_ssize_t P = self.intervals.family.n_parameters, S = self.intervals.family.n_statistics, c
        cdef double proposals
        self.windows.list_needy(needed)
        if self.windows.n == 0:
            return 0
        self.below.list_needy(needed)
        self.above.list_needy(needed)
        find_masses(self, theta, weight, k)
        cdef double share = min(allowed / max(draw_exposures(self, rest, needed, rng), 1e-300), 1)
        for c in range(k):
            if weight[c] == 0:
                continue
            self.intervals.begin(theta + c * P, c, totals + c * S)
            proposals = share * weight[c] * self.cumulative.data[self.windows.n - 1]
            if proposals < self.windows.n:
                reject_singly(self, <Py_ssize_t>poisson(rng, proposals), rng)
            else:
                reject_beyond(self, self.below, share * weight[c], -INFINITY, rng)
                reject_beyond(self, self.above, share * weight[c], INFINITY, rng)
            self.intervals.finish()
        return 1 - share


cdef int find_masses(ClosedForm self, const double* theta, const double* weight, Py_ssize_t k) except -1 nogil:
    """What the active components give to the listed windows."""
    cdef Py_ssize_t P = self.intervals.family.n_parameters, c
    clear(self.masses.data, self.windows.n)
    for c in range(k):
        if weight[c] > 0:
            add(self.masses.data, self.windows.chances(self.intervals, theta + c * P), weight[c], self.windows.n)
    return 0


cdef double draw_exposures(ClosedForm self, double rest, const double* needed, bitgen_t* rng) noexcept nogil:
    """Returns how many rejections they expect."""
    cdef double expected = 0, total = 0, mass
    cdef Py_ssize_t i, g
    for i in range(self.windows.n):
        g = self.windows.stratum.data[i]
        mass = min(max(rest + self.masses.data[i], 1e-100), 1)
        self.exposure.data[g] = gamma(rng, needed[g]) / mass
        expected += self.exposure.data[g] * (1 - mass)
        total += self.exposure.data[g]
        self.cumulative.data[i] = total
    return expected


cdef int reject_singly(ClosedForm self, int64_t n_proposals, bitgen_t* rng) except -1 nogil:
    """The rejections among a few proposals of the component in hand, which go to the windows by their exposures."""
    cdef Py_ssize_t width = self.windows.width, i, j, p
    cdef int64_t* owners = self.owners.reserve(n_proposals)
    cdef double* x = self.x.reserve(n_proposals * (1 + width))
    if n_proposals == 0:
        return 0
    for p in range(n_proposals):
        owners[p] = pick_by_exposure(self, rng)
        for j in range(width):
            x[(1 + j) * n_proposals + p] = self.windows.covariates.data[owners[p] * width + j]
    self.proposer.propose(self.intervals.theta, &n_proposals, 1, n_proposals, x, rng)
    for p in range(n_proposals):
        i = owners[p]
        if not self.windows.lower.data[i] <= x[p] <= self.windows.upper.data[i]:
            self.intervals.hold(self.windows.covariates.data + i * width)
            queue(self.intervals, x[p], 1)
            self.tally.append(self.windows.stratum.data[i], self.intervals.slot, 1)
    return 0


cdef Py_ssize_t pick_by_exposure(ClosedForm self, bitgen_t* rng) noexcept nogil:
    """A listed window. The search has no branch to be mispredicted."""
    cdef const double* cumulative = self.cumulative.data
    cdef Py_ssize_t low = 0, size = self.windows.n, half
    cdef double point = uniform(rng) * cumulative[size - 1]
    while size > 1:
        half = size >> 1
        low += half * (cumulative[low + half - 1] < point)
        size -= half
    return low


cdef double sparse_poisson(bitgen_t* rng, double rate) noexcept nogil:
    """A Poisson variate, by inversion where it is usually 0."""
    cdef double u, chance, found = 0
    if not rate < 0.5:
        return poisson(rng, rate)
    u = uniform(rng)
    if u < 1 - rate:
        return 0
    chance = exp(-rate)
    while u > chance > 0:
        u -= chance
        found += 1
        chance *= rate / found
    return found


cdef int reject_beyond(ClosedForm self, Spans tails, double weight, double far, bitgen_t* rng) except -1 nogil:
    """The rejections of the component in hand between each window's edge and `far`.

    Among equal covariates those tails are nested, so the points that are beyond one edge join those of the next, and
    are drawn with them.
    """
    cdef const double* chance = tails.chances(self.intervals, self.intervals.theta)
    cdef const double* edges = tails.upper.data if far < 0 else tails.lower.data
    cdef double inner = far, inner_chance = 1, kind = -1, count
    cdef int64_t carried = 0, passed
    cdef Py_ssize_t i, g
    for i in range(tails.n):
        g = tails.stratum.data[i]
        if self.kind.data[g] != kind:
            self.intervals.draw(min(inner, far), max(inner, far), carried, rng)
            self.intervals.hold(tails.covariates.data + i * tails.width)
            kind = self.kind.data[g]
            carried = 0
        if chance[i] == 0:
            continue
        passed = sparse_binomial(rng, carried, 1 - chance[i] / inner_chance) if carried else 0
        if passed:
            self.intervals.draw(min(edges[i], inner), max(edges[i], inner), passed, rng)
        count = sparse_poisson(rng, self.exposure.data[g] * weight * chance[i])
        if count > 0:
            self.tally.append(g, self.intervals.slot, count)
        carried += <int64_t>count - passed
        inner, inner_chance = edges[i], chance[i]
    return self.intervals.draw(min(inner, far), max(inner, far), carried, rng)
