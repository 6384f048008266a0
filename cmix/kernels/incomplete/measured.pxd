from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles
from cmix.numerics.simd cimport Measured


cdef class MeasuredRows:
    cdef Measured rows
    cdef Doubles center, scale, values, known, rounded, error, root, constant, table, scratch
    # What `draw` leaves, by column: each row's place in the table, its true value and its measured one.
    cdef Doubles chosen, x, y

    cdef void set_values(self, const double* y, Py_ssize_t stride) noexcept nogil
    cdef int set_component(self, Py_ssize_t place, const double* theta, double bias, double rounding) except -1 nogil
    cdef int score(self, Py_ssize_t k, double* out) except -1 nogil
    cdef int draw(self, Py_ssize_t k, bitgen_t* rng) except -1 nogil
