from cmix.constraints.kernel cimport ConstraintKernel
from cmix.numerics.buffers cimport Doubles


cdef class Selector(ConstraintKernel):
    cdef public Py_ssize_t dim, n_parameters
    cdef public bint hard
    cdef readonly bint compiled, stepwise, opaque
    cdef readonly Py_ssize_t n_breaks
    cdef Doubles work

    cdef double log_likelihood(self, const double* x, Py_ssize_t n, const double* parameters,
                               bint accepted) except? -1 nogil
    # Only in one dimension.
    cdef void breaks(self, const double* parameters, double* out) noexcept nogil
    cdef double log_normal_mass(self, const double* parameters, double mean, double sd,
                                bint accepted) noexcept nogil
