"""Kernels of the selection functions that depend on one direction."""

from libc.math cimport NAN, sqrt

from cmix.constraints._selector cimport Selector
from cmix.numerics.buffers cimport Doubles, add, clear
from cmix.numerics.simd cimport simd
from cmix.numerics.special cimport log_normal_cdf


cdef class Directional(Selector):
    cdef Doubles direction, projected

    def __init__(self, direction):
        self.direction, self.projected = Doubles(direction), Doubles()

    cdef const double* project(self, const double* x, Py_ssize_t n) except NULL nogil:
        cdef Py_ssize_t j
        if self.dim == 1 and self.direction.data[0] == 1 and x != NULL:
            return x
        clear(self.projected.reserve(n), n)
        for j in range(self.dim):
            add(self.projected.data, x + j * n, self.direction.data[j], n)
        return self.projected.data


cdef class ThresholdKernel(Directional):
    """The parameters are (lower, upper)."""

    def __init__(self, direction):
        Directional.__init__(self, direction)
        self.stepwise, self.n_breaks = True, 2

    def deciding_rows(self, X):
        return X[[X.argmin(), X.argmax()]] if self.dim == 1 and len(X) else X

    cdef int probability(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 nogil:
        simd.within(self.project(x, n), n, 1, parameters, parameters + 1, out)
        return 0

    cdef void breaks(self, const double* parameters, double* out) noexcept nogil:
        out[0], out[1] = parameters[0] / self.direction.data[0], parameters[1] / self.direction.data[0]


cdef class SigmoidKernel(Directional):
    """The parameters are (location, slope)."""

    cdef bint logistic

    def __init__(self, direction, bint logistic):
        Directional.__init__(self, direction)
        self.logistic, self.n_breaks = logistic, 5

    cdef int probability(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 nogil:
        simd.sigmoids(self.logistic, self.project(x, n), n, parameters[0], parameters[1], out)
        return 0

    cdef double log_likelihood(self, const double* x, Py_ssize_t n, const double* parameters,
                               bint accepted) except? -1 nogil:
        return simd.log_sigmoid_sum(self.logistic, self.project(x, n), n, parameters[0],
                                    parameters[1] if accepted else -parameters[1])

    cdef void breaks(self, const double* parameters, double* out) noexcept nogil:
        cdef double[5] steps = [-5, -1, 0, 1, 5]
        cdef double width = (4 if self.logistic else 1.6) / parameters[1] if parameters[1] else 0
        cdef int i
        for i in range(5):
            out[i] = (parameters[0] + steps[i] * width) / self.direction.data[0]

    cdef double log_normal_mass(self, const double* parameters, double mean, double sd,
                                bint accepted) noexcept nogil:
        cdef double a = self.direction.data[0], slope = parameters[1] if accepted else -parameters[1]
        if self.logistic:
            return NAN
        return log_normal_cdf(slope * (a * mean - parameters[0]) / sqrt(1 + (slope * a * sd) ** 2))
