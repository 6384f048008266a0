"""Poisson counts with a gamma prior on the rate. T(x) = (1, x); the hyperparameters are (shape, rate)."""

from libc.math cimport INFINITY, ceil, exp, floor, log, sqrt
from numpy.random cimport bitgen_t

from cmix.families._family cimport Coordinates, DistributionFunction, Family, Predictive
from cmix.families.kernel cimport FamilyKernel
from cmix.numerics.buffers cimport Doubles
from cmix.numerics.priors cimport Prior
from cmix.numerics.special cimport lgamma, log_complement
from cmix.numerics.streams cimport gamma, poisson, relaxed_gamma

import numpy as np


cdef enum:
    SHAPE, RATE

cdef enum:
    MARGINAL, CONSTANT, LOG_RATE

cdef enum:
    SUMS_KEPT = 16384


cdef double log_run(double rate, double start, double stop) noexcept nogil:
    """log of the pmf summed from `start` to `stop`, in the direction in which it falls."""
    cdef double term = 1, total = 1, x = start
    while x != stop and term > 1e-17 * total:
        if stop > start:
            x += 1
            term *= rate / x
        else:
            term *= x / rate
            x -= 1
        total += term
    return start * log(rate) - rate - lgamma(start + 1) + log(total)


cdef class Poisson(Family):
    cdef Prior shape_prior, rate_prior
    cdef Doubles by_sum
    cdef double log_prior_constant, n_occupied, total, log_total

    def __init__(self, double shape, double rate, shape_prior=None, rate_prior=None):
        FamilyKernel.__init__(self, 1, 2, {"rate": ()})
        self.shape_prior, self.rate_prior = shape_prior, rate_prior
        self.n_hyper = 2
        self.by_sum = Doubles(np.zeros(2 * SUMS_KEPT))
        self.set_hyper([shape, rate])

    def predictive(self):
        return NegativeBinomialPredictive(self)

    def distribution_function(self):
        return PoissonDistribution(discrete=True)

    def coordinates(self):
        return LogRate(self)

    def unpack_hyper(self, hyper):
        learned = {"prior_shape": self.shape_prior, "prior_rate": self.rate_prior}
        return {name: hyper[..., i] for i, (name, prior) in enumerate(learned.items()) if prior is not None}

    cdef int hyper_changed(self) except -1 nogil:
        cdef double* hyper = self.hyper.data
        self.log_prior_constant = hyper[SHAPE] * log(hyper[RATE]) - lgamma(hyper[SHAPE])
        return 0

    cdef double log_gamma_of(self, double count) noexcept nogil:
        """lgamma(shape + count), remembered for small counts."""
        cdef double shape = self.hyper.data[SHAPE]
        cdef double* kept
        if not 0 <= count < SUMS_KEPT or count != <Py_ssize_t>count:
            return lgamma(shape + count)
        kept = self.by_sum.data + 2 * <Py_ssize_t>count
        if kept[0] != shape:
            kept[0], kept[1] = shape, lgamma(shape + count)
        return kept[1]

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i], out[n + i] = 1, x[i]
        return 0

    cdef int log_base(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = -lgamma(x[i] + 1)
        return 0

    cdef int natural(self, const double* theta, double* out) except -1 nogil:
        out[0], out[1] = -theta[0], log(theta[0])
        return 0

    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil:
        cdef double* hyper = self.hyper.data
        theta[0] = max(gamma(rng, hyper[SHAPE] + totals[1]) / (hyper[RATE] + totals[0]), 1e-300)
        return 0

    cdef int relax_many(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except -1 nogil:
        cdef double rate
        cdef Py_ssize_t c
        for c in range(k):
            rate = self.hyper.data[RATE] + totals[2 * c]
            theta[c] = relaxed_gamma(rng, self.hyper.data[SHAPE] + totals[2 * c + 1], theta[c] * rate)
            theta[c] = max(theta[c] / rate, 1e-300)
        return 0

    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = poisson(rng, theta[0])
        return 0

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        cdef double* hyper = self.hyper.data
        out[0] = (self.log_prior_constant + self.log_gamma_of(totals[1])
                  - (hyper[SHAPE] + totals[1]) * log(hyper[RATE] + totals[0]))
        return 0

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        cdef double* hyper = self.hyper.data
        cdef Py_ssize_t c
        if self.shape_prior is None and self.rate_prior is None:
            return 0
        self.n_occupied, self.total, self.log_total = k, 0, 0
        for c in range(k):
            self.total += theta[c]
            self.log_total += log(theta[c])
        if self.shape_prior is not None:
            hyper[SHAPE] = self.shape_prior.slice_step(hyper[SHAPE], shape_likelihood, <void*>self, 1, rng)
        if self.rate_prior is not None and self.rate_prior.gamma_shape:
            hyper[RATE] = max(gamma(rng, self.rate_prior.gamma_shape + k * hyper[SHAPE]), 1e-100) / (
                self.rate_prior.gamma_rate + self.total)
        elif self.rate_prior is not None:
            hyper[RATE] = self.rate_prior.slice_step(hyper[RATE], rate_likelihood, <void*>self, 1, rng)
        return self.hyper_changed()

    cdef double hyper_likelihood(self, double shape, double rate) noexcept nogil:
        return (self.n_occupied * (shape * log(rate) - lgamma(shape)) + shape * self.log_total
                - rate * self.total)

    cdef int moments(self, const double* theta, double* mean, double* sd) except -1 nogil:
        mean[0], sd[0] = theta[0], sqrt(theta[0])
        return 0


cdef class NegativeBinomialPredictive(Predictive):
    cdef Poisson prior

    def __init__(self, Poisson prior not None):
        Predictive.__init__(self, prior, 3)
        self.prior = prior

    cdef int prepare(self, const double* totals, double* cache) except -1 nogil:
        self.prior.log_marginal(totals, cache + MARGINAL)
        cache[LOG_RATE] = log(self.prior.hyper.data[RATE] + totals[0] + 1)
        cache[CONSTANT] = (self.prior.log_prior_constant - cache[MARGINAL]
                           - (self.prior.hyper.data[SHAPE] + totals[1]) * cache[LOG_RATE])
        return 0

    cdef int predict(self, const double* items, Py_ssize_t m, const double* totals, const double* caches,
                     Py_ssize_t k, double* out) except -1 nogil:
        cdef Py_ssize_t i, c
        cdef double x
        for i in range(m):
            if items[2 * i] != 1:
                Predictive.predict(self, items + 2 * i, 1, totals, caches, k, out + i * k)
                continue
            x = items[2 * i + 1]
            for c in range(k):
                out[i * k + c] = (caches[3 * c + CONSTANT] - x * caches[3 * c + LOG_RATE]
                                  + self.prior.log_gamma_of(totals[2 * c + 1] + x))
        return 0


cdef class PoissonDistribution(DistributionFunction):
    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil:
        cdef double rate = theta[0], outside = 0
        lower, upper = max(ceil(lower), 0), floor(upper)
        if lower > upper:
            return -INFINITY
        if lower >= rate:
            return log_run(rate, lower, upper)
        if upper <= rate:
            return log_run(rate, upper, lower)
        if lower > 0:
            outside += exp(log_run(rate, lower - 1, 0))
        if upper < INFINITY:
            outside += exp(log_run(rate, upper + 1, INFINITY))
        return log_complement(log(outside))


cdef class LogRate(Coordinates):
    cdef Poisson prior

    def __init__(self, Poisson prior not None):
        self.prior, self.size = prior, 1

    cdef void to_free(self, const double* theta, double* u) noexcept nogil:
        u[0] = log(theta[0])

    cdef double from_free(self, const double* u, double* theta) except? -1 nogil:
        theta[0] = max(exp(u[0]), 1e-300)
        return self.prior.hyper.data[SHAPE] * u[0] - self.prior.hyper.data[RATE] * theta[0]


cdef double shape_likelihood(void* family, double shape) except? -1 nogil:
    return (<Poisson>family).hyper_likelihood(shape, (<Poisson>family).hyper.data[<int>RATE])


cdef double rate_likelihood(void* family, double rate) except? -1 nogil:
    return (<Poisson>family).hyper_likelihood((<Poisson>family).hyper.data[<int>SHAPE], rate)
