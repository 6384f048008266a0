from libc.stdint cimport int64_t, uint64_t
from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles
from cmix.numerics.streams cimport Stream


cdef enum:
    # The parts of a sweep that have streams of their own. Shard s has SHARDS + s.
    START, BEGIN, FINISH, RECORD, SHARDS


cdef class Chain:
    cdef readonly uint64_t key
    cdef public int64_t n_sweeps, warmup, thin
    cdef Stream stream
    cdef Doubles rows
    cdef Py_ssize_t row_size, n_rows

    cdef bitgen_t* open(self, uint64_t part) noexcept nogil
    cdef int sweep(self) except -1 nogil
    cdef int write(self, double* row, bitgen_t* rng) except -1 nogil
    cdef int end_sweep(self) except -1 nogil
