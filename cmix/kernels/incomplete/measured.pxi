"""Rows with errors or missing cells under Gaussian components, where the true value integrates out."""

from numpy.random cimport bitgen_t

from cmix.families._gaussians cimport GaussianLikelihood
from cmix.numerics.buffers cimport Doubles, add, copy, dot
from cmix.numerics.simd cimport Measured, measured_scratch_size, simd
from cmix.numerics.special cimport LOG_2PI
from cmix.numerics.streams cimport random_bits, uniform
from cmix.numerics.triangles cimport row_start

import numpy as np


cdef class MeasuredRows:
    """Neighbouring rows with the same errors and the same `known` cells share their factorisations."""

    def __init__(self, GaussianLikelihood family not None, known, rounded, error, root):
        n, d = known.shape
        self.center, self.scale, scale = family.center, family.scale, family.scale.array(d)
        self.values, self.x, self.y = [Doubles(np.zeros(n * d)) for _ in range(3)]
        self.known, self.rounded, self.chosen = Doubles(known.T), Doubles(rounded), Doubles(np.zeros(n))
        self.constant = Doubles(-(known @ (0.5 * LOG_2PI + np.log(scale))))
        self.table, self.scratch = Doubles(), Doubles()
        self.rows = Measured(d, n, n, self.values.data, self.known.data, self.rounded.data, NULL, NULL)
        if error.shape[1]:
            rows, columns = np.tril_indices(d)
            self.error = Doubles((error / scale[rows] / scale[columns]).T)
            self.root = Doubles((root / scale[rows]).T)
            self.rows.error, self.rows.root = self.error.data, self.root.data

    cdef void set_values(self, const double* y, Py_ssize_t stride) noexcept nogil:
        """The measurements, by column. Those of unknown cells must be finite, and are ignored."""
        cdef Py_ssize_t n = self.rows.n, i, j
        cdef double center, inverse
        for j in range(self.rows.d):
            center, inverse = self.center.data[j], 1 / self.scale.data[j]
            for i in range(n):
                self.values.data[j * n + i] = (y[j * stride + i] - center) * inverse

    cdef int set_component(self, Py_ssize_t place, const double* theta, double bias, double rounding) except -1 nogil:
        """`bias` is added to every row's score, and `rounding` to that of a rounded row."""
        cdef Py_ssize_t d = self.rows.d, P = row_start(d), width = 2 + d + 2 * P, i, j
        cdef double* row = self.table.reserve((place + 1) * width) + place * width
        row[0], row[1] = bias, rounding
        copy(row + 2, theta, d)
        copy(row + 2 + d + P, theta + d, P)
        for i in range(d):
            for j in range(i + 1):
                row[2 + d + row_start(i) + j] = dot(theta + d + row_start(i), theta + d + row_start(j), j + 1)
        return 0

    cdef int score(self, Py_ssize_t k, double* out) except -1 nogil:
        """out[c * n + i] is component c's bias plus the log density of row i's known cells."""
        cdef Py_ssize_t c
        simd.measured_scores(&self.rows, self.table.data, k,
                             self.scratch.reserve(measured_scratch_size(self.rows.d, k)), out)
        for c in range(k):
            add(out + c * self.rows.n, self.constant.data, 1, self.rows.n)
        return 0

    cdef int draw(self, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        """Each row's component and true value, given its known cells alone."""
        cdef Py_ssize_t n = self.rows.n, d = self.rows.d, i, j
        cdef double center, scale
        cdef double* x = self.x.data
        cdef double* y = self.y.data
        for i in range(n):
            self.chosen.data[i] = uniform(rng)
        simd.normals(random_bits(rng), x, n * d)
        if self.rows.error != NULL:
            simd.normals(random_bits(rng), y, n * d)
        simd.measured_draws(&self.rows, self.table.data, k, self.scratch.reserve(measured_scratch_size(d, k)),
                            self.chosen.data, x, y)
        for j in range(d):
            center, scale = self.center.data[j], self.scale.data[j]
            for i in range(j * n, j * n + n):
                x[i], y[i] = center + scale * x[i], center + scale * y[i]
        return 0
