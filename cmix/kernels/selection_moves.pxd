from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.kernels.rejection cimport Imputer
from cmix.numerics.buffers cimport Doubles
from cmix.numerics.priors cimport Scalars


cdef class SelectionMoves:
    cdef Selector selector
    cdef Scalars scalars
    cdef Doubles values, widths, accepted, rejected
    cdef Py_ssize_t n_accepted, n_rejected, moving

    cdef int update(self, Imputer imputer, Imputer other, bint tune, bitgen_t* rng) except -1 nogil
