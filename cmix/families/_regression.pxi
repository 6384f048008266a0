"""A linear regression with normal errors. A point is the response y, and then p covariates z.

In working units, with u the centred and scaled covariates, y = mean + slopes . (u - origin) + sd N(0, 1). The origin is
where the errors' prior places the intercept. T is 1, (y, u) and the packed lower triangle of its square. theta is the
errors' (mean, sd) and then the slopes. Shared slopes are hyperparameters too, and every component holds a copy.

Given the slopes, totals reduce to those of the residuals, and the errors' own kernel does the rest.
"""

from libc.math cimport INFINITY, exp, log, sqrt
from numpy.random cimport bitgen_t

from cmix.families._family cimport DistributionFunction, Family, Predictive
from cmix.families.kernel cimport FamilyKernel
from cmix.numerics.buffers cimport Doubles, add, clear, copy, dot
from cmix.numerics.priors cimport Prior
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport normal, random_index, reflected, uniform
from cmix.numerics.triangles cimport cholesky, row_start, symmetric_times

import numpy as np

from cmix.errors import InputError


cdef enum:
    # The places in theta.
    INTERCEPT, SD, SLOPES

cdef enum:
    # The errors' statistics are 1, e and its square.
    ERROR_STATISTICS = 3


cdef int undetermined() except -1 with gil:
    raise InputError(
        "the slopes' posterior is singular in double precision: give slopes a narrower prior, or drop a covariate "
        "that nearly follows from the others")


cdef void solve_lower(const double* lower, Py_ssize_t p, double* x) noexcept nogil:
    """x = inverse(L) x."""
    cdef Py_ssize_t j
    for j in range(p):
        x[j] = (x[j] - dot(lower + row_start(j), x, j)) / lower[row_start(j) + j]


cdef void solve_upper(const double* lower, Py_ssize_t p, double* x) noexcept nogil:
    """x = inverse(L') x."""
    cdef Py_ssize_t j
    for j in range(p - 1, -1, -1):
        x[j] /= lower[row_start(j) + j]
        add(x, lower + row_start(j), -x[j], j)


cdef class SlopeMoves:
    """Moves of one set of slopes, which k components share. `prior` is a SlopePrior, in working units.

    Given the sds, the slopes and the intercepts are jointly normal. So the slopes move with the intercepts integrated
    out, and each intercept then keeps its distance from its own conditional mean. A learned centre of the intercepts'
    prior does the same. An intercept whose prior is not normal moves as under a flat one, which may be refused.
    """

    cdef GaussianLikelihood errors
    cdef Py_ssize_t p, S, P
    cdef bint shared
    cdef Doubles origin, unit, prior_mean, prior_precision
    # The prior of each slope in the data's units, unless it is normal.
    cdef Prior each
    # The log likelihood of a step s is gradient . s - s' precision s / 2.
    cdef Doubles precision, gradient, step, work
    # A step s moves the centre by -drag . s. Component c's intercept follows 1 - pull[c] of that, less
    # pull[c] arm[c] . s, where its arm reaches from the origin to the mean of its covariates.
    cdef Doubles drag, pull, arm
    # The slope that a slice move has in hand: its value, and the two derivatives there, in the data's units.
    cdef double start, rise, curvature

    def __init__(self, GaussianLikelihood errors not None, origin, unit, prior, bint shared):
        self.errors, self.shared, self.p = errors, shared, len(origin)
        self.S, self.P = row_start(self.p + 2), SLOPES + self.p
        self.origin, self.unit = Doubles(origin), Doubles(unit)
        self.prior_mean, self.each = Doubles(prior.mean), prior.each
        self.prior_precision = Doubles(prior.precision[np.tril_indices(self.p)])
        self.precision = Doubles(np.zeros(row_start(self.p)))
        self.gradient, self.step, self.drag = [Doubles(np.zeros(self.p)) for _ in range(3)]
        self.work, self.pull, self.arm = Doubles(np.zeros(2 * self.p)), Doubles(), Doubles()

    cdef int draw_prior(self, double* slopes, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t j
        if self.each is not None:
            for j in range(self.p):
                slopes[j] = self.each.draw(rng) / self.unit.data[j]
            return 0
        clear(self.precision.data, row_start(self.p))
        self.random_step(rng)
        copy(slopes, self.prior_mean.data, self.p)
        add(slopes, self.step.data, 1, self.p)
        return 0

    cdef int update(self, const double* totals, Py_ssize_t k, double* theta, bint relax, bitgen_t* rng) except -1 nogil:
        """A Gibbs step."""
        cdef double before = self.log_other_intercepts(theta, k), after
        self.gather(totals, k, theta)
        if self.each is None:
            self.normal_step(theta + SLOPES, relax, rng)
        else:
            self.sliced_step(theta + SLOPES, rng)
        self.take_step(k, theta, 1)
        after = self.log_other_intercepts(theta, k)
        if after < before and not log(uniform(rng)) < after - before:
            self.take_step(k, theta, -1)
        return 0

    cdef double walk(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except? -1 nogil:
        """A symmetric step, of about the size that these totals allow. Returns what the log prior gains by it."""
        cdef double before = self.log_prior(theta, k)
        self.gather(totals, k, theta)
        self.random_step(rng)
        self.take_step(k, theta, 2.4 / sqrt(self.p) * exp(0.5 * normal(rng)))
        return self.log_prior(theta, k) - before

    cdef int gather(self, const double* totals, Py_ssize_t k, const double* theta) except -1 nogil:
        """Find the likelihood of a step, and how the intercepts and their centre follow one."""
        cdef Py_ssize_t p = self.p, c, j
        cdef MeanPrior prior = self.errors.prior_of_mean(theta)
        cdef double* drag = self.drag.data
        cdef double weight = prior.center_precision, offset = prior.center_precision * (prior.center - prior.mean)
        clear(self.precision.data, row_start(p))
        clear(self.gradient.data, p)
        clear(drag, p)
        clear(self.pull.reserve(k), k)
        clear(self.arm.reserve(k * p), k * p)
        for c in range(k):
            if totals[c * self.S] > 0:
                self.add_component(c, totals + c * self.S, theta + c * self.P, &weight, &offset)
        if not (self.shared and prior.center_precision > 0):
            clear(drag, p)
            return 0
        add(self.gradient.data, drag, -offset / weight, p)
        for j in range(p):
            add(self.precision.data + row_start(j), drag, -drag[j] / weight, j + 1)
        for j in range(p):
            drag[j] /= weight
        return 0

    cdef void add_component(self, Py_ssize_t c, const double* totals, const double* theta, double* weight,
                            double* offset) noexcept nogil:
        """Its scatter speaks of the slopes alone. Its mean does too, as far as the intercept's prior is sure."""
        cdef Py_ssize_t p = self.p, j
        cdef MeanPrior prior = self.errors.prior_of_mean(theta)
        cdef double n = totals[0], exactness = 1 / (theta[SD] * theta[SD])
        cdef double trust = 1 / (1 / (n * exactness) + 1 / prior.precision)
        cdef const double* sums = totals + 2
        cdef const double* slopes = theta + SLOPES
        cdef const double* products
        cdef double* arm = self.arm.data + c * p
        cdef double* scatter = self.work.data
        cdef double* gradient = self.gradient.data
        self.pull.data[c] = 1 / (1 + prior.precision / (n * exactness))
        for j in range(p):
            arm[j] = sums[j] / n - self.origin.data[j]
        cdef double miss = totals[1] / n - prior.mean - dot(slopes, arm, p)
        for j in range(p):
            products = sums + p + row_start(j + 1)
            copy(scatter, products + 1, j + 1)
            add(scatter, sums, -sums[j] / n, j + 1)
            # What rounding leaves of a scatter of nothing must not be negative.
            scatter[j] += 1e-13 * products[j + 1]
            add(self.precision.data + row_start(j), scatter, exactness, j + 1)
            add(self.precision.data + row_start(j), arm, trust * arm[j], j + 1)
            gradient[j] += exactness * (products[0] - sums[j] * totals[1] / n - dot(scatter, slopes, j + 1))
            add(gradient, scatter, -exactness * slopes[j], j)
        add(gradient, arm, trust * miss, p)
        add(self.drag.data, arm, trust, p)
        weight[0] += trust
        offset[0] += trust * miss

    cdef int factor_posterior(self) except -1 nogil:
        """Turn `precision` into the Cholesky factor of the posterior's."""
        add(self.precision.data, self.prior_precision.data, 1, row_start(self.p))
        return 0 if cholesky(self.precision.data, self.p) else undetermined()

    cdef int random_step(self, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t j
        self.factor_posterior()
        for j in range(self.p):
            self.step.data[j] = normal(rng)
        solve_upper(self.precision.data, self.p, self.step.data)
        return 0

    cdef const double* prior_gradient(self, const double* slopes) noexcept nogil:
        """Of a normal prior. `work` is left holding the way to its mean."""
        copy(self.work.data, self.prior_mean.data, self.p)
        add(self.work.data, slopes, -1, self.p)
        symmetric_times(self.prior_precision.data, self.work.data, self.p, self.work.data + self.p)
        return self.work.data + self.p

    cdef int normal_step(self, const double* slopes, bint relax, bitgen_t* rng) except -1 nogil:
        cdef double* step = self.step.data
        cdef Py_ssize_t j
        copy(step, self.gradient.data, self.p)
        add(step, self.prior_gradient(slopes), 1, self.p)
        self.factor_posterior()
        # Whitened, this is the way to the posterior mean, so its opposite is where the slopes now stand.
        solve_lower(self.precision.data, self.p, step)
        for j in range(self.p):
            step[j] += reflected(-step[j], normal(rng)) if relax else normal(rng)
        solve_upper(self.precision.data, self.p, step)
        return 0

    cdef int sliced_step(self, const double* slopes, bitgen_t* rng) except -1 nogil:
        """One slope at a time, forwards or backwards, so that the whole step is reversible."""
        cdef bint forwards = uniform(rng) < 0.5
        cdef double* step = self.step.data
        cdef double unit
        cdef Py_ssize_t i, j
        clear(step, self.p)
        for i in range(self.p):
            j = i if forwards else self.p - 1 - i
            unit = self.unit.data[j]
            symmetric_times(self.precision.data, step, self.p, self.work.data)
            self.start = slopes[j] * unit
            self.rise = (self.gradient.data[j] - self.work.data[j]) / unit
            self.curvature = self.precision.data[row_start(j) + j] / (unit * unit)
            step[j] = (self.each.slice_step(self.start, slope_likelihood, <void*>self, 1, rng) - self.start) / unit
        return 0

    cdef int take_step(self, Py_ssize_t k, double* theta, double times) except -1 nogil:
        cdef const double* step = self.step.data
        cdef double center = -times * dot(self.drag.data, step, self.p), pull
        cdef Py_ssize_t c
        for c in range(k):
            pull = self.pull.data[c]
            theta[INTERCEPT] += (1 - pull) * center - pull * times * dot(self.arm.data + c * self.p, step, self.p)
            add(theta + SLOPES, step, times, self.p)
            theta += self.P
        return self.errors.shift_center(center) if center != 0 else 0

    cdef double log_other_intercepts(self, const double* theta, Py_ssize_t k) except? -1 nogil:
        """The log prior of the intercepts, if that is not normal."""
        cdef double total = 0
        cdef Py_ssize_t c
        for c in range(k):
            total += self.errors.log_other_prior(theta + c * self.P)
        return total

    cdef double log_prior(self, const double* theta, Py_ssize_t k) except? -1 nogil:
        """Of all that a step moves."""
        cdef MeanPrior prior = self.errors.prior_of_mean(theta)
        cdef double total = self.log_other_intercepts(theta, k)
        cdef const double* gradient
        cdef Py_ssize_t c, j
        total -= 0.5 * prior.center_precision * (prior.mean - prior.center) ** 2
        for c in range(k):
            prior = self.errors.prior_of_mean(theta + c * self.P)
            if prior.precision < INFINITY:
                total -= 0.5 * prior.precision * (theta[c * self.P + INTERCEPT] - prior.mean) ** 2
        if self.each is None:
            gradient = self.prior_gradient(theta + SLOPES)
            return total - 0.5 * dot(gradient, self.work.data, self.p)
        for j in range(self.p):
            total += self.each.log_density(theta[SLOPES + j] * self.unit.data[j])
        return total


cdef double slope_likelihood(void* moves, double slope) except? -1 nogil:
    cdef double step = slope - (<SlopeMoves>moves).start
    return step * ((<SlopeMoves>moves).rise - 0.5 * (<SlopeMoves>moves).curvature * step)


cdef class RegressionKernel(Family):
    """`center` and `scale` are the covariates', and `origin` is in their own units.

    The slopes begin at `start`, in working units, and stay there if `prior` is None.
    """

    cdef readonly GaussianLikelihood errors
    cdef SlopeMoves moves
    cdef Py_ssize_t p
    cdef bint shared, varies
    # Of the response and then the covariates.
    cdef Doubles center, scale
    cdef Doubles origin, error_totals, error_theta

    def __init__(self, GaussianLikelihood errors not None, center, scale, origin, start, prior, bint shared):
        self.errors, self.p, self.shared = errors, len(center), shared
        self.varies = prior is not None and not shared
        shapes = {"intercept": (), "sd": ()} | ({} if shared else {"slopes": (self.p,)})
        FamilyKernel.__init__(self, 1, row_start(self.p + 2), shapes, errors.conjugate and not self.varies)
        self.n_parameters = SLOPES + self.p
        self.take_covariates(center)
        self.center = Doubles(np.append(errors.center.data[0], center))
        self.scale = Doubles(np.append(errors.scale.data[0], scale))
        self.origin = Doubles((origin - center) / scale)
        self.error_totals, self.error_theta = Doubles(), Doubles()
        if prior is not None:
            self.moves = SlopeMoves(errors, self.origin.array(self.p), self.slope_units(), prior, shared)
            self.learns_slopes = True
        self.hyper, self.n_hyper = errors.hyper, errors.n_hyper + self.p
        self.set_hyper(np.append(errors.get_hyper(), start))

    def predictive(self):
        return ResidualPredictive(self) if self.conjugate else None

    def distribution_function(self):
        return RegressionDistribution(self)

    def slope_units(self):
        """What takes each slope from working units to the data's."""
        return self.scale.data[0] / self.scale.array(self.p + 1)[1:]

    def given(self, theta, covariates):
        """The errors' parameters that describe the response at one row of covariates."""
        center, scale = self.center.array(self.p + 1)[1:], self.scale.array(self.p + 1)[1:]
        own = theta[..., :SLOPES].copy()
        own[..., INTERCEPT] += theta[..., SLOPES:] @ ((covariates - center) / scale - self.origin.array(self.p))
        return own

    def in_own_units(self, theta):
        """theta with the intercept where the covariates are 0, and a slope for one of each covariate's own units."""
        slopes = theta[..., SLOPES:] / self.scale.array(self.p + 1)[1:]
        return np.concatenate([self.given(theta, np.zeros(self.p)), slopes], axis=-1)

    def unpack(self, theta):
        named = self.errors.unpack(self.given(theta, np.zeros(self.p)))
        own = {} if self.shared else {"slopes": theta[..., SLOPES:] * self.slope_units()}
        return {"intercept": named["mean"], "sd": named["sd"]} | own

    def unpack_hyper(self, hyper):
        shared = {"slopes": hyper[..., -self.p:] * self.slope_units()} if self.shared else {}
        return shared | self.errors.unpack_hyper(hyper[..., :-self.p])

    cdef inline double* common_slopes(self) noexcept nogil:
        return self.hyper.data + self.errors.n_hyper

    cdef inline double centered_intercept(self, const double* theta) noexcept nogil:
        return theta[INTERCEPT] - dot(theta + SLOPES, self.origin.data, self.p)

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        simd.quadratic(x, n, self.p + 1, self.center.data, self.scale.data, out)
        return 0

    cdef int observed_statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef double* square = out + (self.p + 2) * n
        cdef Py_ssize_t i
        self.statistics(x, n, out)
        for i in range(n):
            square[i] += self.errors.rounding.data[0]
        return 0

    cdef int natural(self, const double* theta, double* out) except -1 nogil:
        cdef double exactness = 1 / (theta[SD] * theta[SD]), intercept = self.centered_intercept(theta)
        cdef const double* slopes = theta + SLOPES
        cdef double* row
        cdef Py_ssize_t p = self.p, j
        clear(out, self.n_statistics)
        out[0] = self.errors.log_constant - log(theta[SD]) - 0.5 * exactness * intercept * intercept
        out[1] = exactness * intercept
        add(out + 2, slopes, -exactness * intercept, p)
        out[p + 2] = -0.5 * exactness
        for j in range(p):
            row = out + p + 2 + row_start(j + 1)
            row[0] = exactness * slopes[j]
            add(row + 1, slopes, -row[0], j + 1)
            row[j + 1] *= 0.5
        return 0

    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil:
        cdef double[2] centered = [self.centered_intercept(theta), theta[SD]]
        cdef const double* covariate
        cdef double slope, center
        cdef Py_ssize_t i, j
        self.errors.draw(centered, n, stride, out, rng)
        for j in range(1, self.p + 1):
            covariate, center = out + j * stride, self.center.data[j]
            slope = theta[SLOPES + j - 1] * self.scale.data[0] / self.scale.data[j]
            for i in range(n):
                out[i] += slope * (covariate[i] - center)
        return 0

    cdef int moments(self, const double* theta, double* mean, double* sd) except -1 nogil:
        cdef double[2] centered = [self.centered_intercept(theta), theta[SD]]
        return self.errors.moments(centered, mean, sd)

    cdef void reduce(self, const double* totals, const double* slopes, double* out) noexcept nogil:
        """The totals of the errors, y - slopes . (u - origin)."""
        cdef Py_ssize_t p = self.p, j
        cdef const double* row
        cdef double n = totals[0], offset = dot(slopes, self.origin.data, p)
        cdef double total = totals[1] - dot(slopes, totals + 2, p), square = totals[p + 2]
        for j in range(p):
            row = totals + p + 2 + row_start(j + 1)
            square += slopes[j] * (2 * (dot(row + 1, slopes, j) - row[0]) + row[j + 1] * slopes[j])
        if n > 0:
            square = max(square, total * total / n)
        out[0] = n
        out[1] = total + n * offset
        out[2] = square + offset * (total + out[1])

    cdef double* reduced(self, const double* totals, Py_ssize_t k, Doubles room) except NULL nogil:
        """The errors' totals under the common slopes."""
        cdef double* out = room.reserve(k * ERROR_STATISTICS)
        cdef Py_ssize_t c
        for c in range(k):
            self.reduce(totals + c * self.n_statistics, self.common_slopes(), out + c * ERROR_STATISTICS)
        return out

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        return self.errors.log_marginal(self.reduced(totals, 1, self.error_totals), out)

    cdef int log_marginal_many(self, const double* totals, Py_ssize_t k, double* out) except -1 nogil:
        return self.errors.log_marginal_many(self.reduced(totals, k, self.error_totals), k, out)

    cdef int update_many(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except -1 nogil:
        return self.update_components(totals, k, theta, False, rng)

    cdef int relax_many(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except -1 nogil:
        return self.update_components(totals, k, theta, True, rng)

    cdef int update_components(self, const double* totals, Py_ssize_t k, double* theta, bint relax,
                               bitgen_t* rng) except -1 nogil:
        """Each one's slopes, and then its errors given those."""
        cdef Py_ssize_t S = self.n_statistics, P = self.n_parameters, c
        cdef double* error_totals = self.error_totals.reserve(k * ERROR_STATISTICS)
        for c in range(k):
            if not self.varies:
                copy(theta + c * P + SLOPES, self.common_slopes(), self.p)
            elif totals[c * S] == 0:
                self.moves.draw_prior(theta + c * P + SLOPES, rng)
            else:
                self.moves.update(totals + c * S, 1, theta + c * P, relax, rng)
            self.reduce(totals + c * S, theta + c * P + SLOPES, error_totals + c * ERROR_STATISTICS)
        cdef double* error_theta = self.errors_of(theta, k)
        if relax:
            self.errors.relax_many(error_totals, k, error_theta, rng)
        else:
            self.errors.update_many(error_totals, k, error_theta, rng)
        for c in range(k):
            copy(theta + c * P, error_theta + c * SLOPES, SLOPES)
        return 0

    cdef double* errors_of(self, const double* theta, Py_ssize_t k) except NULL nogil:
        cdef double* out = self.error_theta.reserve(k * SLOPES)
        cdef Py_ssize_t c
        for c in range(k):
            copy(out + c * SLOPES, theta + c * self.n_parameters, SLOPES)
        return out

    cdef int update_shared(self, const double* totals, Py_ssize_t k, double* theta, bint relax,
                           bitgen_t* rng) except -1 nogil:
        if self.varies:
            return 0
        if k == 0:
            return self.moves.draw_prior(self.common_slopes(), rng)
        self.moves.update(totals, k, theta, relax, rng)
        copy(self.common_slopes(), theta + SLOPES, self.p)
        return 0

    cdef double walk_slopes(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except? -1 nogil:
        cdef Py_ssize_t c
        if self.varies:
            c = random_index(rng, k)
            return self.moves.walk(totals + c * self.n_statistics, 1, theta + c * self.n_parameters, rng)
        cdef double gain = self.moves.walk(totals, k, theta, rng)
        copy(self.common_slopes(), theta + SLOPES, self.p)
        return gain

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        return self.errors.update_hyper(self.errors_of(theta, k), k, rng)

    cdef int hyper_changed(self) except -1 nogil:
        return self.errors.hyper_changed()


cdef class ResidualPredictive(Predictive):
    """That of the errors, under the common slopes."""

    cdef RegressionKernel regression
    cdef Predictive errors

    def __init__(self, RegressionKernel regression not None):
        self.regression, self.errors = regression, regression.errors.predictive()
        Predictive.__init__(self, regression, self.errors.n_cache)

    cdef int prepare(self, const double* totals, double* cache) except -1 nogil:
        return self.errors.prepare(self.regression.reduced(totals, 1, self.sums), cache)

    cdef int predict(self, const double* items, Py_ssize_t m, const double* totals, const double* caches,
                     Py_ssize_t k, double* out) except -1 nogil:
        return self.errors.predict(self.regression.reduced(items, m, self.marginals), m,
                                   self.regression.reduced(totals, k, self.sums), caches, k, out)


cdef class RegressionDistribution(DistributionFunction):
    cdef RegressionKernel regression
    cdef DistributionFunction errors
    # From the origin to the covariates in hand, and the errors' parameters there.
    cdef Doubles arm
    cdef double[2] shifted

    def __init__(self, RegressionKernel regression not None):
        self.regression, self.errors = regression, regression.errors.distribution_function()
        self.arm = Doubles(np.zeros(regression.p))

    cdef void hold(self, const double* covariates) noexcept nogil:
        cdef const double* center = self.regression.center.data + 1
        cdef const double* scale = self.regression.scale.data + 1
        cdef Py_ssize_t j
        for j in range(self.regression.p):
            self.arm.data[j] = (covariates[j] - center[j]) / scale[j] - self.regression.origin.data[j]

    cdef inline const double* at_row(self, const double* theta) noexcept nogil:
        self.shifted[0] = theta[INTERCEPT] + dot(theta + SLOPES, self.arm.data, self.regression.p)
        self.shifted[1] = theta[SD]
        return self.shifted

    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil:
        return self.errors.log_between(self.at_row(theta), lower, upper)

    cdef double quantile_between(self, const double* theta, double lower, double upper,
                                 double u) except? -1 nogil:
        return self.errors.quantile_between(self.at_row(theta), lower, upper, u)

    cdef double draw_between(self, const double* theta, double lower, double upper, bitgen_t* rng) except? -1 nogil:
        return self.errors.draw_between(self.at_row(theta), lower, upper, rng)
