from cmix.constraints._selector cimport Selector
from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles


cdef class CountTable:
    cdef Family family
    cdef Selector selector
    cdef double first
    cdef Py_ssize_t size
    cdef bint selected
    cdef Doubles x, T, log_base, probability, parameters

    cdef int cover(self, double first, double last, const double* parameters) except -1 nogil
    cdef void log_pmf(self, const double* eta, Py_ssize_t start, Py_ssize_t n, double* out) noexcept nogil
