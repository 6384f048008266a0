"""The normal-inverse-Wishart prior on a Gaussian, with hyperparameters that may be learned.

The hyperparameters lie in one vector: kappa, df, the mean and the packed scale, in working units.
"""

from libc.math cimport INFINITY, M_LN2, exp, log, sqrt
from numpy.random cimport bitgen_t

from cmix.families._family cimport Coordinates, Predictive
from cmix.numerics.buffers cimport Doubles, add, clear, copy, dot
from cmix.numerics.priors cimport Prior
from cmix.numerics.simd cimport BATCH, simd
from cmix.numerics.special cimport lgamma
from cmix.numerics.streams cimport gamma, normal, random_bits, reflected, relaxed_gamma
from cmix.numerics.triangles cimport (
    add_gram,
    cholesky,
    divide_lower,
    invert_lower,
    log_diagonal,
    row_start,
    symmetric_times,
    whitened_square,
)

import numpy as np

from cmix.errors import InputError


cdef enum:
    KAPPA, DF, MEAN

cdef enum:
    # A cluster's cache: these, then its posterior mean and the inverse factor of its posterior scale.
    LOG_MARGINAL, CONSTANT, POWER, SHRINK, LOCATION

cdef enum:
    COUNTS_KEPT = 4096
    # A smaller component mixes well enough without over-relaxation.
    RELAXED_FROM = 4


cdef int singular() except -1 with gil:
    raise InputError(
        "a component's covariance became singular in double precision: the prior's scale is too small for "
        "the spread of the data. Give a larger scale, or leave it at None")


cdef void bartlett(double df, Py_ssize_t d, double* lower, bitgen_t* rng) noexcept nogil:
    """A lower triangle A with A' A ~ Wishart(df, I)."""
    cdef Py_ssize_t i, j
    for i in range(d):
        for j in range(i):
            lower[row_start(i) + j] = normal(rng)
        lower[row_start(i) + i] = sqrt(2 * max(gamma(rng, 0.5 * (df - d + i + 1)), 1e-30))


cdef double log_multigamma(double df, Py_ssize_t d) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(d):
        total += lgamma(0.5 * (df - j))
    return total


cdef class Gaussian(GaussianLikelihood):
    cdef Prior kappa_prior, df_prior, scale_prior
    cdef double wishart_df, per_shape, log_det_scale
    cdef bint learns_mean, learns_prior
    cdef Doubles wishart_rate, mean_center, mean_precision, pooled, by_count
    # What the occupied components say about the hyperparameters.
    cdef double n_occupied, distance, log_det, log_det_rate

    def __init__(self, center, scale, rounding, bint scalar, hyper, kappa_prior=None, df_prior=None,
                 scale_prior=None, wishart=None, mean_prior=None):
        """`wishart` is (df, packed inverse scale) and `mean_prior` (center, packed precision).

        The scalar priors are in the user's terms, where a scalar family has shape = df / 2.
        """
        GaussianLikelihood.__init__(self, center, scale, rounding, scalar, True)
        self.kappa_prior, self.df_prior, self.scale_prior = kappa_prior, df_prior, scale_prior
        self.per_shape = 2 if scalar else 1
        if wishart is not None:
            self.wishart_df, self.wishart_rate = wishart[0], Doubles(wishart[1])
        if mean_prior is not None:
            self.learns_mean = True
            self.mean_center, self.mean_precision = Doubles(mean_prior[0]), Doubles(mean_prior[1])
        self.n_hyper = MEAN + self.n_parameters
        self.pooled, self.by_count = Doubles(np.zeros(self.n_parameters + 2)), Doubles(np.zeros(2 * COUNTS_KEPT))
        self.set_hyper(hyper)
        self.learns_prior = bool(self.unpack_hyper(self.get_hyper()))

    def predictive(self):
        return StudentPredictive(self)

    def coordinates(self):
        return CholeskyCoordinates(self)

    def unpack_hyper(self, hyper):
        d, named = self.dim, {}
        scale = self.scale.array(d)
        if self.kappa_prior is not None:
            named["prior_kappa"] = hyper[..., KAPPA]
        if self.df_prior is not None:
            named["prior_shape" if self.scalar else "prior_df"] = hyper[..., DF] / self.per_shape
        if self.learns_mean:
            mean = self.center.array(d) + scale * hyper[..., MEAN:MEAN + d]
            named["prior_mean"] = mean[..., 0] if self.scalar else mean
        if self.wishart_df or self.scale_prior is not None:
            rows, columns = np.indices((d, d))
            high, low = np.maximum(rows, columns), np.minimum(rows, columns)
            matrix = hyper[..., MEAN + d + high * (high + 1) // 2 + low] * np.outer(scale, scale)
            named["prior_scale"] = matrix[..., 0, 0] / 2 if self.scalar else matrix
        return named

    def prior_along(self, direction):
        """The normal-inverse-gamma prior (mean, kappa, shape, scale) that direction . x inherits."""
        hyper, d = self.get_hyper(), self.dim
        rows, columns = np.tril_indices(d)
        weighted = direction * self.scale.array(d)
        scale = (hyper[MEAN + d:] * weighted[rows] * weighted[columns] * (2 - (rows == columns))).sum()
        mean = direction @ self.center.array(d) + weighted @ hyper[MEAN:MEAN + d]
        return mean, hyper[KAPPA], (hyper[DF] - d + 1) / 2, scale / 2

    cdef int hyper_changed(self) except -1 nogil:
        copy(self.work.data, self.hyper.data + MEAN + self.dim, self.n_packed)
        if not (cholesky(self.work.data, self.dim) and self.hyper.data[KAPPA] > 0
                and self.hyper.data[DF] > self.dim - 1):
            singular()
        self.log_det_scale = 2 * log_diagonal(self.work.data, self.dim)
        return 0

    cdef MeanPrior prior_of_mean(self, const double* theta) noexcept nogil:
        cdef MeanPrior prior = MeanPrior(self.hyper.data[MEAN], self.hyper.data[KAPPA] / (theta[1] * theta[1]), 0, 0)
        if self.learns_mean:
            prior.center, prior.center_precision = self.mean_center.data[0], self.mean_precision.data[0]
        return prior

    cdef int shift_center(self, double step) except -1 nogil:
        self.hyper.data[MEAN] = self.hyper.data[MEAN] + step
        return 0

    cdef double log_gamma_ratio(self, double n) noexcept nogil:
        """log Gamma_d((df + n) / 2) - log Gamma_d(df / 2), remembered for small counts."""
        cdef double df = self.hyper.data[DF]
        cdef double* kept = self.by_count.data + 2 * <Py_ssize_t>n
        if n >= COUNTS_KEPT or n != <Py_ssize_t>n:
            return log_multigamma(df + n, self.dim) - log_multigamma(df, self.dim)
        if kept[0] != df:
            kept[0], kept[1] = df, log_multigamma(df + n, self.dim) - log_multigamma(df, self.dim)
        return kept[1]

    cdef void posterior(self, const double* totals, double* mean, double* scale) noexcept nogil:
        cdef Py_ssize_t d = self.dim, j, k
        cdef double n = totals[0], kappa = self.hyper.data[KAPPA], per_point, pull
        cdef const double* prior_mean = self.hyper.data + MEAN
        cdef const double* sums = totals + 1
        copy(scale, prior_mean + d, self.n_packed)
        copy(mean, prior_mean, d)
        if n > 0:
            per_point, pull = 1 / n, n / (kappa + n)
            for j in range(d):
                mean[j] = sums[j] * per_point - prior_mean[j]
                for k in range(j + 1):
                    scale[row_start(j) + k] += (sums[d + row_start(j) + k] - sums[j] * sums[k] * per_point
                                                + kappa * pull * mean[j] * mean[k])
                # Far from the centre the scatter is lost to rounding, and must not come out negative.
                scale[row_start(j) + j] += 1e-14 * sums[d + row_start(j) + j]
            for j in range(d):
                mean[j] = prior_mean[j] + pull * mean[j]

    cdef double marginal_from(self, double n, double half_log_det) noexcept nogil:
        """The log marginal likelihood of n points, from the determinant of their posterior scale."""
        cdef double df = self.hyper.data[DF]
        return (n * (self.log_constant + 0.5 * self.dim * M_LN2) + self.log_gamma_ratio(n)
                - 0.5 * self.dim * log(1 + n / self.hyper.data[KAPPA])
                + 0.5 * df * self.log_det_scale - (df + n) * half_log_det)

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        cdef double* factor = self.work.data + self.dim
        self.posterior(totals, self.work.data, factor)
        if not cholesky(factor, self.dim):
            singular()
        out[0] = self.marginal_from(totals[0], log_diagonal(factor, self.dim))
        return 0

    cdef double* posteriors(self, const double* totals, Py_ssize_t size) except NULL nogil:
        """Those of a batch, as simd_wishart.h lays them out. Three more arrays of that size follow, to work in."""
        cdef Py_ssize_t length = BATCH * self.n_statistics
        cdef double* out = <double*>((<Py_ssize_t>self.lanes.reserve(4 * length + 8) + 63) & -64)
        if not simd.wishart_posteriors(self.dim, self.hyper.data + MEAN, self.hyper.data[KAPPA], totals, size,
                                       out + length, out):
            singular()
        return out

    cdef int log_marginal_many(self, const double* totals, Py_ssize_t k, double* out) except -1 nogil:
        cdef Py_ssize_t S = self.n_statistics, c
        cdef const double* half_log_dets = NULL
        for c in range(k):
            if c % BATCH == 0:
                half_log_dets = self.posteriors(totals + c * S, min(k - c, BATCH)) + BATCH * self.n_parameters
            out[c] = self.marginal_from(totals[c * S], half_log_dets[c % BATCH])
        return 0

    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil:
        return self.draw_batch(totals, 1, INFINITY, theta, rng)

    cdef int update_many(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except -1 nogil:
        return self.draw_batches(totals, k, INFINITY, theta, rng)

    cdef int relax_many(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except -1 nogil:
        return self.draw_batches(totals, k, RELAXED_FROM, theta, rng)

    cdef int draw_batches(self, const double* totals, Py_ssize_t k, double relaxed_from, double* theta,
                          bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t first = 0
        while first < k:
            self.draw_batch(totals + first * self.n_statistics, min(k - first, BATCH), relaxed_from,
                            theta + first * self.n_parameters, rng)
            first += BATCH
        return 0

    cdef int draw_batch(self, const double* totals, Py_ssize_t size, double relaxed_from, double* theta,
                        bitgen_t* rng) except -1 nogil:
        """Bartlett's decomposition. With `relaxed_from` points or more, the variates behind theta are over-relaxed."""
        cdef Py_ssize_t d = self.dim, P = self.n_parameters, length = BATCH * self.n_statistics, c, i, j, p
        cdef double* posteriors = self.posteriors(totals, size)
        cdef double* scratch = posteriors + length
        cdef double* variates = scratch + length
        cdef double* fresh = variates + length
        cdef double* own
        cdef double n, spread, shape, square
        if relaxed_from < INFINITY:
            simd.wishart_variates(d, posteriors, theta, size, scratch, variates)
        simd.normals(random_bits(rng), fresh, size * (P - d))
        for c in range(size):
            n, own, p = totals[c * self.n_statistics], variates + c, d
            spread = 1 / sqrt(self.hyper.data[KAPPA] + n)
            for i in range(d):
                shape = 0.5 * (self.hyper.data[DF] + n - d + i + 1)
                if n < relaxed_from:
                    own[BATCH * i], square = spread * fresh[i], gamma(rng, shape)
                    for j in range(i):
                        own[BATCH * (p + j)] = fresh[j]
                else:
                    own[BATCH * i] = reflected(own[BATCH * i], spread * fresh[i])
                    square = relaxed_gamma(rng, shape, 0.5 * own[BATCH * (p + i)] * own[BATCH * (p + i)])
                    for j in range(i):
                        own[BATCH * (p + j)] = reflected(own[BATCH * (p + j)], fresh[j])
                own[BATCH * (p + i)] = sqrt(2 * max(square, 1e-30))
                fresh, p = fresh + i + 1, p + i + 1
        simd.wishart_draws(d, posteriors, variates, size, scratch, theta)
        return 0

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t d = self.dim
        cdef double* hyper = self.hyper.data
        cdef double unit
        if not self.learns_prior:
            return 0
        self.pool(theta, k)
        if self.kappa_prior is not None and self.kappa_prior.gamma_shape:
            hyper[KAPPA] = max(gamma(rng, self.kappa_prior.gamma_shape + 0.5 * k * d), 1e-100) / (
                self.kappa_prior.gamma_rate + 0.5 * self.distance)
        elif self.kappa_prior is not None:
            hyper[KAPPA] = self.kappa_prior.slice_step(hyper[KAPPA], kappa_likelihood, <void*>self, 1, rng)
        if self.learns_mean:
            self.update_mean(rng)
        if self.wishart_df:
            add(self.pooled.data + d, self.wishart_rate.data, 1, self.n_packed)
            if not cholesky(self.pooled.data + d, d):
                singular()
            self.log_det_rate = 2 * log_diagonal(self.pooled.data + d, d)
        if self.df_prior is not None:
            hyper[DF] = self.per_shape * self.df_prior.slice_step(
                hyper[DF] / self.per_shape, df_likelihood, <void*>self, 1, rng)
        if self.wishart_df:
            self.draw_scale(rng)
        elif self.scale_prior is not None:
            unit = self.per_shape / self.scale.data[0] ** 2
            hyper[MEAN + 1] = unit * self.scale_prior.slice_step(
                hyper[MEAN + 1] / unit, scale_likelihood, <void*>self, 1, rng)
        return self.hyper_changed()

    cdef void pool(self, const double* theta, Py_ssize_t k) noexcept nogil:
        """Sum the components' precisions, and those times their means, into `pooled`."""
        cdef double* rest = self.pooled.data + self.n_parameters
        simd.pool(self.dim, theta, k, self.hyper.data + MEAN, self.lanes.data, self.pooled.data)
        self.n_occupied, self.distance, self.log_det = k, rest[0], rest[1]

    cdef int update_mean(self, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t d = self.dim, j
        cdef double* shift = self.work.data
        cdef double* factor = shift + d
        cdef double* inverse = factor + self.n_packed
        cdef double* mean = self.hyper.data + MEAN
        symmetric_times(self.mean_precision.data, self.mean_center.data, d, shift)
        copy(factor, self.mean_precision.data, self.n_packed)
        add(shift, self.pooled.data, self.hyper.data[KAPPA], self.n_parameters)
        if not cholesky(factor, d):
            singular()
        invert_lower(factor, d, inverse)
        clear(mean, d)
        for j in range(d):
            add(mean, inverse + row_start(j), dot(inverse + row_start(j), shift, j + 1) + normal(rng), j + 1)
        return 0

    cdef void draw_scale(self, bitgen_t* rng) noexcept nogil:
        """scale ~ Wishart, whose inverse scale has its Cholesky factor in `pooled`."""
        cdef Py_ssize_t d = self.dim
        cdef double* noise = self.work.data
        cdef double* root = noise + self.n_packed
        bartlett(self.wishart_df + self.n_occupied * self.hyper.data[DF], d, noise, rng)
        divide_lower(noise, self.pooled.data + d, d, root)
        clear(self.hyper.data + MEAN + d, self.n_packed)
        add_gram(root, d, 1, self.hyper.data + MEAN + d)


cdef class StudentPredictive(Predictive):
    cdef Gaussian prior

    def __init__(self, Gaussian prior not None):
        Predictive.__init__(self, prior, LOCATION + prior.n_parameters)
        self.prior = prior

    cdef int prepare(self, const double* totals, double* cache) except -1 nogil:
        # One more observation adds its rounding variance and a rank-one term to the scale: a Student t.
        cdef Py_ssize_t d = self.prior.dim, j
        cdef double n = totals[0]
        cdef double* factor = self.prior.work.data + self.prior.dim
        self.prior.log_marginal(totals, cache + LOG_MARGINAL)
        if self.prior.rounding.data[0] > 0:
            self.prior.posterior(totals, self.prior.work.data, factor)
            for j in range(d):
                factor[row_start(j) + j] += self.prior.rounding.data[j]
            cholesky(factor, d)
        copy(cache + LOCATION, self.prior.work.data, d)
        invert_lower(factor, d, cache + LOCATION + d)
        cache[CONSTANT] = self.prior.marginal_from(n + 1, log_diagonal(factor, d)) - cache[LOG_MARGINAL]
        cache[POWER] = 0.5 * (self.prior.hyper.data[DF] + n + 1)
        cache[SHRINK] = 1 - 1 / (self.prior.hyper.data[KAPPA] + n + 1)
        return 0

    cdef int predict(self, const double* items, Py_ssize_t m, const double* totals, const double* caches,
                     Py_ssize_t k, double* out) except -1 nogil:
        cdef Py_ssize_t d = self.prior.dim, i, c
        cdef const double* item
        cdef const double* cache
        for i in range(m):
            item = items + i * self.prior.n_statistics
            if item[0] != 1:
                Predictive.predict(self, item, 1, totals, caches, k, out + i * k)
                continue
            for c in range(k):
                cache = caches + c * self.n_cache
                out[i * k + c] = cache[CONSTANT] - cache[POWER] * log(
                    1 + cache[SHRINK] * whitened_square(cache + LOCATION + d, item + 1, cache + LOCATION, d))
        return 0


cdef class CholeskyCoordinates(Coordinates):
    """The mean and the Cholesky factor, with its diagonal in logs."""

    cdef Gaussian prior

    def __init__(self, Gaussian prior not None):
        self.prior, self.size = prior, prior.n_parameters

    cdef void to_free(self, const double* theta, double* u) noexcept nogil:
        cdef Py_ssize_t j, at
        copy(u, theta, self.prior.n_parameters)
        for j in range(self.prior.dim):
            at = self.prior.dim + row_start(j) + j
            u[at] = log(theta[at])

    cdef double from_free(self, const double* u, double* theta) except? -1 nogil:
        cdef Py_ssize_t d = self.prior.dim, j, at
        cdef double log_prior = 0, trace = 0
        cdef const double* scale = self.prior.hyper.data + MEAN + d
        cdef double* precision = self.prior.pooled.data + d
        copy(theta, u, self.prior.n_parameters)
        for j in range(d):
            at = d + row_start(j) + j
            theta[at] = exp(u[at])
            # The Jacobian of L -> L L' and of the logarithm is the product of L_jj^(d - j + 1).
            log_prior -= (self.prior.hyper.data[DF] + 1 + j) * u[at]
        self.prior.pool(theta, 1)
        for j in range(d):
            at = row_start(j)
            trace += 2 * dot(scale + at, precision + at, j) + scale[at + j] * precision[at + j]
        return log_prior - 0.5 * (trace + self.prior.hyper.data[KAPPA] * self.prior.distance)


cdef double kappa_likelihood(void* context, double kappa) except? -1 nogil:
    return 0.5 * ((<Gaussian>context).n_occupied * (<Gaussian>context).dim * log(kappa)
                  - kappa * (<Gaussian>context).distance)


cdef double df_likelihood(void* context, double value) except? -1 nogil:
    return df_given(<Gaussian>context, value * (<Gaussian>context).per_shape)


cdef double df_given(Gaussian family, double df) noexcept nogil:
    """A Wishart scale is integrated out, because df and the scale trade off closely."""
    cdef double k = family.n_occupied, pooled_df = family.wishart_df + k * df
    cdef double value = -k * log_multigamma(df, family.dim) - 0.5 * df * family.log_det
    if family.wishart_df:
        return value + log_multigamma(pooled_df, family.dim) - 0.5 * pooled_df * family.log_det_rate
    return value + 0.5 * k * df * (family.log_det_scale - family.dim * M_LN2)


cdef double scale_likelihood(void* context, double value) except? -1 nogil:
    return scale_given(<Gaussian>context, value)


cdef double scale_given(Gaussian family, double value) noexcept nogil:
    cdef double scale = value * family.per_shape / family.scale.data[0] ** 2
    return 0.5 * (family.n_occupied * family.hyper.data[DF] * log(scale) - scale * family.pooled.data[1])
