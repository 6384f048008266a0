from numpy.random cimport bitgen_t

from cmix.families._family cimport Family
from cmix.kernels.components cimport Components
from cmix.kernels.rejection cimport Imputer
from cmix.numerics.buffers cimport Doubles


cdef class Wanderer:
    cdef Family family
    cdef Doubles x, T, totals

    cdef int step(self, const double* theta, Py_ssize_t size, double* out, bitgen_t* rng) except -1 nogil


cdef class ComponentExchange:
    cdef Components components
    cdef Imputer imputer
    cdef Wanderer wanderer
    cdef Doubles theta, eta, totals

    cdef int attempt(self, const double* parameters, bitgen_t* rng) except -1 nogil
    cdef int simulate(self, const double* theta, const double* parameters, Py_ssize_t n,
                      bitgen_t* rng) except -1 nogil
