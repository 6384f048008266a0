"""Frozen scipy distributions as priors on scalars. The common ones run without the GIL."""

from libc.math cimport INFINITY, exp, expm1, fabs, isfinite, log, log1p, sqrt
from libc.stdlib cimport calloc, free

from cmix.numerics.special cimport log_normal_between
from cmix.numerics.streams cimport gamma, log_gamma_variate, normal, uniform

import functools

import numpy as np
from scipy import stats

from cmix.description import frozen_arguments, is_prior


cdef enum:
    OTHER, NORMAL, UNIFORM, GAMMA, INVERSE_GAMMA, LOG_NORMAL, LOG_UNIFORM, BETA, STUDENT

# scipy's name: the kernel of the standardised density, and its shapes where the name fixes them.
KINDS = {
    "norm": (NORMAL, ()), "halfnorm": (NORMAL, ()), "truncnorm": (NORMAL, ()), "uniform": (UNIFORM, ()),
    "gamma": (GAMMA, ()), "expon": (GAMMA, (1,)), "invgamma": (INVERSE_GAMMA, ()),
    "lognorm": (LOG_NORMAL, ()), "loguniform": (LOG_UNIFORM, ()), "beta": (BETA, ()), "t": (STUDENT, ()),
    "cauchy": (STUDENT, (1,)), "halfcauchy": (STUDENT, (1,)),
}


def landmarks(distribution):
    """The ends of the support, and the quartiles."""
    return (*distribution.support(), *distribution.ppf([0.25, 0.5, 0.75]))


@functools.lru_cache(maxsize=256)
def common_landmarks(name, shapes, loc, scale):
    # Every thread builds its own kernels, and scipy's quantiles would be most of that cost.
    return landmarks(getattr(stats, name)(*shapes, loc=loc, scale=scale))


cdef double scipy_log_density(Prior prior, double x) except? -1 with gil:
    with np.errstate(all="ignore"):
        value = prior.distribution.logpdf(x)
    return value if np.isfinite(value) else -INFINITY


cdef double scipy_draw(Prior prior, double u) except? -1 with gil:
    distribution = prior.distribution
    if distribution.cdf(prior.lower) > 0.5:
        return distribution.isf(u * distribution.sf(prior.lower) + (1 - u) * distribution.sf(prior.upper))
    return distribution.ppf(u * distribution.cdf(prior.lower) + (1 - u) * distribution.cdf(prior.upper))


cdef double rare_normal(double low, double high, bitgen_t* rng) noexcept nogil:
    """A standard normal in a narrow or distant interval, by rejection from its tangent exponential."""
    cdef double rate = max(low, 1e-8), z
    while True:
        z = low - log1p(uniform(rng) * expm1(-rate * (high - low))) / rate
        if log(uniform(rng)) < -0.5 * (z - rate) ** 2:
            return z


cdef class Prior:
    """A prior, optionally narrowed to (lower, upper), with a map from the real line onto its support."""

    def __init__(self, distribution, double lower=-INFINITY, double upper=INFINITY):
        self.distribution = distribution
        name, shapes, self.loc, self.scale = frozen_arguments(distribution)
        self.kind, fixed = KINDS.get(name, (OTHER, ()))
        self.a, self.b = (*fixed, *shapes, 0, 0)[:2]
        if self.kind == STUDENT and self.a == INFINITY:
            self.kind = NORMAL
        low, high, first, self.center, third = (
            landmarks(distribution) if self.kind == OTHER else common_landmarks(name, shapes, self.loc, self.scale))
        self.lower, self.upper = max(lower, low), min(upper, high)
        self.spread = third - first
        self.median = self.center if (self.lower, self.upper) == (low, high) else scipy_draw(self, 0.5)
        if not self.lower < self.median < self.upper:
            self.from_free(0, &self.median)
        if self.kind == GAMMA and self.loc == 0 and (self.lower, self.upper) == (0, INFINITY):
            self.gamma_shape, self.gamma_rate = self.a, 1 / self.scale

    cdef double log_density(self, double x) except? -1 nogil:
        """Up to a constant."""
        cdef double z = (x - self.loc) / self.scale
        if not self.lower < x < self.upper:
            return -INFINITY
        if self.kind == NORMAL:
            return -0.5 * z * z
        if self.kind == UNIFORM:
            return 0
        if self.kind == GAMMA:
            return (self.a - 1) * log(z) - z
        if self.kind == INVERSE_GAMMA:
            return -(self.a + 1) * log(z) - 1 / z
        if self.kind == LOG_NORMAL:
            return -log(z) - 0.5 * (log(z) / self.a) ** 2
        if self.kind == LOG_UNIFORM:
            return -log(z)
        if self.kind == BETA:
            return (self.a - 1) * log(z) + (self.b - 1) * log1p(-min(z, 1 - 1e-16))
        if self.kind == STUDENT:
            return -0.5 * (self.a + 1) * log1p(z * z / self.a)
        return scipy_log_density(self, x)

    cdef double draw(self, bitgen_t* rng) except? -1 nogil:
        cdef double low = (self.lower - self.loc) / self.scale, high = (self.upper - self.loc) / self.scale, z, x
        cdef int _attempt
        if self.kind == UNIFORM:
            return self.lower + (self.upper - self.lower) * uniform(rng)
        if self.kind == NORMAL and log_normal_between(low, high) < -3:
            return self.loc + self.scale * (rare_normal(low, high, rng) if high > 0 else -rare_normal(-high, -low, rng))
        # Draw from the whole distribution until a draw lies in the support, which may be narrower.
        for _attempt in range(0 if self.kind == OTHER else 2000):
            if self.kind == NORMAL:
                z = normal(rng)
            elif self.kind == GAMMA:
                z = max(gamma(rng, self.a), 1e-300)
            elif self.kind == INVERSE_GAMMA:
                z = 1 / max(gamma(rng, self.a), 1e-100)
            elif self.kind == LOG_NORMAL:
                z = exp(self.a * normal(rng))
            elif self.kind == LOG_UNIFORM:
                z = self.a * (self.b / self.a) ** uniform(rng)
            elif self.kind == BETA:
                z = log_gamma_variate(rng, self.b)
                z = 1 / (1 + exp(z - log_gamma_variate(rng, self.a)))
            else:
                z = normal(rng)
                z /= sqrt(2 * max(gamma(rng, 0.5 * self.a), 1e-100) / self.a)
            x = self.loc + self.scale * z
            if self.lower < x < self.upper:
                return x
        return scipy_draw(self, uniform(rng))

    cdef double to_free(self, double x) noexcept nogil:
        cdef double above = max(x - self.lower, 1e-300), below = max(self.upper - x, 1e-300)
        if isfinite(self.lower):
            return log(above / (below if isfinite(self.upper) else self.spread))
        if isfinite(self.upper):
            return log(below / self.spread)
        return (x - self.center) / self.spread

    cdef double from_free(self, double u, double* x) except? -1 nogil:
        """Set x from the free coordinate u, and return the prior's log density in u."""
        cdef double log_jacobian = u
        if isfinite(self.lower) and isfinite(self.upper):
            x[0] = self.lower + (self.upper - self.lower) / (1 + exp(-u))
            log_jacobian = -fabs(u) - 2 * log1p(exp(-fabs(u)))
        elif isfinite(self.lower):
            x[0] = self.lower + self.spread * exp(u)
        elif isfinite(self.upper):
            x[0] = self.upper - self.spread * exp(u)
        else:
            x[0] = self.center + self.spread * u
            log_jacobian = 0
        return log_jacobian + self.log_density(x[0])

    cdef double slice_step(self, double x, LogLikelihood log_likelihood, void* context, double width,
                           bitgen_t* rng) except? -1 nogil:
        """One slice move (Neal 2003: step out, then shrink) on the free coordinate."""
        cdef double u = self.to_free(x), trial, value
        cdef double level = posterior_at(self, u, &value, log_likelihood, context) + log(uniform(rng))
        cdef double left = u - width * uniform(rng)
        cdef double right = left + width
        cdef int to_left = <int>(32 * uniform(rng)), _attempt
        cdef int to_right = 31 - to_left
        while to_left > 0 and posterior_at(self, left, &value, log_likelihood, context) > level:
            left, to_left = left - width, to_left - 1
        while to_right > 0 and posterior_at(self, right, &value, log_likelihood, context) > level:
            right, to_right = right + width, to_right - 1
        for _attempt in range(200):
            trial = left + (right - left) * uniform(rng)
            if posterior_at(self, trial, &value, log_likelihood, context) > level:
                return value
            if trial < u:
                left = trial
            else:
                right = trial
        return x


cdef double posterior_at(Prior prior, double u, double* x, LogLikelihood log_likelihood,
                         void* context) except? -1 nogil:
    cdef double log_prior = prior.from_free(u, x)
    return log_prior + log_likelihood(context, x[0]) if log_prior > -INFINITY else -INFINITY


cdef class Scalars:
    """A vector of parameters, each a known number or a prior. `bounds` narrows the priors' supports."""

    def __init__(self, values, bounds=None):
        values = list(values)
        bounds = bounds or [(-INFINITY, INFINITY)] * len(values)
        unknown = [i for i, value in enumerate(values) if is_prior(value)]
        self.priors = tuple([Prior(values[i], *bounds[i]) for i in unknown])
        self.size, self.n_free = len(values), len(unknown)
        self.pointers = <void**>calloc(self.size + 1, sizeof(void*))
        self.index = <Py_ssize_t*>calloc(self.size + 1, sizeof(Py_ssize_t))
        self.known = <double*>calloc(self.size + 1, sizeof(double))
        if self.pointers == NULL or self.index == NULL or self.known == NULL:
            raise MemoryError()
        for j, i in enumerate(unknown):
            self.pointers[j], self.index[j] = <void*>self.priors[j], i
            values[i] = self.priors[j].median
        for i, value in enumerate(values):
            self.known[i] = value

    def __dealloc__(self):
        free(self.pointers)
        free(self.index)
        free(self.known)

    def typical(self):
        """The known values, with each prior's median in place of an unknown one."""
        return np.array([self.known[i] for i in range(self.size)], dtype=float)

    cdef int draw(self, double* values, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            values[i] = self.known[i]
        for i in range(self.n_free):
            values[self.index[i]] = (<Prior>self.pointers[i]).draw(rng)
        return 0

    cdef void to_free(self, const double* values, double* u) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_free):
            u[i] = (<Prior>self.pointers[i]).to_free(values[self.index[i]])

    cdef double from_free(self, const double* u, double* values) except? -1 nogil:
        """Fill `values` from the free coordinates, and return the log prior density in those."""
        cdef Py_ssize_t i
        cdef double log_prior = 0
        for i in range(self.size):
            values[i] = self.known[i]
        for i in range(self.n_free):
            log_prior += (<Prior>self.pointers[i]).from_free(u[i], values + self.index[i])
        return log_prior
