from numpy.random cimport bitgen_t

from cmix.kernels.mixture.components cimport Components
from cmix.kernels.rejection cimport Imputer
from cmix.kernels.walk cimport PseudoDataWalk
from cmix.numerics.buffers cimport Doubles


cdef class ComponentExchange:
    cdef Components components
    cdef Imputer imputer
    cdef PseudoDataWalk walk
    cdef Doubles theta, eta, totals

    cdef int attempt(self, const double* parameters, bitgen_t* rng) except -1 nogil
    cdef int simulate(self, const double* theta, const double* parameters, Py_ssize_t n,
                      bitgen_t* rng) except -1 nogil
