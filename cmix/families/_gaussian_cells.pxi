"""A Gaussian on a cell, one coordinate after another (the simulator of Geweke, Hajivassiliou and Keane)."""

from libc.math cimport INFINITY, log, sqrt

from cmix.families._family cimport CellSampler
from cmix.numerics.buffers cimport Doubles, Integers, dot
from cmix.numerics.special cimport LOG_2PI, log_normal_between, normal_quantile_between
from cmix.numerics.triangles cimport row_start

import numpy as np


cdef enum:
    # The order in which coordinates are taken.
    EXACT, BOUNDED, FREE


cdef class GaussianCells(CellSampler):
    """There is room for twice the coordinates, so that a subclass can add their measurements."""

    def __init__(self, center, scale):
        self.dim, self.center, self.scale, self.order = len(center), Doubles(center), Doubles(scale), Integers()
        self.mean, self.noise = Doubles(np.zeros(2 * self.dim)), Doubles(np.zeros(2 * self.dim))
        self.covariance, self.factor = [Doubles(np.zeros(row_start(2 * self.dim))) for _ in range(2)]
        self.order.reserve(2 * self.dim)

    cdef int sample(self, const double* theta, const double* lower, const double* upper, const double* u,
                    Py_ssize_t m, double* x, double* log_weight) except -1 nogil:
        self.load(theta)
        return self.sample_loaded(self.dim, lower, upper, u, m, x, log_weight)

    cdef void load(self, const double* theta) noexcept nogil:
        """Set the mean and the packed covariance, in the data's units."""
        cdef Py_ssize_t d = self.dim, i, j
        cdef const double* scale = self.scale.data
        for i in range(d):
            self.mean.data[i] = self.center.data[i] + scale[i] * theta[i]
            for j in range(i + 1):
                self.covariance.data[row_start(i) + j] = scale[i] * scale[j] * dot(
                    theta + d + row_start(i), theta + d + row_start(j), j + 1)

    cdef int sample_loaded(self, Py_ssize_t d, const double* lower, const double* upper, const double* u,
                           Py_ssize_t m, double* x, double* log_weight) except -1 nogil:
        """A coordinate that those before it determine has no spread. Without `x`, free coordinates are skipped."""
        cdef Py_ssize_t n = 0, n_exact = 0, n_bound = 0, i, j, at, point
        cdef int kind
        cdef double* z = self.noise.data
        cdef double* row
        cdef double exact = 0, value, sd, a, b
        for kind in range(FREE + (x != NULL)):
            for j in range(d):
                if kind == (EXACT if lower[j] == upper[j] else
                            FREE if lower[j] == -INFINITY and upper[j] == INFINITY else BOUNDED):
                    self.order.data[n] = j
                    n += 1
            n_exact, n_bound = n if kind == EXACT else n_exact, n if kind == BOUNDED else n_bound
        for i in range(n):
            row, at = self.factor.data + row_start(i), self.order.data[i]
            for j in range(i + 1):
                value = self.covariance.data[row_start(max(at, self.order.data[j])) + min(at, self.order.data[j])]
                value -= dot(row, self.factor.data + row_start(j), j)
                if j < i:
                    row[j] = value / self.factor.data[row_start(j) + j]
                else:
                    row[j] = sqrt(max(value, 1e-15 * self.covariance.data[row_start(at) + at]))
            if i < n_exact:
                z[i] = (lower[at] - self.mean.data[at] - dot(row, z, i)) / row[i]
                exact -= 0.5 * (z[i] * z[i] + LOG_2PI) + log(row[i])
        for point in range(m):
            log_weight[point] = exact
            for i in range(n):
                row, at = self.factor.data + row_start(i), self.order.data[i]
                value, sd = self.mean.data[at] + dot(row, z, i), row[i]
                if i >= n_exact:
                    a, b = (lower[at] - value) / sd, (upper[at] - value) / sd
                    if i < n_bound:
                        log_weight[point] += log_normal_between(a, b)
                    if x != NULL or i + 1 < n:
                        z[i] = normal_quantile_between(a, b, u[point * d + i - n_exact])
                if x != NULL:
                    x[point * d + at] = min(max(value + sd * z[i], lower[at]), upper[at])
        return 0
