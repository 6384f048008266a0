"""Gaussians with a diagonal covariance, under a normal-inverse-gamma prior in each column.

Everything is held in working units y = (x - center) / scale. T(x) is 1, y and y^2, and theta is the means and
then the sds. The hyperparameters are kappa, the shape, each column's mean and each column's scale.
"""

from libc.math cimport INFINITY, exp, log, sqrt
from numpy.random cimport bitgen_t

from cmix.families._family cimport CellSampler, Coordinates, Family
from cmix.families.kernel cimport FamilyKernel
from cmix.numerics.buffers cimport Doubles, clear, copy
from cmix.numerics.priors cimport Prior
from cmix.numerics.simd cimport simd
from cmix.numerics.special cimport LOG_2PI, lgamma, log_normal_between, normal_quantile_between
from cmix.numerics.streams cimport gamma, normal, random_bits, relaxed_gamma, relaxed_normal

import numpy as np


cdef enum:
    ALL_KAPPA, ALL_SHAPE, MEANS


cdef class Diagonal(Family):
    cdef Doubles center, unit, rounding, work, noise, scale_rate, mean_center, mean_precision
    cdef Prior kappa_prior, shape_prior, scale_prior
    cdef double scale_shape, log_constant, log_scales
    cdef bint learns_mean, learns_prior
    # What the occupied components say about the hyperparameters; the last two are of one column.
    cdef double n_occupied, distance, log_precisions, precision, variance_unit

    def __init__(self, center, unit, rounding, hyper, kappa_prior=None, shape_prior=None, scale_prior=None,
                 scale_gamma=None, mean_prior=None):
        """`scale_gamma` is a shape and each column's rate, and `mean_prior` each column's center and precision.

        Those are in working units. `scale_prior`, for any other prior on each scale, is in the data's.
        """
        cdef Py_ssize_t d = len(center)
        FamilyKernel.__init__(self, d, 1 + 2 * d, {"mean": (d,), "sd": (d,)})
        self.center, self.unit, self.rounding = Doubles(center), Doubles(unit), Doubles(rounding)
        self.kappa_prior, self.shape_prior, self.scale_prior = kappa_prior, shape_prior, scale_prior
        if scale_gamma is not None:
            self.scale_shape, self.scale_rate = scale_gamma[0], Doubles(scale_gamma[1])
        if mean_prior is not None:
            self.learns_mean = True
            self.mean_center, self.mean_precision = Doubles(mean_prior[0]), Doubles(mean_prior[1])
        self.work, self.noise, self.n_hyper = Doubles(np.zeros(2 * d)), Doubles(), MEANS + 2 * d
        self.log_constant = -0.5 * d * LOG_2PI - np.log(unit).sum()
        self.set_hyper(hyper)
        self.learns_prior = bool(self.unpack_hyper(self.get_hyper()))

    def distribution_function(self):
        return NormalDistribution(self.center.data[0], self.unit.data[0]) if self.dim == 1 else None

    def cell_sampler(self):
        return DiagonalCells(self)

    def coordinates(self):
        return LogSds(self)

    def log_box_masses(self, theta, lower, upper):
        cdef Py_ssize_t j, d = self.dim
        total = np.zeros(len(theta))
        for j in np.flatnonzero((lower != -np.inf) | (upper != np.inf)):
            column = NormalDistribution(self.center.data[j], self.unit.data[j])
            total += column.log_between_of(theta[:, j::d], lower[j:j + 1], upper[j:j + 1])[:, 0]
        return total

    def unpack(self, theta):
        d, unit = self.dim, self.unit.array(self.dim)
        return {"mean": self.center.array(d) + unit * theta[..., :d], "sd": unit * theta[..., d:]}

    def unpack_hyper(self, hyper):
        d, unit, named = self.dim, self.unit.array(self.dim), {}
        if self.kappa_prior is not None:
            named["prior_kappa"] = hyper[..., ALL_KAPPA]
        if self.shape_prior is not None:
            named["prior_shape"] = hyper[..., ALL_SHAPE]
        if self.learns_mean:
            named["prior_mean"] = self.center.array(d) + unit * hyper[..., MEANS:MEANS + d]
        if self.scale_shape or self.scale_prior is not None:
            named["prior_scale"] = unit ** 2 * hyper[..., MEANS + d:]
        return named

    cdef double sum_of_logs(self, const double* values) noexcept nogil:
        """Of one value for each column. It overwrites the first half of `work`."""
        if values != self.work.data:
            copy(self.work.data, values, self.dim)
        simd.logs(self.work.data, self.dim)
        return simd.sum(self.work.data, self.dim)

    cdef int hyper_changed(self) except -1 nogil:
        self.log_scales = self.sum_of_logs(self.hyper.data + MEANS + self.dim)
        return 0

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t d = self.dim, i, j
        cdef double center, inverse, y
        for i in range(n):
            out[i] = 1
        for j in range(d):
            center, inverse = self.center.data[j], 1 / self.unit.data[j]
            for i in range(n):
                y = (x[j * n + i] - center) * inverse
                out[(1 + j) * n + i], out[(1 + d + j) * n + i] = y, y * y
        return 0

    cdef int observed_statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double variance
        self.statistics(x, n, out)
        out += (1 + self.dim) * n
        for j in range(self.dim):
            variance = self.rounding.data[j]
            for i in range(n):
                out[j * n + i] += variance
        return 0

    cdef int natural(self, const double* theta, double* out) except -1 nogil:
        cdef Py_ssize_t d = self.dim, j
        cdef double precision, square = 0
        for j in range(d):
            precision = 1 / (theta[d + j] * theta[d + j])
            out[1 + j], out[1 + d + j] = precision * theta[j], -0.5 * precision
            square += out[1 + j] * theta[j]
        out[0] = self.log_constant - 0.5 * square - self.sum_of_logs(theta + d)
        return 0

    cdef void posterior_scales(self, const double* totals) noexcept nogil:
        """Put each column's posterior scale in `work`."""
        cdef Py_ssize_t d = self.dim, j
        cdef const double* mean = self.hyper.data + MEANS
        cdef double* scale = self.work.data
        cdef double n = totals[0], kappa = self.hyper.data[ALL_KAPPA], average, scatter
        cdef double per_point = 1 / n if n > 0 else 0, pull = kappa * n / (kappa + n)
        for j in range(d):
            average = totals[1 + j] * per_point
            scatter = max(totals[1 + d + j] - average * totals[1 + j], 0)
            scale[j] = mean[d + j] + 0.5 * (scatter + pull * (average - mean[j]) * (average - mean[j]))

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        cdef double n = totals[0], shape = self.hyper.data[ALL_SHAPE]
        self.posterior_scales(totals)
        out[0] = (n * self.log_constant + shape * self.log_scales - (shape + 0.5 * n) * self.sum_of_logs(self.work.data)
                  + self.dim * (lgamma(shape + 0.5 * n) - lgamma(shape)
                                - 0.5 * log(1 + n / self.hyper.data[ALL_KAPPA])))
        return 0

    cdef void update(self, const double* totals, bint relax, double* theta, bitgen_t* rng) noexcept nogil:
        """Each column's gamma and normal variate: drawn afresh, or recovered from theta and over-relaxed."""
        cdef Py_ssize_t d = self.dim, j
        cdef double kappa = self.hyper.data[ALL_KAPPA] + totals[0], shape = self.hyper.data[ALL_SHAPE] + 0.5 * totals[0]
        cdef double spread = 1 / sqrt(kappa), mean, scale, variate, z
        self.posterior_scales(totals)
        for j in range(d):
            mean = (self.hyper.data[ALL_KAPPA] * self.hyper.data[MEANS + j] + totals[1 + j]) / kappa
            scale = self.work.data[j]
            if relax:
                variate = relaxed_gamma(rng, shape, scale / (theta[d + j] * theta[d + j]))
                z = relaxed_normal(rng, (theta[j] - mean) / (spread * theta[d + j]))
            else:
                variate = gamma(rng, shape)
                z = normal(rng)
            theta[d + j] = sqrt(scale / max(variate, 1e-30))
            theta[j] = mean + spread * theta[d + j] * z

    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil:
        self.update(totals, False, theta, rng)
        return 0

    cdef int relax_many(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t S = self.n_statistics, c
        for c in range(k):
            self.update(totals + c * S, totals[c * S] >= RELAXED_FROM, theta + c * self.n_parameters, rng)
        return 0

    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t d = self.dim, i, j
        cdef double* z = self.noise.reserve(n * d)
        cdef double mean, sd
        simd.normals(random_bits(rng), z, n * d)
        for j in range(d):
            mean, sd = self.center.data[j] + self.unit.data[j] * theta[j], self.unit.data[j] * theta[d + j]
            for i in range(n):
                out[j * stride + i] = mean + sd * z[j * n + i]
        return 0

    cdef int moments(self, const double* theta, double* mean, double* sd) except -1 nogil:
        mean[0], sd[0] = self.center.data[0] + self.unit.data[0] * theta[0], self.unit.data[0] * theta[self.dim]
        return 0

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        cdef double* hyper = self.hyper.data
        if not self.learns_prior:
            return 0
        self.n_occupied, self.distance, self.log_precisions = k, 0, 0
        self.update_columns(theta, k, rng)
        self.hyper_changed()
        if self.kappa_prior is not None:
            hyper[ALL_KAPPA] = self.kappa_prior.slice_step(hyper[ALL_KAPPA], all_kappa_likelihood, <void*>self, 1, rng)
        if self.shape_prior is not None:
            while k:
                k -= 1
                self.log_precisions -= 2 * self.sum_of_logs(theta + (2 * k + 1) * self.dim)
            hyper[ALL_SHAPE] = self.shape_prior.slice_step(hyper[ALL_SHAPE], all_shape_likelihood, <void*>self, 1, rng)
        return 0

    cdef int update_columns(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        """Each column's prior mean and scale, and then the components' `distance` from those means."""
        cdef Py_ssize_t d = self.dim, j, c
        cdef double* mean = self.hyper.data + MEANS
        cdef double* scale = mean + d
        cdef double* precision = self.work.data
        cdef double* weighted = precision + d
        cdef double kappa = self.hyper.data[ALL_KAPPA], own
        clear(precision, 2 * d)
        for c in range(k):
            for j in range(d):
                own = 1 / theta[(2 * c + 1) * d + j] ** 2
                precision[j] += own
                weighted[j] += own * theta[2 * c * d + j]
        for j in range(d):
            if self.learns_mean:
                own = self.mean_precision.data[j] + kappa * precision[j]
                mean[j] = (self.mean_precision.data[j] * self.mean_center.data[j] + kappa * weighted[j]) / own
                mean[j] += normal(rng) / sqrt(own)
            if self.scale_shape:
                own = max(gamma(rng, self.scale_shape + k * self.hyper.data[ALL_SHAPE]), 1e-100)
                scale[j] = own / (self.scale_rate.data[j] + precision[j])
            elif self.scale_prior is not None:
                self.precision, self.variance_unit = precision[j], self.unit.data[j] ** 2
                own = self.scale_prior.slice_step(
                    scale[j] * self.variance_unit, column_scale_likelihood, <void*>self, 1, rng)
                scale[j] = own / self.variance_unit
        for c in range(k):
            for j in range(d):
                self.distance += ((theta[2 * c * d + j] - mean[j]) / theta[(2 * c + 1) * d + j]) ** 2
        return 0


cdef class DiagonalCells(CellSampler):
    cdef Diagonal family

    def __init__(self, Diagonal family not None):
        self.family = family

    cdef int sample(self, const double* theta, const double* lower, const double* upper, const double* u,
                    Py_ssize_t m, double* x, double* log_weight) except -1 nogil:
        cdef Py_ssize_t d = self.family.dim, i, j
        cdef double total = 0, mean, sd, a, b, z = 0
        for j in range(d):
            mean = self.family.center.data[j] + self.family.unit.data[j] * theta[j]
            sd = self.family.unit.data[j] * theta[d + j]
            a, b = (lower[j] - mean) / sd, (upper[j] - mean) / sd
            if lower[j] == upper[j]:
                total -= 0.5 * (a * a + LOG_2PI) + log(sd)
            elif a > -INFINITY or b < INFINITY:
                total += log_normal_between(a, b)
            for i in range(m if x != NULL else 0):
                if lower[j] < upper[j]:
                    z = normal_quantile_between(a, b, u[i * d + j])
                x[i * d + j] = min(max(mean + sd * z, lower[j]), upper[j])
        for i in range(m):
            log_weight[i] = total
        return 0


cdef class LogSds(Coordinates):
    """The means, and the logarithms of the sds."""

    cdef Diagonal prior

    def __init__(self, Diagonal prior not None):
        self.prior, self.size = prior, prior.n_parameters

    cdef void to_free(self, const double* theta, double* u) noexcept nogil:
        cdef Py_ssize_t d = self.prior.dim, j
        for j in range(d):
            u[j], u[d + j] = theta[j], log(theta[d + j])

    cdef double from_free(self, const double* u, double* theta) except? -1 nogil:
        cdef Py_ssize_t d = self.prior.dim, j
        cdef const double* hyper = self.prior.hyper.data
        cdef double log_prior = 0
        for j in range(d):
            theta[j], theta[d + j] = u[j], exp(min(max(u[d + j], -300), 300))
            log_prior -= (2 * hyper[ALL_SHAPE] + 1) * u[d + j] + (
                hyper[MEANS + d + j] + 0.5 * hyper[ALL_KAPPA] * (u[j] - hyper[MEANS + j]) ** 2) / theta[d + j] ** 2
        return log_prior


cdef double all_kappa_likelihood(void* family, double kappa) except? -1 nogil:
    return 0.5 * ((<Diagonal>family).n_occupied * (<Diagonal>family).dim * log(kappa)
                  - kappa * (<Diagonal>family).distance)


cdef double all_shape_likelihood(void* family, double shape) except? -1 nogil:
    return shape * (<Diagonal>family).log_precisions + (<Diagonal>family).n_occupied * (
        shape * (<Diagonal>family).log_scales - (<Diagonal>family).dim * lgamma(shape))


cdef double column_scale_likelihood(void* family, double scale) except? -1 nogil:
    return ((<Diagonal>family).n_occupied * (<Diagonal>family).hyper.data[<int>ALL_SHAPE] * log(scale)
            - scale / (<Diagonal>family).variance_unit * (<Diagonal>family).precision)
