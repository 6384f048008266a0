from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Integers
from cmix.numerics.priors cimport Prior


cdef class WeightPrior:
    cdef readonly double concentration, discount
    cdef readonly Py_ssize_t n_fixed
    cdef Prior concentration_prior, discount_prior
    # The partition that a slice move conditions on.
    cdef const double* counts
    cdef Py_ssize_t n_slots, n_occupied
    cdef double n_points

    cdef double spread(self) noexcept nogil
    cdef double next_stick(self, Py_ssize_t n_broken, double reach, bitgen_t* rng) noexcept nogil
    cdef Py_ssize_t n_spare(self, Py_ssize_t n_occupied, double remainder, double* shape) noexcept nogil
    cdef void expect(self, const double* counts, Py_ssize_t n_slots) noexcept nogil
    cdef double join_offset(self) noexcept nogil
    cdef double open_weight(self, Py_ssize_t n_occupied) noexcept nogil
    cdef double log_split(self, double* counts, Py_ssize_t n_occupied, Py_ssize_t a, Py_ssize_t b) noexcept nogil
    cdef double log_partition(self, double concentration, double discount) noexcept nogil
    cdef int update(self, const double* counts, Py_ssize_t n_slots, bitgen_t* rng) except -1 nogil
    cdef int update_concentration(self, bitgen_t* rng) except -1 nogil
    cdef double draw_weights(self, const double* counts, Py_ssize_t n_slots, double* weight, bint relax,
                             bitgen_t* rng) noexcept nogil
    cdef void draw_occupied(self, const double* counts, Py_ssize_t n_slots, double* weight, bint relax,
                            bitgen_t* rng) noexcept nogil

cdef double normalise(double* weight, Py_ssize_t n, double remainder) noexcept nogil
cdef double by_concentration(void* weight_prior, double value) except? -1 nogil
