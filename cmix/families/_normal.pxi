"""A normal whose mean and sd are each known or have a prior of their own."""

from libc.math cimport log, sqrt
from numpy.random cimport bitgen_t

from cmix.families._family cimport Coordinates
from cmix.numerics.priors cimport Prior, Scalars
from cmix.numerics.streams cimport normal

from cmix.description import frozen_arguments, is_prior


cdef class NormalKernel(GaussianLikelihood):
    cdef Scalars parameters
    cdef Prior mean_prior, sd_prior
    cdef double origin, unit
    # A normal prior on the mean, in working units; the precision is 0 for any other.
    cdef double prior_mean, prior_precision
    # That of the normal prior on a learned `prior_mean`, which is centred on 0.
    cdef double hyper_precision
    # The points that a slice move conditions on, and the parameter that it holds still.
    cdef double n, average, scatter, held

    def __init__(self, mean, sd, double center, double scale, double rounding, hyper_sd=None):
        """With `hyper_sd`, `mean` is a normal about `center`, and has a learned shift of so many `scale`s."""
        name, _, loc, spread = frozen_arguments(mean) if is_prior(mean) else ("known", (), 0, 0)
        conjugate = name in ("known", "norm") and not is_prior(sd)
        GaussianLikelihood.__init__(self, [center], [scale], [rounding], True, conjugate)
        self.parameters, self.origin, self.unit = Scalars([mean, sd]), center, scale
        self.mean_prior = Prior(mean) if is_prior(mean) else None
        self.sd_prior = Prior(sd) if is_prior(sd) else None
        if name == "norm":
            self.prior_mean, self.prior_precision = (loc - center) / scale, (scale / spread) ** 2
        if hyper_sd is not None:
            self.n_hyper, self.hyper_precision = 1, hyper_sd ** -2.0
            self.set_hyper([self.prior_mean])

    def coordinates(self):
        return NormalCoordinates(self)

    def unpack_hyper(self, hyper):
        return {"prior_mean": self.origin + self.unit * hyper[..., 0]} if self.n_hyper else {}

    cdef int hyper_changed(self) except -1 nogil:
        if self.n_hyper:
            self.prior_mean = self.hyper.data[0]
        return 0

    cdef int update_hyper(self, const double* theta, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
        cdef double precision = self.hyper_precision + k * self.prior_precision, total = 0
        cdef Py_ssize_t c
        if not self.n_hyper:
            return 0
        for c in range(k):
            total += theta[2 * c]
        self.hyper.data[0] = self.prior_precision * total / precision + normal(rng) / sqrt(precision)
        return self.hyper_changed()

    cdef MeanPrior prior_of_mean(self, const double* theta) noexcept nogil:
        if self.mean_prior is None:
            return GaussianLikelihood.prior_of_mean(self, theta)
        return MeanPrior(self.prior_mean, self.prior_precision, 0, self.hyper_precision)

    cdef double log_other_prior(self, const double* theta) except? -1 nogil:
        if self.mean_prior is None or self.prior_precision:
            return 0
        return self.mean_prior.log_density(self.origin + self.unit * theta[0])

    cdef int shift_center(self, double step) except -1 nogil:
        self.hyper.data[0] = self.prior_mean + step
        return self.hyper_changed()

    cdef void to_working(self, double* theta) noexcept nogil:
        theta[0], theta[1] = (theta[0] - self.origin) / self.unit, max(theta[1] / self.unit, 1e-100)

    cdef void summarise(self, const double* totals) noexcept nogil:
        self.n, self.average = totals[0], totals[1] / totals[0]
        self.scatter = max(totals[2] - totals[1] * self.average, 0)

    cdef double log_likelihood(self, double mean, double sd) noexcept nogil:
        return -self.n * log(sd) - 0.5 * (self.scatter + self.n * (self.average - mean) ** 2) / (sd * sd)

    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil:
        cdef double precision
        if totals[0] == 0 or self.conjugate:
            self.parameters.draw(theta, rng)
            self.to_working(theta)
            if self.n_hyper:
                theta[0] += self.prior_mean
            if totals[0] == 0:
                return 0
        self.summarise(totals)
        if self.prior_precision:
            precision = self.prior_precision + self.n / theta[1] ** 2
            theta[0] = (self.average + (self.prior_mean - self.average) * self.prior_precision / precision
                        + normal(rng) / sqrt(precision))
        elif self.mean_prior is not None:
            self.held = theta[1]
            theta[0] = (self.mean_prior.slice_step(self.origin + self.unit * theta[0], mean_likelihood,
                                                   <void*>self, 1, rng) - self.origin) / self.unit
        if self.sd_prior is not None:
            self.held = theta[0]
            theta[1] = self.sd_prior.slice_step(self.unit * theta[1], sd_likelihood, <void*>self, 1, rng)
            theta[1] /= self.unit
        return 0

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        cdef double[2] theta = [self.parameters.known[0], self.parameters.known[1]]
        cdef double inflation
        out[0] = 0
        if totals[0] == 0:
            return 0
        self.to_working(theta)
        self.summarise(totals)
        if self.prior_precision:
            inflation = 1 + self.n / (self.prior_precision * theta[1] ** 2)
            out[0] = self.log_likelihood(self.average, theta[1]) - 0.5 * (
                log(inflation) + self.n * ((self.average - self.prior_mean) / theta[1]) ** 2 / inflation)
        else:
            out[0] = self.log_likelihood(theta[0], theta[1])
        out[0] += self.n * self.log_constant
        return 0


cdef class NormalCoordinates(Coordinates):
    cdef NormalKernel family

    def __init__(self, NormalKernel family not None):
        self.family, self.size = family, family.parameters.n_free

    cdef inline double shift(self) noexcept nogil:
        """How far a learned prior has moved."""
        return self.family.prior_mean if self.family.n_hyper else 0

    cdef void to_free(self, const double* theta, double* u) noexcept nogil:
        cdef double mean = self.family.origin + self.family.unit * (theta[0] - self.shift())
        cdef double[2] values = [mean, self.family.unit * theta[1]]
        self.family.parameters.to_free(values, u)

    cdef double from_free(self, const double* u, double* theta) except? -1 nogil:
        cdef double log_prior = self.family.parameters.from_free(u, theta)
        self.family.to_working(theta)
        theta[0] += self.shift()
        return log_prior


cdef double mean_likelihood(void* family, double mean) except? -1 nogil:
    return (<NormalKernel>family).log_likelihood(
        (mean - (<NormalKernel>family).origin) / (<NormalKernel>family).unit, (<NormalKernel>family).held)


cdef double sd_likelihood(void* family, double sd) except? -1 nogil:
    return (<NormalKernel>family).log_likelihood((<NormalKernel>family).held, sd / (<NormalKernel>family).unit)
