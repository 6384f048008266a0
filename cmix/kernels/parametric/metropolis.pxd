from numpy.random cimport bitgen_t

from cmix.kernels.chain cimport Chain
from cmix.numerics.buffers cimport Doubles


cdef class MetropolisChain(Chain):
    cdef readonly Py_ssize_t n_free
    cdef public Py_ssize_t steps
    cdef readonly bint tempers
    cdef double current, log_prior, step_size
    cdef Doubles u, trial, history, work
    cdef Py_ssize_t n_history
    # The proposal: a mixture of Student t's, each with a packed Cholesky factor and its inverse.
    cdef Py_ssize_t n_parts
    cdef Doubles part_weight, part_center, part_factor, part_inverse, part_constant

    cdef double log_density(self, const double* u) except? -1 nogil
    cdef int draw_prior(self, double* u, bitgen_t* rng) except -1 nogil
    cdef double correction(self, bitgen_t* rng) except? -1 nogil
    cdef int accept(self) except -1 nogil
    cdef int other_moves(self, bitgen_t* rng) except -1 nogil

    cdef double log_proposal(self, const double* u) noexcept nogil
    cdef void perturb(self, const double* center, Py_ssize_t part, double size, bitgen_t* rng) noexcept nogil
    cdef int try_trial(self, double log_hastings, bitgen_t* rng) except -1 nogil
