from numpy.random cimport bitgen_t

ctypedef double (*LogLikelihood)(void* context, double value) except? -1 nogil


cdef class Prior:
    cdef object distribution
    cdef int kind
    cdef double loc, scale, a, b
    cdef double center, spread
    cdef readonly double lower, upper, median
    cdef readonly double gamma_shape, gamma_rate

    cdef double log_density(self, double x) except? -1 nogil
    cdef double draw(self, bitgen_t* rng) except? -1 nogil
    cdef double to_free(self, double x) noexcept nogil
    cdef double from_free(self, double u, double* x) except? -1 nogil
    cdef double slice_step(self, double x, LogLikelihood log_likelihood, void* context, double width,
                           bitgen_t* rng) except? -1 nogil


cdef class Scalars:
    cdef tuple priors
    cdef void** pointers
    cdef Py_ssize_t* index
    cdef double* known
    cdef readonly Py_ssize_t size, n_free

    cdef int draw(self, double* values, bitgen_t* rng) except -1 nogil
    cdef void to_free(self, const double* values, double* u) noexcept nogil
    cdef double from_free(self, const double* u, double* values) except? -1 nogil
