"""Moves on the components of rows in windows, with the rejections integrated out."""

from libc.math cimport INFINITY, log
from numpy.random cimport bitgen_t

from cmix.kernels.common cimport PseudoDataWalk
from cmix.kernels.incomplete.rows cimport StratifiedImputer
from cmix.numerics.buffers cimport Doubles, add, copy, dot, total_of
from cmix.numerics.special cimport log_add
from cmix.numerics.streams cimport uniform


cdef enum:
    # The active components share so many steps of a walk in each sweep.
    WALK_STEPS = 16
    MOST_MADE_UP = 2000


cdef class WindowWalk:
    """The strata must have a closed form."""

    cdef Components components
    cdef StratifiedImputer strata
    cdef PseudoDataWalk walk
    cdef Doubles masses, accepted, trial

    def __init__(self, Components components not None, StratifiedImputer strata not None):
        self.components, self.strata, self.walk = components, strata, PseudoDataWalk(components.family)
        self.masses, self.accepted, self.trial = Doubles(), Doubles(), Doubles()

    cdef int attempt(self, const double* weight, bitgen_t* rng) except -1 nogil:
        """Metropolis moves for each active component. Narrow windows' many rejections would hold it still.

        A stratum that needs m acceptances, each with the chance A, gives the likelihood the factor A^-m. A window far
        in a tail makes A underflow, so it is kept as the logs of its parts from earlier and from later components.
        """
        cdef Py_ssize_t G = self.strata.n_strata, k = self.components.n_slots, c, g, size, n_active = 0, _step
        cdef Py_ssize_t P = self.components.P, S = self.components.S
        cdef double* parts = self.masses.reserve(2 * k * G)
        cdef double* later = parts + k * G
        cdef double* earlier = self.accepted.reserve(2 * G)
        cdef double* trial = earlier + G
        cdef double* pair = self.trial.reserve(2 * (P + S))
        cdef double* eta = pair + 2 * P
        cdef const double* n_observed = self.components.totals.n_observed.data
        cdef const double* needed = self.strata.needed.data
        cdef double* own
        cdef double* others
        cdef double gain
        for c in range(k):
            n_active += weight[c] > 0
        cdef Py_ssize_t steps = <Py_ssize_t>(<double>WALK_STEPS / max(n_active, 1) + uniform(rng))
        if steps == 0:
            return 0
        self.strata.count_needed(weight)
        for g in range(G):
            earlier[g], trial[g] = log(max(1 - total_of(weight, k), 0)), -INFINITY
        for c in range(k - 1, -1, -1):
            if weight[c] > 0:
                self.strata.log_parts(self.components.theta.data + c * P, weight[c], parts + c * G)
                for g in range(G):
                    later[c * G + g], trial[g] = trial[g], log_add(trial[g], parts[c * G + g])
        for c in range(k):
            if weight[c] == 0:
                continue
            own, others = parts + c * G, later + c * G
            for g in range(G):
                others[g] = log_add(earlier[g], others[g])
            for _step in range(steps):
                size = <Py_ssize_t>min(8 * n_observed[c] * uniform(rng) ** 2, <double>MOST_MADE_UP)
                copy(pair, self.components.theta.data + c * P, P)
                self.walk.step(pair, size if self.components.family.conjugate else 0, pair + P, rng)
                self.components.family.natural_many(pair, 2, eta)
                add(eta + S, eta, -1, S)
                gain = dot(eta + S, self.components.totals.observed.data + c * S, S)
                self.strata.log_parts(pair + P, weight[c], trial)
                for g in range(G):
                    gain -= needed[g] * (log_add(others[g], trial[g]) - log_add(others[g], own[g]))
                if log(uniform(rng)) < gain < INFINITY:
                    copy(self.components.theta.data + c * P, pair + P, P)
                    copy(own, trial, G)
            for g in range(G):
                earlier[g] = log_add(earlier[g], own[g])
        return 0
