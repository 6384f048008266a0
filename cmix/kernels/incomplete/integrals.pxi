"""Each draw's integral over each incomplete row, its components' shares of that, and a point from it."""

from libc.math cimport exp, floor, log
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport CellSampler
from cmix.families._gaussians cimport GaussianCells, GaussianLikelihood
from cmix.numerics.buffers cimport Doubles, Integers, add, clear, copy, doubles, integers, plain
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport Stream, open_stream, uniform
from cmix.numerics.triangles cimport row_start

import numpy as np


cdef enum:
    # A row none of whose points was accepted tries again with eight times as many, up to this many.
    MOST_POINTS = 16384


cdef class NoisyGaussianCells(GaussianCells):
    """The measured value and then the true one, as one Gaussian in twice the dimensions."""

    cdef const double* error

    def __init__(self, GaussianLikelihood family not None):
        GaussianCells.__init__(self, family.center.array(family.dim), family.scale.array(family.dim))

    cdef int sample(self, const double* theta, const double* lower, const double* upper, const double* u,
                    Py_ssize_t m, double* x, double* log_weight) except -1 nogil:
        cdef Py_ssize_t d = self.dim, i, j
        cdef double* covariance = self.covariance.data
        self.load(theta)
        copy(self.mean.data + d, self.mean.data, d)
        for i in range(d):
            for j in range(d):
                covariance[row_start(d + i) + j] = covariance[row_start(max(i, j)) + min(i, j)]
            copy(covariance + row_start(d + i) + d, covariance + row_start(i), i + 1)
        add(covariance, self.error, 1, row_start(d))
        self.sample_loaded(2 * d, lower, upper, u, m, x, log_weight)
        for j in range(d if x != NULL else 0):
            for i in range(m if self.error[row_start(j) + j] == 0 else 0):
                x[2 * d * i + d + j] = x[2 * d * i + j]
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

    def over_draws(self, theta, bias, offsets, selection, seeds, columns=None, shares=None, points=None):
        """The log integrals, as (draw, row), where draw s has the components offsets[s]:offsets[s + 1].

        Each component's share of each row is added to its row `columns[c]` of `shares`. `points` gets a point from
        each integrand that has any mass, as (draw, row, width).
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
                for c in range(0 if shared == NULL else k):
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
    those parts, and weighs them by the selection, which acts on the coordinates from `tested_from`.
    """

    cdef CellSampler sampler
    cdef NoisyGaussianCells noisy
    cdef Selector selector
    cdef Py_ssize_t n_uniforms, tested_from, error_width
    cdef Doubles lower, upper, error, uniforms, middle, rough, sums, position, u, x, weight, tested, chance
    cdef Doubles sampled
    cdef Integers budget, owner

    def __init__(self, CellSampler sampler not None, Selector selector, ends, error, tested_from, sampled, uniforms):
        Integrals.__init__(self, *ends.lower.shape)
        self.sampler, self.selector, self.tested_from = sampler, selector, tested_from
        self.noisy, self.error_width = sampler if error.shape[1] else None, error.shape[1]
        self.lower, self.upper, self.error = Doubles(ends.lower), Doubles(ends.upper), Doubles(error)
        self.uniforms, self.n_uniforms = Doubles(uniforms), len(uniforms)
        self.middle = Doubles(np.full(self.width, 0.5))
        self.sums, self.position = Doubles(np.zeros(self.n)), Doubles(np.zeros(self.n))
        self.rough, self.u, self.x, self.weight, self.tested, self.chance = [Doubles() for _ in range(6)]
        self.sampled, self.budget, self.owner = Doubles(sampled), Integers(), Integers()

    cdef int sample_row(self, const double* theta, Py_ssize_t i, const double* u, Py_ssize_t m, double* x,
                        double* log_weight) except -1 nogil:
        if self.noisy is not None:
            self.noisy.error = self.error.data + i * self.error_width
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
                budget[i] = 8 * budget[i] if self.sums.data[i] == 0 and 8 * budget[i] <= MOST_POINTS else 0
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
