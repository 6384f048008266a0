from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles


cdef class Bell(Family):
    cdef Doubles center, scale, rounding, work, lanes
    cdef object table
    cdef const double* even_points
    cdef Py_ssize_t n_packed
    cdef double log_constant
    cdef bint scalar

    cdef int load_table(self) except -1 with gil
