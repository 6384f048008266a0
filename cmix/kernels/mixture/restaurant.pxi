"""The collapsed label step: each row in turn is seated given all the others (Neal 2000, algorithm 3).

Under a truncated mixture the rejections sit at their tables and count toward them. Where each
component is truncated, a row's statistics include its own rejections, and it counts once.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport Predictive
from cmix.kernels.incomplete.rows cimport BACKGROUND
from cmix.numerics.buffers cimport Doubles, Integers, add, clear, copy, total_of
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport categorical


cdef class Restaurant:
    cdef Components components
    cdef WeightPrior weight_prior
    cdef Predictive predictive
    cdef Py_ssize_t n_tables
    # The occupied clusters side by side, then one empty one that stands for a new cluster.
    cdef Doubles totals, caches, scores, item, saved
    cdef Integers slot_of, table_of

    def __init__(self, Components components not None, WeightPrior weight_prior not None):
        self.components, self.weight_prior = components, weight_prior
        self.predictive = components.family.predictive()
        self.totals, self.caches, self.scores = Doubles(), Doubles(), Doubles()
        self.item, self.saved, self.slot_of, self.table_of = Doubles(), Doubles(), Integers(), Integers()

    cdef int seat_all(self, const double* T, Py_ssize_t n, int32_t* labels, bitgen_t* rng) except -1 nogil:
        """Reseat every row. The components' totals must describe the present labels, and go stale."""
        cdef Py_ssize_t S = self.components.S, C = self.predictive.n_cache, i, s, old, new, slot
        cdef double* item = self.item.reserve(S)
        cdef double* saved = self.saved.reserve(S + C)
        cdef double* count
        self.lay_tables()
        self.weight_prior.expect(self.components.totals.counts.data, self.components.n_slots)
        for i in range(n):
            if labels[i] == BACKGROUND:
                continue
            for s in range(S):
                item[s] = T[s * n + i]
            old = self.table_of.data[labels[i]]
            count = self.components.totals.counts.data + labels[i]
            count[0] -= 1
            if count[0] == 0:
                self.close(old)
                old = -1
            else:
                copy(saved, self.totals.data + old * S, S)
                copy(saved + S, self.caches.data + old * C, C)
                self.shift(old, -1)
            new = self.choose(rng)
            if new == old:
                copy(self.totals.data + old * S, saved, S)
                copy(self.caches.data + old * C, saved + S, C)
            else:
                if new == self.n_tables:
                    slot = self.components.empty_slot(self.weight_prior, self.n_tables, rng)
                    self.table_of.reserve(self.components.n_slots)[slot] = new
                    self.slot_of.data[new] = slot
                    self.n_tables += 1
                    self.add_empty_table()
                self.shift(new, 1)
            labels[i] = <int32_t>self.slot_of.data[new]
            count = self.components.totals.counts.data + labels[i]
            count[0] += 1
        return 0

    cdef int lay_tables(self) except -1 nogil:
        cdef Py_ssize_t S = self.components.S, C = self.predictive.n_cache, slot, table = 0
        self.n_tables = self.components.totals.count()
        self.add_empty_table()
        self.table_of.reserve(self.components.n_slots)
        for slot in range(self.components.n_slots):
            if self.components.totals.counts.data[slot] > 0:
                self.slot_of.data[table], self.table_of.data[slot] = slot, table
                self.components.totals.of_slot(slot, self.totals.data + table * S)
                self.predictive.prepare(self.totals.data + table * S, self.caches.data + table * C)
                table += 1
        return 0

    cdef int add_empty_table(self) except -1 nogil:
        cdef Py_ssize_t S = self.components.S, C = self.predictive.n_cache, last = self.n_tables
        self.slot_of.reserve(last + 1)
        self.scores.reserve(last + 1)
        clear(self.totals.reserve((last + 1) * S) + last * S, S)
        return self.predictive.prepare(self.totals.data + last * S,
                                       self.caches.reserve((last + 1) * C) + last * C)

    cdef int close(self, Py_ssize_t table) except -1 nogil:
        cdef Py_ssize_t S = self.components.S, C = self.predictive.n_cache, last = self.n_tables - 1
        if table != last:
            copy(self.totals.data + table * S, self.totals.data + last * S, S)
            copy(self.caches.data + table * C, self.caches.data + last * C, C)
            self.slot_of.data[table] = self.slot_of.data[last]
            self.table_of.data[self.slot_of.data[table]] = table
        self.n_tables = last
        return self.add_empty_table()

    cdef int shift(self, Py_ssize_t table, double sign) except -1 nogil:
        """Seat the item in hand at a table, or take it away."""
        cdef double* totals = self.totals.data + table * self.components.S
        add(totals, self.item.data, sign, self.components.S)
        return self.predictive.prepare(totals, self.caches.data + table * self.predictive.n_cache)

    cdef Py_ssize_t choose(self, bitgen_t* rng) except -1 nogil:
        cdef double* scores = self.scores.data
        cdef double top = -INFINITY, offset = self.weight_prior.join_offset()
        cdef double opening = self.weight_prior.open_weight(self.n_tables)
        cdef Py_ssize_t k = self.n_tables + (opening > 0), table
        self.predictive.predict(self.item.data, 1, self.totals.data, self.caches.data, k, scores)
        for table in range(k):
            top = max(top, scores[table])
        for table in range(k):
            scores[table] -= top
        simd.exps(scores, k)
        for table in range(self.n_tables):
            scores[table] *= self.components.totals.counts.data[self.slot_of.data[table]] + offset
        scores[self.n_tables] *= opening
        return categorical(rng, scores, k, total_of(scores, k))
