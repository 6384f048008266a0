from numpy.random cimport bitgen_t

from cmix.families._family cimport Family
from cmix.kernels.mixture.weights cimport WeightPrior
from cmix.numerics.buffers cimport Doubles, Integers


cdef enum Source:
    # Where new parameters come from. RELAXED needs the present ones to follow the posterior.
    PRIOR, POSTERIOR, RELAXED


cdef class Components:
    cdef Family family
    cdef Py_ssize_t S, P
    cdef readonly Py_ssize_t n_slots
    cdef Py_ssize_t n_active
    cdef bint per_component
    cdef double remainder
    # For each slot.
    cdef Doubles theta, weight, active_weight, observed, rejected, n_observed, counts
    # For each active slot.
    cdef Integers active
    cdef Doubles eta, log_weight
    cdef Integers listed
    cdef Doubles listed_theta, listed_totals

    cdef int resize(self, Py_ssize_t n_slots) except -1 nogil
    cdef Py_ssize_t count(self) noexcept nogil
    cdef Py_ssize_t empty_slot(self, WeightPrior weight_prior, Py_ssize_t n_occupied, bitgen_t* rng) except -1 nogil
    cdef void totals_of(self, Py_ssize_t slot, double* out) noexcept nogil
    cdef int draw_listed(self, Py_ssize_t n_listed, Source source, bitgen_t* rng) except -1 nogil
    cdef int update_parameters(self, Source source, bint active_only, bitgen_t* rng) except -1 nogil
    cdef int open_empty(self, WeightPrior weight_prior, double level, bitgen_t* rng) except -1 nogil
    cdef int activate(self, bitgen_t* rng) except -1 nogil
    cdef double clear_active(self) noexcept nogil
    cdef Py_ssize_t write_draw(self, WeightPrior weight_prior, Doubles atoms, Py_ssize_t at,
                               bitgen_t* rng) except -1 nogil
