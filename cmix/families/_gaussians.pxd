from cmix.families._family cimport CellSampler, Family
from cmix.numerics.buffers cimport Doubles, Integers


cdef class GaussianCells(CellSampler):
    cdef Py_ssize_t dim
    cdef Doubles center, scale, mean, covariance, factor, noise
    cdef Integers order

    cdef void load(self, const double* theta) noexcept nogil
    cdef int sample_loaded(self, Py_ssize_t d, const double* lower, const double* upper, const double* u,
                           Py_ssize_t m, double* x, double* log_weight) except -1 nogil


cdef struct MeanPrior:
    # The precision is infinite if the mean is known, and 0 if its prior is not normal.
    double mean, precision
    # The normal prior on a `mean` that is learned. The precision is 0 if it is not.
    double center, center_precision


cdef class GaussianLikelihood(Family):
    cdef Doubles center, scale, rounding, work, lanes
    cdef Py_ssize_t n_packed
    cdef double log_constant
    cdef bint scalar

    # What a regression needs to know of the prior on its intercept, in one dimension.
    cdef MeanPrior prior_of_mean(self, const double* theta) noexcept nogil
    cdef double log_other_prior(self, const double* theta) except? -1 nogil
    cdef int shift_center(self, double step) except -1 nogil


cdef struct Map:
    # For an asinh, `lower` is the cofactor.
    double kind, lower, upper


cdef class TransformedKernel(Family):
    cdef readonly Family inner
    cdef Doubles packed, y, work
    cdef const Map* maps

    cdef const double* forward(self, const double* x, Py_ssize_t n) except NULL nogil
    cdef double* room_like(self, Doubles room, const double* x, Py_ssize_t n) except NULL nogil
    cdef int invert(self, const double* y, Py_ssize_t n, double* x) except -1 nogil
    cdef double forward_end(self, Py_ssize_t j, double x) noexcept nogil
    cdef double invert_one(self, Py_ssize_t j, double y) noexcept nogil
