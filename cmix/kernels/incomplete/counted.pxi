"""Rows that occurred many times. Their copies are shared out and totalled, and never held one by one."""

from libc.math cimport INFINITY, ceil, exp, fabs, floor, log, log1p, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset
from numpy.random cimport bitgen_t

from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles, Integers, add, copy, dot, total_of
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport binomial, categorical, uniform

import numpy as np

from cmix.families._others import distribution_of


cdef enum:
    # Up to this many copies are drawn one by one.
    FEW = 12
    NODES = 8
    BATCH_ROWS = 256

# Halving a tail would take a step for each factor of 2 in its count. So where the median divides an interval more
# unevenly than LOPSIDED to 1, the cut leaves only TAIL of the mass on the long side.
cdef double LOPSIDED = 0.25, TAIL = 0.005


cdef int64_t sparse_binomial(bitgen_t* rng, int64_t n, double p) noexcept nogil:
    """A binomial variate, by inversion where it is usually 0."""
    cdef double u, chance
    cdef int64_t found = 0
    if not n * p < 0.5:
        return binomial(rng, n, p)
    u = uniform(rng)
    if u < 1 - n * p:
        return 0
    chance = exp(n * log1p(-p))
    while u > chance > 0 and found < n:
        u -= chance
        chance *= (n - found) * p / ((found + 1) * (1 - p))
        found += 1
    return found


cdef void share_copies(bitgen_t* rng, int64_t n, double* weight, Py_ssize_t k, double* scratch) noexcept nogil:
    """Replace k weights by multinomial counts that add up to n."""
    cdef Py_ssize_t c, _copy
    cdef double total = 0
    if n <= FEW:
        copy(scratch, weight, k)
        memset(weight, 0, k * sizeof(double))
        total = total_of(scratch, k)
        for _copy in range(n):
            weight[categorical(rng, scratch, k, total)] += 1
        return
    # Sums from the far end stay accurate where subtracting from the total would not.
    for c in range(k - 1, -1, -1):
        total += weight[c]
        scratch[c] = total
    for c in range(k):
        weight[c] = sparse_binomial(rng, n, weight[c] / scratch[c]) if n > 0 and weight[c] > 0 else 0
        n -= <int64_t>weight[c]


cdef class IntervalTotals:
    """The totals of many points from one component within an interval, at a cost logarithmic in their number.

    The interval is cut in two until each part holds few points, or is so smooth that Gauss-Legendre nodes can stand
    for it. The nodes must give its mass to within 1e-4 of the Monte Carlo error of its points, or to 1e-7.
    """

    def __init__(self, Family family not None, bint rejected):
        self.family, self.distribution, self.rejected = family, distribution_of(family), rejected
        self.eta, self.x, self.copies, self.T = Doubles(np.zeros(family.n_statistics)), Doubles(), Doubles(), Doubles()
        self.nodes, self.node_weights = map(Doubles, np.polynomial.legendre.leggauss(NODES))
        self.queued = Doubles()

    cdef void hold(self, const double* covariates) noexcept nogil:
        """Points and probabilities are from now on those of a row with these covariates."""
        self.covariates = covariates
        self.distribution.hold(covariates)

    cdef int begin(self, const double* theta, Py_ssize_t slot, double* totals) except -1 nogil:
        """Points from now until `finish` come from a slot's theta, and are added to these totals."""
        self.theta, self.slot, self.totals = theta, slot, totals
        self.n = 0
        return self.family.natural_many(theta, 1, self.eta.data)

    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil:
        if self.family.discrete:
            lower, upper = ceil(lower), floor(upper)
        if lower > upper or lower == INFINITY or upper == -INFINITY:
            return -INFINITY
        return self.distribution.log_between(theta, lower, upper)

    cdef int log_betweens(self, const double* theta, const double* lower, const double* upper,
                          const double* covariates, Py_ssize_t n, double* out) except -1 nogil:
        """The same for n intervals, each with a row of `covariates`."""
        cdef Py_ssize_t width = self.family.n_covariates, i
        if width or not self.distribution.log_betweens(theta, lower, upper, n, out):
            for i in range(n):
                self.hold(covariates + i * width)
                out[i] = self.log_between(theta, lower[i], upper[i])
        return 0

    cdef int draw(self, double lower, double upper, int64_t count, bitgen_t* rng) except -1 nogil:
        cdef double whole, middle, above
        cdef int64_t first, _point
        if self.family.discrete:
            lower, upper = ceil(lower), floor(upper)
        if count == 0:
            return 0
        if count <= FEW and lower < upper:
            for _point in range(count):
                queue(self, self.distribution.draw_between(self.theta, lower, upper, rng), 1)
            return 0
        whole = self.log_between(self.theta, lower, upper)
        if lower == upper or whole == -INFINITY:
            return queue(self, lower if lower > -INFINITY else upper, count)
        if not self.family.discrete and upper - lower < INFINITY and by_nodes(self, lower, upper, whole, count, rng):
            return 0
        middle = self.distribution.quantile_between(self.theta, lower, upper, 0.5)
        if self.family.discrete:
            middle = min(middle, upper - 1)
        elif middle - lower < LOPSIDED * (upper - middle):
            middle = self.distribution.quantile_between(self.theta, lower, upper, 1 - TAIL)
        elif upper - middle < LOPSIDED * (middle - lower):
            middle = self.distribution.quantile_between(self.theta, lower, upper, TAIL)
        above = middle + self.family.discrete
        if not (lower < above and middle < upper):
            return queue(self, middle, count)
        first = binomial(rng, count, exp(self.log_between(self.theta, lower, middle) - whole))
        self.draw(lower, middle, first, rng)
        return self.draw(above, upper, count - first, rng)

    cdef int finish(self) except -1 nogil:
        cdef Py_ssize_t width = self.family.width(), s, i, j
        cdef double* x = self.x.reserve(self.n * width)
        for j in range(width):
            for i in range(self.n):
                x[j * self.n + i] = self.queued.data[i * width + j]
        if self.n:
            self.family.statistics(x, self.n, self.T.reserve(self.n * self.family.n_statistics))
            for s in range(self.family.n_statistics):
                self.totals[s] += dot(self.T.data + s * self.n, self.copies.data, self.n)
        if self.bundles is not None:
            for i in range(self.n):
                self.bundles.append(Bundle(self.slot, self.copies.data[i], self.rejected), self.T.data + i, self.n)
        self.n = 0
        return 0


cdef int queue(IntervalTotals self, double x, double copies) except -1 nogil:
    cdef Py_ssize_t width = self.family.width(), j
    cdef double* point = self.queued.reserve((self.n + 1) * width) + self.n * width
    point[0] = x
    for j in range(1, width):
        point[j] = self.covariates[j - 1]
    self.copies.reserve(self.n + 1)[self.n] = copies
    self.n += 1
    return self.finish() if self.n == 16384 else 0


cdef int by_nodes(IntervalTotals self, double lower, double upper, double whole, int64_t count,
                  bitgen_t* rng) except -1 nogil:
    """Share the points among the nodes, or return False if those do not integrate the density well enough."""
    cdef double[NODES] x, weight, scratch
    cdef double half = 0.5 * (upper - lower)
    cdef Py_ssize_t S = self.family.n_statistics, i, j
    cdef double* points = self.x.reserve(NODES * self.family.width())
    for i in range(NODES):
        points[i] = x[i] = lower + half * (1 + self.nodes.data[i])
        for j in range(self.family.n_covariates):
            points[(j + 1) * NODES + i] = self.covariates[j]
    if not lower < x[0] < x[NODES - 1] < upper:
        return False
    self.family.statistics(points, NODES, self.T.reserve(NODES * S))
    self.family.log_base(points, NODES, weight)
    for i in range(S):
        add(weight, self.T.data + i * NODES, self.eta.data[i], NODES)
    for i in range(NODES):
        weight[i] = half * self.node_weights.data[i] * exp(weight[i] - whole)
    if not fabs(total_of(weight, NODES) - 1) < max(1e-4 / sqrt(<double>count), 1e-7):
        return False
    share_copies(rng, count, weight, NODES, scratch)
    for i in range(NODES):
        if weight[i]:
            queue(self, x[i], weight[i])
    return True


cdef class CountedRows:
    """Exact rows, as their statistics, and then bins in one dimension, each within one step of the selection.

    The `covariates` are those of the bins.
    """

    def __init__(self, Family family not None, statistics, bins, covariates, counts):
        self.family, self.tally, self.n_exact, self.n = family, Tally(), statistics.shape[1], len(counts)
        self.intervals = IntervalTotals(family, False) if self.n > self.n_exact else None
        self.T, self.lower, self.upper = Doubles(statistics), Doubles(bins.lower), Doubles(bins.upper)
        self.covariates, self.counts, self.free = Doubles(covariates), Doubles(counts), Doubles(counts)
        self.packed, self.eta, self.scores, self.chances = Doubles(), Doubles(), Doubles(), Doubles()
        self.active, self.order, self.starts = Integers(), Integers(), Integers()

    def leave_in(self, Bundles bundles not None):
        """From now on, leave there the values that each sweep gives the copies."""
        self.bundles = bundles
        if self.intervals is not None:
            self.intervals.bundles = bundles

    def get_state(self):
        return {"copies": self.tally.array()}

    def set_state(self, state, Py_ssize_t n_slots):
        self.tally.assign(state["copies"], self.n, n_slots)
        row, _slot, count = state["copies"].T
        if (np.bincount(row.astype(np.int64), count, self.n) > self.counts.array(self.n)).any():
            raise ValueError("a row has more copies than its count")

    cdef int share(self, const double* theta, const double* weight, Py_ssize_t k, double* totals,
                   double* n_observed, bitgen_t* rng) except -1 nogil:
        """Share out the copies that are not in inactive components, and add all the copies to the totals."""
        cdef Py_ssize_t P = self.family.n_parameters, n_active = 0, start = 0, size, c
        cdef int64_t* active = self.active.reserve(k)
        cdef double* packed = self.packed.reserve(k * P)
        copy(self.free.data, self.counts.data, self.n)
        self.tally.keep_inactive(weight, -1, self.free.data)
        for c in range(k):
            if weight[c] > 0:
                active[n_active] = c
                copy(packed + n_active * P, theta + c * P, P)
                n_active += 1
        self.family.natural_many(packed, n_active, self.eta.reserve(n_active * self.family.n_statistics))
        while start < self.n and n_active:
            if start < self.n_exact:
                size = min(self.n_exact - start, <Py_ssize_t>BATCH_ROWS)
                score_exact(self, start, size, n_active)
            else:
                size = self.n - start
                score_bins(self, n_active)
            share_rows(self, start, size, weight, n_active, rng)
            start += size
        return total_up(self, theta, k, totals, n_observed, rng)


cdef int score_exact(CountedRows self, Py_ssize_t start, Py_ssize_t size, Py_ssize_t k) except -1 nogil:
    cdef Py_ssize_t S = self.family.n_statistics, c, s
    cdef double* scores = self.scores.reserve(k * size)
    memset(scores, 0, k * size * sizeof(double))
    for c in range(k):
        for s in range(S):
            add(scores + c * size, self.T.data + s * self.n_exact + start, self.eta.data[c * S + s], size)
    return 0


cdef int score_bins(CountedRows self, Py_ssize_t k) except -1 nogil:
    cdef Py_ssize_t P = self.family.n_parameters, size = self.n - self.n_exact, c, i
    cdef double* scores = self.scores.reserve(k * size)
    for c in range(k):
        self.intervals.log_betweens(self.packed.data + c * P, self.lower.data, self.upper.data, self.covariates.data,
                                    size, scores + c * size)
    for i in range(k * size):
        scores[i] = max(scores[i], -1e300)
    return 0


cdef int share_rows(CountedRows self, Py_ssize_t start, Py_ssize_t size, const double* weight, Py_ssize_t k,
                    bitgen_t* rng) except -1 nogil:
    cdef double* chance = self.chances.reserve(3 * k)
    cdef double* bias = chance + 2 * k
    cdef double top
    cdef Py_ssize_t i, c
    for c in range(k):
        bias[c] = log(weight[self.active.data[c]])
    for i in range(size):
        top = -INFINITY
        for c in range(k):
            chance[c] = bias[c] + self.scores.data[c * size + i]
            top = max(top, chance[c])
        for c in range(k):
            chance[c] -= top
        simd.exps(chance, k)
        share_copies(rng, <int64_t>self.free.data[start + i], chance, k, chance + k)
        for c in range(k):
            if chance[c]:
                self.tally.append(start + i, self.active.data[c], chance[c])
    return 0


cdef int total_up(CountedRows self, const double* theta, Py_ssize_t k, double* totals, double* n_observed,
                  bitgen_t* rng) except -1 nogil:
    """A bin's values are drawn afresh, one component after another. `order` links each slot's entries."""
    cdef const Entry* entries = <Entry*>self.tally.entries.data
    cdef Py_ssize_t S = self.family.n_statistics, i, s, row, slot
    cdef int64_t* first = self.starts.reserve(k)
    cdef int64_t* following = self.order.reserve(self.tally.size)
    memset(first, -1, k * sizeof(int64_t))
    for i in range(self.tally.size):
        row, slot = <Py_ssize_t>entries[i].row, <Py_ssize_t>entries[i].slot
        n_observed[slot] += entries[i].count
        if row < self.n_exact:
            for s in range(S):
                totals[slot * S + s] += entries[i].count * self.T.data[s * self.n_exact + row]
            if self.bundles is not None:
                self.bundles.append(Bundle(slot, entries[i].count, 0), self.T.data + row, self.n_exact)
        else:
            following[i], first[slot] = first[slot], i
    for slot in range(k):
        i = first[slot]
        if i >= 0:
            self.intervals.begin(theta + slot * self.family.n_parameters, slot, totals + slot * S)
            while i >= 0:
                row = <Py_ssize_t>entries[i].row - self.n_exact
                self.intervals.hold(self.covariates.data + row * self.family.n_covariates)
                self.intervals.draw(self.lower.data[row], self.upper.data[row], <int64_t>entries[i].count, rng)
                i = following[i]
            self.intervals.finish()
    return 0
