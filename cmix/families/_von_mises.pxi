"""Von Mises components: a uniform prior on the mean, and kappa ~ Gamma(shape, rate).

T(x) is 1, cos t and sin t of the angle t since the start of the turn. theta is the mean angle and kappa, and
the hyperparameters are (shape, rate). The mean integrates out in closed form. That leaves a smooth density
in u = log kappa, which one even grid serves both to integrate and to sample by rejection.
"""

from libc.math cimport INFINITY, M_PI, asin, atan2, cos, exp, expm1, fabs, floor, hypot, log, sin, sqrt
from numpy.random cimport bitgen_t

from cmix.families._family cimport Coordinates, DistributionFunction, Family, Predictive
from cmix.families.kernel cimport FamilyKernel
from cmix.numerics.buffers cimport Doubles, total_of
from cmix.numerics.priors cimport Prior
from cmix.numerics.simd cimport simd
from cmix.numerics.special cimport LOG_2PI, lgamma, log_add
from cmix.numerics.streams cimport categorical, gamma, normal, uniform

import numpy as np
from scipy import special


cdef enum:
    KAPPA_SHAPE, KAPPA_RATE

cdef enum:
    MEAN, KAPPA

cdef enum:
    # The Bessel function is tabulated for |u| < REACH.
    REACH = 15
    PER_UNIT = 128
    KNOTS = 2 * REACH * PER_UNIT + 1
    ARC_NODES = 32
    # A batch of points meets a cluster of at least SMOOTH_FROM at only so many lengths of their resultant.
    LENGTHS = 6
    SMOOTH_FROM = 48

cdef double TURN = 2 * M_PI
# The grid ends where the density has fallen by this many factors of e.
cdef double GRID_DEPTH = 25
# Between two points of the grid, the log density is less than this above the higher. Curvature allows 0.07.
cdef double BULGE = 0.3

cdef double[KNOTS] BESSEL, BESSEL_SLOPE
_x = np.exp(np.linspace(-REACH, REACH, KNOTS))
BESSEL = np.log(special.i0e(_x))
BESSEL_SLOPE = _x * (special.i1e(_x) / special.i0e(_x) - 1) / PER_UNIT
cdef double[ARC_NODES] ARC_X, ARC_W
ARC_X = special.roots_sh_legendre(ARC_NODES)[0]
ARC_W = special.roots_sh_legendre(ARC_NODES)[1]


cdef inline double log_bessel(double u) noexcept nogil:
    """log(I0(x) exp(-x)) at x = exp(u), to 1e-11, by cubic Hermite interpolation."""
    if not fabs(u) < REACH - 1e-9:
        return -exp(u) if u < 0 else 0.125 * exp(-u) - 0.5 * (LOG_2PI + u)
    cdef double t = (u + REACH) * PER_UNIT
    cdef Py_ssize_t i = <Py_ssize_t>t
    cdef double rise = BESSEL[i + 1] - BESSEL[i]
    t -= i
    return BESSEL[i] + t * (rise + (1 - t) * ((1 - t) * (BESSEL_SLOPE[i] - rise) + t * (rise - BESSEL_SLOPE[i + 1])))


cdef inline double wrapped(double angle) noexcept nogil:
    return angle - TURN * floor(angle / TURN)


cdef double centered_angle(double kappa, bitgen_t* rng) noexcept nogil:
    """A von Mises angle about 0, by rejection from a uniform, or from a normal since sin(t / 2) >= t / pi."""
    cdef double t, envelope = 0
    while True:
        if kappa < 0.5:
            t = M_PI * (2 * uniform(rng) - 1)
        else:
            t = 0.5 * M_PI * normal(rng) / sqrt(kappa)
            envelope = (t / M_PI) ** 2
        if fabs(t) <= M_PI and uniform(rng) < exp(2 * kappa * (envelope - sin(0.5 * t) ** 2)):
            return t


cdef class VonMisesKernel(Family):
    cdef double start, period, shrinkage, log_prior_constant, n_occupied, total, log_total
    cdef Prior shape_prior, rate_prior
    # kappa's posterior: the count, the log of the resultant's length, and how fast the density decays in kappa.
    cdef double n, log_length, decay
    # Its grid begins at u = `origin`. The heights are relative to exp(top).
    cdef Doubles heights, cells
    cdef double origin, step, top

    def __init__(self, double start, double period, double rounding, double shape, double rate, shape_prior=None,
                 rate_prior=None):
        """`rounding` is the variance, in radians, that each observation carries."""
        FamilyKernel.__init__(self, 1, 3, {"mean": (), "kappa": ()})
        self.start, self.period, self.shrinkage = start, period, exp(-0.5 * rounding)
        self.shape_prior, self.rate_prior, self.heights, self.cells = shape_prior, rate_prior, Doubles(), Doubles()
        self.n_hyper = 2
        self.set_hyper([shape, rate])

    def predictive(self):
        return InterpolatedPredictive(self)

    def distribution_function(self):
        return VonMisesDistribution(self.start, self.period)

    def coordinates(self):
        return PolarCoordinates(self)

    def unpack(self, theta):
        return {"mean": self.start + self.period / TURN * theta[..., MEAN], "kappa": theta[..., KAPPA]}

    def unpack_hyper(self, hyper):
        learned = {"prior_shape": self.shape_prior, "prior_rate": self.rate_prior}
        return {name: hyper[..., i] for i, (name, prior) in enumerate(learned.items()) if prior is not None}

    cdef int hyper_changed(self) except -1 nogil:
        self.log_prior_constant = (self.hyper.data[KAPPA_SHAPE] * log(self.hyper.data[KAPPA_RATE])
                                   - lgamma(self.hyper.data[KAPPA_SHAPE]))
        return 0

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i
        cdef double angle
        for i in range(n):
            angle = (x[i] - self.start) * (TURN / self.period)
            out[i], out[n + i], out[2 * n + i] = 1, cos(angle), sin(angle)
        return 0

    cdef int observed_statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        # The expectation of T over the rounding error. No component can then be narrower than the grid.
        cdef Py_ssize_t i
        self.statistics(x, n, out)
        for i in range(n, 3 * n):
            out[i] *= self.shrinkage
        return 0

    cdef int natural(self, const double* theta, double* out) except -1 nogil:
        out[0] = -log(self.period) - log_bessel(log(theta[KAPPA])) - theta[KAPPA]
        out[1], out[2] = theta[KAPPA] * cos(theta[MEAN]), theta[KAPPA] * sin(theta[MEAN])
        return 0

    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = self.start + self.period * (wrapped(theta[MEAN] + centered_angle(theta[KAPPA], rng)) / TURN)
        return 0

    cdef int moments(self, const double* theta, double* mean, double* sd) except -1 nogil:
        mean[0] = self.start + self.period / TURN * theta[MEAN]
        sd[0] = self.period / TURN / sqrt(theta[KAPPA] + 0.3)
        return 0

    cdef double log_height(self, double u, double kappa) noexcept nogil:
        """log of kappa^shape exp(-rate kappa) I0(kappa length) / I0(kappa)^n."""
        return (self.hyper.data[KAPPA_SHAPE] * u - self.decay * kappa + log_bessel(u + self.log_length)
                - self.n * log_bessel(u))

    cdef Py_ssize_t walk(self, double u, double step, Py_ssize_t size) except -1 nogil:
        """Append log heights from u onwards, until they are negligible."""
        cdef double kappa = exp(u), ratio = exp(step), value = INFINITY
        while value > self.top - GRID_DEPTH and fabs(u) < 690:
            value = self.log_height(u, kappa)
            if size >= self.heights.capacity:
                self.heights.reserve(2 * size + 256)
            self.heights.data[size], self.top = value, max(self.top, value)
            size, u, kappa = size + 1, u + step, kappa * ratio
        return size

    cdef Py_ssize_t lay_grid(self, const double* totals) except -1 nogil:
        """Tabulate kappa's posterior, at steps of under one sd, and return the number of points."""
        cdef double n = totals[0], length = min(hypot(totals[1], totals[2]), n), r = length / n
        cdef double shape = self.hyper.data[KAPPA_SHAPE], near_mode, u
        cdef double* heights
        cdef Py_ssize_t size, i
        self.n, self.log_length, self.decay = n, log(max(length, 1e-300)), self.hyper.data[KAPPA_RATE] + (n - length)
        near_mode = (shape + max(n - 1, 0) * r * (2 - r * r) / (1 + r)) / self.decay
        self.step = 0.75 / sqrt(1 + shape + min(0.7 * n, n * near_mode * near_mode + 8))
        u, self.top = min(max(log(near_mode), -680), 680), -INFINITY
        size = self.walk(u, -self.step, 0)
        heights = self.heights.data
        for i in range(size // 2):
            heights[i], heights[size - 1 - i] = heights[size - 1 - i], heights[i]
        self.origin = u - (size - 1) * self.step
        size = self.walk(u + self.step, self.step, size)
        heights = self.heights.data
        for i in range(size):
            heights[i] -= self.top
        simd.exps(heights, size)
        return size

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        cdef Py_ssize_t size
        out[0] = 0
        if totals[0] > 0:
            size = self.lay_grid(totals)
            out[0] = (self.log_prior_constant - totals[0] * log(self.period) + self.top
                      + log(self.step * total_of(self.heights.data, size)))
        return 0

    cdef double draw_kappa(self, const double* totals, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t size = self.lay_grid(totals) - 1, i
        cdef double* cells = self.cells.reserve(size)
        cdef double total, u
        for i in range(size):
            cells[i] = max(self.heights.data[i], self.heights.data[i + 1])
        total = total_of(cells, size)
        while True:
            i = categorical(rng, cells, size, total)
            u = self.origin + self.step * (i + uniform(rng))
            if not log(uniform(rng) * cells[i]) + BULGE > self.log_height(u, exp(u)) - self.top:
                return exp(u)

    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil:
        if totals[0] > 0:
            theta[KAPPA] = self.draw_kappa(totals, rng)
        else:
            theta[KAPPA] = max(gamma(rng, self.hyper.data[KAPPA_SHAPE]) / self.hyper.data[KAPPA_RATE], 1e-300)
        theta[MEAN] = wrapped(
            atan2(totals[2], totals[1]) + centered_angle(theta[KAPPA] * hypot(totals[1], totals[2]), rng))
        return 0

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        cdef double* hyper = self.hyper.data
        cdef Py_ssize_t c
        self.n_occupied, self.total, self.log_total = k, 0, 0
        for c in range(k):
            self.total += theta[2 * c + KAPPA]
            self.log_total += log(theta[2 * c + KAPPA])
        if self.shape_prior is not None:
            hyper[KAPPA_SHAPE] = self.shape_prior.slice_step(
                hyper[KAPPA_SHAPE], kappa_shape_likelihood, <void*>self, 1, rng)
        if self.rate_prior is not None:
            hyper[KAPPA_RATE] = self.rate_prior.slice_step(
                hyper[KAPPA_RATE], kappa_rate_likelihood, <void*>self, 1, rng)
        return self.hyper_changed()

    cdef double hyper_likelihood(self, double shape, double rate) noexcept nogil:
        return self.n_occupied * (shape * log(rate) - lgamma(shape)) + shape * self.log_total - rate * self.total


cdef class InterpolatedPredictive(Predictive):
    """One more point acts only through the length of the resultant, which it changes by at most 1.

    The log marginal is nearly linear in the log of kappa's rate of decay, so a polynomial in that serves a batch.
    """

    cdef int predict(self, const double* items, Py_ssize_t m, const double* totals, const double* caches,
                     Py_ssize_t k, double* out) except -1 nogil:
        cdef bint smooth = m > LENGTHS
        cdef Py_ssize_t i
        for i in range(m):
            smooth &= items[3 * i] == 1
        for i in range(k):
            smooth &= totals[3 * i] >= SMOOTH_FROM
        if not smooth:
            return Predictive.predict(self, items, m, totals, caches, k, out)
        for i in range(k):
            self.interpolate(items, m, totals + 3 * i, caches[i], k, out + i)
        return 0

    cdef int interpolate(self, const double* items, Py_ssize_t m, const double* totals, double before,
                         Py_ssize_t stride, double* out) except -1 nogil:
        """Newton's divided differences at Chebyshev nodes."""
        cdef double n = totals[0] + 1, rate = self.family.hyper.data[KAPPA_RATE], length = hypot(totals[1], totals[2])
        cdef double low = log(rate + max(n - length - 1, 0)), high = log(rate + n - max(length - 1, 0)), at, value
        cdef double[LENGTHS] node, term
        cdef double[3] joined = [n, 0, 0]
        cdef Py_ssize_t i, j
        for i in range(LENGTHS):
            node[i] = cos(M_PI * (i + 0.5) / LENGTHS)
            joined[1] = n - (exp(low + 0.5 * (high - low) * (1 + node[i])) - rate)
            self.family.log_marginal(joined, term + i)
        for j in range(1, LENGTHS):
            for i in range(LENGTHS - 1, j - 1, -1):
                term[i] = (term[i] - term[i - 1]) / (node[i] - node[i - j])
        for i in range(m):
            length = sqrt((totals[1] + items[3 * i + 1]) ** 2 + (totals[2] + items[3 * i + 2]) ** 2)
            at, value = 2 * (log(rate + max(n - length, 0)) - low) / max(high - low, 1e-300) - 1, 0
            for j in range(LENGTHS - 1, -1, -1):
                value = value * (at - node[j]) + term[j]
            out[i * stride] = value - before
        return 0


cdef double kappa_shape_likelihood(void* family, double shape) except? -1 nogil:
    return (<VonMisesKernel>family).hyper_likelihood(shape, (<VonMisesKernel>family).hyper.data[<int>KAPPA_RATE])


cdef double kappa_rate_likelihood(void* family, double rate) except? -1 nogil:
    return (<VonMisesKernel>family).hyper_likelihood((<VonMisesKernel>family).hyper.data[<int>KAPPA_SHAPE], rate)


cdef double log_arc(double kappa, double near, double far) noexcept nogil:
    """log of the integral of exp(kappa (cos t - 1)) from `near` to `far`, within 0 to pi."""
    cdef double lowest = sin(0.5 * near) ** 2, total = 0
    cdef Py_ssize_t i
    if lowest + 20 / kappa < 1:
        far = min(far, 2 * asin(sqrt(lowest + 20 / kappa)))
    if not near < far:
        return -INFINITY
    for i in range(ARC_NODES):
        total += ARC_W[i] * exp(2 * kappa * (lowest - sin(0.5 * (near + (far - near) * ARC_X[i])) ** 2))
    return log(total * (far - near)) - 2 * kappa * lowest


cdef class VonMisesDistribution(DistributionFunction):
    """Over one turn, by Gauss-Legendre quadrature on each half-turn where the density is monotone."""

    cdef double start, period

    def __init__(self, double start, double period):
        self.start, self.period = start, period

    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil:
        cdef double a = TURN * max((lower - self.start) / self.period, 0) - theta[MEAN]
        cdef double b = TURN * min((upper - self.start) / self.period, 1) - theta[MEAN]
        cdef double total = -INFINITY, peak
        cdef int turn
        for turn in range(-1, 2):
            peak = turn * TURN
            if min(b - peak, M_PI) > max(a - peak, 0):
                total = log_add(total, log_arc(theta[KAPPA], max(a - peak, 0), min(b - peak, M_PI)))
            if min(peak - a, M_PI) > max(peak - b, 0):
                total = log_add(total, log_arc(theta[KAPPA], max(peak - b, 0), min(peak - a, M_PI)))
        return min(total - LOG_2PI - log_bessel(log(theta[KAPPA])), 0)

    cdef double quantile_between(self, const double* theta, double lower, double upper,
                                 double u) except? -1 nogil:
        """Newton's method on the log of the nearer tail. Where it does not settle, the default bisection."""
        cdef double a = max(lower, self.start), b = min(upper, self.start + self.period), low = a, high = b
        cdef double x = (a + b) / 2, side = 1 if u < 0.5 else -1, wanted, found, log_density, step
        cdef double constant = log(self.period) + log_bessel(log(theta[KAPPA]))
        cdef int _step
        if a < b and 0 < u < 1:
            wanted = self.log_between(theta, a, b) + log(min(u, 1 - u))
            for _step in range(30):
                found = self.log_between(theta, a, x) if side > 0 else self.log_between(theta, x, b)
                low, high = (x, high) if side * (found - wanted) < 0 else (low, x)
                log_density = -2 * theta[KAPPA] * sin(M_PI * (x - self.start) / self.period - theta[MEAN] / 2) ** 2
                step = side * (wanted - found) * exp(found - log_density + constant)
                if fabs(found - wanted) < 1e-8 and fabs(step) < 1e-7 * self.period:
                    return min(max(x + step, low), high)
                x = x + step if low < x + step < high else (low + high) / 2
        return DistributionFunction.quantile_between(self, theta, lower, upper, u)


cdef class PolarCoordinates(Coordinates):
    """A point of the plane at the mean's angle, with radius^2 = log(1 + kappa^shape). The prior is smooth there."""

    cdef VonMisesKernel prior

    def __init__(self, VonMisesKernel prior not None):
        self.prior, self.size = prior, 2

    cdef void to_free(self, const double* theta, double* u) noexcept nogil:
        cdef double radius = sqrt(log_add(0, self.prior.hyper.data[KAPPA_SHAPE] * log(theta[KAPPA])))
        u[0], u[1] = radius * cos(theta[MEAN]), radius * sin(theta[MEAN])

    cdef double from_free(self, const double* u, double* theta) except? -1 nogil:
        cdef double square = u[0] * u[0] + u[1] * u[1]
        cdef double log_kappa = (square + log(-expm1(-square))) / self.prior.hyper.data[KAPPA_SHAPE]
        theta[MEAN], theta[KAPPA] = wrapped(atan2(u[1], u[0])), exp(min(max(log_kappa, -690), 300))
        return square - self.prior.hyper.data[KAPPA_RATE] * theta[KAPPA] if log_kappa < 300 else -INFINITY
