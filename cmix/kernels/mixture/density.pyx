"""Many draws' mixtures at a block of rows. Draw t owns the components offsets[t]:offsets[t + 1]."""

from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t

from cmix.numerics.buffers cimport Doubles, clear, copy, doubles, integers
from cmix.numerics.simd cimport scratch_size, simd

import numpy as np

cdef enum:
    # Shares are made for this many rows at a time, so that they stay in the cache.
    TILE = 32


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

    cdef void add_tile(self, Py_ssize_t draw, const double* T, Py_ssize_t stride, Py_ssize_t n,
                       const int64_t* column, double* scratch, double* out) noexcept nogil:
        cdef Py_ssize_t first = self.offsets[draw]
        simd.add_shares(T, stride, n, self.S, self.eta + first * self.S, self.bias + first,
                        self.offsets[draw + 1] - first, column, scratch, out)

    def add_shares(self, statistics, columns, Py_ssize_t width):
        """(width, row): each component's share of each row, summed over draws into its column."""
        cdef Py_ssize_t n = statistics.shape[1], draw, start = 0, size, c
        cdef Doubles scratch = Doubles(np.zeros(scratch_size(self.S, self.widest)))
        cdef Doubles tile = Doubles(np.zeros(width * TILE))
        if not 0 <= columns.min() <= columns.max() < width:
            raise ValueError("a component has no column")
        result, columns = np.empty((width, n)), np.ascontiguousarray(columns)
        cdef double* T = doubles(statistics, self.S * n)
        cdef int64_t* column = integers(columns, self.offsets[self.n_draws])
        cdef double* out = doubles(result, result.size)
        with nogil:
            while start < n:
                size = min(n - start, TILE)
                clear(tile.data, width * size)
                for draw in range(self.n_draws):
                    self.add_tile(draw, T + start, n, size, column + self.offsets[draw], scratch.data, tile.data)
                for c in range(width):
                    copy(out + c * n + start, tile.data + c * size, size)
                start += size
        return result

    def large_shares(self, Py_ssize_t draw, statistics, double least):
        """One draw's shares above ``least``, as (components, rows, shares)."""
        if not (0 <= draw < self.n_draws and least > 0):
            raise ValueError("there is no such draw, or no least share")
        cdef Py_ssize_t n = statistics.shape[1], K = self.offsets[draw + 1] - self.offsets[draw]
        cdef Py_ssize_t most = n * int(min(K, 1 / least + 1)), found = 0, start = 0, size, e
        # Not zeroed or copied, as this runs for every draw.
        places, space, columns = np.empty((2, most), dtype=np.int64), np.empty(most), np.arange(K)
        work = np.empty(scratch_size(self.S, K) + K * TILE)
        cdef double* T = doubles(statistics, self.S * n)
        cdef int64_t* column = integers(columns, K)
        cdef int64_t* place = integers(places, 2 * most)
        cdef double* share = doubles(space, most)
        cdef double* tile = doubles(work, work.size)
        with nogil:
            while start < n:
                size = min(n - start, TILE)
                clear(tile, K * size)
                self.add_tile(draw, T + start, n, size, column, tile + K * TILE, tile)
                e = first_above(tile, 0, K * size, least)
                while e < K * size and found < most:
                    place[found], place[most + found], share[found] = e // size, start + e % size, tile[e]
                    found += 1
                    e = first_above(tile, e + 1, K * size, least)
                start += size
        return places[0, :found], places[1, :found], space[:found]


cdef inline Py_ssize_t first_above(const double* x, Py_ssize_t i, Py_ssize_t n, double least) noexcept nogil:
    """The first place from i on, or n. No value is negative and most are tiny, so a sum rules out eight at once."""
    while i + 8 <= n and (
        ((x[i] + x[i + 1]) + (x[i + 2] + x[i + 3])) + ((x[i + 4] + x[i + 5]) + (x[i + 6] + x[i + 7])) <= least
    ):
        i += 8
    while i < n and x[i] <= least:
        i += 1
    return i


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
