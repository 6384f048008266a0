from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t

from cmix.kernels.mixture.chain cimport MixtureChain
from cmix.kernels.mixture.exchange cimport ComponentExchange
from cmix.kernels.mixture.labels cimport Labeller
from cmix.kernels.mixture.restaurant cimport Restaurant
from cmix.kernels.mixture.split_merge cimport SplitMerge
from cmix.numerics.buffers cimport Doubles


cdef class RowChain(MixtureChain):
    cdef object statistics, order, label_array, log_base_array
    cdef const double* T
    # log h(x) of each row, which only a background needs.
    cdef const double* log_base
    cdef int32_t* labels
    cdef Py_ssize_t n_rows_held
    cdef Doubles augmented
    cdef Labeller labeller
    cdef ComponentExchange exchange
    cdef SplitMerge split_merge
    cdef double split_merge_rate

    cdef int total_up(self, const double* T) except -1 nogil
    cdef const double* impute(self, bitgen_t* rng) except NULL nogil
    cdef int reassign_background(self, const double* T, bitgen_t* rng) except -1 nogil
    cdef int split_and_merge(self, const double* T, bitgen_t* rng) except -1 nogil


cdef class BlockedChain(RowChain):
    cdef int label(self, const double* T, bitgen_t* rng) except -1 nogil


cdef class RestaurantChain(RowChain):
    cdef Restaurant restaurant

    cdef int seat(self, const double* T, bitgen_t* rng) except -1 nogil
