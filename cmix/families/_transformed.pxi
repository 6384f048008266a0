"""A family of y = g(x), as a family of x: T(x) is the inner T(g(x)), and h gains the Jacobian.

Parameters and hyperparameters are the inner family's own.
"""

from libc.math cimport INFINITY, copysign, fabs, hypot, log, nextafter, sqrt
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport CellSampler, DistributionFunction, Family, Proposer
from cmix.families.kernel cimport FamilyKernel
from cmix.numerics.buffers cimport Doubles, copy
from cmix.numerics.simd cimport simd

import numpy as np

from cmix.families._others import cells_of


cdef enum:
    IDENTITY, LOG, LOGIT, ASINH

KINDS = ("identity", "log", "logit", "asinh")

cdef extern from *:
    """
    #define CMIX_TINY 1e-300
    #define CMIX_HUGE 1e300
    #define CMIX_SMALL 1e-5
    """
    # Points stay strictly within the support, and their logarithms finite. Constants let the loops vectorise.
    const double TINY "CMIX_TINY"
    const double HUGE "CMIX_HUGE"
    # Below this, z is nearer to sinh z and asinh z than a difference of exponentials or a logarithm comes.
    const double SMALL "CMIX_SMALL"


cdef void forward_column(Map g, const double* x, Py_ssize_t n, double* y) noexcept nogil:
    cdef Py_ssize_t i
    cdef double z
    if g.kind == IDENTITY:
        copy(y, x, n)
        return
    if g.kind == LOG:
        for i in range(n):
            y[i] = min(max(x[i], TINY), HUGE)
    elif g.kind == LOGIT:
        for i in range(n):
            y[i] = min(max((x[i] - g.lower) / max(g.upper - x[i], 0), TINY), HUGE)
    else:
        for i in range(n):
            z = min(fabs(x[i]) * (1 / g.lower), HUGE)
            y[i] = z + max(z, sqrt(min(z * z, HUGE) + 1))
    simd.logs(y, n)
    for i in range(n if g.kind == ASINH else 0):
        z = x[i] * (1 / g.lower)
        y[i] = copysign(y[i], z)
        y[i] = z if fabs(z) < SMALL else y[i]


cdef void forward_ends(Map g, const double* x, Py_ssize_t n, double* y) noexcept nogil:
    """g of the ends of intervals, which is infinite at or beyond an end of the support."""
    cdef bint bounded = g.kind == LOG or g.kind == LOGIT
    cdef double lower = g.lower if bounded else -INFINITY, upper = g.upper if bounded else INFINITY
    cdef Py_ssize_t i
    forward_column(g, x, n, y)
    for i in range(n):
        if x[i] <= lower:
            y[i] = -INFINITY
        elif x[i] >= upper:
            y[i] = INFINITY


cdef void invert_column(Map g, const double* y, Py_ssize_t n, double* x) noexcept nogil:
    """`x` and `y` must not overlap."""
    cdef Py_ssize_t i
    cdef double z, low, high, reach = 690 - log(max(g.lower, 1)), sign = -1 if g.kind == LOGIT else 1
    if g.kind == IDENTITY:
        copy(x, y, n)
        return
    for i in range(n):
        x[i] = min(max(sign * y[i], -reach), reach)
    simd.exps(x, n)
    if g.kind == LOGIT:
        low, high = max(nextafter(g.lower, g.upper), g.lower + TINY), min(nextafter(g.upper, g.lower), g.upper - TINY)
        for i in range(n):
            x[i] = min(max(g.lower + (g.upper - g.lower) / (1 + x[i]), low), high)
    elif g.kind == ASINH:
        for i in range(n):
            z = 0.5 * (x[i] - 1 / x[i])
            x[i] = g.lower * (y[i] if fabs(y[i]) < SMALL else z)


cdef double log_slope(Map g, double x) noexcept nogil:
    """log g'(x)."""
    if g.kind == LOG:
        return -log(max(x, TINY))
    if g.kind == LOGIT:
        return log(g.upper - g.lower) - log(max(x - g.lower, TINY)) - log(max(g.upper - x, TINY))
    return -log(hypot(x, g.lower)) if g.kind == ASINH else 0


cdef class TransformedKernel(Family):
    def __init__(self, Family inner not None, maps):
        """`maps` has a name from KINDS and two numbers for each column."""
        FamilyKernel.__init__(self, inner.dim, inner.n_statistics, inner.shapes, inner.conjugate)
        self.inner, self.n_parameters, self.compiled = inner, inner.n_parameters, inner.compiled
        self.hyper, self.n_hyper = inner.hyper, inner.n_hyper
        self.n_covariates, self.typical, self.learns_slopes = inner.n_covariates, inner.typical, inner.learns_slopes
        self.y, self.work, self.packed = Doubles(), Doubles(), Doubles()
        self.packed.assign(np.ravel([(KINDS.index(name), a, b) for name, a, b in maps]), 3 * self.dim)
        self.maps = <const Map*>self.packed.data

    def proposer(self):
        return TransformedProposer(self)

    def predictive(self):
        return self.inner.predictive()

    def distribution_function(self):
        inner = self.inner.distribution_function()
        return None if inner is None else TransformedDistribution(self, inner)

    def cell_sampler(self):
        inner = cells_of(self.inner)
        return None if inner is None else TransformedCells(self, inner)

    def coordinates(self):
        return self.inner.coordinates()

    def inner_gaussian(self):
        return self.inner.inner_gaussian()

    def log_box_masses(self, theta, lower, upper):
        ends = [np.array([self.forward_end(j, x) for j, x in enumerate(end)]) for end in (lower, upper)]
        return self.inner.log_box_masses(theta, *ends)

    def unpack(self, theta):
        return self.inner.unpack(theta)

    def unpack_hyper(self, hyper):
        return self.inner.unpack_hyper(hyper)

    cdef const double* forward(self, const double* x, Py_ssize_t n) except NULL nogil:
        """g of a block of points, in scratch space."""
        cdef double* y = self.room_like(self.y, x, n)
        cdef Py_ssize_t j
        for j in range(self.dim):
            forward_column(self.maps[j], x + j * n, n, y + j * n)
        return y

    cdef double* room_like(self, Doubles room, const double* x, Py_ssize_t n) except NULL nogil:
        """Space for a block of points with the covariates of these."""
        copy(room.reserve(n * self.width()) + n * self.dim, x + n * self.dim, n * self.n_covariates)
        return room.data

    cdef int invert(self, const double* y, Py_ssize_t n, double* x) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.dim):
            invert_column(self.maps[j], y + j * n, n, x + j * n)
        return 0

    cdef double forward_end(self, Py_ssize_t j, double x) noexcept nogil:
        cdef double y
        forward_ends(self.maps[j], &x, 1, &y)
        return y

    cdef double invert_one(self, Py_ssize_t j, double y) noexcept nogil:
        cdef double x
        invert_column(self.maps[j], &y, 1, &x)
        return x

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        return self.inner.statistics(self.forward(x, n), n, out)

    cdef int observed_statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        return self.inner.observed_statistics(self.forward(x, n), n, out)

    cdef int linear_statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        return self.inner.linear_statistics(self.forward(x, n), n, out)

    cdef int log_base(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i, j
        self.inner.log_base(self.forward(x, n), n, out)
        for j in range(self.dim):
            for i in range(n):
                out[i] += log_slope(self.maps[j], x[j * n + i])
        return 0

    cdef int draw_many(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                       double* out, bitgen_t* rng) except -1 nogil:
        self.inner.draw_many(theta, counts, k, n, self.room_like(self.work, out, n), rng)
        return self.invert(self.work.data, n, out)

    cdef int moments(self, const double* theta, double* mean, double* sd) except -1 nogil:
        cdef double center, spread
        self.inner.moments(theta, &center, &spread)
        mean[0] = self.invert_one(0, center)
        sd[0] = 0.5 * (self.invert_one(0, center + spread) - self.invert_one(0, center - spread))
        return 0

    cdef int natural_many(self, const double* theta, Py_ssize_t k, double* out) except -1 nogil:
        return self.inner.natural_many(theta, k, out)

    cdef int update_many(self, const double* totals, Py_ssize_t k, double* theta,
                         bitgen_t* rng) except -1 nogil:
        return self.inner.update_many(totals, k, theta, rng)

    cdef int relax_many(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except -1 nogil:
        return self.inner.relax_many(totals, k, theta, rng)

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        return self.inner.log_marginal_many(totals, 1, out)

    cdef int log_marginal_many(self, const double* totals, Py_ssize_t k, double* out) except -1 nogil:
        return self.inner.log_marginal_many(totals, k, out)

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        return self.inner.update_hyper(theta, k, rng)

    cdef int hyper_changed(self) except -1 nogil:
        return self.inner.hyper_changed()

    cdef int update_shared(self, const double* totals, Py_ssize_t k, double* theta, bint relax,
                           bitgen_t* rng) except -1 nogil:
        return self.inner.update_shared(totals, k, theta, relax, rng)

    cdef double walk_slopes(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except? -1 nogil:
        return self.inner.walk_slopes(totals, k, theta, rng)


cdef class TransformedProposer(Proposer):
    """Keeps the last batch as the inner family made it, so that its rejections need no way back."""

    cdef TransformedKernel kernel
    cdef Proposer inner
    cdef Doubles y
    cdef const double* batch
    cdef Py_ssize_t batch_size

    def __init__(self, TransformedKernel family not None):
        self.family = self.kernel = family
        self.inner, self.y = family.inner.proposer(), Doubles()

    cdef int propose(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                     double* out, bitgen_t* rng) except -1 nogil:
        self.inner.propose(theta, counts, k, n, self.kernel.room_like(self.y, out, n), rng)
        self.batch, self.batch_size = out, n
        return self.kernel.invert(self.y.data, n, out)

    cdef bint add_rejected(self, const double* x, const double* accepted, const int64_t* counts, Py_ssize_t k,
                           Py_ssize_t n, double* totals) noexcept nogil:
        if x != self.batch or n != self.batch_size:
            return False
        return self.inner.add_rejected(self.y.data, accepted, counts, k, n, totals)

    cdef int spread(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                    double* out, bitgen_t* rng) except -1 nogil:
        self.inner.spread(theta, counts, k, n, self.kernel.room_like(self.y, out, n), rng)
        self.batch = NULL
        return self.kernel.invert(self.y.data, n, out)


cdef class TransformedDistribution(DistributionFunction):
    cdef TransformedKernel kernel
    cdef DistributionFunction inner
    cdef Doubles ends

    def __init__(self, TransformedKernel kernel not None, DistributionFunction inner not None):
        self.kernel, self.inner, self.discrete, self.ends = kernel, inner, inner.discrete, Doubles()

    cdef void hold(self, const double* covariates) noexcept nogil:
        self.inner.hold(covariates)

    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil:
        return self.inner.log_between(theta, self.kernel.forward_end(0, lower), self.kernel.forward_end(0, upper))

    cdef int log_betweens(self, const double* theta, const double* lower, const double* upper, Py_ssize_t n,
                          double* out) except -1 nogil:
        cdef double* ends = self.ends.reserve(2 * n)
        forward_ends(self.kernel.maps[0], lower, n, ends)
        forward_ends(self.kernel.maps[0], upper, n, ends + n)
        return self.inner.log_betweens(theta, ends, ends + n, n, out)

    cdef double quantile_between(self, const double* theta, double lower, double upper,
                                 double u) except? -1 nogil:
        cdef double y = self.inner.quantile_between(
            theta, self.kernel.forward_end(0, lower), self.kernel.forward_end(0, upper), u)
        return min(max(self.kernel.invert_one(0, y), lower), upper)

    cdef double draw_between(self, const double* theta, double lower, double upper, bitgen_t* rng) except? -1 nogil:
        cdef double y = self.inner.draw_between(
            theta, self.kernel.forward_end(0, lower), self.kernel.forward_end(0, upper), rng)
        return min(max(self.kernel.invert_one(0, y), lower), upper)


cdef class TransformedCells(CellSampler):
    cdef TransformedKernel kernel
    cdef CellSampler inner
    cdef Doubles ends

    def __init__(self, TransformedKernel kernel not None, CellSampler inner not None):
        self.kernel, self.inner, self.ends = kernel, inner, Doubles(np.zeros(2 * kernel.dim))

    cdef void hold(self, const double* covariates) noexcept nogil:
        self.inner.hold(covariates)

    cdef int sample(self, const double* theta, const double* lower, const double* upper, const double* u,
                    Py_ssize_t m, double* x, double* log_weight) except -1 nogil:
        cdef Py_ssize_t d = self.kernel.dim, i, j
        cdef double* low = self.ends.data
        cdef double* high = low + d
        cdef double log_jacobian = 0
        for j in range(d):
            low[j], high[j] = self.kernel.forward_end(j, lower[j]), self.kernel.forward_end(j, upper[j])
            if low[j] == INFINITY or high[j] == -INFINITY:
                low[j], high[j], log_jacobian = -INFINITY, INFINITY, -INFINITY
            elif low[j] == high[j]:
                log_jacobian += log_slope(self.kernel.maps[j], lower[j])
                # An interval too narrow for g to keep its ends apart.
                log_jacobian += log(upper[j] - lower[j]) if lower[j] < upper[j] else 0
        self.inner.sample(theta, low, high, u, m, x, log_weight)
        for i in range(m):
            log_weight[i] += log_jacobian
            for j in range(d if x != NULL else 0):
                x[i * d + j] = min(max(self.kernel.invert_one(j, x[i * d + j]), lower[j]), upper[j])
        return 0
