from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles


cdef struct Map:
    # For an asinh, `lower` is the cofactor.
    double kind, lower, upper


cdef class TransformedKernel(Family):
    cdef readonly Family inner
    cdef Doubles packed, y, work
    cdef const Map* maps

    cdef const double* forward(self, const double* x, Py_ssize_t n) except NULL nogil
    cdef int invert(self, const double* y, Py_ssize_t n, double* x) except -1 nogil
    cdef double forward_end(self, Py_ssize_t j, double x) noexcept nogil
    cdef double invert_one(self, Py_ssize_t j, double y) noexcept nogil
