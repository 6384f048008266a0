"""Counts whose size, an exposure or a number of trials, is a covariate. T is 1, the size and the count.

A row of size m says what m rows of size 1 would. So the last two totals are those of the family of size 1, whose
parameters and hyperparameters these are.
"""

from libc.math cimport INFINITY, exp, log
from numpy.random cimport bitgen_t

from cmix.families._family cimport Family
from cmix.families.kernel cimport FamilyKernel
from cmix.numerics.buffers cimport Doubles, copy
from cmix.numerics.special cimport lgamma
from cmix.numerics.streams cimport binomial, poisson


cdef class Sized(Family):
    cdef Family unit
    cdef Doubles unit_totals

    def __init__(self, Family unit not None, double typical_size):
        FamilyKernel.__init__(self, 1, 3, unit.shapes)
        self.take_covariates([typical_size])
        self.unit, self.n_parameters, self.unit_totals = unit, unit.n_parameters, Doubles()
        self.hyper, self.n_hyper = unit.hyper, unit.n_hyper

    def unpack(self, theta):
        return self.unit.unpack(theta)

    def unpack_hyper(self, hyper):
        return self.unit.unpack_hyper(hyper)

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = 1
        copy(out + n, x + n, n)
        copy(out + 2 * n, x, n)
        return 0

    cdef int natural(self, const double* theta, double* out) except -1 nogil:
        out[0] = 0
        return self.unit.natural(theta, out + 1)

    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil:
        return self.unit.draw_posterior(totals + 1, theta, rng)

    cdef int relax_many(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except -1 nogil:
        cdef double* own = self.unit_totals.reserve(2 * k)
        cdef Py_ssize_t c
        for c in range(k):
            copy(own + 2 * c, totals + 3 * c + 1, 2)
        return self.unit.relax_many(own, k, theta, rng)

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        return self.unit.log_marginal(totals + 1, out)

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        return self.unit.update_hyper(theta, k, rng)

    cdef int hyper_changed(self) except -1 nogil:
        return self.unit.hyper_changed()

    cdef int moments(self, const double* theta, double* mean, double* sd) except -1 nogil:
        self.unit.moments(theta, mean, sd)
        mean[0] *= self.typical.data[0]
        sd[0] *= self.typical.data[0] ** 0.5
        return 0


cdef class PoissonByExposure(Sized):
    def distribution_function(self):
        return ExposureDistribution(discrete=True)

    cdef int log_base(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = x[i] * log(x[n + i]) - lgamma(x[i] + 1)
        return 0

    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = poisson(rng, theta[0] * out[stride + i])
        return 0


cdef class ExposureDistribution(PoissonDistribution):
    cdef double exposure

    cdef void hold(self, const double* covariates) noexcept nogil:
        self.exposure = covariates[0]

    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil:
        cdef double mean = max(theta[0] * self.exposure, 1e-300)
        return PoissonDistribution.log_between(self, &mean, lower, upper)


cdef class BinomialByTrials(Sized):
    def distribution_function(self):
        return TrialsDistribution(self.typical.data[0])

    cdef int log_base(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = log_choose(x[n + i], x[i]) if x[i] <= x[n + i] else -INFINITY
        return 0

    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil:
        cdef double p = exp(theta[SUCCESS])
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = binomial(rng, <long long>out[stride + i], p)
        return 0


cdef class TrialsDistribution(BinomialDistribution):
    cdef void hold(self, const double* covariates) noexcept nogil:
        self.trials = covariates[0]
