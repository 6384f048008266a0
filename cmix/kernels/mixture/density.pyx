"""Many draws' mixtures at a block of rows. Draw t owns the components offsets[t]:offsets[t + 1]."""

from libc.math cimport INFINITY, NAN, log
from libc.stdint cimport int64_t

from cmix.numerics.buffers cimport Doubles, clear, copy, doubles, integers, plain
from cmix.numerics.simd cimport scratch_size, simd

import numpy as np

import cmix.numerics.simd as instruction_sets


cdef extern from "density.h" nogil:
    enum:
        POOL_ROWS, POOL_BLOCK, POOL_DIMENSIONS

    ctypedef struct Box "cmix_box":
        double* center
        double* half
        double* x
        float* rounded
        double* total
        double gained

    ctypedef struct Shares "cmix_shares":
        double least
        Py_ssize_t found, most
        int64_t* component
        int64_t* row
        double* share

    ctypedef struct OwnRoutines "cmix_own_routines":
        void add_gaussians(Py_ssize_t d, const double* theta, const double* bias, Py_ssize_t K, Box* boxes,
                           Py_ssize_t n_boxes, double* scratch) nogil
        void large_shares(const double* T, Py_ssize_t n, Py_ssize_t S, const double* eta, const double* bias,
                          Py_ssize_t K, double* scratch, Shares* out) nogil
        void add_near_shares(const double* T, Py_ssize_t stride, Py_ssize_t n, Py_ssize_t S, const double* eta,
                             const double* bias, Py_ssize_t K, const int64_t* column, double* scratch,
                             double* out) nogil

    const OwnRoutines* cmix_find_routines(const char* name)

ctypedef void (*AddShares)(const double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, const double*, Py_ssize_t,
                           const int64_t*, double*, double*) noexcept nogil

BOX_ROWS, MOST_DIMENSIONS = POOL_ROWS, POOL_DIMENSIONS

cdef enum:
    # Shares are made for this many rows at a time, so that they stay in the cache.
    TILE = 32


cdef const OwnRoutines* selected_routines() except NULL:
    return cmix_find_routines(instruction_sets.SELECTED.encode())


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

    def add_shares(self, statistics, columns, Py_ssize_t width, bint near=False):
        """(width, row): each component's share of each row, summed over draws into its column.

        With ``near``, shares below about 1e-9 are 0, which saves time if neighbouring rows are alike.
        """
        cdef Py_ssize_t n = statistics.shape[1], draw, start = 0, size, c, first
        cdef Doubles scratch = Doubles(np.zeros(scratch_size(self.S, self.widest) + self.widest))
        cdef AddShares add = selected_routines().add_near_shares if near else <AddShares>simd.add_shares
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
                    first = self.offsets[draw]
                    add(T + start, n, size, self.S, self.eta + first * self.S, self.bias + first,
                        self.offsets[draw + 1] - first, column + first, scratch.data, tile.data)
                for c in range(width):
                    copy(out + c * n + start, tile.data + c * size, size)
                start += size
        return result

    def large_shares(self, Py_ssize_t draw, statistics, double least):
        """One draw's shares above ``least``, as (components, rows, shares)."""
        if not (0 <= draw < self.n_draws and least > 0):
            raise ValueError("there is no such draw, or no least share")
        cdef Py_ssize_t n = statistics.shape[1], first = self.offsets[draw], K = self.offsets[draw + 1] - first
        cdef Py_ssize_t most = n * int(min(K, 1 / least + 1))
        # Not zeroed or copied, as this runs for every draw.
        places, space, work = np.empty((2, most), dtype=np.int64), np.empty(most), np.empty(scratch_size(self.S, K) + K)
        cdef const OwnRoutines* routines = selected_routines()
        cdef double* T = doubles(statistics, self.S * n)
        cdef double* scratch = doubles(work, work.size)
        cdef int64_t* place = integers(places, 2 * most)
        cdef Shares out = Shares(least, 0, most, place, place + most, doubles(space, most))
        with nogil:
            routines.large_shares(T, n, self.S, self.eta + first * self.S, self.bias + first, K, scratch, &out)
        return places[0, :out.found], places[1, :out.found], space[:out.found]


def log_gaussian_sums(theta, log_weight, points):
    """log of the sum of weight * exp(-|L^-1 (x - mean)|^2 / 2) / det L, at each row x of ``points``.

    A row of ``theta`` is a mean and a packed L. Each run of BOX_ROWS points should lie close together, as it passes
    over the components that are far from all of it. A result is within 0.002, or else it is NaN.
    """
    cdef Py_ssize_t n = points.shape[0], d = points.shape[1], K = len(theta), P = d + d * (d + 1) // 2, b, i
    if not (n > 0 and 0 < d <= POOL_DIMENSIONS and theta.shape[1] == P):
        raise ValueError("the points do not match the components")
    cdef Py_ssize_t n_boxes = (n + POOL_ROWS - 1) // POOL_ROWS
    points, result = plain(points), np.empty(n)
    space, work = np.zeros((n_boxes + 1) * sizeof(Box) // sizeof(double)), np.empty(3 * (P + 1) * POOL_BLOCK + 8)
    cdef const OwnRoutines* routines = selected_routines()
    cdef Box* boxes = <Box*>doubles(space, space.size)
    cdef double* x = doubles(points, n * d)
    cdef double* thetas = doubles(theta, K * P)
    cdef double* bias = doubles(log_weight, K)
    cdef double* scratch = doubles(work, work.size)
    cdef double* out = doubles(result, n)
    cdef double total
    with nogil:
        for b in range(n_boxes):
            fill_box(boxes + b, x + b * POOL_ROWS * d, min(n - b * POOL_ROWS, POOL_ROWS), d)
        fill_box(boxes + n_boxes, x, n, d)
        routines.add_gaussians(d, thetas, bias, K, boxes, n_boxes, scratch)
        for i in range(n):
            b = i // POOL_ROWS
            total = boxes[b].total[i % POOL_ROWS]
            out[i] = log(total) if max(1e-100, 1e4 * boxes[b].gained) < total < 1e200 else NAN
    return result


cdef void fill_box(Box* box, const double* x, Py_ssize_t n, Py_ssize_t d) noexcept nogil:
    """Its bounds hold all n points. Its rows are the first of them, with the last repeated if they are too few."""
    cdef Py_ssize_t i, j
    cdef double low, high
    for j in range(d):
        low = high = x[j]
        for i in range(n):
            low, high = min(low, x[i * d + j]), max(high, x[i * d + j])
        box.center[j] = low / 2 + high / 2
        # A flat box still gets some width, so that a coefficient too large for a float shows in its bounds.
        box.half[j] = max(high - box.center[j], box.center[j] - low, 1e-12)
        for i in range(POOL_ROWS):
            box.x[j * POOL_ROWS + i] = x[min(i, n - 1) * d + j] - box.center[j]
            box.rounded[j * POOL_ROWS + i] = <float>box.x[j * POOL_ROWS + i]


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
