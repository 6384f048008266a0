"""The blocked label step: one matrix product and one categorical draw a row, whatever the family."""

from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t

from cmix.kernels.incomplete.rows cimport share_copies
from cmix.numerics.buffers cimport Doubles, Integers, add, clear, dot, doubles
from cmix.numerics.simd cimport BOX, FEW_DIMENSIONS, Choice, box_scratch_size, scratch_size, simd
from cmix.numerics.streams cimport random_bits

from collections import namedtuple


cdef enum:
    BLOCK = 1024

#: Each box's T at its centre and then its half-widths; its rows less its centre, as (dim, BOX_ROWS) floats; and
#: the variance of rounding, which an observation's T adds to each square.
Boxes = namedtuple("Boxes", ["frames", "offsets", "excess"])
BOX_ROWS = BOX
#: In more dimensions a box spans most of the data, and rules out too little to pay for itself.
MAX_BOXED_DIMENSION = FEW_DIMENSIONS


cdef inline Py_ssize_t padded(Py_ssize_t size, Py_ssize_t step) noexcept nogil:
    return (size + step - 1) & -step


cdef class Labeller:
    """With `boxes`, each run of BOX_ROWS rows lies in a box, and meets only the Gaussians near it.

    A row whose present component is left out stays in it, so the step is exact whichever are left out.
    `relaxes` sends each row opposite to its present label. Both need every row's label.
    Rows of the background stay there: for the length of a call they sit in one more slot, which is never active.
    """

    cdef bint relaxes, boxed, has_background
    cdef object boxes
    cdef const double* frames
    cdef const float* offsets
    cdef const double* excess
    cdef Doubles scratch, staged
    cdef Integers picks

    def __init__(self, bint relaxes, boxes, bint has_background=False):
        self.relaxes, self.boxed, self.has_background = relaxes, boxes is not None, has_background
        if self.boxed:
            self.boxes, packed = boxes, boxes.offsets.view(float)
            self.frames = doubles(boxes.frames, boxes.frames.size)
            self.excess = doubles(boxes.excess, boxes.excess.size)
            self.offsets = <const float*>doubles(packed, packed.size)
        self.scratch, self.staged, self.picks = Doubles(), Doubles(), Integers()

    cdef int draw(self, Components components, const double* T, Py_ssize_t n, int32_t* labels,
                  bitgen_t* rng) except -1 nogil:
        """Move every row that is not in an inactive component, and add all of them to the totals.

        A label of -1 stands for some active component.
        """
        cdef Py_ssize_t k = components.n_active, S = components.S, start = 0, size, i
        cdef double* staged = self.stage(components)
        cdef Choice choice = Choice(
            S, k, components.eta.data, components.log_weight.data, components.active.data, self.relaxes, 0,
            self.picks.reserve(k + 8),
            self.scratch.reserve(box_scratch_size(S, k) if self.boxed else scratch_size(S, k)))
        if self.has_background:
            relabel(labels, n, BACKGROUND, components.n_slots)
        for i in range(0 if k else n):
            labels[i] = max(labels[i], 0)
        if self.boxed:
            choice.seed = random_bits(rng)
            if k:
                simd.label_boxes(components.family.dim, &choice, self.frames, self.offsets, T, n,
                                 components.per_component, labels)
            if components.per_component:
                simd.add_rows(T, n, n, S, labels, staged)
            else:
                simd.add_points(components.family.dim, T, n, self.excess, labels, staged)
        else:
            while start < n:
                size, choice.seed = min(n - start, <Py_ssize_t>BLOCK), random_bits(rng)
                if k:
                    simd.draw_labels(&choice, T + start, n, size, labels + start)
                simd.add_rows(T + start, n, size, S, labels + start, staged)
                start += size
        if self.has_background:
            relabel(labels, n, components.n_slots, BACKGROUND)
        unstage(components, staged, labels, n)
        return 0

    cdef int total_up(self, Components components, const double* T, Py_ssize_t n,
                      int32_t* labels) except -1 nogil:
        """Set the totals to those of the rows as they are labelled."""
        cdef double* staged = self.stage(components)
        if self.has_background:
            relabel(labels, n, BACKGROUND, components.n_slots)
        simd.add_rows(T, n, n, components.S, labels, staged)
        clear_observed(components)
        if self.has_background:
            relabel(labels, n, components.n_slots, BACKGROUND)
        unstage(components, staged, labels, n)
        return 0

    cdef double* stage(self, Components components) except NULL nogil:
        """Empty totals, padded and aligned so that no vector of them straddles two cache lines."""
        cdef Py_ssize_t size = (components.n_slots + self.has_background) * padded(components.S, 8)
        cdef double* staged = <double*>padded(<Py_ssize_t>self.staged.reserve(size + 8), 64)
        clear(staged, size)
        return staged

    cdef int draw_grouped(self, Components components, const double* T, Py_ssize_t n,
                          const double* multiplicity, double* table, bitgen_t* rng) except -1 nogil:
        """The same for n distinct values, of which slot c holds table[c * n + i] copies."""
        cdef Py_ssize_t k = components.n_active, S = components.S, i, c, s
        cdef double* score = self.scratch.reserve(2 * k)
        cdef double top, free
        for i in range(n):
            top, free = -1e300, multiplicity[i]
            for c in range(components.n_slots):
                if components.active_weight.data[c] == 0:
                    free -= table[c * n + i]
            for c in range(k):
                score[c] = components.log_weight.data[c]
                for s in range(S):
                    score[c] += components.eta.data[c * S + s] * T[s * n + i]
                top = max(top, score[c])
            for c in range(k):
                score[c] -= top
            simd.exps(score, k)
            share_copies(rng, <int64_t>free, score, k, score + k)
            for c in range(k):
                table[components.active.data[c] * n + i] = score[c]
        add_groups(components, T, n, table)
        return 0


cdef void clear_observed(Components components) noexcept nogil:
    clear(components.observed.data, components.n_slots * components.S)
    clear(components.n_observed.data, components.n_slots)


cdef void unstage(Components components, const double* staged, const int32_t* labels, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t S = components.S, width = padded(S, 8), c, i
    cdef double* n_observed = components.n_observed.data
    for c in range(components.n_slots):
        add(components.observed.data + c * S, staged + c * width, 1, S)
        # The first statistic counts the rows, unless their rejections travel with them.
        n_observed[c] += 0 if components.per_component else staged[c * width]
    for i in range(n if components.per_component else 0):
        if labels[i] != BACKGROUND:
            n_observed[labels[i]] += 1


cdef void relabel(int32_t* labels, Py_ssize_t n, Py_ssize_t old, Py_ssize_t new) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        labels[i] += (labels[i] == old) * <int32_t>(new - old)


cdef void add_groups(Components components, const double* T, Py_ssize_t n, const double* table) noexcept nogil:
    cdef Py_ssize_t S = components.S, c, s
    for c in range(components.n_slots):
        for s in range(S):
            components.observed.data[c * S + s] = dot(table + c * n, T + s * n, n)
        components.n_observed.data[c] = components.observed.data[c * S]
