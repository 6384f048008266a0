"""Kernels of the intersection, union and complement of independent selections."""

from cmix.constraints._selector cimport Selector
from cmix.numerics.buffers cimport Doubles


cdef class PairKernel(Selector):
    """The parameters are the left operand's, then the right one's."""

    cdef Selector left, right
    cdef Doubles other
    cdef bint needs_both

    def __init__(self, Selector left not None, Selector right not None, bint needs_both):
        self.left, self.right, self.needs_both, self.other = left, right, needs_both, Doubles()
        self.compiled, self.stepwise = left.compiled and right.compiled, left.stepwise and right.stepwise
        self.n_breaks, self.opaque = left.n_breaks + right.n_breaks, left.opaque or right.opaque

    cdef int probability(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 nogil:
        cdef double* other = self.other.reserve(n)
        cdef Py_ssize_t i
        self.left.probability(x, n, parameters, out)
        self.right.probability(x, n, parameters + self.left.n_parameters, other)
        for i in range(n):
            out[i] = out[i] * other[i] if self.needs_both else min(out[i] + other[i] * (1 - out[i]), 1)
        return 0

    cdef double log_likelihood(self, const double* x, Py_ssize_t n, const double* parameters,
                               bint accepted) except? -1 nogil:
        if accepted != self.needs_both:
            return Selector.log_likelihood(self, x, n, parameters, accepted)
        return (self.left.log_likelihood(x, n, parameters, accepted)
                + self.right.log_likelihood(x, n, parameters + self.left.n_parameters, accepted))

    cdef void breaks(self, const double* parameters, double* out) noexcept nogil:
        self.left.breaks(parameters, out)
        self.right.breaks(parameters + self.left.n_parameters, out + self.left.n_breaks)


cdef class ComplementKernel(Selector):
    cdef Selector inner

    def __init__(self, Selector inner not None):
        self.inner, self.opaque = inner, inner.opaque
        self.compiled, self.stepwise, self.n_breaks = inner.compiled, inner.stepwise, inner.n_breaks

    cdef int probability(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 nogil:
        cdef Py_ssize_t i
        self.inner.probability(x, n, parameters, out)
        for i in range(n):
            out[i] = 1 - out[i]
        return 0

    cdef double log_likelihood(self, const double* x, Py_ssize_t n, const double* parameters,
                               bint accepted) except? -1 nogil:
        return self.inner.log_likelihood(x, n, parameters, not accepted)

    cdef void breaks(self, const double* parameters, double* out) noexcept nogil:
        self.inner.breaks(parameters, out)

    cdef double log_normal_mass(self, const double* parameters, double mean, double sd,
                                bint accepted) noexcept nogil:
        return self.inner.log_normal_mass(parameters, mean, sd, not accepted)
