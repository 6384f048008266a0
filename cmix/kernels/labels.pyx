"""The blocked label step: one matrix product and one categorical draw a row, whatever the family."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from cmix.numerics.buffers cimport clear, copy, dot, total_of
from cmix.numerics.simd cimport scratch_size, simd
from cmix.numerics.streams cimport multinomial, random_bits, uniform


cdef enum:
    BLOCK = 1024
    BOX = 64

BOX_ROWS = BOX


cdef inline Py_ssize_t padded(Py_ssize_t k) noexcept nogil:
    return (k + 31) // 32 * 32


cdef class Labeller:
    """With `probes`, each run of BOX_ROWS rows lies in a box, and meets only the components near it.

    A row whose present component is left out stays in it, so the step is exact whichever are left out.
    `relaxes` sends each row opposite to its present label. Both need every row's label.
    """

    def __init__(self, bint relaxes, probes):
        self.relaxes, self.screens = relaxes, probes is not None
        self.probes = Doubles(() if probes is None else probes)
        self.scratch, self.across, self.bounds, self.eta, self.log_weight = [Doubles() for _ in range(5)]
        self.drawn, self.slots, self.place = Integers(), Integers(), Integers()

    cdef int draw(self, Components components, const double* T, Py_ssize_t n, int32_t* labels,
                  bitgen_t* rng) except -1 nogil:
        """Move every row that is not in an inactive component, and add all of them to the totals.

        A label of -1 stands for some active component.
        """
        cdef Py_ssize_t k = components.n_active, S = components.S, start = 0, size, i
        cdef bint screens = self.screens and k > 8
        cdef double* scratch = self.scratch.reserve(scratch_size(S, k))
        cdef int32_t* drawn = <int32_t*>self.drawn.reserve(BLOCK)
        cdef const double* eta = self.eta.reserve(k * S) if screens else components.eta.data
        cdef const double* log_weight = self.log_weight.reserve(k) if screens else components.log_weight.data
        cdef const int64_t* slots = self.slots.reserve(k + 1) if screens else components.active.data
        # Where each slot is among those in play, or -1. The entry before the first serves the label -1.
        cdef int64_t* place = self.place.reserve(components.n_slots + 1) + 1
        place[-1] = 0
        for i in range(components.n_slots):
            place[i] = -1
        if screens:
            self.lay_across(components)
        while start < n:
            size = min(n - start, <Py_ssize_t>(BOX if screens else BLOCK))
            if screens:
                k = self.screen(components, start // BOX, rng)
            for i in range(k):
                place[slots[i]] = i
            for i in range(size):
                drawn[i] = <int32_t>place[labels[i]] if self.relaxes else -1
            if k:
                simd.draw_labels(T + start, n, size, S, eta, log_weight, k, random_bits(rng), scratch, drawn)
            for i in range(size):
                if place[labels[i]] >= 0:
                    labels[i] = <int32_t>slots[drawn[i]] if k else 0
            for i in range(k):
                place[slots[i]] = -1
            add_rows(components, T + start, n, size, labels)
            start += size
            labels += size
        return 0

    cdef int lay_across(self, Components components) except -1 nogil:
        """The active components side by side, padded with ones that can never win."""
        cdef Py_ssize_t S = components.S, width = padded(components.n_active), i, s
        cdef double* across = self.across.reserve(S * width)
        self.bounds.reserve(width)
        clear(across, S * width)
        for i in range(components.n_active):
            for s in range(S):
                across[s * width + i] = components.eta.data[i * S + s]
        for i in range(width):
            across[i] += components.log_weight.data[i] if i < components.n_active else -1e300
        return 0

    cdef Py_ssize_t screen(self, Components components, Py_ssize_t box, bitgen_t* rng) noexcept nogil:
        """Gather the components that can matter in a box. The cut is random, so none is shut out for ever."""
        cdef Py_ssize_t S = components.S, d = components.family.dim, i, k = 0
        cdef double cut = -1.5 / sqrt(uniform(rng))
        cdef int64_t* slots = self.slots.data
        simd.bound_scores(self.across.data, padded(components.n_active), S, self.probes.data + box * (d + 1) * S, d,
                          self.bounds.data)
        for i in range(components.n_active):
            slots[k] = i
            k += self.bounds.data[i] > cut
        for i in range(k):
            copy(self.eta.data + i * S, components.eta.data + slots[i] * S, S)
            self.log_weight.data[i] = components.log_weight.data[slots[i]]
            slots[i] = components.active.data[slots[i]]
        return k

    cdef int draw_grouped(self, Components components, const double* T, Py_ssize_t n,
                          const double* multiplicity, double* table, bitgen_t* rng) except -1 nogil:
        """The same for n distinct values, of which slot c holds table[c * n + i] copies."""
        cdef Py_ssize_t k = components.n_active, S = components.S, i, c, s
        cdef double* score = self.scratch.reserve(k)
        cdef int64_t* shares = self.drawn.reserve(k)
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
            multinomial(rng, <int64_t>free, score, k, total_of(score, k), shares)
            for c in range(k):
                table[components.active.data[c] * n + i] = shares[c]
        add_groups(components, T, n, table)
        return 0


cdef void clear_observed(Components components) noexcept nogil:
    clear(components.observed.data, components.n_slots * components.S)
    clear(components.n_observed.data, components.n_slots)


cdef void add_rows(Components components, const double* T, Py_ssize_t stride, Py_ssize_t n,
                   const int32_t* labels) noexcept nogil:
    cdef double* n_observed = components.n_observed.data
    cdef Py_ssize_t i
    simd.add_rows(T, stride, n, components.S, labels, components.observed.data)
    for i in range(n):
        n_observed[labels[i]] += 1


cdef void add_groups(Components components, const double* T, Py_ssize_t n, const double* table) noexcept nogil:
    cdef Py_ssize_t S = components.S, c, s
    for c in range(components.n_slots):
        for s in range(S):
            components.observed.data[c * S + s] = dot(table + c * n, T + s * n, n)
        components.n_observed.data[c] = components.observed.data[c * S]
