"""The mass that one component gives to a constraint: in closed form, by quadrature, or by sampling."""

from libc.math cimport INFINITY, NAN, ceil, exp, fabs, floor, isfinite, isnan, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport qsort

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport DistributionFunction, Family, Proposer
from cmix.families._gaussians cimport TransformedKernel
from cmix.kernels.common cimport CountTable
from cmix.numerics.buffers cimport Doubles, add, copy, dot, doubles, integers, plain, total_of
from cmix.numerics.simd cimport simd
from cmix.numerics.special cimport log_add
from cmix.numerics.streams cimport Stream, open_stream

import numpy as np
from scipy import special


cdef int by_value(const void* a, const void* b) noexcept nogil:
    return ((<const double*>a)[0] > (<const double*>b)[0]) - ((<const double*>a)[0] < (<const double*>b)[0])


cdef class Normaliser:
    cdef Family family
    cdef Selector selector
    cdef Doubles x, T, density, chance
    # The relative error of the latest mass.
    cdef double error

    def __init__(self, Family family not None, Selector selector not None):
        self.family, self.selector = family, selector
        self.x, self.T, self.density, self.chance = Doubles(), Doubles(), Doubles(), Doubles()

    cdef double log_mass(self, const double* theta, const double* eta, const double* parameters,
                         bint accepted) except? -1 nogil:
        """The log probability that a point is accepted, or that it is rejected. NaN if out of reach."""
        return NAN

    def log_masses(self, theta, parameters, bint accepted=True):
        """The log mass and its relative error for each row of theta, with its own row of parameters."""
        cdef Py_ssize_t m = len(theta), P = self.family.n_parameters, S = self.family.n_statistics, c
        cdef Py_ssize_t width = self.selector.n_parameters
        theta, parameters = plain(theta), plain(parameters)
        natural, result = self.family.natural_of(theta), np.empty((2, m))
        cdef double* thetas = doubles(theta, m * P)
        cdef double* etas = doubles(natural, m * S)
        cdef double* values = doubles(parameters, m * width)
        cdef double* out = doubles(result, 2 * m)
        with nogil:
            for c in range(m):
                out[c] = self.log_mass(thetas + c * P, etas + c * S, values + c * width, accepted)
                out[m + c] = self.error
        return result[0], result[1]


cdef class Piecewise(Normaliser):
    """A selection that is constant between its breaks, under a family with a distribution function."""

    cdef DistributionFunction distribution

    def __init__(self, Family family not None, Selector selector not None):
        Normaliser.__init__(self, family, selector)
        self.distribution = family.distribution_function()

    cdef double log_mass(self, const double* theta, const double* eta, const double* parameters,
                         bint accepted) except? -1 nogil:
        cdef Py_ssize_t m = self.selector.n_breaks, i, n = 1
        cdef double* cuts = self.T.reserve(2 * m + 2)
        cdef double* breaks = self.density.reserve(m)
        cdef double* x = self.x.reserve(2 * m + 1)
        cdef double total = -INFINITY, chance
        self.selector.breaks(parameters, breaks)
        cuts[0] = -INFINITY
        for i in range(m):
            if isfinite(breaks[i]):
                # A whole number that a break falls on is a piece of its own.
                cuts[n] = ceil(breaks[i]) - 0.5 if self.family.discrete else breaks[i]
                cuts[n + 1] = floor(breaks[i]) + 0.5 if self.family.discrete else breaks[i]
                n += 2
        cuts[n] = INFINITY
        qsort(cuts, n + 1, sizeof(double), by_value)
        for i in range(n):
            x[i] = 0.5 * (cuts[i] + cuts[i + 1])
        x[0], x[n - 1] = cuts[1] - fabs(cuts[1]) - 1, cuts[n - 1] + fabs(cuts[n - 1]) + 1
        if n == 1:
            x[0] = 0
        self.selector.probability(x, n, parameters, self.chance.reserve(n))
        for i in range(n):
            chance = self.chance.data[i] if accepted else 1 - self.chance.data[i]
            if chance > 0 and cuts[i] < cuts[i + 1]:
                total = log_add(total, log(chance) + self.distribution.log_between(theta, cuts[i], cuts[i + 1]))
        return total


cdef class NormalForm(Normaliser):
    """A selection that knows its own integral against a normal."""

    cdef double log_mass(self, const double* theta, const double* eta, const double* parameters,
                         bint accepted) except? -1 nogil:
        cdef double mean, sd
        self.family.moments(theta, &mean, &sd)
        return self.selector.log_normal_mass(parameters, mean, sd, accepted)


cdef class Summation(Normaliser):
    """A sum over whole numbers, widened until it holds all but 1e-12 of the family's mass."""

    cdef CountTable count_table
    cdef bint has_closed_form, is_known

    def __init__(self, Family family not None, Selector selector not None):
        Normaliser.__init__(self, family, selector)
        self.count_table = CountTable(family, selector)
        self.has_closed_form = family.distribution_function() is not None
        self.is_known = getattr(family.coordinates(), "size", None) == 0

    cdef double log_mass(self, const double* theta, const double* eta, const double* parameters,
                         bint accepted) except? -1 nogil:
        cdef double mean = self.family.lower, reach = 64, first, last, covered, before = -1, mass = 0
        cdef const double* chance
        cdef Py_ssize_t n, start, i
        if self.has_closed_form or not isfinite(mean):
            self.family.moments(theta, &mean, &reach)
            reach = 10 * reach + 25
        while reach < 4e6:
            first, last = ceil(max(mean - reach, self.family.lower)), floor(min(mean + reach, self.family.upper))
            self.count_table.cover(first, last, parameters)
            start, n = <Py_ssize_t>(first - self.count_table.first), <Py_ssize_t>(last - first) + 1
            self.count_table.log_pmf(eta, start, n, self.density.reserve(n))
            simd.exps(self.density.data, n)
            covered, chance = total_of(self.density.data, n), self.count_table.probability.data + start
            if covered > 1 - 1e-12 or (covered - before < 1e-13 and 1 - covered < self.slack(first, last)):
                for i in range(n):
                    mass += self.density.data[i] * (chance[i] if accepted else 1 - chance[i])
                return log(mass / covered)
            reach, before = 2 * reach, covered
        return NAN

    cdef double slack(self, double first, double last) noexcept nogil:
        """How far short of 1 a sum that has stopped growing may be. Any further, and it has only met a gap."""
        cdef bint all_summed = first <= self.family.lower and last >= self.family.upper
        cdef bint can_sum_all = self.family.upper - self.family.lower < 2e6
        # A family with parameters may know its own normalising constant only roughly.
        if all_summed or not (self.is_known or can_sum_all):
            return 0.01
        # The rounding error of a log pmf grows with the counts.
        return 1e-10 + 1e-13 * max(fabs(first), fabs(last))


cdef enum:
    NODES = 9

cdef struct Panel:
    # `mass` integrates the density times the chance of acceptance, and `total` the density alone.
    double start, end, mass, total

cdef double[NODES] LOBATTO_X, LOBATTO_W
_inner = special.roots_jacobi(NODES - 2, 1, 1)[0]
_nodes = np.concatenate([[-1], _inner, [1]])
# The ends are pulled in a hair, so that a jump or a pole on a cut is seen from the panel's own side.
LOBATTO_X = (1 + _nodes * (1 - 1e-9)) / 2
LOBATTO_W = 1 / (NODES * (NODES - 1) * special.eval_legendre(NODES - 1, _nodes) ** 2)


cdef class Quadrature(Normaliser):
    """Adaptive Gauss-Lobatto panels. A panel is halved until its halves agree with it.

    The rule includes its ends, so a jump cannot hide between the last node and the panel's edge.
    `accepted` are places known to be accepted, which keep it from stepping over a narrow window.
    A transformed family is integrated on the scale of the one that it wraps, the `integrand`.
    """

    cdef Doubles panels, halves, hints, nodes
    cdef Family integrand
    cdef TransformedKernel transformed
    cdef Py_ssize_t n_hints, n_steps

    def __init__(self, Family family not None, Selector selector not None, accepted=()):
        Normaliser.__init__(self, family, selector)
        self.hints, self.n_hints = Doubles(accepted), len(accepted)
        self.transformed = family if isinstance(family, TransformedKernel) else None
        self.integrand = family if self.transformed is None else self.transformed.inner
        self.panels, self.halves, self.nodes = Doubles(), Doubles(), Doubles()
        self.n_steps = 12 if self.integrand.gaussian() is None else 7

    cdef int evaluate(self, Py_ssize_t n, const double* eta, const double* parameters,
                      bint accepted) except -1 nogil:
        """The density and the selection's chance at the n nodes."""
        cdef Py_ssize_t S = self.family.n_statistics, s
        cdef double* x = self.nodes.data
        self.integrand.statistics(x, n, self.T.reserve(n * S))
        self.integrand.log_base(x, n, self.density.reserve(n))
        for s in range(S):
            add(self.density.data, self.T.data + s * n, eta[s], n)
        simd.exps(self.density.data, n)
        if self.transformed is not None:
            x = self.x.reserve(n)
            self.transformed.invert(self.nodes.data, n, x)
        self.selector.probability(x, n, parameters, self.chance.reserve(n))
        for s in range(0 if accepted else n):
            self.chance.data[s] = 1 - self.chance.data[s]
        return 0

    cdef Py_ssize_t first_panels(self, const double* theta, const double* parameters) except -1 nogil:
        cdef double[12] reach = [0, 1.5, 3, 5.5, 9, 16, 38, 100, 1e3, 1e5, 1e8, 1e12]
        cdef Py_ssize_t m = self.selector.n_breaks + self.n_hints, steps = self.n_steps, i, n = 0
        cdef double* cuts = self.halves.reserve(2 * steps + m)
        cdef Panel* panels = <Panel*>self.panels.reserve(4 * (2 * steps + m))
        cdef double mean, sd, low, high
        self.integrand.moments(theta, &mean, &sd)
        copy(cuts + 2 * steps, self.hints.data, self.n_hints)
        self.selector.breaks(parameters, cuts + 2 * steps + self.n_hints)
        for i in range(0 if self.transformed is None else m):
            cuts[2 * steps + i] = self.transformed.forward_end(0, cuts[2 * steps + i])
        for i in range(steps):
            cuts[2 * i], cuts[2 * i + 1] = mean - reach[i] * sd, mean + reach[i] * sd
        low, high = max(cuts[2 * steps - 2], self.integrand.lower), min(cuts[2 * steps - 1], self.integrand.upper)
        for i in range(2 * steps + m):
            cuts[i] = min(max(cuts[i], low), high)
        qsort(cuts, 2 * steps + m, sizeof(double), by_value)
        for i in range(2 * steps + m - 1):
            if cuts[i] < cuts[i + 1]:
                panels[n].start, panels[n].end = cuts[i], cuts[i + 1]
                n += 1
        return n

    cdef int integrate(self, Panel* panels, Py_ssize_t n, const double* eta, const double* parameters,
                       bint accepted) except -1 nogil:
        """Fill in each panel's mass and total."""
        cdef double* x = self.nodes.reserve(n * NODES)
        cdef double piece
        cdef Py_ssize_t p, i
        for p in range(n):
            for i in range(NODES):
                x[p * NODES + i] = panels[p].start + (panels[p].end - panels[p].start) * LOBATTO_X[i]
        self.evaluate(n * NODES, eta, parameters, accepted)
        for p in range(n):
            panels[p].mass = panels[p].total = 0
            for i in range(NODES):
                piece = (panels[p].end - panels[p].start) * LOBATTO_W[i] * self.density.data[p * NODES + i]
                panels[p].mass += piece * self.chance.data[p * NODES + i]
                panels[p].total += piece
        return 0

    cdef double log_mass(self, const double* theta, const double* eta, const double* parameters,
                         bint accepted) except? -1 nogil:
        cdef Py_ssize_t n = self.first_panels(theta, parameters), p, kept, depth
        cdef double mass = 0, total = 0, error = 0, scale, gap
        cdef Panel* old
        cdef Panel* new
        cdef Panel left, right
        self.integrate(<Panel*>self.panels.data, n, eta, parameters, accepted)
        for depth in range(60):
            new = <Panel*>self.halves.reserve(8 * n)
            old = <Panel*>self.panels.reserve(8 * n)
            for p in range(n):
                new[2 * p].start, new[2 * p + 1].end = old[p].start, old[p].end
                new[2 * p].end = new[2 * p + 1].start = 0.5 * (old[p].start + old[p].end)
            self.integrate(new, 2 * n, eta, parameters, accepted)
            scale, kept = mass, 0
            for p in range(2 * n):
                scale += new[p].mass
            for p in range(n):
                left, right = new[2 * p], new[2 * p + 1]
                gap = max(fabs(left.mass + right.mass - old[p].mass),
                          fabs(left.total + right.total - old[p].total) * scale)
                if gap > 1e-9 * scale and depth < 59 and n < 2000:
                    new[kept], new[kept + 1], kept = left, right, kept + 2
                else:
                    mass += left.mass + right.mass
                    total += left.total + right.total
                    error += gap
            n = kept
            if n == 0:
                break
            copy(<double*>old, <double*>new, 4 * n)
        # The density must integrate to 1, which shows whether the panels found all of it.
        self.error = (error / mass if mass > 0 else 0) + fabs(1 - total)
        return log(min(mass, 1)) if fabs(1 - total) < 0.01 else NAN


cdef class MonteCarlo(Normaliser):
    """The share of the component's own points that is accepted. One fixed stream serves every theta."""

    cdef int64_t size
    cdef uint64_t seed
    cdef Proposer proposer

    def __init__(self, Family family not None, Selector selector not None, int64_t size, uint64_t seed):
        Normaliser.__init__(self, family, selector)
        self.size, self.seed, self.proposer = size, seed, family.proposer()

    cdef double log_mass(self, const double* theta, const double* eta, const double* parameters,
                         bint accepted) except? -1 nogil:
        cdef Stream stream
        cdef Py_ssize_t n = self.size
        cdef double mass
        self.proposer.spread(theta, &self.size, 1, n, self.x.reserve(n * self.family.dim),
                             open_stream(&stream, self.seed, 0, 0))
        self.selector.probability(self.x.data, n, parameters, self.chance.reserve(n))
        mass = total_of(self.chance.data, n) / n
        return log(mass if accepted else 1 - mass)


cdef class Importance(Normaliser):
    """A weighted sum over fixed points from a reference distribution."""

    cdef Doubles log_ratio, last
    cdef Py_ssize_t size
    cdef bint selected

    def __init__(self, Family family not None, Selector selector not None, points, log_ratio):
        """`log_ratio` is log h(x) less the reference's log density and the log of the sample's size."""
        Normaliser.__init__(self, family, selector)
        self.size, self.log_ratio, self.last = len(points), Doubles(log_ratio), Doubles()
        self.x, self.T = Doubles(points.T), Doubles(family.statistics_of(points))

    cdef double log_mass(self, const double* theta, const double* eta, const double* parameters,
                         bint accepted) except? -1 nogil:
        cdef Py_ssize_t n = self.size, m = self.selector.n_parameters, s
        cdef double* weight = self.density.reserve(n)
        cdef double top = -INFINITY, log_mass
        self.last.reserve(m)
        for s in range(m):
            self.selected &= self.last.data[s] == parameters[s]
        if not self.selected:
            self.selector.probability(self.x.data, n, parameters, self.chance.reserve(n))
            copy(self.last.data, parameters, m)
            self.selected = True
        copy(weight, self.log_ratio.data, n)
        for s in range(self.family.n_statistics):
            add(weight, self.T.data + s * n, eta[s], n)
        for s in range(n):
            top = max(top, weight[s])
        for s in range(n):
            weight[s] -= top
        simd.exps(weight, n)
        log_mass = top + log(dot(weight, self.chance.data, n))
        return log_mass if accepted else log(max(1 - exp(log_mass), 0))


def closed_form(Family family not None, Selector selector not None, parameters):
    """The normaliser that is exact for this pair, or None. `parameters` are any valid ones."""
    parameters = plain(parameters)
    if family.dim != 1:
        return None
    if selector.stepwise and family.distribution_function():
        return Piecewise(family, selector)
    if family.gaussian() and not isnan(
            selector.log_normal_mass(doubles(parameters, selector.n_parameters), 0, 1, True)):
        return NormalForm(family, selector)
    return Summation(family, selector) if family.discrete else None


def accepted_shares(Family family not None, Selector selector not None, theta, counts, offsets, parameters,
                    seeds, uint64_t stage, Py_ssize_t repeats):
    """Sampled masses of many draws' components: the mean and standard error of `repeats` estimates.

    Each estimate for component c uses counts[c] points. A draw's result depends on its own seed alone.
    """
    cdef Py_ssize_t m = len(theta), n_draws = len(seeds), P = family.n_parameters, draw, c, _repeat, k, n, at, first
    cdef Py_ssize_t width = selector.n_parameters
    cdef Doubles x = Doubles(), chance = Doubles(), tiled = Doubles()
    cdef Stream stream
    cdef Proposer proposer = family.proposer()
    cdef double share
    repeated, result = np.repeat(counts, repeats), np.zeros((2, m))
    cdef double* thetas = doubles(theta, m * P)
    cdef int64_t* sizes = integers(repeated, m * repeats)
    cdef int64_t* starts = integers(offsets, n_draws + 1)
    cdef int64_t* keys = integers(seeds, n_draws)
    cdef double* values = doubles(parameters, n_draws * width)
    cdef double* out = doubles(result, 2 * m)
    with nogil:
        for draw in range(n_draws):
            first, k, n, at = starts[draw], (starts[draw + 1] - starts[draw]) * repeats, 0, 0
            tiled.reserve(k * P)
            for c in range(k):
                copy(tiled.data + c * P, thetas + (first + c // repeats) * P, P)
                n += sizes[first * repeats + c]
            proposer.spread(tiled.data, sizes + first * repeats, k, n, x.reserve(n * family.dim),
                            open_stream(&stream, keys[draw], stage, 0))
            selector.probability(x.data, n, values + draw * width, chance.reserve(n))
            for c in range(first, starts[draw + 1]):
                n = sizes[c * repeats]
                for _repeat in range(repeats if n else 0):
                    share = total_of(chance.data + at, n) / n
                    out[c] += share / repeats
                    out[m + c] += share * share / repeats
                    at += n
                out[m + c] = sqrt(max(out[m + c] - out[c] * out[c], 0) / max(repeats - 1, 1))
    return result[0], result[1]
