"""A family as the samplers see it: the public contract in batches, and the abilities that it may offer.

An ability is an object that a method of the family makes. A family that lacks it returns None.
"""

from libc.float cimport DBL_MAX
from libc.math cimport NAN, floor, log, log1p, sqrt
from libc.stdint cimport INT64_MIN
from libc.string cimport memcpy

from cmix.numerics.buffers cimport copy, doubles, integers, plain
from cmix.numerics.streams cimport Stream, open_stream, uniform

import math

import numpy as np


cdef class Family(FamilyKernel):
    def __cinit__(self, *_arguments, **_keywords):
        self.hyper, self.points, self.compiled = Doubles(), Doubles(), True
        self.lower, self.upper = -np.inf, np.inf
        self.typical = Doubles()

    def take_covariates(self, typical):
        """Say that points have covariates, of which this is a typical row."""
        self.n_covariates, self.typical = len(typical), Doubles(typical)

    cdef void fill_typical(self, double* x, Py_ssize_t n) noexcept nogil:
        """Give n made-up points their covariates."""
        cdef Py_ssize_t i, j
        for j in range(self.n_covariates):
            for i in range(n):
                x[(self.dim + j) * n + i] = self.typical.data[j]

    def proposer(self):
        return Proposer(self)

    def predictive(self):
        return Predictive(self) if self.conjugate else None

    def distribution_function(self):
        """A closed form, in one dimension."""
        return None

    def cell_sampler(self):
        """A way to integrate over cells. A family in one dimension needs none: its distribution function serves."""
        return None

    def coordinates(self):
        return None

    def log_box_masses(self, theta, lower, upper):
        """Each component's exact log probability of a box, ends included, if the columns are independent."""
        distribution = self.distribution_function()
        return None if distribution is None else distribution.log_between_of(theta, lower, upper)[:, 0]

    def gaussian(self):
        """The family as a Gaussian in the data's own units, which can be projected and convolved."""
        return None

    def inner_gaussian(self):
        """The Gaussian whose statistics these are, perhaps of a transform of the data. Rows can be screened by it."""
        return self.gaussian()

    cdef int natural_many(self, const double* theta, Py_ssize_t k, double* out) except -1 nogil:
        cdef Py_ssize_t c
        for c in range(k):
            self.natural(theta + c * self.n_parameters, out + c * self.n_statistics)
        return 0

    cdef int update_many(self, const double* totals, Py_ssize_t k, double* theta,
                         bitgen_t* rng) except -1 nogil:
        """Posterior draws. Given totals that are not 0, a non-conjugate family moves on from `theta`."""
        cdef Py_ssize_t c
        for c in range(k):
            self.draw_posterior(totals + c * self.n_statistics, theta + c * self.n_parameters, rng)
        return 0

    cdef int draw_many(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                       double* out, bitgen_t* rng) except -1 nogil:
        """counts[c] points from each component in turn, n in all."""
        cdef Py_ssize_t c
        for c in range(k):
            if counts[c]:
                self.draw(theta + c * self.n_parameters, counts[c], n, out, rng)
                out += counts[c]
        return 0

    cdef int log_marginal_many(self, const double* totals, Py_ssize_t k, double* out) except -1 nogil:
        cdef Py_ssize_t c
        for c in range(k):
            self.log_marginal(totals + c * self.n_statistics, out + c)
        return 0

    cdef int observed_statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        """T for observations, which unlike proposals may have been rounded."""
        return self.statistics(x, n, out)

    cdef int linear_statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        """At least those of them that hold an inner Gaussian's point. They are all that screened rows need."""
        return self.observed_statistics(x, n, out)

    cdef int relax_many(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except -1 nogil:
        """Like update_many, where `theta` already follows the posterior and may be over-relaxed."""
        return self.update_many(totals, k, theta, rng)

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        """Update the learned part of the prior, given the k occupied components."""
        return 0

    cdef int hyper_changed(self) except -1 nogil:
        return 0

    cdef int moments(self, const double* theta, double* mean, double* sd) except -1 nogil:
        """Roughly where the first coordinate lies. The fixed stream makes this a function of theta."""
        cdef Stream stream
        cdef int64_t count = 128, i
        cdef double* x = self.points.reserve(count * self.dim)
        self.draw_many(theta, &count, 1, count, x, open_stream(&stream, 0, 0, 0))
        mean[0] = sd[0] = 0
        for i in range(count):
            mean[0] += x[i] / count
        for i in range(count):
            sd[0] += (x[i] - mean[0]) ** 2 / count
        sd[0] = sqrt(sd[0])
        return 0

    cdef int update_shared(self, const double* totals, Py_ssize_t k, double* theta, bint relax,
                           bitgen_t* rng) except -1 nogil:
        """Update the slopes that all components share, given the totals of the k occupied ones. Those move too."""
        return 0

    cdef double walk_slopes(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except? -1 nogil:
        """A symmetric step from theta and the hyperparameters, in place. Returns what the log prior gains by it."""
        return 0

    # The same methods on NumPy arrays: points by row, and one row of theta for each component.

    def unpack(self, theta):
        """The named parameters, in the data's units."""
        named, start = {}, 0
        for name, shape in self.shapes.items():
            size = math.prod(shape)
            named[name] = theta[..., start:start + size].reshape(theta.shape[:-1] + shape)
            start += size
        return named

    def unpack_hyper(self, hyper):
        """The learned hyperparameters by name."""
        return {}

    def get_hyper(self):
        return self.hyper.array(self.n_hyper)

    def set_hyper(self, values):
        self.hyper.assign(values, self.n_hyper)
        self.hyper_changed()

    def statistics_of(self, X, bint observed=False):
        """T(x), with one row for each statistic."""
        cdef Py_ssize_t n = len(X)
        columns, T = plain(X.T), np.empty((self.n_statistics, n))
        cdef double* x = doubles(columns, n * self.width())
        cdef double* out = doubles(T, T.size)
        with nogil:
            if observed:
                self.observed_statistics(x, n, out)
            else:
                self.statistics(x, n, out)
        return T

    def log_base_of(self, X):
        columns, out = plain(X.T), np.empty(len(X))
        self.log_base(doubles(columns, len(X) * self.width()), len(X), doubles(out, len(X)))
        return out

    def natural_of(self, theta):
        theta, eta = plain(theta), np.empty((len(theta), self.n_statistics))
        self.natural_many(doubles(theta, len(theta) * self.n_parameters), len(theta), doubles(eta, eta.size))
        return eta

    def log_marginal_of(self, totals):
        totals, out = plain(totals), np.empty(len(totals))
        self.log_marginal_many(doubles(totals, out.size * self.n_statistics), out.size, doubles(out, out.size))
        return out

    def posterior_draws(self, totals, seed):
        """One draw for each row of totals. A non-conjugate family takes a run of steps from the prior."""
        cdef Stream stream
        cdef bitgen_t* rng = open_stream(&stream, seed, 0, 0)
        totals, theta = plain(totals), np.zeros((len(totals), self.n_parameters))
        for given in [totals] if self.conjugate else [np.zeros_like(totals)] + 25 * [totals]:
            self.update_many(doubles(given, len(theta) * self.n_statistics), len(theta),
                             doubles(theta, theta.size), rng)
        return theta

    def points_from(self, theta, counts, seed):
        cdef Stream stream
        theta, counts = plain(theta), np.require(counts, np.int64, "CA")
        columns = np.empty((self.width(), counts.sum()))
        self.fill_typical(doubles(columns, columns.size), columns.shape[1])
        self.draw_many(doubles(theta, len(counts) * self.n_parameters), integers(counts, len(counts)),
                       len(counts), columns.shape[1], doubles(columns, columns.size),
                       open_stream(&stream, seed, 0, 0))
        return columns[:self.dim].T

    def locations_of(self, theta):
        cdef double mean, sd
        cdef Py_ssize_t c
        theta, out = plain(theta), np.empty(len(theta))
        cdef double* first = doubles(theta, len(theta) * self.n_parameters)
        for c in range(len(theta)):
            self.moments(first + c * self.n_parameters, &mean, &sd)
            out[c] = mean
        return out


cdef class Proposer:
    """Makes points in bulk, for the rejection sampler and for integration."""

    def __init__(self, Family family not None):
        self.family = family

    cdef int propose(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                     double* out, bitgen_t* rng) except -1 nogil:
        """Like draw_many, for points that only a sampler will see. They may trade digits for speed."""
        return self.family.draw_many(theta, counts, k, n, out, rng)

    cdef bint add_rejected(self, const double* x, const double* accepted, const int64_t* counts, Py_ssize_t k,
                           Py_ssize_t n, double* totals) noexcept nogil:
        """Add T of each point that was not accepted to its component's totals. False leaves that to the caller."""
        return False

    cdef int spread(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                    double* out, bitgen_t* rng) except -1 nogil:
        """Like draw_many, but for integration: the points need not be independent."""
        return self.family.draw_many(theta, counts, k, n, out, rng)


cdef class Predictive:
    """The posterior predictive density of a conjugate family, by default as a ratio of marginal likelihoods."""

    def __init__(self, Family family not None, Py_ssize_t n_cache=1):
        self.family, self.n_cache, self.sums, self.marginals = family, n_cache, Doubles(), Doubles()

    cdef int prepare(self, const double* totals, double* cache) except -1 nogil:
        """Fill the n_cache values that `predict` needs for a cluster. A NaN leaves the work to it."""
        cache[0] = NAN
        return self.family.log_marginal(totals, cache) if self.family.compiled else 0

    cdef int predict(self, const double* items, Py_ssize_t m, const double* totals, const double* caches,
                     Py_ssize_t k, double* out) except -1 nogil:
        """out[i * k + c] = log_marginal(totals[c] + items[i]) - log_marginal(totals[c])."""
        cdef Py_ssize_t S = self.family.n_statistics, extra = 0 if self.family.compiled else k, i, c, s
        cdef double* sums = self.sums.reserve((m * k + extra) * S)
        cdef double* marginals = self.marginals.reserve(m * k + k)
        for i in range(m):
            for c in range(k):
                for s in range(S):
                    sums[(i * k + c) * S + s] = totals[c * S + s] + items[i * S + s]
        copy(sums + m * k * S, totals, extra * S)
        self.family.log_marginal_many(sums, m * k + extra, marginals)
        for c in range(k - extra):
            marginals[m * k + c] = caches[c * self.n_cache]
        for i in range(m):
            for c in range(k):
                out[i * k + c] = marginals[i * k + c] - marginals[m * k + c]
        return 0

    def log_predictive_of(self, items, totals):
        cdef Py_ssize_t m = len(items), k = len(totals), S = self.family.n_statistics, c
        items, totals = plain(items), plain(totals)
        caches, out = np.empty((k, self.n_cache)), np.empty((m, k))
        for c in range(k):
            self.prepare(doubles(totals[c], S), doubles(caches[c], self.n_cache))
        self.predict(doubles(items, m * S), m, doubles(totals, k * S), doubles(caches, caches.size), k,
                     doubles(out, m * k))
        return out


cdef class DistributionFunction:
    """One thread's. Callers keep to one theta for as long as they can, so a subclass may cache what it needs."""

    def __init__(self, bint discrete=False):
        self.discrete = discrete

    cdef void hold(self, const double* covariates) noexcept nogil:
        """Answer from now on for a row with these covariates."""

    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil:
        """log P(lower <= x <= upper), accurate far into both tails. Either end may lie beyond the support."""
        return NAN

    cdef int log_betweens(self, const double* theta, const double* lower, const double* upper, Py_ssize_t n,
                          double* out) except -1 nogil:
        """The same for many intervals at once. Returns False, and does nothing, if that would be no faster."""
        return False

    cdef double quantile_between(self, const double* theta, double lower, double upper,
                                 double u) except? -1 nogil:
        """The u-quantile of x, given that it lies between the ends. By default, a bisection over all doubles."""
        cdef double whole = self.log_between(theta, lower, upper), middle
        cdef double target = whole + (log(u) if u < 0.5 else log1p(-u))
        cdef int64_t below = rank_of(max(lower, -DBL_MAX)) - 1, above = rank_of(min(upper, DBL_MAX)), half
        cdef bint reached
        while below + 1 < above:
            half = (below >> 1) + (above >> 1) + (below & above & 1)
            middle = floor(value_of(half)) if self.discrete else value_of(half)
            if u < 0.5:
                reached = middle >= lower and self.log_between(theta, lower, middle) >= target
            else:
                reached = middle >= lower and self.log_between(theta, middle + self.discrete, upper) <= target
            below, above = (below, half) if reached else (half, above)
            if self.discrete and floor(value_of(above)) <= floor(value_of(below)) + 1:
                break
        return floor(value_of(above)) if self.discrete else value_of(above)

    cdef double draw_between(self, const double* theta, double lower, double upper, bitgen_t* rng) except? -1 nogil:
        """A value of x, given that it lies between the ends."""
        return self.quantile_between(theta, lower, upper, uniform(rng))

    def log_between_of(self, theta, lower, upper):
        """log_between for each row of theta and each pair of ends, as (component, pair)."""
        cdef Py_ssize_t k = len(theta), n = len(lower), P = theta.shape[1], c, i
        theta, lower, upper, out = plain(theta), plain(lower), plain(upper), np.empty((k, n))
        cdef const double* first = doubles(theta, k * P)
        cdef const double* a = doubles(lower, n)
        cdef const double* b = doubles(upper, n)
        cdef double* found = doubles(out, k * n)
        with nogil:
            for c in range(k):
                for i in range(n):
                    found[c * n + i] = self.log_between(first + c * P, a[i], b[i])
        return out

    def quantile_between_of(self, theta, double lower, double upper, levels):
        """quantile_between for one theta."""
        theta = plain(theta)
        return np.array([self.quantile_between(doubles(theta, theta.size), lower, upper, u) for u in levels])


cdef inline int64_t rank_of(double value) noexcept nogil:
    """A whole number for each double, in the same order."""
    cdef int64_t bits
    memcpy(&bits, &value, 8)
    return bits if bits >= 0 else INT64_MIN - bits


cdef inline double value_of(int64_t rank) noexcept nogil:
    cdef double value
    rank = rank if rank >= 0 else INT64_MIN - rank
    memcpy(&value, &rank, 8)
    return value


cdef class CellSampler:
    """Weighted points in a cell, which has two ends for each coordinate. Where those are equal it is exact."""

    cdef void hold(self, const double* covariates) noexcept nogil:
        """Answer from now on for a row with these covariates."""

    cdef int sample(self, const double* theta, const double* lower, const double* upper, const double* u,
                    Py_ssize_t m, double* x, double* log_weight) except -1 nogil:
        """Turn m rows of dim uniforms into m rows of x, each within the cell, and give each a log weight.

        The mean of weight * g(x) is the integral of f g over the cell, so that of the weight alone is a density
        in the exact coordinates and a probability in the others. With at most one coordinate that is neither
        exact nor without ends, all the weights are equal.
        """
        return 0


cdef class Coordinates:
    """Unconstrained coordinates on theta, under the prior as it now stands. This base has none: theta is known."""

    cdef void to_free(self, const double* theta, double* u) noexcept nogil:
        pass

    cdef double from_free(self, const double* u, double* theta) except? -1 nogil:
        """Fill theta from its coordinates, and return the log prior density in those."""
        return 0
