"""The Gaussian likelihood, which the families with different priors on it share.

Raw moments cancel, so everything is held in working units y = (x - center) / scale.
T(x) is 1, y and the packed lower triangle of y y'. theta is the mean and the packed Cholesky factor of
the covariance. Densities are in the data's units.
"""

from libc.math cimport INFINITY, fabs, hypot, log
from libc.stdint cimport int64_t, uint64_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport Coordinates, DistributionFunction, Family, Proposer
from cmix.families.kernel cimport FamilyKernel
from cmix.numerics.buffers cimport Doubles, copy, doubles
from cmix.numerics.simd cimport FEW_DIMENSIONS, inverse_scratch_size, simd
from cmix.numerics.special cimport LOG_2PI, log_normal_between, log_normal_cdf, normal_quantile_between
from cmix.numerics.streams cimport normal, random_bits, random_index, uniform
from cmix.numerics.triangles cimport row_start

import functools

import numpy as np
from scipy import special, stats


cdef enum:
    TABLE_SIZE = 65536


@functools.lru_cache(maxsize=4)
def even_normals(dim):
    """Standard normal points from a scrambled Sobol sequence. Each aligned run of 2^m is evenly spread."""
    uniforms = stats.qmc.Sobol(dim, seed=np.random.default_rng(0)).random(TABLE_SIZE)
    return np.ascontiguousarray(special.ndtri(uniforms + 2.0 ** -31).T)


cdef class GaussianLikelihood(Family):
    def __init__(self, center, scale, rounding, bint scalar, bint conjugate):
        """`rounding` is the variance, in working units, that each observation carries in each column."""
        cdef Py_ssize_t d = len(center)
        shapes = {"mean": (), "sd": ()} if scalar else {"mean": (d,), "covariance": (d, d)}
        self.n_packed, self.scalar = row_start(d), scalar
        FamilyKernel.__init__(self, d, 1 + d + self.n_packed, shapes, conjugate)
        self.n_parameters = d + self.n_packed
        self.center, self.scale, self.rounding = Doubles(center), Doubles(scale), Doubles(rounding)
        self.work = Doubles(np.zeros(4 * self.n_statistics))
        self.lanes = Doubles(np.zeros(inverse_scratch_size(self.n_parameters)))
        self.log_constant = -0.5 * d * LOG_2PI - np.log(scale).sum()

    def proposer(self):
        return GaussianProposer(self)

    def distribution_function(self):
        return NormalDistribution(self.center.data[0], self.scale.data[0]) if self.dim == 1 else None

    def cell_sampler(self):
        return GaussianCells(self.center.array(self.dim), self.scale.array(self.dim))

    def gaussian(self):
        return self

    def unpack(self, theta):
        d = self.dim
        scale = self.scale.array(d)
        mean = self.center.array(d) + scale * theta[..., :d]
        if self.scalar:
            return {"mean": mean[..., 0], "sd": scale[0] * theta[..., 1]}
        factor = self.lower_factor(theta)
        return {"mean": mean, "covariance": factor @ factor.swapaxes(-1, -2)}

    def lower_factor(self, theta):
        """The Cholesky factor of the covariance, in the data's units."""
        rows, columns = np.tril_indices(self.dim)
        factor = np.zeros((*theta.shape[:-1], self.dim, self.dim))
        factor[..., rows, columns] = theta[..., self.dim:] * self.scale.array(self.dim)[rows]
        return factor

    def lift(self, theta, direction, mean, sd):
        """Give direction . x this mean and sd in each row of theta, and keep the regression of x on it."""
        named, (old_mean, old_sd) = self.unpack(theta), self.project(theta, direction).T
        slope = named["covariance"] @ direction / old_sd[:, None] ** 2
        stretch = (sd ** 2 - old_sd ** 2)[:, None, None] * slope[:, :, None] * slope[:, None, :]
        return self.pack(named["mean"] + slope * (mean - old_mean)[:, None], named["covariance"] + stretch)

    def pack(self, mean, covariance):
        rows, columns = np.tril_indices(self.dim)
        center, scale = self.center.array(self.dim), self.scale.array(self.dim)
        factor = np.linalg.cholesky(covariance / np.outer(scale, scale))
        return np.concatenate([(mean - center) / scale, factor[..., rows, columns]], axis=-1)

    def project(self, theta, direction):
        """The mean and sd of direction . x, as two columns."""
        rows, columns = np.tril_indices(self.dim)
        weighted = direction * self.scale.array(self.dim)
        onto = np.zeros((self.n_packed, self.dim))
        onto[np.arange(self.n_packed), columns] = weighted[rows]
        mean = direction @ self.center.array(self.dim) + theta[:, :self.dim] @ weighted
        return np.column_stack([mean, np.linalg.norm(theta[:, self.dim:] @ onto, axis=1)])

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        simd.quadratic(x, n, self.dim, self.center.data, self.scale.data, out)
        return 0

    cdef int observed_statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        # The expectation of T over the rounding error. No component can then be narrower than the grid.
        cdef Py_ssize_t i, j
        cdef double* square
        cdef double variance
        self.statistics(x, n, out)
        for j in range(self.dim):
            square, variance = out + (1 + self.dim + row_start(j) + j) * n, self.rounding.data[j]
            for i in range(n):
                square[i] += variance
        return 0

    cdef int linear_statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        simd.standardise(x, n, self.dim, self.center.data, self.scale.data, out + n)
        return 0

    cdef int natural(self, const double* theta, double* out) except -1 nogil:
        return self.natural_many(theta, 1, out)

    cdef int natural_many(self, const double* theta, Py_ssize_t k, double* out) except -1 nogil:
        simd.naturals(self.dim, theta, k, self.log_constant, self.lanes.data, out)
        return 0

    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.dim):
            simd.normals(random_bits(rng), out + j * stride, n)
        simd.affine(theta, self.center.data, self.scale.data, self.dim, out, n, stride)
        return 0

    cdef int draw_many(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                       double* out, bitgen_t* rng) except -1 nogil:
        simd.normals(random_bits(rng), out, n * self.dim)
        shift_groups(self, theta, counts, k, n, out)
        return 0

    cdef int moments(self, const double* theta, double* mean, double* sd) except -1 nogil:
        mean[0] = self.center.data[0] + self.scale.data[0] * theta[0]
        sd[0] = fabs(self.scale.data[0] * theta[self.dim])
        return 0

    cdef MeanPrior prior_of_mean(self, const double* theta) noexcept nogil:
        """Given theta's sd, in working units."""
        return MeanPrior(theta[0], INFINITY, 0, 0)

    cdef double log_other_prior(self, const double* theta) except? -1 nogil:
        """The log prior of theta's mean, if that is not normal."""
        return 0

    cdef int shift_center(self, double step) except -1 nogil:
        """Move the learned mean of the prior."""
        return 0


cdef class GaussianProposer(Proposer):
    cdef GaussianLikelihood likelihood
    cdef Py_ssize_t dim
    cdef const double* center
    cdef const double* scale
    cdef object table
    cdef const double* even_points

    def __init__(self, GaussianLikelihood family not None):
        self.family = self.likelihood = family
        self.dim, self.center, self.scale = family.dim, family.center.data, family.scale.data

    cdef int propose(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                     double* out, bitgen_t* rng) except -1 nogil:
        if self.dim > FEW_DIMENSIONS:
            return self.family.draw_many(theta, counts, k, n, out, rng)
        simd.propose_normals(self.dim, random_bits(rng), theta, counts, n, self.center, self.scale, out)
        return 0

    cdef bint add_rejected(self, const double* x, const double* accepted, const int64_t* counts, Py_ssize_t k,
                           Py_ssize_t n, double* totals) noexcept nogil:
        if self.dim > FEW_DIMENSIONS:
            return False
        simd.add_moments(self.dim, x, accepted, n, counts, k, self.center, self.scale, totals)
        return True

    cdef int load_table(self) except -1 with gil:
        self.table = even_normals(self.dim)
        self.even_points = doubles(self.table, self.dim * TABLE_SIZE)
        return 0

    cdef int spread(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                    double* out, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t c, j, i, run, start, end, at = 0
        cdef uint64_t signs
        cdef double sign
        if self.even_points == NULL:
            self.load_table()
        for c in range(k):
            end = at + counts[c]
            while at < end:
                run = TABLE_SIZE
                while run > end - at:
                    run >>= 1
                start, signs = run * random_index(rng, TABLE_SIZE // run), random_bits(rng)
                for j in range(self.dim):
                    sign = 1.0 if (signs >> (j & 63)) & 1 else -1.0
                    for i in range(run):
                        out[j * n + at + i] = sign * self.even_points[j * TABLE_SIZE + start + i]
                at += run
        shift_groups(self.likelihood, theta, counts, k, n, out)
        return 0


cdef double normal_between(double a, double b, bitgen_t* rng) noexcept nogil:
    """A standard normal between two ends, by rejection from itself, an exponential or a uniform."""
    cdef double z, gap, nearest = max(a, 0)
    if b < -a:
        return -normal_between(-b, -a, rng)
    if not (a < b and a < 1e100):
        return a
    if a < 0.25 and b - a > 2:
        while True:
            z = normal(rng)
            if a <= z <= b:
                return z
    if a >= 0.25 and (b - a) * max(a, 1) > 1:
        # The best rate is a + gap.
        gap = 2 / (a + hypot(a, 2))
        while True:
            z = -log(uniform(rng)) / (a + gap)
            if z <= b - a and log(uniform(rng)) < -0.5 * (z - gap) * (z - gap):
                return a + z
    while True:
        z = a + (b - a) * uniform(rng)
        if log(uniform(rng)) < 0.5 * (nearest - z) * (nearest + z):
            return z


cdef class NormalDistribution(DistributionFunction):
    cdef double center, scale

    def __init__(self, double center, double scale):
        self.center, self.scale = center, scale

    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil:
        cdef double a = ((lower - self.center) / self.scale - theta[0]) / theta[1]
        cdef double b = ((upper - self.center) / self.scale - theta[0]) / theta[1]
        return log_normal_cdf(min(b, -a)) if a == -INFINITY or b == INFINITY else log_normal_between(a, b)

    cdef int log_betweens(self, const double* theta, const double* lower, const double* upper, Py_ssize_t n,
                          double* out) except -1 nogil:
        simd.log_normal_betweens(lower, upper, n, self.center + self.scale * theta[0], self.scale * theta[1], out)
        return True

    cdef double quantile_between(self, const double* theta, double lower, double upper,
                                 double u) except? -1 nogil:
        cdef double mean = self.center + self.scale * theta[0], sd = self.scale * theta[1]
        return min(max(mean + sd * normal_quantile_between((lower - mean) / sd, (upper - mean) / sd, u), lower), upper)

    cdef double draw_between(self, const double* theta, double lower, double upper, bitgen_t* rng) except? -1 nogil:
        cdef double mean = self.center + self.scale * theta[0], sd = self.scale * theta[1]
        return min(max(mean + sd * normal_between((lower - mean) / sd, (upper - mean) / sd, rng), lower), upper)


cdef class KnownGaussianKernel(GaussianLikelihood):
    """One Gaussian, with nothing to learn."""

    cdef Doubles theta

    def __init__(self, mean, covariance):
        GaussianLikelihood.__init__(self, mean, np.sqrt(np.diag(covariance)), np.zeros(len(mean)), False, False)
        self.theta = Doubles(self.pack(mean, covariance))

    def coordinates(self):
        return Coordinates()

    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil:
        copy(theta, self.theta.data, self.n_parameters)
        return 0


cdef void shift_groups(GaussianLikelihood family, const double* theta, const int64_t* counts, Py_ssize_t k,
                       Py_ssize_t n, double* x) noexcept nogil:
    """Turn standard normal points, grouped by component, into points of those components."""
    cdef Py_ssize_t c
    for c in range(k):
        if counts[c]:
            simd.affine(theta + c * family.n_parameters, family.center.data, family.scale.data, family.dim, x,
                        counts[c], n)
            x += counts[c]
