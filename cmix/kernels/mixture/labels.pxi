"""The blocked label step: one matrix product and one categorical draw a row, whatever the family."""

from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t

from cmix.kernels.incomplete.rows cimport BACKGROUND, UNLABELLED
from cmix.numerics.buffers cimport Doubles, Integers, clear, copy
from cmix.numerics.simd cimport Choice, box_scratch_size, simd
from cmix.numerics.streams cimport random_bits


cdef enum:
    # So many rows are totalled while their statistics are still in the cache.
    CHUNK = 1024


cdef inline Py_ssize_t padded(Py_ssize_t size, Py_ssize_t step) noexcept nogil:
    return (size + step - 1) & -step


cdef class Labeller:
    """One thread's. The rows of a box meet only the Gaussians near it.

    A row whose present component is left out stays in it, so the step is exact whichever are left out.
    `relaxes` sends each row opposite to its present label.
    """

    cdef Components components
    cdef bint relaxes, has_background
    # The components on offer: each one's slot, its natural parameters and its log weight.
    cdef Choice choice
    cdef bint laid_across
    cdef Integers slots, picks
    cdef Doubles eta, log_weight, scratch
    # The totals so far, padded and aligned so that no vector of them straddles two cache lines.
    cdef double* staged
    cdef Doubles staging, n_rows
    # T of a block's rows with the rejections that travel with them.
    cdef Doubles augmented

    def __init__(self, Components components not None, bint relaxes, bint has_background):
        self.components, self.relaxes, self.has_background = components, relaxes, has_background
        self.slots, self.picks = Integers(), Integers()
        self.eta, self.log_weight, self.scratch = Doubles(), Doubles(), Doubles()
        self.staging, self.n_rows, self.augmented = Doubles(), Doubles(), Doubles()

    cdef int offer(self, const double* weight) except -1 nogil:
        """Let the rows choose among the active components that have a `weight`."""
        cdef Py_ssize_t S = self.components.S, most = self.components.n_active, k = 0, place, slot
        cdef int64_t* slots = self.slots.reserve(most)
        cdef double* eta = self.eta.reserve(most * S)
        cdef double* log_weight = self.log_weight.reserve(most)
        for place in range(most):
            slot = self.components.active.data[place]
            if weight[slot] > 0:
                slots[k], log_weight[k] = slot, weight[slot]
                copy(eta + k * S, self.components.eta.data + place * S, S)
                k += 1
        simd.logs(log_weight, k)
        self.choice = Choice(S, k, eta, log_weight, slots, self.relaxes, 0, self.picks.reserve(k + 8),
                             self.scratch.reserve(box_scratch_size(S, k)))
        self.laid_across = False
        return 0

    cdef void label_afresh(self, const Run* run, bitgen_t* rng) noexcept nogil:
        """Give a label to every row of a run that has none."""
        cdef Py_ssize_t i
        if self.choice.K:
            self.choice.seed = random_bits(rng)
            simd.draw_labels(&self.choice, run.T, run.stride, run.size, run.labels)
        for i in range(run.size):
            if run.labels[i] == UNLABELLED:
                run.labels[i] = <int32_t>self.components.active.data[0] if self.components.n_active else 0

    cdef int begin(self) except -1 nogil:
        """Start the totals from nothing. The background has one more slot, which is never on offer."""
        cdef Py_ssize_t n_slots = self.components.n_slots + 1, size = n_slots * padded(self.components.S, 8)
        self.staged = <double*>padded(<Py_ssize_t>self.staging.reserve(size + 8), 64)
        clear(self.staged, size)
        clear(self.n_rows.reserve(n_slots), n_slots)
        return 0

    cdef void take(self, const Run* run, bint moves, bitgen_t* rng) noexcept nogil:
        """Add a run's rows to the totals. If `moves`, those in components on offer first get new labels."""
        cdef Py_ssize_t i
        cdef double* n_rows = self.n_rows.data
        if self.has_background:
            relabel(run.labels, run.size, BACKGROUND, self.components.n_slots)
        if run.frames == NULL:
            self.take_plain(run, moves and self.choice.K, rng)
        else:
            self.take_boxed(run, moves and self.choice.K, rng)
        if self.components.per_component:
            for i in range(run.size):
                n_rows[run.labels[i]] += 1
        if self.has_background:
            relabel(run.labels, run.size, self.components.n_slots, BACKGROUND)

    cdef void take_plain(self, const Run* run, bint moves, bitgen_t* rng) noexcept nogil:
        cdef Py_ssize_t start = 0, size
        while start < run.size:
            size = min(run.size - start, <Py_ssize_t>CHUNK)
            if moves:
                self.choice.seed = random_bits(rng)
                simd.draw_labels(&self.choice, run.T + start, run.stride, size, run.labels + start)
            simd.add_rows(run.T + start, run.stride, size, self.components.S, run.labels + start, self.staged)
            start += size

    cdef void take_boxed(self, const Run* run, bint moves, bitgen_t* rng) noexcept nogil:
        cdef Py_ssize_t d = self.components.family.dim
        cdef bint augmented = self.components.per_component
        if moves:
            if not self.laid_across:
                simd.lay_across(&self.choice)
                self.laid_across = True
            self.choice.seed = random_bits(rng)
            simd.label_boxes(d, &self.choice, run.frames, run.T, run.stride, run.size,
                             NULL if augmented else run.excess, run.labels)
        if augmented:
            simd.add_rows(run.T, run.stride, run.size, self.components.S, run.labels, self.staged)
        else:
            simd.add_points(d, run.T, run.stride, run.size, run.excess, run.labels, self.staged)

    cdef void finish(self, Totals totals) noexcept nogil:
        """Make those the totals of a block's rows."""
        cdef Py_ssize_t S = totals.S, width = padded(S, 8), k
        for k in range(totals.n_slots):
            copy(totals.observed.data + k * S, self.staged + k * width, S)
            # The first statistic counts the rows, unless their rejections travel with them.
            totals.n_observed.data[k] = self.n_rows.data[k] if self.components.per_component else self.staged[k * width]


cdef void relabel(int32_t* labels, Py_ssize_t n, Py_ssize_t old, Py_ssize_t new) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        labels[i] += (labels[i] == old) * <int32_t>(new - old)
