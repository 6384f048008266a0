from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles


cdef class GaussianLikelihood(Family):
    cdef Doubles center, scale, rounding, work, lanes
    cdef Py_ssize_t n_packed
    cdef double log_constant
    cdef bint scalar
