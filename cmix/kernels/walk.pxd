from numpy.random cimport bitgen_t

from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles


cdef class PseudoDataWalk:
    cdef Family family
    cdef Doubles x, T, totals

    cdef int step(self, const double* theta, Py_ssize_t size, double* out, bitgen_t* rng) except -1 nogil
