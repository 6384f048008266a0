"""Gaussians given some of their columns. Draw t owns the components offsets[t]:offsets[t + 1]."""

from libc.math cimport INFINITY, log, sqrt
from libc.stdint cimport int64_t

from cmix.families._gaussians cimport GaussianLikelihood
from cmix.numerics.buffers cimport Doubles, Integers, dot, doubles, integers, plain
from cmix.numerics.simd cimport simd
from cmix.numerics.special cimport LOG_2PI
from cmix.numerics.triangles cimport row_start

import numpy as np


cdef class GaussianConditionals:
    """Each component's density of the known columns, and its distribution of the others given those."""

    cdef GaussianLikelihood family
    cdef Py_ssize_t dim, n_known, n_parameters
    # The known columns, and then the others.
    cdef Integers order
    cdef Doubles table, factors, residuals
    cdef double log_constant

    def __init__(self, GaussianLikelihood family not None, known):
        self.family, self.dim, self.n_known, self.n_parameters = family, family.dim, len(known), family.n_parameters
        self.order, self.table, self.factors, self.residuals = Integers(), Doubles(), Doubles(), Doubles()
        for i, j in enumerate([*known, *sorted(set(range(self.dim)) - set(known))]):
            self.order.reserve(self.dim)[i] = j
        self.log_constant = -0.5 * len(known) * LOG_2PI - np.log(family.scale.array(self.dim)[known]).sum()

    cdef int log_densities(self, const double* theta, Py_ssize_t c, const double* y, Py_ssize_t n,
                           double* out) except -1 nogil:
        cdef Py_ssize_t d = self.dim, known = self.n_known, i, j, k, a, b
        cdef double* factor = self.factors.data + c * row_start(d)
        cdef double* z = self.residuals.data
        cdef double* row
        cdef double variance, value, mean, inverse, constant = self.log_constant
        for j in range(d):
            row, a = factor + row_start(j), self.order.data[j]
            for k in range(j + 1):
                b = self.order.data[k]
                variance = dot(theta + d + row_start(a), theta + d + row_start(b), min(a, b) + 1)
                value = variance - dot(row, factor + row_start(k), k)
                row[k] = value / factor[row_start(k) + k] if k < j else sqrt(max(value, 1e-15 * variance))
            constant -= log(row[j]) if j < known else 0
        for i in range(n):
            out[i] = constant
        for j in range(known):
            row, a = factor + row_start(j), self.order.data[j]
            mean = self.family.center.data[a] + self.family.scale.data[a] * theta[a]
            inverse = 1 / (self.family.scale.data[a] * row[j])
            for i in range(n):
                z[j * n + i] = (y[i * known + j] - mean) * inverse
            for k in range(j):
                value = row[k] / row[j]
                for i in range(n):
                    z[j * n + i] -= value * z[k * n + i]
            for i in range(n):
                out[i] -= 0.5 * z[j * n + i] * z[j * n + i]
        return 0

    cdef int fill(self, const double* theta, Py_ssize_t c, const double* y, const double* noise, Py_ssize_t m,
                  double* out) except -1 nogil:
        cdef Py_ssize_t d = self.dim, known = self.n_known, j, s, a
        cdef const double* row
        cdef double* z = self.residuals.data
        cdef double mean, center, scale
        for j in range(d):
            row, a = self.factors.data + c * row_start(d) + row_start(j), self.order.data[j]
            mean, center, scale = theta[a] + dot(row, z, min(j, known)), self.family.center.data[a], \
                self.family.scale.data[a]
            if j < known:
                z[j] = ((y[j] - center) / scale - mean) / row[j]
            for s in range(m):
                out[s * d + a] = y[j] if j < known else center + scale * (
                    mean + dot(row + known, noise + s * (d + 1) + 1, j - known + 1))
        return 0

    def complete(self, theta, log_weight, offsets, points, noise, starts):
        """Each draw's unconstrained log density of the known columns, (draw, n), and whole rows, (n, sample, dim).

        Draw t makes its samples from noise[starts[t]:starts[t + 1]]. The first column, a uniform, picks the component;
        it is quickest in rising order. The others are standard normal.
        """
        cdef Py_ssize_t n_draws = len(offsets) - 1, n = len(points), N = len(noise), P = self.n_parameters
        cdef Py_ssize_t d = self.dim, widest = np.diff(offsets).max(), draw, k, c, i, s, run
        theta, log_weight, points, noise = plain(theta), plain(log_weight), plain(points), plain(noise)
        log_totals, rows = np.empty((n_draws, n)), np.empty((n, N, d))
        cdef const int64_t* first = integers(offsets, n_draws + 1)
        cdef const int64_t* begin = integers(starts, n_draws + 1)
        cdef const double* thetas = doubles(theta, first[n_draws] * P)
        cdef const double* weights = doubles(log_weight, first[n_draws])
        cdef const double* y = doubles(points, n * self.n_known)
        cdef const double* u = doubles(noise, begin[n_draws] * (d + 1))
        cdef double* top = doubles(log_totals, n_draws * n)
        cdef double* out = doubles(rows, n * N * d)
        cdef double* f = self.table.reserve(widest * n)
        cdef double total, low, value
        self.factors.reserve(widest * row_start(d))
        self.residuals.reserve(n * self.n_known + d)
        with nogil:
            for draw in range(n_draws):
                k = first[draw + 1] - first[draw]
                for i in range(n):
                    top[i] = -1e300
                for c in range(k):
                    self.log_densities(thetas + (first[draw] + c) * P, c, y, n, f + c * n)
                    for i in range(n):
                        value = f[c * n + i] + weights[first[draw] + c]
                        f[c * n + i] = value = value if value > -1e300 else -1e300
                        top[i] = max(top[i], value)
                for c in range(k):
                    for i in range(n):
                        f[c * n + i] = max(f[c * n + i] - top[i], -600)
                simd.exps(f, k * n)
                for i in range(n, k * n):
                    f[i] += f[i - n]
                for i in range(n):
                    total, s, c = f[(k - 1) * n + i], begin[draw], 0
                    top[i] = top[i] + log(total) if top[i] > -1e300 else -INFINITY
                    while s < begin[draw + 1]:
                        if c and u[s * (d + 1)] * total < f[(c - 1) * n + i]:
                            c = 0
                        while c < k - 1 and f[c * n + i] <= u[s * (d + 1)] * total:
                            c += 1
                        low, run = f[(c - 1) * n + i] if c else 0, 1
                        while s + run < begin[draw + 1] and low <= u[(s + run) * (d + 1)] * total < f[c * n + i]:
                            run += 1
                        self.fill(thetas + (first[draw] + c) * P, c, y + i * self.n_known, u + s * (d + 1), run,
                                  out + (i * N + s) * d)
                        s += run
                top += n
        return log_totals, rows
