"""Moves on a regression's slopes, with the rejections integrated out.

A rejection has the covariates of its stratum, and so holds the slopes as firmly as a row does. Without the active
components' rejections, a stratum that needs m acceptances, each with the chance A, gives the likelihood a factor A^-m.
"""

from libc.math cimport INFINITY, log
from numpy.random cimport bitgen_t

from cmix.families._family cimport Family
from cmix.kernels.incomplete.rows cimport StratifiedImputer
from cmix.numerics.buffers cimport Doubles, Integers, copy, dot, total_of
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport uniform


cdef enum:
    SLOPE_STEPS = 2

# An attempt passes over every stratum for each active component, so its chance in a sweep is this over their number.
cdef double SLOPE_RATE = 0.5


cdef class SlopeWalk:
    """The strata must have a closed form. It moves the n slots that are occupied or active."""

    cdef Components components
    cdef Family family
    cdef StratifiedImputer strata
    cdef Py_ssize_t n
    cdef Integers slots
    cdef Doubles totals, theta, trial, hyper, eta, parts, largest, sums

    def __init__(self, Components components not None, StratifiedImputer strata not None):
        self.components, self.family, self.strata, self.slots = components, components.family, strata, Integers()
        self.totals, self.theta, self.trial, self.hyper = Doubles(), Doubles(), Doubles(), Doubles()
        self.eta, self.parts, self.largest, self.sums = Doubles(), Doubles(), Doubles(), Doubles()

    cdef int attempt(self, const double* weight, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t P = self.components.P, n_hyper = self.family.n_hyper, i, _step
        cdef double present, gain, proposed
        if not 0 < self.components.n_active * uniform(rng) < SLOPE_RATE:
            return 0
        self.list_slots(weight)
        self.strata.count_needed(weight)
        present = self.log_likelihood(self.theta.data, weight)
        for _step in range(SLOPE_STEPS):
            copy(self.trial.reserve(self.n * P), self.theta.data, self.n * P)
            copy(self.hyper.reserve(n_hyper), self.family.hyper.data, n_hyper)
            gain = self.family.walk_slopes(self.totals.data, self.n, self.trial.data, rng)
            proposed = self.log_likelihood(self.trial.data, weight)
            if log(uniform(rng)) < gain + proposed - present < INFINITY:
                copy(self.theta.data, self.trial.data, self.n * P)
                present = proposed
            else:
                copy(self.family.hyper.data, self.hyper.data, n_hyper)
                self.family.hyper_changed()
        for i in range(self.n):
            copy(self.components.theta.data + self.slots.data[i] * P, self.theta.data + i * P, P)
        return 0

    cdef int list_slots(self, const double* weight) except -1 nogil:
        """With their parameters and their totals, in which an inactive one keeps its rejections."""
        cdef Py_ssize_t k = self.components.n_slots, S = self.components.S, P = self.components.P, slot
        cdef double* totals = self.totals.reserve(k * S)
        cdef double* theta = self.theta.reserve(k * P)
        self.slots.reserve(k)
        self.n = 0
        for slot in range(k):
            if weight[slot] > 0:
                copy(totals + self.n * S, self.components.totals.observed.data + slot * S, S)
            elif self.components.totals.counts.data[slot] > 0:
                self.components.totals.of_slot(slot, totals + self.n * S)
            else:
                continue
            copy(theta + self.n * P, self.components.theta.data + slot * P, P)
            self.slots.data[self.n] = slot
            self.n += 1
        return 0

    cdef double log_likelihood(self, const double* theta, const double* weight) except? -1 nogil:
        cdef Py_ssize_t size = self.n * self.components.S
        self.family.natural_many(theta, self.n, self.eta.reserve(size))
        cdef const double* log_chances = self.log_chances(theta, weight)
        return dot(self.eta.data, self.totals.data, size) - dot(self.strata.needed.data, log_chances,
                                                                self.strata.n_strata)

    cdef const double* log_chances(self, const double* theta, const double* weight) except NULL nogil:
        """Each stratum's log A. A proposal from an inactive component counts as accepted."""
        cdef Py_ssize_t G = self.strata.n_strata, n_parts = 1, i, g
        cdef double* parts = self.parts.reserve((self.n + 1) * G)
        cdef double* largest = self.largest.reserve(G)
        cdef double* sums = self.sums.reserve(G)
        cdef double log_rest = log(max(1 - total_of(weight, self.components.n_slots), 0))
        for g in range(G):
            parts[g] = log_rest
            largest[g] = -1e300
            sums[g] = 0
        for i in range(self.n):
            if weight[self.slots.data[i]] > 0:
                self.strata.log_parts(theta + i * self.components.P, weight[self.slots.data[i]], parts + n_parts * G)
                n_parts += 1
        for i in range(n_parts):
            for g in range(G):
                largest[g] = max(largest[g], parts[i * G + g])
        for i in range(n_parts):
            for g in range(G):
                parts[i * G + g] = max(parts[i * G + g] - largest[g], -600)
        simd.exps(parts, n_parts * G)
        for i in range(n_parts):
            for g in range(G):
                sums[g] += parts[i * G + g]
        simd.logs(sums, G)
        for g in range(G):
            sums[g] += largest[g]
        return sums
