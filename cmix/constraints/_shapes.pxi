"""Kernels of the convex shapes. Each is closed; a sum is allowed its rounding error at the boundary."""

from libc.math cimport fabs

from cmix.constraints._selector cimport Selector
from cmix.numerics.buffers cimport Doubles, add, clear
from cmix.numerics.simd cimport simd

import numpy as np


cdef class BoxKernel(Selector):
    cdef Doubles lower, upper

    def __init__(self, lower, upper):
        self.lower, self.upper = Doubles(lower), Doubles(upper)
        self.stepwise, self.n_breaks = True, 2

    cdef int probability(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 nogil:
        simd.within(x, n, self.dim, self.lower.data, self.upper.data, out)
        return 0

    cdef void breaks(self, const double* parameters, double* out) noexcept nogil:
        out[0], out[1] = self.lower.data[0], self.upper.data[0]


cdef class BallKernel(Selector):
    cdef Doubles center
    cdef double radius, reach

    def __init__(self, center, double radius):
        self.center, self.radius = Doubles(center), radius
        self.reach = radius + 1e-15 * (radius + np.abs(center).max())
        self.stepwise, self.n_breaks = True, 2

    cdef int probability(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double center, inverse = 1 / self.reach, step
        clear(out, n)
        for j in range(self.dim):
            center = self.center.data[j]
            for i in range(n):
                step = (x[j * n + i] - center) * inverse
                out[i] += step * step
        for i in range(n):
            out[i] = 1 if out[i] <= 1 else 0
        return 0

    cdef void breaks(self, const double* parameters, double* out) noexcept nogil:
        out[0], out[1] = self.center.data[0] - self.radius, self.center.data[0] + self.radius


cdef class PolytopeKernel(Selector):
    cdef Doubles A, b, excess

    def __init__(self, A, b):
        self.A, self.b, self.excess = Doubles(A), Doubles(b), Doubles()
        self.stepwise, self.n_breaks = True, len(b)

    cdef int probability(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 nogil:
        cdef Py_ssize_t i, j, face
        cdef double* excess = self.excess.reserve(2 * n)
        cdef double* size = excess + n
        cdef double a, so_far
        for i in range(n):
            out[i] = 1
        for face in range(self.n_breaks):
            clear(excess, 2 * n)
            for j in range(self.dim):
                a = self.A.data[face * self.dim + j]
                if a != 0:
                    add(excess, x + j * n, a, n)
                    for i in range(n):
                        size[i] += fabs(a * x[j * n + i])
            a = self.b.data[face]
            for i in range(n):
                so_far = out[i]
                out[i] = so_far if excess[i] - a <= 1e-15 * size[i] else 0
        return 0

    cdef void breaks(self, const double* parameters, double* out) noexcept nogil:
        cdef Py_ssize_t face
        for face in range(self.n_breaks):
            out[face] = self.b.data[face] / self.A.data[face] if self.A.data[face] else 0
