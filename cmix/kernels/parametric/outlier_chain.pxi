"""A curve through points with error bars, with each point's inlier label summed out."""

from libc.math cimport INFINITY, exp, log, log1p
from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles, array_of, copy, doubles, plain, total_of
from cmix.numerics.priors cimport Scalars
from cmix.numerics.simd cimport simd

import numpy as np


cdef class OutlierChain(MetropolisChain):
    """The parameters are the curve's, then the inlier fraction and the background's mean and log variance.

    If the chain `has_scatter`, the inliers' own sd follows those.
    `curve` maps the curve's parameters to its values. Without one it is the line slope * x + intercept.
    """

    cdef Scalars scalars
    cdef object curve
    cdef Py_ssize_t n, n_curve
    cdef bint has_scatter
    cdef Doubles x, y, variance, log_variance, values, inlier, outlier, ratio

    def __init__(self, key, warmup, thin, Scalars scalars not None, curve, x, y, yerr, bint has_scatter):
        MetropolisChain.__init__(self, key, warmup, thin, scalars.size, scalars.n_free)
        self.scalars, self.curve, self.n, self.tempers = scalars, curve, len(y), True
        self.has_scatter, self.n_curve = has_scatter, scalars.size - 3 - has_scatter
        self.x, self.y, self.values = Doubles(x if curve is None else ()), Doubles(y), Doubles(scalars.typical())
        self.variance, self.log_variance = Doubles(yerr ** 2), Doubles(2 * np.log(yerr))
        self.inlier, self.outlier, self.ratio = Doubles(y), Doubles(y), Doubles(y)

    def to_free(self, values):
        u = np.zeros(self.n_free)
        self.scalars.to_free(doubles(values, self.scalars.size), doubles(u, self.n_free))
        return u

    cdef int call_curve(self, double* out) except -1 with gil:
        values = plain(self.curve(array_of(self.values.data, self.n_curve)))
        copy(out, doubles(values, self.n), self.n)
        return 0

    cdef double log_density(self, const double* u) except? -1 nogil:
        cdef Py_ssize_t n = self.n, i
        cdef const double* values = self.values.data
        cdef const double* background = values + self.n_curve
        cdef double* inlier = self.inlier.data
        cdef double* outlier = self.outlier.data
        cdef double* ratio = self.ratio.data
        self.log_prior = self.scalars.from_free(u, self.values.data)
        if not self.log_prior > -INFINITY:
            return -INFINITY
        cdef double log_in = log(background[0]), log_out = log1p(-background[0])
        cdef double spread = exp(min(background[2], 700))
        cdef double scatter_squared = min(background[3], 1e150) ** 2 if self.has_scatter else 0
        if self.curve is None:
            for i in range(n):
                inlier[i] = values[0] * self.x.data[i] + values[1]
        else:
            self.call_curve(inlier)
        if self.has_scatter:
            for i in range(n):
                self.log_variance.data[i] = self.variance.data[i] + scatter_squared
            simd.logs(self.log_variance.data, n)
        for i in range(n):
            ratio[i] = self.variance.data[i] + spread
            inlier[i] = log_in - 0.5 * ((self.y.data[i] - inlier[i]) ** 2 / (self.variance.data[i] + scatter_squared)
                                        + self.log_variance.data[i])
            outlier[i] = log_out - 0.5 * (self.y.data[i] - background[1]) ** 2 / ratio[i]
        simd.logs(ratio, n)
        for i in range(n):
            outlier[i] -= 0.5 * ratio[i]
            ratio[i] = min(inlier[i], outlier[i]) - max(inlier[i], outlier[i])
            inlier[i] = max(inlier[i], outlier[i])
        simd.exps(ratio, n)
        for i in range(n):
            ratio[i] += 1
        simd.logs(ratio, n)
        return self.log_prior + total_of(inlier, n) + total_of(ratio, n)

    cdef int draw_prior(self, double* u, bitgen_t* rng) except -1 nogil:
        self.scalars.draw(self.values.data, rng)
        self.scalars.to_free(self.values.data, u)
        return 0

    cdef int write(self, double* row, bitgen_t* rng) except -1 nogil:
        self.scalars.from_free(self.u.data, row)
        return 0
