from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t

from cmix.kernels.mixture.components cimport Components
from cmix.numerics.buffers cimport Doubles, Integers


cdef class Labeller:
    cdef bint relaxes, boxed, has_background
    cdef object boxes
    cdef const double* frames
    cdef const float* offsets
    cdef const double* excess
    cdef Doubles scratch, staged
    cdef Integers picks

    cdef int draw(self, Components components, const double* T, Py_ssize_t n, int32_t* labels,
                  bitgen_t* rng) except -1 nogil
    cdef int total_up(self, Components components, const double* T, Py_ssize_t n,
                      int32_t* labels) except -1 nogil
    cdef double* stage(self, Components components) except NULL nogil
    cdef int draw_grouped(self, Components components, const double* T, Py_ssize_t n,
                          const double* multiplicity, double* table, bitgen_t* rng) except -1 nogil

cdef void clear_observed(Components components) noexcept nogil
cdef void add_groups(Components components, const double* T, Py_ssize_t n, const double* table) noexcept nogil
