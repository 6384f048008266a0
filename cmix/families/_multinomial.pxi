"""Outcomes of trials under a Dirichlet prior: binomial counts, and the codes of categories.

T(x) is 1 and the count of each outcome but the first. theta is each outcome's log probability, and the
hyperparameters are their concentrations.
"""

from libc.math cimport INFINITY, ceil, exp, floor, log
from numpy.random cimport bitgen_t

from cmix.families._family cimport Coordinates, DistributionFunction, Family
from cmix.families.kernel cimport FamilyKernel
from cmix.numerics.buffers cimport Doubles, add, clear, dot, total_of
from cmix.numerics.priors cimport Prior
from cmix.numerics.special cimport lgamma, log_add, log_complement
from cmix.numerics.streams cimport binomial, categorical, log_gamma_variate

import numpy as np


cdef enum:
    FAILURE, SUCCESS

cdef enum:
    COUNTS_KEPT = 8192


cdef void normalise(double* log_p, Py_ssize_t size) noexcept nogil:
    cdef double total = -INFINITY
    cdef Py_ssize_t j
    for j in range(size):
        total = log_add(total, log_p[j])
    for j in range(size):
        log_p[j] -= total


cdef class Multinomial(Family):
    cdef double trials, log_prior_constant, concentration, n_occupied
    cdef Doubles log_totals, kept
    # A slice move gives one value to the concentrations from `first` to before `last`.
    cdef Py_ssize_t first, last

    def __init__(self, double trials, concentrations, shape):
        FamilyKernel.__init__(self, 1, len(concentrations), {"probability": shape})
        self.trials = trials
        self.n_parameters = self.n_hyper = len(concentrations)
        self.log_totals, self.kept = Doubles(np.zeros(self.n_hyper)), Doubles(np.zeros(2 * COUNTS_KEPT))
        self.set_hyper(concentrations)

    def coordinates(self):
        return LogOdds(self)

    cdef double log_gamma_of(self, double x, double count, Py_ssize_t outcome) noexcept nogil:
        """lgamma(x + count), remembered."""
        cdef double* kept = self.kept.data + 2 * ((<size_t>max(count, 0) + 2731 * outcome) % COUNTS_KEPT)
        if kept[0] != x + count:
            kept[0], kept[1] = x + count, lgamma(x + count)
        return kept[1]

    cdef int hyper_changed(self) except -1 nogil:
        cdef Py_ssize_t j
        self.concentration = total_of(self.hyper.data, self.n_hyper)
        self.log_prior_constant = lgamma(self.concentration)
        for j in range(self.n_hyper):
            self.log_prior_constant -= lgamma(self.hyper.data[j])
        return 0

    cdef double count_of(self, const double* totals, Py_ssize_t j) noexcept nogil:
        return totals[j] if j else max(self.trials * totals[0] - total_of(totals + 1, self.n_hyper - 1), 0)

    cdef int natural(self, const double* theta, double* out) except -1 nogil:
        # Beyond this floor a probability is 0 to any sampler, and the other outcomes' digits would cancel.
        cdef double first = max(theta[0], -1000)
        cdef Py_ssize_t j
        out[0] = self.trials * first
        for j in range(1, self.n_hyper):
            out[j] = max(theta[j], -1000) - first
        return 0

    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.n_hyper):
            theta[j] = log_gamma_variate(rng, self.hyper.data[j] + self.count_of(totals, j))
        normalise(theta, self.n_hyper)
        return 0

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        cdef Py_ssize_t j
        out[0] = self.log_prior_constant - self.log_gamma_of(self.concentration, self.trials * totals[0], self.n_hyper)
        for j in range(self.n_hyper):
            out[0] += self.log_gamma_of(self.hyper.data[j], self.count_of(totals, j), j)
        return 0

    cdef int learn(self, Prior prior, Py_ssize_t first, Py_ssize_t last, const double* theta, Py_ssize_t k,
                   bitgen_t* rng) except -1 nogil:
        """Update the concentration that these outcomes share, if it has a prior."""
        cdef Py_ssize_t c
        cdef double value
        if prior is None:
            return 0
        self.first, self.last, self.n_occupied = first, last, k
        clear(self.log_totals.data, self.n_hyper)
        for c in range(k):
            add(self.log_totals.data, theta + c * self.n_hyper, 1, self.n_hyper)
        value = prior.slice_step(self.hyper.data[first], concentration_likelihood, <void*>self, 1, rng)
        for c in range(first, last):
            self.hyper.data[c] = value
        return self.hyper_changed()

    cdef double likelihood_at(self, double value) noexcept nogil:
        cdef Py_ssize_t size = self.last - self.first
        cdef double others = total_of(self.hyper.data, self.first) + total_of(
            self.hyper.data + self.last, self.n_hyper - self.last)
        return (self.n_occupied * (lgamma(others + size * value) - size * lgamma(value))
                + value * total_of(self.log_totals.data + self.first, size))


cdef double concentration_likelihood(void* family, double value) except? -1 nogil:
    return (<Multinomial>family).likelihood_at(value)


cdef double log_choose(double n, double x) noexcept nogil:
    return lgamma(n + 1) - lgamma(x + 1) - lgamma(n - x + 1)


cdef class Binomial(Multinomial):
    cdef Prior a_prior, b_prior

    def __init__(self, double trials, double a, double b, a_prior=None, b_prior=None):
        Multinomial.__init__(self, trials, [b, a], ())
        self.a_prior, self.b_prior = a_prior, b_prior

    def distribution_function(self):
        return BinomialDistribution(self.trials)

    def unpack(self, theta):
        return {"probability": np.exp(theta[..., SUCCESS])}

    def unpack_hyper(self, hyper):
        learned = [("prior_a", self.a_prior, SUCCESS), ("prior_b", self.b_prior, FAILURE)]
        return {name: hyper[..., j] for name, prior, j in learned if prior is not None}

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i], out[n + i] = 1, x[i]
        return 0

    cdef int log_base(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = log_choose(self.trials, x[i])
        return 0

    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil:
        cdef double p = exp(theta[SUCCESS])
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = binomial(rng, <long long>self.trials, p)
        return 0

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        self.learn(self.a_prior, SUCCESS, SUCCESS + 1, theta, k, rng)
        return self.learn(self.b_prior, FAILURE, FAILURE + 1, theta, k, rng)

    cdef int moments(self, const double* theta, double* mean, double* sd) except -1 nogil:
        mean[0] = self.trials * exp(theta[SUCCESS])
        sd[0] = (mean[0] * exp(theta[FAILURE])) ** 0.5
        return 0


cdef class Categorical(Multinomial):
    cdef Prior prior

    def __init__(self, concentrations, prior=None):
        Multinomial.__init__(self, 1, concentrations, (len(concentrations),))
        self.prior = prior

    def distribution_function(self):
        return CategoricalDistribution(self.n_hyper)

    def unpack(self, theta):
        return {"probability": np.exp(theta)}

    def unpack_hyper(self, hyper):
        return {} if self.prior is None else {"prior_concentration": hyper[..., 0]}

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i
        clear(out, n * self.n_statistics)
        for i in range(n):
            out[i] = 1
            if 0 <= x[i] < self.n_statistics:
                out[<Py_ssize_t>x[i] * n + i] = 1
        return 0

    cdef double* probabilities(self, const double* theta) except NULL nogil:
        cdef double* p = self.points.reserve(self.n_hyper)
        cdef Py_ssize_t j
        for j in range(self.n_hyper):
            p[j] = exp(theta[j])
        return p

    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil:
        cdef const double* p = self.probabilities(theta)
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = categorical(rng, p, self.n_hyper, 1)
        return 0

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        return self.learn(self.prior, 0, self.n_hyper, theta, k, rng)

    cdef int moments(self, const double* theta, double* mean, double* sd) except -1 nogil:
        cdef const double* p = self.probabilities(theta)
        cdef Py_ssize_t j
        mean[0], sd[0] = 0, 0.5 * self.n_hyper
        for j in range(self.n_hyper):
            mean[0] += j * p[j]
        return 0


cdef class BinomialDistribution(DistributionFunction):
    cdef double trials

    def __init__(self, double trials):
        self.trials, self.discrete = trials, True

    cdef double log_run(self, const double* theta, double start, double stop) noexcept nogil:
        """log of the pmf summed from `start` to `stop`, in the direction in which it falls."""
        cdef double term = 1, total = 1, x = start, n = self.trials
        cdef double odds = exp((theta[SUCCESS] - theta[FAILURE]) * (1 if stop > start else -1))
        while x != stop and term > 1e-17 * total:
            term *= odds * ((n - x) / (x + 1) if stop > start else x / (n - x + 1))
            x += 1 if stop > start else -1
            total += term
        return log_choose(n, start) + start * theta[SUCCESS] + (n - start) * theta[FAILURE] + log(total)

    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil:
        cdef double mean = self.trials * exp(theta[SUCCESS]), outside = -INFINITY
        lower, upper = max(ceil(lower), 0), min(floor(upper), self.trials)
        if lower > upper:
            return -INFINITY
        if lower >= mean:
            return min(self.log_run(theta, lower, upper), 0)
        if upper <= mean:
            return min(self.log_run(theta, upper, lower), 0)
        if lower > 0:
            outside = self.log_run(theta, lower - 1, 0)
        if upper < self.trials:
            outside = log_add(outside, self.log_run(theta, upper + 1, self.trials))
        return log_complement(outside)


cdef class CategoricalDistribution(DistributionFunction):
    cdef Py_ssize_t size

    def __init__(self, Py_ssize_t size):
        self.size, self.discrete = size, True

    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil:
        cdef double total = -INFINITY
        cdef Py_ssize_t j
        for j in range(self.size):
            if lower <= j <= upper:
                total = log_add(total, theta[j])
        return min(total, 0)


cdef class LogOdds(Coordinates):
    """Of each outcome against the first."""

    cdef Multinomial prior

    def __init__(self, Multinomial prior not None):
        self.prior, self.size = prior, prior.n_hyper - 1

    cdef void to_free(self, const double* theta, double* u) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            u[j] = theta[j + 1] - theta[0]

    cdef double from_free(self, const double* u, double* theta) except? -1 nogil:
        cdef Py_ssize_t j
        theta[0] = 0
        for j in range(self.size):
            theta[j + 1] = u[j]
        normalise(theta, self.size + 1)
        return dot(self.prior.hyper.data, theta, self.size + 1)
