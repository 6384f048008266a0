"""The compiled cases of `integrals.py`. Draw t owns the components offsets[t]:offsets[t + 1]."""

from libc.math cimport INFINITY, exp, floor, log
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport CellSampler, DistributionFunction
from cmix.families._gaussians cimport GaussianCells, GaussianLikelihood
from cmix.kernels.incomplete.rows cimport MeasuredRows
from cmix.numerics.buffers cimport Doubles, Integers, add, clear, copy, dot, doubles, integers, plain
from cmix.numerics.simd cimport simd
from cmix.numerics.special cimport log_normal_cdf
from cmix.numerics.streams cimport Stream, open_stream, uniform
from cmix.numerics.triangles cimport row_start

import numpy as np

include "_conditionals.pxi"
include "_slices.pxi"


def log_interval_sums(DistributionFunction distribution not None, theta, log_weight, offsets, lower, upper):
    """log of the weighted sum of P(lower <= x <= upper). The ends and the result are (draw, n)."""
    cdef Py_ssize_t n_draws = len(offsets) - 1, n = lower.shape[1], P = theta.shape[1], draw, c, i
    theta, log_weight, lower, upper = plain(theta), plain(log_weight), plain(lower), plain(upper)
    largest, scaled = np.full((n_draws, n), -1e300), np.zeros((n_draws, n))
    cdef const int64_t* first = integers(offsets, n_draws + 1)
    cdef const double* thetas = doubles(theta, first[n_draws] * P)
    cdef const double* weights = doubles(log_weight, first[n_draws])
    cdef const double* a = doubles(lower, n_draws * n)
    cdef const double* b = doubles(upper, n_draws * n)
    cdef double* top = doubles(largest, n_draws * n)
    cdef double* total = doubles(scaled, n_draws * n)
    cdef Doubles together = Doubles(np.zeros(n))
    cdef double term
    # Under four intervals would leave most of a vector idle.
    cdef bint many = n >= 4, found
    with nogil:
        for draw in range(n_draws):
            for c in range(first[draw], first[draw + 1]):
                found = many and distribution.log_betweens(thetas + c * P, a + draw * n, b + draw * n, n, together.data)
                for i in range(draw * n, (draw + 1) * n):
                    if a[i] <= b[i] and weights[c] > top[i] - 40:
                        term = weights[c] + (together.data[i - draw * n] if found
                                             else distribution.log_between(thetas + c * P, a[i], b[i]))
                        if term > top[i]:
                            top[i], total[i] = term, 1 + total[i] * exp(top[i] - term)
                        elif term > top[i] - 40:
                            total[i] += exp(term - top[i])
    with np.errstate(divide="ignore"):
        return largest + np.log(scaled)


def weighted_points(CellSampler sampler not None, theta, counts, lower, upper, uniforms):
    """counts[c] points of each component within one cell, one from each row of `uniforms`, and their log weights."""
    cdef Py_ssize_t k = len(theta), P = theta.shape[1], n = counts.sum(), d = len(lower), c, at = 0
    theta, lower, upper, uniforms = plain(theta), plain(lower), plain(upper), plain(uniforms)
    points, log_weights = np.empty((n, d)), np.empty(n)
    cdef const int64_t* sizes = integers(counts, k)
    cdef const double* thetas = doubles(theta, k * P)
    cdef const double* a = doubles(lower, d)
    cdef const double* b = doubles(upper, d)
    cdef const double* u = doubles(uniforms, n * d)
    cdef double* x = doubles(points, n * d)
    cdef double* log_weight = doubles(log_weights, n)
    with nogil:
        for c in range(k):
            if sizes[c]:
                sampler.sample(thetas + c * P, a, b, u + at * d, sizes[c], x + at * d, log_weight + at)
                at += sizes[c]
    return points, log_weights


cdef class NoisyGaussianCells(GaussianCells):
    """The measured value and then the true one, as one Gaussian in twice the dimensions.

    With covariates there is one column, and theta ends with the slopes of its mean.
    """

    cdef const double* error
    cdef const double* covariates
    cdef Py_ssize_t n_covariates

    def __init__(self, GaussianLikelihood family not None, Py_ssize_t n_covariates=0):
        GaussianCells.__init__(self, family.center.array(family.dim), family.scale.array(family.dim))
        self.n_covariates = n_covariates

    cdef void hold(self, const double* covariates) noexcept nogil:
        self.covariates = covariates

    cdef int sample(self, const double* theta, const double* lower, const double* upper, const double* u,
                    Py_ssize_t m, double* x, double* log_weight) except -1 nogil:
        cdef Py_ssize_t d = self.dim, i, j
        cdef double* mean = self.mean.data
        cdef double* covariance = self.covariance.data
        self.load(theta)
        mean[0] += self.scale.data[0] * dot(theta + d + row_start(d), self.covariates, self.n_covariates)
        copy(mean + d, mean, d)
        for i in range(d):
            for j in range(d):
                covariance[row_start(d + i) + j] = covariance[row_start(max(i, j)) + min(i, j)]
            copy(covariance + row_start(d + i) + d, covariance + row_start(i), i + 1)
        add(covariance, self.error, 1, row_start(d))
        self.sample_loaded(2 * d, lower, upper, u, m, x, log_weight)
        for j in range(d):
            if x != NULL and self.error[row_start(j) + j] == 0:
                for i in range(m):
                    x[2 * d * i + d + j] = x[2 * d * i + j]
        return 0


cdef class PartlyGaussianCells(NoisyGaussianCells):
    """Errors on `normal` columns, beside independent columns of other kinds, which the family's `sampler` takes.

    theta is the Gaussian's and then the family's. The Gaussian is standard in the other columns, so that its values
    there give the uniforms for those.
    """

    cdef CellSampler sampler
    cdef Doubles normal, ends, u, x, log_weight

    def __init__(self, GaussianLikelihood gaussian not None, normal, CellSampler sampler not None):
        NoisyGaussianCells.__init__(self, gaussian)
        self.sampler, self.normal, self.ends = sampler, Doubles(normal), Doubles(np.zeros(4 * self.dim))
        self.u, self.x, self.log_weight = Doubles(), Doubles(), Doubles()

    cdef int sample(self, const double* theta, const double* lower, const double* upper, const double* u,
                    Py_ssize_t m, double* x, double* log_weight) except -1 nogil:
        cdef Py_ssize_t d = self.dim, i, j
        cdef const double* normal = self.normal.data
        cdef double* low = self.ends.data
        cdef double* high = low + 2 * d
        cdef double* uniforms = self.u.reserve(m * d)
        for j in range(2 * d):
            low[j] = lower[j] if normal[j % d] else -INFINITY
            high[j] = upper[j] if normal[j % d] else INFINITY
        NoisyGaussianCells.sample(self, theta, low, high, u, m, x, log_weight)
        for j in range(d):
            low[j] = -INFINITY if normal[j] else lower[j]
            high[j] = INFINITY if normal[j] else upper[j]
            for i in range(m):
                uniforms[i * d + j] = 0.5 if x == NULL or normal[j] else exp(log_normal_cdf(x[2 * d * i + j]))
        self.sampler.sample(theta + d + row_start(d), low, high, uniforms, m,
                            NULL if x == NULL else self.x.reserve(m * d), self.log_weight.reserve(m))
        add(log_weight, self.log_weight.data, 1, m)
        for j in range(d):
            if x != NULL and not normal[j]:
                for i in range(m):
                    x[2 * d * i + j] = x[2 * d * i + d + j] = self.x.data[i * d + j]
        return 0


cdef class Integrals:
    """A subclass sets, for one draw, parts[c * n + i] and the log of the unit that each row's parts are in."""

    cdef Py_ssize_t n, width
    cdef Doubles parts, log_unit, total

    def __init__(self, Py_ssize_t n, Py_ssize_t width):
        self.n, self.width, self.parts = n, width, Doubles()
        self.log_unit, self.total = Doubles(np.zeros(n)), Doubles(np.zeros(n))

    cdef int integrate(self, const double* theta, Py_ssize_t P, const double* bias, Py_ssize_t k,
                       const double* parameters, double* points, bitgen_t* rng) except -1 nogil:
        return 0

    cdef void leave_logs(self, Py_ssize_t k) noexcept nogil:
        """Turn parts that are logs into parts of each row's largest."""
        cdef Py_ssize_t n = self.n, c, i
        cdef double* top = self.log_unit.data
        cdef double* parts = self.parts.data
        for i in range(n):
            top[i] = -1e300
        for c in range(k):
            for i in range(n):
                top[i] = max(top[i], parts[c * n + i])
        for c in range(k):
            add(parts + c * n, top, -1, n)
        simd.exps(parts, k * n)

    cdef void sum_parts(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t c
        clear(self.total.data, self.n)
        for c in range(k):
            add(self.total.data, self.parts.data + c * self.n, 1, self.n)

    def over_draws(self, theta, bias, offsets, selection, seeds, columns=None, shares=None, log_rival=None,
                   points=None):
        """The log integrals, as (draw, row), where draw s has the components offsets[s]:offsets[s + 1].

        Each component's share of each row is added to its row `columns[c]` of `shares`, where the components
        compete with `log_rival`, which is (draw, row). `points` gets a point from each integrand that has any mass,
        as (draw, row, width).
        """
        cdef Py_ssize_t n = self.n, n_draws = len(seeds), P = theta.shape[1], m = selection.shape[1], s, c, i, k
        theta, bias, selection, result = plain(theta), plain(bias), plain(selection), np.empty((n_draws, n))
        cdef const double* thetas = doubles(theta, offsets[n_draws] * P)
        cdef const double* biases = doubles(bias, len(theta))
        cdef const double* parameters = doubles(selection, n_draws * m)
        cdef const int64_t* first = integers(offsets, n_draws + 1)
        cdef const int64_t* keys = integers(seeds, n_draws)
        cdef const int64_t* column = NULL if shares is None else integers(columns, len(theta))
        cdef double* shared = NULL if shares is None else doubles(shares, max(len(shares), columns.max() + 1) * n)
        cdef const double* rival = NULL if shares is None else doubles(log_rival, n_draws * n)
        cdef double* drawn = NULL if points is None else doubles(points, n_draws * n * self.width)
        cdef double* out = doubles(result, n_draws * n)
        cdef double* total = self.total.data
        cdef Stream stream
        with nogil:
            for s in range(n_draws):
                k = first[s + 1] - first[s]
                self.parts.reserve(k * n)
                self.integrate(thetas + first[s] * P, P, biases + first[s], k, parameters + s * m,
                               NULL if drawn == NULL else drawn + s * n * self.width,
                               open_stream(&stream, keys[s], 0, 0))
                self.sum_parts(k)
                for i in range(n):
                    out[s * n + i] = self.log_unit.data[i] + log(total[i])
                if shared == NULL:
                    continue
                for i in range(n):
                    total[i] += exp(rival[s * n + i] - self.log_unit.data[i])
                for c in range(k):
                    for i in range(n):
                        shared[column[first[s] + c] * n + i] += self.parts.data[c * n + i] / max(total[i], 1e-300)
        return result


cdef class MeasuredIntegrals(Integrals):
    """Gaussian rows whose every cell is exact, noisy or missing, with nothing cut off: a closed form."""

    cdef MeasuredRows rows

    def __init__(self, MeasuredRows rows not None, values, bint noisy):
        Integrals.__init__(self, rows.rows.n, rows.rows.d * (1 + noisy))
        self.rows, columns = rows, plain(values.T)
        rows.set_values(doubles(columns, self.n * rows.rows.d), self.n)

    cdef int integrate(self, const double* theta, Py_ssize_t P, const double* bias, Py_ssize_t k,
                       const double* parameters, double* points, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t d = self.rows.rows.d, c, i, j
        for c in range(k):
            self.rows.set_component(c, theta + c * P, max(bias[c], -1e300), 0)
        self.rows.score(k, self.parts.data)
        self.leave_logs(k)
        if points != NULL:
            self.rows.draw(k, rng)
            for i in range(self.n):
                for j in range(d):
                    points[i * self.width + j] = self.rows.y.data[j * self.n + i]
                    points[(i + 1) * self.width - d + j] = self.rows.x.data[j * self.n + i]
        return 0


cdef class CellIntegrals(Integrals):
    """One point for each component gives its part, which is exact unless the row is `sampled`.

    A sampled row then shares as many points as there are `uniforms` among the components, in proportion to
    those parts, and weighs them by the selection, which acts on the coordinates from `tested_from`. A row none
    of whose points was accepted tries again with eight times as many, up to `most_points`.
    """

    cdef CellSampler sampler
    cdef NoisyGaussianCells noisy
    cdef Selector selector
    cdef Py_ssize_t n_uniforms, most_points, tested_from, error_width, n_covariates
    cdef Doubles lower, upper, error, covariates, uniforms, middle, rough, sums, position, u, x, weight, tested, chance
    cdef Doubles sampled
    cdef Integers budget, owner

    def __init__(self, CellSampler sampler not None, Selector selector, ends, error, tested_from, sampled, uniforms,
                 most_points, covariates=()):
        Integrals.__init__(self, *ends.lower.shape)
        self.sampler, self.selector, self.tested_from = sampler, selector, tested_from
        self.noisy, self.error_width = sampler if error.shape[1] else None, error.shape[1]
        self.lower, self.upper, self.error = Doubles(ends.lower), Doubles(ends.upper), Doubles(error)
        self.covariates, self.n_covariates = Doubles(covariates), np.shape(covariates)[-1]
        self.uniforms, self.n_uniforms, self.most_points = Doubles(uniforms), len(uniforms), most_points
        self.middle = Doubles(np.full(self.width, 0.5))
        self.sums, self.position = Doubles(np.zeros(self.n)), Doubles(np.zeros(self.n))
        self.rough, self.u, self.x, self.weight, self.tested, self.chance = [Doubles() for _ in range(6)]
        self.sampled, self.budget, self.owner = Doubles(sampled), Integers(), Integers()

    cdef int sample_row(self, const double* theta, Py_ssize_t i, const double* u, Py_ssize_t m, double* x,
                        double* log_weight) except -1 nogil:
        if self.noisy is not None:
            self.noisy.error = self.error.data + i * self.error_width
        self.sampler.hold(self.covariates.data + i * self.n_covariates)
        return self.sampler.sample(theta, self.lower.data + i * self.width, self.upper.data + i * self.width, u, m,
                                   x, log_weight)

    cdef int integrate(self, const double* theta, Py_ssize_t P, const double* bias, Py_ssize_t k,
                       const double* parameters, double* points, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t n = self.n, c, i
        cdef int64_t* budget = self.budget.reserve(n)
        cdef double* parts = self.parts.data
        cdef bint waiting = False
        for c in range(k):
            for i in range(n):
                self.sample_row(theta + c * P, i, self.middle.data, 1, NULL, parts + c * n + i)
                parts[c * n + i] += bias[c]
        self.leave_logs(k)
        self.sum_parts(k)
        copy(self.rough.reserve(k * n), parts, k * n)
        for i in range(n):
            budget[i] = 0 if self.total.data[i] == 0 else self.n_uniforms if self.sampled.data[i] else points != NULL
            waiting |= budget[i] > 0
        while waiting:
            for i in range(n):
                self.sums.data[i], self.position.data[i] = 0, uniform(rng)
            for c in range(k):
                self.refine(theta + c * P, c, bias[c], parameters, points, rng)
            waiting = False
            for i in range(n):
                budget[i] = 8 * budget[i] if self.sums.data[i] == 0 and 8 * budget[i] <= self.most_points else 0
                waiting |= budget[i] > 0
        return 0

    cdef int refine(self, const double* theta, Py_ssize_t c, double bias, const double* parameters, double* points,
                    bitgen_t* rng) except -1 nogil:
        """Give component c its points by systematic sampling, and make its parts their weighted sums."""
        cdef Py_ssize_t n = self.n, width = self.width, size = 0, i, m, p
        cdef double* parts = self.parts.data + c * n
        cdef double* sums = self.sums.data
        cdef double expected, before, weight
        for i in range(n):
            if self.budget.data[i] == 0:
                continue
            before = self.position.data[i]
            expected = self.budget.data[i] * self.rough.data[c * n + i] / self.total.data[i]
            self.position.data[i] = before + expected
            m = <Py_ssize_t>(floor(before + expected) - floor(before))
            if self.sampled.data[i]:
                parts[i] = 0
            if m:
                # A component that is sure of a point takes the mean of those that it got, which varies less.
                expected = m if expected >= 1 else expected
                self.x.reserve((size + m) * width)
                self.weight.reserve(size + m)
                self.owner.reserve(size + m)
                self.sample_row(theta, i, self.shifted(m, rng), m, self.x.data + size * width, self.weight.data + size)
                for p in range(size, size + m):
                    self.weight.data[p] = exp(min(self.weight.data[p] + bias - self.log_unit.data[i], 700)) / expected
                    self.owner.data[p] = i
                size += m
        self.select(size, parameters)
        for p in range(size):
            i, weight = self.owner.data[p], self.weight.data[p]
            if self.sampled.data[i]:
                weight *= self.chance.data[p]
                parts[i] += weight
            sums[i] += weight
            if points != NULL and uniform(rng) * sums[i] < weight:
                copy(points + i * width, self.x.data + p * width, width)
        return 0

    cdef const double* shifted(self, Py_ssize_t m, bitgen_t* rng) except NULL nogil:
        """The first m of the even uniforms, all shifted at random, and independent ones beyond those."""
        cdef double* u = self.u.reserve(m * self.width)
        cdef Py_ssize_t p, j
        cdef double shift, value
        for j in range(self.width):
            shift = uniform(rng)
            for p in range(m):
                value = self.uniforms.data[p * self.width + j] + shift if p < self.n_uniforms else uniform(rng)
                u[p * self.width + j] = max(value - (value >= 1), 1e-17)
        return u

    cdef int select(self, Py_ssize_t size, const double* parameters) except -1 nogil:
        cdef double* chance = self.chance.reserve(size)
        cdef Py_ssize_t p, j
        if self.selector is None:
            for p in range(size):
                chance[p] = 1
            return 0
        self.tested.reserve(size * self.selector.dim)
        for j in range(self.selector.dim):
            for p in range(size):
                self.tested.data[j * size + p] = self.x.data[p * self.width + self.tested_from + j]
        return self.selector.probability(self.tested.data, size, parameters, chance)
