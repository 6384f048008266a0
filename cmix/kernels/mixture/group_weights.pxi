"""Weights for each group, under a hierarchical Dirichlet process (Teh, Jordan, Beal and Blei 2006).

Group g has w_g ~ Dirichlet(c b), where b are the shared weights. With w integrated out, its n_gk points in component k
are a Chinese restaurant of concentration c b_k, and fill m_gk *tables*. Then

    p(m, n | b, c) is proportional to  prod_k b_k^(m_k)  c^m  prod_g Gamma(c) / Gamma(c + n_g),

so the tables are to the shared weights what points are without groups, whatever the prior on those weights.
"""

from libc.math cimport INFINITY, exp, floor, log, log1p, sqrt
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles, add, clear, copy, total_of
from cmix.numerics.priors cimport Prior
from cmix.numerics.special cimport lgamma, log_add
from cmix.numerics.streams cimport log_gamma_variate, normal, uniform

import numpy as np

from cmix.description import is_prior

# Beyond this many tables their number is taken to be normal.
cdef double MANY_TABLES = 1e5


cdef class GroupWeights(Weights):
    """`sizes` has each group's number of observations. `concentration` is a number or a prior."""

    cdef double concentration
    cdef Prior concentration_prior
    # By slot, and then by group. The remainder has a vector of its own.
    cdef Doubles own, counts, own_remainder, sizes
    # By group, and then by slot.
    cdef Doubles own_active
    cdef Doubles tables, n_points, shapes
    cdef double n_tables

    def __init__(self, WeightPrior prior not None, concentration, sizes):
        Weights.__init__(self, prior)
        self.n_groups, self.sizes = len(sizes), Doubles(sizes)
        self.concentration_prior = Prior(concentration) if is_prior(concentration) else None
        self.concentration = self.concentration_prior.median if is_prior(concentration) else concentration
        self.own_remainder, self.n_points = Doubles(np.zeros(len(sizes))), Doubles(np.zeros(len(sizes)))
        self.own, self.counts, self.own_active = Doubles(), Doubles(), Doubles()
        self.tables, self.shapes = Doubles(), Doubles()

    def get_state(self):
        own = np.append(self.own.array(self.n_slots * self.n_groups), self.own_remainder.array(self.n_groups))
        groups = {"group_weight": own.reshape(-1, self.n_groups), "group_concentration": np.array([self.concentration])}
        return Weights.get_state(self) | groups

    def set_state(self, state):
        Weights.set_state(self, state)
        own, concentration = state["group_weight"], state["group_concentration"][0]
        if not (np.all(own >= 0) and np.all(abs(own.sum(axis=0) - 1) < 1e-6) and 0 < concentration < INFINITY):
            raise ValueError("the groups' weights are not distributions")
        self.own.assign(own[:-1], self.n_slots * self.n_groups)
        self.own_remainder.assign(own[-1], self.n_groups)
        self.concentration = concentration

    cdef int resize(self, Py_ssize_t n_slots) except -1 nogil:
        cdef Py_ssize_t G = self.n_groups, old = self.n_slots
        if n_slots > old:
            clear(self.own.reserve(n_slots * G) + old * G, (n_slots - old) * G)
        return Weights.resize(self, n_slots)

    cdef int open(self, Components components, double level, bitgen_t* rng) except -1 nogil:
        """A group passes over the active components that expect far less than one of its own rows."""
        cdef Py_ssize_t G = self.n_groups, k, g
        cdef double left = self.remainder, rows = level * total_of(self.sizes.data, G), weight
        Weights.open(self, components, level, rng)
        for k in range(self.n_slots):
            if self.active.data[k] > 0 and components.totals.counts.data[k] == 0 and not self.prior.n_fixed:
                left = max(left - self.weight.data[k], 0)
                self.share_remainder(k, left, rng)
        self.own_active.reserve(G * self.n_slots)
        for g in range(G):
            for k in range(self.n_slots):
                weight = self.own.data[k * G + g]
                if self.active.data[k] == 0 or weight * (self.sizes.data[g] + self.concentration + 1) < 0.1 * rows:
                    weight = 0
                self.own_active.data[g * self.n_slots + k] = weight
        clear(self.counts.reserve(self.n_slots * G), self.n_slots * G)
        return 0

    cdef void share_remainder(self, Py_ssize_t slot, double left, bitgen_t* rng) noexcept nogil:
        """Break each group's remainder between a new component and the shared weight that is `left` without it."""
        cdef Py_ssize_t g
        cdef double* remainder = self.own_remainder.data
        cdef double taken, passed, both
        for g in range(self.n_groups):
            taken = log_gamma_variate(rng, self.concentration * self.weight.data[slot])
            passed = log_gamma_variate(rng, self.concentration * left)
            both = log_add(taken, passed)
            self.own.data[slot * self.n_groups + g] = remainder[g] * exp(taken - both)
            remainder[g] *= exp(passed - both)

    cdef double* active_in(self, Py_ssize_t group) noexcept nogil:
        return self.own_active.data + group * self.n_slots

    cdef void hear(self, Py_ssize_t group, Totals totals) noexcept nogil:
        cdef Py_ssize_t k
        cdef double* counts = self.counts.data
        totals.count()
        for k in range(self.n_slots):
            counts[k * self.n_groups + group] += totals.counts.data[k]

    cdef int update(self, const double* counts, bint relax, bitgen_t* rng) except -1 nogil:
        self.seat(rng)
        Weights.update(self, self.tables.data, False, rng)
        if self.concentration_prior is not None:
            self.concentration = self.concentration_prior.slice_step(
                self.concentration, by_group_concentration, <void*>self, 1, rng)
        return self.draw_own(rng)

    cdef int seat(self, bitgen_t* rng) except -1 nogil:
        """Draw the tables of each component."""
        cdef Py_ssize_t G = self.n_groups, k, g
        cdef double* tables = self.tables.reserve(self.n_slots)
        clear(tables, self.n_slots)
        clear(self.n_points.data, G)
        for k in range(self.n_slots):
            add(self.n_points.data, self.counts.data + k * G, 1, G)
            for g in range(G):
                tables[k] += draw_tables(self.concentration * self.weight.data[k], self.counts.data[k * G + g], rng)
        self.n_tables = total_of(tables, self.n_slots)
        return 0

    cdef int draw_own(self, bitgen_t* rng) except -1 nogil:
        """Each group's weights, given the shared ones and its counts."""
        cdef Py_ssize_t G = self.n_groups, K = self.n_slots, k, g
        cdef double* weight = self.shapes.reserve(K + 1)
        for g in range(G):
            for k in range(K):
                weight[k] = self.concentration * self.weight.data[k] + self.counts.data[k * G + g]
            weight[K] = self.concentration * self.remainder
            draw_dirichlet(weight, K + 1, rng)
            for k in range(K):
                self.own.data[k * G + g] = weight[k]
            self.own_remainder.data[g] = weight[K]
        return 0

    cdef int write_groups(self, const int64_t* slots, const double* weight, Py_ssize_t n_atoms, double* out,
                          Py_ssize_t stride, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t G = self.n_groups, n_held = 0, i, g
        cdef double* spare = self.shapes.reserve(n_atoms)
        while n_held < n_atoms and slots[n_held] >= 0:
            copy(out + n_held * stride, self.own.data + slots[n_held] * G, G)
            n_held += 1
        for g in range(G):
            for i in range(n_held, n_atoms):
                spare[i] = self.concentration * weight[i * stride]
            draw_dirichlet(spare + n_held, n_atoms - n_held, rng)
            for i in range(n_held, n_atoms):
                out[i * stride + g] = self.own_remainder.data[g] * spare[i]
        return 0


cdef void draw_dirichlet(double* values, Py_ssize_t n, bitgen_t* rng) noexcept nogil:
    """Replace n shapes by a draw. Logs keep the variates apart where all the shapes are tiny."""
    cdef double top = -INFINITY, total
    cdef Py_ssize_t i
    for i in range(n):
        values[i] = log_gamma_variate(rng, values[i]) if values[i] > 0 else -1e300
        top = max(top, values[i])
    for i in range(n):
        # Most slight weights underflow, which is the slow way out of exp.
        values[i] = exp(values[i] - top) if values[i] > top - 700 else 0
    total = total_of(values, n)
    for i in range(n):
        values[i] /= total


cdef double draw_tables(double concentration, double n, bitgen_t* rng) noexcept nogil:
    """The tables that n customers fill. After i are seated, the next opens one with the chance a / (a + i).

    That chance only falls, so the wait for a table is drawn at the present chance and then thinned.
    """
    cdef double a = max(concentration, 1e-300), tables = 1, seated = 1, mean, reached
    if n <= 1:
        return n
    if n > MANY_TABLES:
        mean = a * log1p(n / a)
        if mean > MANY_TABLES:
            return min(floor(mean + sqrt(max(mean - a * (n / (a + n)), 0)) * normal(rng) + 0.5), n)
    while seated < min(n, 8 * a + 8):
        tables += uniform(rng) * (a + seated) < a
        seated += 1
    while seated < n:
        reached = seated + floor(-log(uniform(rng)) / log1p(a / seated))
        if reached < n:
            tables += uniform(rng) * (a + reached) < a + seated
        seated = reached + 1
    return tables


cdef double by_group_concentration(void* weights, double value) except? -1 nogil:
    return log_tables(<GroupWeights>weights, value)


cdef double log_tables(GroupWeights weights, double c) noexcept nogil:
    cdef double total = weights.n_tables * log(c), n
    cdef Py_ssize_t g
    for g in range(weights.n_groups):
        n = weights.n_points.data[g]
        if n > 0:
            total += log_beta(c, n)
    return total


cdef double log_beta(double a, double b) noexcept nogil:
    """Stirling's series stands in where two log gammas would cancel."""
    cdef double small = min(a, b), large = max(a, b)
    if large < 1e6:
        return lgamma(small) + lgamma(large) - lgamma(small + large)
    return lgamma(small) + small - (large - 0.5) * log1p(small / large) - small * log(small + large)
