from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t

from cmix.kernels.mixture.components cimport Components
from cmix.numerics.buffers cimport Doubles
from cmix.numerics.priors cimport Prior


cdef enum:
    # The label of a row that belongs to no component. -1 stands for some active one.
    BACKGROUND = -2


cdef class Background:
    cdef public double share
    cdef Prior prior
    cdef double log_volume, n_foreground, n_background, n_elsewhere
    cdef Doubles log_mixture, scratch

    cdef void count(self, const int32_t* labels, Py_ssize_t n, double n_elsewhere) noexcept nogil
    cdef int reassign(self, Components components, const double* T, const double* log_base, Py_ssize_t n,
                      int32_t* labels, bitgen_t* rng) except -1 nogil
    cdef int32_t draw_label(self, Components components, const double* T, Py_ssize_t stride, double log_mixture,
                            bitgen_t* rng) noexcept nogil
    cdef int update(self, double n_foreground, double n_background, bitgen_t* rng) except -1 nogil
