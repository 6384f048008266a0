"""Split-merge moves by sequential allocation (Dahl 2003), with parameters and weights integrated out.

Given the rejections, the augmented data are an ordinary sample from the mixture, so the move treats a
kept rejection as one more item. Where each component is truncated, rejections travel with their rows.
"""

from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport Predictive
from cmix.kernels.common cimport Imputer
from cmix.numerics.buffers cimport Doubles, Integers, add, clear, copy, total_of
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport categorical, random_index, uniform


cdef class SplitMerge:
    """`imputer` holds the rejections of a truncated mixture, and is None where there are none."""

    cdef Components components
    cdef WeightPrior weight_prior
    cdef Predictive predictive
    cdef Imputer imputer
    cdef const double* T
    cdef int32_t* labels
    cdef Py_ssize_t n, n_items
    # The items in play: a row's index, or n plus a kept rejection's.
    cdef Integers who, side, others
    cdef Doubles items, x, x_T, pair, caches, scores, totals, closeness

    def __init__(self, Components components not None, WeightPrior weight_prior not None, Imputer imputer):
        self.components, self.weight_prior, self.imputer = components, weight_prior, imputer
        self.predictive = components.family.predictive()
        self.who, self.side, self.others = Integers(), Integers(), Integers()
        self.items, self.x, self.x_T, self.pair = Doubles(), Doubles(), Doubles(), Doubles()
        self.caches, self.scores, self.totals, self.closeness = Doubles(), Doubles(), Doubles(), Doubles()
        # The totals of the two parts and of their union.
        self.pair.reserve(3 * components.S)
        self.caches.reserve(2 * self.predictive.n_cache)

    cdef int attempt(self, const double* T, Py_ssize_t n, int32_t* labels, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t n_occupied = self.components.count(), skip = random_index(rng, n_occupied), a = -1
        self.T, self.n, self.labels, self.n_items = T, n, labels, 0
        if n_occupied == 0:
            return 0
        self.weight_prior.expect(self.components.counts.data, self.components.n_slots)
        while skip >= 0:
            a += 1
            skip -= self.components.counts.data[a] > 0
        if uniform(rng) < 0.5:
            return self.try_merge(a, n_occupied, rng) if n_occupied > 1 else 0
        if self.components.counts.data[a] > 1 and n_occupied != self.weight_prior.n_fixed:
            return self.try_split(a, n_occupied, rng)
        return 0

    cdef int try_split(self, Py_ssize_t a, Py_ssize_t n_occupied, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t b = self.components.empty_slot(self.weight_prior, n_occupied, rng), i
        cdef double* counts = self.components.counts.data
        cdef double margin = -log(uniform(rng)), total
        self.list_items(a, 0)
        self.swap(0, random_index(rng, self.n_items))
        self.swap(1, 1 + random_index(rng, self.n_items - 1))
        margin -= self.allocate(False, -INFINITY, rng)
        for i in range(self.n_items):
            counts[b] += self.side.data[i]
        counts[a] -= counts[b]
        margin += self.log_odds(a, b, n_occupied + 1)
        if margin > 0:
            total = self.weigh_partners(a, b)
            if margin + log(self.closeness.data[b] / total) > 0:
                self.commit(a, b, rng)
        return 0

    cdef int try_merge(self, Py_ssize_t a, Py_ssize_t n_occupied, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t S = self.components.S, b, in_a, i
        cdef double total, floor
        self.components.totals_of(a, self.pair.data)
        total = self.weigh_partners(a, -1)
        b = categorical(rng, self.closeness.data, self.components.n_slots, total)
        self.components.totals_of(b, self.pair.data + S)
        # The merge is accepted if the chance of proposing the present split is above this.
        floor = log(uniform(rng) * self.closeness.data[b] / total) + self.log_odds(a, b, n_occupied)
        if floor >= 0:
            return 0
        self.list_items(a, 0)
        in_a = self.n_items
        self.list_items(b, 1)
        self.swap(0, random_index(rng, in_a))
        self.swap(1, in_a + random_index(rng, self.n_items - in_a))
        if self.allocate(True, floor, rng) > floor:
            for i in range(self.n_items):
                self.side.data[i] = 0
            self.commit(a, b, rng)
        return 0

    cdef double log_odds(self, Py_ssize_t a, Py_ssize_t b, Py_ssize_t n_occupied) except? -1 nogil:
        """The log Hastings ratio of splitting into `pair`, less the allocation and the choice of partner."""
        cdef Py_ssize_t S = self.components.S
        cdef double in_a = self.components.counts.data[a], in_b = self.components.counts.data[b]
        cdef double[3] marginal
        copy(self.pair.data + 2 * S, self.pair.data, S)
        add(self.pair.data + 2 * S, self.pair.data + S, 1, S)
        self.components.family.log_marginal_many(self.pair.data, 3, marginal)
        return (marginal[0] + marginal[1] - marginal[2]
                + self.weight_prior.log_split(self.components.counts.data, n_occupied, a, b)
                + log((n_occupied - 1.0) / n_occupied * (in_a + in_b) * (in_a + in_b - 1) / (in_a * in_b)))

    cdef double weigh_partners(self, Py_ssize_t a, Py_ssize_t b) except -1 nogil:
        """How readily each cluster is picked to merge with a, whose totals (and b's) are in `pair`.

        Merging costs some likelihood and gains up to the entropy of the labels. The smaller the share
        of that entropy which is lost, the more the two overlap.
        """
        cdef Py_ssize_t S = self.components.S, n_slots = self.components.n_slots, slot, k = 0, i
        cdef double* totals = self.totals.reserve((2 * n_slots + 1) * S)
        cdef double* marginal = self.scores.reserve(2 * n_slots + 1)
        cdef double* counts = self.components.counts.data
        cdef double* own
        cdef double share, entropy
        self.others.reserve(n_slots)
        clear(self.closeness.reserve(n_slots), n_slots)
        copy(totals, self.pair.data, S)
        for slot in range(n_slots):
            if counts[slot] > 0 and slot != a:
                own = totals + (2 * k + 1) * S
                if slot == b:
                    copy(own, self.pair.data + S, S)
                else:
                    self.components.totals_of(slot, own)
                copy(own + S, own, S)
                add(own + S, totals, 1, S)
                self.others.data[k] = slot
                k += 1
        self.components.family.log_marginal_many(totals, 2 * k + 1, marginal)
        for i in range(k):
            slot = self.others.data[i]
            share = counts[a] / (counts[a] + counts[slot])
            entropy = -counts[a] * log(share) - counts[slot] * log(1 - share)
            share = (marginal[0] + marginal[2 * i + 1] - marginal[2 * i + 2]) / entropy
            self.closeness.data[slot] = exp(-8 * min(max(share, 0), 3))
        return total_of(self.closeness.data, n_slots)

    cdef int list_items(self, Py_ssize_t slot, int side) except -1 nogil:
        cdef Py_ssize_t n_kept = 0 if self.imputer is None else self.imputer.n_kept, count = self.n_items, i
        cdef const int64_t* kept_slot = NULL if self.imputer is None else self.imputer.kept_slot.data
        self.who.reserve(self.n + n_kept + 1)
        self.side.reserve(self.n + n_kept + 1)
        count += simd.find_label(self.labels, self.n, <int32_t>slot, 0, self.who.data + count)
        for i in range(n_kept):
            if kept_slot[i] == slot:
                self.who.data[count] = self.n + i
                count += 1
        for i in range(self.n_items, count):
            self.side.data[i] = side
        self.n_items = count
        return 0

    cdef void swap(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        self.who.data[i], self.who.data[j] = self.who.data[j], self.who.data[i]
        self.side.data[i], self.side.data[j] = self.side.data[j], self.side.data[i]

    cdef int load_items(self, Py_ssize_t start, Py_ssize_t stop) except -1 nogil:
        """Put the statistics of these items into `items`, by row."""
        cdef Py_ssize_t S = self.components.S, d = self.components.family.dim, i, s, who, m = 0, at = 0
        cdef double* items = self.items.reserve((stop - start) * S)
        for i in range(start, stop):
            m += self.who.data[i] >= self.n
        self.x.reserve(m * d)
        for i in range(start, stop if m else start):
            who = self.who.data[i] - self.n
            for s in range(d if who >= 0 else 0):
                self.x.data[s * m + at] = self.imputer.kept_x.data[who * d + s]
            at += who >= 0
        if m:
            self.components.family.statistics(self.x.data, m, self.x_T.reserve(m * S))
        at = 0
        for i in range(start, stop):
            who = self.who.data[i]
            for s in range(S):
                items[s] = self.T[s * self.n + who] if who < self.n else self.x_T.data[s * m + at]
            at += who >= self.n
            items += S
        return 0

    cdef double allocate(self, bint forced, double floor, bitgen_t* rng) except? -1 nogil:
        """Share the items between the first two, in random order, and return the log chance of the result.

        A forced allocation retraces the sides that they have, and gives up once it is under `floor`.
        The predictive densities are refreshed each time the parts have grown by an eighth.
        """
        cdef Py_ssize_t S = self.components.S, C = self.predictive.n_cache, start = 2, stop, i, side
        cdef double[2] size = [1, 1]
        cdef double log_chance = 0, chance = 1, odds
        cdef double* scores
        self.side.data[0], self.side.data[1] = 0, 1
        self.load_items(0, 2)
        copy(self.pair.data, self.items.data, 2 * S)
        while start < self.n_items and log_chance > floor:
            stop = min(start + 1 + start // 8, self.n_items)
            for i in range(start, stop):
                self.swap(i, i + random_index(rng, self.n_items - i))
            self.load_items(start, stop)
            for side in range(2):
                self.predictive.prepare(self.pair.data + side * S, self.caches.data + side * C)
            scores = self.scores.reserve(2 * (stop - start))
            self.predictive.predict(self.items.data, stop - start, self.pair.data, self.caches.data, 2, scores)
            for i in range(stop - start):
                odds = size[1] / size[0] * exp(min(max(scores[2 * i + 1] - scores[2 * i], -200), 200))
                if not forced:
                    self.side.data[start + i] = uniform(rng) * (1 + odds) > 1
                side = self.side.data[start + i]
                chance *= (odds if side else 1) / (1 + odds)
                if chance < 1e-100:
                    log_chance, chance = log_chance + log(chance), 1
                size[side] += 1
                add(self.pair.data + side * S, self.items.data + i * S, 1, S)
            log_chance, chance, start = log_chance + log(chance), 1, stop
        return log_chance

    cdef int commit(self, Py_ssize_t a, Py_ssize_t b, bitgen_t* rng) except -1 nogil:
        """Give side 0 to slot a and side 1 to slot b, each with new parameters and its weight still to draw."""
        cdef Py_ssize_t S = self.components.S, i, slot, who
        cdef double* n_observed = self.components.n_observed.data
        for i in range(2):
            slot = b if i else a
            clear(self.components.observed.data + slot * S, S)
            clear(self.components.rejected.data + slot * S, S)
            n_observed[slot] = self.components.weight.data[slot] = 0
        self.load_items(0, self.n_items)
        for i in range(self.n_items):
            slot, who = b if self.side.data[i] else a, self.who.data[i]
            if who < self.n:
                self.labels[who] = <int32_t>slot
                n_observed[slot] += 1
                add(self.components.observed.data + slot * S, self.items.data + i * S, 1, S)
            else:
                self.imputer.kept_slot.data[who - self.n] = slot
                add(self.components.rejected.data + slot * S, self.items.data + i * S, 1, S)
        self.components.listed.data[0], self.components.listed.data[1] = a, b
        return self.components.draw_listed(2, POSTERIOR, rng)
