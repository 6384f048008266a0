from cmix.families._family cimport CellSampler
from cmix.numerics.buffers cimport Doubles, Integers


cdef class GaussianCells(CellSampler):
    cdef Py_ssize_t dim
    cdef Doubles center, scale, mean, covariance, factor, noise
    cdef Integers order

    cdef void load(self, const double* theta) noexcept nogil
    cdef int sample_loaded(self, Py_ssize_t d, const double* lower, const double* upper, const double* u,
                           Py_ssize_t m, double* x, double* log_weight) except -1 nogil
