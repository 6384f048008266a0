# cython: language_level=3, cdivision=True
"""The same family, and the window in which its times are seen, compiled against cmix's two contracts."""

from libc.math cimport lgamma, log
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential, random_standard_gamma

from cmix.constraints.kernel cimport ConstraintKernel
from cmix.families.kernel cimport FamilyKernel

import cmix


cdef class ExponentialKernel(FamilyKernel):
    cdef double shape, prior_rate

    def __init__(self, shape, prior_rate):
        FamilyKernel.__init__(self, dim=1, n_statistics=2, shapes={"rate": ()})
        self.shape, self.prior_rate = shape, prior_rate

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i], out[n + i] = 1, x[i]
        return 0

    cdef int natural(self, const double* theta, double* out) except -1 nogil:
        out[0], out[1] = log(theta[0]), -theta[0]
        return 0

    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil:
        theta[0] = random_standard_gamma(rng, self.shape + totals[0]) / (self.prior_rate + totals[1])
        return 0

    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = random_standard_exponential(rng) / theta[0]
        return 0

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        cdef double shape = self.shape + totals[0]
        out[0] = (self.shape * log(self.prior_rate) - lgamma(self.shape)
                  + lgamma(shape) - shape * log(self.prior_rate + totals[1]))
        return 0


class CompiledExponentialGamma(cmix.ComponentFamily):
    support = (0, float("inf"))

    def __init__(self, shape, prior_rate):
        self.shape, self.prior_rate = shape, prior_rate

    def kernel(self, data):
        return ExponentialKernel(self.shape, self.prior_rate)


cdef class WindowKernel(ConstraintKernel):
    cdef int probability(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = parameters[0] <= x[i] <= parameters[1]
        return 0


class CompiledWindow(cmix.Constraint):
    dim = 1
    hard = True

    def __init__(self, opens, closes):
        self.parameters = {"opens": opens, "closes": closes}

    def kernel(self, dim):
        return WindowKernel()
