"""Mixtures of Gaussians in the plane, integrated over slabs: rectangles that are narrow in u and of any length in v."""

from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t

from cmix.numerics.buffers cimport copy, doubles, integers, plain
from cmix.numerics.simd cimport simd
from cmix.numerics.special cimport LOG_2PI

import numpy as np


cdef enum:
    # Neighbouring slabs are taken, or passed over, so many at a time.
    SLABS = 48

# A component is passed over where it adds less than e to the minus this, of what each strip has already.
cdef double NEGLIGIBLE = 10

cdef struct Plane:
    # Given u, v has the mean mean_v + slope (u - mean_u), and the sd `rest`.
    double mean_u, sd_u, mean_v, slope, rest


def log_slab_sums(gaussians, log_weight, offsets, slabs, bint thin):
    """The log of each draw's weighted sum of probabilities, as (draw, slab).

    `gaussians` has the fields of a Plane in each row. The rows of `slabs` are their ends in u, the lower ones in rising
    order, and then those in v. The slabs of a strip have the same ends in u, and are neighbours. If they are `thin`,
    those two ends are equal, and the density is taken there.
    """
    cdef Py_ssize_t n_draws = len(offsets) - 1, n = slabs.shape[1], draw, run, c, start, size, i
    gaussians, log_weight, slabs = plain(gaussians), plain(log_weight), plain(slabs)
    result = np.full((n_draws, n), -1e300)
    cdef const int64_t* first = integers(offsets, n_draws + 1)
    cdef const Plane* planes = <Plane*>doubles(gaussians, 5 * first[n_draws])
    cdef const double* weights = doubles(log_weight, first[n_draws])
    cdef const double* ends = doubles(slabs, 4 * n)
    cdef double* sums = doubles(result, n_draws * n)
    cdef double[SLABS] total, part
    cdef double least, reach, distance, bias
    with nogil:
        for draw in range(n_draws):
            for run in range((n + SLABS - 1) // SLABS):
                start = run * SLABS
                size, least = min(n - start, <Py_ssize_t>SLABS), -1e300
                copy(total, sums + draw * n + start, size)
                reach = -INFINITY
                for i in range(size):
                    reach = max(reach, ends[n + start + i])
                for c in range(first[draw], first[draw + 1]):
                    distance = max(ends[start] - planes[c].mean_u, planes[c].mean_u - reach, 0) / planes[c].sd_u
                    bias = weights[c] - (log(planes[c].sd_u) + 0.5 * LOG_2PI if thin else 0)
                    if not bias - 0.5 * distance * distance > least - NEGLIGIBLE:
                        continue
                    log_slabs(planes + c, ends + start, n, size, thin, part)
                    simd.log_sums(total, part, &bias, 1, size, total)
                    least = least_strip(ends + start, total, size)
                copy(sums + draw * n + start, total, size)
    return np.where(result > -1e290, result, -np.inf)


cdef double least_strip(const double* lower, const double* total, Py_ssize_t n) noexcept nogil:
    """The least, over strips, of their largest slab's total."""
    cdef double least = INFINITY, largest = total[0]
    cdef Py_ssize_t i
    for i in range(1, n):
        if lower[i] != lower[i - 1]:
            least, largest = min(least, largest), total[i]
        largest = max(largest, total[i])
    return min(least, largest)


cdef void log_slabs(const Plane* plane, const double* ends, Py_ssize_t stride, Py_ssize_t n, bint thin,
                    double* out) noexcept nogil:
    """The probability of a slab's ends in u, times that of its ends in v given about the mean of u within it."""
    cdef double[SLABS] lower, upper, along
    cdef double precision = 1 / (plane.sd_u * plane.sd_u), half, offset, narrowness, mean
    cdef Py_ssize_t i
    for i in range(n):
        half = 0.5 * (ends[stride + i] - ends[i])
        offset, narrowness = ends[i] + half - plane.mean_u, half * half * precision
        out[i] = -0.5 * offset * offset * precision
        offset -= min(max(offset * narrowness / (3 + narrowness), -half), half)
        mean = plane.mean_v + plane.slope * offset
        lower[i], upper[i] = ends[2 * stride + i] - mean, ends[3 * stride + i] - mean
    if not thin:
        simd.log_normal_betweens(ends, ends + stride, n, plane.mean_u, plane.sd_u, out)
    simd.log_normal_betweens(lower, upper, n, 0, plane.rest, along)
    for i in range(n):
        out[i] += along[i]
