"""Weighted points within an interval, for any family in one dimension."""

from libc.math cimport INFINITY, floor

from cmix.families._family cimport CellSampler, DistributionFunction, Family
from cmix.numerics.buffers cimport Doubles, copy

import numpy as np


def cells_of(Family family not None):
    """The family's cell sampler. In one dimension there always is one."""
    return family.cell_sampler() or (IntervalCells(family) if family.dim == 1 else None)


cdef class IntervalCells(CellSampler):
    cdef Family family
    cdef DistributionFunction distribution
    cdef PointDensity density
    # An exact value, and the covariates in hand.
    cdef Doubles point

    def __init__(self, Family family not None):
        self.family, self.distribution, self.density = family, distribution_of(family), PointDensity(family)
        self.point = Doubles(np.zeros(family.width()))

    cdef void hold(self, const double* covariates) noexcept nogil:
        copy(self.point.data + 1, covariates, self.family.n_covariates)
        self.distribution.hold(covariates)

    cdef int sample(self, const double* theta, const double* lower, const double* upper, const double* u,
                    Py_ssize_t m, double* x, double* log_weight) except -1 nogil:
        cdef double weight = -INFINITY
        cdef bint exact = lower[0] == upper[0]
        cdef Py_ssize_t i
        if lower[0] <= self.family.lower and upper[0] >= self.family.upper:
            weight = 0
        elif not exact:
            weight = self.distribution.log_between(theta, lower[0], upper[0])
        elif self.family.lower <= lower[0] <= self.family.upper and not (
                self.family.discrete and lower[0] != floor(lower[0])):
            self.density.load(theta)
            self.point.data[0] = lower[0]
            self.density.evaluate(self.point.data, 1, &weight)
        for i in range(m):
            log_weight[i] = weight
            if x != NULL:
                x[i] = lower[0] if exact else self.distribution.quantile_between(theta, lower[0], upper[0], u[i])
        return 0
