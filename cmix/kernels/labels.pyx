"""The blocked label step: one matrix product and one categorical draw a row, whatever the family."""

from libc.stdint cimport int64_t

from cmix.numerics.buffers cimport clear, dot, total_of
from cmix.numerics.simd cimport scratch_size, simd
from cmix.numerics.streams cimport multinomial, random_bits


cdef enum:
    BLOCK = 1024


cdef class Labeller:
    def __init__(self):
        self.scratch, self.drawn = Doubles(), Integers()

    cdef int draw(self, Components components, const double* T, Py_ssize_t stride, Py_ssize_t n,
                  int32_t* labels, bitgen_t* rng) except -1 nogil:
        """Move every row that is not in an inactive component, and add all of them to the totals.

        A label of -1 stands for some active component.
        """
        cdef Py_ssize_t k = components.n_active, start = 0, size, i
        cdef double* scratch = self.scratch.reserve(scratch_size(components.S, k))
        cdef int32_t* drawn = <int32_t*>self.drawn.reserve(BLOCK)
        cdef const double* active_weight = components.active_weight.data
        cdef const int64_t* slots = components.active.data
        while start < n:
            size = min(n - start, <Py_ssize_t>BLOCK)
            if k:
                simd.draw_labels(T + start, stride, size, components.S, components.eta.data,
                                 components.log_weight.data, k, random_bits(rng), scratch, drawn)
            for i in range(size):
                if labels[i] < 0 or active_weight[labels[i]] > 0:
                    labels[i] = <int32_t>slots[drawn[i]] if k else 0
            add_rows(components, T + start, stride, size, labels)
            start += size
            labels += size
        return 0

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
    cdef Py_ssize_t S = components.S, i, s
    cdef double* observed = components.observed.data
    cdef double* n_observed = components.n_observed.data
    cdef double* totals
    for i in range(n):
        totals = observed + labels[i] * S
        n_observed[labels[i]] += 1
        for s in range(S):
            totals[s] += T[s * stride + i]


cdef void add_groups(Components components, const double* T, Py_ssize_t n, const double* table) noexcept nogil:
    cdef Py_ssize_t S = components.S, c, s
    for c in range(components.n_slots):
        for s in range(S):
            components.observed.data[c * S + s] = dot(table + c * n, T + s * n, n)
        components.n_observed.data[c] = components.observed.data[c * S]
