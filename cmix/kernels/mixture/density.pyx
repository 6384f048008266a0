"""Many draws' mixtures at a block of rows. Draw t owns the components offsets[t]:offsets[t + 1]."""

from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t

from cmix.numerics.buffers cimport Doubles, doubles, integers
from cmix.numerics.simd cimport scratch_size, simd

import numpy as np


cdef class Mixtures:
    """Natural parameters and log weights, flat over all draws. Read-only, so threads share it."""

    cdef object arrays
    cdef double* eta
    cdef double* bias
    cdef int64_t* offsets
    cdef readonly Py_ssize_t n_draws
    cdef Py_ssize_t S, widest

    def __init__(self, eta, log_weight, offsets):
        log_weight, offsets = np.maximum(log_weight, -1e290), np.array(offsets)
        self.arrays, self.n_draws, self.S = (eta, log_weight, offsets), len(offsets) - 1, eta.shape[1]
        self.eta, self.bias = doubles(eta, offsets[-1] * self.S), doubles(log_weight, offsets[-1])
        self.offsets, self.widest = integers(offsets, len(offsets)), np.diff(offsets).max()

    cdef void one(self, Py_ssize_t draw, const double* T, Py_ssize_t n, double* scratch,
                  double* out) noexcept nogil:
        cdef Py_ssize_t first = self.offsets[draw]
        simd.log_mixture(T, n, n, self.S, self.eta + first * self.S, self.bias + first,
                         self.offsets[draw + 1] - first, scratch, out)

    def log_densities(self, statistics):
        """(draw, row), without the base measure."""
        cdef Py_ssize_t n = statistics.shape[1], draw
        cdef Doubles scratch = Doubles(np.zeros(scratch_size(self.S, self.widest)))
        result = np.empty((self.n_draws, n))
        cdef double* T = doubles(statistics, self.S * n)
        cdef double* out = doubles(result, result.size)
        with nogil:
            for draw in range(self.n_draws):
                self.one(draw, T, n, scratch.data, out + draw * n)
        return result

    def add_shares(self, statistics, columns, Py_ssize_t width):
        """(width, row): each component's share of each row, summed over draws into its column."""
        cdef Py_ssize_t n = statistics.shape[1], draw, first
        cdef Doubles scratch = Doubles(np.zeros(scratch_size(self.S, self.widest)))
        if not 0 <= columns.min() <= columns.max() < width:
            raise ValueError("a component has no column")
        result, columns = np.zeros((width, n)), np.array(columns)
        cdef double* T = doubles(statistics, self.S * n)
        cdef int64_t* column = integers(columns, self.offsets[self.n_draws])
        cdef double* out = doubles(result, result.size)
        with nogil:
            for draw in range(self.n_draws):
                first = self.offsets[draw]
                simd.add_shares(T, n, n, self.S, self.eta + first * self.S, self.bias + first,
                                self.offsets[draw + 1] - first, column + first, scratch.data, out)
        return result


def log_mean_exp(values):
    """log(mean(exp(values))) down the first axis of a matrix, which it overwrites."""
    cdef Py_ssize_t m = values.shape[0], n = values.shape[1], _draw, i
    largest, result = values.max(axis=0), np.zeros(n)
    cdef double* x = doubles(values, m * n)
    cdef double* top = doubles(largest, n)
    cdef double* out = doubles(result, n)
    with nogil:
        for _draw in range(m):
            for i in range(n):
                x[i] -= top[i]
            simd.exps(x, n)
            for i in range(n):
                out[i] += x[i]
            x += n
        for i in range(n):
            out[i] = top[i] + log(out[i] / m) if top[i] > -INFINITY else -INFINITY
    return result
