from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t

from cmix.kernels.chain cimport Chain
from cmix.kernels.mixture.background cimport Background
from cmix.kernels.mixture.components cimport Components
from cmix.kernels.rejection cimport Imputer
from cmix.kernels.selection_moves cimport SelectionMoves
from cmix.kernels.mixture.weights cimport WeightPrior
from cmix.numerics.buffers cimport Doubles


cdef class MixtureChain(Chain):
    cdef readonly Components components
    cdef readonly WeightPrior weight_prior
    cdef Imputer imputer
    cdef SelectionMoves selection
    cdef Background background
    cdef double n, threshold, n_rejected, bound
    cdef bint relaxes
    cdef Doubles atoms
    cdef Py_ssize_t n_atoms

    cdef double n_foreground(self) noexcept nogil
    cdef int open_components(self, bint coarse) except -1 nogil
    cdef int impute_rejections(self, bitgen_t* rng) except -1 nogil
    cdef int update_from_totals(self, bint blocked, bitgen_t* rng) except -1 nogil
    cdef int settle(self) except -1 nogil

cdef int impute_share(Imputer imputer, Components components, const double* parameters, double n, double kept,
                      double threshold, double n_rejected, bitgen_t* rng) except -1 nogil
cdef int check_labels(const int32_t* labels, Py_ssize_t n, Py_ssize_t lowest, Py_ssize_t n_slots) except -1
