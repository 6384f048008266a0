from libc.stdint cimport int32_t, int64_t, uint64_t
from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport Family, Proposer
from cmix.numerics.buffers cimport Doubles, Integers
from cmix.numerics.priors cimport Scalars
from cmix.numerics.streams cimport Stream


cdef enum:
    # The parts of a sweep that have streams of their own. Blocks that are swept apart count up from SHARDS.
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


cdef class CountTable:
    cdef Family family
    cdef Selector selector
    cdef double first
    cdef Py_ssize_t size
    cdef bint selected
    cdef Doubles x, T, log_base, probability, parameters

    cdef int cover(self, double first, double last, const double* parameters) except -1 nogil
    cdef void log_pmf(self, const double* eta, Py_ssize_t start, Py_ssize_t n, double* out) noexcept nogil


cdef class Imputer:
    cdef Family family
    cdef Proposer proposer
    cdef Selector selector
    cdef CountTable count_table
    cdef double max_proposals, largest_count
    cdef Py_ssize_t batch_limit
    # The batch in hand: its points, their fates, and the rejections picked from it.
    cdef Doubles x, accepted, picked_x, picked_T
    cdef Integers counts, picked
    # Scratch for each component, and for each cell of the table.
    cdef Doubles plain_weight, keep_chance, progress, cells
    cdef Integers alias, members, starts, owners
    # The rejections themselves, by row, for the moves that need more than totals.
    cdef public bint keeps
    cdef Py_ssize_t n_kept
    cdef Doubles kept_x
    cdef Integers kept_slot

    cdef int propose(self, const double* theta, Py_ssize_t k, Py_ssize_t n, const double* parameters,
                     bitgen_t* rng) except -1 nogil
    cdef int gather(self, Py_ssize_t n, Py_ssize_t n_picked) except -1 nogil
    cdef Py_ssize_t find_accepted(self, const double* theta, Py_ssize_t size, Py_ssize_t most,
                                  const double* parameters, bitgen_t* rng) except -1 nogil
    cdef int keep(self, Py_ssize_t n, Py_ssize_t n_picked) except -1 nogil
    cdef void forget(self, const double* active_weight) noexcept nogil
    cdef double tabulate(self, const double* theta, const double* weight, Py_ssize_t k,
                         const double* parameters) except -1 nogil
    cdef int lay_alias(self, Py_ssize_t k, double rest) except -1 nogil
    cdef void share_out(self, Py_ssize_t size, Py_ssize_t k, bitgen_t* rng) noexcept nogil
    cdef double impute_mixture(self, const double* theta, const double* weight, Py_ssize_t k,
                               const double* parameters, double needed, double allowed, double* totals,
                               bitgen_t* rng) except -1 nogil
    cdef Py_ssize_t pick_rejected(self, Py_ssize_t k) except -1 nogil
    cdef int add_rejections(self, Py_ssize_t k, Py_ssize_t n, Py_ssize_t n_picked, double* totals) except -1 nogil
    cdef double impute_components(self, const double* theta, Py_ssize_t k, const double* parameters,
                                  const int32_t* labels, Py_ssize_t n, double threshold, double* T,
                                  bitgen_t* rng) except -1 nogil
    cdef int list_members(self, const int32_t* labels, Py_ssize_t n, Py_ssize_t k) except -1 nogil
    cdef Py_ssize_t read_stream(self, Py_ssize_t c, Py_ssize_t at, Py_ssize_t n_picked,
                                bitgen_t* rng) noexcept nogil
    cdef int runaway(self, double proposed, double accepted) except -1 with gil


cdef class SelectionMoves:
    cdef Selector selector
    cdef Scalars scalars
    cdef Doubles values, widths
    # The samples that have been shown since the last update, and their points.
    cdef Doubles samples, points
    cdef Py_ssize_t n_samples, n_points, moving

    cdef double* room_for(self, Py_ssize_t n, bint accepted) except NULL nogil
    cdef int show(self, const double* x, Py_ssize_t n, bint accepted) except -1 nogil
    cdef int show_rejected(self, Imputer imputer) except -1 nogil
    cdef int update(self, bint tune, bitgen_t* rng) except -1 nogil


cdef class PseudoDataWalk:
    cdef Family family
    cdef Doubles x, T, totals

    cdef int step(self, const double* theta, Py_ssize_t size, double* out, bitgen_t* rng) except -1 nogil
