from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport Family
from cmix.kernels.incomplete.counted cimport CountedRows
from cmix.kernels.incomplete.latent cimport LatentRows
from cmix.kernels.parametric.normaliser cimport Normaliser
from cmix.kernels.rejection cimport Imputer
from cmix.numerics.buffers cimport Doubles, Integers


cdef class SelectedSample:
    cdef Family family
    cdef Selector selector
    cdef Normaliser normaliser
    cdef Imputer imputer
    cdef LatentRows latent
    cdef CountedRows counted
    cdef Integers labels
    cdef Py_ssize_t n, n_deciding
    cdef double n_rejected, least_log_mass
    cdef Doubles x, totals, augmented, theta, eta, trial_theta, trial_eta

    cdef double log_likelihood(self, const double* parameters, bint selection_known) except? -1 nogil
    cdef double exchange(self, const double* parameters, const double* trial_parameters,
                         bitgen_t* rng) except? -1 nogil
    cdef int impute(self, const double* parameters, bitgen_t* rng) except -1 nogil
    cdef int impute_values(self, const double* parameters, bitgen_t* rng) except -1 nogil
    cdef int try_parameters(self, const double* theta) except -1 nogil
    cdef void accept(self) noexcept nogil
