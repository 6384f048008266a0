from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport DistributionFunction, Family, Proposer
from cmix.kernels.common cimport Imputer
from cmix.numerics.buffers cimport Doubles, Integers
from cmix.numerics.simd cimport Measured


cdef enum:
    # The labels of a row that is waiting for its first, and of one that belongs to no component.
    UNLABELLED = -1
    BACKGROUND = -2


cdef class MeasuredRows:
    cdef Measured rows
    cdef Doubles center, scale, values, known, rounded, error, root, constant, table, scratch
    # What `draw` leaves, by column: each row's place in the table, its true value and its measured one.
    cdef Doubles chosen, x, y

    cdef void set_values(self, const double* y, Py_ssize_t stride) noexcept nogil
    cdef int set_component(self, Py_ssize_t place, const double* theta, double bias, double rounding) except -1 nogil
    cdef int score(self, Py_ssize_t k, double* out) except -1 nogil
    cdef int draw(self, Py_ssize_t k, bitgen_t* rng) except -1 nogil


cdef class LatentRows:
    cdef Family family
    cdef Proposer proposer
    cdef Selector selector
    cdef MeasuredRows measured
    cdef DistributionFunction distribution
    cdef readonly object statistics
    cdef double* T
    # The latent rows, all the rows, and the columns.
    cdef Py_ssize_t m, n, d
    cdef bint on_measured, swaps_noisy
    # By column, for each latent row: its values, the ends of their cells, and its error.
    cdef Doubles x, y, x_lower, x_upper, y_lower, y_upper, noisy, root
    # The covariates follow the columns of `x`, and are here by row.
    cdef Doubles covariates
    cdef Doubles fixed, rounded, excess, unit, whole
    # The period of each cell that is an arc over the end of the turn, or 0, and where each column's turn ends.
    cdef Doubles period, turn_end
    # For each latent row, the moves that it takes.
    cdef Integers moves
    # For each slot.
    cdef Doubles eta, packed
    cdef Integers listed, counts
    # The rows in hand, and a trial value and a slot for each.
    cdef Integers rows, slots, entries
    cdef Doubles trial_x, trial_y, trial_T, value, chance, level
    # A swap's fresh points and their slots, a shift's box, and a turn's bracket of angles and second error.
    cdef Doubles fresh, box_low, box_high, dither, angle_low, angle_high, other_error, whitened
    cdef Integers fresh_slot
    # The sweep in hand.
    cdef const double* parameters
    cdef const double* n_carried
    cdef int32_t* labels

    cdef int move(self, const double* theta, const double* weight, Py_ssize_t k, const double* parameters,
                  int32_t* labels, const double* n_carried, bitgen_t* rng) except -1 nogil
    cdef int write_statistics(self) except -1 nogil
    cdef int write_selected(self, Doubles out) except -1 nogil


cdef struct Entry:
    double row, slot, count


cdef class Tally:
    cdef Doubles entries
    cdef Py_ssize_t size

    cdef int append(self, Py_ssize_t row, Py_ssize_t slot, double count) except -1 nogil
    cdef void keep_inactive(self, const double* weight, double sign, double* by_row) noexcept nogil
    cdef void add_by_row(self, double* by_row) noexcept nogil
    cdef object array(self)
    cdef int assign(self, table, Py_ssize_t n_rows, Py_ssize_t n_slots) except -1


cdef struct Bundle:
    double slot, copies, rejected


cdef class Bundles:
    cdef Py_ssize_t S, size
    cdef double n_points
    cdef Doubles entries, T

    cdef int append(self, Bundle bundle, const double* T, Py_ssize_t stride) except -1 nogil
    cdef const Bundle* at(self, Py_ssize_t i) noexcept nogil
    cdef Py_ssize_t list_copies(self, Py_ssize_t slot, int64_t first, int64_t* out) noexcept nogil
    cdef void forget(self) noexcept nogil


cdef class IntervalTotals:
    cdef Family family
    cdef DistributionFunction distribution
    cdef const double* theta
    cdef double* totals
    cdef Py_ssize_t n, slot
    cdef bint rejected
    cdef Bundles bundles
    cdef const double* covariates
    # The points that wait to be totalled, by row, and some points by column.
    cdef Doubles queued, x
    cdef Doubles eta, copies, T, nodes, node_weights

    cdef void hold(self, const double* covariates) noexcept nogil
    cdef int begin(self, const double* theta, Py_ssize_t slot, double* totals) except -1 nogil
    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil
    cdef int log_betweens(self, const double* theta, const double* lower, const double* upper,
                          const double* covariates, Py_ssize_t n, double* out) except -1 nogil
    cdef int draw(self, double lower, double upper, int64_t count, bitgen_t* rng) except -1 nogil
    cdef int finish(self) except -1 nogil


cdef class CountedRows:
    cdef Family family
    cdef IntervalTotals intervals
    cdef Tally tally
    cdef Bundles bundles
    cdef Py_ssize_t n_exact, n
    cdef Doubles T, lower, upper, covariates, counts, free, packed, eta, scores, chances
    cdef Integers active, order, starts

    cdef int share(self, const double* theta, const double* weight, Py_ssize_t k, double* totals,
                   double* n_observed, bitgen_t* rng) except -1 nogil


cdef class Spans:
    cdef Py_ssize_t n_all, n, width
    # Of all the strata: their order, and in that order their intervals and covariates.
    cdef Doubles order, all_lower, all_upper, all_covariates
    # The same of the n that are listed, and one component's chance of each.
    cdef Doubles lower, upper, covariates, chance
    cdef Integers stratum

    cdef void list_needy(self, const double* needed) noexcept nogil
    cdef const double* chances(self, IntervalTotals intervals, const double* theta) except NULL nogil


cdef class ClosedForm:
    cdef IntervalTotals intervals
    cdef Proposer proposer
    cdef Tally tally
    cdef Spans windows, below, above
    # For each stratum: a number that strata share if their covariates are equal, and its exposure.
    cdef Doubles kind, exposure
    # For each listed window: its mass, and the exposures up to its own.
    cdef Doubles masses, cumulative
    # Single proposals by column, and the window of each.
    cdef Doubles x
    cdef Integers owners

    cdef double impute(self, const double* theta, const double* weight, Py_ssize_t k, double rest,
                       const double* needed, double allowed, double* totals, bitgen_t* rng) except -1 nogil


cdef class StratifiedImputer(Imputer):
    cdef IntervalTotals intervals
    cdef ClosedForm closed_form
    cdef Tally tally
    cdef Bundles bundles
    cdef Py_ssize_t n_strata
    cdef bint noisy
    cdef double patience, allowed
    # For each stratum.
    cdef Doubles lower, upper, root, covariates, sizes, needed, proposed, found
    cdef Integers waiting, planned
    # The stratum of each row that has a label.
    cdef Integers of_row
    # For each proposal of a batch, and for each slot.
    cdef Doubles y, noise, held
    cdef Integers place, slot, touched

    cdef int count_needed(self, const double* weight) except -1 nogil
    cdef int log_parts(self, const double* theta, double weight, double* out) except -1 nogil
